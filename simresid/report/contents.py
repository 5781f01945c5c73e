"""What the report on one fit is made from: its checks, its findings and each equation's charts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from simresid._version import __version__
from simresid.data.columns import is_factor
from simresid.data.names import quoted
from simresid.errors import NotApplicableError, SimresidError, holding_warnings
from simresid.estimation.random_effects.estimate import GroupedEstimate
from simresid.numerics.caching import cached_property
from simresid.repairs.code import code
from simresid.repairs.impact import impact
from simresid.repairs.model import Model
from simresid.repairs.outcome import Outcome, investigate
from simresid.report import causes, conclusion, symptoms
from simresid.report.charts import Charts, covariance_chart
from simresid.report.figures import Chart
from simresid.report.findings import Finding
from simresid.results import check_table
from simresid.results.bootstrap_options import BootstrapOptions
from simresid.results.dependence import KINDS, Dependence
from simresid.results.fit import Fit
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.simulation import Simulation
from simresid.results.system_fit import SystemFit
from simresid.results.two_stage_fit import TwoStageFit
from simresid.results.view import View
from simresid.tables.points import lineup_place
from simresid.tables.sources import view_of

CAVEATS = (
    "Checks can find faults, but cannot rule them out: in a small sample even a large fault may "
    "pass.",
    "Residuals cannot reveal that a regressor is endogenous, that the sample is selected in a "
    "way that is not modelled, or that a variable which was not offered is missing.",
)


@dataclass(frozen=True)
class Choices:
    """The options of `diagnose`. A `two_stage` fit may have led to the one that is judged."""

    add: Any
    band: Mapping[str, Any]
    repair: bool
    has_all_charts: bool
    dependence: Dependence
    two_stage: TwoStageFit | None = None


def candidate_axis(view: View, spec: Any, name: str) -> pd.Series | None:
    """Return an offered variable for a chart. Several terms together have no axis."""
    rows, columns = view.sample.rows, check_table.candidate(view, spec)[0].columns
    with suppress(SimresidError):
        column = rows.dated(spec, "add")
        if columns.size and (columns.shape[1] == 1 or is_factor(column)):
            return column.rename(name)
    return rows.series(columns[:, 0], name) if columns.shape[1] == 1 else None


def _with_candidate(
    finding: Finding, offered: Mapping[str, check_table.Candidate], dependence: Dependence
) -> Finding:
    """Add what the user offered, which the picture of a finding needs."""
    if finding.cause in KINDS:
        return replace(finding, candidate=dependence)
    if finding.cause != "omitted":
        return finding
    fit, name = finding.fits[0], finding.check.removeprefix("omitted:")
    view = view_of(fit.equation(finding.equation) if finding.equation else fit)
    spec = offered[name].spec if name in offered else " + ".join(map(quoted, finding.variables))
    with suppress(SimresidError):
        return replace(
            finding, candidate=candidate_axis(view, spec, name if name in offered else spec)
        )
    return finding


@dataclass(frozen=True, eq=False)
class Contents:
    """The `checks` are one table, and `charts` and `checks_by_equation` go by the equation's name.

    `candidates` are the variables that were offered as omitted ones. The checks `remaining` fail
    in the `repaired` fit, and `skipped` says why some repairs could not be tried.
    """

    fit: Fit | SystemFit
    seed: int | None
    alpha: float
    checks: pd.DataFrame
    checks_by_equation: Mapping[str, pd.DataFrame]
    findings: tuple[Finding, ...]
    candidates: Mapping[str, check_table.Candidate]
    charts: Mapping[str, Charts]
    conclusion: tuple[str, ...]
    repaired: Fit | SystemFit
    repaired_code: str
    remaining: tuple[str, ...]
    skipped: Mapping[str, str]
    changed: pd.DataFrame | None
    has_all_charts: bool
    two_stage: TwoStageFit | None
    dependence: Dependence

    @classmethod
    def of(
        cls,
        fit: Fit | SystemFit,
        sims: list[Simulation],
        seed: int | None,
        choices: Choices,
    ) -> Self:
        """Check a fit. `sims` are the sources of each equation's charts."""
        first: View = sims[0].fit.view
        add, band, repair = choices.add, choices.band, choices.repair
        resampling = {name: value for name, value in band.items() if name != "alpha"}
        if isinstance(fit, Fit):
            until_settled = BootstrapOptions(**resampling, verdict=band["alpha"])
            checks = check_table.check(fit.view, add, until_settled, choices.dependence)
        else:
            checks = fit.check(add, **resampling, **choices.dependence.options)
        model = Model(fit, add, checks, dependence=choices.dependence)
        alpha, quiet = band["alpha"], {**band, "progress": False}
        if isinstance(first.estimate, GroupedEstimate):  # The checks have warned that it has none.
            quiet["bootstrap"] = None
        with holding_warnings():
            outcome = (
                investigate(model, alpha, band["progress"], band["n_jobs"])
                if repair
                else Outcome.of(model)
            )
            found = (
                causes.findings(model, outcome, alpha)
                if repair
                else symptoms.findings(model, alpha)
            )
            is_repaired, candidates = bool(outcome.chain), check_table.named_candidates(first, add)
            found = tuple(_with_candidate(own, candidates, choices.dependence) for own in found)
            return cls(
                fit,
                seed,
                alpha,
                checks,
                model.checks,
                found,
                candidates,
                {sim.view.sample.name: Charts(sim, quiet, seed or 0) for sim in sims},
                conclusion.paragraphs(model, found, outcome, alpha),
                outcome.repaired.fit,
                code(outcome.repaired, outcome.dropped),
                conclusion.remaining(outcome, alpha),
                outcome.log.skipped,
                impact(outcome.all_rows.base, outcome.repaired, alpha) if is_repaired else None,
                choices.has_all_charts,
                choices.two_stage,
                choices.dependence,
            )

    @cached_property
    def impact(self) -> pd.DataFrame:
        """The average marginal effects of the fit and of the repaired one."""
        if self.changed is not None:
            return self.changed
        with holding_warnings():
            return impact(model := Model(self.fit), model, self.alpha)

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
        return (*self.fit.record.caveats, *CAVEATS)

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
        has_lineup = self.has_all_charts and charts.draws and not charts.crowded
        has_lineup = has_lineup and record.sampling.sampling_weights is None
        if has_lineup and charts.sim.view.model.knows_outcomes:
            place = lineup_place(charts.sim.fit.view, charts.seed, 20)
            facts["Lineup"] = f"your data are in panel {place}"
        return facts
