"""The report on a model that is known by its simulations."""

from typing import Any

from simresid._version import SCHEMA_VERSION, __version__
from simresid.estimation.parameters import by_row
from simresid.report import layout, predictive_findings
from simresid.report.base import CheckedReport
from simresid.report.charts import finding_chart, predictive_chart
from simresid.report.contents import CAVEATS, Choices
from simresid.report.document import Block, Card, Document, Grid, Lead
from simresid.report.findings import as_dict
from simresid.report.wording import tally
from simresid.results.predictive import CONSERVATIVE, Predictive, checked, variables_with
from simresid.results.predictive_checks import NARROW
from simresid.tables.overview import predictive_panels
from simresid.tables.predictive import level_of

_PANELS = 6


class PredictiveDiagnosis(CheckedReport):
    """The diagnostics of a `Predictive`. Get one from `diagnose`.

    Attributes
    ----------
    predictive
        What was checked.
    checks, findings, conclusion, caveats, seed, alpha
        As for `Diagnosis`. No finding has a repair.
    """

    def __init__(self, source: Predictive, seed: int, choices: Choices) -> None:
        self.predictive, self.seed, self.alpha = source, seed, level_of(choices.band)
        self._has_all_charts = choices.has_all_charts
        found = checked(source, choices.add, choices.dependence)
        self.checks, variables = found.table, variables_with(source, choices.add)
        self.findings = predictive_findings.findings(
            source, found, variables, choices.dependence, self.alpha
        )

    @property
    def _subject(self) -> object:
        return self.predictive

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return (*[CONSERVATIVE] * (not self.predictive.held_out), *CAVEATS)

    @property
    def _paragraphs(self) -> tuple[str, ...]:
        count = tally(len(self.findings), int(self.checks["pvalue"].count()), self.alpha)
        leads = [f"{own.title}. {own.advice}" for own in self.findings[:1]]
        rest = (*[CONSERVATIVE] * (not self.predictive.held_out), *self.predictive.notes)
        rest += (NARROW,) * (self.checks["note"].get("dispersion") == NARROW)
        return *leads, count, *rest

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values. What does not apply is None.

        Returns
        -------
        dict
            Only text, numbers, None, lists and dicts.
        """
        own = self.predictive
        source = {"outcome": own.observed.name, "nobs": own.nobs, "draws": own.draws}
        source |= {"held_out": own.held_out, "variables": list(own.variables)}
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "seed": self.seed,
            "alpha": self.alpha,
            "predictive": source | {"notes": list(own.notes)},
            "findings": [as_dict(finding) for finding in self.findings],
            "conclusion": self.conclusion,
            "checks": by_row(self.checks),
            "check_method": dict(self.checks.attrs),
            "caveats": list(self.caveats),
        }

    def _inputs(self) -> list[str]:
        return self.predictive.sample.rows.files

    def _compose(self) -> Document:
        own, band, (lead, *others) = self.predictive, {"alpha": self.alpha}, self._paragraphs
        most = None if self._has_all_charts else _PANELS
        cards = [
            Card(finding, finding_chart(finding, band) if not most or j < most else None)
            for j, finding in enumerate(self.findings)
        ]
        panels = predictive_panels(own, self.checks)[:most]
        record = {
            "Rows": f"{own.nobs:,}" + ", held out" * own.held_out,
            "Simulated data sets": f"{own.draws:,}",
            "Version": f"simresid {__version__}",
            "Seed": str(self.seed),
        }
        sections: dict[str, list[Block]] = {
            "Findings": [Lead(lead), *others, *cards],
            "Overview": [Grid([predictive_chart(own, one, self.seed, band) for one in panels])],
            "Checks": layout.checks_section(self.checks),
            "What these data cannot reveal": list(CAVEATS),
            "Record": [record],
        }
        return Document("Diagnostics from simulations", str(own.observed.name), sections)
