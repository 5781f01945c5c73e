"""The errors of two markets are correlated."""

from dataclasses import dataclass

from simresid.repairs.links import Link
from simresid.repairs.model import Part


@dataclass(frozen=True)
class Correlation(Link):
    """Estimates all the correlations."""

    cause = "correlation"
    checks = ("correlation",)
    option = "correlated"

    def title(self, after: Part) -> str:
        return "The errors of the markets are correlated"
