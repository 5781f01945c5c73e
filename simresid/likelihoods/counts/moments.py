"""The residuals of counts, and their expected products."""

from functools import lru_cache, partial
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from simresid.distributions.counts.base import CountDistribution
from simresid.likelihoods.residuals import Dispersion, Event, Hermite, Pearson, Residual, Score
from simresid.numerics import interpolation, normal
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property

# The event of a zero and the four Hermite residuals come first.
_SCORE, _DISPERSION = 5, 6
_PAIRS = list(combinations_with_replacement(range(7), 2))
# Beyond these limits of the index, and of the log of alpha, the products are held constant.
_INDEX, _LOG_ALPHA = (-60.0, 33.0), (-20.0, 12.0)
# From this many rows on, those whose two parameters are this close share their cdf's products.
_MANY, _CLOSE = 2_500, (0.02, 0.05)
_REACH, _WHOLE, _NODES = 8.0, 24, 48
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(_NODES)
# Gregory's weights for the last terms of a sum that goes on as an integral
_GREGORY = np.r_[np.ones(_WHOLE - 5), 157 / 160, 793 / 720, 23 / 30, 317 / 240, 95 / 288]


def hermite_residuals(lower: Array, upper: Array) -> list[Array]:
    """Return the means of ``He_1`` to ``He_4`` between two normal scores, both perhaps open."""
    return normal.truncated_moments(np.where(upper == np.inf, lower.clip(-38), lower), upper, 4)[1]


def _zero_chance(family: CountDistribution, index: Array, alpha: Array) -> Array:
    return np.zeros(()) if family.smallest else np.exp(family.log_mass(np.zeros(()), index, alpha))


def _exact_products(
    family: CountDistribution, index: Array, log_alpha: Array | None = None
) -> Array:
    alpha = np.zeros(len(index)) if log_alpha is None else np.exp(log_alpha)
    y, chance = support(family, index, alpha)
    values = [
        (y == 0) - _zero_chance(family, index, alpha),
        *hermite_residuals(*family.bounds(y, index, alpha)),
        family.terms(y, index, alpha)[1][0],
        family.dispersion_score(y, index, alpha),
    ]
    values = [np.where(chance > 0, residual, 0.0) for residual in values]
    return np.array([(chance * values[j] * values[k]).sum(axis=0) for j, k in _PAIRS])


@lru_cache(maxsize=512)
def _cell(family: CountDistribution, corner: tuple[int, ...]) -> Array:
    """Tabulate the expected products in one cell. They are smooth in the index and log alpha."""
    with np.errstate(all="ignore"):
        return interpolation.coefficients(partial(_exact_products, family), corner)


class CountMoments:
    """The `RowMoments` of counts `y`. The normal score of each lies within its bounds."""

    def __init__(self, family: CountDistribution, y: Array, index: Array, alpha: Array) -> None:
        self._family, self._y, self._index, self._alpha = family, y, index, alpha

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return self._family.bounds(self._y, self._index, self._alpha)

    @cached_property
    def _hermite(self) -> list[Array]:
        return hermite_residuals(*self._bounds)

    @cached_property
    def _score(self) -> Array:
        return self._family.score(self._y, self._index, self._alpha)

    @cached_property
    def _dispersion(self) -> Array:
        return self._family.dispersion_score(self._y, self._index, self._alpha)

    @cached_property
    def _information(self) -> Array:
        return self._family.information(self._index, self._alpha)

    def _place(self, residual: Residual) -> tuple[int, Array | float]:
        """Return a residual's number in the table, and a factor."""
        match residual:
            case Event():
                return 0, 1.0
            case Hermite(order):
                return order, 1.0
            case Score(parameter):
                return _SCORE + parameter, 1.0
            case Dispersion():
                return _DISPERSION, 1.0
            case Pearson():
                return _SCORE, 1 / np.sqrt(np.maximum(self._information, 1e-300))
        raise TypeError(f"A count has no residual {residual}.")

    def value(self, residual: Residual) -> Array:
        """Return the residual of the observed count."""
        place, factor = self._place(residual)
        if not place:
            zero = _zero_chance(self._family, self._index, self._alpha)
            return np.asarray((self._y == 0) - zero + 0 * self._index)
        if place < _SCORE:
            return self._hermite[place - 1]
        return self._score * factor if place == _SCORE else self._dispersion

    @cached_property
    def _products(self) -> Array:
        coordinates = [self._index.clip(*_INDEX)]
        if self._family.has_alpha:
            coordinates.append(np.log(self._alpha).clip(*_LOG_ALPHA))
        broadcast = np.broadcast_arrays(*coordinates)
        products = interpolation.on_lattice(partial(_cell, self._family), *map(np.ravel, broadcast))
        return products.reshape(-1, *broadcast[0].shape)

    def covariance(self, first: Residual, second: Residual) -> Array:
        """Return the expected product of two residuals."""
        (j, left), (k, right) = self._place(first), self._place(second)
        if j == k == _SCORE:
            return self._information * (left * right)
        if {j, k} == {_SCORE, _DISPERSION} and self._family.smallest == 0:
            return np.zeros_like(self._information)
        return np.asarray(self._products[_PAIRS.index((min(j, k), max(j, k)))] * (left * right))

    def cdf(self, points: Array, equation: int) -> Array:
        """Return ``P(u ≤ t | y)``, with the normal scores `t` on a new last axis."""
        lower, upper = self._bounds
        return normal.truncated_cdf(lower[..., None], upper[..., None], points)

    def _pooled(self) -> tuple[Indices, Array, Array]:
        """Return each row's pool, and the mean index and alpha of the pools."""
        index, alpha = map(np.ravel, np.broadcast_arrays(self._index, self._alpha))
        if len(index) < _MANY:
            return np.arange(len(index)), index, alpha
        keys = np.floor(index / _CLOSE[0]) + 1e5 * np.floor(np.log(alpha + 1e-30) / _CLOSE[1])
        _, pools, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return pools, np.bincount(pools, index) / sizes, np.bincount(pools, alpha) / sizes

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        """Return the weighted sum over rows of ``E[cdf cdf']``, and ``E[cdf × score]`` by row.

        A point cuts one count, and takes a share of its probability. The product with a score is
        the derivative of the probability below the point, with that count and share held.
        """
        family, shape, level = self._family, self._information.shape, normal.cdf(points)
        pools, index, alpha = self._pooled()
        index, alpha = index[:, None], alpha[:, None]
        cut = family.quantile(points, index, alpha)
        below, mass = np.exp(family.tails(cut, index, alpha)[:2])
        share = np.clip((level - below) / mass, 0, 1)

        def held(index: Array, alpha: Array) -> Array:
            below, mass = np.exp(family.tails(cut, index, alpha)[:2])
            return np.asarray(below + share * mass)

        step = 1e-4 / np.sqrt(1 + family.information(index, alpha))
        products = [(held(index + step, alpha) - held(index - step, alpha)) / (2 * step)]
        if family.has_alpha:
            rise = held(index, alpha * (1 + 1e-3)) - held(index, alpha * (1 - 1e-3))
            products.append(rise / (2e-3 * alpha))
        weights = np.broadcast_to(weights, shape).reshape(-1, shape[-1])
        samples = np.arange(len(weights)).repeat(shape[-1])
        totals = sparse.csr_array((weights.ravel(), (samples, pools)), (len(weights), len(index)))
        squares = weights.sum(axis=1)[:, None, None] * np.minimum.outer(level, level)
        for j in range(len(points)):
            lost = (cut[:, j:] == cut[:, [j]]) * (mass * share)[:, [j]] * (1 - share[:, j:])
            squares[:, j, j:] -= totals @ lost
            squares[:, j:, j] = squares[:, j, j:]
        squares = squares.reshape(*shape[:-1], len(points), len(points))
        return squares, [product[pools].reshape(*shape, -1) for product in products]


def support(family: CountDistribution, index: Array, alpha: Array) -> tuple[Array, Array]:
    """Return counts and their probabilities, shaped (count, row), for sums of smooth functions.

    If the likely counts are too many to list, the first are listed and the others are integrated
    over, in their log, as if they were continuous.
    """
    first, last = (family.quantile(np.array(end), index, alpha) for end in (-_REACH, _REACH))
    counts = first + np.arange(_WHOLE + _NODES)[:, None]
    weights = np.ones(counts.shape)
    if (wide := np.flatnonzero(last > counts[-1])).size:
        start = counts[_WHOLE - 1, wide]
        half = np.log(last[wide] / start) / 2
        counts[_WHOLE:, wide] = places = start * np.exp(half * (1 + _PLACES[:, None]))
        weights[:_WHOLE, wide] = _GREGORY[:, None]
        weights[_WHOLE:, wide] = _WEIGHTS[:, None] * half * places
    return counts, weights * np.exp(family.log_mass(counts, index, alpha))
