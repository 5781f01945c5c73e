"""Coordinates in which a log-likelihood is close to quadratic, with a curvature of order one."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from simresid.estimation.design import partial_correlations
from simresid.estimation.design.linear_predictor import Constant, LinearPredictor
from simresid.estimation.design.regression import Regression
from simresid.numerics import differences, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property

_MOST_RHO = 0.999


class Coordinates(Protocol):
    """A change of parameters. Each method takes a stack, with one problem a leading entry."""

    def points(self, theta: Array) -> Array:
        """Return the coordinates of parameters."""

    def theta(self, points: Array) -> Array:
        """Return the parameters at some points."""

    def pull_back(self, points: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        """Express a gradient and an information matrix in these coordinates, by the chain rule."""


@dataclass(frozen=True)
class LinearCoordinates:
    """The parameters are ``origin + basis @ point``."""

    origin: Array
    basis: Array

    def points(self, theta: Array) -> Array:
        """Return the coordinates of parameters."""
        return np.asarray(np.linalg.solve(self.basis, (theta - self.origin).T).T)

    def theta(self, points: Array) -> Array:
        """Return the parameters at some points."""
        return np.asarray(self.origin + points @ self.basis.T)

    def pull_back(self, points: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        """Express a gradient and an information matrix in these coordinates."""
        return gradient @ self.basis, self.basis.T @ information @ self.basis


class _Relative(NamedTuple):
    """Parameters at some `places` that are measured from `anchor`, in units of a σ that varies.

    The coefficients of log σ lie in `block`, and the columns of its design have these `means`.
    """

    places: Indices
    anchor: Array
    block: slice
    means: Array

    def unit(self, theta: Array) -> Array:
        return np.asarray(np.exp(theta[..., self.block] @ self.means)[..., None])

    def measured(self, theta: Array) -> Array:
        return np.asarray((theta[..., self.places] - self.anchor) / self.unit(theta))


@dataclass(frozen=True)
class OlsenCoordinates:
    """``γ = (b − b₀)/σ`` and ``τ = σ₀/σ``, in which a censored log-likelihood is concave.

    Measuring from the start ``(b₀, σ₀)`` keeps every coordinate of order one. A correlation is
    ``0.999 tanh`` of its coordinate, and so is each partial one of a full matrix. A σ that varies
    keeps its coefficients, and its geometric mean is the unit of `b`.
    """

    regression: Regression
    origin: Array

    @cached_property
    def _scaled(self) -> list[tuple[slice, int]]:
        regression, places = self.regression, self.regression.blocks
        scales = regression.scale_parts.items()
        return [
            (places[k], places[j].start)
            for k, j in scales
            if isinstance(regression.parts[j], Constant)
        ]

    @cached_property
    def _relative(self) -> list[_Relative]:
        regression, relatives = self.regression, []
        for k, j in regression.scale_parts.items():
            if isinstance(part := regression.parts[j], LinearPredictor):
                scaled = regression.having("threshold")
                scaled[regression.blocks[k]] = True
                # Without a constant in σ, the likelihood has a ridge along which `b` grows with it.
                anchor = self.origin[scaled] * part.has_constant
                relatives.append(
                    _Relative(np.flatnonzero(scaled), anchor, regression.blocks[j], part.means)
                )
        return relatives

    @cached_property
    def _correlations(self) -> list[int]:
        return [int(j) for j in self.regression.having("correlation").nonzero()[0]]

    def _rho(self, points: Array) -> Array:
        partial, is_full = _MOST_RHO * np.tanh(points), self.regression.has_correlation_matrix
        return partial_correlations.to_correlations(partial) if is_full else np.asarray(partial)

    def _matrix_slopes(self, points: Array, gradient: Array) -> tuple[Array, Array]:
        """Return the Jacobian of a matrix's correlations, and the Hessian of their product."""
        axes = np.eye(points.shape[-1])

        def slopes(point: Array) -> Array:
            moved = self._rho(point[:, None] + 1e-4 * np.array([axes, -axes])[:, None])
            return linalg.transpose((moved[0] - moved[1]) / 2e-4)

        pulled = differences.slopes(
            lambda point: (gradient[:, None] @ slopes(point))[:, 0], points, axes, 1e-4
        )
        return slopes(points), pulled

    def points(self, theta: Array) -> Array:
        """Return the coordinates of a stack of parameters."""
        points = theta - self.origin
        for block, scale in self._scaled:
            points[:, block] /= theta[:, [scale]]
            points[:, scale] = self.origin[scale] / theta[:, scale]
        for relative in self._relative:
            points[:, relative.places] = relative.measured(theta) - relative.measured(self.origin)
        if pairs := self._correlations:
            rho, is_full = theta[:, pairs], self.regression.has_correlation_matrix
            partial = partial_correlations.from_correlations(rho) if is_full else rho
            points[:, pairs] = np.arctanh(partial / _MOST_RHO)
        return points

    def theta(self, points: Array) -> Array:
        """Return the parameters at a stack of points; NaN where σ would not be positive."""
        theta = self.origin + points
        for relative in self._relative:
            measured = points[:, relative.places] + relative.measured(self.origin)
            theta[:, relative.places] = relative.anchor + relative.unit(theta) * measured
        if pairs := self._correlations:
            theta[:, pairs] = self._rho(points[:, pairs])
        for block, scale in self._scaled:
            tau = points[:, scale]
            theta[:, scale] = self.origin[scale] / np.where(tau > 0, tau, np.nan)
            theta[:, block] = self.origin[block] + points[:, block] * theta[:, [scale]]
        return theta

    def pull_back(self, points: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        """Express a gradient and an information matrix in these coordinates, by the chain rule."""
        if not (self.regression.scale_parts or self._correlations):
            return gradient, information
        jacobian = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        second_order = np.zeros_like(jacobian)
        for block, scale in self._scaled:
            tau, coefficients = points[:, scale], np.arange(block.start, block.stop)
            sigma = self.origin[scale] / tau
            slope = -sigma / tau
            jacobian[:, coefficients, coefficients] = sigma[:, None]
            jacobian[:, block, scale] = points[:, block] * slope[:, None]
            jacobian[:, scale, scale] = slope
            second_order[:, block, scale] = second_order[:, scale, block] = (
                gradient[:, block] * slope[:, None]
            )
            along = (gradient[:, block] * points[:, block]).sum(axis=1) + gradient[:, scale]
            second_order[:, scale, scale] = -2 * along * slope / tau
        for relative in self._relative:
            unit, places = relative.unit(theta := self.theta(points)), relative.places
            distance, pull = theta[:, places] - relative.anchor, gradient[:, places]
            jacobian[:, places, places] = unit
            jacobian[:, places, relative.block] = distance[..., None] * relative.means
            mixed = (pull * unit)[..., None] * relative.means
            second_order[:, places, relative.block] = mixed
            second_order[:, relative.block, places] = linalg.transpose(mixed)
            along = (pull * distance).sum(axis=1)[:, None, None]
            second_order[:, relative.block, relative.block] = along * np.outer(
                relative.means, relative.means
            )
        for j in self._correlations:
            jacobian[:, j, j] = _MOST_RHO / np.cosh(points[:, j]) ** 2
            second_order[:, j, j] = -2 * np.tanh(points[:, j]) * jacobian[:, j, j] * gradient[:, j]
        if self.regression.has_correlation_matrix:
            pairs = np.array(self._correlations)
            slopes, bends = self._matrix_slopes(points[:, pairs], gradient[:, pairs])
            jacobian[:, pairs[:, None], pairs] = slopes
            second_order[:, pairs[:, None], pairs] = bends
        flipped = linalg.transpose(jacobian)
        return linalg.apply(flipped, gradient), flipped @ information @ jacobian - second_order
