"""Closed forms for the residuals of censored rows, and for their expected products."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from simresid.likelihoods.protocol import Event, Hermite, Point, Residual, Score
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

if TYPE_CHECKING:
    from simresid.likelihoods.censored import Censored

Interval = tuple[Array, Array]


def standardized(at: Point, lower: Array | float, upper: Array | float) -> Interval:
    """Express an interval of the latent value as one of the standardised error."""
    ends = lower - at.index[0], upper - at.index[0]
    return (ends[0] / at.scale[0], ends[1] / at.scale[0]) if at.ancillary else ends


@dataclass(frozen=True)
class _CellMoments:
    """A cell in standardised units, its probability, and ``[event, H_1, …, H_4]`` on it."""

    ends: Interval
    mass: Array
    values: list[Array]


class CensoredMoments:
    """The `RowMoments` of a model whose partition of the line is known."""

    def __init__(self, model: "Censored", at: Point) -> None:
        self._model, self._at = model, at
        self._products: dict[tuple[int, int], Array] = {}

    def _order(self, residual: Residual) -> tuple[int, Array | float]:
        """Write a residual as a multiple of ``H_order``; order 0 stands for the event."""
        match residual:
            case Score(parameter):
                return parameter + 1, 1 / self._at.scale[0]
            case Hermite(order):
                return order, 1.0
            case Event():
                return 0, 1.0
        raise TypeError(f"One equation has no residual {residual}.")

    @cached_property
    def _ends(self) -> Interval:
        return standardized(self._at, self._model.lower, self._model.upper)

    @cached_property
    def _observed(self) -> list[Array]:
        return normal.truncated_moments(*self._ends, 4)[1]

    @cached_property
    def _cells(self) -> list[_CellMoments]:
        cells = []
        for cell in self._model.cells:
            ends = standardized(self._at, cell.lower, cell.upper)
            present = np.less(cell.lower, cell.upper)
            safe = ends if present.all() else tuple(np.where(present, end, 0.0) for end in ends)
            log_mass, moments = normal.truncated_moments(safe[0], safe[1], 4)
            values = [np.array(float(cell.is_event)), *moments]
            cells.append(_CellMoments(ends, np.exp(log_mass) * present, values))
        return cells

    @cached_property
    def _uncensored_range(self) -> Interval | None:
        uncensored_range = self._model.uncensored_range
        return uncensored_range and standardized(self._at, *uncensored_range)

    @cached_property
    def _partial(self) -> list[Array] | None:
        return (
            normal.partial_moments(*self._uncensored_range, 8) if self._uncensored_range else None
        )

    def value(self, residual: Residual) -> Array:
        """Return the residual of the observed outcome."""
        order, factor = self._order(residual)
        if order:
            return self._observed[order - 1] * factor
        model = self._model
        events = (
            (model.lower == c.lower) & (model.upper == c.upper) for c in model.cells if c.is_event
        )
        return np.asarray(sum(events) - model.event_probability(self._at, 0))

    def covariance(self, first: Residual, second: Residual) -> Array:
        """Return the expected product of two residuals."""
        (j, left), (k, right) = self._order(first), self._order(second)
        key = min(j, k), max(j, k)
        if key not in self._products:
            self._products[key] = self._product(*key)
        return self._products[key] * (left * right)

    def _product(self, j: int, k: int) -> Array:
        if k == 0:
            chance = self._model.event_probability(self._at, 0)
            return np.asarray(chance * np.maximum(1 - chance, 0))
        total = sum(cell.mass * cell.values[j] * cell.values[k] for cell in self._cells)
        seen = normal.hermite_product(self._partial, j, k) if j and self._partial else 0.0
        return np.asarray(total + seen + np.zeros_like(self._at.index[0]))

    def cdf(self, points: Array, equation: int) -> Array:
        """Return ``P(e ≤ t | y)``, with the points `t` on a new last axis."""
        return _cdf(self._ends, points)

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        """Return the weighted sum over rows of ``E[cdf cdf']``, and ``E[cdf × score]`` by row."""
        orders = range(1, 2 + len(self._at.ancillary))
        squares = np.zeros((*self._at.index[0].shape[:-1], points.size, points.size))
        products = [np.zeros((*self._at.index[0].shape, points.size)) for _ in orders]
        for cell in self._cells:
            below = _cdf(cell.ends, points)
            squares += linalg.weighted_cross(below, weights * cell.mass, below)
            for j in orders:
                products[j - 1] += below * (cell.mass * cell.values[j])[..., None]
        if self._uncensored_range:
            seen = normal.partial_moments_up_to(*self._uncensored_range, points, len(orders))
            earlier = np.minimum.outer(np.arange(points.size), np.arange(points.size))
            squares += (weights @ seen[0])[..., earlier]
            products = [product + seen[j] for j, product in zip(orders, products, strict=True)]
        return squares, [product / self._at.scale[0][..., None] for product in products]


def _cdf(ends: Interval, points: Array) -> Array:
    return normal.truncated_cdf(ends[0][..., None], ends[1][..., None], points)


class ObservedMoments(CensoredMoments):
    """The `RowMoments` of rows whose other possible bounds are unknown.

    The covariance of two residuals is that of the latent functions, which is known, less their
    covariance given what the row showed. For the scores this sums to the observed Hessian.
    """

    @cached_property
    def _conditional(self) -> list[Array]:
        return [np.ones(()), *normal.truncated_moments(*self._ends, 8)[1]]

    def _product(self, j: int, k: int) -> Array:
        given = self._conditional
        hidden = normal.hermite_product(given, j, k) - given[j] * given[k]
        return np.asarray(
            (j == k) * math.factorial(j) - np.where(self._model.is_hidden(0), hidden, 0)
        )

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        """Return the weighted sum over rows of ``E[cdf cdf']``, and ``E[cdf × score]`` by row."""
        below, hidden = self.cdf(points, equation), self._model.is_hidden(0)
        earlier = np.minimum.outer(np.arange(points.size), np.arange(points.size))
        latent = weights.sum() * normal.cdf(points) - weights @ below
        squares = latent[earlier] + linalg.weighted_cross(below, weights, below)
        lower, upper = (end[hidden, None] for end in self._ends)
        inside = (points > lower) & (points < upper)
        parts = normal.truncated_moments(lower, np.where(inside, points, upper), 2)[1]
        products = []
        for j, part in enumerate(parts, 1):
            product = np.tile(
                normal.partial_moments(np.array(-np.inf), points, j)[j], (len(weights), 1)
            )
            product[hidden] -= below[hidden] * (part - self._observed[j - 1][hidden, None])
            products.append(product / self._at.scale[0])
        return squares, products
