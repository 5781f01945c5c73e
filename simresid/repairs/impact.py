"""The average marginal effects before and after a repair, and whether the conclusion changes."""

import numpy as np
import pandas as pd

from simresid.repairs.model import Model

HOLDS = "holds"
COLUMNS = ["before", "after", "change", "std_error_before", "std_error_after", "verdict"]
# An effect changes if it moves by its lesser standard error, and by this share of itself.
_SHARE = 0.1
# It gains or loses significance only if its t-value moves by this much too.
_T_MOVE = 0.5
# A repair is of no use if it multiplies a standard error by more than this.
_MOST_INFLATION = 10.0


def impact(before: Model, after: Model, alpha: float) -> pd.DataFrame:
    """Tabulate each effect in both fits. The table is empty if the model has none."""
    old = before.effects()
    new = None if old is None else after.effects(old.attrs["kind"])
    if old is None or new is None:
        empty = pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="variable"))
        empty.attrs = {"prediction": None, "prediction_after": None, "notes": []}
        return empty
    if not old.index.isin(new.index).all():
        old = _by_the_same_levels(before, after, old.attrs["kind"])
    first, is_comparable = old.reindex(new.index), before.scale.jacobian == after.scale.jacobian
    if "market" in new.index.names:  # Without spillovers, an effect on the other market is zero.
        lacking = ~new.index.isin(old.index) & new.index.isin(old.index.unique(0), level=0)
        first.loc[lacking, ["estimate", "std_error", "pvalue"]] = 0.0, 0.0, 1.0
    columns = [first["estimate"], new["estimate"], new["estimate"] - first["estimate"]]
    columns += [first["std_error"], new["std_error"]]
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=False)))
    table["change"] = table["change"] if is_comparable else np.nan
    table["verdict"] = _verdicts(table, first["pvalue"] <= alpha, new["pvalue"] <= alpha)
    table.attrs = {
        "prediction": old.attrs["prediction"],
        "prediction_after": new.attrs["prediction"],
        "notes": [*new.attrs["notes"], *_warning(before, after)],
    }
    return table


def _warning(before: Model, after: Model) -> list[str]:
    reason = why_unusable(before, after)
    return [f"Do not rely on the repaired fit's effects on all rows. {reason}"] if reason else []


def _by_the_same_levels(before: Model, after: Model, kind: str) -> pd.DataFrame:
    """Return the old effects, as changes between levels for what has since become a factor."""
    old, now = before.averages(kind), after.averages(kind).variables
    old.variables |= {
        name: own for name, own in now.items() if own.levels and name in old.variables
    }
    return old.marginal(old.usual)


def _verdicts(table: pd.DataFrame, was: pd.Series, now: pd.Series) -> list[str]:
    before, after, change = (table[name] for name in COLUMNS[:3])
    t_before = (before / table["std_error_before"]).where(before != 0, 0.0)
    t_move = (after / table["std_error_after"] - t_before).abs()
    error = np.minimum(table["std_error_before"], table["std_error_after"])
    moves = change.abs() > np.maximum(error, _SHARE * before.abs())
    rules = {
        "unknown": after.isna(),
        "new": before.isna(),
        "changes sign": was & now & (before * after < 0),
        "loses significance": was & ~now & (t_move > _T_MOVE),
        "gains significance": ~was & now & (t_move > _T_MOVE),
        "changes size": (was | now) & moves,
    }
    return list(map(str, np.select(list(rules.values()), list(rules), HOLDS)))


def movers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the effects whose conclusion changes, the furthest moved first."""
    own = table[~table["verdict"].isin([HOLDS, "new", "unknown"])]
    moves = (own["change"] / own["std_error_before"]).astype(float).abs().fillna(0).round(6)
    return own.iloc[np.argsort(-moves.to_numpy(), kind="stable")]


def why_unusable(before: Model, after: Model) -> str | None:
    """Say why a better fit gives no usable marginal effects, where the old one did."""
    if (old := before.effects()) is None:
        return None
    if (new := after.effects(old.attrs["kind"])) is None:
        return f"It has no marginal effects. {after.refusals[old.attrs['kind']]}"
    # The effect on a middle level can have next to no error, so each variable's largest counts.
    both = old, new[new.index.isin(old.index)]
    first, second = (table["std_error"].groupby(level=0).max() for table in both)
    inflation = (second / first).max()
    is_alike = before.scale.jacobian == after.scale.jacobian and _units(before) == _units(after)
    if is_alike and inflation > _MOST_INFLATION:
        return f"It makes an effect's standard error over {_MOST_INFLATION:g} times as large."
    return None


def _units(model: Model) -> tuple[int, int | None]:
    """Return the numbers of the independent units and of the clusters."""
    estimate = model.view.estimate
    return len(estimate.unit_sampling.weights), estimate.cluster_count


def error_ratio(table: pd.DataFrame) -> float:
    """Return the largest factor by which the standard error of an effect grows."""
    return float((table["std_error_after"] / table["std_error_before"]).astype(float).max())
