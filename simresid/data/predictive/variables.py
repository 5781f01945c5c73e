"""The columns that the residuals of an outside model are checked against."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.equation_data import EquationData
from simresid.data.table.columns import is_factor
from simresid.errors import DataError, SimresidError

_MOST_LEVELS, _MOST_COLUMNS = 50, 100


def _follows(values: pd.Series, y: pd.Series) -> bool:
    """Say whether a column restates the outcome, as its log or an indicator of it does."""
    codes = np.asarray(values.cat.codes if is_factor(values) else values, dtype=float)
    order = np.argsort(y.to_numpy(), kind="stable")
    steps, is_tie = np.diff(codes[order]), np.diff(y.to_numpy()[order]) == 0
    if y.nunique() == 2 and not is_factor(values):  # as hours of work restate participation
        low, high = (codes[y == level] for level in y.unique())
        return bool(low.max() < high.min() or high.max() < low.min())
    if steps[is_tie].any():
        return False
    return bool((steps >= 0).all() or (steps <= 0).all() or is_tie.sum() > len(y) / 2)


def _why_not(column: pd.Series, y: pd.Series) -> str | None:
    if column.isna().any() or not (is_factor(column) or np.isfinite(column).all()):
        return "missing or infinite values"
    if (levels := column.nunique()) == 1:
        return "a single value"
    if is_factor(column) and levels > min(_MOST_LEVELS, len(y) // 2):
        return "too many levels (for groups, use group= in the checks)"
    return "values that restate the outcome" if _follows(column, y) else None


def named_variables(equation: EquationData, specs: Sequence[Any]) -> dict[str, pd.Series]:
    """Return the columns, expressions or values that were asked for, or refuse one."""
    variables: dict[str, pd.Series] = {}
    for spec in specs:
        column = equation.rows.column(spec, "variable")
        if reason := _why_not(column, equation.outcome):
            raise DataError(f"{column.name!r} cannot be checked: it has {reason}.")
        name = str(column.name)
        variables[f"{name} ({len(variables) + 1})" if name in variables else name] = column
    return variables


def usable_variables(
    equation: EquationData, names: Sequence[str] | None = None
) -> tuple[dict[str, pd.Series], list[str]]:
    """Return those of some columns, or of all, that can be checked, and notes on the others."""
    variables, left_out = {}, dict[str, list[str]]()
    if names is None:
        names = [
            name for name in equation.rows.frame.columns if name not in equation.outcome_variables
        ]
    if len(names) > _MOST_COLUMNS and not equation.design.variables:
        raise DataError(f"data has {len(names):,} columns. Name those to check, with variables=.")
    for name in map(str, names):
        try:
            column = equation.rows.column(name, name, labels=name in equation.design.factors)
            reason = _why_not(column, equation.outcome)
        except SimresidError:
            reason = "values that cannot be read as one kind"
        if reason:
            left_out.setdefault(reason, []).append(name)
        else:
            variables[name] = column
    return variables, [
        f"Not checked, for {why}: {listing(skipped)}." for why, skipped in left_out.items()
    ]
