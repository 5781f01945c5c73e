"""The average marginal effects before and after a repair, and whether the conclusion changes."""

from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of, with_facts
from simresid.numerics.arrays import Mask
from simresid.repairs.focus import Focus
from simresid.repairs.referee import Referee
from simresid.repairs.state import SearchState
from simresid.repairs.usability import why_unusable
from simresid.results.debiased.effects import DebiasedTable
from simresid.results.predictions.variables import Regressor

HOLDS, UNKNOWN = "holds", "unknown"
COLUMNS = [
    "before",
    "after",
    "change",
    "std_error_before",
    "std_error_after",
    "verdict",
    "debiased",
    "std_error_debiased",
    "bias_pvalue",
]
_UNCHANGED = [HOLDS, "new", UNKNOWN]
# An effect changes if it moves by its lesser standard error, and by this share of itself.
_SHARE = 0.1
# It gains or loses significance only if its t-value moves by this much too.
_T_MOVE = 0.5
# Standard errors within this factor of each other are much the same.
WIDER = 1.15
# A standard error under this share of its effect is rounding.
_NO_ERROR = 1e-7


def impact(
    before: SearchState,
    after: SearchState,
    alpha: float,
    referee: Referee | None = None,
    is_final: bool = False,
) -> pd.DataFrame:
    """Tabulate each marginal effect in both fits. The table is empty if the model has none.

    With a `referee`, an effect changes only if the residuals bear that out. The table that
    `is_final` also has the changes that the residuals show and the repairs miss.
    """
    old = before.effects()
    new = None if old is None else after.effects(facts_of(old)["kind"])
    if old is None or new is None:
        empty = pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="variable"))
        # As released, the names of the predictions are None here.
        return with_facts(
            empty, prediction=cast(str, None), prediction_after=cast(str, None), notes=[]
        )
    kind, as_factors = facts_of(old)["kind"], dict[str, Regressor]()
    if not old.index.isin(new.index).all():
        old, as_factors = _by_the_same_levels(before, after, kind)
    old, new = of_interest(old, before, before), of_interest(new, after, before)
    first, is_comparable = old.reindex(new.index), before.scale.jacobian == after.scale.jacobian
    if "market" in new.index.names:  # Without spillovers, an effect on the other market is zero.
        lacking = ~new.index.isin(old.index) & new.index.isin(old.index.unique(0), level=0)
        first.loc[lacking, ["estimate", "std_error", "pvalue"]] = 0.0, 0.0, 1.0
    table = compared(
        first, new, alpha, after.has_robust_errors > before.has_robust_errors, is_comparable
    )
    table.loc[new.index.isin(old.index[old["estimate"].isna()]), "verdict"] = UNKNOWN
    notes = facts_of(new)["notes"]
    earlier = [f"Before the repair: {n}" for n in facts_of(old)["notes"] if n not in notes]
    table = with_facts(
        table.reindex(columns=COLUMNS),
        prediction=facts_of(old)["prediction"],
        prediction_after=facts_of(new)["prediction"],
        notes=[*notes, *earlier, *_warning(before, after)],
    )
    is_needed = is_final or not movers(table).empty
    if referee and is_needed and (debiased := referee.table(as_factors, alpha)):
        has_new_errors = not after.view.estimate.sampling.has_same_design(
            before.view.estimate.sampling
        )
        return _refereed(table, first, debiased, alpha, has_new_errors, is_final)
    return table


def of_interest(table: pd.DataFrame, state: SearchState, original: SearchState) -> pd.DataFrame:
    """Leave the fixed effects out of a table, and add the `original` fit's double differences."""
    hidden = original.interest.hidden | {
        name: labels
        for name, labels in state.interest.hidden.items()
        if name not in original.interest.names
    }
    left_out = [label for labels in hidden.values() for label in labels]
    parts = [table[~table.index.get_level_values(0).isin(left_out)]]
    if pairs := original.interest.pairs:
        more = state.effects(facts_of(table)["kind"], Focus(pairs))
        parts += [] if more is None else [more]
    return with_facts(pd.concat(parts), **facts_of(table))


def compared(
    old: pd.DataFrame,
    new: pd.DataFrame,
    alpha: float,
    has_new_errors: bool = False,
    is_comparable: bool = True,
) -> pd.DataFrame:
    """Set two tables of the same effects side by side, with a verdict on each."""
    change = new["estimate"] - old["estimate"] if is_comparable else np.nan
    columns = [old["estimate"], new["estimate"], change, old["std_error"], new["std_error"]]
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=False)))
    was, now = old["pvalue"] <= alpha, new["pvalue"] <= alpha
    return table.assign(verdict=_verdicts(table, was, now, has_new_errors))


def _refereed(
    table: pd.DataFrame,
    old: pd.DataFrame,
    result: DebiasedTable,
    alpha: float,
    has_new_errors: bool,
    is_final: bool,
) -> pd.DataFrame:
    """Add the debiased effects, and take back each change that they do not bear out."""
    debiased = result.table.reindex(table.index)
    estimate, pvalue, verdict = debiased["estimate"], debiased["bias_pvalue"], table["verdict"]
    by_residuals = compared(old, debiased, alpha)["verdict"]
    is_known = pvalue.notna() & table["before"].notna() & table["change"].notna()
    # Robust or clustered errors can change a test without moving an effect.
    is_still = table["change"].abs() < _T_MOVE * table["std_error_after"]
    is_move = ~verdict.isin(_UNCHANGED) & ~(has_new_errors & is_still)
    is_biased = (pvalue <= alpha) & ~by_residuals.isin(_UNCHANGED)
    is_nearer = (table["after"] - estimate).abs() < (table["before"] - estimate).abs()
    is_overruled = is_known & is_move & ~(is_biased & is_nearer)
    verdict = verdict.mask(is_overruled, HOLDS)
    is_left = are_both_far(table["before"], table["std_error_before"], table["after"], estimate)
    # Without a repair to point at an effect, each has to stand out among all of them.
    is_missed = (
        is_known & (verdict == HOLDS) & is_biased & (pvalue * is_known.sum() <= alpha) & is_final
    )
    is_extrapolated = result.details["extrapolated"].reindex(table.index, fill_value=False)
    is_overruled &= ~is_missed & ~is_extrapolated
    verdict = verdict.mask(is_missed, by_residuals).mask(
        is_extrapolated | (is_overruled & is_left), UNKNOWN
    )
    added = {
        "debiased": estimate,
        "std_error_debiased": debiased["std_error"],
        "bias_pvalue": pvalue,
    }
    refereed = table.assign(verdict=verdict, **added)
    return with_facts(
        with_facts(refereed, **facts_of(table)),
        alpha=alpha,
        overruled=np.flatnonzero(is_overruled).tolist(),
        missed=np.flatnonzero(is_missed & ~is_extrapolated).tolist(),
        extrapolated=np.flatnonzero(is_extrapolated).tolist(),
    )


def are_both_far(fitted: Any, error: Any, repaired: Any, debiased: Any) -> Any:
    """Say whether a repair and debiasing both move an effect by two errors, in one direction."""
    gap = debiased - fitted
    return np.minimum(np.abs(gap), (repaired - fitted) * np.sign(gap)) > 2 * error


def rows_that_are(
    table: pd.DataFrame, what: Literal["overruled", "missed", "extrapolated"]
) -> pd.DataFrame:
    """Return the effects whose verdict the residuals decided in one of three ways.

    A repair's move is `overruled` if they do not bear it out. A bias is `missed` if they show it
    and no repair removes it.
    """
    return table.iloc[facts_of(table).get(what, [])]


def _warning(before: SearchState, after: SearchState) -> list[str]:
    reason = why_unusable(before, after)
    return [f"Do not rely on the repaired fit's effects on all rows. {reason}"] if reason else []


def _by_the_same_levels(
    before: SearchState, after: SearchState, kind: str
) -> tuple[pd.DataFrame, dict[str, Regressor]]:
    """Return the old effects as changes between levels for what has become a factor, and those."""
    old, now = before.averages(kind), after.averages(kind).variables
    factors = {name: v for name, v in now.items() if v.levels and name in old.variables}
    old.variables |= factors
    return old.marginal(old.usual), factors


def _verdicts(
    table: pd.DataFrame, was: pd.Series, now: pd.Series, has_new_errors: bool
) -> list[str]:
    """Judge each effect. If the repair `has_new_errors`, the old ones measure no move."""
    before, after, change = (table[name] for name in COLUMNS[:3])
    t_before = (before / table["std_error_before"]).where(before != 0, 0.0)
    t_move = (after / table["std_error_after"] - t_before).abs()
    error = np.minimum(table["std_error_before"], table["std_error_after"])
    error = table["std_error_after"] if has_new_errors else error
    moves = change.abs() > np.maximum(error, _SHARE * before.abs())
    rules = {
        UNKNOWN: after.isna() | (table["std_error_after"].isna() & before.notna()),
        "new": before.isna(),
        "changes sign": was & now & (before * after < 0),
        "loses significance": was & ~now & (t_move > _T_MOVE),
        "gains significance": ~was & now & (t_move > _T_MOVE),
        "changes size": (was | now) & moves,
    }
    return list(map(str, np.select(list(rules.values()), list(rules), HOLDS)))


def withheld(table: pd.DataFrame, is_decided: Mask) -> pd.DataFrame:
    """Take back the verdict that an effect holds, for the effects that a few rows decide."""
    verdicts = table["verdict"].mask(is_decided & (table["verdict"] == HOLDS), UNKNOWN)
    return with_facts(table.assign(verdict=verdicts), **facts_of(table))


def movers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the effects whose conclusion changes, the furthest moved first."""
    changed = table[~table["verdict"].isin(_UNCHANGED)]
    moves = (changed["change"] / changed["std_error_before"]).astype(float).abs().fillna(0).round(6)
    return changed.iloc[np.argsort(-moves.to_numpy(), kind="stable")]


def lost(table: pd.DataFrame) -> tuple[str, ...]:
    """Return the variables whose effect cannot be computed before the repair, or after it."""
    decided = rows_that_are(table, "extrapolated").index.union(
        rows_that_are(table, "overruled").index
    )
    gone = table[(table["verdict"] == UNKNOWN) & ~table.index.isin(decided)]
    return tuple(dict.fromkeys(gone.index.get_level_values(0)))


def all_hold(table: pd.DataFrame) -> bool:
    """Say whether there are effects, and a repair leaves the conclusion on each as it was."""
    return not table.empty and movers(table).empty and not (table["verdict"] == UNKNOWN).any()


def error_ratios(table: pd.DataFrame) -> tuple[float, float]:
    """Return the least and the largest factor by which the standard error of an effect grows."""
    # The effect of an offset on a linear mean is known, and has no error to grow.
    before = table["std_error_before"].where(
        lambda error: error > _NO_ERROR * table["before"].abs()
    )
    ratios = (table["std_error_after"] / before).astype(float)
    return float(ratios.min()), float(ratios.max())


def has_same_errors(table: pd.DataFrame) -> bool:
    """Say whether a repair leaves every standard error, and every conclusion, much as it was."""
    least, most = error_ratios(table)
    return not (least < 1 / WIDER or most > WIDER) and movers(table).empty
