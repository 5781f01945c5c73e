"""The sections of the report on one fit."""

import pandas as pd

from simresid.data.columns import is_factor
from simresid.data.formatting import number
from simresid.data.options import counted
from simresid.errors import SimresidError
from simresid.estimation.parameters import JOINT, by_equation, dotted
from simresid.report.charts import Charts, ranked_variables
from simresid.report.conclusion import impact_caption
from simresid.report.contents import Contents
from simresid.report.document import Block, Card, Document, Grid
from simresid.report.figures import Chart
from simresid.report.findings import Finding
from simresid.results import check_table
from simresid.results.iv_fit import IVFit
from simresid.results.regressors import regressors
from simresid.results.simulation import Simulation
from simresid.tables.regression import own_columns

_MOST_VARIABLES, _MOST_INTERVALS = 12, 40


def on_draws(report: Contents, sim: Simulation, tests: pd.DataFrame) -> dict[str, list[Block]]:
    """Lay out the sections that only a fit with latent values has."""
    estimators = [Grid([report.first.estimators()])] if isinstance(report.fit, IVFit) else []
    return {
        "The estimators side by side": [*estimators],
        "Tests on the simulated values": _second_stage(report, sim, tests)
        if report.has_draws
        else [],
    }


def document(report: Contents, later: dict[str, list[Block]]) -> Document:
    """Lay out the findings, then the evidence, the `later` sections and the record."""
    cards = [Card(finding, _evidence(report, finding)) for finding in report.findings]
    fit, shown, summary = report.fit, {card.chart for card in cards}, report.fit.summary()
    sections: dict[str, list[Block]] = {
        "Findings": [*report.conclusion, *cards],
        "Does the conclusion change?": _impact(report),
        "What these data cannot reveal": list(report.caveats),
        "Checks": _checks(report),
    }
    for name, charts in report.charts.items():
        subject = f"The {name} equation" if name else "The model"
        sections[f"{subject} as a whole"] = _grids(
            report, (_whole if charts.draws else _whole_equation)(charts), shown
        )
        sections[f"{subject}, variable by variable"] = _by_variable(report, charts, shown)
    is_joint = len(report.charts) > 1 and report.first.sim.view.model.has_joint_errors
    if is_joint and not any(found.equation == JOINT for found in report.findings):
        sections["The equations together"] = [Grid([report.joint_chart()])]
    sections["Estimates"] = [summary.facts, summary.table]
    sections["Marginal effects"] = _effects(report)
    sections |= {title: list(parts) for title, parts in fit.exhibits.items()}
    skipped = [f"It was not possible to {what}. {why}" for what, why in report.skipped.items()]
    sections |= {**later, "Record": [report.provenance(), *fit.notes, *skipped]}
    return Document(
        f"{fit.record.name} diagnostics",
        fit.formula,
        {k: blocks for k, blocks in sections.items() if blocks},
    )


def _evidence(report: Contents, finding: Finding) -> Chart | None:
    """Return the chart that shows a finding best."""
    if finding.equation == JOINT:
        return report.joint_chart()
    equation, cause = finding.equation or "", finding.cause
    charts, view = report.charts[equation], report.charts[equation].sim.fit.view
    name = next((own for own in finding.variables if own in regressors(view)), "")
    if (
        cause == "omitted"
        and (offered := finding.check.removeprefix("omitted:")) in report.candidates
    ):
        return _candidate(report, charts, offered)
    if cause == "curve" and name:
        alone = own_columns(view, name) and charts.draws and not charts.crowded
        return charts.component(name) if alone else charts.trend(name, name)
    if cause in ("spread", "parallel_lines"):
        return charts.spread(name, name) if name else charts.spread()
    usual = {
        "two_part": charts.calibration,
        "outlier": charts.residuals,
        "influence": charts.influence,
        "distribution": charts.worm,
        "log_outcome": charts.residuals,
        "functional_form": charts.trend,
    }
    return usual[cause]() if cause in usual else None


def _candidate(report: Contents, charts: Charts, name: str) -> Chart:
    """Plot against a candidate that is one column. Several terms together have no axis."""
    candidate, rows = report.candidates[name], report.fit.record.rows
    if not check_table.candidate(charts.sim.fit.view, candidate.spec)[0].columns.size:
        return charts.trend()
    try:
        column = rows.dated(candidate.spec, "add")
    except SimresidError:
        column = None
    if column is not None and (candidate.columns.shape[1] == 1 or is_factor(column)):
        return charts.trend(column.rename(name), name)
    if candidate.columns.shape[1] == 1:
        return charts.trend(rows.series(candidate.columns[:, 0], name), name)
    return charts.trend()


def _checks(report: Contents) -> list[Block]:
    checks = report.checks
    method = (
        f"No check involves a draw. P-values: {checks.attrs['method']}. Variances: "
        f"{checks.attrs['variance']}. The adjusted p-value allows for the whole table."
    )
    notes = [f"{name}: {note}" for name, note in dotted(checks)["note"].items() if note]
    return [method, checks.drop(columns="note"), *notes]


def _impact(report: Contents) -> list[Block]:
    blocks: list[Block] = []
    if (table := report.changed) is not None:
        blocks.append({"Repaired": report.repaired_code})
        blocks += [] if table.empty else [f"{impact_caption(table)}.", table, *table.attrs["notes"]]
    return blocks


def _effects(report: Contents) -> list[Block]:
    if (table := report.effects) is None:
        return []
    text = f"The effect of each variable on {table.attrs['prediction']}, averaged over the rows."
    return [text, table, *table.attrs["notes"]]


def _row_order(charts: Charts) -> list[Chart]:
    return [] if "row" in charts.sim.view.sample.rows.frame.columns else [charts.row_order()]


def _whole(charts: Charts) -> list[Chart]:
    panels = [
        charts.residuals(),
        charts.trend(),
        charts.spread(),
        *[charts.calibration()] * charts.hides,
    ]
    panels += [charts.qq(), charts.worm(), charts.influence()]
    panels += [charts.latent(), charts.generalized()] * charts.hides
    return [*panels, *_row_order(charts), *([] if charts.crowded else [charts.lineup()])]


def _whole_equation(charts: Charts) -> list[Chart]:
    panels = [charts.residuals(), charts.trend(), charts.spread(), charts.qq(), charts.influence()]
    return [*panels, *_row_order(charts)]


def _grids(report: Contents, panels: list[Chart], shown: set[Chart | None]) -> list[Block]:
    reading = (
        f"Under the fitted model a curve leaves its band, anywhere, {100 * report.alpha:g}% of the "
        "time. Among many charts a few will do so by chance, so trust the findings over any one."
    )
    rest = [chart for chart in dict.fromkeys(panels) if chart not in shown]
    wide = [chart for chart in rest if chart.size[0] > 4]
    return [
        reading,
        Grid([chart for chart in rest if chart not in wide]),
        *(Grid([chart]) for chart in wide),
    ]


def _by_variable(report: Contents, charts: Charts, shown: set[Chart | None]) -> list[Block]:
    everything = list(regressors(charts.sim.fit.view))
    chosen = ranked_variables(report.checks_by_equation[charts.sim.view.sample.name])[
        :_MOST_VARIABLES
    ]
    names = [name for name in everything if name in chosen]
    panels = [charts.trend(name, name) for name in names]
    panels += [_candidate(report, charts, name) for name in report.candidates]
    panels += [charts.spread(name, name) for name in names]
    panels = [
        chart
        for chart in dict.fromkeys(panels)
        if chart not in shown and chart is not charts.trend()
    ]
    cut = (
        f"These are the {len(names)} most suspect of {len(everything)} regressors. All were "
        "checked."
    )
    return [*[cut] * (len(names) < len(everything)), Grid(panels)] if panels else []


def _second_stage(report: Contents, sim: Simulation, tests: pd.DataFrame) -> list[Block]:
    if tests.empty:
        return []
    text = (
        f"The regression on {counted(sim.draws, 'draw')} of the latent values has an R² of "
        f"{sim.view.in_equation(number(sim.rsquared, 2))}. The standard errors, t and p-values "
        "allow for the estimation and the draws. The verdict is what the naive t can settle "
        "alone; it never contradicts them."
    )
    panels = []
    for equation, own in by_equation(tests, sim.view.sample.name).items():
        charts, own = report.charts[equation], own.dropna()
        if own.empty:
            continue
        # The closest call shows best what the correction and the seed can do.
        term = str((own["t"].abs() - 2).abs().idxmin())
        panels += [charts.intervals(len(own))] if len(own) <= _MOST_INTERVALS else []
        panels += [charts.verdict(term), *([] if charts.crowded else [charts.seed_spread(term)])]
    return [text, tests, Grid(panels)] if panels else [text, tests]
