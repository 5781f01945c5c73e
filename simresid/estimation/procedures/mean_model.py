"""The maximum of a quasi-likelihood, and its dispersion."""

from dataclasses import replace
from typing import cast

import numpy as np

from simresid.data.auxiliary import auxiliary_values
from simresid.data.equation_data import EquationData
from simresid.errors import DataError, IdentificationError, OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.specification import Specification
from simresid.likelihoods.quasi.families import MeanFamily
from simresid.likelihoods.quasi.mean_model import MeanModel
from simresid.likelihoods.residuals import Pearson
from simresid.numerics.arrays import Array

# The residuals are rounding error if their mean square is this share of that around the mean.
_EXACT = 1e-20


def solve_mean(
    y: Array, family: MeanFamily, sample: EquationData, matrix: Array, call: Specification
) -> tuple[Problem, FittedRegression]:
    """Maximise a quasi-likelihood, under a sandwich covariance."""
    name, centre = sample.outcome.name, np.average(y, weights=sample.weights)
    if np.ptp(y) == 0:
        raise IdentificationError(
            f"The outcome {name!r} is constant: it is {y[0]:g} in every row used."
        )
    spread = np.average((y - centre) ** 2, weights=sample.weights)
    with np.errstate(all="ignore"):
        rough = float(spread / family.variance(family.index(centre)))
    if not np.isfinite(rough):
        raise DataError(
            f"The mean of {name!r} is {centre:g}, and with this link it must be positive."
        )
    model = MeanModel(y, family, rough, len(y), float(centre), _precision(sample))
    problem = Problem.of(model, [(sample, matrix)], call)
    if call.sampling.cov_type and not call.sampling.is_sandwich:
        raise OptionError(
            f"cov_type={call.sampling.cov_type!r} needs a distribution, and this model claims only "
            "the mean. Use 'robust', or give cluster=."
        )
    first = problem.solve(_start(problem, y, family, float(centre)))
    share = float(np.average(first.residual(Pearson()) ** 2, weights=first.weights))
    if share < _EXACT:
        raise IdentificationError(
            f"The terms give {name!r} exactly, which leaves no residuals to work with. Look for a "
            "regressor that is computed from the outcome."
        )
    regression = problem.regression
    scaled = replace(
        cast(MeanModel, regression.likelihood), dispersion=rough * share, nobs=regression.nobs
    )
    sampling = regression.sampling.as_sandwich()
    problem = replace(problem, regression=replace(regression, likelihood=scaled, sampling=sampling))
    return problem, problem.solve(first.theta)


def _start(problem: Problem, y: Array, family: MeanFamily, centre: float) -> Array:
    """Regress the index of each outcome, moved halfway to the mean of all; or else that mean's."""
    (equation,) = problem.regression.equations
    with np.errstate(all="ignore"):
        start = equation.regress(family.index((y + centre) / 2) - equation.offset)
        if np.isfinite(family.variance(equation.index(start))).all():
            return start
    return equation.regress(family.index(np.full(len(y), centre)) - equation.offset)


def _precision(sample: EquationData) -> Array | None:
    """Return any ``var_weights``, scaled to a mean of 1."""
    if (spec := sample.auxiliary.get("var_weights")) is None:
        return None
    weights = np.broadcast_to(auxiliary_values(sample.rows, spec, "var_weights"), len(sample.rows))
    if (bad := (weights <= 0) | np.isinf(weights)).any():
        row = int(np.argmax(bad))
        raise DataError(
            f"var_weights is {weights[row]:g} in {sample.rows.name(row)} ({int(bad.sum()):,} such "
            "in all). Each must be positive and finite. Leave out rows that are to have no "
            "weight."
        )
    return np.asarray(weights / weights.mean())
