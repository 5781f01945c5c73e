"""What the report on one fit is made from: its checks, its findings and each equation's charts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from simresid._version import __version__
from simresid.common.facts import facts_of
from simresid.data.table.columns import is_factor
from simresid.data.table.names import quoted
from simresid.errors import NotApplicableError, SimresidError, holding_warnings
from simresid.numerics.caching import cached_property
from simresid.repairs.answer import Answer
from simresid.repairs.code import code
from simresid.repairs.focus import Focus
from simresid.repairs.impact import impact, withheld
from simresid.repairs.result import SearchResult, investigate
from simresid.repairs.shown_effects import ShownEffects
from simresid.repairs.state import SearchState
from simresid.report.charts import Charts, covariance_chart
from simresid.report.effect_table import EffectTable, effect_table
from simresid.report.findings import causes, conclusion, symptoms
from simresid.report.findings.alternatives import with_alternatives
from simresid.report.findings.finding import Finding
from simresid.report.findings.paragraph import paragraph
from simresid.report.findings.relevance import ranked
from simresid.report.formats.figures import Chart
from simresid.results.base.view import FitView
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.examination import Candidate, candidate, named_candidates
from simresid.results.checks.kinds.mean import OMITTED
from simresid.results.checks.table import CheckTable
from simresid.results.fits.fit import Fit
from simresid.results.fits.simulation import Simulation
from simresid.results.fits.system_fit import SystemFit
from simresid.results.fits.two_stage_fit import TwoStageFit
from simresid.results.inference.bootstrap_options import BootstrapOptions
from simresid.results.predictions.effects import MarginalEffects
from simresid.tables.sources import view_of
from simresid.tables.sources.fitted import lineup_place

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
    focus: Any = None
    among: Any = None


def candidate_axis(view: FitView, spec: Any, name: str) -> pd.Series | None:
    """Return an offered variable for a chart. Several terms together have no axis."""
    rows, columns = view.sample.rows, candidate(view, spec)[0].columns
    with suppress(SimresidError):
        column = rows.dated(spec, "add")
        if columns.size and (columns.shape[1] == 1 or is_factor(column)):
            return column.rename(name)
    return rows.series(columns[:, 0], name) if columns.shape[1] == 1 else None


def _with_candidate(
    finding: Finding, offered: Mapping[str, Candidate], dependence: Dependence
) -> Finding:
    """Give a finding the omitted variable or the `Dependence` that its picture needs."""
    if finding.comes_first:
        return replace(finding, candidate=dependence)
    if finding.cause != OMITTED.cause:
        return finding
    fit, check = finding.fits[0], finding.identifier
    name = check.variables[0] if check.kind == OMITTED else check.name
    view = view_of(fit.equation(finding.equation) if finding.equation else fit)
    spec = offered[name].spec if name in offered else " + ".join(map(quoted, finding.variables))
    with suppress(SimresidError):
        return replace(
            finding, candidate=candidate_axis(view, spec, name if name in offered else spec)
        )
    return finding


def _changed(result: SearchResult, alpha: float) -> pd.DataFrame | None:
    """Return the effects before and after the repairs, unless nothing can be compared."""
    table = impact(result.all_rows.base, result.repaired, alpha, result.referee, is_final=True)
    return table if result.chain or table["debiased"].notna().any() else None


@dataclass(frozen=True, eq=False)
class Contents:
    """A fit's `checks` and `findings`, and its `charts` by the name of their equation.

    `candidates` are the variables that were offered as omitted ones. The checks `remaining` fail
    in the `repaired` fit, and `skipped` says why some repairs could not be tried. Given a focus,
    the `answer` says what becomes of it. Given one or any finding, there is an `effect_table`.
    """

    fit: Fit | SystemFit
    seed: int | None
    alpha: float
    checks: CheckTable
    findings: tuple[Finding, ...]
    candidates: Mapping[str, Candidate]
    charts: Mapping[str, Charts]
    conclusion: tuple[str, ...]
    repaired: Fit | SystemFit
    repaired_code: str
    remaining: tuple[str, ...]
    skipped: Mapping[str, str]
    changed: pd.DataFrame | None
    shown_effects: ShownEffects | None
    has_all_charts: bool
    two_stage: TwoStageFit | None
    dependence: Dependence
    answer: Answer | None
    effect_table: EffectTable | None

    @classmethod
    def of(
        cls,
        fit: Fit | SystemFit,
        sims: list[Simulation],
        seed: int | None,
        choices: Choices,
    ) -> Self:
        """Check a fit and make its findings. `sims` are the sources of each equation's charts."""
        first: FitView = sims[0].fit.view
        add, band, repair = choices.add, choices.band, choices.repair
        focus = Focus.of(fit, choices.focus, choices.among)
        resampling = {name: value for name, value in band.items() if name != "alpha"}
        until_settled = BootstrapOptions(**resampling, verdict=band["alpha"])
        checks = fit.check_table(add, until_settled, choices.dependence)
        state = SearchState(fit, add, checks, dependence=choices.dependence)
        alpha, quiet = band["alpha"], {**band, "progress": False}
        if first.estimate.intercepts:  # The checks have warned that it has none.
            quiet["bootstrap"] = None
        with holding_warnings():
            result = (
                investigate(state, alpha, band["progress"], band["n_jobs"], focus)
                if repair
                else SearchResult.of(state)
            )
            findings = (
                with_alternatives(causes.findings(state, result, alpha), state)
                if repair
                else symptoms.findings(state, alpha)
            )
            candidates = named_candidates(first, add)
            findings = tuple(_with_candidate(f, candidates, choices.dependence) for f in findings)
            changed = _changed(result, alpha) if repair and findings else None
            shown = ShownEffects.of(result, changed, alpha)
            answer = Answer.of(state, result, focus, alpha, bool(findings)) if focus else None
            findings = ranked(findings, answer) if answer else findings
            table = shown.table if shown else None
            paragraphs = conclusion.paragraphs(state, findings, result, alpha, table, answer)
            # The conclusion has its own words for an effect that a few rows decide.
            if changed is not None and (decided := result.decided_by_rows(alpha)):
                changed = withheld(changed, changed.index.isin(decided))
                if shown and not shown.lacks_rows:
                    is_decided = shown.table.index.isin(decided)
                    shown = replace(shown, table=withheld(shown.table, is_decided))
            return cls(
                fit,
                seed,
                alpha,
                checks,
                findings,
                candidates,
                {sim.view.sample.name: Charts(sim, quiet, seed or 0) for sim in sims},
                paragraphs,
                result.repaired.fit,
                code(result.repaired, result.dropped),
                conclusion.remaining(result, alpha),
                result.log.skipped,
                changed,
                shown,
                choices.has_all_charts,
                choices.two_stage,
                choices.dependence,
                answer,
                effect_table(result, answer, alpha) if answer or changed is not None else None,
            )

    @cached_property
    def impact(self) -> pd.DataFrame:
        """The average marginal effects of the fit and of the repaired one."""
        if self.changed is not None:
            return self.changed
        with holding_warnings():
            return impact(state := SearchState(self.fit), state, self.alpha)

    @property
    def paragraph(self) -> str:
        """A paragraph for the paper."""
        count = int(self.checks.frame()["adjusted_pvalue"].count())
        return paragraph(
            self.fit.record, count, self.findings, self.shown_effects, self.answer, self.alpha
        )

    @property
    def first(self) -> Charts:
        """The charts of the first equation."""
        return next(iter(self.charts.values()))

    @property
    def has_draws(self) -> bool:
        """Whether there is a regression on latent values that were drawn."""
        hides = any(charts.hides for charts in self.charts.values())
        return hides and self.first.sim.view.traits.has_latent_regression

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return (*self.fit.record.caveats, *CAVEATS)

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        """The average marginal effects, if there are any, without those of large factors."""
        with suppress(NotApplicableError), holding_warnings():
            margins = MarginalEffects(self.fit.predictor(None), None, None, self.alpha)
            return margins.marginal(margins.usual)
        return None

    def joint_chart(self) -> Chart:
        """Return the chart of two equations' errors, or of a system's covariances."""
        return self.first.joint() if self.first.draws else covariance_chart(self.fit, self.alpha)

    def provenance(self) -> dict[str, str]:
        """Return what is needed to make the report again."""
        record, charts = self.fit.record, self.first
        facts = {
            "Formula": self.fit.formula,
            "Rows": f"{record.rows_used:,} used, {record.rows_dropped:,} dropped",
            "Version": f"simresid {__version__}",
        }
        if detected := facts_of(record.rows.frame).get("detected"):
            facts["File"] = "; ".join(detected)
        if charts.draws:
            facts["Seed"] = "that of the simulation given" if self.seed is None else str(self.seed)
        has_lineup = self.has_all_charts and charts.draws and not charts.crowded
        has_lineup = has_lineup and record.sampling.sampling_weights is None
        if has_lineup and charts.sim.view.traits.knows_outcomes:
            place = lineup_place(charts.sim.fit.view, charts.seed, 20)
            facts["Lineup"] = f"your data are in panel {place}"
        return facts
