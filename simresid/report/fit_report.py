"""What the report on any one fit can do."""

from typing import Any

import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.common import formatting
from simresid.common.facts import facts_of
from simresid.errors import holding_warnings
from simresid.estimation.design.parameters import by_row
from simresid.numerics.caching import cached_property
from simresid.repairs.result import SearchResult
from simresid.repairs.state import SearchState
from simresid.report.base import CheckedReport, wrap
from simresid.report.contents import Contents
from simresid.report.effect_table import EffectTable, effect_table
from simresid.report.findings.effects import impact_caption, shown_impact
from simresid.report.findings.finding import as_dict
from simresid.report.findings.focus import focus_caption, shown_focus
from simresid.results.predictions.effects import effects_dict


class FitReport(CheckedReport):
    """The checks and the findings of a fit, which are kept in its `contents`."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.seed, self.alpha = contents, contents.seed, contents.alpha
        self.checks, self.findings = contents.checks.frame(), contents.findings

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return self.contents.caveats

    @property
    def _subject(self) -> object:
        return self.contents.fit

    @property
    def _paragraphs(self) -> tuple[str, ...]:
        return self.contents.conclusion

    @property
    def repaired(self) -> Any:
        """The fit with all repairs, on all the rows; the original if there is no repair."""
        return self.contents.repaired

    @property
    def impact(self) -> pd.DataFrame:
        """Each average marginal effect ``before`` and ``after`` the repairs, with a ``verdict``."""
        return self.contents.impact

    @property
    def focus(self) -> pd.DataFrame | None:
        """The debiased effects in focus, each ``repaired`` and with a ``verdict``; or None."""
        return None if self.contents.answer is None else self.contents.answer.table

    @property
    def paragraph(self) -> str:
        """A paragraph for the paper, on the checks and on what becomes of the effects."""
        return self.contents.paragraph

    @cached_property
    def effect_table(self) -> EffectTable | None:
        """The focus, or else all effects, under each model; None if the model has no effects."""
        with holding_warnings():
            return self.contents.effect_table or effect_table(
                SearchResult.of(SearchState(self.contents.fit)), None, self.alpha
            )

    @property
    def remaining(self) -> tuple[str, ...]:
        """The checks that still fail after the repairs."""
        return self.contents.remaining

    @property
    def skipped(self) -> dict[str, str]:
        """Why each repair that could not be fitted, or used, was passed over."""
        return dict(self.contents.skipped)

    def __repr__(self) -> str:
        lines = [super().__repr__()]
        if answer := self.contents.answer:
            lines += ["", wrap(focus_caption(answer)), formatting.to_text(shown_focus(answer))]
        elif shown := self.contents.shown_effects:
            lines += ["", wrap(impact_caption(shown)), formatting.to_text(shown_impact(shown))]
            lines += map(wrap, facts_of(shown.table)["notes"])
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values. What does not apply is None.

        Returns
        -------
        dict
            Only text, numbers, None, lists and dicts, ready for JSON. Its keys include ``fit``,
            ``checks``, ``findings``, ``conclusion`` and ``impact``.
        """
        effects, focus, table = self.contents.effects, self.focus, self.contents.effect_table
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "seed": self.seed,
            "alpha": self.alpha,
            "fit": self.contents.fit.to_dict(),
            "findings": [as_dict(finding) for finding in self.findings],
            "conclusion": self.conclusion,
            "repaired": self.contents.repaired_code,
            "impact": effects_dict(self.impact),
            "remaining": list(self.remaining),
            "skipped": self.skipped,
            "checks": by_row(self.checks),
            "check_method": dict(facts_of(self.checks)),
            "caveats": list(self.caveats),
            "marginal_effects": None if effects is None else effects_dict(effects),
            "focus": None if focus is None else effects_dict(focus),
            "paragraph": self.paragraph,
            "effect_table": table and table.to_dict(),
        }

    def _inputs(self) -> list[str]:
        return self.contents.fit.record.rows.files
