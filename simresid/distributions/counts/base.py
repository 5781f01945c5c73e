"""What a distribution of counts must say, and the tails and quantiles that follow from it.

Every method broadcasts. `index` is the log of the mean μ, and `alpha` the dispersion in the
variance ``μ + αμ²``, which a Poisson distribution has at zero.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simresid.numerics import gamma, normal
from simresid.numerics.arrays import Array

# The log-likelihood, its scores in the index and in any alpha, and minus its second derivatives
Terms = tuple[Array, list[Array], list[list[Array]]]

# Up to this mean, count and normal score, a quantile is found by adding up probabilities.
_SMALL_MEAN, _SMALL_COUNT, _USUAL_SCORE = 40.0, 150, 5.5
_MOST_TRIALS = 250


@dataclass(frozen=True)
class CountDistribution(ABC):
    """A distribution on the whole numbers from `smallest` up. The counts `y` need not be whole."""

    smallest: ClassVar[int] = 0
    has_infinite_alpha: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the distribution, as a sentence has it."""

    @property
    def has_alpha(self) -> bool:
        """Whether the dispersion is a parameter."""
        return False

    @abstractmethod
    def log_mass(self, y: Array, index: Array, alpha: Array) -> Array:
        """Return ``log P(Y = y)``."""

    @abstractmethod
    def terms(self, y: Array, index: Array, alpha: Array) -> Terms:
        """Return ``log P(Y = y)``, its scores, and minus its second derivatives.

        The derivatives are in the index and, if it is a parameter, in alpha.
        """

    @abstractmethod
    def dispersion_score(self, y: Array, index: Array, alpha: Array) -> Array:
        """Return the derivative of ``log P(Y = y)`` in alpha, whether or not alpha is estimated."""

    @abstractmethod
    def tails(self, y: Array, index: Array, alpha: Array) -> tuple[Array, Array, Array]:
        """Return the logs of ``P(Y < y)``, ``P(Y = y)`` and ``P(Y > y)``."""

    def log_zero(self, index: Array, alpha: Array) -> Array:
        """Return the log of the chance of a zero, before any truncation."""
        return self.log_mass(np.zeros(()), index, alpha)

    def recurrence(self, index: Array, alpha: Array) -> tuple[Array, Array]:
        """Return `a` and `b` in ``P(y + 1) = P(y) (a + b y)/(y + 1)``."""
        rate = 1 / (np.exp(-index.clip(-700)) + alpha)
        return rate, rate * alpha

    def score(self, y: Array, index: Array, alpha: Array) -> Array:
        """Return the derivative of ``log P(Y = y)`` in the index."""
        return np.asarray((y - self.mean(index, alpha)) / (1 + alpha * np.exp(index)))

    def mean(self, index: Array, alpha: Array) -> Array:
        """Return the expected count ``E[Y]``."""
        return np.exp(index)

    def variance(self, index: Array, alpha: Array) -> Array:
        """Return the variance of the count."""
        mean = np.exp(index)
        return np.asarray(mean * (1 + alpha * mean))

    def information(self, index: Array, alpha: Array) -> Array:
        """Return the variance of the score in the index."""
        return np.asarray(self.variance(index, alpha) / (1 + alpha * np.exp(index)) ** 2)

    def bounds(self, y: Array, index: Array, alpha: Array) -> tuple[Array, Array]:
        """Return ``Φ⁻¹F(y − 1)`` and ``Φ⁻¹F(y)``, each from its nearer tail."""
        below, mass, above = self.tails(y, index, alpha)
        lower = normal.from_log_tails(below, np.logaddexp(mass, above))
        return lower, np.maximum(lower, normal.from_log_tails(np.logaddexp(below, mass), above))

    def quantile(self, scores: Array, index: Array, alpha: Array) -> Array:
        """Return the count whose `bounds` hold each normal score."""
        first = np.exp(self.log_mass(np.array(float(self.smallest)), index, alpha))
        whole = np.broadcast_arrays(scores, index, alpha, first)
        scores, index, alpha, first = (array.ravel() for array in whole)
        counts, mean = np.full(len(scores), float(self.smallest)), np.exp(index)
        is_easy = (mean < _SMALL_MEAN) & (scores < _USUAL_SCORE)
        rest = np.where(is_easy, normal.cdf(scores) - first, 0.0)
        rows = np.flatnonzero(rest > 0)
        rest = rest[rows]
        mass = first[rows]
        rate, growth = self.recurrence(index[rows], alpha[rows])
        for count in range(self.smallest + 1, _SMALL_COUNT):
            if not rows.size:
                break
            counts[rows], mass = count, mass * (rate + growth * (count - 1)) / count
            going = np.flatnonzero((rest := rest - mass) > 0)
            rows, rest, mass, rate, growth = (a[going] for a in (rows, rest, mass, rate, growth))
        rows = np.append(rows, np.flatnonzero(~is_easy))
        counts[rows] = self._searched(scores[rows], index[rows], alpha[rows])
        return counts.reshape(whole[0].shape)

    def _searched(self, scores: Array, index: Array, alpha: Array) -> Array:
        """Return the counts at these normal scores, by a search that suits large ones.

        It starts from Wilson and Hilferty's gamma quantile, doubles the steps, and then bisects.
        """
        mean = np.exp(index)
        width = np.sqrt((1 / np.maximum(mean, 1.0) + alpha) / 9)
        trial = np.rint(mean * np.maximum(1 - width**2 + width * scores, 0) ** 3).clip(
            self.smallest
        )
        least, most = np.full(len(mean), float(self.smallest)), np.full(len(mean), np.inf)
        rows = np.arange(len(mean))
        for step in 2.0 ** np.arange(_MOST_TRIALS):
            if not rows.size:
                break
            count, wanted = trial[rows], scores[rows]
            lower, upper = self.bounds(count, index[rows], alpha[rows])
            is_low, is_high = wanted > upper, (wanted <= lower) & (count > self.smallest)
            least[rows] = np.where(is_high, least[rows], count + is_low)
            most[rows] = np.where(is_low, most[rows], count - is_high)
            middle = np.floor((least[rows] + most[rows]) / 2)
            trial[rows] = np.where(
                is_low, np.minimum(count + step, middle), np.maximum(count - step, middle)
            )
            rows = rows[least[rows] < most[rows]]
        return least


@dataclass(frozen=True)
class Untruncated(CountDistribution):
    """A distribution of counts that starts at zero, with the mean ``exp(index)``."""

    @abstractmethod
    def log_above(self, y: Array, mean: Array, alpha: Array, log_mass: Array) -> Array:
        """Return ``log P(Y > y)`` for counts from the mean up."""

    @abstractmethod
    def log_below(self, y: Array, mean: Array, alpha: Array, log_mass: Array) -> Array:
        """Return ``log P(Y < y)`` for positive counts under the mean."""

    def tails(self, y: Array, index: Array, alpha: Array) -> tuple[Array, Array, Array]:
        mass = self.log_mass(y, index, alpha)
        y, mean, alpha, mass = np.broadcast_arrays(y, np.exp(index), alpha, mass)
        near, is_high = np.full(y.shape, -np.inf), (y >= mean) & (y > 0)
        for rows, tail in ((is_high, self.log_above), (~is_high & (y > 0), self.log_below)):
            near[rows] = tail(y[rows], mean[rows], alpha[rows], mass[rows])
        far = gamma.log_complement(np.logaddexp(near, mass))
        return np.where(is_high, far, near), mass, np.where(is_high, near, far)
