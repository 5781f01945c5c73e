"""From columns of cells to typed columns: missing marks, booleans and the decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simresid.data.frames import MISSING_MARKS
from simresid.data.options import listing
from simresid.data.reading import cells
from simresid.data.reading.grid import Record
from simresid.data.reading.settings import Reading, flag
from simresid.errors import DataError

# Among words, only these mean "missing": "None" or "null" may well be a category.
_MISSING_AMONG_WORDS = frozenset(["", ".", "NA", "N/A", "#N/A", "NaN", "<NA>", "NULL"])
_PLAIN = re.compile(r"[-+.\deE\n]*", re.ASCII)


@dataclass(frozen=True, eq=False)
class _Column:
    """A column as its distinct cells and each row's place among them."""

    name: str
    codes: np.ndarray[Any, Any]
    labels: list[str]
    marks: Sequence[str] | None
    stored_as_numbers: bool

    @cached_property
    def present(self) -> list[str]:
        if self.marks is None:
            return [label for label in self.labels if label.lower() not in MISSING_MARKS]
        return [label for label in self.labels if label and label not in self.marks]

    def _read(self, decimal: str) -> dict[str, float]:
        if decimal == "." and _PLAIN.fullmatch("\n".join(self.present)):
            try:
                return dict(zip(self.present, map(float, self.present), strict=True))
            except ValueError:
                pass  # Something like a date: take the cells one by one.
        parsed = ((label, cells.parse(label, decimal)) for label in self.present)
        return {label: value for label, value in parsed if value is not None}

    @cached_property
    def readings(self) -> dict[str, dict[str, float]]:
        """The numbers under each decimal mark that the cells allow; empty for a column of words."""
        point = self._read(".")
        certain = len(point) == len(self.present) and any(
            "." in label and cells.parse(label, ",") is None for label in self.present[:1000]
        )
        if certain or self.stored_as_numbers:
            return {".": point}
        both = {".": point, ",": self._read(",")}
        numeric = both["."].keys() | both[","].keys()
        counts = dict(zip(self.labels, np.bincount(self.codes), strict=True))
        if 2 * sum(counts[label] for label in numeric) < sum(
            counts[label] for label in self.present
        ):
            return {}
        return {mark: values for mark, values in both.items() if len(values) == len(numeric)}

    @property
    def doubtful(self) -> str | None:
        """A cell whose value depends on a decimal mark that the column does not settle."""
        if len(self.readings) < 2:
            return None
        return next(
            (c for c, value in self.readings["."].items() if value != self.readings[","][c]), None
        )


def typed(
    names: list[str], body: list[Record], delimiter: str | None, reading: Reading
) -> pd.DataFrame:
    """Return the table. A column without a name is called ``column_N``, or left out if empty."""
    columns = []
    for j, name in enumerate(names):
        column = _column(name or f"column_{j + 1}", [record.cells[j] for record in body], reading)
        columns += [column] if name or any(column.labels) else []
    decimal = _decimal_mark(columns, body, delimiter, reading)
    gaps: Counter[str] = Counter()
    frame = pd.concat([_series(column, decimal, gaps, reading) for column in columns], axis=1)
    if marks := [f"{mark!r} ({count:,})" for mark, count in gaps.items() if mark]:
        reading.found(f"missing values marked {', '.join(marks)}")
    return frame


def _column(name: str, values: list[Any], reading: Reading) -> _Column:
    stored = any(isinstance(value, float) for value in values)
    codes, labels = pd.factorize(np.array([str(value).strip() for value in values], dtype=object))
    return _Column(name, codes, labels.tolist(), reading.missing, stored)


def _decimal_mark(
    columns: list[_Column], body: list[Record], delimiter: str | None, reading: Reading
) -> str:
    """Settle cells such as 1,234 by the user's word, by the other columns, or by the delimiter."""
    if reading.decimal:
        return reading.decimal
    shown = {mark for column in columns if len(column.readings) == 1 for mark in column.readings}
    doubts = [(column, cell) for column in columns if (cell := column.doubtful)]
    if len(shown) == 1 or not doubts:
        return min(shown, default=".")
    column, cell = next((doubt for doubt in doubts if "," in doubt[1]), doubts[0])
    if delimiter == "," and "." in cell and not shown:
        return "."
    line = body[int(np.argmax(column.codes == column.labels.index(cell)))].line
    values = " or ".join(f"{column.readings[mark][cell]:g}" for mark in ".,")
    doubt = f"{cell!r} in column {column.name!r}, line {line:,}, could be {values}"
    if shown or not (delimiter == "," or ("." in cell and delimiter != ";")):
        raise DataError(f"{doubt}. Give the decimal mark, '.' or ',', with {flag('decimal')}.")
    reading.assumed(
        f"The value {doubt}; the first was taken. To change that, give {flag('decimal')}."
    )
    return "."


def _series(column: _Column, decimal: str, gaps: Counter[str], reading: Reading) -> pd.Series:
    values: dict[str, Any]
    if column.present and {label.lower() for label in column.present} <= {"true", "false"}:
        values = {label: label.lower() == "true" for label in column.present}
    elif column.readings and not any(len(c) > 15 and c.isdigit() for c in column.present):
        values = {label: label for label in column.present} | _numbers(column, decimal, reading)
    else:
        # Words; also long identifiers, whose last digits a float would lose.
        marks = _MISSING_AMONG_WORDS if column.marks is None else {"", *column.marks}
        values = {label: label for label in column.labels if label not in marks}
    counts = np.bincount(column.codes)
    gaps.update(
        {label: int(counts[j]) for j, label in enumerate(column.labels) if label not in values}
    )
    distinct = pd.Series([values.get(label, np.nan) for label in column.labels])
    if distinct.dtype == float and (distinct.abs() < 2**53).all() and (distinct % 1 == 0).all():
        distinct = distinct.astype("int64")
    return distinct.iloc[column.codes].reset_index(drop=True).rename(column.name)


def _numbers(column: _Column, decimal: str, reading: Reading) -> dict[str, float]:
    if decimal not in column.readings:
        (other,) = column.readings
        if reading.decimal and not column.stored_as_numbers:
            cell = next(
                cell for cell in column.readings[other] if cells.parse(cell, decimal) is None
            )
            raise DataError(
                f"Column {column.name!r} holds {cell!r}, which is no number with {decimal!r} as "
                "the decimal mark."
            )
        decimal = other
    values = column.readings[decimal]
    spelled = "\n".join(values)
    facts = {
        "decimal comma": decimal == "," and "," in spelled,
        "thousands separators": re.search(rf"\d[^\deE\n{decimal}]\d{{3}}", spelled),
        f"percentages in {listing([column.name])} divided by 100": "%" in spelled,
        "currency signs dropped": re.search("[$€£¥]", spelled),
        "brackets read as negative numbers": "(" in spelled,
    }
    for fact, holds in facts.items():
        if holds and fact not in reading.detected:
            reading.found(fact)
    return values
