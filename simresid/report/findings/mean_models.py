"""What a report says of spread and shape after a model of the mean, such as least squares."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from simresid.common.formatting import number
from simresid.common.options import counted, in_words
from simresid.errors import SimresidError
from simresid.models import iv, probit
from simresid.repairs import impact
from simresid.repairs.causes.log_outcome import LogOutcome
from simresid.repairs.code import code
from simresid.repairs.offsets import Offsets
from simresid.repairs.refits import Step
from simresid.repairs.result import SearchResult
from simresid.repairs.robust_errors import ErrorFaults, is_linear_probability
from simresid.repairs.state import SearchState
from simresid.report.findings import evidence, symptoms
from simresid.report.findings.finding import Alternative, Finding, Repair
from simresid.results.checks.kinds.counts import DISPERSION
from simresid.results.checks.kinds.influence import INFLUENCE
from simresid.results.checks.kinds.shape import OUTLIERS
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY

_SAME = "The robust standard errors allow for it too, though its check will still fail."


def what_it_touches(state: SearchState) -> str:
    """Name what a fault of spread or shape still matters for, once the errors are robust."""
    traits = state.view.traits
    if is_linear_probability(state):
        return "efficiency"
    if traits.effects_rest_on != "mean":
        return "predictions and effects in the outcome's own units, and not for those in logs"
    if traits.response.has_latent_value:
        return "prediction intervals"
    return "predicted probabilities and intervals"


def error_findings(original: SearchState, result: SearchResult, alpha: float) -> list[Finding]:
    """Return the findings on spread and shape. Their one repair is a sandwich covariance."""
    if (faults := result.errors) is None:
        return []
    named = [_by_refit(step, original, result, alpha) for step in faults.steps]
    named = named or _by_checks(faults, alpha)
    if faults.obstacle:
        advice = (
            "That moves no coefficient. Robust standard errors are the usual remedy, but these "
            f"data are too few for them. {faults.obstacle} Report the larger of the two for each "
            "coefficient."
        )
        first, *others = (replace(f, advice="That moves no coefficient either.") for f in named)
        return [replace(first, advice=advice), *others]
    places = (j for j in range(len(result.chain) + 1) if _is_robust(result, j))
    if not (count := next(places, 0)):
        advice = "Your standard errors allow for that, and your effects are averages in levels."
        return [replace(finding, advice=advice, small=True) for finding in named]
    chain, view = result.chain[:count], original.view
    states = result.judged[chain[:-1]], result.judged[chain]
    table = impact.impact(*states, alpha)
    is_own = not chain[-1].checks
    order = "Use robust standard errors." if is_own else "The clustered errors allow for it too."
    estimator = "Least squares" if view.traits.response.has_latent_value else "A Poisson fit"
    estimator = "This fit" if view.estimate.intercepts else estimator
    advice = (
        f"{order} {estimator} needs only the right mean, so the coefficients stay as they are. "
        f"The check will still fail, which matters only for {what_it_touches(original)}."
    )
    is_small = impact.has_same_errors(table) or not is_own
    # A dispersion that matters is reported before the mean, whose checks it would inflate.
    is_first = not (is_small or view.traits.response.has_free_spread)
    whole = result.all_rows[chain if is_first else result.chain]
    repair = Repair(whole.fit, code(whole, result.dropped))
    text = _on_errors(table) if is_own else "It moves no effect."
    first, *others = (
        replace(f, repair=repair, small=is_small, comes_first=is_first, compared=states[1:] * 2)
        for f in named
    )
    return [
        replace(first, advice=advice, impact=text, compared=states if is_own else first.compared),
        *(replace(other, advice=_SAME, impact="It moves no effect.") for other in others),
    ]


def _is_robust(result: SearchResult, count: int) -> bool:
    return result.judged[result.chain[:count]].has_robust_errors


def _on_errors(table: pd.DataFrame) -> str:
    """Say what robust errors do to the standard errors of the effects, and to their tests."""
    if table.empty:
        return "This moves no coefficient."
    least, most = (number(ratio, 3) for ratio in impact.error_ratios(table))
    span = least if least == most else f"{least} to {most}"
    text = f"This moves no effect. The standard errors become {span} times what they were."
    for verdict, words in (("loses", "no longer"), ("gains", "now")):
        rows = table.index[table["verdict"] == f"{verdict} significance"]
        if names := tuple(dict.fromkeys(map(str, rows.get_level_values(0)))):
            subject = "effects of {} are" if len(names) > 1 else "effect of {} is"
            text += f" The {subject.format(in_words(names))} {words} significant."
    return text


def _by_refit(step: Step, original: SearchState, result: SearchResult, alpha: float) -> Finding:
    finding, purpose = evidence.named(step, original, alpha), step.change.alternative
    if purpose is None:  # That refit is no model of the data, and its size would be no fact.
        sizes = (f.size for f in symptoms.findings(step.before, alpha) if f.cause == finding.cause)
        return replace(finding, size=next(sizes, finding.size))
    if step.obstacle:
        return finding
    if isinstance(step.change, LogOutcome):
        left = (check.label for check in result.final.failing(alpha))
        finding = replace(finding, symptoms=tuple(dict.fromkeys([*finding.symptoms, *left])))
    if original.fit.cov_type == "robust":  # It was fitted without, to compare the likelihoods.
        step = replace(step, after=step.after.robust)
    text = code(step.after, result.dropped_from(step.after))
    return replace(finding, alternative=Alternative(f"{purpose}.", text))


def _by_checks(faults: ErrorFaults, alpha: float) -> list[Finding]:
    """Name the faults from the checks. A wrong dispersion, or a 0/1 outcome, sets off them all."""
    every, state = symptoms.findings(faults.state, alpha), faults.state
    first = min(
        every, key=lambda f: (f.cause != DISPERSION.cause, f.cause != HETEROSCEDASTICITY.cause)
    )
    if is_linear_probability(state):
        title = "The errors of a 0/1 outcome are neither normal nor equal in spread"
        first = replace(first, title=title, size="Their variance is p(1 − p) at a probability p.")
    elif first.cause != DISPERSION.cause:
        return [finding for finding in every if finding.cause != OUTLIERS.cause] or list(every)
    others = (check.label for check in state.failing(alpha) if check != first.identifier)
    return [replace(first, symptoms=tuple(others))]


def on_allowed_faults(state: SearchState, alpha: float) -> str:
    """Say which checks of spread and shape fail in a fit whose standard errors allow for that."""
    failed = (check.kind for check in state.checks.failing(alpha) if check.kind.is_of_errors)
    faults = {"spread": "vary in spread", "shape": "are not normal"}
    kinds = {kind.concerns for kind in failed}
    if not (state.needs_only_mean and kinds):
        return ""
    return (
        f"The errors {in_words([text for kind, text in faults.items() if kind in kinds])}. That "
        "moves no coefficient, and the standard errors allow for it. It matters only for "
        f"{what_it_touches(state)}."
    )


def on_tail_rows(state: SearchState, result: SearchResult, alpha: float) -> str:
    """Name the rows that fail the check of influence, if robust errors allow for them."""
    failed = [check for check in state.failing(alpha) if check.kind == INFLUENCE]
    if not (failed and state.estimates_mean and result.log.has_tail_rows) or result.far:
        return ""
    return (
        f"{state.checks[failed[0]].note} Such rows are the end of a long tail of outcomes. They "
        "belong to the mean that is estimated, and robust standard errors allow for them."
    )


def on_linear_probability(state: SearchState) -> tuple[str, str]:
    """Say that a fit is a linear probability model, and what follows from that, if it is one."""
    if not is_linear_probability(state) or len(state.parts) > 1:
        return "", ""
    view = state.view
    counts = view.estimate.sampling.counts
    fitted = np.asarray(state.fit.predictor("observed").indices[0].fitted)
    outside = int(counts @ (np.abs(fitted - 0.5) > 0.5 + 1e-9))
    count, verb = f"{outside:,}" if outside else "None", "lies" if outside < 2 else "lie"
    text = f"{count} of the {view.nobs:,} fitted probabilities {verb} outside 0 to 1."
    return f"This is a linear probability model, as {view.sample.outcome.name} is 0 or 1.", (
        f"{text} {_as_probit(state)}".strip()
    )


def _as_probit(state: SearchState) -> str:
    """Offer the probit of a linear probability model, if one can be fitted."""
    call = state.specification
    if "offset" in state.view.sample.auxiliary:
        try:
            call = Offsets.of(state.parts[0]).freed(call)
        except SimresidError:  # Beside instruments or a mean function, it cannot become a term.
            return ""
    other = call.passed_to(probit.probit, probit.binary_estimator)
    if state.view.estimate.first_stage_effect:
        other = call.passed_to(iv.iv_probit, iv.probit_estimator).changed(method="2scml")
    for attempt in (other, other.changed(separation="drop")):
        with suppress(SimresidError):
            rows = state.fit.nobs - attempt.fit().nobs
            lost = f", and leaves out {counted(rows, 'row')} that it predicts perfectly"
            return (
                f"A probit never leaves that range, but it assumes more{lost * (rows > 0)}. It is "
                f"an alternative and not a correction: {code(state, other=attempt)}"
            )
    return ""
