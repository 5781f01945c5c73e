"""What the report on one fit is made from: its checks, its findings and each equation's charts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from simresid._version import __version__
from simresid.data.options import counted
from simresid.errors import NotApplicableError, holding_warnings
from simresid.estimation.parameters import by_equation
from simresid.numerics.caching import cached_property
from simresid.report.charts import Charts, covariance_chart
from simresid.report.figures import Chart
from simresid.report.findings import Finding, Subject, findings
from simresid.results import check_table
from simresid.results.fit import Fit
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.simulation import Simulation
from simresid.results.system_fit import SystemFit
from simresid.results.view import View
from simresid.tables.points import lineup_place

_CAVEATS = (
    "Checks can find faults, but cannot rule them out: in a small sample even a large fault may "
    "pass.",
    "Residuals cannot reveal that a regressor is endogenous, that the sample is selected in a "
    "way that is not modelled, or that a variable which was not offered is missing.",
)


@dataclass(frozen=True, eq=False)
class Contents:
    """The `checks` are one table, and `charts` and `checks_by_equation` go by the equation's name.

    `candidates` are the variables that were offered as omitted ones.
    """

    fit: Fit | SystemFit
    seed: int | None
    alpha: float
    checks: pd.DataFrame
    checks_by_equation: Mapping[str, pd.DataFrame]
    findings: tuple[Finding, ...]
    candidates: Mapping[str, check_table.Candidate]
    charts: Mapping[str, Charts]

    @classmethod
    def of(
        cls,
        fit: Fit | SystemFit,
        sims: list[Simulation],
        seed: int | None,
        add: Any,
        band: Mapping[str, Any],
    ) -> Self:
        """Check a fit. `sims` are the sources of each equation's charts."""
        first: View = sims[0].fit.view
        checks = fit.check(add, **{name: value for name, value in band.items() if name != "alpha"})
        parts, quiet = by_equation(checks, first.sample.name), {**band, "progress": False}
        return cls(
            fit,
            seed,
            band["alpha"],
            checks,
            parts,
            findings(
                parts,
                band["alpha"],
                {
                    sim.view.sample.name: Subject.of(sim.view, fit.record.specification)
                    for sim in sims
                },
            ),
            check_table.named_candidates(first, add),
            {sim.view.sample.name: Charts(sim, quiet, seed or 0) for sim in sims},
        )

    @property
    def first(self) -> Charts:
        """The charts of the first equation."""
        return next(iter(self.charts.values()))

    @property
    def has_draws(self) -> bool:
        """Whether there is a regression on latent values that were drawn."""
        hides = any(charts.hides for charts in self.charts.values())
        return hides and self.first.sim.view.model.has_latent_regression

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return (*self.fit.record.caveats, *_CAVEATS)

    @property
    def headline(self) -> str:
        """How many findings there are."""
        count, level = int(self.checks["pvalue"].notna().sum()), f"{100 * self.alpha:g}%"
        scope = f"at the {level} level, allowing for the {counted(count, 'check')} made"
        if not self.findings:
            return f"No fault was detected {scope}. That is absence of evidence, and no more."
        order = (
            " The worst comes first. One fault can set off several checks, so mend it and check "
            "again."
        )
        return (
            f"{counted(len(self.findings), 'finding')} {scope}.{order * (len(self.findings) > 1)}"
        )

    @property
    def inputs(self) -> list[str]:
        """The file that the data were read from, if any."""
        source = self.fit.record.rows.frame.attrs.get("source")
        return [source] if isinstance(source, str) else []

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        """The average marginal effects, if there are any, without those of large factors."""
        with suppress(NotApplicableError), holding_warnings():
            found = MarginalEffects(self.fit.predictor(None), None, None, self.alpha)
            return found.marginal(found.usual)
        return None

    def joint_chart(self) -> Chart:
        """Return the chart of what the equations have in common."""
        if isinstance(self.fit, SystemFit):
            return covariance_chart(self.fit, self.alpha)
        return self.first.joint()

    def provenance(self) -> dict[str, str]:
        """Return what is needed to make the report again."""
        record, charts = self.fit.record, self.first
        facts = {
            "Formula": self.fit.formula,
            "Rows": f"{record.rows_used:,} used, {record.rows_dropped:,} dropped",
            "Version": f"simresid {__version__}",
        }
        if detected := record.rows.frame.attrs.get("detected"):
            facts["File"] = "; ".join(detected)
        if charts.draws:
            facts["Seed"] = "that of the simulation given" if self.seed is None else str(self.seed)
        if charts.draws and not charts.crowded and charts.sim.view.model.knows_outcomes:
            place = lineup_place(charts.sim.fit.view, charts.seed, 20)
            facts["Lineup"] = f"your data are in panel {place}"
        return facts
