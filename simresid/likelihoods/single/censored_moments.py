"""The residuals of censored rows, and their expected products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from simresid.distributions.base import Distribution
from simresid.distributions.integrals import RangeIntegrals
from simresid.likelihoods.point import Point, has_scale
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.residuals import Event, Hermite, Residual, Score, Spread
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

Interval = tuple[Array, Array]
_EVENT = 0


@dataclass(frozen=True)
class Cell:
    """A range of latent values that all show the same outcome.

    Attributes
    ----------
    lower, upper
        The ends of the range, for all rows or for each. The range may be empty in some rows.
    is_event
        Whether the range belongs to the event that the calibration chart checks.
    """

    lower: Array | float
    upper: Array | float
    is_event: bool = False


class _Partitioned(Likelihood, Protocol):
    """Bounds on each row's latent value, and the partition of the line that they come from."""

    @property
    def lower(self) -> Array: ...

    @property
    def upper(self) -> Array: ...

    @property
    def cells(self) -> list[Cell]: ...

    @property
    def uncensored_range(self) -> Interval | None: ...


def standardized(at: Point, lower: Array | float, upper: Array | float) -> Interval:
    """Express an interval of the latent value as one of the standardised error."""
    ends = lower - at.index[0], upper - at.index[0]
    return (ends[0] / at.scale[0], ends[1] / at.scale[0]) if at.ancillary else ends


def conditional_cdf(distribution: Distribution, ends: Interval, points: Array) -> Array:
    """Return ``P(u ≤ t)`` on an interval of errors, with the normal scores `t` on a last axis."""
    lower, upper = (distribution.to_normal(end)[..., None] for end in ends)
    return normal.truncated_cdf(lower, upper, points)


def possible_residuals(distribution: Distribution, ends: Interval) -> tuple[Array, list[Array]]:
    """Return the probability of an outcome and its residuals, which are zero if it has none."""
    with np.errstate(all="ignore"):
        log_mass, values = distribution.residuals(*ends)
    if (possible := log_mass > -700).all():
        return np.exp(log_mass), values
    return np.where(possible, np.exp(log_mass), 0.0), [np.where(possible, v, 0.0) for v in values]


@dataclass(frozen=True)
class _CellMoments:
    """A cell in standardised units, its probability, and the event and the residuals on it."""

    ends: Interval
    mass: Array
    values: list[Array]


class CensoredMoments:
    """The `RowMoments` of a model whose partition of the line is known."""

    def __init__(self, likelihood: _Partitioned, at: Point) -> None:
        self._likelihood, self._at = likelihood, at
        self._distribution = likelihood.error_distribution(at)
        self._products: dict[tuple[int, int], Array] = {}

    @cached_property
    def _scores(self) -> list[tuple[int, Array | float]]:
        """Each score as a place among the distribution's residuals, and a factor."""
        places, shapes = self._distribution.score_places, len(self._distribution.free_shapes)
        estimated = places if has_scale(self._likelihood.ancillary) else places[:1]
        inverse = 1 / self._at.scale[0]
        return [
            *((j, inverse) for j in estimated),
            *((places[1] + 1 + j, 1.0) for j in range(shapes)),
        ]

    def _place(self, residual: Residual) -> tuple[int, Array | float]:
        match residual:
            case Score(parameter):
                return self._scores[parameter]
            case Spread():
                return self._distribution.score_places[1], 1.0
            case Hermite(order):
                return order, 1.0
            case Event():
                return _EVENT, 1.0
        raise TypeError(f"One equation has no residual {residual}.")

    @cached_property
    def _ends(self) -> Interval:
        return standardized(self._at, self._likelihood.lower, self._likelihood.upper)

    @cached_property
    def _observed(self) -> list[Array]:
        return self._distribution.residuals(*self._ends)[1]

    @cached_property
    def _cells(self) -> list[_CellMoments]:
        cells = []
        for cell in self._likelihood.cells:
            ends = standardized(self._at, cell.lower, cell.upper)
            present = np.less(cell.lower, cell.upper)
            safe = ends if present.all() else tuple(np.where(present, end, 0.0) for end in ends)
            mass, values = possible_residuals(self._distribution, (safe[0], safe[1]))
            cells.append(
                _CellMoments(ends, mass * present, [np.array(1.0 * cell.is_event), *values])
            )
        return cells

    @cached_property
    def _uncensored(self) -> RangeIntegrals | None:
        seen = self._likelihood.uncensored_range
        return seen and self._distribution.integrals(*standardized(self._at, *seen))

    def value(self, residual: Residual) -> Array:
        """Return the residual of the observed outcome."""
        place, factor = self._place(residual)
        if place != _EVENT:
            return self._observed[place - 1] * factor
        likelihood = self._likelihood
        events = (
            (likelihood.lower == c.lower) & (likelihood.upper == c.upper)
            for c in likelihood.cells
            if c.is_event
        )
        return np.asarray(sum(events) - likelihood.event_probability(self._at, 0))

    def covariance(self, first: Residual, second: Residual) -> Array:
        """Return the expected product of two residuals."""
        (j, left), (k, right) = self._place(first), self._place(second)
        key = min(j, k), max(j, k)
        if key not in self._products:
            self._products[key] = self._product(*key)
        return self._products[key] * (left * right)

    def _product(self, j: int, k: int) -> Array:
        if k == _EVENT:
            chance = self._likelihood.event_probability(self._at, 0)
            return np.asarray(chance * np.maximum(1 - chance, 0))
        total = sum(cell.mass * cell.values[j] * cell.values[k] for cell in self._cells)
        seen = self._uncensored.product(j, k) if j != _EVENT and self._uncensored else 0.0
        return np.asarray(total + seen + np.zeros_like(self._at.index[0]))

    def cdf(self, points: Array, equation: int) -> Array:
        """Return ``P(u ≤ t | y)``, with the normal scores `t` on a new last axis."""
        return conditional_cdf(self._distribution, self._ends, points)

    def _as_scores(self, products: Sequence[Array]) -> list[Array]:
        pairs = zip(products, self._scores, strict=True)
        return [product * np.asarray(factor)[..., None] for product, (_, factor) in pairs]

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        """Return the weighted sum over rows of ``E[cdf cdf']``, and ``E[cdf × score]`` by row."""
        places = [place for place, _ in self._scores]
        squares = np.zeros((*self._at.index[0].shape[:-1], points.size, points.size))
        products = [np.zeros((*self._at.index[0].shape, points.size)) for _ in places]
        for cell in self._cells:
            below = conditional_cdf(self._distribution, cell.ends, points)
            squares += linalg.weighted_cross(below, weights * cell.mass, below)
            for product, j in zip(products, places, strict=True):
                product += below * (cell.mass * cell.values[j])[..., None]
        if self._uncensored:
            mass, *seen = self._uncensored.below(points, [0, *places])
            squares += linalg.weighted_sum(weights, mass)[..., _earlier(points)]
            products = [
                product + uncensored for product, uncensored in zip(products, seen, strict=True)
            ]
        return squares, self._as_scores(products)


class ProbitMoments(CensoredMoments):
    """The `RowMoments` of a probit. Each residual is the first one times a polynomial."""

    @cached_property
    def _cut(self) -> Array:
        return standardized(self._at, 0.0, 0.0)[0]

    @cached_property
    def _hazards(self) -> tuple[Array, Array]:
        return normal.both_hazards(self._cut)

    @cached_property
    def _polynomials(self) -> list[Array]:
        return normal.hermite(self._cut, 3)

    @cached_property
    def _observed(self) -> list[Array]:
        (below, above), happened = self._hazards, (self._likelihood.upper > 0).astype(float)
        first = happened * above - (1 - happened) * below
        return [first, *(first * polynomial for polynomial in self._polynomials[1:])]

    def _product(self, j: int, k: int) -> Array:
        if j == _EVENT:
            return super()._product(j, k)
        factors = (self._polynomials[order - 1] for order in (j, k) if order > 1)
        return reduce(np.multiply, factors, np.multiply(*self._hazards))


def _earlier(points: Array) -> Array:
    return np.asarray(np.minimum.outer(np.arange(points.size), np.arange(points.size)))


class ObservedMoments(CensoredMoments):
    """The `RowMoments` of rows whose other possible bounds are unknown.

    The covariance of two residuals is that of the latent functions, which is known, less their
    covariance given what the row showed. For the scores this estimates the observed Hessian.
    """

    @cached_property
    def _latent(self) -> RangeIntegrals:
        return self._distribution.integrals(np.array([-np.inf]), np.array([np.inf]))

    @cached_property
    def _hidden_ends(self) -> Interval:
        hidden = self._likelihood.is_hidden(0)
        return self._ends[0][hidden], self._ends[1][hidden]

    @cached_property
    def _conditional_product(self) -> Callable[[int, int], Array]:
        return self._distribution.conditional_products(*self._hidden_ends)

    def _product(self, j: int, k: int) -> Array:
        hidden, means = self._likelihood.is_hidden(0), self._observed
        product = np.zeros(hidden.shape) + self._latent.product(j, k)
        product[hidden] -= self._conditional_product(j, k) - (means[j - 1] * means[k - 1])[hidden]
        return product

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        """Return the weighted sum over rows of ``E[cdf cdf']``, and ``E[cdf × score]`` by row."""
        below, hidden = self.cdf(points, equation), self._likelihood.is_hidden(0)
        latent = weights.sum() * normal.cdf(points) - weights @ below
        squares = latent[_earlier(points)] + linalg.weighted_cross(below, weights, below)
        lower, upper = (end[:, None] for end in self._hidden_ends)
        errors, places = self._distribution.from_normal(points), [j for j, _ in self._scores]
        inside = (errors > lower) & (errors < upper)
        parts = self._distribution.residuals(lower, np.where(inside, errors, upper))[1]
        products = [
            np.tile(integral, (len(weights), 1)) for integral in self._latent.below(points, places)
        ]
        for product, j in zip(products, places, strict=True):
            product[hidden] -= below[hidden] * (parts[j - 1] - self._observed[j - 1][hidden, None])
        return squares, self._as_scores(products)
