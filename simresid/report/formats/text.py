"""A diagnosis for the terminal."""

from collections.abc import Sequence

import pandas as pd

from simresid.common import formatting
from simresid.common.facts import facts_of
from simresid.estimation.design.parameters import dotted
from simresid.report.diagnosis import Diagnosis
from simresid.report.fit_report import FitReport
from simresid.report.layout import marked_checks
from simresid.results.base.estimates import Result
from simresid.results.inference.hypothesis_tests import HypothesisTest


def exhibits(fit: Result) -> list[str]:
    """Return the tables that come with this kind of fit."""
    return [f"{title}\n{formatting.to_text(table)}" for title, (_, table) in fit.exhibits.items()]


def effects_text(table: pd.DataFrame, is_debiased: bool = False) -> str:
    """Return marginal effects under a line that says what they are on, and over their notes."""
    title = (
        f"{'Debiased average' if is_debiased else 'Average'} marginal effects on "
        f"{facts_of(table)['prediction']}"
    )
    return "\n".join([title, formatting.to_text(table), *facts_of(table)["notes"]])


def _corrected(report: FitReport) -> list[str]:
    if not isinstance(report, Diagnosis) or not report.contents.has_draws:
        return []
    title = f"Corrected tests on one draw of the latent values (seed {report.seed})"
    return [f"{title}\n{formatting.to_text(report.tests)}"]


def transcript(report: FitReport, tests: Sequence[HypothesisTest] = ()) -> str:
    """Return the estimates, the corrected tests, the checks and the findings."""
    checks = marked_checks(report.contents.checks, report.alpha)[0]
    effects = report.contents.effects
    notes = "".join(f"\n{name}: {note}" for name, note in dotted(checks)["note"].items() if note)
    stages = report.contents.two_stage
    parts = [
        *([repr(stages.summary()), *exhibits(stages)] if stages else []),
        repr(report.contents.fit.summary()),
        *exhibits(report.contents.fit),
        *([] if effects is None else [effects_text(effects)]),
        *_corrected(report),
        *map(repr, tests),
        f"Seed-free checks ({facts_of(checks)['method']})\n"
        + formatting.to_text(checks.drop(columns="note"))
        + notes,
        repr(report),
    ]
    return "\n\n".join(parts) + "\n"
