"""Estimates that stand alone, without residuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simresid._version import SCHEMA_VERSION, __version__
from simresid.estimation.parameters import Parameters, Solution
from simresid.estimation.sampling import Sampling
from simresid.results.coefficients import Coefficients
from simresid.results.summary import Summary


@dataclass(frozen=True, eq=False)
class Record:
    """What a summary says about estimates, beside their table."""

    model: str
    title: str
    facts: Mapping[str, str]
    notes: tuple[str, ...]
    llf: float
    sampling: Sampling


class Estimates(Coefficients):
    """Parameters with their covariance.

    Attributes
    ----------
    llf, nobs, cov_type, notes
        As for `Fit`.
    """

    def __init__(self, shown: Parameters, solution: Solution, record: Record) -> None:
        super().__init__(shown, solution, record.sampling.cluster_count)
        self._record, self.llf, self.notes = record, record.llf, record.notes
        self.nobs, self.cov_type = record.sampling.nobs, record.sampling.cov_type

    def __repr__(self) -> str:
        return f"<{self._record.title}, {self.nobs:,} observations>"

    def summary(self) -> Summary:
        """Return the estimates with their standard errors, p-values and 95% intervals."""
        facts = {**self._record.facts, "Observations": f"{self.nobs:,}"}
        if self._clusters:
            facts["Clusters"] = f"{self._clusters:,}"
        facts |= {"Log-likelihood": f"{self.llf:.4f}", "Covariance": self.cov_type}
        return Summary(self._record.title, facts, self._estimates(), self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimates as plain values, ready for JSON."""
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "model": self._record.model,
            "nobs": self.nobs,
            "llf": self.llf,
            "cov_type": self.cov_type,
            "params": self._by_label(self.params),
            "bse": self._by_label(self.bse),
            "details": [f"{name}: {value}" for name, value in self.summary().facts.items()],
            "notes": list(self.notes),
        }
