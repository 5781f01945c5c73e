"""A document as HTML that needs nothing from the network."""

import base64
from collections.abc import Mapping
from functools import cache

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from simresid.data import formatting
from simresid.report.document import Block, Card, Document, Grid


def _kind(block: Block) -> str:
    kinds = {str: "text", Mapping: "facts", pd.DataFrame: "table", Card: "card", Grid: "grid"}
    return next(name for kind, name in kinds.items() if isinstance(block, kind))


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("simresid.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=_kind,
        cells=formatting.cells,
        right_aligned=formatting.right_aligned,
        base64=lambda content: base64.b64encode(content).decode(),
    )
    return environment.get_template("report.html")


def render(document: Document, *, standalone: bool) -> str:
    """Return a whole page, or a fragment whose styles leave the rest of a notebook alone."""
    return _template().render(document=document, standalone=standalone)
