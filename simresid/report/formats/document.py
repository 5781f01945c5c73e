"""What a report is made of, whatever its format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simresid.common import formatting
from simresid.common.options import counted
from simresid.numerics.caching import cached_property
from simresid.report.findings.finding import Finding
from simresid.report.formats.figures import Chart, SharedLegend

CODE, FAILS = "Code", "FAILS"
_HEADINGS = {
    "std_error": "std. error",
    "naive_std_error": "naive std. error",
    "naive_t": "naive t",
    "pvalue": "p-value",
    "adjusted_pvalue": "adjusted p",
    "bias_pvalue": "p of the bias",
}
FOLDED = "Findings with no sign of bias in the focus"


@dataclass(frozen=True)
class Card:
    """A finding beside the chart that shows it."""

    finding: Finding
    chart: Chart | None

    @cached_property
    def picture(self) -> Chart | None:
        """The chart as a page shows it, if it applies."""
        return next(iter(Grid([self.chart]).panels), None) if self.chart else None

    @property
    def lines(self) -> dict[str, str]:
        """The finding's sentences, by their labels."""
        finding = self.finding
        others = f" This accounts for {counted(len(finding.symptoms), 'other failed check')} too."
        rivals = " ".join(f"{rival.title}." for rival in finding.rivals)
        alternative = finding.alternative
        lines = {
            "How much": finding.size,
            "Evidence": finding.evidence + others * bool(finding.symptoms),
            "Or else": f"{rivals} The data cannot tell which." if rivals else "",
            "What to do": finding.advice,
            CODE: finding.repair.code if finding.repair else "",
            "Impact": finding.impact,
            "Alternative": f"{alternative.purpose} {alternative.code}" if alternative else "",
        }
        return {label: text for label, text in lines.items() if text}

    @property
    def facts(self) -> dict[str, str]:
        """The finding's sentences without the code, which a page sets apart."""
        return {label: text for label, text in self.lines.items() if label != CODE}


@dataclass(frozen=True)
class Grid:
    """Charts that flow in rows, or stand in a fixed number of `columns`, with one legend."""

    charts: Sequence[Chart]
    columns: int | None = None

    @cached_property
    def panels(self) -> list[Chart]:
        """The charts as a page shows them. Those that do not apply are left out."""
        bare = (replace(c, has_legend=len(self.charts) == 1, has_note=False) for c in self.charts)
        return [chart for chart in bare if chart.figure]

    @cached_property
    def legend(self) -> Chart | None:
        """The legend that the charts share, or None if a lone chart keeps its own."""
        if (
            len(self.charts) > 1
            and (shared := SharedLegend("Legend", "", lambda: self.panels, width=4.0)).figure
        ):
            return shared
        return None


@dataclass(frozen=True)
class Lead:
    """The paragraph that a reader must not miss."""

    text: str


@dataclass(frozen=True)
class Folded:
    """Findings that a page shows only when asked, and that print shows in a line each."""

    title: str
    cards: Sequence[Card]


# A paragraph, labelled facts, a table, findings or charts
Block = str | Lead | Mapping[str, str] | pd.DataFrame | Card | Folded | Grid


def table_parts(table: pd.DataFrame) -> dict[str, Any]:
    """Return a table's ``rows`` as text under plain headings, and how to set them.

    ``right`` says which columns hold numbers, and ``marked`` which rows are failed checks.
    """
    header, *rows = formatting.cells(table)
    return {
        "rows": [[_HEADINGS.get(name, name) for name in header], *rows],
        "right": formatting.right_aligned(table),
        "marked": [header[1:2] == ["result"] and row[1] == FAILS for row in rows],
    }


def kind_of(block: Block) -> str:
    """Name a block for a template."""
    kinds = {str: "text", Mapping: "facts", pd.DataFrame: "table"}
    named = (name for kind, name in kinds.items() if isinstance(block, kind))
    return next(named, type(block).__name__.lower())


@dataclass(frozen=True)
class Document:
    """A title, a line below it, and the blocks under each heading."""

    title: str
    subtitle: str
    sections: Mapping[str, Sequence[Block]]

    def charts(self) -> Iterator[Chart]:
        """Yield each chart once, in reading order."""
        in_order: list[Chart] = []
        for block in (block for blocks in self.sections.values() for block in blocks):
            if isinstance(block, Grid):
                in_order += block.charts
            elif isinstance(block, Card) and block.chart:
                in_order.append(block.chart)
        return iter(dict.fromkeys(in_order))
