"""The effects before and after all repairs, with only the figures that a report stands behind."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from simresid.common.facts import facts_of, with_facts
from simresid.repairs import impact
from simresid.repairs.far_rows import names_in
from simresid.repairs.result import SearchResult
from simresid.repairs.state import SearchState


@dataclass(frozen=True, eq=False)
class ShownEffects:
    """A `table` like that of `impact`, whose fitted effects are those of a `state`.

    It is on all rows, unless the repaired model is of no use with the rows that the report names.
    It then `lacks_rows`. Its repaired effects are left out, with a note, if they are still of none.
    """

    table: pd.DataFrame
    state: SearchState
    alpha: float
    rows: str = "on all rows"
    lacks_rows: bool = False

    @classmethod
    def of(cls, result: SearchResult, changed: pd.DataFrame | None, alpha: float) -> Self | None:
        """Choose what to show, given the table on all rows. Return None if there is none."""
        if changed is None or changed.empty:
            return None
        base, judged, chain = result.all_rows.base, result.judged, result.chain
        if not (reason := chain and result.all_rows.obstacle(chain)):
            return cls(changed, base, alpha)
        if result.far and not judged.obstacle(chain):
            table = impact.impact(judged.base, judged[chain], alpha, result.judged_referee, True)
            who = names_in(base, result.far)
            return cls(table, judged.base, alpha, f"without {who}", lacks_rows=True)
        table = impact.impact(base, base, alpha, result.referee, is_final=True)
        note = f"The repaired model's effects are not shown, since they are of no use. {reason}"
        table = with_facts(table, notes=[*facts_of(table)["notes"], note])
        return cls(table, base, alpha)

    @property
    def columns(self) -> list[str]:
        """The columns of the table that hold figures of their own."""
        pairs = ("before", "after"), ("std_error_before", "std_error_after")
        is_repaired = not all(self.table[old].equals(self.table[new]) for old, new in pairs)
        return [
            "before",
            *["after"] * is_repaired,
            *["debiased"] * bool(self.table["debiased"].count()),
        ]
