"""What each finding does to the effect in focus, and the order of the findings by that."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.formatting import number, rounded_like
from simresid.common.options import counted
from simresid.repairs.answer import Answer
from simresid.repairs.impact import WIDER
from simresid.repairs.judgement import SLIGHT, Judgement
from simresid.repairs.state import SearchState
from simresid.report.findings.finding import Finding
from simresid.results.predictions.effects import effect_name

# A finding that accounts for less than this share of the bias does not touch it.
_LEAST_SHARE = 0.1


class Bearing(NamedTuple):
    """Whether a finding `touches` the focus, with what `weight`, and a sentence on it."""

    touches: bool
    weight: float
    text: str
    share: float | None = None


def ranked(findings: Sequence[Finding], answer: Answer) -> tuple[Finding, ...]:
    """Say what each finding does to the leading effect, and put first those that do the most."""
    pairs = [(finding, _bearing(finding, answer)) for finding in findings]
    pairs.sort(key=lambda pair: (not pair[1].touches, -pair[1].weight))
    return tuple(
        replace(finding, impact=b.text, touches_focus=bool(b.touches), bias_share=b.share)
        for finding, b in pairs
    )


def _bearing(finding: Finding, answer: Answer) -> Bearing:
    judgement, index = answer.judgements[answer.lead], answer.fitted.index
    effect = f"the effect of {effect_name(index[answer.lead], index)}"

    def under(state: SearchState) -> pd.Series:
        table = state.effects(facts_of(answer.fitted)["kind"], answer.focus)
        return (answer.fitted * np.nan if table is None else table.reindex(index)).iloc[answer.lead]

    ends = list(map(under, finding.compared))
    if not ends or any(np.isnan(end["estimate"]) for end in ends):
        return _without_figures(finding, judgement, effect, answer.rests_on_mean)
    before, after = ends
    error, move = judgement.figures.fitted["std_error"], after["estimate"] - before["estimate"]
    size = float(np.nan_to_num(abs(move) / error))
    old, new = (rounded_like(end["estimate"], error) for end in ends)
    if finding.rows:  # A row may be an error in the data, which no other finding can outweigh.
        them = "it" if len(finding.rows) == 1 else "them"
        if size <= SLIGHT:
            return Bearing(False, size, f"Leaving {them} out hardly moves {effect}.")
        return Bearing(True, np.inf, f"Without {them} {effect} is {new}, and not {old}.")
    share = float(move / _gap(judgement)) if judgement.case == "biased" else None
    moves = f"Its repair takes {effect} from {old} to {new}"
    if share is not None and share >= _LEAST_SHARE:
        how_much = (
            f"accounts for {share:.0%} of the bias"
            if share <= 1
            else "is more than all of the bias"
        )
        return Bearing(True, share, f"{moves}, which {how_much}.", share)
    ratio = after["std_error"] / before["std_error"]
    if (finding.comes_first or size < 1e-6) and not 1 / WIDER <= ratio <= WIDER:
        text = f"Its repair makes the standard error of {effect} {number(ratio, 2)} times as large."
        return Bearing(True, 0.0, text, share)
    if size <= SLIGHT:
        return Bearing(False, size, f"Its repair hardly moves {effect}.", share)
    if judgement.case in ("unchecked", "extrapolated", "doubtful"):
        return Bearing(True, size, f"{moves}.")
    debiased = judgement.figures.debiased["estimate"]
    if (
        share is None
        and size > 1
        and abs(after["estimate"] - debiased) < abs(before["estimate"] - debiased)
    ):
        return Bearing(
            True, size, f"{moves}. The residuals neither confirm that move nor rule it out."
        )
    if share is not None and share > 0:
        return Bearing(
            False, size, f"Its repair accounts for only {share:.0%} of the bias in {effect}.", share
        )
    text = f"The residuals do not confirm the move that its repair makes in {effect}."
    return Bearing(False, size, text, share)


def _gap(judgement: Judgement) -> float:
    return float(judgement.figures.debiased["estimate"] - judgement.figures.fitted["estimate"])


def _without_figures(
    finding: Finding, judgement: Judgement, effect: str, rests_on_mean: bool
) -> Bearing:
    """Judge a finding without a repair. It may be behind whatever bias the repairs leave."""
    figures, is_cleared = judgement.figures, judgement.case in ("unbiased", "slightly biased")
    if judgement.case == "biased" and figures.repaired is not None:
        left = (figures.debiased["estimate"] - figures.repaired["estimate"]) / _gap(judgement)
        is_cleared = left < _LEAST_SHARE
    is_of_errors = finding.identifier.kind.is_of_errors and not finding.rows
    if is_of_errors and rests_on_mean and not finding.small:
        return Bearing(
            True, 0.0, f"It bears on the standard error of {effect}, and not on its size."
        )
    if is_cleared and not finding.comes_first:
        return Bearing(False, 0.0, f"The residuals show no bias from it in {effect}.")
    return Bearing(True, 0.0, f"It is not known what this does to {effect}.")


def on_findings(findings: Sequence[Finding]) -> str:
    """Name the finding that bears most on the focus, and count those that do not touch it."""
    touching = [finding for finding in findings if finding.touches_focus]
    text = "".join(f"{first.title}. {first.impact} " for first in touching[:1])
    if rest := len(findings) - len(touching):
        others = counted(rest, "other finding" if touching else "finding")
        text += f"There is no sign that {others} {'biases' if rest == 1 else 'bias'} this effect."
    return text.strip()
