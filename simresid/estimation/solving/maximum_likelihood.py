"""Maximum likelihood for a regression: one sample, a stack of samples, or a profile."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simresid.estimation.design import partial_correlations
from simresid.estimation.design.regression import Evaluation, Regression
from simresid.estimation.fixed_effects.concentrated import Concentrated
from simresid.estimation.solving import solver
from simresid.estimation.solving.coordinates import Coordinates, LinearCoordinates, OlsenCoordinates
from simresid.numerics import blocks, linalg, newton
from simresid.numerics.arrays import Array, Indices, Mask

FLAT = 1e-13
# A step this short changes the standard errors in their ninth digit at most. In a large sample,
# another pass over the rows is not worth the eighth.
_NO_STEP, _NO_STEP_IF_LARGE = 1e-8, 1e-7
# After a step this short, a warm start is as near its maximum as that is to the whole sample's.
ROUGH = 0.02
# Rows are taken in runs of this length, which memory delivers together.
_RUN = 8
# A step that takes a shape further than this beyond its limits is shortened.
_OVERSHOOT = 1.0
# A shape that is still beyond them after so many steps in a row is not coming back.
_STEPS_BEYOND = 8


def within_limits(
    regression: Regression, evaluate: newton.Objective, count: int = 1
) -> newton.Objective:
    """Make the likelihood flat where a shape is leaving its limits, which stops the solver.

    Likewise where a matrix of correlations is all but singular.
    """
    if not (regression.shapes or regression.has_correlation_matrix):
        return evaluate
    beyond = np.zeros((len(regression.shapes), count), int)

    def objective(theta: Array, which: Indices) -> Evaluation:
        loglike, gradient, information = evaluate(theta, which)
        for steps, (place, _, limits) in zip(beyond, regression.shapes, strict=True):
            excess = theta[:, place] - np.clip(theta[:, place], *limits)
            steps[which] = (steps[which] + (np.abs(excess) <= _OVERSHOOT)) * (excess != 0)
            is_returning = (excess * gradient[:, place] < 0) & (steps[which] <= _STEPS_BEYOND)
            going = (excess == 0) | is_returning
            loglike = np.where(np.abs(excess) > _OVERSHOOT, -np.inf, loglike)
            gradient, information = gradient * going[:, None], information * going[:, None, None]
        if regression.has_correlation_matrix:
            going = partial_correlations.are_regular(theta[:, regression.having("correlation")])
            gradient, information = gradient * going[:, None], information * going[:, None, None]
        return loglike, gradient, information

    return objective


def _maximize(
    regression: Regression, evaluate: newton.Objective, starts: Array, **options: Any
) -> newton.Optimum:
    objective = within_limits(regression, evaluate, len(starts))
    coordinates: Coordinates = OlsenCoordinates(regression, starts[0])
    if regression.unit != 1:
        coordinates = LinearCoordinates(starts[0], regression.unit * np.eye(starts.shape[1]))
    optimum = solver.maximize_each(objective, coordinates, starts, regression.nobs, **options)
    # At a peak beyond the limits, only rounding says whether the shape is on its way back.
    for place, _, (low, high) in regression.shapes:
        is_beyond = (optimum.point[:, place] < low) | (optimum.point[:, place] > high)
        optimum.flat[is_beyond & optimum.converged] = True
        optimum.converged[is_beyond] = False
    return optimum


def fit_one(
    regression: Regression, start: Array, maxiter: int, is_near: bool = False
) -> tuple[newton.Optimum, Evaluation | None]:
    """Fit one sample. The optimum has a leading axis of length one.

    The likelihood comes with it if the last step was too short to change that. A start that
    `is_near` the maximum needs no simpler fit first.
    """
    if concentrated := Concentrated.of(regression, start):
        return _fit_concentrated(concentrated, start[concentrated.levels :], maxiter), None
    if not is_near or len(regression.weights) > blocks.ROWS:
        start = _warm(regression, start)
    visited = list[tuple[Array, Evaluation]]()

    def evaluate(theta: Array) -> Evaluation:
        visited[:] = [(theta, regression.evaluate(theta))]
        return visited[0][1]

    optimum = _maximize(
        regression, solver.stacked(evaluate), start[None], maxiter=maxiter, flat=FLAT
    )
    ((theta, (loglike, gradient, information)),) = visited
    if not optimum.converged[0]:
        return optimum, None
    step = np.array([optimum.point[0], theta])
    if regression.likelihood.ancillary:
        step = OlsenCoordinates(regression, start).points(step)
    is_there = np.abs(step[0] - step[1]).max() < regression.unit * (
        _NO_STEP if len(regression.weights) <= blocks.ROWS else _NO_STEP_IF_LARGE
    )
    return optimum, (loglike, np.zeros_like(gradient), information) if is_there else None


def _fit_concentrated(regression: Concentrated, start: Array, maxiter: int) -> newton.Optimum:
    is_separated = np.array([regression.is_separated])
    optimum = newton.Optimum(start[None], ~is_separated, is_separated)
    if not is_separated[0] and len(start):
        is_simple = not (regression.varying or regression.shapes)
        start = (
            regression.approached(start) if is_simple else _with_simple_errors(regression, start)
        )
        evaluate = solver.stacked(regression.evaluate)
        optimum = _maximize(regression, evaluate, start[None], maxiter=maxiter, flat=FLAT)
    elif not is_separated[0]:
        regression.evaluate(start)
    converged = optimum.converged & np.isfinite(regression.path.loglike)
    return newton.Optimum(regression.completed(optimum.point[0])[None], converged, optimum.flat)


def fit_many(
    samples: Callable[[Indices], Regression], starts: Array, *, maxiter: int, flat: float = FLAT
) -> newton.Optimum:
    """Fit a sample from each start. ``samples(which)`` stacks those that are still being solved."""
    return _maximize(
        samples(np.arange(len(starts))),
        lambda theta, which: samples(which).evaluate(theta),
        starts,
        maxiter=maxiter,
        flat=flat,
    )


def spread_part(regression: Regression, size: int) -> Regression:
    """Return about this many rows. The golden ratio spreads them over any order or period."""
    places = np.arange(size // _RUN) * 0.6180339887498949 % 1
    firsts = np.sort(places * (len(regression.weights) // _RUN)).astype(np.intp) * _RUN
    return regression.take((firsts[:, None] + np.arange(_RUN)).ravel())


def _warm(regression: Regression, start: Array) -> Array:
    """Move the start for a large sample to the maximum of a part of it.

    With two equations that part could have its peak elsewhere, so those keep their start.
    """
    rows = len(regression.weights)
    if len(regression.equations) > 1:
        return start
    if rows <= blocks.ROWS:
        return _with_simple_errors(regression, start)
    part = spread_part(regression, max(rows // 16, blocks.ROWS // 8))
    start, evaluate = _warm(part, start), solver.stacked(part.evaluate)
    optimum = _maximize(part, evaluate, start[None], maxiter=20, flat=1e-8, tolerance=ROUGH)
    return optimum.point[0] if optimum.converged[0] else start


def _with_simple_errors(regression: Regression, start: Array) -> Array:
    """Improve a start with any spread and shape held, as those make it less concave."""
    if not (regression.varying or regression.shapes):
        return start
    held = regression.having("shape")
    for j, equation in regression.varying.items():
        block = regression.blocks[len(regression.equations) + j]
        held[block.start + equation.has_constant : block.stop] = True
    theta, _, _, converged = profile(regression, start[None], held)
    return theta[0] if converged[0] else start


def profile(
    regression: Regression, starts: Array, held: Mask, tolerance: float = ROUGH
) -> tuple[Array, Array, Array, Mask]:
    """Return, roughly, the maximum from each start at which the `held` parameters stay put.

    The log-likelihood and its gradient come too, from the quadratic that gave the last step, and
    whether it was reached.
    """
    if concentrated := Concentrated.of(regression, starts[0]):
        rest = slice(concentrated.levels, None)
        theta, loglike, slope, reached = profile(
            concentrated, starts[:, rest], held[rest], tolerance
        )
        full_theta = np.array([concentrated.completed(reduced) for reduced in theta])
        return full_theta, loglike, np.pad(slope, ((0, 0), (rest.start, 0))), reached
    count, size = starts.shape
    last = starts.copy(), np.empty(count), np.empty((count, size)), np.empty((count, size, size))

    def evaluate(theta: Array, which: Indices) -> Evaluation:
        loglike, gradient, information = evaluation = regression.evaluate(theta)
        for kept, new in zip(last, (theta, *evaluation), strict=True):
            kept[which] = new
        information = np.where(held | held[:, None], regression.nobs * np.diag(held), information)
        return loglike, np.where(held, 0.0, gradient), information

    optimum = _maximize(regression, evaluate, starts, maxiter=30, flat=FLAT, tolerance=tolerance)
    with np.errstate(all="ignore"):
        if (unsettled := np.flatnonzero(~optimum.converged)).size:
            evaluate(optimum.point[unsettled], unsettled)
        theta, loglike, gradient, information = last
        step = optimum.point - theta
        gain = (gradient * step).sum(axis=1) / 2
        slope = gradient - linalg.apply(information, step)
    return optimum.point, loglike + gain, slope, optimum.converged


def reached_boundary(regression: Regression, optimum: newton.Optimum) -> bool:
    """Say whether the correlation ran to ±1, or next to it, while the other parameters settled."""
    theta, rho = optimum.point[0], regression.having("correlation")
    # With a combination of outcomes empty, the likelihood can be flat well short of the limit.
    if (
        regression.has_correlation_matrix
        or not (np.abs(theta[rho]) > (0.99 if optimum.converged[0] else 0.8)).any()
    ):
        return False
    _, gradient, information = regression.evaluate(theta)
    if not linalg.is_positive_definite(information[np.ix_(~rho, ~rho)]):
        return False
    settled = gradient @ linalg.partial_inverse(information, ~rho) @ gradient < 1e-6
    return bool(settled and (optimum.converged[0] or optimum.flat[0]))
