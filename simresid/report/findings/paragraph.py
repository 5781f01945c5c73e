"""A paragraph for the paper, which says what was checked and what came of it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.formatting import number, rounded_like
from simresid.common.options import counted, in_words
from simresid.repairs import impact
from simresid.repairs.answer import Answer
from simresid.repairs.shown_effects import ShownEffects
from simresid.report.findings.effects import figure_in
from simresid.report.findings.finding import Finding
from simresid.report.findings.focus import effective_rows, interval, on_check, subject, with_error
from simresid.results.base.record import FitRecord
from simresid.results.debiased.effects import FEW_ROWS
from simresid.results.predictions.effects import effect_name

_METHOD = (
    "Debiased estimates come from a flexible model of the mean in the same variables, with the "
    "correction of Chernozhukov, Newey and Singh (2022). This guards against a wrong functional "
    "form, and not against omitted confounders."
)
_TESTED = {
    "biased": "shows that figure to be biased",
    "slightly biased": "shows a bias in that figure that is too small to matter",
    "doubtful": "neither shows a bias in that figure nor rules one out",
    "unbiased": "finds no bias in that figure",
}
_MOST_EFFECTS = 4


def paragraph(
    record: FitRecord,
    checks: int,
    findings: Sequence[Finding],
    shown: ShownEffects | None,
    answer: Answer | None,
    alpha: float,
) -> str:
    """Write up the checks, and the focus or else the effects that change."""
    tests = (
        f"{counted(checks, 'residual-based specification test')} (Gourieroux, Monfort, Renault "
        "and Trognon, 1987)"
    )
    level = f"at the {100 * alpha:g}% level, adjusted for multiple testing"
    sentences = [
        f"We checked the model, fitted to {counted(record.sampling.nobs, 'observation')}, with "
        f"{tests}."
    ]
    if findings:
        numbers = [f"({j}) " * (len(findings) > 1) for j in range(1, len(findings) + 1)]
        titles = "; ".join(
            n + _within_a_sentence(f) for n, f in zip(numbers, findings, strict=True)
        )
        sentences.append(f"They found {counted(len(findings), 'fault')} {level}: {titles}.")
    else:
        sentences.append(f"They found no fault in what the estimates rest on, {level}.")
    if answer:
        rows = dict.fromkeys([answer.lead, *range(len(answer.fitted))])
        sentences += [text for row in list(rows)[:_MOST_EFFECTS] for text in _on_focus(answer, row)]
        if any(judgement.case != "unchecked" for judgement in answer.judgements):
            sentences.append(_METHOD)
    elif shown:
        sentences += [f"What follows is {shown.rows}."] * shown.lacks_rows
        sentences += _on_effects(shown.table)
    return " ".join(sentences)


def _within_a_sentence(finding: Finding) -> str:
    title = finding.title
    return title if title.startswith(finding.variables) else title[0].lower() + title[1:]


def _on_focus(answer: Answer, row: int) -> Iterator[str]:
    judgement, alpha = answer.judgements[row], answer.alpha
    fitted, debiased = judgement.figures.fitted, judgement.figures.debiased
    if np.isnan(fitted["estimate"]):
        return
    shown = (
        with_error(judgement.reported, f"{answer.sound_errors} ")
        if judgement.source == "robust"
        else with_error(fitted)
    )
    yield f"The model puts {subject(answer, row)} at {shown}."
    if objection := answer.objections[row]:
        yield f"But {objection}."
        return
    if pd.notna(without := answer.without_rows.iloc[row])["estimate"]:
        yield f"Without {answer.far_rows} it is {with_error(without)}."
    if np.isnan(fitted["std_error"]):
        yield "It has no standard error, since a single observation or cluster decides it."
    if judgement.source == "repaired":
        yield (
            f"After the repairs it is {_in_full(judgement.reported, alpha)}; that interval ignores "
            "the search for them."
        )
    if judgement.case == "extrapolated":
        yield (
            "That figure is an extrapolation from the model's form: the debiased estimate has a "
            f"{interval(debiased, alpha)}."
        )
        for option in answer.estimable[:1] if row == answer.lead else ():
            yield (
                f"Among the {counted(option['rows'], 'observation')} with {option['among']}, the "
                f"debiased estimate is {_in_full(pd.Series(option), alpha)}."
            )
    elif judgement.case != "unchecked":
        check = on_check(answer, judgement)
        if judgement.case in ("unbiased", "doubtful") and judgement.detectable:
            check += f"; it has 80% power against a bias of {number(judgement.detectable, 2)}"
        yield f"A test on the weighted residuals {_TESTED[judgement.case]} ({check})."
        how = (
            "We report the debiased estimate,"
            if judgement.source == "debiased"
            else "The debiased estimate is"
        )
        is_rough = bool(debiased["effective_rows"] < FEW_ROWS)
        rough = f", which rests on about {effective_rows(judgement, 'observation')}" * is_rough
        yield f"{how} {_in_full(debiased, alpha)}{rough}."


def _in_full(row: pd.Series, alpha: float) -> str:
    return with_error(row).replace(")", f", {interval(row, alpha)})")


def _on_effects(table: pd.DataFrame) -> Iterator[str]:
    moved, prediction = impact.movers(table), facts_of(table)["prediction"]
    has_debiased = table["bias_pvalue"].notna().any()
    parts = []
    for key, row in moved.head(_MOST_EFFECTS).iterrows():
        which = "debiased" if row["bias_pvalue"] <= facts_of(table).get("alpha", 0.0) else "after"
        new = figure_in(row, which)
        how = "debiased" if which == "debiased" else "after the repairs"
        old = rounded_like(row["before"], row["std_error_before"])
        parts.append(f"that of {effect_name(key, table.index)} is {old} as fitted and {new} {how}")
    if parts and table["change"].notna().any():
        yield f"Of the average effects on {prediction}, {in_words(parts)}."
    unknown = table.index[table["verdict"] == impact.UNKNOWN]
    if len(unknown):
        yield (
            "The data do not settle the effect of "
            f"{in_words([effect_name(key, unknown) for key in unknown])}."
        )
    if impact.all_hold(table):
        how = (
            "The residuals show no material bias in"
            if has_debiased
            else "The repairs change the conclusion on none of"
        )
        yield f"{how} the average effects on {prediction}."
    if has_debiased:
        yield _METHOD
