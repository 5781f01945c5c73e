"""The sections of the report on one fit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.formatting import number, sentence
from simresid.common.options import counted
from simresid.estimation.design.parameters import JOINT, by_equation
from simresid.report.charts import Charts, finding_chart, focus_charts, impact_chart
from simresid.report.contents import Contents, candidate_axis
from simresid.report.findings.effects import impact_caption, shown_impact
from simresid.report.findings.focus import focus_caption, shown_focus
from simresid.report.formats.document import (
    FAILS,
    FOLDED,
    Block,
    Card,
    Document,
    Folded,
    Grid,
    Lead,
)
from simresid.report.formats.figures import Chart
from simresid.results.base.regressors import regressors
from simresid.results.checks.kind import CheckId
from simresid.results.checks.kinds.dependence import DEPENDENCE, SPATIAL
from simresid.results.checks.kinds.mean import NONLINEARITY, OMITTED
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.checks.table import CheckTable
from simresid.results.fits.simulation import Simulation
from simresid.tables import overview

# By default, counting the legend of the overview
MOST_FIGURES = 14
_MOST_PICTURED, _PANELS, _MOST_VARIABLES, _MOST_INTERVALS = 7, 6, 12, 40
_MOST_LISTED = 100


def document(report: Contents, tests: list[Block]) -> Document:
    """Lay out the verdict, the estimates, any corrected `tests`, the charts and the checks."""
    fit, summary, (lead, *others) = report.fit, report.fit.summary(), report.conclusion
    cards = [
        Card(
            finding,
            finding_chart(finding, report.first.band)
            if report.has_all_charts or j < _MOST_PICTURED
            else None,
        )
        for j, finding in enumerate(report.findings)
        if finding.touches_focus is not False
    ]
    folded = [Card(finding, None) for finding in report.findings if finding.touches_focus is False]
    on_focus, impact = _focus(report), _impact(report)
    room = MOST_FIGURES - 1 - sum(card.chart is not None for card in cards)
    room -= sum(len(block.charts) for block in on_focus if isinstance(block, Grid))
    shown = report.shown_effects
    picture = [Grid([impact_chart(shown)])] if shown and not on_focus else []
    room -= len(picture)
    pairs = [Grid([report.first.pairs()])] if _has_pairs(report) else []
    skipped = [f"It was not possible to {what}. {why}" for what, why in report.skipped.items()]
    sections: dict[str, list[Block]] = {
        "Your effect": [Lead(lead), *on_focus[:1], *others[:1], *on_focus[1:]] * bool(on_focus),
        "Summary": [Lead(lead), *picture, *others[:-1]] * bool(cards and not on_focus),
        "Findings": [
            *(others[1:-1] if on_focus else [] if cards else [Lead(lead), *others[:-1]]),
            *cards,
            *[Folded(FOLDED, folded)] * bool(folded),
            *others[-1:],
        ],
        "All effects" if on_focus else "Does the conclusion change?": impact,
        "For the paper": _for_the_paper(report) if on_focus else [],
        "Estimates": [summary.facts, *_without_effects(report, summary.table)],
        "In two stages": _two_stage(report),
        "Marginal effects": _effects(report),
        **{title: list(parts) for title, parts in fit.exhibits.items()},
        "Corrected tests": tests,
        "Overview": [*_on_bands(report), _overview(report, room - len(pairs)), *pairs],
    }
    for name, charts in report.charts.items() if report.has_all_charts else ():
        sections[f"More charts of the {name} equation" if name else "More charts"] = _all(
            report, charts, sections["Overview"]
        )
    sections |= {
        "Checks": checks_section(report.checks, report.alpha),
        "What these data cannot reveal": list(report.caveats),
        "Record": [report.provenance(), *fit.notes, *skipped],
    }
    title = f"{fit.record.name} diagnostics"
    return Document(title, fit.formula, {name: body for name, body in sections.items() if body})


def _without_effects(report: Contents, table: pd.DataFrame) -> list[Block]:
    """Lay out a table of coefficients, with a sentence in the place of those of a large factor."""
    designs = (charts.sim.view.sample.design for charts in report.charts.values())
    wide = {k: v for design in designs for k, v in design.names_of_wide_terms(_MOST_LISTED).items()}
    listed = ~table.index.get_level_values(-1).isin(
        [name for names in wide.values() for name in names]
    )
    notes = [
        f"The {len(names):,} coefficients of {term} are not listed." for term, names in wide.items()
    ]
    return [table[listed], *notes]


def _on_bands(report: Contents) -> list[Block]:
    effects = report.first.sim.view.estimate.effects
    text = (
        f"The {effects.count:,} effects fit part of the errors, which moves a curve in a correct "
        "model too. The bands are wider to allow for that, so only a large fault leaves them."
    )
    return [text] if effects.bias_checks else []


def _has_pairs(report: Contents) -> bool:
    return (
        len(report.charts) > 2
        and report.first.draws
        and report.first.sim.view.traits.has_joint_errors
    )


def _overview(report: Contents, room: int) -> Grid:
    """Take the charts of the whole model, and then each equation's best in turn."""
    first, whole = report.first, []
    if len(report.charts) > 1 and first.sim.view.traits.has_joint_errors and not _has_pairs(report):
        whole += [report.joint_chart()] * all(f.equation != JOINT for f in report.findings)
    whole += [first.estimators()] if first.sim.view.estimate.first_stage_effect else []
    pictured = {finding.cause for finding in report.findings}
    for kind in DEPENDENCE.values():
        row = report.checks[CheckId(kind, (), first.sim.view.sample.name)]
        has_map = kind != SPATIAL or report.dependence.coordinates is not None
        if pd.notna(row.pvalue) and kind.cause not in pictured and has_map:
            whole.append(first.dependence(kind.picture, report.dependence))
    ranked = [
        [charts.panel(*p) for p in overview.main_panels(charts.sim.view, report.checks)[:_PANELS]]
        for charts in report.charts.values()
    ]
    turns = (chart for turn in zip_longest(*ranked) for chart in turn if chart)
    wanted = min(room, _PANELS if len(ranked) == 1 else 9)
    # The rows of a grid are full with six panels, or with nine.
    return Grid([*whole, *turns][: wanted if wanted <= _PANELS else wanted - wanted % 3])


def _all(report: Contents, charts: Charts, shown: list[Block]) -> list[Block]:
    taken = {chart for block in shown if isinstance(block, Grid) for chart in block.charts}
    rest = [chart for chart in dict.fromkeys(_every_chart(report, charts)) if chart not in taken]
    text = (
        f"Under the fitted model a curve leaves its band, anywhere, {100 * report.alpha:g}% of the "
        "time. Among many charts a few will do so by chance, so trust the findings over any one."
    )
    if len(regressors(charts.sim.view)) > _MOST_VARIABLES:
        text += f" Only the {_MOST_VARIABLES} most suspect regressors are charted."
    has_lineup = charts.draws and not charts.crowded
    return [text, Grid(rest), *[Grid([charts.lineup()])] * has_lineup]


def _every_chart(report: Contents, charts: Charts) -> Iterator[Chart]:
    view = charts.sim.view
    checks, equation = report.checks, view.sample.name
    names = ["residuals", "spread", "qq", "influence", *["worm"] * charts.draws, "outcomes"]
    names = names if view.traits.has_distribution else ["residuals", "influence"]
    yield from map(
        charts.panel, names + [view.traits.response.picture, "calibration"] * charts.hides
    )
    yield from [charts.generalized()] * charts.hides
    yield from [charts.panel("residuals", "row")] * overview.has_row_order(view)
    for name in checks.by_suspicion(equation, NONLINEARITY)[:_MOST_VARIABLES]:
        yield charts.panel("residuals", name, name)
    for name, candidate in report.candidates.items():
        axis = candidate_axis(view, candidate.spec, name)
        if axis is not None and pd.notna(checks[CheckId(OMITTED, (name,), equation)].pvalue):
            yield charts.panel("residuals", axis, name)
    for name in checks.by_suspicion(equation, HETEROSCEDASTICITY)[:_MOST_VARIABLES]:
        yield charts.panel("spread", name, name)


def marked_checks(checks: CheckTable, alpha: float) -> tuple[pd.DataFrame, list[CheckId]]:
    """Return the table of checks with the failed ones first and marked, and its checks in order."""
    failing = checks.failing(alpha)
    order = list(dict.fromkeys([*failing, *checks.rows]))
    table = replace(checks, rows={check: checks[check] for check in order}).frame()
    table.insert(0, "result", [FAILS * (check in failing) for check in order])
    return table, order


def checks_section(checks: CheckTable, alpha: float) -> list[Block]:
    """Lay out a table of checks, with its method and its notes."""
    (table, order), facts = marked_checks(checks, alpha), checks.facts
    method = (
        "A check fails if its adjusted p-value, which allows for the whole table, is at most "
        f"{alpha:g}. No check involves a draw. P-values: {facts['method']}. Their variances come "
        f"from {facts['variance']}."
    )
    names = pd.Index([check.in_words for check in order], name="test for")
    notes = [
        f"{sentence(name)}: {note}" for name, note in zip(names, table["note"], strict=True) if note
    ]
    return [method, table.drop(columns="note").set_axis(names), *notes]


def _impact(report: Contents) -> list[Block]:
    if (shown := report.shown_effects) is None:
        return []
    caption = f"{impact_caption(shown)}. Standard errors are in brackets."
    if "debiased" in shown.columns:
        caption += (
            " A debiased effect is corrected by the residuals, and does not rely on the model's "
            "form. An effect holds, even if its bias is significant, unless it changes sign or "
            "significance, or is significant and moves by a tenth and by a standard error."
        )
    return [caption, shown_impact(shown), *facts_of(shown.table)["notes"]]


def _focus(report: Contents) -> list[Block]:
    if (answer := report.answer) is None:
        return []
    caption = f"{focus_caption(answer)}. Standard errors are in brackets."
    forest, *others = focus_charts(answer)
    return [Grid([forest]), caption, shown_focus(answer), *[Grid(others)] * bool(others)]


def _for_the_paper(report: Contents) -> list[Block]:
    if (table := report.effect_table) is None:
        return [report.paragraph]
    return [report.paragraph, table.cells(), " ".join(table.notes)]


def _two_stage(report: Contents) -> list[Block]:
    if (fit := report.two_stage) is None:
        return []
    text = "These are the two-stage estimates. All else in this report is at the full maximum."
    return [text, fit.summary().table, *(part for parts in fit.exhibits.values() for part in parts)]


def _effects(report: Contents) -> list[Block]:
    if (table := report.effects) is None:
        return []
    text = (
        f"The effect of each variable on {facts_of(table)['prediction']}, averaged over the rows."
    )
    return [text, table, *facts_of(table)["notes"]]


def second_stage(report: Contents, sim: Simulation, tests: pd.DataFrame) -> list[Block]:
    """Lay out the tests on the simulated values, if there are any."""
    if tests.empty or not report.has_draws:
        return []
    text = (
        f"The regression on {counted(sim.draws, 'draw')} of the latent values has an R² of "
        f"{sim.view.in_equation(number(sim.rsquared, 2))}. The standard errors, t and p-values "
        "allow for the estimation and the draws. The naive t treats the draws as data. The "
        "verdict says whether it is so small, or so large, that no correction could change the "
        "outcome of the test."
    )
    panels = []
    for equation, rows in by_equation(tests, sim.view.sample.name).items():
        charts = report.charts[equation]
        constant = [term.name for term in charts.sim.view.sample.design.terms if not term.variables]
        slopes = rows.dropna().drop(index=[*constant, "Intercept", "const"], errors="ignore")
        if report.has_all_charts and not slopes.empty:
            # The closest call shows best what the correction and the seed can do.
            term = str((slopes["t"].abs() - 2).abs().idxmin())
            panels += [charts.intervals()] if len(rows) <= _MOST_INTERVALS else []
            panels.append(charts.verdict(term))
            panels += [] if charts.crowded else [charts.seed_spread(term)]
    return [text, *_without_effects(report, tests), *[Grid(panels)] * bool(panels)]
