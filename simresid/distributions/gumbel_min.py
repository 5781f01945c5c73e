"""The Gumbel distribution of a minimum: ``F(e) = 1 − exp(−exp(e))``, with a long lower tail."""

import numpy as np
from scipy import special

from simresid.distributions.base import Distribution
from simresid.numerics import normal
from simresid.numerics.arrays import Array
from simresid.numerics.gamma import log_complement

# Below this, ``F(e)`` is ``exp(e)`` to the last digit.
_REMOTE = -40.0


class GumbelMin(Distribution):
    """The errors of the log of a Weibull duration. Their mean is −0.5772."""

    name, adjective = "gumbel_min", "Gumbel (minimum)"
    binary_model = "log-log model"
    reach = 8.0

    def log_density(self, e: Array) -> Array:
        return np.asarray(e - np.exp(e))

    def score(self, e: Array) -> Array:
        return np.asarray(np.expm1(e))

    def score_slope(self, e: Array) -> Array:
        return np.asarray(np.exp(e))

    def log_cdf(self, e: Array) -> Array:
        return np.where(e < _REMOTE, e, log_complement(-np.exp(e)))

    def log_sf(self, e: Array) -> Array:
        return np.asarray(-np.exp(e))

    def from_normal(self, u: Array) -> Array:
        below = normal.log_cdf(u)
        return np.where(below < _REMOTE, below, np.log(np.maximum(-normal.log_cdf(-u), 1e-300)))

    def log_mgf(self, s: Array) -> Array:
        return np.asarray(special.gammaln(1 + s))
