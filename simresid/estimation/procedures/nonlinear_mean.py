"""A latent mean that is the user's own function of the parameters.

The maximum and the observed information are exact, up to numerical derivatives. From there on the
mean is replaced by its tangent at the estimate, which has the same large-sample theory.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted
from simresid.data.design.design import Design, Term, require_finite
from simresid.data.equation_data import EquationData
from simresid.data.functions import Caller, starting_values
from simresid.data.rows import Rows
from simresid.errors import CollinearityError, ConvergenceError, OptionError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.regression import Evaluation, Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.identification import unidentified_errors
from simresid.estimation.problem import Problem
from simresid.estimation.solving import solver
from simresid.estimation.solving.coordinates import LinearCoordinates
from simresid.estimation.solving.maximum_likelihood import within_limits
from simresid.estimation.solving.starts import full_start
from simresid.estimation.specification import Specification
from simresid.likelihoods.point import SIGMA, has_scale
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.differences import FIRST, hessian, slopes
from simresid.numerics.newton import Optimum


@dataclass(frozen=True, eq=False)
class _Mean:
    """The user's function, with the variables that it may read."""

    call: Caller
    variables: tuple[str, ...]
    factors: frozenset[str]

    def on(self, rows: Rows) -> Callable[[Array], Array]:
        """Return the mean of some rows as a function of the parameters."""
        table = rows.columns(self.variables, self.factors)

        def mean(values: Array) -> Array:
            returned = self.call(values, table)
            shaped = self.call.shaped(returned, f"{len(table):,} values", (len(table),), ())
            return np.broadcast_to(shaped, len(table))

        return mean

    def __call__(self, rows: Rows, values: Array) -> Array:
        result = self.on(rows)(values)
        require_finite(result[:, None], ["The mean function"], rows)
        return result


@dataclass(frozen=True, eq=False)
class _Tangents:
    """The linear models that touch a mean. `unit` is the size of a typical error.

    The user's parameters are the design's transform times the first internal ones.
    """

    regression: Regression
    mean: Callable[[Array], Array]
    unit: float

    def at(self, theta: Array) -> FittedRegression:
        """Return the linear model that touches the mean at these internal parameters."""
        (equation,) = self.regression.equations
        basis, size = equation.transform, equation.size
        values = basis @ theta[:size]
        design = slopes(self.mean, values, basis, FIRST * self.unit)
        offset = self.mean(values) + equation.offset - design @ theta[:size]
        regression = replace(self.regression, equations=(LinearPredictor(design, basis, offset),))
        scores = (
            regression.weights * regression.likelihood.derivatives(regression.at(theta)).scores[0]
        )
        second_order = np.zeros((len(theta),) * 2)
        second_order[:size, :size] = -hessian(
            lambda v: np.asarray(scores @ self.mean(v)), values, basis, 1e-3 * self.unit
        )
        return FittedRegression(regression, theta, second_order=second_order)

    def evaluate(self, theta: Array) -> Evaluation:
        estimate = self.at(theta)
        return np.array(estimate.loglike), estimate.gradient, estimate.observed_information

    def maximize(self, start: Array, maxiter: int) -> Optimum:
        """Run the solver, with the coefficients and a constant σ measured in the `unit`."""
        regression = self.regression
        in_units = regression.having("coefficient") | (
            regression.having("scale") & (not regression.varying)
        )
        coordinates = LinearCoordinates(start, np.diag(np.where(in_units, self.unit, 1.0)))
        objective = within_limits(regression, solver.stacked(self.evaluate))
        return solver.maximize_each(
            objective, coordinates, start[None], regression.nobs, maxiter=maxiter, flat=1e-10
        )


def solve_nonlinear(
    likelihood: CensoredKernel,
    sample: EquationData,
    function: Any,
    start: Any,
    specification: Specification,
) -> tuple[Problem, FittedRegression]:
    """Maximise the likelihood of a censored model whose latent mean is the user's `function`."""
    names, values = _starting_values(function, start, specification)
    call = Caller(
        function,
        names,
        "mean",
        "the parameters named in start, and the columns on the right of the formula",
    )
    mean = _Mean(call, sample.design.variables, sample.design.factors)
    terms = (*(Term(name, (j,), ()) for j, name in enumerate(names)), Term("", (), mean.variables))
    sample = replace(sample, design=Design(names, terms, mean.factors, mean))
    errors = likelihood.rough_values() - mean(sample.rows, values)
    unit = float(np.sqrt(np.mean(errors**2)) or 1.0) if SIGMA in likelihood.ancillary else 1.0
    size, rest = len(values), None
    # The second round starts at the maximum, where the coordinates then suit the derivatives.
    for _ in range(2):
        problem = _linearized(likelihood, sample, mean.on(sample.rows), values, specification)
        regression, basis = problem.regression, problem.regression.equations[0].transform
        if rest is None:
            rest = full_start(
                regression, np.append(values, [unit] * has_scale(likelihood.ancillary))
            )[size:]
        tangents = _Tangents(regression, mean.on(sample.rows), unit)
        optimum = tangents.maximize(
            np.append(np.linalg.solve(basis, values), rest), specification.solver.maxiter
        )
        theta = optimum.point[0]
        if optimum.flat[0] or not np.isfinite(theta).all():
            break
        values = basis @ theta[:size]
        rest = theta[size:]
        unit = FittedRegression(regression, theta).scale(0)
    if not optimum.converged[0]:
        raise unidentified_errors.explain(
            regression, problem.samples[0], theta
        ) or ConvergenceError(
            "The fit did not converge from this start in "
            f"{counted(specification.solver.maxiter, 'iteration')}. Try other starting values, "
            "and check that the data determine every parameter."
        )
    estimate = tangents.at(theta)
    note = (
        "The latent mean is your own function. Draws are regressed on its tangent at the estimate."
    )
    return replace(problem, regression=estimate.regression).noting(note), estimate


def _starting_values(
    function: Any, start: Any, specification: Specification
) -> tuple[tuple[str, ...], Array]:
    if specification.solver.params is not None:
        raise OptionError("With mean=, give estimates from elsewhere as start= and not as params=.")
    if not callable(function) or not isinstance(start, Mapping | pd.Series) or not len(start):
        raise OptionError(
            "Give both mean=, a function of (parameters, data), and start=, a dict of values by "
            "name."
        )
    return starting_values(start, "start")


def _linearized(
    likelihood: CensoredKernel,
    sample: EquationData,
    mean: Callable[[Array], Array],
    values: Array,
    specification: Specification,
) -> Problem:
    """Return the problem whose design is the slopes of the mean at these values."""
    sizes = np.where(values == 0, 1e-2, np.abs(values))
    design = slopes(mean, values, np.diag(sizes)) / sizes
    require_finite(
        design, [f"The slope of the mean in {name}" for name in sample.design.names], sample.rows
    )
    # Differences are noisy, so near-dependence must be looked for well above rounding.
    if dependent := linalg.first_dependency(linalg.triangular_factor(design), 1e-7):
        names = ", ".join(repr(sample.design.names[j]) for j in dependent)
        raise CollinearityError(
            f"The mean function does not determine {names} at these values. Remove a parameter, or "
            "start elsewhere."
        )
    return Problem.of(likelihood, [(sample, design)], specification)
