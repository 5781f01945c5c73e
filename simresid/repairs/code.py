"""The code that makes a repaired fit from the user's own table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from simresid.data.rows import Rows
from simresid.numerics.arrays import Indices
from simresid.repairs.model import Model


def left_out(model: Model) -> Indices:
    """Return the rows that an earlier refit kept out, though this call alone would use them."""
    record = model.fit.record
    excluded = record.specification.excluded
    if excluded is None or not excluded.required or not excluded.rows.any():
        return np.zeros(0, np.intp)
    alone = replace(model.specification, excluded=None).fit()
    return np.setdiff1d(alone.record.rows.positions, record.rows.positions)


def code(model: Model, dropped: Indices) -> str:
    """Return the call as one expression, on the table without the rows at these positions."""
    call, rows = model.specification, model.fit.record.rows
    named = {name: _column(rows, value) for name, value in call.auxiliary.items()}
    named = {name: column for name, column in named.items() if column}
    text = call.changed(**named).code_on(_without(rows.source.index, dropped))
    is_one = len(model.parts) < len(model.fit.record.samples)
    return text + f".equation({model.view.sample.name!r})" * is_one


def _column(rows: Rows, values: object) -> str | None:
    """Return the name of a column that was passed by its values."""
    if not isinstance(values, pd.Series | np.ndarray) or values.ndim != 1:
        return None
    if sources := rows.sources(values):
        return sources[0]
    if isinstance(values, pd.Series) and not values.index.equals(rows.frame.index):
        return None
    same = (name for name, own in rows.frame.items() if np.array_equal(own, values))
    return next((name for name in same if isinstance(name, str)), None)


def _without(index: pd.Index, positions: Indices) -> str:
    if not len(positions):
        return "data"
    labels = index[positions].tolist()
    # The command line counts rows from 1, which a table that is read in Python does not.
    is_own = index.is_unique and not (isinstance(index, pd.RangeIndex) and index.start)
    if is_own and all(isinstance(label, int | str) for label in labels):
        return f"data.drop(index={labels!r})"
    return f"data.iloc[np.delete(np.arange(len(data)), {positions.tolist()!r})]"
