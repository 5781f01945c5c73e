"""The values that make a row stand out, for a finding that names it."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.formatting import number, sentence
from simresid.data.table.columns import is_factor
from simresid.errors import SimresidError
from simresid.numerics.arrays import Indices
from simresid.results.base.regressors import regressors
from simresid.results.base.view import FitView
from simresid.results.predictions.rows import predict

_MOST_ROWS = 3
# A value is unusual if it lies beyond this quantile, and a level if it has fewer rows than this.
_TAIL, _RARE = 0.01, 5


def plain(value: Any) -> str:
    """Show a value of the data as the user would look for it."""
    return f"{float(value):,.10g}" if isinstance(value, Real) else str(value)


def _oddity(column: pd.Series, row: int) -> tuple[float, str]:
    """Return how far a row lies beyond the bulk of a variable, and the words for the others."""
    value = column.iloc[row]
    if is_factor(column) or column.nunique() <= 2:
        others = int((column == value).sum()) - 1
        rows = (
            f"only {others} other row{'s have' if others > 1 else ' has'}"
            if others
            else "no other row has"
        )
        return (1 / (1 + others) if others < _RARE else 0.0), f"which {rows}"
    rest = np.delete(column.to_numpy(float), row)
    low, median, high = np.nanquantile(rest, [_TAIL, 0.5, 1 - _TAIL])
    beyond = max(low - value, value - high, 0) / (high - low or np.nanstd(rest) or 1.0)
    if beyond and np.nanmin(rest) < value < np.nanmax(rest):
        side = "lower" if value < low else "higher"
        share = np.mean(rest < value if value < low else rest > value)
        return float(beyond), f"and only {100 * share:.2g}% of the rows have a {side} value"
    ends = " to ".join(plain(float(number(end, 4))) for end in (np.nanmin(rest), np.nanmax(rest)))
    middle = plain(float(number(median, 3)))
    return float(beyond), f"where the other rows have {ends}, with a median of {middle}"


def values_of(view: FitView, rows: Indices) -> str:
    """Give the most unusual regressor of each of the first few rows, and its outcome."""
    sample, columns, means = view.sample, regressors(view), None
    with suppress(SimresidError):
        predicted = predict(view, None, "observed", {})
        means = predicted if predicted.ndim == 1 else None
    sentences = []
    for row in rows[:_MOST_ROWS].tolist():
        known = {name: column for name, column in columns.items() if pd.notna(column.iloc[row])}
        oddities = {name: _oddity(column, row) for name, column in known.items()}
        oddest = sorted(known, key=lambda name: -oddities[name][0])[:1]
        odd = [name for name in oddest if oddities[name][0]]
        parts = [f"{name} = {plain(known[name].iloc[row])}, {oddities[name][1]}" for name in odd]
        if pd.notna(outcome := sample.outcome.iloc[row]):
            fitted = (
                "" if means is None else f", where the model predicts {number(means.iloc[row], 3)}"
            )
            parts.append(f"{sample.outcome.name} = {plain(outcome)}{fitted}")
        who = sample.rows.name(row)
        sentences += [f"{sentence(who)} has {'. It has '.join(parts)}."] * bool(parts)
    return " ".join(sentences)
