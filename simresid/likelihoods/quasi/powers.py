"""The family of gamma, Tweedie and negative binomial GLMs, and of weighted least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from simresid.likelihoods.quasi.families import ExponentialMean, MeanFamily
from simresid.likelihoods.traits import Wording
from simresid.numerics.arrays import Array

# The power of the mean that each link makes linear, where 0 stands for the log
LINKS = {"log": 0.0, "identity": 1.0, "sqrt": 0.5, "inverse": -1.0, "inverse_squared": -2.0}
_NAMES = {0.0: "Gaussian", 1.0: "Quasi-Poisson", 2.0: "Gamma", 3.0: "Inverse Gaussian"}
_MOST_LOG = 100.0


@dataclass(frozen=True)
class PowerFamily(MeanFamily):
    """A `link`, with ``V(μ) = μ^power + overdispersion × μ²``. That needs a power of 1."""

    link: str
    power: float
    overdispersion: float = 0.0

    @property
    def bounds(self) -> tuple[float, float]:  # type: ignore[override]
        """The range of the outcome."""
        return (0.0 if self.power else -np.inf), np.inf

    @property
    def name(self) -> str:
        """The model's name in a title."""
        if self.link == "identity" and not self.power:
            return "Linear mean"
        kind = "Negative binomial" if self.overdispersion else _NAMES.get(self.power, "Tweedie")
        return f"{kind} GLM"

    @property
    def is_log_mean(self) -> bool:
        return self.link == "log"

    @property
    def words(self) -> Wording:
        """What reports call the index."""
        if self.is_log_mean:
            return ExponentialMean.words
        index = "mean" if self.link == "identity" else "index"
        return Wording(index, f"the {index}", open_ended=ExponentialMean.words.open_ended)

    def unit(self, centre: float, dispersion: float) -> float:
        if self.is_log_mean:
            return 1.0
        return float(np.sqrt(dispersion / self.information(self.index(np.array(centre)))))

    def index(self, mean: Array) -> Array:
        return np.log(mean) if self.is_log_mean else np.asarray(mean ** LINKS[self.link])

    def _course(self, index: Array) -> tuple[Array, Array, Array]:
        """Return the mean and its first two derivatives, which are NaN where it has no variance."""
        if self.is_log_mean:
            return (np.exp(np.clip(index, -_MOST_LOG, _MOST_LOG)),) * 3
        if self.link == "identity" and not self.power:
            return index, np.ones(np.shape(index)), np.zeros(np.shape(index))
        root, index = 1 / LINKS[self.link], np.where(index > 0, index, np.nan)
        mean = index**root
        return mean, root * mean / index, root * (root - 1) * mean / index**2

    def mean(self, index: Array) -> Array:
        return index if self.link == "identity" else self._course(index)[0]

    def _variance(self, mean: Array) -> Array:
        return np.asarray(mean**self.power + self.overdispersion * mean**2)

    def variance(self, index: Array) -> Array:
        return self._variance(self._course(index)[0])

    def information(self, index: Array) -> Array:
        mean, slope, _ = self._course(index)
        return np.asarray(slope**2 / self._variance(mean))

    def terms(self, y: Array, index: Array) -> tuple[Array, Array, Array]:
        (mean, slope, bend), power, alpha = self._course(index), self.power, self.overdispersion
        variance = self._variance(mean)
        rise = power * mean ** (power - 1) + 2 * alpha * mean if power else 0.0
        weight = slope / variance
        curvature = slope * weight - (y - mean) * (bend / variance - rise * weight**2)
        return self._value(y, mean), (y - mean) * weight, curvature

    def _value(self, y: Array, mean: Array) -> Array:
        """Return the integral of ``(y − t)/V(t)`` from the outcome to the mean."""
        if not self.power:
            return np.asarray(-((y - mean) ** 2) / 2)
        ratio, power, alpha = y / mean, self.power, self.overdispersion
        if alpha:
            logs = np.log1p(alpha * y) - np.log1p(alpha * mean)
            return np.asarray((y + 1 / alpha) * logs - special.xlogy(y, ratio))
        first = ratio * special.boxcox(np.where(y > 0, ratio, 1.0), 1 - power)
        return np.asarray(mean ** (2 - power) * (special.boxcox(ratio, 2 - power) - first))

    def saturated(self, y: Array) -> Array:
        return np.zeros(y.shape)
