"""The Gumbel distribution of a maximum: ``F(e) = exp(−exp(−e))``, with a long upper tail."""

import numpy as np
from scipy import special

from simresid.distributions.base import Distribution
from simresid.distributions.gumbel_min import GumbelMin
from simresid.numerics.arrays import Array

_MIRROR = GumbelMin()


class GumbelMax(Distribution):
    """The errors of a binary model with the complementary log-log link. Their mean is 0.5772."""

    name, adjective = "gumbel_max", "Gumbel (maximum)"
    binary_model = "complementary log-log model"
    reach = GumbelMin.reach

    def log_density(self, e: Array) -> Array:
        return _MIRROR.log_density(-e)

    def score(self, e: Array) -> Array:
        return -_MIRROR.score(-e)

    def score_slope(self, e: Array) -> Array:
        return _MIRROR.score_slope(-e)

    def log_cdf(self, e: Array) -> Array:
        return _MIRROR.log_sf(-e)

    def log_sf(self, e: Array) -> Array:
        return _MIRROR.log_cdf(-e)

    def from_normal(self, u: Array) -> Array:
        return -_MIRROR.from_normal(-u)

    def log_mgf(self, s: Array) -> Array:
        return np.asarray(special.gammaln(np.where(s < 1, 1 - s, np.nan)))
