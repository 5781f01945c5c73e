"""A count, given that it is not zero."""

from dataclasses import dataclass

import numpy as np

from simresid.distributions.counts.base import CountDistribution, Terms, Untruncated
from simresid.numerics import gamma, normal
from simresid.numerics.arrays import Array

_ZERO = np.zeros(())


@dataclass(frozen=True)
class ZeroTruncated(CountDistribution):
    """The positive counts of a `whole` distribution, whose index and alpha it keeps."""

    whole: Untruncated
    smallest = 1

    @property
    def name(self) -> str:
        return f"truncated {self.whole.name}"

    @property
    def has_alpha(self) -> bool:
        return self.whole.has_alpha

    def log_zero(self, index: Array, alpha: Array) -> Array:
        return self.whole.log_zero(index, alpha)

    def _log_positive(self, index: Array, alpha: Array) -> Array:
        return gamma.log_complement(self.log_zero(index, alpha))

    def log_mass(self, y: Array, index: Array, alpha: Array) -> Array:
        return np.asarray(self.whole.log_mass(y, index, alpha) - self._log_positive(index, alpha))

    def terms(self, y: Array, index: Array, alpha: Array) -> Terms:
        mass, scores, curvature = self.whole.terms(y, index, alpha)
        zero, slopes, bends = self.whole.terms(_ZERO, index, alpha)
        odds = np.exp(zero - (positive := gamma.log_complement(zero)))
        return (
            mass - positive,
            [score + odds * slope for score, slope in zip(scores, slopes, strict=True)],
            [
                [
                    untruncated + odds * (bends[j][k] - (1 + odds) * slopes[j] * slopes[j + k])
                    for k, untruncated in enumerate(row)
                ]
                for j, row in enumerate(curvature)
            ],
        )

    def dispersion_score(self, y: Array, index: Array, alpha: Array) -> Array:
        zero = self.log_zero(index, alpha)
        at_count = self.whole.dispersion_score(y, index, alpha)
        at_zero = self.whole.dispersion_score(_ZERO, index, alpha)
        return np.asarray(at_count + np.exp(zero - gamma.log_complement(zero)) * at_zero)

    def tails(self, y: Array, index: Array, alpha: Array) -> tuple[Array, Array, Array]:
        below, mass, above = self.whole.tails(y, index, alpha)
        zero = self.log_zero(index, alpha)
        positive = gamma.log_complement(zero)
        mass, above = mass - positive, above - positive
        direct = below + gamma.log_complement(zero - np.maximum(below, zero)) - positive
        below = np.where(below < -0.7, direct, gamma.log_complement(np.logaddexp(mass, above)))
        return np.where(y > 1, below, -np.inf), mass, above

    def quantile(self, scores: Array, index: Array, alpha: Array) -> Array:
        whole = -normal.log_quantile(self._log_positive(index, alpha) + normal.log_cdf(-scores))
        return np.maximum(self.whole.quantile(whole, index, alpha), 1.0)

    def mean(self, index: Array, alpha: Array) -> Array:
        return np.asarray(np.exp(index - self._log_positive(index, alpha)))

    def variance(self, index: Array, alpha: Array) -> Array:
        mean = self.mean(index, alpha)
        return np.asarray(mean * np.maximum(1 + (1 + alpha) * np.exp(index) - mean, 1e-300))
