"""What a report is made of, whatever its format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from simresid.report.figures import Chart
from simresid.report.findings import Finding

CODE = "Code"


@dataclass(frozen=True)
class Card:
    """A finding beside the chart that shows it."""

    finding: Finding
    chart: Chart | None

    @property
    def lines(self) -> dict[str, str]:
        """The finding's sentences, by their labels."""
        finding = self.finding
        lines = {
            "How much": finding.size,
            "Evidence": finding.evidence,
            "Symptoms": ", ".join(finding.symptoms),
            "Or else": " ".join(f"{rival.title}." for rival in finding.rivals),
            "What to do": finding.advice,
            CODE: finding.repair.code if finding.repair else "",
            "Impact": finding.impact,
        }
        lines["Or else"] += " The data cannot tell which." * bool(finding.rivals)
        return {label: text for label, text in lines.items() if text}


@dataclass(frozen=True)
class Grid:
    """Charts that flow in rows, or that stand in a fixed number of `columns`."""

    charts: Sequence[Chart]
    columns: int | None = None


# A paragraph, labelled facts, a table, a finding or charts
Block = str | Mapping[str, str] | pd.DataFrame | Card | Grid


@dataclass(frozen=True)
class Document:
    """A title, a line below it, and the blocks under each heading."""

    title: str
    subtitle: str
    sections: Mapping[str, Sequence[Block]]

    def charts(self) -> Iterator[Chart]:
        """Yield each chart once, in reading order."""
        found: list[Chart] = []
        for block in (block for blocks in self.sections.values() for block in blocks):
            if isinstance(block, Grid):
                found += block.charts
            elif isinstance(block, Card) and block.chart:
                found.append(block.chart)
        return iter(dict.fromkeys(found))
