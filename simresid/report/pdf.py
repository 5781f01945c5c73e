"""A document as A4 pages. Lengths are in inches, measured down from the top of the page."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.image import imread

from simresid.data import formatting
from simresid.plot import fonts
from simresid.report import figures
from simresid.report.document import Block, Card, Document, Grid
from simresid.report.figures import Chart

_PAGE, _MARGIN, _GAP = (8.27, 11.69), 0.7, 0.25
_WIDTH = _PAGE[0] - 2 * _MARGIN
_BODY, _SMALL = 9.0, 7.5


def _wrapped(text: str, width: float, size: float, bold: bool = False) -> list[str]:
    return textwrap.wrap(
        fonts.drawable(text), max(8, int(72 * width / (size * (0.65 if bold else 0.56))))
    ) or [""]


def _leading(size: float) -> float:
    return 1.4 * size / 72


class _Pages:
    """Pages that are filled from the top."""

    def __init__(self) -> None:
        self.pages: list[Figure] = []
        self.top = _PAGE[1]

    def reserve(self, height: float) -> None:
        """Start a new page unless this much room is left."""
        if self.top + height > _PAGE[1] - _MARGIN and self.top > _MARGIN:
            page = Figure(_PAGE)
            self.pages.append(page)
            page.text(
                0.5, 0.03, str(len(self.pages)), fontsize=_SMALL, ha="center", color="#555555"
            )
            self.top = _MARGIN

    def line(self, text: str, size: float, left: float = 0.0, **look: Any) -> None:
        """Write one line, literally."""
        self.reserve(_leading(size))
        self.top += _leading(size)
        place = (_MARGIN + left) / _PAGE[0], 1 - self.top / _PAGE[1]
        line = self.pages[-1].text(*place, text, fontsize=size, parse_math=False, **look)
        fonts.with_fallbacks(line)

    def text(
        self, text: str, size: float = _BODY, left: float = 0.0, width: float = _WIDTH, **look: Any
    ) -> None:
        """Write a paragraph."""
        for line in _wrapped(text, width, size, "fontweight" in look):
            self.line(line, size, left, **look)

    def facts(self, facts: Mapping[str, str], width: float = _WIDTH) -> None:
        """Write labels, each beside its paragraph."""
        indent = min(0.075 * max(map(len, facts)) + 0.15, width / 3)
        for name, value in facts.items():
            self.line(fonts.drawable(name), _BODY, color="#555555")
            self.top -= _leading(_BODY)
            self.text(value, left=indent, width=width - indent)

    def table(self, table: pd.DataFrame) -> None:
        """Write a table in a fixed-width font, in slices of columns if it is too wide."""
        lines = formatting.to_text(table, fonts.drawable).split("\n")
        size = min(_SMALL, 72 * _WIDTH / (0.605 * len(lines[1])))
        if size < 5.5 and table.shape[1] > 1:
            self.table(table.iloc[:, : table.shape[1] // 2])
            self.top += 0.1
            self.table(table.iloc[:, table.shape[1] // 2 :])
            return
        self.reserve(min(len(lines), 30) * _leading(size))
        for line in lines:
            self.line(line, size, family="monospace")

    def _image_size(self, chart: Chart, width: float) -> tuple[float, float]:
        scale = min(width / chart.size[0], 8.5 / chart.size[1], 0.85) if chart.png else 0.0
        return scale * chart.size[0], scale * chart.size[1]

    def _chart_height(self, chart: Chart, width: float) -> float:
        lines = len(_wrapped(chart.caption, width, _SMALL)) + len(
            _wrapped(chart.title, width, _BODY, True)
        )
        return self._image_size(chart, width)[1] + lines * _leading(_BODY) + 0.1

    def chart(self, chart: Chart, left: float, width: float, titled: bool = True) -> None:
        """Place a chart with its caption."""
        if titled:
            self.text(chart.title, _BODY, left, width, fontweight="bold")
        if chart.png:
            wide, high = self._image_size(chart, width)
            self.top += high + 0.06
            corner = (_MARGIN + left) / _PAGE[0], 1 - self.top / _PAGE[1]
            ax = self.pages[-1].add_axes((*corner, wide / _PAGE[0], high / _PAGE[1]))
            ax.imshow(imread(io.BytesIO(chart.png))[..., :3], interpolation="none", aspect="auto")
            ax.set_axis_off()
        self.text(chart.caption, _SMALL, left, width, color="#555555")

    def row(self, charts: Sequence[Chart], columns: int) -> None:
        """Place charts side by side."""
        width = (_WIDTH + _GAP) / columns - _GAP
        self.reserve(max(self._chart_height(chart, width) for chart in charts))
        start = end = self.top
        for j, chart in enumerate(charts):
            self.top = start
            self.chart(chart, j * (width + _GAP), width)
            end = max(end, self.top)
        self.top = end + 0.15

    def card(self, card: Card) -> None:
        """Write a finding, with its chart on the right."""
        width = (_WIDTH - _GAP) / 2 if card.chart else _WIDTH
        self.reserve(self._chart_height(card.chart, width) + 0.3 if card.chart else 1.2)
        self.text(card.finding.title, 10.5, fontweight="bold")
        start = self.top = self.top + 0.05
        self.facts(card.lines, width)
        if card.chart:
            end, self.top = self.top, start
            self.chart(card.chart, width + _GAP, width, titled=False)
            self.top = max(end, self.top)

    def block(self, block: Block) -> None:
        """Write any block."""
        if isinstance(block, str):
            self.text(block)
        elif isinstance(block, pd.DataFrame):
            self.table(block)
        elif isinstance(block, Card):
            self.card(block)
        elif isinstance(block, Grid):
            columns = block.columns or (2 if block.charts[0].size[0] < 4 else 1)
            for start in range(0, len(block.charts), columns):
                self.row(block.charts[start : start + columns], columns)
        else:
            self.facts(block)
        self.top += 0.1


def render(document: Document) -> bytes:
    """Return the PDF. Its text can be searched; its charts are images of 200 dots an inch."""
    pages = _Pages()
    pages.text(document.title, 16, fontweight="bold")
    pages.text(document.subtitle, color="#555555")
    for heading, blocks in document.sections.items():
        charts_follow = any(isinstance(block, Grid | Card) for block in blocks[:2])
        pages.reserve(4.4 if charts_follow else 1.5)
        pages.top += 0.15
        pages.text(heading, 12, fontweight="bold")
        pages.top += 0.08
        for block in blocks:
            pages.block(block)
    buffer, metadata = io.BytesIO(), {"Title": document.title, **figures.METADATA["pdf"]}
    with rc_context(figures.SETTINGS), PdfPages(buffer, metadata=metadata) as file:
        for page in pages.pages:
            file.savefig(page)
    return buffer.getvalue()
