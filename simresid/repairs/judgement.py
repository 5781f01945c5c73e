"""How one effect in focus is read: what the residuals say of it, and which figure to report."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy import special

from simresid.repairs import impact

EXTRAPOLATED = "extrapolated"
FIGURE = ["estimate", "std_error", "pvalue", "lower", "upper"]
# A bias or a move under this share of a standard error is too small to matter.
SLIGHT = 0.25
POWER = 0.8
# A model that its checks reject has no claim to the benefit of the doubt. Its figure is given up at
# this p-value or on other signs, if the debiased one is over a standard error away.
_DOUBTFUL = 0.2

Case = Literal["unchecked", "extrapolated", "biased", "slightly biased", "doubtful", "unbiased"]
Source = Literal["fitted", "robust", "debiased", "repaired", "none"]


@dataclass(frozen=True, eq=False)
class Figures:
    """One effect as `fitted`, as `repaired` if there are repairs, and as `debiased` if it can be.

    `sound` is the fitted figure with standard errors that the findings leave standing, if it can
    have such. The debiased figure comes with the details of its check.
    """

    fitted: pd.Series
    sound: pd.Series | None
    repaired: pd.Series | None
    debiased: pd.Series


@dataclass(frozen=True, eq=False)
class Judgement:
    """The `case` that some `figures` make, and the `source` of the one that is `reported`.

    The `pvalue` of the bias, and the bias that is `detectable`, allow for all effects in focus.
    """

    figures: Figures
    case: Case
    source: Source
    reported: pd.Series
    verdict: str
    pvalue: float
    detectable: float

    @classmethod
    def of(cls, figures: Figures, count: int, is_rejected: bool, alpha: float) -> Self:
        """Read one of `count` effects, in a model that its checks have rejected or have not."""
        fitted, debiased = figures.fitted, figures.debiased
        pvalue = float(np.minimum(debiased["bias_pvalue"] * count, 1))
        case = _case(figures, pvalue, is_rejected, alpha)
        source, reported = _to_report(figures, case)
        old, new = (figure.to_frame(0).T for figure in (fitted, reported))
        verdict = impact.compared(old, new, alpha)["verdict"].iloc[0]
        if case == "extrapolated":
            verdict = EXTRAPOLATED
        elif case == "doubtful" or (case == "unchecked" and pd.notna(debiased["estimate"])):
            verdict = impact.UNKNOWN
        elif case not in ("biased", "unchecked") and not verdict.endswith("significance"):
            verdict = impact.HOLDS
        detectable = _noise(figures) * (special.ndtri(POWER) - special.ndtri(alpha / count / 2))
        return cls(figures, case, source, reported, verdict, pvalue, float(detectable))

    def withheld(self) -> Self:
        """Advise no figure."""
        return replace(self, source="none", reported=self.reported * np.nan, verdict=impact.UNKNOWN)


def _case(figures: Figures, pvalue: float, is_rejected: bool, alpha: float) -> Case:
    fitted, debiased = figures.fitted, figures.debiased
    if debiased["extrapolated"] == 1:
        return "extrapolated"
    if np.isnan(pvalue):
        return "unchecked"
    error, gap = max(fitted["std_error"], 1e-300), debiased["estimate"] - fitted["estimate"]
    if pvalue <= alpha and abs(gap) > SLIGHT * error and gap * debiased["bias"] > 0:
        return "biased"
    repaired = (fitted if figures.repaired is None else figures.repaired)["estimate"]
    both_leave_it = impact.are_both_far(fitted["estimate"], error, repaired, debiased["estimate"])
    has_signs = pvalue <= _DOUBTFUL or both_leave_it or abs(gap) > 2 * _noise(figures)
    # A figure that is far less precise than one without a model rests on a few rows.
    sound = fitted if figures.sound is None else figures.sound
    has_signs |= sound["std_error"] > 2 * debiased["std_error"]
    if abs(gap) > error and (pvalue <= alpha or (is_rejected and has_signs)):
        return "doubtful"
    return "slightly biased" if pvalue <= alpha else "unbiased"


def _noise(figures: Figures) -> float:
    """Return the standard error of a bias: the check's, or that of the figures' gap if larger."""
    debiased, fitted = figures.debiased, figures.fitted if figures.sound is None else figures.sound
    excess = max(debiased["std_error"] ** 2 - fitted["std_error"] ** 2, 0.0)
    return float(np.maximum(debiased["bias_error"], np.sqrt(excess) * (debiased["bias_error"] > 0)))


def _to_report(figures: Figures, case: Case) -> tuple[Source, pd.Series]:
    fitted, sound, repaired = figures.fitted, figures.sound, figures.repaired
    if case == "extrapolated":
        return "none", fitted[FIGURE] * np.nan
    if case == "unchecked" and repaired is not None and pd.notna(repaired["estimate"]):
        return "repaired", repaired[FIGURE]
    if case in ("biased", "doubtful") or (sound is None and case != "unchecked"):
        return "debiased", figures.debiased[FIGURE]
    if sound is None or sound.equals(fitted):
        return "fitted", fitted[FIGURE]
    return "robust", sound[FIGURE]
