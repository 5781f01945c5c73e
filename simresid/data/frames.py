"""Users' tables and columns, brought to plain pandas types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simresid.errors import DataError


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


def own_frame(data: Any) -> pd.DataFrame:
    """Return a table as a DataFrame that later edits cannot reach."""
    # From version 3 pandas copies on write, so a shallow copy is enough.
    return as_frame(data).copy(deep=int(pd.__version__.split(".")[0]) < 3)


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas, Polars or dict table as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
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


def is_table(value: Any) -> bool:
    """Say whether new rows come with the names of their columns."""
    records = isinstance(value, list) and bool(value) and isinstance(value[0], Mapping)
    return records or hasattr(value, "columns") or isinstance(value, Mapping | pd.Series)


def as_new_rows(new: Any) -> pd.DataFrame:
    """Return rows to predict for. A Series, or a dict of single values, is one row."""
    if isinstance(new, pd.Series):
        new = pd.DataFrame([new.tolist()], [0 if new.name is None else new.name], new.index)
    elif isinstance(new, Mapping) and all(np.ndim(value) == 0 for value in new.values()):
        new = pd.DataFrame([dict(new)])
    elif isinstance(new, list) and is_table(new):
        new = pd.DataFrame(new)
    return as_frame(new).rename(columns=str)
