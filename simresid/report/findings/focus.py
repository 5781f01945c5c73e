"""What a report says of the effect in focus."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.formatting import coverage, number, p_equals, rounded_like, with_errors
from simresid.common.options import counted, in_words
from simresid.data.design.aliasing import NEVER_SEEN
from simresid.repairs import impact
from simresid.repairs.answer import Answer
from simresid.repairs.judgement import Judgement
from simresid.report.findings.finding import Finding
from simresid.results.debiased.effects import FEW_ROWS
from simresid.results.debiased.notes import FORM_ONLY
from simresid.results.debiased.subgroups import BY_THE_VARIABLES
from simresid.results.predictions.effects import effect_name

_CONSEQUENCES = {
    "changes sign": "The effect then has the other sign.",
    "loses significance": "The effect is then no longer significant.",
    "gains significance": "The effect is then significant.",
}
_ORDERS = {
    "fitted": "report it as it is, {}",
    "robust": "report it with {errors} standard errors, as {}",
    "debiased": "report the debiased figure, {}",
    "repaired": "report that of the repaired fit, {}",
    "none": "report no figure for these rows",
}
_CASES = {
    "unchecked": "and the residuals cannot say whether that is biased",
    "extrapolated": "but that is an extrapolation from your model's form",
    "biased": "but the residuals show that figure to be biased ({check})",
    "slightly biased": "and the residuals show a bias ({check}) that is too small to matter",
    "doubtful": (
        "but the model fails its checks, and the residuals leave that figure in doubt ({check})"
    ),
    "unbiased": "and the residuals show no bias in it ({check})",
}


def with_error(row: pd.Series, kind: str = "") -> str:
    """Give an estimate with its standard error, if it has one."""
    error = row["std_error"]
    after = f" ({kind}standard error {rounded_like(error, error)})" * bool(error > 0)
    return rounded_like(row["estimate"], error) + after


def interval(row: pd.Series, alpha: float) -> str:
    """Give an estimate's interval."""
    low, high = (rounded_like(row[end], row["std_error"]) for end in ("lower", "upper"))
    return f"{coverage(alpha)} interval {low} to {high}"


def with_interval(row: pd.Series, alpha: float) -> str:
    """Give an estimate with its interval, if it has one."""
    error = row["std_error"]
    return rounded_like(row["estimate"], error) + f" ({interval(row, alpha)})" * bool(error > 0)


def subject(answer: Answer, row: int) -> str:
    """Name an effect in focus, with what it is on and whose average it is."""
    table, focus = answer.fitted, answer.focus
    name, on = str(table.index.get_level_values(0)[row]), facts_of(table)["prediction"]
    if table.index.names[-1] == "level":
        on = on.replace("each level", f"level {table.index[row][-1]}")
    elif table.index.nlevels > 1:
        name = effect_name(table.index[row], table.index)
    is_double = len(focus.variables) > len(focus.names) and ":" in name
    effect = f"the double difference {name} in" if is_double else f"the average effect of {name} on"
    return f"{effect} {on}{focus.whose}"


def on_check(answer: Answer, judgement: Judgement) -> str:
    """Give the p-value of an effect's bias."""
    return "adjusted " * (len(answer.judgements) > 1) + p_equals(judgement.pvalue)


def effective_rows(judgement: Judgement, noun: str = "row") -> str:
    """Count the effective rows behind the debiased figure."""
    return counted(round(np.nan_to_num(judgement.figures.debiased["effective_rows"])), noun)


def paragraphs(answer: Answer, findings: Sequence[Finding]) -> tuple[str, ...]:
    """Return the lead on the focus, and what bears on it."""
    details = *_on_judgement(answer), *_remarks(answer, findings)
    lead, *on_all_rows = _lead(answer)
    return lead, " ".join([*on_all_rows, *details]) or FORM_ONLY


def _lead(answer: Answer) -> tuple[str, ...]:
    """Give in one sentence the user's figure, whether it is biased, and the figure to report.

    If a few rows decide the figure, the sentence says that, and a second one says the rest.
    """
    judgement, effect = answer.judgements[answer.lead], subject(answer, answer.lead)
    if np.isnan(judgement.figures.fitted["estimate"]):
        notes = list(facts_of(answer.fitted)["notes"])
        if answer.focus.mask is None and any(NEVER_SEEN in note for note in notes):
            notes.append("For the effect on some rows alone, such as the treated, pass among=.")
        return (" ".join([f"Your fit gives no figure for {effect}.", *notes]),)
    case = _CASES[judgement.case].format(check=on_check(answer, judgement))
    reported = with_interval(judgement.reported, answer.alpha)
    order = _ORDERS[judgement.source].format(reported, errors=answer.sound_errors)
    start = f"Your fit puts {effect} at {with_error(judgement.figures.fitted)}"
    if objection := answer.objections[answer.lead]:
        return (f"{start}, but {objection}: do not report it as the effect.",)
    if np.isnan((without := answer.without_rows.iloc[answer.lead])["estimate"]):
        return (f"{start}, {case}: {order}.",)
    return (
        f"{start}, but without {answer.far_rows} it is {with_error(without)}: look for an error "
        "there before you report a figure.",
        f"If there is none, {case.partition(' ')[2]}: {order}.",
    )


def _on_judgement(answer: Answer) -> Iterator[str]:
    judgement = answer.judgements[answer.lead]
    if answer.objections[answer.lead] or np.isnan(judgement.figures.fitted["estimate"]):
        return
    debiased = with_interval(judgement.figures.debiased, answer.alpha)
    if judgement.verdict in _CONSEQUENCES:
        yield _CONSEQUENCES[judgement.verdict]
    if judgement.case == "unchecked":
        yield answer.refusal or "A single row or cluster decides it, so it has no standard error."
        if judgement.source != "repaired" and answer.is_rejected:
            yield "The fit as it stands fails a check, so report the figure with care."
        return
    if judgement.case == "extrapolated":
        yield from _on_overlap(answer, debiased)
        return
    if judgement.case == "biased" and judgement.verdict == impact.HOLDS:
        yield "The bias is too small to change your conclusion."
    if judgement.case == "doubtful":
        yield "No bias is proven, so give your own figure beside it."
    if judgement.case == "unbiased":
        yield _on_power(judgement)
    is_rough = judgement.figures.debiased["effective_rows"] < FEW_ROWS
    if judgement.source != "debiased" and is_rough:
        yield f"The debiased figure is {debiased}."
    elif judgement.source != "debiased":
        why = (
            "The model fails other checks, so give"
            if answer.is_rejected
            else "As a check, you can give"
        )
        yield f"{why} the debiased figure beside it: {debiased}."
    elif judgement.case in ("unbiased", "slightly biased"):
        yield (
            "Your standard error does not allow for the dependence between the rows, and the "
            "debiased one does."
        )
    if is_rough:
        yield f"The debiased interval rests on about {effective_rows(judgement)}, and is rough."
    yield FORM_ONLY


def _on_power(judgement: Judgement) -> str:
    if not judgement.detectable:
        return "No other form of the mean in these variables would give another figure."
    is_weak = judgement.detectable > abs(judgement.figures.fitted["estimate"])
    return (
        f"The check would miss a bias of {number(judgement.detectable, 2)} about one time in "
        "five, and smaller ones more often."
    ) + " That is more than the effect itself, so passing it proves little." * bool(is_weak)


def _on_overlap(answer: Answer, debiased: str) -> Iterator[str]:
    judgement = answer.judgements[answer.lead]
    why = "most rows have no counterparts in the other group"
    if judgement.figures.debiased["effective_rows"] < FEW_ROWS:
        why = f"it rests on about {effective_rows(judgement)}"
    yield f"Debiased, it is {debiased}, and {why}. No model of these data can settle it."
    within = " of the chosen ones" * (answer.focus.mask is not None and not answer.focus.condition)
    for option in answer.estimable:
        yield (
            f"It can be estimated on the {counted(option['rows'], 'row')}{within} with "
            f"among={option['among']!r}, where it is "
            f"{with_interval(pd.Series(option), answer.alpha)}."
        )
    if not answer.estimable:
        yield (
            "No group, and no range of one variable, was found on which it can be estimated. If "
            "a cutoff in one variable decides the groups, fit a regression discontinuity to the "
            "rows near it."
        )


def _remarks(answer: Answer, findings: Sequence[Finding]) -> Iterator[str]:
    if any(finding.comes_first and not finding.repair for finding in findings):
        yield "No interval here allows for the dependence between the rows that was found."
    if not answer.focus.is_modelled:
        yield BY_THE_VARIABLES
    for name, term in answer.rewritten.items():
        yield f"The effect takes in the column {name}, which is {term}."
    index, others = answer.fitted.index, [j for j in range(len(answer.fitted)) if j != answer.lead]
    failing = [
        effect_name(index[j], index) for j in others if answer.judgements[j].verdict != impact.HOLDS
    ]
    if others and answer.judgements[answer.lead].case not in ("unchecked", "extrapolated"):
        yield (
            f"The adjusted p-value is that of the table times {len(index)}, for the effects in "
            "focus."
        )
    if failing:
        yield f"See {in_words(failing)} in the table too."
    elif others:
        yield (
            "The other effects in focus hold." if others[1:] else "The other effect in focus holds."
        )


def focus_caption(answer: Answer) -> str:
    """Say what the table of the focus shows."""
    return (
        f"The focus: average effects on {facts_of(answer.fitted)['prediction']}{answer.focus.whose}"
    )


def shown_focus(answer: Answer) -> pd.DataFrame:
    """Return the focus as a report shows it, with the standard errors in brackets."""
    tables, more = {"fitted": answer.fitted}, ["verdict"]
    if any(variant.role == "kept" for variant in answer.variants):
        tables["repaired"] = answer.repaired
    if answer.debiased:
        tables["debiased"], more = answer.debiased.table, ["bias_pvalue", *more]
    estimates, errors = (
        pd.DataFrame({name: table[key] for name, table in tables.items()})
        for key in ("estimate", "std_error")
    )
    return with_errors(estimates, errors).join(answer.table[more])
