"""What every report can do: show itself, and save itself."""

import json
import os
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simresid.common import formatting, latex, options, output
from simresid.common.console import Printable
from simresid.errors import OptionError
from simresid.numerics.caching import cached_property
from simresid.report.findings.finding import Finding
from simresid.report.formats import figures, page
from simresid.report.formats.document import CODE, FOLDED, Card, Document

_FILES = (".html", ".htm", ".pdf", ".json")
_FIGURES = ("png", "svg", "pdf")


def require_target(path: output.PathLike, inputs: Sequence[str]) -> Path:
    """Return where a report is to go, or refuse it before any work is done."""
    target = Path(path).expanduser()
    output.refuse_overwrite(target, inputs)
    if target.suffix.lower() in _FILES:
        output.require_file_target(target)
    elif target.suffix and not os.path.isdir(target):  # noqa: PTH112, as that never raises
        raise OptionError(
            f"A report cannot be saved as {target.suffix}. Use .html, .pdf or .json, or a name "
            "without a suffix for a folder of figures."
        )
    else:
        output.require_folder_target(target)
    return target


def as_json(value: Any) -> str:
    """Return strict JSON."""
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


class Report(Printable, ABC):
    """A report that displays in a notebook and saves in four formats."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values, ready for JSON."""

    @abstractmethod
    def _compose(self) -> Document:
        """Lay the report out."""

    @abstractmethod
    def _inputs(self) -> list[str]:
        """Return the files that the data were read from."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave the figures out of a pickle."""
        return {name: value for name, value in vars(self).items() if name != "_document"}

    @cached_property
    def _document(self) -> Document:
        return self._compose()

    def _repr_html_(self) -> str:
        return page.render(self._document, standalone=False)

    def save(self, path: output.PathLike, *, formats: Sequence[str] | None = None) -> Path:
        """Write the report, whole or not at all, and return its path.

        Parameters
        ----------
        path
            A name ending in ``.html`` (one offline file), ``.pdf`` or ``.json``; or a name without
            a suffix, for a folder of figures. It must not be the file that the data came from.
        formats
            For a folder, which of ``"png"``, ``"svg"`` and ``"pdf"`` to write. The default is all.

        Returns
        -------
        Path
            Where it was written.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.tobit("hours ~ educ + age", data)
        >>> sr.diagnose(fit, bootstrap=0).save("report.json").name
        'report.json'
        """
        target = require_target(path, self._inputs())
        suffix = target.suffix.lower()
        if suffix not in _FILES:
            kinds = (
                _FIGURES if formats is None else [formats] if isinstance(formats, str) else formats
            )
            self._save_figures(target, kinds)
        elif formats is not None:
            raise OptionError(f"formats applies to a folder of figures, not to a {suffix} file.")
        else:
            output.write_file(target, self._content(suffix))
        return target

    def _content(self, suffix: str) -> bytes:
        if suffix == ".json":
            return as_json(self.to_dict()).encode()
        if suffix == ".pdf":
            from simresid.report.formats import pdf

            return pdf.render(self._document)
        return page.render(self._document, standalone=True).encode()

    def _save_figures(self, target: Path, kinds: Sequence[str]) -> None:
        for kind in kinds or [""]:
            options.choice("formats", kind, _FIGURES)
        with output.write_folder(target, self._inputs()) as folder:
            drawn = [
                (chart.slug, chart.figure) for chart in self._document.charts() if chart.figure
            ]
            for number, (slug, figure) in enumerate(drawn, 1):
                for kind in kinds:
                    content = figures.image(figure, kind, 300)
                    (folder / f"{number:02}-{slug}.{kind}").write_bytes(content)


def wrap(text: str, indent: str = "") -> str:
    """Break a paragraph into lines for the terminal."""
    return textwrap.fill(
        text, 88, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


class CheckedReport(Report):
    """A report on one model, with its `checks` and its `findings`."""

    checks: pd.DataFrame
    findings: tuple[Finding, ...]

    @property
    @abstractmethod
    def _subject(self) -> object:
        """The fit or the `Predictive` that was checked."""

    @property
    @abstractmethod
    def _paragraphs(self) -> tuple[str, ...]:
        """The paragraphs of the conclusion."""

    @property
    def conclusion(self) -> str:
        """What is wrong, what repairs it and which effects move, in a few sentences."""
        return " ".join(self._paragraphs)

    def __repr__(self) -> str:
        lines = [f"Diagnosis of {self._subject!r}"]
        lines += [line for text in self._paragraphs for line in ("", wrap(text))]
        for number, finding in enumerate(self.findings, 1):
            if finding.touches_focus is False:
                continue
            lines += ["", f"{number}. {finding.title}"]
            for label, text in Card(finding, None).lines.items():
                line = f"   {label}: {text}"
                # Code stays on one line, so that it can be pasted.
                lines.append(line if label == CODE else wrap(line, "   "))
        if folded := [(j, f) for j, f in enumerate(self.findings, 1) if f.touches_focus is False]:
            lines += ["", f"{FOLDED}:", *(wrap(f"{j}. {f.title}", "   ") for j, f in folded)]
        return "\n".join(lines)

    def to_latex(self) -> str:
        """Return the table of checks as a LaTeX ``tabular``.

        Returns
        -------
        str
            The LaTeX source, without the column of notes. It needs the ``booktabs`` package.
        """
        return latex.to_latex(self.checks.drop(columns="note"))

    def to_markdown(self) -> str:
        """Return the table of checks as Markdown.

        Returns
        -------
        str
            A Markdown table with one row a check, rounded for reading.
        """
        return formatting.to_markdown(self.checks)
