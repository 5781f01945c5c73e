"""The distribution that a test statistic is referred to."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from simresid.errors import NotApplicableError
from simresid.numerics.arrays import Array


def reference_tail(statistic: Array, df: Array, clusters: int | None) -> Array:
    """Return p-values under the `Reference` distribution; 1 where nothing can be tested."""
    if clusters is None:
        return np.where(df > 0, special.chdtrc(np.maximum(df, 1), statistic), 1.0)
    share = (clusters - 1) / (clusters - 1 + statistic)
    tail = special.betainc(np.maximum(clusters - df, 1) / 2, np.maximum(df, 1) / 2, share)
    return np.where((df > 0) & (df < clusters), tail, 1.0)


@dataclass(frozen=True)
class Reference:
    """χ² with `df` degrees of freedom; Hotelling's T² if the variance came from `clusters`."""

    df: int
    clusters: int | None = None

    def __post_init__(self) -> None:
        if self.clusters is not None and self.clusters <= self.df:
            raise NotApplicableError(
                f"{self.clusters} clusters are too few to test {self.df} restrictions."
            )

    def sf(self, statistic: float) -> float:
        """Return the p-value."""
        return float(reference_tail(np.array(statistic), np.array(self.df), self.clusters))

    def critical(self, alpha: float) -> float:
        """Return the value above which the test rejects."""
        if self.clusters is None:
            return float(special.chdtri(self.df, alpha))
        # Inverting the beta distribution on its small side keeps a tiny alpha accurate.
        share = special.betaincinv((self.clusters - self.df) / 2, self.df / 2, alpha)
        return float((self.clusters - 1) * (1 / share - 1))


def critical_t(alpha: float, clusters: int | None) -> float:
    """Return how many standard errors an interval reaches to each side of an estimate."""
    return math.sqrt(Reference(1, clusters).critical(alpha))


def log_chi2_tail(statistic: float, df: int) -> float:
    """Return the log of a χ² p-value, also where that is too small for a float."""
    if (tail := float(special.chdtrc(df, max(statistic, 0.0)))) > 1e-290:
        return float(np.log(tail))
    half, shape = statistic / 2, df / 2
    series = np.log1p((shape - 1) / (half - shape + 2))
    return float((shape - 1) * np.log(half) - half - special.gammaln(shape) + series)
