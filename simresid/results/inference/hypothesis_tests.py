"""What a test returns, and the distribution that its statistic is referred to."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from scipy import special

from simresid.common.console import Printable
from simresid.common.formatting import number, p_equals
from simresid.diagnostics.simulated.restrictions import Kind, SimulatedRestriction
from simresid.errors import OptionError
from simresid.estimation.sampling.reference import Reference
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.quadratic_form import weighted_chi2

Verdict = Literal["accept", "inconclusive", "reject"]


@dataclass(frozen=True, repr=False)
class HypothesisTest(Printable):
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
        """Return the attributes as plain values.

        Returns
        -------
        dict
            Each attribute by its name, such as ``statistic``, ``df`` and ``pvalue``.
        """
        return asdict(self)

    def __repr__(self) -> str:
        return (
            f"{self.name} of {self.null}\n  statistic {number(self.statistic)}, df {self.df}, "
            f"{p_equals(self.pvalue)} ({self.method})"
        )


@dataclass(frozen=True, repr=False)
class CorrectedTest(HypothesisTest):
    """A test beside its uncorrected form. `statistic` and `pvalue` are the corrected ones.

    Attributes
    ----------
    name, null, method
        Which test this is, its null hypothesis, and where the p-value comes from.
    statistic, df, pvalue
        The statistic, its degrees of freedom and its corrected p-value.
    naive_statistic, naive_pvalue
        What a package that made no correction would print. The p-value is from the plain χ².
    weights
        The naive statistic (squared, for t) is a sum of χ²(1) variables with these weights.
    """

    naive_statistic: float
    naive_pvalue: float
    weights: tuple[float, ...]

    def __repr__(self) -> str:
        weights = ", ".join(number(weight, 3) for weight in self.weights)
        return (
            f"{super().__repr__()}\n  plain chi-squared {p_equals(self.naive_pvalue)}; weights "
            f"{weights}"
        )


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """The `naive` and the true `variance` of a vector that is zero in the mean under `null`."""

    null: str
    naive: Array
    variance: Array
    clusters: int | None

    def __post_init__(self) -> None:
        Reference(len(self.naive), self.clusters)  # refuses too few clusters
        if not linalg.is_positive_definite(self.variance):
            raise OptionError(
                f"The covariance is singular for {self.null}, so it cannot be tested."
            )

    @property
    def reference(self) -> Reference:
        """The distribution of the corrected quadratic form."""
        return Reference(len(self.naive), self.clusters)

    @property
    def weights(self) -> Array:
        """The eigenvalues of ``naive⁻¹ variance``."""
        return linalg.relative_eigenvalues(self.variance, self.naive)

    def quadratic(self, name: str, gap: Array) -> CorrectedTest:
        """Standardise the vector by its true variance."""
        naive, corrected = (
            float(gap @ linalg.inverse(v) @ gap) for v in (self.naive, self.variance)
        )
        return self._result(name, corrected, self.reference.sf(corrected), "corrected", naive)

    def weighted(self, name: str, naive: float) -> CorrectedTest:
        """Refer a statistic that is built on the naive variance to its weighted χ² distribution."""
        pvalue = weighted_chi2(self.weights).sf(naive)
        if self.clusters and pvalue > 0:
            pvalue = self.reference.sf(special.chdtri(len(self.naive), pvalue))
        return self._result(name, naive, pvalue, "corrected, weighted chi-squared", naive)

    def _result(
        self, name: str, statistic: float, pvalue: float, method: str, naive: float
    ) -> CorrectedTest:
        df, weights = len(self.naive), tuple(self.weights.tolist())
        plain = Reference(df).sf(naive)
        return CorrectedTest(
            f"{name} test", self.null, statistic, df, pvalue, method, naive, plain, weights
        )


@dataclass(frozen=True, repr=False)
class SimulatedTest(CorrectedTest):
    """A test on simulated values. Its naive form takes the draws for data.

    Attributes
    ----------
    name, null, method
        Which test this is, its null hypothesis, and where the p-value comes from.
    statistic, df, pvalue
        The statistic, its degrees of freedom and its p-value, corrected for the draws.
    naive_statistic, naive_pvalue
        What a regression package would print for the draws. The p-value is from the plain χ².
    weights
        The naive statistic (squared, for t) is a sum of χ²(1) variables with these weights.
    bounds, alpha
        The absolute naive statistic below which the test accepts and that above which it rejects,
        and their significance level.
    verdict
        ``"accept"``, ``"reject"``, or between the bounds ``"inconclusive"``.
    """

    bounds: tuple[float, float]
    alpha: float

    @property
    def verdict(self) -> Verdict:
        """What the naive statistic can settle alone. It never contradicts the corrected test."""
        size = abs(self.naive_statistic)
        if size < self.bounds[0]:
            return "accept"
        return "reject" if size > self.bounds[1] else "inconclusive"

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain values.

        Returns
        -------
        dict
            Each attribute by its name, such as ``statistic``, ``pvalue``, ``bounds`` and
            ``verdict``.
        """
        return {**asdict(self), "verdict": self.verdict}

    def __repr__(self) -> str:
        low, high = map(number, self.bounds)
        return (
            f"{HypothesisTest.__repr__(self)}\n"
            f"  naive statistic {number(self.naive_statistic)}: {self.verdict} at "
            f"{100 * self.alpha:g}% (accept below {low}, reject above {high})"
        )


def require_one_restriction(null: str, count: int) -> None:
    """Refuse a t-test of several restrictions."""
    if count != 1:
        raise OptionError(
            f"A t-test takes one restriction, but {null} makes {count}. Use wald_test."
        )


def simulated_test(
    restriction: SimulatedRestriction, kind: Kind, null: str, alpha: float
) -> SimulatedTest:
    """Return the corrected test with its three-outcome verdict."""
    if kind == "t":
        require_one_restriction(null, len(restriction.matrix))
    discrepancy = Discrepancy(
        null,
        restriction.naive_variance,
        restriction.variance,
        restriction.stage.estimate.cluster_count,
    )
    if kind == "LR":
        test = discrepancy.weighted(kind, restriction.likelihood_ratio())
    else:
        test = discrepancy.quadratic(kind, gap := restriction.discrepancy(kind))
    low, high = restriction.known_range or (test.weights[0], test.weights[-1])
    critical = discrepancy.reference.critical(alpha)
    result = SimulatedTest(**vars(test), bounds=(critical * low, critical * high), alpha=alpha)
    return _signed_roots(result, float(gap[0])) if kind == "t" else result


def _signed_roots(test: SimulatedTest, sign: float) -> SimulatedTest:
    return replace(
        test,
        statistic=math.copysign(math.sqrt(test.statistic), sign),
        naive_statistic=math.copysign(math.sqrt(test.naive_statistic), sign),
        bounds=(math.sqrt(test.bounds[0]), math.sqrt(test.bounds[1])),
    )
