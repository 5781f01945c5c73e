"""Maximum likelihood by Newton's method, in Olsen's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simresid.estimation.regression import Evaluation, Regression
from simresid.numerics import blocks, linalg, newton
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property

_MOST_RHO = 0.999
_FLAT = 1e-13
# A step this short changes the standard errors in their ninth digit at most.
_NO_STEP = 1e-8
# After a step this short, a warm start is as near its maximum as that is to the whole sample's.
_ROUGH = 0.02
# Rows are taken in runs of this length, which memory delivers together.
_RUN = 8


@dataclass(frozen=True)
class OlsenCoordinates:
    """``γ = (b − b₀)/σ`` and ``τ = σ₀/σ``, in which a censored log-likelihood is concave.

    Measuring from the start ``(b₀, σ₀)`` keeps every coordinate of order one. A correlation is
    ``0.999 tanh`` of its coordinate.
    """

    regression: Regression
    origin: Array

    @cached_property
    def _scaled(self) -> list[tuple[slice, int]]:
        positions = self.regression.scale_positions.items()
        return [(self.regression.blocks[equation], scale) for equation, scale in positions]

    @cached_property
    def _correlations(self) -> list[int]:
        return [int(j) for j in self.regression.having("correlation").nonzero()[0]]

    def points(self, theta: Array) -> Array:
        """Return the coordinates of a stack of parameters."""
        points = theta - self.origin
        for block, scale in self._scaled:
            points[:, block] /= theta[:, [scale]]
            points[:, scale] = self.origin[scale] / theta[:, scale]
        for rho in self._correlations:
            points[:, rho] = np.arctanh(theta[:, rho] / _MOST_RHO)
        return points

    def theta(self, points: Array) -> Array:
        """Return the parameters at a stack of points; NaN where σ would not be positive."""
        theta = self.origin + points
        for rho in self._correlations:
            theta[:, rho] = _MOST_RHO * np.tanh(points[:, rho])
        for block, scale in self._scaled:
            theta[:, scale] = self.origin[scale] / np.where(
                points[:, scale] > 0, points[:, scale], np.nan
            )
            theta[:, block] = self.origin[block] + points[:, block] * theta[:, [scale]]
        return theta

    def pull_back(self, points: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        """Express a gradient and an information matrix in these coordinates, by the chain rule."""
        if not (self.regression.scale_positions or self._correlations):
            return gradient, information
        jacobian = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        second_order = np.zeros_like(jacobian)
        for block, scale in self._scaled:
            tau, own = points[:, scale], np.arange(block.start, block.stop)
            sigma = self.origin[scale] / tau
            slope = -sigma / tau
            jacobian[:, own, own] = sigma[:, None]
            jacobian[:, block, scale] = points[:, block] * slope[:, None]
            jacobian[:, scale, scale] = slope
            second_order[:, block, scale] = second_order[:, scale, block] = (
                gradient[:, block] * slope[:, None]
            )
            along = (gradient[:, block] * points[:, block]).sum(axis=1) + gradient[:, scale]
            second_order[:, scale, scale] = -2 * along * slope / tau
        for j in self._correlations:
            jacobian[:, j, j] = _MOST_RHO / np.cosh(points[:, j]) ** 2
            second_order[:, j, j] = -2 * np.tanh(points[:, j]) * jacobian[:, j, j] * gradient[:, j]
        flipped = linalg.transpose(jacobian)
        return linalg.apply(flipped, gradient), flipped @ information @ jacobian - second_order


def maximize(
    regression: Regression, start: Array, maxiter: int
) -> tuple[newton.Optimum, Evaluation | None]:
    """Fit one sample. The optimum has a leading axis of length one.

    The likelihood comes with it if the last step was too short to change that.
    """
    single = _Single(regression, _warm(regression, start))
    optimum = single.maximize(maxiter, _FLAT)
    theta, (loglike, gradient, information) = single.last
    step = single.coordinates.points(np.array([optimum.point[0], theta]))
    if optimum.converged[0] and np.abs(step[0] - step[1]).max() < _NO_STEP:
        return optimum, (loglike, np.zeros_like(gradient), information)
    return optimum, None


class _Single:
    """Fits one sample without an axis for the stack, and keeps the `last` evaluation."""

    last: tuple[Array, Evaluation]

    def __init__(self, regression: Regression, start: Array) -> None:
        self.coordinates = OlsenCoordinates(regression, start)

    def _evaluate(self, theta: Array, _: Indices) -> Evaluation:
        self.last = theta[0], self.coordinates.regression.evaluate(theta[0])
        loglike, gradient, information = self.last[1]
        return loglike[None], gradient[None], information[None]

    def maximize(
        self, maxiter: int, flat: float, tolerance: float = newton.TOLERANCE
    ) -> newton.Optimum:
        starts = self.coordinates.origin[None]
        return _maximize(
            self._evaluate,
            self.coordinates,
            starts,
            maxiter=maxiter,
            flat=flat,
            tolerance=tolerance,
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
    if rows <= blocks.ROWS or len(regression.equations) > 1:
        return start
    part = spread_part(regression, max(rows // 16, blocks.ROWS // 8))
    start = _warm(part, start)
    optimum = _Single(part, start).maximize(20, 1e-8, _ROUGH)
    return optimum.point[0] if optimum.converged[0] else start


def maximize_from(regression: Regression, starts: Array, maxiter: int) -> newton.Optimum:
    """Fit one sample from each of several starts."""
    return maximize_many(lambda _: regression, starts, maxiter=maxiter, flat=_FLAT)


def maximize_holding(
    regression: Regression, starts: Array, held: Mask, tolerance: float = _ROUGH
) -> tuple[Array, Array, Array]:
    """Return, roughly, the maximum from each start at which the `held` parameters stay put.

    The log-likelihood and its gradient come too, from the quadratic that gave the last step.
    """
    count, size = starts.shape
    last = starts.copy(), np.empty(count), np.empty((count, size)), np.empty((count, size, size))

    def evaluate(theta: Array, which: Indices) -> Evaluation:
        loglike, gradient, information = found = regression.evaluate(theta)
        for kept, new in zip(last, (theta, *found), strict=True):
            kept[which] = new
        information = np.where(held | held[:, None], regression.nobs * np.diag(held), information)
        return loglike, np.where(held, 0.0, gradient), information

    coordinates = OlsenCoordinates(regression, starts[0])
    optimum = _maximize(evaluate, coordinates, starts, maxiter=30, flat=_FLAT, tolerance=tolerance)
    with np.errstate(all="ignore"):
        if (unsettled := np.flatnonzero(~optimum.converged)).size:
            evaluate(optimum.point[unsettled], unsettled)
        theta, loglike, gradient, information = last
        step = optimum.point - theta
        gain = (gradient * step).sum(axis=1) / 2
        return optimum.point, loglike + gain, gradient - linalg.apply(information, step)


def reached_boundary(regression: Regression, optimum: newton.Optimum) -> bool:
    """Say whether the correlation ran to ±1, or next to it, while the other parameters settled."""
    theta, rho = optimum.point[0], regression.having("correlation")
    # With a combination of outcomes empty, the likelihood can be flat well short of the limit.
    if not (np.abs(theta[rho]) > (0.99 if optimum.converged[0] else 0.8)).any():
        return False
    _, gradient, information = regression.evaluate(theta)
    if not linalg.is_positive_definite(information[np.ix_(~rho, ~rho)]):
        return False
    settled = gradient @ linalg.partial_inverse(information, ~rho) @ gradient < 1e-6
    return bool(settled and (optimum.converged[0] or optimum.flat[0]))


def maximize_many(
    samples: Callable[[Indices], Regression], starts: Array, *, maxiter: int, flat: float
) -> newton.Optimum:
    """Fit a sample from each start. ``samples(which)`` stacks those that are still being solved."""
    coordinates = OlsenCoordinates(samples(np.arange(len(starts))), starts[0])
    return _maximize(
        lambda theta, which: samples(which).evaluate(theta),
        coordinates,
        starts,
        maxiter=maxiter,
        flat=flat,
    )


def _maximize(
    evaluate: newton.Objective, coordinates: OlsenCoordinates, starts: Array, **options: Any
) -> newton.Optimum:
    nobs = coordinates.regression.nobs

    def objective(points: Array, which: Indices) -> Evaluation:
        loglike, gradient, information = evaluate(coordinates.theta(points), which)
        gradient, information = coordinates.pull_back(points, gradient, information)
        return loglike / nobs, gradient / nobs, information / nobs

    found = newton.maximize(objective, coordinates.points(starts), **options)
    return newton.Optimum(coordinates.theta(found.point), found.converged, found.flat)
