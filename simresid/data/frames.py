"""Users' tables and columns, brought to plain pandas types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from simresid.data.options import listing, suggestion
from simresid.errors import DataError
from simresid.numerics.arrays import Array

# What R, Stata, Excel, SQL and pandas write for a missing number, in lower case.
MISSING_MARKS = frozenset(
    ["", ".", "na", "n/a", "nan", "null", "none", "<na>", "#n/a", "#na"]
    + ["#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
)
_NUMBER_LIKE = r"[-+−($€£\s]*\d[\d.,'\s\xa0\u202f]*[%)$€£\s]*"


def _is_polars(value: object) -> bool:
    return type(value).__module__.startswith("polars")


def as_series(values: Any, role: str) -> pd.Series:
    """Return one column of any kind as a Series."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if _is_polars(values) and hasattr(values, "name"):
        return _from_polars(values)
    if isinstance(values, pd.api.extensions.ExtensionArray | np.ma.MaskedArray):
        return pd.Series(values)
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{role} must be one column of values, not of shape {array.shape}.")
    return pd.Series(array).infer_objects()


def _from_polars(column: Any) -> pd.Series:
    levels = (
        getattr(column.dtype, "categories", None)
        if column.dtype.__class__.__name__ == "Enum"
        else None
    )
    values = column.to_numpy() if levels is None else pd.Categorical(column.to_list(), list(levels))
    series = pd.Series(values, name=column.name)
    return series.astype("category") if column.dtype.__class__.__name__ == "Categorical" else series


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas, Polars or dict table as a DataFrame that later edits cannot reach."""
    if isinstance(data, pd.DataFrame):
        # From version 3 pandas copies on write, so a shallow copy is enough.
        return data.copy(deep=int(pd.__version__.split(".")[0]) < 3)
    if _is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The columns do not form a table: {error}.") from error
    raise DataError(
        "data must be a pandas or Polars DataFrame, or a dict of columns, not "
        f"{type(data).__name__}. To use a file, pass simresid.read_table(path)."
    )


def lookup(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column called `name`."""
    if name not in frame.columns:
        raise DataError(f"The data have no column {name!r}. {suggestion(name, frame.columns)}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"The data have {column.shape[1]} columns called {name!r}. Rename them.")
    return column


def row_name(index: pd.Index, position: int) -> str:
    """Name a row by its label, adding its position where labels repeat."""
    label = listing([index[position]])
    return f"row {label}" if index.is_unique else f"row {label} (position {position})"


def is_factor(column: pd.Series) -> bool:
    """Say whether a tidied column holds categories rather than numbers."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def tidy(column: pd.Series, name: str, *, labels: bool = False) -> pd.Series:
    """Return a column as floats or as categories, with NaN for what is missing.

    Text that spells numbers becomes numbers, unless `labels` asks for the text to be kept.
    """
    if is_factor(column) or (column.dtype == float and not labels):
        return column
    if types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype):
        if labels:
            return column.astype("category")
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), column.index, copy=False)
    kind = types.infer_dtype(column, skipna=True)
    if not labels and kind.startswith(("date", "time", "period", "complex", "interval")):
        raise DataError(
            f"{name!r} holds {kind} values. Convert it to numbers, or write C({name}) for a factor."
        )
    if kind == "boolean":
        return tidy(column.astype("boolean"), name, labels=labels)
    text = column.astype(object).where(column.notna(), "").map(str).astype(object).str.strip()
    numbers = None if labels else _spelled_numbers(text, name)
    return text.where(~text.isin(["", "."])).astype("category") if numbers is None else numbers


def _spelled_numbers(text: pd.Series, name: str) -> pd.Series | None:
    """Parse a column of text that is mostly numbers; return None if it is mostly words."""
    present = ~text.str.lower().isin(MISSING_MARKS)
    parsed = pd.to_numeric(text.where(present), errors="coerce").notna()
    stray = present & ~parsed
    if not stray.any():
        # Python's own parser rounds correctly, which that of pandas does not always do.
        return text.where(present).astype(float)
    if 2 * (parsed.sum() + text[stray].str.fullmatch(_NUMBER_LIKE).sum()) < present.sum():
        return None
    first = int(np.argmax(stray.to_numpy()))
    raise DataError(
        f"{name!r} looks numeric, but {row_name(text.index, first)} holds {text.iloc[first]!r} "
        f"({int(stray.sum()):,} such in all). Correct it or mark it as missing; for a factor, "
        f"write C({name})."
    )


def numbers(column: pd.Series, name: str) -> Array:
    """Return a column as floats, refusing words and categories."""
    column = tidy(column, name)
    if is_factor(column):
        column = tidy(column.astype(object), name)
    if is_factor(column):
        raise DataError(
            f"{name!r} must hold numbers, but holds {listing(column.dropna().unique(), 3)}."
        )
    return column.to_numpy(dtype=float)
