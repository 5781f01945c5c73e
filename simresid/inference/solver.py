"""Maximum likelihood by Newton's method, in Olsen's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simresid.inference.regression import Regression
from simresid.numerics import linalg, newton
from simresid.numerics.arrays import Array, Indices

_MOST_RHO = 0.999
_FLAT = 1e-13


@dataclass(frozen=True)
class OlsenCoordinates:
    """``γ = (b − b₀)/σ`` and ``τ = σ₀/σ``, in which a censored log-likelihood is concave.

    Measuring from the start ``(b₀, σ₀)`` keeps every coordinate of order one. A correlation is
    ``0.999 tanh`` of its coordinate.
    """

    regression: Regression
    origin: Array

    def _scaled(self) -> list[tuple[slice, int]]:
        positions = self.regression.scale_positions.items()
        return [(self.regression.blocks[equation], scale) for equation, scale in positions]

    def points(self, theta: Array) -> Array:
        """Return the coordinates of a stack of parameters."""
        points, rho = theta - self.origin, self.regression.having("correlation")
        for block, scale in self._scaled():
            points[:, block] /= theta[:, [scale]]
            points[:, scale] = self.origin[scale] / theta[:, scale]
        points[:, rho] = np.arctanh(theta[:, rho] / _MOST_RHO)
        return points

    def theta(self, points: Array) -> Array:
        """Return the parameters at a stack of points; NaN where σ would not be positive."""
        theta, rho = self.origin + points, self.regression.having("correlation")
        theta[:, rho] = _MOST_RHO * np.tanh(points[:, rho])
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
        for j in np.flatnonzero(self.regression.having("correlation")):
            jacobian[:, j, j] = _MOST_RHO / np.cosh(points[:, j]) ** 2
            bending[:, j, j] = -2 * np.tanh(points[:, j]) * jacobian[:, j, j] * gradient[:, j]
        flipped = linalg.transpose(jacobian)
        return linalg.apply(flipped, gradient), flipped @ information @ jacobian - bending


def maximize(regression: Regression, start: Array, maxiter: int) -> newton.Optimum:
    """Fit one sample. The result has a leading axis of length one."""
    return maximize_from(regression, start[None], maxiter)


def maximize_from(regression: Regression, starts: Array, maxiter: int) -> newton.Optimum:
    """Fit one sample from each of several starts."""
    return maximize_many(lambda _: regression, starts, maxiter=maxiter, flat=_FLAT)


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
    template = samples(np.arange(len(starts)))
    coordinates, nobs = OlsenCoordinates(template, starts[0]), template.nobs

    def objective(points: Array, which: Indices) -> tuple[Array, Array, Array]:
        loglike, gradient, information = samples(which).evaluate(coordinates.theta(points))
        gradient, information = coordinates.pull_back(points, gradient, information)
        return loglike / nobs, gradient / nobs, information / nobs

    optimum = newton.maximize(objective, coordinates.points(starts), maxiter=maxiter, flat=flat)
    return replace(optimum, point=coordinates.theta(optimum.point))
