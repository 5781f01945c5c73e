"""Columns of another library that sit in a DataFrame as they are, until they are used."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from simresid.data.table import arrow
from simresid.errors import DataError
from simresid.numerics.arrays import Indices
from simresid.numerics.caching import cached_property


@dataclass(frozen=True, eq=False)
class _Stored:
    """The `values` of a column as they were given, with any `field` of an Arrow table."""

    values: Any
    name: object
    field: Any = None

    @cached_property
    def converted(self) -> pd.Series:
        try:
            return arrow.to_series(self.values, self.field)
        except (pa.ArrowException, ValueError, TypeError, OverflowError) as error:
            raise DataError(
                f"{self.name!r} cannot be read: {error}. Convert it to numbers or text."
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        """Polars cannot pickle a column of Python objects."""
        is_objects = arrow.is_polars(getattr(self.values, "dtype", None), "Object")
        values = self.values.to_list() if is_objects else self.values
        return _Stored, (values, self.name, self.field)


class DeferredType(ExtensionDtype):
    """The type of a `Deferred` column."""

    name = "deferred"
    type = object

    @classmethod
    def construct_array_type(cls) -> Any:
        return Deferred


class Deferred(ExtensionArray):
    """Some rows of a stored column. Choosing rows converts nothing, and copies no values."""

    dtype = DeferredType()

    def __init__(self, stored: _Stored, rows: Indices | None = None) -> None:
        self._stored, self._rows = stored, rows

    @classmethod
    def of(cls, values: Any, name: object, field: Any = None) -> Self:
        """Hold a list, or a column of NumPy, Arrow or Polars."""
        return cls(_Stored(values, name, field))

    @property
    def is_nested(self) -> bool:
        """Whether each row has several values."""
        return arrow.is_nested(self._stored.values)

    def resolved(self) -> pd.Series:
        """Return the rows in a pandas type. The column is converted once, for all its copies."""
        column = self._stored.converted
        return column if self._rows is None else column.iloc[self._rows]

    def peek(self, rows: slice) -> pd.Series:
        """Return a few neighbouring rows in a pandas type, without converting the others."""
        places = np.array(range(len(self))[rows]) if self._rows is None else self._rows[rows]
        first, last = int(places.min()), int(places.max())
        part = replace(self._stored, values=self._stored.values[first : last + 1])
        return part.converted.iloc[places - first]

    def __len__(self) -> int:
        return len(self._stored.values if self._rows is None else self._rows)

    def __getitem__(self, key: Any) -> Any:
        if pd.api.types.is_integer(key):
            return self._stored.converted.iloc[key if self._rows is None else self._rows[key]]
        return self.take(np.arange(len(self))[key])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.resolved(), dtype)

    def __eq__(self, other: object) -> Any:
        return self.resolved().array == other

    @property
    def nbytes(self) -> int:
        return 0 if self._rows is None else self._rows.nbytes

    def isna(self) -> Any:
        return self.resolved().isna().to_numpy()

    def copy(self) -> Self:
        return type(self)(self._stored, self._rows)

    def take(self, indexer: Any, *, allow_fill: bool = False, fill_value: Any = None) -> Any:
        rows = np.asarray(indexer, np.intp)
        if allow_fill and rows.min(initial=0) < 0:
            return self.resolved().array.take(rows, allow_fill=True)
        return type(self)(self._stored, rows if self._rows is None else self._rows[rows])


def plain(column: pd.Series) -> pd.Series:
    """Return a column of a table in a type of NumPy or pandas."""
    if isinstance(column.dtype, np.dtype):
        return column
    if isinstance(column.array, Deferred):
        return pd.Series(column.array.resolved().array, column.index, name=column.name, copy=False)
    return arrow.plain(column)
