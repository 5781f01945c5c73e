"""Which of the user's rows are in use, so that every other column stays paired with them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.options import suggestion
from simresid.data.formulas import evaluation, expressions
from simresid.data.formulas.evaluation import Learnt
from simresid.data.formulas.expressions import Expression, Mode
from simresid.data.formulas.values import Factor, Value
from simresid.data.table import cells, dates, names
from simresid.data.table.columns import is_factor, typed, without_unused
from simresid.data.table.frames import as_series, plain_frame, some_rows
from simresid.data.table.sharing import memo_of
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property

_OPERATORS = "([`*/+-<>=^~&|"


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
        """The regressors and the outcome as one DataFrame."""
        frame = pd.DataFrame(self.matrix, self.index, self.names, copy=False)
        frame["y"] = self.outcome
        return frame


@dataclass(frozen=True, eq=False)
class Excluded:
    """The `rows` of a table that are to be left out, and `notes` that say why.

    Some are `separated` if their outcome is predicted perfectly. For a refit, all others are
    `required`: none of them may be dropped for a missing value.
    """

    rows: Mask
    notes: tuple[str, ...]
    separated: bool = True
    required: bool = False

    def joined(self, other: Self) -> Self:
        """Return the exclusion of the rows that either one leaves out, with the notes of both."""
        flags = self.separated or other.separated, self.required or other.required
        return type(self)(self.rows | other.rows, self.notes + other.notes, *flags)


@dataclass(frozen=True, eq=False)
class Rows:
    """The whole table as given, and the positions of the rows in use, unless all are.

    `weights` are their frequencies, unless all are one, and `sampled` any sampling weights as they
    were given. New rows are read as the `fitted` ones were. `separated` says whether some were left
    out for separation.
    """

    source: pd.DataFrame | Arrays
    chosen: Indices | None = None
    weights: Array | None = None
    fitted: "Rows | None" = None
    separated: bool = False
    sampled: Array | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave what is cached out of a pickle."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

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
        return replace(
            self,
            chosen=rows if self.chosen is None else self.chosen[rows],
            weights=None if self.weights is None else self.weights[rows],
            sampled=None if self.sampled is None else self.sampled[rows],
        )

    @cached_property
    def sampling_weights(self) -> Array | None:
        """The sampling weights, with a mean of 1 over the observations in use."""
        if self.sampled is None:
            return None
        shares = self.sampled / self.sampled.max()
        return np.asarray(shares / np.average(shares, weights=self.weights))

    @property
    def population(self) -> Array | None:
        """How much each row counts in a mean, unless all count alike."""
        if (sampling_weights := self.sampling_weights) is None:
            return self.weights
        return sampling_weights if self.weights is None else sampling_weights * self.weights

    def weighted(self, weights: Array | None) -> Self:
        """Give the rows in use these frequencies."""
        return replace(self, weights=None if weights is None or (weights == 1).all() else weights)

    @property
    def files(self) -> list[str]:
        """The file that the table was read from, if any."""
        source = facts_of(self.frame).get("source")
        return [source] if isinstance(source, str) else []

    def others(self, frame: pd.DataFrame) -> Self:
        """Return the rows of a new table, to be read as these were."""
        return type(self)(frame, fitted=self)

    def name(self, row: int) -> str:
        """Name one of the rows in use as the user knows it."""
        return names.row_name(
            self.frame.index, row if self.chosen is None else int(self.chosen[row])
        )

    def table(self) -> pd.DataFrame:
        """Return all columns of the rows in use."""
        return plain_frame(some_rows(self.frame, self.positions))

    def series(self, values: Array, name: str) -> pd.Series:
        """Label values that are on the rows in use."""
        return pd.Series(values, self.index, name=name)

    def column(self, spec: Any, role: str, *, labels: bool = False) -> pd.Series:
        """Return a column name, an expression or the user's own values, as floats or categories."""
        column = self.dated(spec, role, labels=labels)
        return column if labels else dates.as_numbers(column)

    def dated(self, spec: Any, role: str, *, labels: bool = False) -> pd.Series:
        """Return a column name, an expression or the user's values as a Series, dates as dates.

        As `labels`, several columns give their cells.
        """
        if labels and (parts := cells.parts(spec, self.frame)):
            return cells.combined([self.dated(part, role, labels=True) for part in parts])
        if not isinstance(spec, str):
            name = str(getattr(spec, "name", None) or role)
            column = without_unused(typed(self._paired(spec, role), name, labels=labels))
        elif self.is_name(spec):
            name, column = spec, self._typed(spec, labels)
        else:
            name, column = spec, without_unused(typed(self._computed(spec), spec, labels=labels))
        return column if column.name == name else column.rename(name)

    def outcome(self, name: str) -> pd.Series:
        """Return an outcome, with booleans kept as booleans and unused categories kept too."""
        raw = self._given(name) if self.is_name(name) else self._computed(name)
        if is_factor(raw) or raw.dtype in (bool, float):
            return raw if raw.name == name else raw.rename(name)
        values = self.column(name, name)
        is_boolean = pd.api.types.is_bool_dtype(raw) and not values.hasnans
        return values.astype(bool) if is_boolean else values

    def columns(self, wanted: tuple[str, ...], factors: frozenset[str]) -> pd.DataFrame:
        """Return columns, numbered from zero, for a function of the user's."""
        tidied = {name: self.column(name, name, labels=name in factors).array for name in wanted}
        return pd.DataFrame(tidied, index=pd.RangeIndex(len(self)))

    def read(self, name: str, mode: Mode) -> pd.Series:
        """Return a column for an expression, numbered from zero."""
        labels = mode == "labels" or (mode == "compared" and self._is_text(name))
        column = self._typed(name, labels)
        column = dates.as_numbers(column) if mode == "numbers" else column
        return pd.Series(column.array, name=name, copy=False)

    def learn(self, expression: Expression) -> tuple[Learnt, Value]:
        """Fit an expression to these rows. A lag reaches rows that are not in use too."""
        if (memo := self._shared) is not None and not expression.follows_order:
            if (key := (expression.text, expression.code)) not in memo:
                memo[key] = evaluation.learn(expression, self)
            return cast(tuple[Learnt, Value], memo[key])
        if not expression.follows_order or self.chosen is None:
            return evaluation.learn(expression, self)
        learnt, value = evaluation.learn(expression, type(self)(self.source))
        return learnt, value.take(self.chosen)

    def parse(self, text: str) -> Expression:
        """Resolve the names in an expression against this table."""
        return expressions.parse(text, self.frame)

    def sources(self, spec: Any) -> tuple[str, ...]:
        """Return the columns that a name, an expression or a column of the table itself reads."""
        if parts := cells.parts(spec, self.frame):
            return tuple(dict.fromkeys(name for part in parts for name in self.sources(part)))
        if isinstance(spec, str):
            return (spec,) if self.is_name(spec) else self.parse(spec).columns
        name = getattr(spec, "name", None)
        if not (isinstance(name, str) and name in self.frame.columns):
            return ()
        return (name,) if names.lookup(self.frame, name).equals(as_series(spec, name)) else ()

    def spelled(self, wanted: Collection[str]) -> tuple[str, ...]:
        """Return names as the table spells them."""
        return tuple(str(names.locate(self.frame, name)) for name in wanted)

    def is_name(self, spec: str) -> bool:
        """Say whether text names a column, rather than computes one."""
        return not any(mark in spec for mark in _OPERATORS) or bool(names.matches(self.frame, spec))

    def is_numeric(self, name: str) -> bool:
        """Say whether a column is stored as numbers."""
        return names.lookup(self.frame, name).dtype.kind in "fiub"

    def labels(self, names: Iterable[str]) -> list[pd.Series]:
        """Return some columns as the labels of levels."""
        return [self.column(name, name, labels=True) for name in names]

    def holds_levels(self, name: str) -> bool:
        """Say whether the values of a column make it a factor."""
        try:
            return not self.is_numeric(name) and is_factor(self.column(name, name))
        except DataError:  # A term may have read such text in a way of its own.
            return False

    def _is_text(self, name: str) -> bool:
        """Say whether a column holds text other than dates."""
        if self.is_numeric(name):
            return False
        try:
            return self._typed(name, False).dtype.kind not in "Mm"
        except DataError:
            return True

    def _given(self, name: str) -> pd.Series:
        column = names.lookup(self.frame, name)
        return column if self.chosen is None else column.iloc[self.chosen]

    @cached_property
    def _parsed(self) -> dict[tuple[str, bool], pd.Series]:
        """The columns of text that have been read; in a search, all columns."""
        return {} if self._shared is None else self._shared

    @cached_property
    def _shared(self) -> dict[Any, Any] | None:
        return None if self.fitted else memo_of(self.source, self.chosen, self.weights)

    def _typed(self, name: str, labels: bool) -> pd.Series:
        if (name, labels) in self._parsed:
            return self._parsed[name, labels]
        raw, reference = self._given(name), self.fitted
        if reference is None or not names.matches(reference.frame, name):
            reference = self
        elif (labels or reference.holds_levels(name)) and not reference.is_numeric(name):
            return _with_levels(typed(raw, name, labels=True), reference._typed(name, True))
        column = typed(raw, name, labels=labels, whole=lambda: names.lookup(reference.frame, name))
        if reference is not self and not labels:
            _require_same_unit(name, column, reference)
            if getattr(column.dtype, "tz", None) and reference.dated(name, name).dt.tz:
                column = column.dt.tz_convert(reference.dated(name, name).dt.tz)
        if raw.dtype.kind in "fiub" and not labels and self._shared is None:
            return column
        return self._parsed.setdefault((name, labels), without_unused(column))

    def _computed(self, spec: str) -> pd.Series:
        if self.fitted is not None and (expression := self.fitted._try_parse(spec)):
            value = self.fitted.learn(expression)[0].predict(self)
        elif (expression := self.parse(spec)).columns:
            value = self.learn(expression)[1]
        else:
            hint = suggestion(spec, names.labels(self.frame))
            raise DataError(f"{spec!r} names no column. {hint}")
        if not isinstance(value, Factor) and value.width > 1:
            raise DataError(f"{spec!r} must be one column of values, not {value.width}.")
        (column,) = [value.column] if isinstance(value, Factor) else value.columns.values()
        return column.set_axis(self.index)

    def _try_parse(self, spec: str) -> Expression | None:
        """Parse an expression against this table, or return None if the table cannot supply it."""
        try:
            return self.parse(spec)
        except DataError:
            return None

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


def _with_levels(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Give new labels the categories of the fitted ones, followed by any that those lack."""
    known = fitted.cat.categories
    extra = [level for level in without_unused(column).cat.categories if level not in known]
    levels = known.append(pd.Index(extra)) if extra else known
    return column.cat.set_categories(levels, ordered=fitted.cat.ordered)


def _require_same_unit(name: str, column: pd.Series, fitted: Rows) -> None:
    """Refuse dates in new rows where the fit had numbers, or periods of another length."""
    if (unit := dates.unit(column)) and unit != dates.unit(fitted.dated(name, name)):
        raise DataError(f"{name!r} holds dates or durations here, unlike those of the fit.")
