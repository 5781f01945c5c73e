"""The three scales of a model with endogenous regressors, and the delta method between them.

On the conditional scale the error is η, given the first-stage residuals `V`. The structural error
adds ``V'λ`` to it, and the reduced one ``V'(γ + λ)``. A probit fixes the variance of the chosen
error at 1. In the other models only sigma differs between the scales.
"""

from dataclasses import replace

import numpy as np

from simresid.estimation.design.parameters import Solution
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.two_step.control_function import ControlFunction
from simresid.estimation.two_step.within import with_effects
from simresid.likelihoods.single.binary import Binary, Rescaled
from simresid.likelihoods.single.linear import Linear
from simresid.numerics.arrays import Array

SCALES = {
    "conditional": "conditional (the error given the first-stage residuals)",
    "structural": "structural (the whole error of the equation, as in Stata's ML)",
    "reduced": "reduced (the error given the instruments alone)",
}


def error_spread(function: ControlFunction, scale: str) -> tuple[float, Array]:
    """Return the σ of a scale's error, and its gradient in the parameters of both stages."""
    theta, stages = function.plain.theta, function.stages
    loadings = (scale != "conditional") * function.residual_loadings
    loadings = loadings + (scale == "reduced") * function.endogenous_loadings
    effects, sigma, units = loadings @ theta, function.plain.scale(0), function.first.units
    spread, gradient = float(np.sqrt(sigma**2 + effects @ effects)), np.zeros(len(stages.theta))
    is_sigma = function.plain.regression.having("scale")
    gradient[: stages.second_size] = effects @ loadings + sigma * is_sigma
    gradient[-len(units) :] = effects @ units @ effects / 2
    return spread, gradient / spread


def converted(function: ControlFunction, scale: str) -> tuple[Array, Array]:
    """Return the user's parameters on a scale, and their Jacobian in those of both stages."""
    transform = function.plain.regression.transform
    spread, gradient = error_spread(function, scale)
    values = transform @ function.plain.theta
    jacobian = transform @ np.eye(len(transform), len(gradient))
    if function.likelihood.ancillary:
        return np.append(values[:-1], spread), np.vstack([jacobian[:-1], gradient])
    return values / spread, (jacobian - np.outer(values, gradient) / spread) / spread


def on_scale(function: ControlFunction, scale: str) -> Solution:
    """Return the user's parameters on a scale, with their covariance."""
    values, jacobian = converted(function, scale)
    return Solution(values, jacobian @ function.stages.covariance @ jacobian.T)


def structural_equation(function: ControlFunction) -> tuple[FittedRegression, Array]:
    """Return the equation without the first-stage residuals, and the covariance of its parameters.

    It keeps the conditional coefficients, and has the σ of the structural error even in a probit.
    """
    regression, size, likelihood = function.plain.regression, function.size, function.likelihood
    if isinstance(likelihood, Binary):
        likelihood = Rescaled(
            likelihood.lower, likelihood.upper, likelihood.label, scale_varies=True
        )
    mean = regression.equations[0].leading(size)
    spread, gradient = error_spread(function, "structural")
    rows = np.linalg.solve(mean.transform, regression.transform[:size])
    jacobian = np.vstack([rows @ np.eye(rows.shape[1], len(gradient)), gradient])
    narrow = replace(regression, likelihood=likelihood, equations=(mean,))
    estimate = FittedRegression(narrow, np.append(rows @ function.plain.theta, spread))
    if (within := function.within) is None:
        return estimate, jacobian @ function.stages.covariance @ jacobian.T
    whole, errors = within.whole, function.structural_errors
    problem = Problem.of(
        Linear(within.y, within.y), [(whole.sample, whole.matrix)], function.problem.specification
    )
    (wide,) = problem.regression.equations
    theta = np.append(wide.regress(within.y - errors - wide.offset), spread)
    covariance = with_effects(wide, mean.design, jacobian, errors, function.stages)
    return FittedRegression(problem.regression, theta), covariance
