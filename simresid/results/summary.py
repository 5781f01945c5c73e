"""A titled table that reads well in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from simresid.data import formatting, latex
from simresid.data.console import Printable

_WIDTH = 88


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """A title, facts about the fit, a `table` of estimates and notes."""

    title: str
    facts: Mapping[str, str]
    table: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        facts = [
            textwrap.fill(
                value, _WIDTH, initial_indent=name.ljust(width), subsequent_indent=" " * width
            )
            for name, value in self.facts.items()
        ]
        notes = "\n".join(textwrap.fill(note, _WIDTH) for note in self.notes)
        parts = ["\n".join([self.title, *facts]), formatting.to_text(self.table), notes]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        facts = "<br>".join(f"{html.escape(k)}: {html.escape(v)}" for k, v in self.facts.items())
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.title)}</b><br>'
            f"{facts}</p>{formatting.to_html(self.table)}{notes}</div>"
        )

    def to_latex(self) -> str:
        """Return the table as a LaTeX ``tabular``.

        Returns
        -------
        str
            The text.
        """
        return latex.to_latex(self.table)

    def to_markdown(self) -> str:
        """Return the table as Markdown.

        Returns
        -------
        str
            The text.
        """
        return formatting.to_markdown(self.table)
