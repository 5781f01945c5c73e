"""Starting values."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from simresid.distributions.base import Distribution
from simresid.errors import IdentificationError
from simresid.estimation.design import links, partial_correlations
from simresid.estimation.design.linear_predictor import Constant, LinearPredictor
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.identification import failures
from simresid.estimation.problem import Problem
from simresid.likelihoods.joint.multivariate_probit import MultivariateProbit
from simresid.likelihoods.point import has_scale
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.single.binary import Binary
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.ordered import Ordered
from simresid.numerics import blocks, linalg, normal
from simresid.numerics.arrays import Array, Indices, Mask

Solve = Callable[[Problem], FittedRegression]


def probit_start(
    problem: Problem, equation: int, happened: Mask, distribution: Distribution | None = None
) -> Array:
    """Fit one equation of a larger model alone, as a probit. That also finds any separation."""
    likelihood = (
        Binary.of(happened) if distribution is None else Binary.of(happened, "", distribution)
    )
    regression = replace(
        problem.regression,
        likelihood=likelihood,
        equations=(problem.regression.equations[equation],),
        varying={},
    )
    alone = replace(problem, regression=regression, samples=(problem.samples[equation],))
    return alone.solve(start_for(likelihood, regression.equations[0])).theta


def control_function_start(
    problem: Problem, y: Array, chosen: Mask, choice: Array, selected: Mask
) -> Array:
    """Regress the `selected` outcomes on their terms and the Mills ratio of the probit `choice`."""
    outcome, selection = problem.regression.equations
    index, sign = selection.index(choice)[selected], 2.0 * chosen[selected] - 1
    mills = sign * normal.upper_tail(-sign * index)[1]
    weights = problem.regression.weights[selected]
    columns, root = np.column_stack([outcome.design[selected], mills]), np.sqrt(weights)
    target = (y - outcome.offset)[selected]
    slopes, _, rank, _ = np.linalg.lstsq(columns * root[:, None], target * root, rcond=1e-8)
    if rank < len(slopes):
        raise IdentificationError(
            "The outcome's terms reproduce the chance of selection, so rho is not identified. Add "
            "a variable to the selection equation that is not in the outcome equation."
        )
    squares = (target - columns @ slopes) ** 2 + slopes[-1] ** 2 * mills * (mills + index)
    scale = np.sqrt(np.average(squares, weights=weights))
    if scale <= 1e-13 * np.abs(y).max() or scale < 1e-100:
        raise IdentificationError("The regressors fit the outcome exactly, so sigma is zero.")
    return np.concatenate([slopes[:-1], choice, [scale, np.clip(slopes[-1] / scale, -0.9, 0.9)]])


def shows_scale(likelihood: Likelihood) -> bool:
    """Say whether the size of σ is estimated, and not just how it varies between rows."""
    return any(a.role == "scale" and not a.normalized for a in likelihood.ancillary)


def censored_start(likelihood: CensoredKernel, equation: LinearPredictor) -> Array:
    """Return the regression of a value within each row's bounds."""
    values = likelihood.rough_values()
    coefficients, scale = equation.least_squares(values)
    if not shows_scale(likelihood):
        return np.append(coefficients, [1.0] * has_scale(likelihood.ancillary))
    if scale <= 1e-13 * max(values.max(), -values.min()) or scale < 1e-100:
        raise IdentificationError(
            "The regressors fit the outcome exactly, so sigma is zero. Check that none of them "
            "is computed from the outcome."
        )
    scale /= likelihood.distribution.width
    if math.isfinite(reach := likelihood.distribution.reach):
        scale = max(scale, float(np.abs(values - equation.index(coefficients)).max()) / reach)
    return np.append(coefficients, scale)


def _binary_start(likelihood: Binary, equation: LinearPredictor) -> Array:
    """Return least squares on the signs, inflated as it would have to be for a normal index.

    A large sample starts from zero, since it is first fitted in part.
    """
    if len(likelihood.upper) > blocks.ROWS or math.isfinite(likelihood.distribution.reach):
        return np.zeros(equation.size)
    shrunk = equation.regress((likelihood.upper > 0) - 0.5) * math.sqrt(2 * math.pi)
    return np.asarray(
        likelihood.distribution.width * shrunk / math.sqrt(max(1 - float(shrunk @ shrunk), 0.4))
    )


def start_for(likelihood: CensoredKernel, equation: LinearPredictor) -> Array:
    """Return coefficients, and σ if there is one, to start a fit from."""
    if isinstance(likelihood, Binary) and not equation.offset.any():
        return np.append(_binary_start(likelihood, equation), [1.0] * likelihood.scale_varies)
    return censored_start(likelihood, equation)


def full_start(regression: Regression, simple: Array) -> Array:
    """Extend a start by any spread and shapes. It has one value for each other row parameter."""
    if not (regression.varying or regression.shapes):
        return simple
    size = regression.blocks[len(regression.equations) - 1].stop
    values = [*simple[size:], *(shape.start for _, shape, _ in regression.shapes)]
    pieces = [simple[:size]]
    for part, value in zip(regression.parts[len(regression.equations) :], values, strict=True):
        coefficients = np.zeros(part.size)
        if isinstance(part, Constant) or part.has_constant:
            coefficients[0] = links.forward(part.link, value)
        pieces.append(coefficients)
    return np.concatenate(pieces)


def ordered_start(likelihood: Ordered, equation: LinearPredictor, shares: Array) -> Array:
    """Return the cutpoints that give these cumulative shares of the levels, without any slope."""
    cuts = likelihood.distribution.from_normal(normal.quantile(shares))
    flat = equation.least_squares(np.full(len(likelihood.codes), -cuts[0]))[0]
    return np.concatenate([flat, [1.0] * likelihood.scale_varies, cuts[1:] - cuts[0]])


def solve_from_start(problem: Problem) -> FittedRegression:
    """Maximise the likelihood of one equation, from the usual start."""
    regression = problem.regression
    start = start_for(cast(CensoredKernel, regression.likelihood), regression.equations[0])
    return problem.solve(full_start(regression, start))


def on_some_rows(
    problem: Problem,
    likelihood: Likelihood,
    rows: Indices,
    where: str,
    solve: Solve = solve_from_start,
    equation: int = 0,
) -> tuple[Array, Array]:
    """Fit one equation alone on some rows. Return its coefficients, and the rest."""
    regression, sample = problem.regression, problem.samples[equation]
    part = replace(
        regression,
        likelihood=likelihood,
        equations=(regression.equations[equation],),
        varying={} if equation else regression.varying,
    ).take(rows)
    # The columns are orthonormal in all rows, and so not in these.
    (mean,), size = part.equations, len(sample.design.names)
    try:
        factor = failures.full_rank_factor(mean.matrix, sample.design.names, size + 1, part.nobs)
    except IdentificationError as error:
        raise type(error)(f"Among {where}: {error}") from error
    predictor = LinearPredictor.orthonormal(mean.matrix, factor, mean.offset)
    alone = replace(
        problem, regression=replace(part, equations=(predictor,)), samples=(sample.take(rows),)
    )
    slopes, rest = np.split(solve(alone).theta, [size])
    return np.linalg.solve(mean.transform, predictor.transform @ slopes), rest


def selected_probit_start(problem: Problem, happened: Mask, selected: Mask) -> Array:
    """Fit the outcome as a probit on the selected rows. That also finds any separation."""
    rows = np.flatnonzero(selected)
    return on_some_rows(problem, Binary.of(happened), rows, "the selected rows")[0]


def correlation_start(regression: Regression, coefficients: Array) -> Array:
    """Return one scoring step from zero in each correlation of some probits, within the limits."""
    count = int(regression.having("correlation").sum())
    at = regression.at(np.append(coefficients, np.zeros(count)))
    likelihood = cast(MultivariateProbit, regression.likelihood)
    up, down = (normal.upper_tail(sign * np.array(at.index))[1] for sign in (-1, 1))
    sums = (
        linalg.weighted_cross(values.T, regression.weights, values.T)
        for values in (np.where(np.array(likelihood.signs) > 0, up, -down), up * down)
    )
    pairs = np.divide(*sums)[np.triu_indices(len(up), 1)]
    lowest = np.linalg.eigvalsh(partial_correlations.as_matrix(pairs))[0]
    return np.asarray(pairs * 0.85 / max(0.85, 1 - lowest))
