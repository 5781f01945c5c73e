"""The kernel of every single-equation model: each row says ``lower ≤ y* ≤ upper``."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simresid.inference.protocol import Derivatives, Event, Hermite, Point, Residual, Score
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes

Interval = tuple[Array, Array]


@dataclass(frozen=True)
class Cell:
    """A range of latent values that all show the same outcome. It may be empty in some rows."""

    lower: Array
    upper: Array
    is_event: bool


def take_rows(values: Array, rows: Indices | slice) -> Array:
    """Select rows of an array; a number stands for every row."""
    return values[..., rows] if values.ndim else values


def standardized(at: Point, lower: Array, upper: Array) -> Interval:
    """Express an interval of the latent value as one of the standardised error."""
    return (lower - at.index[0]) / at.scale[0], (upper - at.index[0]) / at.scale[0]


@dataclass(frozen=True, eq=False)
class Censored:
    """Rows that each bound the latent value; the bounds are equal where it is seen exactly.

    A subclass gives the partition of the line: its `cells`, and the `stretch` on which the latent
    value is seen. With ``H_j = E[He_j(e) | y]``, the scores in the mean and in σ are ``H_1/σ`` and
    ``H_2/σ``.
    """

    lower: Array
    upper: Array

    @property
    def cells(self) -> list[Cell]:
        """The ranges that hide the latent value."""
        raise NotImplementedError

    @property
    def stretch(self) -> Interval | None:
        """The range on which the latent value is seen exactly, if there is one."""
        return None

    def derivatives(self, at: Point) -> Derivatives:
        """Return the log-likelihood of each row and its first two derivatives."""
        interval, scale = standardized(at, self.lower, self.upper), at.scale[0]
        if not at.ancillary:
            loglike, (h1, h2) = normal.truncated_moments(*interval, 2)
            return Derivatives(loglike, [h1], [[h1 * h1 - h2]])
        loglike, (h1, h2, h3, h4) = normal.truncated_moments(*interval, 4)
        curvature = [[h1 * h1 - h2, h1 * h2 - h3], [h2 * h2 - h2 - h4]]
        return Derivatives(
            loglike - np.log(scale) * (self.lower == self.upper),
            [h1 / scale, h2 / scale],
            [[entry / scale**2 for entry in row] for row in curvature],
        )

    def moments(self, at: Point) -> "CensoredMoments":
        """Return the conditional moments of the errors and their expected products."""
        return CensoredMoments(self, at)

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw from the normal law truncated to each row's interval."""
        errors = self.error_quantile(at, 0, uniforms)
        # Undoing the standardisation rounds; this returns observed values to the last bit.
        return np.asarray(np.clip(at.index[0] + at.scale[0] * errors, self.lower, self.upper))

    def error_quantile(self, at: Point, equation: int, level: Array) -> Array:
        """Return a quantile of the standardised error on each row's interval."""
        return normal.truncated_quantile(*standardized(at, self.lower, self.upper), level)

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        lower = upper = value = latent[0]
        for cell in self.cells:
            inside = (cell.lower <= value) & (value <= cell.upper)
            lower, upper = np.where(inside, cell.lower, lower), np.where(inside, cell.upper, upper)
        return replace(self, lower=lower, upper=upper)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield each cell, then the stretch at the quantiles of `nodes`, with probabilities."""
        for cell in self.cells:
            mass = normal.probability(*standardized(at, cell.lower, cell.upper))
            lower, upper = (
                np.where(mass > 0, end, at.index[0]) for end in (cell.lower, cell.upper)
            )
            yield mass, replace(self, lower=lower, upper=upper)
        if self.stretch is not None:
            ends = standardized(at, *self.stretch)
            for level, weight in nodes:
                value = at.index[0] + at.scale[0] * normal.truncated_quantile(*ends, level)
                yield weight * normal.probability(*ends), replace(self, lower=value, upper=value)

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the log of the smaller of ``P(y* ≤ upper)`` and ``P(y* ≥ lower)``."""
        lower, upper = standardized(at, self.lower, self.upper)
        return normal.log_cdf(np.minimum(upper, -lower))

    def is_hidden(self, equation: int) -> Mask:
        """Say which rows do not show the latent value exactly."""
        return np.asarray(self.lower != self.upper)

    def event_probability(self, at: Point) -> Array:
        """Return the probability of the cells that count as the event."""
        cells = (standardized(at, cell.lower, cell.upper) for cell in self.cells if cell.is_event)
        return sum((normal.probability(*cell) for cell in cells), np.zeros_like(at.index[0]))

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, lower=self.lower[..., rows], upper=self.upper[..., rows])

    @property
    def open_sides(self) -> Array:
        """+1 for a row that is open above, −1 for one that is open below, otherwise 0."""
        return np.asarray(1.0 * (self.upper == np.inf) - (self.lower == -np.inf))


@dataclass(frozen=True)
class _CellMoments:
    """A cell in standardised units, its probability, and ``[event, H_1, …, H_4]`` on it."""

    ends: Interval
    mass: Array
    values: list[Array]


class CensoredMoments:
    """Closed forms for the residuals of a censored row and for their expected products."""

    def __init__(self, model: Censored, at: Point) -> None:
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
            present = cell.lower < cell.upper
            safe = ends if present.all() else tuple(np.where(present, end, 0.0) for end in ends)
            log_mass, moments = normal.truncated_moments(safe[0], safe[1], 4)
            values = [np.array(float(cell.is_event)), *moments]
            cells.append(_CellMoments(ends, np.exp(log_mass) * present, values))
        return cells

    @cached_property
    def _stretch(self) -> Interval | None:
        stretch = self._model.stretch
        return stretch and standardized(self._at, *stretch)

    @cached_property
    def _partial(self) -> list[Array] | None:
        return normal.partial_moments(*self._stretch, 8) if self._stretch else None

    def value(self, residual: Residual) -> Array:
        """Return the residual of the observed outcome."""
        order, factor = self._order(residual)
        if order:
            return self._observed[order - 1] * factor
        model = self._model
        events = (
            (model.lower == c.lower) & (model.upper == c.upper) for c in model.cells if c.is_event
        )
        return np.asarray(sum(events) - model.event_probability(self._at))

    def covariance(self, first: Residual, second: Residual) -> Array:
        """Return the expected product of two residuals."""
        (j, left), (k, right) = self._order(first), self._order(second)
        key = min(j, k), max(j, k)
        if key not in self._products:
            self._products[key] = self._product(*key)
        return self._products[key] * (left * right)

    def _product(self, j: int, k: int) -> Array:
        if k == 0:
            chance = self._model.event_probability(self._at)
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
        if self._stretch:
            seen = normal.partial_moments_up_to(*self._stretch, points, len(orders))
            earlier = np.minimum.outer(np.arange(points.size), np.arange(points.size))
            squares += (weights @ seen[0])[..., earlier]
            products = [product + seen[j] for j, product in zip(orders, products, strict=True)]
        return squares, [product / self._at.scale[0][..., None] for product in products]


def _cdf(ends: Interval, points: Array) -> Array:
    return normal.truncated_cdf(ends[0][..., None], ends[1][..., None], points)
