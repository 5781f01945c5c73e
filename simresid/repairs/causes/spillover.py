"""Those who are rationed in one market change their plans in the other."""

from dataclasses import dataclass

from simresid.repairs.links import Link
from simresid.repairs.model import Part


@dataclass(frozen=True)
class Spillover(Link):
    """Estimates all the spillovers."""

    cause = "spillover"
    checks = ("spillover",)
    option = "spillovers"

    def title(self, after: Part) -> str:
        return "Rationing in one market spills over into the other"
