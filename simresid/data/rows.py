"""Which of the user's rows are in use, so that every other column stays paired with them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.data import expressions
from simresid.data.frames import as_series, is_factor, lookup, row_name, tidy
from simresid.data.options import suggestion
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Arrays:
    """A matrix and an outcome called y. They become a table only when one is needed."""

    matrix: Array
    names: list[str]
    outcome: pd.Series

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self.outcome.index

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The table."""
        frame = pd.DataFrame(self.matrix, self.index, self.names, copy=False)
        frame["y"] = self.outcome
        return frame


@dataclass(frozen=True, eq=False)
class Rows:
    """The whole table as given, and the positions of the rows in use, unless all are."""

    source: pd.DataFrame | Arrays
    chosen: Indices | None = None

    @classmethod
    def all(cls, frame: pd.DataFrame) -> Self:
        """Use every row."""
        return cls(frame)

    @property
    def frame(self) -> pd.DataFrame:
        """The whole table."""
        return self.source.frame if isinstance(self.source, Arrays) else self.source

    def __len__(self) -> int:
        return len(self.source.index if self.chosen is None else self.chosen)

    @property
    def positions(self) -> Indices:
        """The positions of the rows in use."""
        return np.arange(len(self)) if self.chosen is None else self.chosen

    @cached_property
    def index(self) -> pd.Index:
        """The user's labels of the rows in use."""
        return self.source.index if self.chosen is None else self.source.index[self.chosen]

    def take(self, rows: Indices) -> Self:
        """Keep, or repeat, some of the rows in use."""
        return replace(self, chosen=rows if self.chosen is None else self.chosen[rows])

    def name(self, row: int) -> str:
        """Name one of the rows in use as the user knows it."""
        return row_name(self.frame.index, row if self.chosen is None else int(self.chosen[row]))

    def table(self) -> pd.DataFrame:
        """Return all columns of the rows in use."""
        return self.frame.iloc[self.positions]

    def series(self, values: Array, name: str) -> pd.Series:
        """Label values that are on the rows in use."""
        return pd.Series(values, self.index, name=name)

    def column(self, spec: Any, role: str, *, labels: bool = False) -> pd.Series:
        """Return a column name, an expression or the user's own values, on the rows in use."""
        if isinstance(spec, str):
            name, values = spec, self._named(spec)
        else:
            name = str(getattr(spec, "name", None) or role)
            values = self._paired(spec, role)
        column = tidy(values, name, labels=labels)
        column = column if column.name == name else column.rename(name)
        return column.cat.remove_unused_categories() if is_factor(column) else column

    def outcome(self, name: str) -> pd.Series:
        """Return an outcome, with booleans kept as booleans and unused categories kept too."""
        given = self._named(name)
        if is_factor(given) or given.dtype in (bool, float):
            return given if given.name == name else given.rename(name)
        values = self.column(name, name)
        return (
            values.astype(bool)
            if pd.api.types.is_bool_dtype(given) and not values.hasnans
            else values
        )

    def columns(self, names: tuple[str, ...], factors: frozenset[str]) -> pd.DataFrame:
        """Return tidied columns, numbered from zero, ready for a formula."""
        tidied = {name: self.column(name, name, labels=name in factors).array for name in names}
        return pd.DataFrame(tidied, index=pd.RangeIndex(len(self)))

    def sources(self, spec: Any) -> tuple[str, ...]:
        """Return the columns that a name, an expression or a column of the table itself reads."""
        if isinstance(spec, str):
            plain = self._is_name(spec)
            return (spec,) if plain else expressions.names_in(spec, self.frame.columns).columns
        name = getattr(spec, "name", None)
        own = isinstance(name, str) and name in self.frame.columns and self.frame[name].equals(spec)
        return (str(name),) if own else ()

    def _is_name(self, spec: str) -> bool:
        return spec in self.frame.columns or not any(mark in spec for mark in "(`*/+-<>=")

    def _named(self, spec: str) -> pd.Series:
        if self._is_name(spec):
            column = lookup(self.frame, spec)
            return column if self.chosen is None else column.iloc[self.chosen]
        names = expressions.names_in(spec, self.frame.columns)
        if not names.columns:
            raise DataError(f"{spec!r} names no column. {suggestion(spec, self.frame.columns)}")
        value = expressions.evaluate(
            spec, self.columns(names.columns, names.factors), names.context
        )
        return as_series(getattr(value, "__wrapped__", value), repr(spec)).set_axis(self.index)

    def _paired(self, spec: Any, role: str) -> pd.Series:
        """Pair a Series by label, and anything else by position."""
        values = as_series(spec, role)
        if isinstance(spec, pd.Series | pd.DataFrame):
            return self._by_label(values, role)
        if len(values) == len(self.frame):
            return values.iloc[self.positions].set_axis(self.index)
        kept, repeats = np.unique(self.positions, return_inverse=True)
        if len(values) == len(kept):
            return values.iloc[repeats].set_axis(self.index)
        raise DataError(
            f"{role} has {len(values):,} values, but the data have {len(self.frame):,} rows."
        )

    def _by_label(self, values: pd.Series, role: str) -> pd.Series:
        if values.index.equals(self.frame.index):
            return values.iloc[self.positions]
        kept, repeats = np.unique(self.positions, return_inverse=True)
        if values.index.equals(self.frame.index[kept]):
            return values.iloc[repeats]
        unique = values.index.is_unique and self.frame.index.is_unique
        if unique and self.index.isin(values.index).all():
            return values.loc[self.index]
        raise DataError(
            f"The row labels of {role} do not match those of the data. Give it the same index, or "
            "pass a plain array to pair the rows by position."
        )
