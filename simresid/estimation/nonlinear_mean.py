"""A latent mean that is the user's own function of the parameters.

The maximum and the observed information are exact, up to numerical derivatives. From there on the
mean is replaced by its tangent at the estimate, which has the same large-sample theory.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.data.auxiliary import offset_values
from simresid.data.design import Design, Term, require_finite
from simresid.data.functions import Caller, starting_values
from simresid.data.options import counted
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.errors import CollinearityError, ConvergenceError, OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Options, Problem
from simresid.estimation.regression import Equation, Regression
from simresid.estimation.starts import start_for
from simresid.likelihoods.censored import Censored
from simresid.numerics import linalg, newton
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.differences import FIRST, hessian, slopes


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
            found = self.call(values, table)
            shaped = self.call.shaped(found, f"{len(table):,} values", (len(table),), ())
            return np.broadcast_to(shaped, len(table))

        return mean

    def __call__(self, rows: Rows, values: Array) -> Array:
        result = self.on(rows)(values)
        require_finite(result[:, None], ["The mean function"], rows)
        return result


@dataclass(frozen=True, eq=False)
class _Surface:
    """The likelihood in coordinates: the parameters are ``origin + basis @ point``."""

    regression: Regression
    mean: Callable[[Array], Array]
    offset: Array
    origin: Array
    basis: Array

    def tangent(self, point: Array) -> FittedRegression:
        """Return the linear model that touches the mean at a point, in those coordinates."""
        (equation,), theta = self.regression.equations, self.origin + self.basis @ point
        size = equation.size
        values, basis = theta[:size], self.basis[:size, :size]
        unit = theta[-1] if len(theta) > size else 1.0
        basis = basis / np.abs(self.basis[-1, -1] if len(theta) > size else 1.0)
        design = slopes(self.mean, values, basis, FIRST * unit)
        internal = np.append(np.linalg.solve(basis, values), theta[size:])
        offset = self.mean(values) + self.offset - design @ internal[:size]
        linear = Equation(design, basis, offset)
        regression = replace(self.regression, equations=(linear,))
        scores = (
            regression.weights * regression.model.derivatives(regression.at(internal)).scores[0]
        )
        second_order = np.zeros((len(theta),) * 2)
        second_order[:size, :size] = -hessian(
            lambda v: np.asarray(scores @ self.mean(v)), values, basis, 1e-3 * unit
        )
        return FittedRegression(regression, internal, second_order=second_order)

    def objective(self, points: Array, _: Indices) -> tuple[Array, Array, Array]:
        """Return the mean log-likelihood with its derivatives in the coordinates."""
        estimate, nobs = self.tangent(points[0]), self.regression.nobs
        scale = self.basis[-1, -1] if self.regression.scale_positions else 1.0
        pieces = (
            estimate.loglike,
            scale * estimate.gradient,
            scale**2 * estimate.observed_information,
        )
        value, gradient, information = (np.array([piece]) / nobs for piece in pieces)
        return value, gradient, information


def solve_censored(
    model: Censored, sample: Sample, matrix: Array, options: Options, mean: Any, start: Any
) -> tuple[Problem, FittedRegression]:
    """Maximise the likelihood of a censored model, with the user's mean if there is one."""
    if mean is not None or start is not None:
        return _solve_nonlinear(model, sample, mean, start, options)
    problem = Problem.of(model, [(sample, matrix)], options)
    return problem, problem.solve(start_for(model, problem.regression.equations[0]))


def _solve_nonlinear(
    model: Censored, sample: Sample, function: Any, start: Any, options: Options
) -> tuple[Problem, FittedRegression]:
    names, values = _starting_values(function, start, options)
    call = Caller(
        function,
        names,
        "mean",
        "the parameters named in start, and the columns on the right of the formula",
    )
    mean = _Mean(call, sample.design.variables, sample.design.factors)
    terms = (*(Term(name, (j,), ()) for j, name in enumerate(names)), Term("", (), mean.variables))
    sample = replace(sample, design=Design(names, terms, mean.factors, mean))
    errors = model.rough_values() - mean(sample.rows, values)
    theta = np.append(values, [np.sqrt(np.mean(errors**2)) or 1.0] * len(model.ancillary))
    # The second round starts at the maximum, where the coordinates then suit the derivatives.
    for _ in range(2):
        problem, surface = _surface(model, sample, mean.on(sample.rows), theta, options)
        optimum = newton.maximize(
            surface.objective, np.zeros((1, len(theta))), maxiter=options.maxiter, flat=1e-10
        )
        theta = surface.origin + surface.basis @ optimum.point[0]
        if optimum.flat[0] or not np.isfinite(theta).all():
            break
    if not optimum.converged[0]:
        raise ConvergenceError(
            f"The fit did not converge from this start in {counted(options.maxiter, 'iteration')}. "
            "Try other starting values, and check that the data determine every parameter."
        )
    estimate = surface.tangent(optimum.point[0])
    note = (
        "The latent mean is your own function. Draws are regressed on its tangent at the estimate."
    )
    return replace(problem, regression=estimate.regression).noting(note), estimate


def _starting_values(function: Any, start: Any, options: Options) -> tuple[tuple[str, ...], Array]:
    if options.params is not None:
        raise OptionError("With mean=, give estimates from elsewhere as start= and not as params=.")
    if not callable(function) or not isinstance(start, Mapping | pd.Series) or not len(start):
        raise OptionError(
            "Give both mean=, a function of (parameters, data), and start=, a dict of values by "
            "name."
        )
    return starting_values(start, "start")


def _surface(
    model: Censored, sample: Sample, mean: Callable[[Array], Array], theta: Array, options: Options
) -> tuple[Problem, _Surface]:
    """Choose coordinates in which the slopes of the mean at `theta` are orthonormal."""
    values = theta[: len(sample.design.names)]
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
    problem = Problem.of(model, [(sample, design)], options)
    basis = problem.regression.transform * (theta[-1] if model.ancillary else 1.0)
    return problem, _Surface(
        problem.regression, mean, offset_values(sample.rows, sample.auxiliary), theta, basis
    )
