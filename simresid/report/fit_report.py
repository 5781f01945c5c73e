"""What the report on any one fit can do."""

import textwrap
from functools import partial
from typing import Any

import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import formatting, latex
from simresid.estimation.parameters import by_row
from simresid.report.base import Report
from simresid.report.conclusion import impact_caption
from simresid.report.contents import Contents
from simresid.report.document import CODE, Card
from simresid.report.findings import as_dict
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

    @property
    def conclusion(self) -> str:
        """What is wrong, what repairs it and which effects move, in a few sentences."""
        return " ".join(self.contents.conclusion)

    @property
    def repaired(self) -> Any:
        """The fit with all repairs, on all the rows; the original if there is no repair."""
        return self.contents.repaired

    @property
    def impact(self) -> pd.DataFrame:
        """Each average marginal effect ``before`` and ``after`` the repairs, with a ``verdict``."""
        return self.contents.impact

    @property
    def remaining(self) -> tuple[str, ...]:
        """The checks that still fail after the repairs."""
        return self.contents.remaining

    @property
    def skipped(self) -> dict[str, str]:
        """Why each repair that could not be fitted, or used, was passed over."""
        return dict(self.contents.skipped)

    def __repr__(self) -> str:
        wrap = partial(textwrap.fill, width=88, break_long_words=False, break_on_hyphens=False)
        lines = [f"Diagnosis of {self.contents.fit!r}"]
        lines += [line for text in self.contents.conclusion for line in ("", wrap(text))]
        for number, finding in enumerate(self.findings, 1):
            lines += ["", f"{number}. {finding.title}"]
            for label, text in Card(finding, None).lines.items():
                line = f"   {label}: {text}"
                # Code stays on one line, so that it can be pasted.
                lines.append(line if label == CODE else wrap(line, subsequent_indent="   "))
        if self.contents.changed is not None and not self.impact.empty:
            table = formatting.to_text(self.impact)
            lines += ["", wrap(impact_caption(self.impact)), table]
            lines += map(wrap, self.impact.attrs["notes"])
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
            "findings": [as_dict(finding) for finding in self.findings],
            "conclusion": self.conclusion,
            "repaired": self.contents.repaired_code,
            "impact": effects_dict(self.impact),
            "remaining": list(self.remaining),
            "skipped": self.skipped,
            "checks": by_row(self.checks),
            "check_method": dict(self.checks.attrs),
            "caveats": list(self.caveats),
            "marginal_effects": None if effects is None else effects_dict(effects),
        }

    def _inputs(self) -> list[str]:
        return self.contents.inputs
