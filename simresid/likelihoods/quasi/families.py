"""The links and variance functions of models of the mean.

A family knows the mean μ at each index, and a function V(μ) to which it takes the variance to be
proportional. That function only weights the rows, and need not be right.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from simresid.likelihoods.traits import Wording
from simresid.numerics import normal
from simresid.numerics.arrays import Array

# Beyond these indices a mean is held, so that no variance is zero or infinite.
_MOST_LOG, _MOST_PROBIT, _LEAST = 300.0, 35.0, 1e-130


class MeanFamily(ABC):
    """The mean lies between the `bounds`, and so does the outcome."""

    bounds: ClassVar[tuple[float, float]]

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name in a title."""

    @property
    @abstractmethod
    def words(self) -> Wording:
        """What reports call the index."""

    @property
    def is_log_mean(self) -> bool:
        """Whether the index is the log of the mean."""
        return False

    def unit(self, centre: float, dispersion: float) -> float:
        """Return a change of the index that matters, where the mean is near a `centre`."""
        return 1.0

    @abstractmethod
    def index(self, mean: Array) -> Array:
        """Return the index at which the mean is this."""

    @abstractmethod
    def mean(self, index: Array) -> Array:
        """Return μ."""

    @abstractmethod
    def variance(self, index: Array) -> Array:
        """Return V(μ)."""

    @abstractmethod
    def information(self, index: Array) -> Array:
        """Return ``μ′² / V(μ)``."""

    @abstractmethod
    def terms(self, y: Array, index: Array) -> tuple[Array, Array, Array]:
        """Return minus half of the deviance, its derivative, and minus its second derivative."""

    @abstractmethod
    def saturated(self, y: Array) -> Array:
        """Return the customary log pseudo-likelihood of a row whose mean is its outcome."""


def _words(index: str, shift: str, open_ended: str) -> Wording:
    return Wording(index, f"the {index}", "", f"shift of the {shift}", open_ended=open_ended)


@dataclass(frozen=True)
class ExponentialMean(MeanFamily):
    """The log link with ``V(μ) = μ``: Poisson pseudo-maximum likelihood."""

    bounds = (0.0, np.inf)
    name = "Poisson"
    is_log_mean = True
    words = _words("log of the mean", "log mean", "have an outcome of 0")

    def index(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, index: Array) -> Array:
        return np.exp(index)

    def variance(self, index: Array) -> Array:
        return np.asarray(np.exp(np.clip(index, -_MOST_LOG, _MOST_LOG)))

    information = variance

    def terms(self, y: Array, index: Array) -> tuple[Array, Array, Array]:
        mean = np.exp(index)
        return y * index - special.xlogy(y, y) + y - mean, y - mean, mean + 0 * y

    def saturated(self, y: Array) -> Array:
        return np.asarray(special.xlogy(y, y) - y - special.gammaln(y + 1))


class Fraction(MeanFamily):
    """A symmetric distribution function for the mean, with ``V(μ) = μ(1 − μ)``."""

    bounds = (0.0, 1.0)

    @abstractmethod
    def _log_mean(self, index: Array) -> tuple[Array, Array, Array]:
        """Return the log of the mean, its derivative, and minus its second derivative."""

    def variance(self, index: Array) -> Array:
        return (self.mean(index) * self.mean(-index)).clip(_LEAST)

    def information(self, index: Array) -> Array:
        product = self._log_mean(index)[1] * self._log_mean(-index)[1]
        return product.clip(_LEAST)

    def terms(self, y: Array, index: Array) -> tuple[Array, Array, Array]:
        (upper, rise, bend), (lower, fall, turn) = self._log_mean(index), self._log_mean(-index)
        value = y * upper + (1 - y) * lower - self.saturated(y)
        return value, y * rise - (1 - y) * fall, y * bend + (1 - y) * turn

    def saturated(self, y: Array) -> Array:
        return np.asarray(-special.entr(y) - special.entr(1 - y))


@dataclass(frozen=True)
class LogitFraction(Fraction):
    """The fractional logit."""

    name = "Fractional logit"
    words = _words("log odds of the mean", "log odds", "have an outcome of 0 or 1")

    def index(self, mean: Array) -> Array:
        return np.asarray(special.logit(mean))

    def mean(self, index: Array) -> Array:
        return np.asarray(special.expit(index))

    def _log_mean(self, index: Array) -> tuple[Array, Array, Array]:
        rest = self.mean(-index)
        return special.log_expit(index), rest, rest * self.mean(index)


@dataclass(frozen=True)
class ProbitFraction(Fraction):
    """The fractional probit."""

    name = "Fractional probit"
    words = _words("index", "index", "have an outcome of 0 or 1")

    def index(self, mean: Array) -> Array:
        return normal.quantile(mean)

    def mean(self, index: Array) -> Array:
        return normal.cdf(index)

    def _log_mean(self, index: Array) -> tuple[Array, Array, Array]:
        ratio = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(index, _MOST_PROBIT) / np.sqrt(2))
        return special.log_ndtr(index), ratio, ratio * (ratio + index)
