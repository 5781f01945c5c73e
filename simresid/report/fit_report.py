"""What the report on any one fit has: checks, findings, and the charts of each equation."""

import textwrap
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import formatting, latex, options
from simresid.estimation.parameters import by_equation, by_row
from simresid.report.base import Report
from simresid.report.charts import Charts
from simresid.report.document import Card
from simresid.report.figures import Chart
from simresid.report.findings import findings
from simresid.results import check_table
from simresid.results.fit import Fit
from simresid.results.simulation import Simulation
from simresid.results.system_fit import SystemFit

_CAVEATS = (
    "Checks can find faults, but cannot rule them out: in a small sample even a large fault may "
    "pass.",
    "Residuals cannot reveal that a regressor is endogenous, that the sample is selected in a "
    "way that is not modelled, or that "
    "a variable which was not offered is missing.",
)


class FitReport(Report):
    """The checks of a fit. `views` holds the source of each equation's charts."""

    def __init__(
        self,
        fit: Fit | SystemFit,
        views: list[Simulation],
        seed: int | None,
        add: Any,
        band: Mapping[str, Any],
    ) -> None:
        self._fit, self.seed, first = fit, seed, views[0].fit
        self.alpha: float = band["alpha"]
        resampling = {name: value for name, value in band.items() if name != "alpha"}
        self.checks: pd.DataFrame = fit.check(add, **resampling)
        self._checks = by_equation(self.checks, first._sample.name)
        self.findings = findings(self._checks, self.alpha, fit.nobs, first._model.assumes_normality)
        self._candidates = check_table.named_candidates(first, add)
        self._charts = {
            view.fit._sample.name: Charts(view, {**band, "progress": False}, seed or 0)
            for view in views
        }

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return (*self._fit._caveats, *_CAVEATS)

    @abstractmethod
    def _joint_chart(self) -> Chart:
        """Return the chart of what the equations have in common."""

    @abstractmethod
    def _draws_record(self) -> dict[str, str]:
        """Return what is needed to repeat any draws."""

    @property
    def _headline(self) -> str:
        count, level = int(self.checks["pvalue"].notna().sum()), f"{100 * self.alpha:g}%"
        scope = f"at the {level} level, allowing for the {options.counted(count, 'check')} made"
        if not self.findings:
            return f"No fault was detected {scope}. That is absence of evidence, and no more."
        order = (
            " The worst comes first. One fault can set off several checks, so mend it and check "
            "again."
        )
        return (
            f"{options.counted(len(self.findings), 'finding')} "
            f"{scope}.{order * (len(self.findings) > 1)}"
        )

    def __repr__(self) -> str:
        lines = [f"Diagnosis of {self._fit!r}", textwrap.fill(self._headline, 88)]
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
        """Return the table of checks as a LaTeX ``tabular``."""
        return latex.to_latex(self.checks.drop(columns="note"))

    def to_markdown(self) -> str:
        """Return the table of checks as Markdown."""
        return formatting.to_markdown(self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values. What does not apply is None."""
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "seed": self.seed,
            "alpha": self.alpha,
            "fit": self._fit.to_dict(),
            "findings": [asdict(finding) for finding in self.findings],
            "checks": by_row(self.checks),
            "check_method": dict(self.checks.attrs),
            "caveats": list(self.caveats),
        }

    def _inputs(self) -> list[str]:
        source = self._fit._sample.rows.frame.attrs.get("source")
        return [source] if isinstance(source, str) else []
