"""A document as A4 pages, typeset by Typst, with its charts as vectors."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
import typst

from simresid.common import output
from simresid.plot import fonts
from simresid.report.formats import figures
from simresid.report.formats.document import (
    Block,
    Card,
    Document,
    Folded,
    Grid,
    Lead,
    kind_of,
    table_parts,
)
from simresid.report.formats.figures import Chart


def render(document: Document) -> bytes:
    """Return a document as the bytes of a PDF file."""
    with output.scratch_folder() as folder:
        sections = [
            [heading, [{"kind": kind_of(block), **_content(block, folder)} for block in blocks]]
            for heading, blocks in document.sections.items()
        ]
        report = _drawable(
            {"title": document.title, "subtitle": document.subtitle, "sections": sections}
        )
        (folder / "report.json").write_text(json.dumps(report), encoding="utf-8")
        template = resources.files("simresid.report.formats") / "templates" / "report.typ"
        (main := folder / "report.typ").write_bytes(template.read_bytes())
        font_path = str(Path(matplotlib.get_data_path()) / "fonts" / "ttf")
        # Looking through the system's fonts is slow, and only other scripts need them.
        is_plain = all(map(fonts.is_usual, set(json.dumps(report, ensure_ascii=False))))
        return bytes(typst.compile(str(main), font_paths=[font_path], ignore_system_fonts=is_plain))


def _content(block: Block, folder: Path) -> dict[str, Any]:
    if isinstance(block, str | Lead):
        return {"text": block if isinstance(block, str) else block.text}
    if isinstance(block, pd.DataFrame):
        return table_parts(block)
    if isinstance(block, Card):
        finding = block.finding
        return {
            "title": finding.title,
            "small": bool(finding.small),
            "lines": list(block.facts.items()),
            "code": finding.repair.code if finding.repair else None,
            "chart": _picture(block.picture, folder),
        }
    if isinstance(block, Folded):
        findings = (card.finding for card in block.cards)
        return {"title": block.title, "items": [f"{f.title}. {f.advice}" for f in findings]}
    if isinstance(block, Grid):
        is_wide = any(chart.width > 4 for chart in block.panels)
        return {
            "panels": [_picture(chart, folder) for chart in block.panels],
            "columns": block.columns or (1 if is_wide or len(block.panels) == 1 else 2),
            "legend": _picture(block.legend, folder),
        }
    return {"lines": list(block.items())}


def _picture(chart: Chart | None, folder: Path) -> dict[str, Any] | None:
    if chart is None or chart.figure is None:
        return None
    name = f"{len(list(folder.iterdir()))}.svg"
    (folder / name).write_bytes(figures.image(chart.figure, "svg"))
    return {
        "file": name,
        "description": chart.description,
        "note": chart.note,
        "width": chart.width,
    }


def _drawable(value: Any) -> Any:
    """Spell out, in all the text within a value, the characters that no font has."""
    if isinstance(value, dict):
        return {key: _drawable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_drawable, value))
    return fonts.drawable(value) if isinstance(value, str) else value
