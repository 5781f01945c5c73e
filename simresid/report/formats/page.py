"""A document as HTML that needs nothing from the network."""

import base64
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from simresid.report.formats.document import Document, kind_of, table_parts


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("simresid.report.formats"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters.update(
        kind=kind_of,
        parts=table_parts,
        base64=lambda content: base64.b64encode(content).decode(),
    )
    return environment.get_template("report.html")


def render(document: Document, *, standalone: bool) -> str:
    """Return a whole page, or a fragment whose styles leave the rest of a notebook alone."""
    return _template().render(document=document, standalone=standalone)
