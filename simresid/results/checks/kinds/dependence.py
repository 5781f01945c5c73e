"""The checks that the rows are independent: in time, in groups and in space."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from scipy import special

from simresid.common.formatting import number
from simresid.data.neighbours.links import Links
from simresid.errors import NotApplicableError
from simresid.results.base.view import FitView
from simresid.results.checks.dependence import tested
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import (
    CheckKind,
    CheckRow,
    Failure,
    RowsOfChecks,
    SimulatedWords,
    Words,
)

LAGGED_OUTCOME = (
    "If a regressor is a lag of the outcome, this biases the coefficients, and clusters do not "
    "repair that."
)
_FAULTS = {
    "serial": "correlation over time",
    "groups": "an effect that groups share",
    "spatial": "correlation between neighbours",
}
INFLATES = " Until then the other checks reject too often, and may be false alarms."


def _rows(name: str, case: Examination) -> RowsOfChecks:
    if name in case.links:
        yield (), _row(case.view, name, case.links[name])


def _row(view: FitView, name: str, links: Links) -> CheckRow:
    try:
        (correlation,), unit, note, allowed = tested(view, name, [links])
    except NotApplicableError as reason:
        return CheckRow.not_applicable(reason)
    if correlation is None:
        return CheckRow.not_applicable("There are no pairs of rows that could show it.")
    # A shared effect can only add to the correlation within groups.
    deviate, sides = (correlation.deviate, 1) if name == "groups" else (abs(correlation.deviate), 2)
    row = CheckRow(max(deviate, 0.0) ** 2, 1, sides * float(special.ndtr(-deviate)))
    note = " ".join(filter(None, [*links.notes, note]))
    return replace(row, effect=correlation.estimate, unit=unit, note=note, is_fault=not allowed)


def _words(title: str, pairs: str, advice: str, small: float, failure: Failure) -> Words:
    size = f"{pairs}, the correlation is about {number(failure.effect, 2)}."
    return Words(title, size, advice + INFLATES, abs(failure.effect) < small)


def _group_words(failure: Failure) -> Words:
    advice = "Cluster the standard errors by the groups."
    view = failure.view
    if failure.specification.takes("random") and not (
        view.estimate.intercepts or view.traits.estimates_mean
    ):
        advice = "Give the groups a random intercept, with random=, or cluster by them."
    return _words("The rows of a group share an effect", "Within a group", advice, 0.0, failure)


def _kind(
    name: str, order: int, picture: str, words: Callable[[Failure], Words], title: str, advice: str
) -> CheckKind:
    """Make the `CheckKind` of a dependence. The `title` and `advice` are for simulations."""
    size = "Their correlation is {effect} {side} the simulations'."
    simulated = SimulatedWords(title, size, advice + INFLATES, "pooled_dependence")
    rows = partial(_rows, name)
    kind = CheckKind(name, order, "dependence", name, None, rows, words, simulated, picture, 0.1)
    return replace(kind, fault=_FAULTS[name])


SERIAL = _kind(
    "serial",
    110,
    "correlogram",
    partial(
        _words,
        "The errors are correlated over time",
        "One period apart",
        f"{LAGGED_OUTCOME} Otherwise, cluster the standard errors by the series, or by long blocks "
        "of time.",
        0.05,
    ),
    "The residuals are correlated over time",
    "Give the model a lag, a trend or correlated errors.",
)
GROUPS = _kind(
    "groups",
    111,
    "group_means",
    _group_words,
    "The rows of a group share an effect",
    "Give the groups a random effect, and simulate it anew.",
)
SPATIAL = _kind(
    "spatial",
    112,
    "residual_map",
    partial(
        _words,
        "The errors of neighbouring places are correlated",
        "Between neighbours",
        "Look for a missing variable that varies over space, or cluster the standard errors by "
        "large regions.",
        0.02,
    ),
    "The residuals of neighbouring places are correlated",
    "Give the model a spatial effect, or the variable behind it.",
)
DEPENDENCE = {kind.name: kind for kind in (SERIAL, GROUPS, SPATIAL)}
