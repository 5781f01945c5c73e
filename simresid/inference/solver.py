"""Maximum likelihood by Newton's method, in Olsen's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simresid.inference.regression import Regression
from simresid.numerics import linalg, newton
from simresid.numerics.arrays import Array, Indices


@dataclass(frozen=True)
class OlsenCoordinates:
    """``γ = (b − b₀)/σ`` and ``τ = σ₀/σ``, in which a censored log-likelihood is concave.

    Measuring from the start ``(b₀, σ₀)`` keeps every coordinate of order one.
    """

    regression: Regression
    origin: Array

    def _scaled(self) -> list[tuple[slice, int]]:
        positions = self.regression.scale_positions.items()
        return [(self.regression.blocks[equation], scale) for equation, scale in positions]

    def start(self) -> Array:
        """Return the coordinates of the origin."""
        point = np.zeros_like(self.origin)
        point[list(self.regression.scale_positions.values())] = 1.0
        return point

    def theta(self, points: Array) -> Array:
        """Return the parameters at a stack of points; NaN where σ would not be positive."""
        theta = self.origin + points
        for block, scale in self._scaled():
            theta[:, scale] = self.origin[scale] / np.where(
                points[:, scale] > 0, points[:, scale], np.nan
            )
            theta[:, block] = self.origin[block] + points[:, block] * theta[:, [scale]]
        return theta

    def pull_back(self, points: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        """Express a gradient and an information matrix in these coordinates, by the chain rule."""
        jacobian = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        bending = np.zeros_like(jacobian)
        for block, scale in self._scaled():
            tau, own = points[:, scale], np.arange(block.start, block.stop)
            sigma = self.origin[scale] / tau
            slope = -sigma / tau
            jacobian[:, own, own] = sigma[:, None]
            jacobian[:, block, scale] = points[:, block] * slope[:, None]
            jacobian[:, scale, scale] = slope
            bending[:, block, scale] = bending[:, scale, block] = (
                gradient[:, block] * slope[:, None]
            )
            along = (gradient[:, block] * points[:, block]).sum(axis=1) + gradient[:, scale]
            bending[:, scale, scale] = -2 * along * slope / tau
        flipped = linalg.transpose(jacobian)
        return linalg.apply(flipped, gradient), flipped @ information @ jacobian - bending


def maximize(regression: Regression, start: Array, maxiter: int) -> newton.Optimum:
    """Fit one sample. The result has a leading axis of length one."""
    return maximize_many(lambda _: regression, start, 1, maxiter=maxiter, flat=1e-13)


def maximize_many(
    samples: Callable[[Indices], Regression], start: Array, count: int, *, maxiter: int, flat: float
) -> newton.Optimum:
    """Fit `count` samples at once. ``samples(which)`` stacks those that are still being solved."""
    template = samples(np.arange(count))
    coordinates, nobs = OlsenCoordinates(template, start), template.nobs

    def objective(points: Array, which: Indices) -> tuple[Array, Array, Array]:
        loglike, gradient, information = samples(which).evaluate(coordinates.theta(points))
        gradient, information = coordinates.pull_back(points, gradient, information)
        return loglike / nobs, gradient / nobs, information / nobs

    origin = np.tile(coordinates.start(), (count, 1))
    optimum = newton.maximize(objective, origin, maxiter=maxiter, flat=flat)
    return replace(optimum, point=coordinates.theta(optimum.point))
