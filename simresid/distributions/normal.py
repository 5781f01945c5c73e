"""The normal distribution, for which everything has a closed form."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from simresid.distributions.base import Distribution, LogProbability
from simresid.numerics import normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property


class _HermiteIntegrals:
    """`RangeIntegrals` of Hermite polynomials."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._ends = lower, upper

    @cached_property
    def _moments(self) -> list[Array]:
        return normal.partial_moments(*self._ends, 8)

    def product(self, j: int, k: int) -> Array:
        return normal.hermite_product(self._moments, j, k)

    def below(self, points: Array, places: Sequence[int]) -> list[Array]:
        moments = normal.partial_moments_up_to(*self._ends, points, max(places))
        return [moments[j] for j in places]


class Normal(Distribution):
    """With ``H_j = E[He_j(e) | y]``, the scores in the mean and log σ are ``H_1`` and ``H_2``."""

    name = adjective = "normal"
    binary_model = "probit"
    is_normal = True
    score_places = (1, 2)

    def log_density(self, e: Array) -> Array:
        return normal.log_density(e)

    def score(self, e: Array) -> Array:
        return e

    def score_slope(self, e: Array) -> Array:
        return np.ones_like(e)

    def log_cdf(self, e: Array) -> Array:
        return normal.log_cdf(e)

    def log_sf(self, e: Array) -> Array:
        return normal.log_cdf(-e)

    def from_normal(self, u: Array) -> Array:
        return u

    def to_normal(self, e: Array) -> Array:
        return e

    def cdf(self, e: Array) -> Array:
        return normal.cdf(e)

    def sf(self, e: Array) -> Array:
        return normal.cdf(-e)

    def log_mgf(self, s: Array) -> Array:
        return np.asarray(s * s / 2)

    def probability(self, lower: Array, upper: Array) -> Array:
        return normal.probability(lower, upper)

    def terms(self, lower: Array, upper: Array, scaled: bool) -> LogProbability:
        if not scaled:
            loglike, (h1, h2) = normal.truncated_moments(lower, upper, 2)
            return LogProbability(loglike, [h1], [[h1 * h1 - h2]])
        loglike, (h1, h2, h3, h4) = normal.truncated_moments(lower, upper, 4)
        return LogProbability(
            loglike, [h1, h2], [[h1 * h1 - h2, h1 * h2 - h3], [h2 * h2 - h2 - h4]]
        )

    def binary_terms(self, index: Array, happened: Array) -> LogProbability:
        sign = 2.0 * happened - 1
        near = -sign * index
        loglike, hazard = normal.tail_likelihood(near)
        return LogProbability(loglike, [sign * hazard], [[hazard * (hazard - near)]])

    def residuals(self, lower: Array, upper: Array) -> tuple[Array, list[Array]]:
        return normal.truncated_moments(lower, upper, 4)

    def integrals(self, lower: Array, upper: Array) -> _HermiteIntegrals:
        return _HermiteIntegrals(lower, upper)

    def truncated_quantile(self, lower: Array, upper: Array, level: Array) -> Array:
        return normal.truncated_quantile(lower, upper, level)

    def conditional_products(self, lower: Array, upper: Array) -> Callable[[int, int], Array]:
        moments = normal.truncated_moments(lower, upper, 8)[1]
        return partial(normal.hermite_product, [np.ones(()), *moments])

    def conditional_mean(self, lower: Array, upper: Array) -> Array:
        return normal.truncated_moments(lower, upper, 2)[1][0]

    def partial_mean(self, lower: Array, upper: Array) -> Array:
        return np.asarray(np.exp(normal.log_density(lower)) - np.exp(normal.log_density(upper)))


NORMAL = Normal()
