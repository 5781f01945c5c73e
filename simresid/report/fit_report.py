"""What the report on any one fit can do."""

import textwrap
from dataclasses import asdict
from typing import Any

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import formatting, latex
from simresid.estimation.parameters import by_row
from simresid.report.base import Report
from simresid.report.contents import Contents
from simresid.report.document import Card
from simresid.results.predictions.effects import effects_dict


class FitReport(Report):
    """The checks and the findings of a fit, which are kept in its `contents`."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.seed, self.alpha = contents, contents.seed, contents.alpha
        self.checks, self.findings = contents.checks, contents.findings

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return self.contents.caveats

    def __repr__(self) -> str:
        lines = [f"Diagnosis of {self.contents.fit!r}", textwrap.fill(self.contents.headline, 88)]
        for number, finding in enumerate(self.findings, 1):
            lines += ["", f"{number}. {finding.title}"]
            for label, text in Card(finding, None).lines.items():
                lines.append(
                    textwrap.fill(
                        f"{label}: {text}", 88, initial_indent="   ", subsequent_indent="   "
                    )
                )
        return "\n".join(lines)

    def to_latex(self) -> str:
        """Return the table of checks as a LaTeX ``tabular``.

        Returns
        -------
        str
            The text.
        """
        return latex.to_latex(self.checks.drop(columns="note"))

    def to_markdown(self) -> str:
        """Return the table of checks as Markdown.

        Returns
        -------
        str
            The text.
        """
        return formatting.to_markdown(self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values. What does not apply is None.

        Returns
        -------
        dict
            Only text, numbers, None, lists and dicts.
        """
        effects = self.contents.effects
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "seed": self.seed,
            "alpha": self.alpha,
            "fit": self.contents.fit.to_dict(),
            "findings": [asdict(finding) for finding in self.findings],
            "checks": by_row(self.checks),
            "check_method": dict(self.checks.attrs),
            "caveats": list(self.caveats),
            "marginal_effects": None if effects is None else effects_dict(effects),
        }

    def _inputs(self) -> list[str]:
        return self.contents.inputs
