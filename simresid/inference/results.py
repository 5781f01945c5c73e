"""What a test returns, and the law that its statistic is referred to."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from scipy import special

from simresid.data.formatting import number, p_equals
from simresid.errors import OptionError

Verdict = Literal["accept", "inconclusive", "reject"]


@dataclass(frozen=True)
class Reference:
    """χ² with `df` degrees of freedom; Hotelling's T² if the variance came from `clusters`."""

    df: int
    clusters: int | None = None

    def __post_init__(self) -> None:
        if self.clusters is not None and self.clusters <= self.df:
            raise OptionError(
                f"{self.clusters} clusters are too few to test {self.df} restrictions."
            )

    def _f_law(self, clusters: int) -> tuple[float, int]:
        return self.df * (clusters - 1) / (clusters - self.df), clusters - self.df

    def sf(self, statistic: float) -> float:
        """Return the p-value."""
        if self.clusters is None:
            return float(special.chdtrc(self.df, statistic))
        scale, denominator = self._f_law(self.clusters)
        return float(special.fdtrc(self.df, denominator, statistic / scale))

    def critical(self, alpha: float) -> float:
        """Return the value above which the test rejects."""
        if self.clusters is None:
            return float(special.chdtri(self.df, alpha))
        scale, denominator = self._f_law(self.clusters)
        return float(scale * special.fdtri(self.df, denominator, 1 - alpha))


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    name, null
        Which test this is, and its null hypothesis.
    statistic, df, pvalue
        The statistic, its degrees of freedom and its p-value.
    method
        Where the p-value comes from.
    """

    name: str
    null: str
    statistic: float
    df: int
    pvalue: float
    method: str

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain values."""
        return asdict(self)

    def __repr__(self) -> str:
        return (
            f"{self.name} of {self.null}\n"
            f"  statistic {number(self.statistic)}, df {self.df}, {p_equals(self.pvalue)}"
            f" ({self.method})"
        )


@dataclass(frozen=True, repr=False)
class SimulatedTest(HypothesisTest):
    """The result of a test on simulated values. `statistic` and `pvalue` are the corrected ones.

    Attributes
    ----------
    naive_statistic, naive_pvalue
        What a regression package would print if it took the draws for data.
    bounds
        The size of the naive statistic below which it accepts, and above which it rejects.
    alpha
        The significance level of the bounds.
    weights
        The naive statistic (squared, for t) is a sum of χ²(1) variables with these weights.
    """

    naive_statistic: float
    naive_pvalue: float
    bounds: tuple[float, float]
    alpha: float
    weights: tuple[float, ...]

    @property
    def verdict(self) -> Verdict:
        """What the naive statistic can settle alone. It never contradicts the corrected test."""
        size = abs(self.naive_statistic)
        return (
            "accept"
            if size < self.bounds[0]
            else "reject"
            if size > self.bounds[1]
            else "inconclusive"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain values."""
        return {**asdict(self), "verdict": self.verdict}

    def __repr__(self) -> str:
        low, high = map(number, self.bounds)
        return (
            f"{super().__repr__()}\n"
            f"  naive statistic {number(self.naive_statistic)}: {self.verdict} at "
            f"{100 * self.alpha:g}% (accept below {low}, reject above {high})"
        )
