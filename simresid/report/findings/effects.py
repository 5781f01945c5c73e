"""What a report says of the effects before and after a repair, when it has no focus."""

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.formatting import number, rounded_like, with_errors
from simresid.common.options import counted, in_words
from simresid.repairs import impact
from simresid.repairs.shown_effects import ShownEffects
from simresid.report.findings.focus import with_error
from simresid.results.predictions.effects import effect_name

_MOST_NAMED = 3
_IN_WORDS = {
    "changes sign": "the other sign",
    "loses significance": "no longer significant",
    "gains significance": "now significant",
}


def on_effects(table: pd.DataFrame, subject: str = "This", is_plural: bool = False) -> str:
    """Say which average marginal effects a repair moves, or that it moves none."""
    if table.empty:
        return ""
    moved, prediction = impact.movers(table), facts_of(table)["prediction"]
    if moved.empty and (lost := impact.lost(table)):
        is_after = table.loc[table["verdict"] == impact.UNKNOWN, "after"].isna()
        when = "After" if is_after.all() else "Before or after" if is_after.any() else "Before"
        return (
            f"{when} the repair, the average effect of {in_words(lost)} on {prediction} cannot be "
            "computed, so it is not known whether the answer changes."
        )
    if facts_of(table)["prediction_after"] != prediction and table["change"].isna().all():
        names = tuple(dict.fromkeys(moved.index.get_level_values(0)))
        verdict = f"change for {in_words(names)}" if names else "hold for every variable"
        return f"Effects in logs compare only by sign and significance, which {verdict}."
    if moved.empty:
        return _on_unchanged(table, "This repair" if subject == "This" else subject, is_plural)
    return f"{subject} change{'' if is_plural else 's'} the answer: {_moves(moved, prediction)}"


def _on_unchanged(table: pd.DataFrame, subject: str, is_plural: bool) -> str:
    """Say that a repair changes no effect, or none in a way that the residuals bear out."""
    prediction = facts_of(table)["prediction"]
    if len(extrapolated := impact.rows_that_are(table, "extrapolated")):
        rest = f" It changes no other effect on {prediction}." * (len(table) > len(extrapolated))
        return (
            f"These data cannot say what that does to the effect of {_names(extrapolated)}, which "
            f"is extrapolated.{rest}"
        )
    if (overruled := impact.rows_that_are(table, "overruled")).empty:
        return (
            f"{subject} change{'s' * (not is_plural)} no average effect on {prediction} materially."
        )
    key, row = next(overruled.iterrows())
    name = effect_name(key, table.index)
    earlier = rounded_like(row["before"], row["std_error_before"])
    debiased = figure_in(row, "debiased")
    if abs(row["after"] - row["debiased"]) >= abs(row["before"] - row["debiased"]):
        return (
            f"The residuals do not confirm what the repair{'s do' if is_plural else ' does'} to "
            f"the effect of {_names(overruled)}. For {name}, the figure before, {earlier}, is the "
            f"nearer to the debiased one, {debiased}."
        )
    return (
        f"The repair{'s move' if is_plural else ' moves'} the effect of {_names(overruled)}, but "
        f"the residuals cannot confirm that your estimate has a bias that matters. For {name}, "
        f"give the debiased figure beside yours: {debiased}."
    )


def _names(rows: pd.DataFrame) -> str:
    """List the variables of a few effects, and count the rest."""
    names = list(dict.fromkeys(map(str, rows.index.get_level_values(0))))
    return in_words([*names[:4], *[counted(len(names) - 4, "other")] * (len(names) > 4)])


def figure_in(row: pd.Series, column: str) -> str:
    """Give an effect in one column of a table of impact, with its standard error."""
    return with_error(pd.Series({"estimate": row[column], "std_error": row[f"std_error_{column}"]}))


def on_rows(table: pd.DataFrame, is_one: bool) -> str:
    """Say what becomes of the effects without some rows."""
    if (moved := impact.movers(table)).empty or table["change"].isna().all():
        return on_effects(table)
    who, them = ("this row", "it") if is_one else ("these rows", "them")
    return (
        f"The answer depends on {who}: without {them} "
        f"{_moves(moved, facts_of(table)['prediction'])}"
    )


def on_residuals(table: pd.DataFrame | None, has_repairs: bool, is_moved: bool) -> str:
    """Name the biases that no repair removes, and the effects that are extrapolated.

    An answer that `is_moved` by a few rows is not also said to have no bias.
    """
    if table is None or table["debiased"].isna().all():
        return ""
    sentences, prediction = [], facts_of(table)["prediction"]
    is_checked = table["bias_pvalue"].notna().any()
    if len(missed := impact.rows_that_are(table, "missed")):
        missed = missed.sort_values("bias_pvalue", kind="stable")
        missed = missed[~missed.index.get_level_values(0).duplicated()]
        parts = [
            f"for {effect_name(key, table.index)} it is {figure_in(row, 'debiased')}, and not "
            f"{number(row['before'], 2)}"
            for key, row in missed.head(_MOST_NAMED).iterrows()
        ]
        left = " that the repairs leave in" * has_repairs
        sentences.append(
            f"The residuals show a bias{left or ' in'} the average effect on {prediction}. "
            f"Debiased, {'; '.join(parts)}."
        )
    elif not (has_repairs or is_moved) and impact.all_hold(table) and is_checked:
        sentences.append(
            f"The residuals show no material bias in any average effect on {prediction}."
        )
    if len(extrapolated := impact.rows_that_are(table, "extrapolated")):
        sentences.append(
            f"The effect of {_names(extrapolated)} is extrapolated from the model's form. Give it "
            "as focus= to see on which rows it can be estimated."
        )
    return " ".join(sentences)


def _moves(moved: pd.DataFrame, prediction: str) -> str:
    moved = moved[~moved.index.get_level_values(0).duplicated()]
    stays = np.allclose(moved["before"], moved["after"], rtol=1e-3, atol=0)
    parts = [
        (f"at {number(row['after'], 2)}" if stays else f"from {_ends(row)}")
        + f" for {effect_name(key, moved.index)}{_aside(row, stays)}"
        for key, row in moved.head(_MOST_NAMED).iterrows()
    ]
    more = len(moved) - len(parts)
    rest = f" {counted(more, 'other effect')} change{'s' * (more == 1)} too." * (more > 0)
    return (
        f"the average effect on {prediction} {'stays' if stays else 'goes'} "
        f"{in_words(parts)}.{rest}"
    )


def _aside(row: pd.Series, stays: bool) -> str:
    """Say in brackets what becomes of an effect's test, and what it is when debiased."""
    remarks = [_IN_WORDS.get(row["verdict"], "")]
    if pd.notna(row["debiased"]) and not stays:
        remarks.append(f"{number(row['debiased'], 2)} debiased")
    return f" ({text})" if (text := "; ".join(filter(None, remarks))) else ""


def has_wider_errors(table: pd.DataFrame) -> bool:
    """Say whether standard errors grow enough to matter, whatever becomes of the effects."""
    return not table.empty and impact.error_ratios(table)[1] > impact.WIDER


def on_errors(table: pd.DataFrame, subject: str = "This", is_plural: bool = False) -> str:
    """Say which average marginal effects a repair moves, and how their standard errors grow."""
    growth = f"standard errors grow by a factor of up to {impact.error_ratios(table)[1]:.1f}."
    if not impact.all_hold(table):
        return f"{on_effects(table, subject, is_plural)} The {growth}"
    return (
        f"{subject} leave{'' if is_plural else 's'} the average effects much as they were, but "
        f"their {growth}"
    )


def impact_caption(shown: ShownEffects) -> str:
    """Say what the table of effects before and after shows."""
    before, after = facts_of(shown.table)["prediction"], facts_of(shown.table)["prediction_after"]
    if shown.table["change"].isna().all():
        return f"Average marginal effects on {before} before the repairs, and on {after} after them"
    if "after" not in shown.columns:
        debiased = " and debiased" * ("debiased" in shown.columns)
        return f"Average marginal effects on {before}, as fitted{debiased}"
    return f"Average marginal effects on {before}, before and after the repairs, {shown.rows}"


def shown_impact(shown: ShownEffects) -> pd.DataFrame:
    """Return the table of effects as a report shows it, with the standard errors in brackets."""
    table, names = shown.table, shown.columns
    cells = with_errors(table[names], table[[f"std_error_{name}" for name in names]])
    cells = cells if "after" in names else cells.rename(columns={"before": "fitted"})
    return cells.join(
        table[[*["bias_pvalue"] * ("debiased" in names), *["verdict"] * (len(names) > 1)]]
    )


def _ends(row: pd.Series) -> str:
    digits = 2 + (number(row["before"], 2) == number(row["after"], 2))
    return f"{number(row['before'], digits)} to {number(row['after'], digits)}"
