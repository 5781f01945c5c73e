"""What a column holds: numbers, categories or dates. Text is judged by its distinct values."""

import math
from collections.abc import Callable
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
import pandas as pd
from pandas.api import types

from simresid.common.options import listing
from simresid.data.table import codes, dates
from simresid.data.table.names import row_name
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices, Mask

# What R, Stata, Excel, SQL and pandas write for a missing number, in lower case.
MISSING_MARKS = frozenset(
    ["", ".", "na", "n/a", "nan", "nat", "null", "none", "<na>", "#n/a", "#na"]
    + ["#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
)
_NUMBERS = ("number", "floating", "integer", "mixed-integer-float", "decimal")
_NUMBER_LIKE = r"[-+−($€£\s]*\d[\d.,'\s\xa0\u202f]*[%)$€£\s]*"


def is_factor(column: pd.Series) -> bool:
    """Say whether a tidied column holds categories rather than numbers."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def without_unused(column: pd.Series) -> pd.Series:
    """Leave out the categories that no row has."""
    if not is_factor(column):
        return column
    counts = np.bincount(column.cat.codes.to_numpy().astype(np.intp) + 1)[1:]
    if len(counts) == len(column.cat.categories) and counts.all():
        return column
    return column.cat.remove_unused_categories()


def typed(
    column: pd.Series,
    name: str,
    *,
    labels: bool = False,
    whole: Callable[[], pd.Series] | None = None,
) -> pd.Series:
    """Return a column as floats, categories, dates or durations, with gaps where it has them.

    Text that spells numbers or dates becomes those, unless `labels` asks for categories. `whole`
    gives the column that these rows belong with, which may settle how its dates are written.
    """
    if is_factor(column) or (column.dtype == float and not labels):
        return column
    kind = _kind(column)
    if kind == "boolean":
        column, kind = column.astype("boolean"), "number"
    if kind == "number" and labels:
        return column.astype("category")
    if labels and kind in _NUMBERS:
        return _numbered_levels(column, kind)
    if labels:
        return _Text(column, name).categories()
    if kind in _NUMBERS:
        return pd.Series(_floats(column), column.index, copy=False)
    if kind.startswith(("date", "timedelta", "period")):
        return _dates(column, kind)
    if kind in ("time", "complex", "interval"):
        raise DataError(
            f"{name!r} holds {kind} values. Convert it to numbers, or write C({name}) for a factor."
        )
    text = _Text(column, name)
    if dates.look_like_dates(text.present):
        return text.dates(whole)
    return text.categories() if (numeric := text.numbers(True)) is None else numeric


def tidy(column: pd.Series, name: str) -> pd.Series:
    """Return a column as floats or as categories. Dates and durations become days."""
    return dates.as_numbers(typed(column, name))


def numbers(column: pd.Series, name: str) -> Array:
    """Return a column as floats, refusing words and categories."""
    column = tidy(column, name)
    numeric = _Text(column, name).numbers(False) if is_factor(column) else column
    if numeric is None:
        raise DataError(
            f"{name!r} must hold numbers, but holds {listing(column.dropna().unique(), 3)}."
        )
    return numeric.to_numpy(dtype=float)


def ordered_dates(column: pd.Series, order: dates.Order) -> pd.Series:
    """Read text as dates, with the day and the month in this order."""
    return _Text(column, str(column.name)).dates(None, order)


def _kind(column: pd.Series) -> str:
    """Name what a column holds, in the words of pandas. No way to write a gap counts as a value."""
    if column.dtype.kind in "fiub":
        return "number"
    kind = types.infer_dtype(column, skipna=True)
    if kind in ("mixed", "mixed-integer", "integer-na") and column.dtype == object:
        present = column.dropna()
        held: set[type] = set(map(type, present))
        if held and bool not in held and all(issubclass(t, Real | Decimal) for t in held):
            return "integer" if all(issubclass(t, Integral) for t in held) else "decimal"
        return types.infer_dtype(present)
    return kind


def _floats(column: pd.Series) -> Array:
    if column.dtype.kind == "O":
        return column.astype(object).to_numpy(dtype=object, na_value=np.nan).astype(float)
    return column.to_numpy(dtype=float, na_value=np.nan)


def _numbered_levels(column: pd.Series, kind: str) -> pd.Series:
    """Return numbers that are held as objects as categories. Whole ones keep all their digits."""
    places, distinct = pd.factorize(column.astype(object))
    is_whole = kind in ("integer", "decimal") and all(
        math.isfinite(value) and value == int(value) for value in distinct
    )
    levels = pd.Categorical(list(map(int if is_whole else float, distinct)))
    return pd.Series(levels.take(places, allow_fill=True), column.index)


def _dates(column: pd.Series, kind: str) -> pd.Series:
    if kind == "period":
        return pd.Series(pd.PeriodIndex(column).to_timestamp(), column.index)
    if column.dtype.kind in "Mm" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    if kind.startswith("timedelta"):
        return pd.to_timedelta(column.astype(object))
    if (moments := column.astype(object).infer_objects()).dtype.kind == "M":
        return moments  # They have one time zone, or none.
    return pd.to_datetime(column.astype(object), utc=True).dt.tz_localize(None)


class _Text:
    """A column as its distinct spellings, and each row's place among them or −1."""

    def __init__(self, column: pd.Series, name: str) -> None:
        try:
            places, distinct = pd.factorize(column)
        except (TypeError, NotImplementedError) as error:
            raise DataError(f"{name!r} must hold single values, not lists or dicts.") from error
        self._name, self._index, self._places = name, column.index, places
        self._spellings = pd.Series([str(value).strip() for value in distinct], dtype=object)
        self._filled = ~self._spellings.str.lower().isin(MISSING_MARKS).to_numpy()
        self.present: list[str] = self._spellings[self._filled].tolist()

    def _by_row(self, values: Array, gap: object) -> pd.Series:
        """Spread values for the `present` spellings over the rows."""
        every = np.full(len(self._spellings) + 1, gap, values.dtype)
        every[:-1][self._filled] = values
        return pd.Series(every[self._places], self._index, copy=False)

    def _counts(self) -> Indices:
        return np.bincount(self._places + 1, minlength=len(self._spellings) + 1)[1:][self._filled]

    def _refuse_stray(self, stray: Mask, kind: str) -> None:
        if stray.any():
            rows = self._by_row(stray, False).to_numpy()
            first = int(np.argmax(rows))
            raise DataError(
                f"{self._name!r} looks {kind}, but {row_name(self._index, first)} holds "
                f"{self._spellings[self._places[first]]!r} ({int(rows.sum()):,} such in all). "
                f"Correct it or mark it as missing; for a factor, write C({self._name})."
            )

    def categories(self) -> pd.Series:
        """Return the text as categories, in alphabetical order."""
        levels = pd.Categorical(self._spellings.where(~self._spellings.isin(["", "."])))
        places = np.append(levels.codes, np.array(-1, levels.codes.dtype))[self._places]
        return pd.Series(pd.Categorical.from_codes(places, dtype=levels.dtype), self._index)

    def numbers(self, unless_codes: bool) -> pd.Series | None:
        """Parse text that is mostly numbers; return None if it is mostly words."""
        present = self._spellings[self._filled]
        stray = pd.to_numeric(present, errors="coerce").isna().to_numpy()
        if stray.any():
            counts, alike = self._counts(), ~stray
            alike[stray] = present[stray].str.fullmatch(_NUMBER_LIKE).to_numpy(dtype=bool)
            if 2 * counts[alike].sum() < counts.sum():
                return None
            self._refuse_stray(stray, "numeric")
        if (
            unless_codes
            and codes.collision(self.present)
            and codes.could_be_numbering(self.present)
        ):
            return None
        # Python's own parser rounds correctly, which that of pandas does not always do.
        return self._by_row(present.to_numpy().astype(float), np.nan)

    def dates(
        self, whole: Callable[[], pd.Series] | None, order: dates.Order | None = None
    ) -> pd.Series:
        """Parse text that is mostly dates."""
        parsed = dates.parse(
            self.present,
            self._name,
            lambda: _Text(whole(), self._name).present if whole else [],
            order,
        )
        self._refuse_stray(np.isnat(parsed.to_numpy()), "like dates")
        return self._by_row(parsed.to_numpy(), np.datetime64("NaT"))
