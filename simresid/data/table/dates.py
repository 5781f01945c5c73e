"""Dates, in any spelling, and the numbers that stand for them in a model."""

import re
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from simresid.errors import DataError
from simresid.numerics.arrays import Array

Order = Literal["dmy", "mdy"]

EPOCH = pd.Timestamp("1970-01-01")
_TIME = r"(?:[T ,]+(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m|z| ?[-+]\d\d:?\d\d| utc)?))?"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4})",
        r"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<year>\d\d)",
        r"(?P<first>\d\d)\.(?P<second>\d\d)\.(?P<year>\d\d)",
        rf"(?P<day>\d\d?)\.?[- ]?{_MONTH}[- ]?{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
# The letters with which Stata shows periods, as in 2020q1, and how many of each a year has
PERIODS = {"h": (2, "half-years"), "q": (4, "quarters"), "m": (12, "months"), "w": (52, "weeks")}
STATA_EPOCH = 1960
_PERIOD = re.compile(r"(\d{4})([hqmw])(\d\d?)")
_SAMPLE = 200


def _match(text: str) -> dict[str, Any] | None:
    return next((match.groupdict() for form in _FORMS if (match := form.fullmatch(text))), None)


def look_like_dates(spellings: list[str]) -> bool:
    """Say whether most of the first spellings have the form of a date."""
    sample = spellings[:_SAMPLE]
    return 2 * sum(_match(text) is not None for text in sample) > len(sample)


def _order(spellings: list[str], name: str) -> Order | None:
    """Return the order of day and month that some spelling settles."""
    shown: dict[Order, str] = {}
    for text in spellings:
        if (parts := _match(text)) and "first" in parts:
            first, second = int(parts["first"]), int(parts["second"])
            if (first > 12) != (second > 12):
                shown.setdefault("dmy" if first > 12 else "mdy", text)
    if len(shown) > 1:
        raise DataError(
            f"{name!r} holds {shown['dmy']!r}, with the day first, and {shown['mdy']!r}, with the "
            "month first. Write its dates in one way."
        )
    return next(iter(shown), None)


def parse(
    spellings: list[str], name: str, others: Callable[[], list[str]], order: Order | None = None
) -> pd.DatetimeIndex:
    """Return the dates that text spells, with NaT where it spells none.

    `others` gives the rest of the column, which may settle whether the day or the month is first.
    """
    if all(text[4:5] == text[7:8] == "-" for text in spellings):
        iso_dates = pd.to_datetime(spellings, format="ISO8601", utc=True, errors="coerce")
        if not iso_dates.hasnans:
            return iso_dates.tz_localize(None)
    parts = [_match(text) or {} for text in spellings]
    doubtful = [text for text, fields in zip(spellings, parts, strict=True) if _is_doubtful(fields)]
    if doubtful and not (order := order or _order(others(), name) or _order(spellings, name)):
        quoted = name if name.isidentifier() else f"`{name}`"
        raise DataError(
            f"{name!r} holds dates such as {doubtful[0]!r}, and none shows whether the day or the "
            f"month comes first. Write dmy({quoted}) or mdy({quoted}), or convert the column with "
            "pandas.to_datetime."
        )
    days = pd.to_datetime(
        [_iso(fields, order) for fields in parts], format="%Y-%m-%d", errors="coerce"
    )
    times = pd.Series([f"1970-01-01 {fields.get('time') or '0:00'}" for fields in parts])
    clock = pd.to_datetime(times, format="mixed", utc=True, errors="coerce").dt.tz_localize(None)
    return pd.DatetimeIndex(days.as_unit("us") + (clock - EPOCH).dt.as_unit("us").to_numpy())


def _is_doubtful(parts: dict[str, Any]) -> bool:
    return "first" in parts and int(parts["first"]) != int(parts["second"])


def _iso(parts: dict[str, Any], order: Order | None) -> str:
    if not parts:
        return ""
    pair = parts.get("first"), parts.get("second")
    day, month = pair[::-1] if order == "mdy" else pair
    day, month, year = day or parts["day"], month or parts["month"], int(parts["year"])
    month = month if month.isdigit() else _MONTHS.index(month.lower()) + 1
    # Two digits stand for 1969 to 2068, as in POSIX.
    return f"{year if year > 99 else 1969 + (year - 69) % 100}-{month}-{day}"


def _periods(column: pd.Series) -> tuple[str, Array] | None:
    """Return the letter and the count since 1960 of ordered categories such as 2020q1."""
    if not (isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered):
        return None
    matches = [_PERIOD.fullmatch(str(level)) for level in column.dtype.categories]
    if not matches or not all(matches) or len({match[2] for match in matches if match}) > 1:
        return None
    parts = [match.groups() for match in matches if match]
    counts = [(int(year) - STATA_EPOCH) * PERIODS[kind][0] + int(j) - 1 for year, kind, j in parts]
    return parts[0][1], np.append(counts, np.nan)[column.cat.codes.to_numpy()]


def unit(column: pd.Series) -> str | None:
    """Say what a column of dates or durations is counted in; None for any other column."""
    if periods := _periods(column):
        return f"{PERIODS[periods[0]][1]} since the start of {STATA_EPOCH}"
    return {"M": "days since 1970-01-01", "m": "days"}.get(column.dtype.kind)


def as_numbers(column: pd.Series) -> pd.Series:
    """Return dates and durations in their `unit`, and any other column as it is."""
    if periods := _periods(column):
        return pd.Series(periods[1], column.index, name=column.name)
    if column.dtype.kind not in "Mm":
        return column
    span = column
    if column.dtype.kind == "M":
        span = column - (EPOCH.tz_localize("UTC") if column.dt.tz else EPOCH)
    days = pd.Series(span.dt.total_seconds() / 86_400)
    return pd.Series(days.to_numpy(dtype=float, na_value=np.nan), column.index, name=column.name)


def on_calendar(column: pd.Series) -> Array | None:
    """Return the days since 1970 of a column of dates, for an axis; None for any other."""
    if periods := _periods(column):
        months = 12 * (STATA_EPOCH - 1970) + 12 * periods[1] / PERIODS[periods[0]][0]
        starts = pd.Series(np.floor(months + 1e-9).astype("datetime64[M]").astype("datetime64[s]"))
        return np.asarray(as_numbers(starts) + np.floor(30 * ((months + 1e-9) % 1)))
    return as_numbers(column).to_numpy() if column.dtype.kind == "M" else None


def from_days(days: Array) -> Array:
    """Return the dates, to the second, that are so many days after the start of 1970."""
    return np.asarray(np.asarray(np.rint(86_400 * days)).astype("datetime64[s]"))
