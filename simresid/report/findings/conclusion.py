"""The opening of a report: what is wrong, what repairs it, and whether the answer changes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import special

from simresid.common.formatting import number
from simresid.errors import SimresidError
from simresid.repairs import impact
from simresid.repairs.answer import Answer
from simresid.repairs.code import legend
from simresid.repairs.far_rows import names_in
from simresid.repairs.judgement import POWER
from simresid.repairs.result import SearchResult
from simresid.repairs.search import MOST_FINDINGS
from simresid.repairs.state import SearchState
from simresid.report.findings import focus, mean_models, relevance
from simresid.report.findings.effects import has_wider_errors, on_effects, on_errors, on_residuals
from simresid.report.findings.finding import Finding, tally
from simresid.results.checks.kind import CheckId
from simresid.results.checks.kinds.counts import DISPERSION, only_the_mean
from simresid.results.checks.kinds.influence import INFLUENCE
from simresid.results.checks.kinds.mean import FUNCTIONAL_FORM, NONLINEARITY
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.checks.kinds.weights import WEIGHTS

_SUSPECT = 0.01


def paragraphs(
    state: SearchState,
    findings: Sequence[Finding],
    result: SearchResult,
    alpha: float,
    changed: pd.DataFrame | None = None,
    answer: Answer | None = None,
) -> tuple[str, ...]:
    """Return the conclusion. Any advice on the choice of the model follows its lead.

    `changed` has the effects before and after all repairs. With an `answer`, the lead is on that.
    """
    lead, *others = _paragraphs(state, findings, result, alpha, changed, answer is not None)
    advice = (*state.fit.record.advice, *result.repaired.fit.record.advice * (not result.errors))
    opening, on_probabilities = mean_models.on_linear_probability(state)
    offers = (offer for f in findings for offer in (f.repair, f.alternative, *f.rivals) if offer)
    names = legend(state, [*(offer.code for offer in offers), on_probabilities])
    texts = f"{opening} {lead}".strip(), on_probabilities, names, *dict.fromkeys(advice), *others
    first = focus.paragraphs(answer, findings) if answer else ()
    return tuple(filter(None, [*first, *texts]))


def _paragraphs(
    state: SearchState,
    findings: Sequence[Finding],
    result: SearchResult,
    alpha: float,
    changed: pd.DataFrame | None,
    has_focus: bool,
) -> tuple[str, ...]:
    has_repairs = any(finding.repair for finding in findings)
    allowed = mean_models.on_allowed_faults(state, alpha)
    fault = "fault of the mean" if allowed else "fault"
    allowed = f"{allowed} {mean_models.on_tail_rows(state, result, alpha)}".strip()
    count = tally(len(findings), state.check_count, alpha, has_repairs=has_repairs, fault=fault)
    if not findings:
        judged = state.within("mean") if allowed else state
        unseen = "" if has_focus else _unseen(state, alpha)
        return count, allowed, _unconfirmed(judged, result, alpha), _on_weights(state), unseen
    is_moved = any(finding.rows and not finding.small for finding in findings)
    biases = "" if has_focus else on_residuals(changed, bool(result.chain), is_moved)
    lead = (relevance.on_findings(findings),) if has_focus else _lead(findings, result, alpha)
    if not has_repairs:
        return lead[0], biases, allowed, count
    last = " ".join([count, *_after_the_search(state, result, alpha)])
    return *lead, biases, allowed, _on_weights(state), last


def _lead(findings: Sequence[Finding], result: SearchResult, alpha: float) -> tuple[str, str]:
    """Name the first fault, and say what all of them together do to the effects."""
    first, together = findings[0], _together(result, alpha) if result.chain else ""
    if len(findings) == 1:
        return " ".join(filter(None, [f"{first.title}.", first.advice, first.impact])), ""
    opening = f"{first.title}. That is the first of {len(findings)} faults that were found."
    # The repairs do not speak for a row that may be an error, or for a fault that has none.
    if first.rows or not (first.repair and together):
        parts = opening, first.advice * (not first.rows), first.impact
        return " ".join(filter(None, parts)), together
    return f"{opening} {together}", ""


def _tests_for(checks: Sequence[CheckId]) -> str:
    """Count some checks, and name the first in words."""
    if len(checks) == 1:
        return f"the test for {checks[0].in_words}"
    return f"{len(checks)} tests, among them that for {checks[0].in_words},"


def _together(result: SearchResult, alpha: float) -> str:
    """Say what all the repairs do to the effects."""
    base, count = result.judged.base, len(result.chain)
    if result.judged.obstacle(result.chain):
        return ""
    subject = "the repair" if count == 1 else f"the {count} repairs together"
    subject = f"Without the rows that are named, {subject}" if result.far else subject.capitalize()
    table = impact.impact(base, result.final, alpha, result.judged_referee)
    is_wider = any(change.comes_first for change in result.chain) and has_wider_errors(table)
    return (on_errors if is_wider else on_effects)(table, subject, count > 1)


def _after_the_search(state: SearchState, result: SearchResult, alpha: float) -> Iterator[str]:
    final = result.final
    left = _left(final, result, alpha)
    if not left:
        yield f"After the last repair no check{' of the mean' * (final.scope == 'mean')} fails."
    else:
        fail = f"After the last repair {_tests_for(left)} still fail{'s' * (len(left) == 1)}"
        if result.log.was_cut_short and not result.blocked:
            yield (
                f"{fail}. The search stops at {MOST_FINDINGS} repairs: diagnose that fit to go on."
            )
        elif result.blocked or result.log.beyond_repair:
            yield f"{fail}, perhaps because of the fault that could not be repaired."
        elif result.errors and result.errors.belongs_in_logs:
            yield f"{fail}, as is to be expected of an outcome that belongs in logs."
        else:
            yield f"{fail}, and no other repair that was tried fits clearly better."
        if DISPERSION.name in state.view.traits.checks and not state.estimates_mean:
            yield only_the_mean(final.view)
    if hidden := _hidden_by_clusters(result, alpha):
        yield (
            f"With the clusters, {_tests_for(hidden)} no longer fail{'s' * (len(hidden) == 1)}. "
            "That may only be because clusters widen every check, and a refit with them did not "
            "confirm a fault."
        )
    if doubts := [name for name in _weakened(state, result, alpha) if name not in hidden]:
        verb = "fails" if len(doubts) == 1 else "fail"
        yield (
            f"With the repairs, {_tests_for(sorted(doubts, key=lambda check: check.label))} no "
            f"longer {verb}, but only because of the allowance for many tests: alone, "
            f"{'its p-value is' if len(doubts) == 1 else 'their p-values are'} below {_SUSPECT:g}."
        )
    if result.explained:
        who = names_in(state, result.explained)
        yield f"The repairs account for {who}, which stood out before."
    if any(change.changes_likelihood for change in result.chain):
        yield "The standard errors of a repair ignore the search that chose it."
    for name, term in result.rewritten.items():
        yield f"The repairs write {name} as {term}."


def _hidden_by_clusters(result: SearchResult, alpha: float) -> list[CheckId]:
    """Return the checks that fail with every repair but the clusters that the search added."""
    plain = tuple(c for c in result.chain if c.changes_likelihood or not c.checks)
    if plain == result.chain:
        return []
    passing = result.final.failing(alpha)
    with suppress(SimresidError):
        failed = (check for check in result.judged[plain].failing(alpha) if check not in passing)
        return [check for check in failed if check.kind.concerns != "dependence"]
    return []


def _weakened(state: SearchState, result: SearchResult, alpha: float) -> list[CheckId]:
    """Return the checks that failed, and now pass only by the allowance for their number."""
    final, failed = result.final, state.failing(alpha)
    return [
        check
        for check in final.statistics.keys() - final.failing(alpha).keys()
        if (check in failed or check.in_equation("") in failed)
        and final.covers(check.kind.is_of_errors)
        and final.checks[check].pvalue < _SUSPECT
    ]


def _on_weights(state: SearchState) -> str:
    """Say whether any sampling weights matter."""
    rows = [row for check, row in state.checks.rows.items() if check.kind == WEIGHTS]
    tested = [row for row in rows if not np.isnan(row.pvalue)]
    return min(tested, key=lambda row: row.pvalue).note if tested else ""


def _left(state: SearchState, result: SearchResult, alpha: float) -> list[CheckId]:
    """Return the failed checks that nothing else in the conclusion accounts for."""
    failed = state.failing(alpha)
    return [c for c in failed if not (c.kind == INFLUENCE and result.log.has_tail_rows)]


def _unconfirmed(state: SearchState, result: SearchResult, alpha: float) -> str:
    names = _left(state, result, alpha)
    return f"A refit did not confirm what {_tests_for(names)} suggested." if names else ""


def remaining(result: SearchResult, alpha: float) -> tuple[str, ...]:
    """Return the checks that fail after all repairs, and without any far rows."""
    failing = result.final.checks.failing(alpha)
    return tuple(check.label for check in failing)


def detectable(state: SearchState, alpha: float) -> dict[str, float]:
    """Return the shift of the mean, and the ratio of σ, that a check finds four times in five.

    The size of a small departure is proportional to the root of its statistic. The median over the
    variables is taken.
    """
    rows = {c: row for c, row in state.checks.rows.items() if not np.isnan(row.statistic + row.df)}
    level = alpha / max(1, sum(not check.kind.is_screened for check in rows))
    aimed = {
        "shift": [check for check in rows if check.kind in (NONLINEARITY, FUNCTIONAL_FORM)],
        "ratio": [check for check in rows if check.kind == HETEROSCEDASTICITY and check.variables],
    }
    # Where every regressor is a factor or a dummy, there is no curve to miss.
    aimed["shift"] *= any(check.kind == NONLINEARITY for check in rows)
    sizes = {}
    for name, checks in aimed.items():
        if checks := [check for check in checks if rows[check].statistic > 1e-8]:
            values = [(rows[c].statistic, rows[c].df, rows[c].effect) for c in checks]
            statistic, df, effect = np.array(values).T
            critical = special.chdtri(df, level)
            if not state.checks.facts.get("refits"):
                of_terms = np.array([c.kind == NONLINEARITY for c in checks])
                of_mean = np.array(name == "shift")
                critical = state.view.estimate.effects.needed(critical, df, of_terms, of_mean)
            factor = np.sqrt(special.chndtrinc(critical, df, 1 - POWER) / statistic)
            size = np.median((np.log(effect) if name == "ratio" else effect) * factor)
            sizes[name] = float(np.exp(min(size, 50)) if name == "ratio" else size)
    return sizes


def _unseen(state: SearchState, alpha: float) -> str:
    sizes, faults, words = detectable(state, alpha), [], state.view.words
    if "shift" in sizes:
        shift = sizes["shift"]
        amount = f"{number(shift, 2)}{words.unit}" if shift < 2 else f"2{words.unit} or more"
        faults.append(f"a curve that shifts the {words.mean} by {amount}")
    if "ratio" in sizes and not state.needs_only_mean:
        size = sizes["ratio"]
        ratio = number(size, 2 + (size < 1.05)) if size < 10 else "10 or more"
        faults.append(f"a {words.spread} that varies by a factor of {ratio}")
    if not faults:
        return ""
    return (
        f"These data would miss {', or '.join(faults)}, about one time in five, and smaller "
        "faults more often."
    )
