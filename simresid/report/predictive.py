"""The report on a model that is known by its simulations."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

from simresid._version import SCHEMA_VERSION, __version__
from simresid.common.facts import facts_of
from simresid.estimation.design.parameters import by_row
from simresid.report import layout
from simresid.report.base import CheckedReport
from simresid.report.charts import finding_chart, predictive_chart
from simresid.report.contents import CAVEATS, Choices
from simresid.report.findings import predictive_findings
from simresid.report.findings.finding import as_dict, tally
from simresid.report.formats.document import Block, Card, Document, Grid, Lead
from simresid.report.formats.figures import Chart
from simresid.results.checks.kind import CheckId
from simresid.results.checks.kinds.counts import DISPERSION
from simresid.results.checks.predictive_checks import NARROW
from simresid.results.fits.predictive import (
    CONSERVATIVE,
    Predictive,
    checked,
    parts_of,
    variables_with,
)
from simresid.tables.overview import predictive_panels
from simresid.tables.sources.pooled import level_of

_PANELS = 6


class PredictiveDiagnosis(CheckedReport):
    """The diagnostics of a `Predictive`. Get one from `diagnose`.

    Attributes
    ----------
    predictive
        The `Predictive` that was checked.
    findings
        A `Finding` for each failed check that is no symptom of a stronger one. None has a repair.
    conclusion
        What is wrong and what to do, in a few sentences.
    checks
        A DataFrame with one row a check, and its ``statistic``, ``pvalue``, ``adjusted_pvalue`` and
        ``effect`` among the columns. The p-values come from the simulated data sets.
    caveats
        Sentences on what these data cannot reveal.
    seed
        The seed of the randomised quantile residuals in the charts.
    alpha
        The significance level of the findings, taken together, and of each band.
    """

    def __init__(self, source: Predictive, seed: int, choices: Choices) -> None:
        self.predictive, self.seed, self.alpha = source, seed, level_of(choices.band)
        self._has_all_charts = choices.has_all_charts
        result = checked(source, choices.add, choices.dependence)
        self._table, variables = result.table, variables_with(source, choices.add)
        self.checks = self._table.frame()
        self.findings = predictive_findings.findings(
            source, result, variables, choices.dependence, self.alpha
        )

    @property
    def _subject(self) -> object:
        return self.predictive

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return (*self._on_estimation, *CAVEATS)

    @property
    def _on_estimation(self) -> tuple[str, ...]:
        is_exact = self.predictive.held_out or self.predictive.allows_for_estimation
        return () if is_exact else (CONSERVATIVE,)

    @property
    def _paragraphs(self) -> tuple[str, ...]:
        count = tally(len(self.findings), int(self.checks["pvalue"].count()), self.alpha)
        leads = [f"{worst.title}. {worst.advice}" for worst in self.findings[:1]]
        rest = (*self._on_estimation, *self.predictive.notes)
        rest += (NARROW,) * (self._table[CheckId(DISPERSION)].note == NARROW)
        return *leads, count, *rest

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values. What does not apply is None.

        Returns
        -------
        dict
            Only text, numbers, None, lists and dicts, ready for JSON. Its keys include
            ``predictive``, ``checks``, ``findings`` and ``conclusion``.
        """
        model = self.predictive
        source = {"outcome": model.observed.name, "nobs": model.nobs, "draws": model.draws}
        source |= {"held_out": model.held_out, "variables": list(model.variables)}
        source["allows_for_estimation"] = model.allows_for_estimation
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "seed": self.seed,
            "alpha": self.alpha,
            "predictive": source | {"notes": list(model.notes), "equations": list(model.equations)},
            "findings": [as_dict(finding) for finding in self.findings],
            "conclusion": self.conclusion,
            "checks": by_row(self.checks),
            "check_method": dict(facts_of(self.checks)),
            "caveats": list(self.caveats),
        }

    def _inputs(self) -> list[str]:
        return self.predictive.sample.rows.files

    def _overview(self, band: dict[str, float]) -> list[Chart]:
        """Return the charts, the most informative first. Classes without an order take turns."""
        by_part = []
        for name, part in parts_of(self.predictive).items():
            rows = {c.in_equation(""): r for c, r in self._table.rows.items() if c.equation == name}
            panels = predictive_panels(part, replace(self._table, rows=rows))
            charts = [predictive_chart(part, panel, self.seed, band) for panel in panels]
            by_part.append(
                [replace(c, title=c.title + f" (class {name})" * bool(name)) for c in charts]
            )
        return [chart for turn in zip_longest(*by_part) for chart in turn if chart]

    def _compose(self) -> Document:
        model, band, (lead, *others) = self.predictive, {"alpha": self.alpha}, self._paragraphs
        most = None if self._has_all_charts else _PANELS
        cards = [
            Card(finding, finding_chart(finding, band) if not most or j < most else None)
            for j, finding in enumerate(self.findings)
        ]
        record = {
            "Rows": f"{model.nobs:,}" + ", held out" * model.held_out,
            "Simulated data sets": f"{model.draws:,}",
            "Version": f"simresid {__version__}",
            "Seed": str(self.seed),
        }
        sections: dict[str, list[Block]] = {
            "Findings": [Lead(lead), *others, *cards],
            "Overview": [Grid(self._overview(band)[:most])],
            "Checks": layout.checks_section(self._table, self.alpha),
            "What these data cannot reveal": list(CAVEATS),
            "Record": [record],
        }
        return Document("Diagnostics from simulations", str(model.observed.name), sections)
