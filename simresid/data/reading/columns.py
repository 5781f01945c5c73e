"""From cells to typed columns: missing marks, booleans, codes and the decimal mark."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simresid.common.options import listing
from simresid.data.reading import cells, marks, numbers, times
from simresid.data.reading.grid import Layout, Record, Skipped
from simresid.data.reading.numbers import ParsedNumbers
from simresid.data.reading.settings import Reading, flag
from simresid.data.table import codes
from simresid.errors import DataError
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

# Starts again at the first row, for a message that names a cell and its line
Body = Callable[[], Iterator[Record]]

# Among words, only these mean "missing": "None" or "null" may well be a category.
_MISSING_AMONG_WORDS = ["", ".", "NA", "N/A", "#N/A", "NaN", "<NA>", "NULL"]
BLOCK, _MOST_THREADS = 2**17, 4


@dataclass(eq=False)
class Column:
    """A column of a file: its blocks parsed as numbers (`parts`), and its `text` if kept."""

    name: str
    place: int
    parts: list[ParsedNumbers]
    text: Any = None
    is_text: bool = False
    stored_as_numbers: bool = False

    @classmethod
    def of_text(cls, name: str, place: int, text: Any, reading: Reading) -> Self:
        """Read Arrow text a block at a time, on several threads."""

        def read(block: Any) -> tuple[Any, ParsedNumbers]:
            return (trimmed := numbers.trimmed(block)), numbers.read(trimmed, reading.missing)

        blocks = [c.slice(j, BLOCK) for c in text.chunks for j in range(0, len(c), BLOCK)]
        if len(blocks) > 1:
            with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:
                parsed_blocks = list(pool.map(read, blocks))
        else:
            parsed_blocks = list(map(read, blocks))
        text = pa.chunked_array([block for block, _ in parsed_blocks], text.type)
        return cls(name, place, [part for _, part in parsed_blocks], text)

    @property
    def is_empty(self) -> bool:
        """Whether no cell holds anything."""
        return not any(part.count or part.words or set(+part.gaps) - {""} for part in self.parts)

    @cached_property
    def words(self) -> int:
        return sum(part.words for part in self.parts)

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks that read all its numbers; none if it is a column of text."""
        count = sum(part.count for part in self.parts)
        if self.is_text or count < self.words or any(part.has_long_digits for part in self.parts):
            return []
        allowed = "." if self.stored_as_numbers else ".,"
        return [m for m in allowed if all(m in part.values for part in self.parts if part.rows)]

    def values(self, mark: str) -> Array:
        """Return the numbers under a decimal mark, with NaN for the other cells."""
        by_block = [part.values[mark] for part in self.parts if part.rows]
        return by_block[0] if len(by_block) == 1 else np.concatenate([np.zeros(0), *by_block])

    @cached_property
    def doubtful(self) -> int | None:
        """The first row whose value depends on a decimal mark that the column does not settle."""
        parts = [part for part in self.parts if part.rows]
        if len(self.marks) < 2 or all(part.values["."] is part.values[","] for part in parts):
            return None
        point, comma = map(self.values, ".,")
        differs = (point < comma) | (point > comma)
        return int(np.argmax(differs)) if differs.any() else None


def _of_records(
    records: Iterable[Record], layout: Layout, reading: Reading
) -> tuple[list[Column], Skipped]:
    """Return the columns of the records below a header."""
    chunks: list[list[Any]] = [[] for _ in layout.names]
    rows = layout.rows(records, skipped := Skipped())
    while block := [row.cells for row in islice(rows, BLOCK // len(chunks) + 1)]:
        for column_chunks, text in zip(chunks, zip(*block, strict=True), strict=True):
            column_chunks.append(pa.array(text, pa.large_string()))
    texts = (
        pa.chunked_array(column_chunks, pa.large_string()).combine_chunks()
        for column_chunks in chunks
    )
    pairs = enumerate(zip(layout.shown, texts, strict=True))
    return [Column.of_text(n, j, pa.chunked_array([t]), reading) for j, (n, t) in pairs], skipped


def table(
    layout: Layout,
    records: Callable[[], Iterable[Record]],
    already_read: tuple[list[Column], Skipped] | None,
    delimiter: str | None,
    reading: Reading,
    stored: Collection[int] = (),
    dated: Collection[int] = (),
) -> pd.DataFrame:
    """Return the table of the `records` below a header, or of the columns `already_read`.

    A column without a name is left out if it is empty. Those at the places `stored` hold numbers
    that a spreadsheet kept as numbers, and those at the places `dated` hold its dates.
    """

    def body() -> Iterator[Record]:
        return layout.rows(records(), Skipped())

    columns, skipped = already_read or _of_records(records(), layout, reading)
    skipped.report(reading)
    forced = reading.text_places(layout.shown)
    columns = [column for column in columns if layout.names[column.place] or not column.is_empty]
    for column in columns:
        column.is_text, column.stored_as_numbers = column.place in forced, column.place in stored
    decimal, gaps, series = _decimal_mark(columns, body, delimiter, reading), Counter[str](), {}
    for j, column in enumerate(columns):
        series[j] = _series(column, decimal, gaps, body, reading)
        if not column.marks and not column.is_text and series[j].dtype.kind != "b":
            series[j] = times.of_text(column.name, series[j], column.place in dated, reading)
        column.parts, column.text = [], None
    marks.report(gaps, reading)
    return pd.DataFrame(series, copy=False).set_axis([column.name for column in columns], axis=1)


def _decimal_mark(
    columns: list[Column], body: Body, delimiter: str | None, reading: Reading
) -> str:
    """Settle cells such as 1,234 by the user's word, by the other columns, or by the delimiter."""
    if reading.decimal:
        return reading.decimal
    shown = {column.marks[0] for column in columns if len(column.marks) == 1}
    doubts = [column for column in columns if len(shown) != 1 and column.doubtful is not None]
    if not doubts:
        return min(shown, default=".")
    column = next(
        (c for c in doubts if any("," in s for p in c.parts for s in p.shapes)), doubts[0]
    )
    line, row = next(islice(body(), column.doubtful, None))
    cell = row[column.place].strip()
    if delimiter == "," and "." in cell and not shown:
        return "."
    values = " or ".join(f"{cells.parse(cell, mark):g}" for mark in ".,")
    doubt = f"{cell!r} in column {column.name!r}, line {line:,}, could be {values}"
    if shown or not (delimiter == "," or ("." in cell and delimiter != ";")):
        raise DataError(f"{doubt}. Give the decimal mark, '.' or ',', with {flag('decimal')}.")
    reading.assumed(
        f"The value {doubt}; the first was taken. To change that, give {flag('decimal')}."
    )
    return "."


def _series(column: Column, decimal: str, gaps: Counter[str], body: Body, reading: Reading) -> Any:
    if not column.marks:
        return _words(column, gaps, reading)
    values = _numbers(column, decimal, body, reading)
    column_gaps = sum((part.gaps for part in column.parts), Counter[str]())
    for value, mark in marks.numeric(reading.missing).items():
        if (there := values == value).any():
            values = np.where(there, np.nan, values)
            column_gaps[mark] += int(there.sum())
    gaps.update(column_gaps)
    if column.words:
        stray = np.isnan(values) & ~_is_gap(column, reading, column_gaps)
        line, row = next(islice(body(), int(np.argmax(stray)), None))
        reading.note_detected(
            f"{column.name!r} has words among its numbers, first {row[column.place].strip()!r} in "
            f"line {line:,}"
        )
        mixed = values.astype(object)
        mixed[stray] = pc.filter(column.text, stray).to_pylist()
        return pd.Series(mixed, dtype=object)
    if (
        numbers.could_collide(column.parts)
        and (as_codes := _codes(column, np.isnan(values), reading)) is not None
    ):
        return as_codes
    if (
        values.dtype.kind == "f"
        and numbers.are_whole(values)
        and np.abs(values).max(initial=0) < 2**53
    ):
        return values.astype(np.int64)
    return values if values.flags.writeable else values.copy()


def _is_gap(column: Column, reading: Reading, gap_marks: Collection[str]) -> Any:
    """Say which cells are among the `gap_marks`, or spell a number that marks a missing value."""
    text = column.text
    gaps = np.zeros(len(text), bool)
    if marked := [mark for mark in gap_marks if any(mark in part.gaps for part in column.parts)]:
        gaps = pc.is_in(text, pa.array(marked, text.type)).to_numpy(zero_copy_only=False)
    mark = next((m for m in ".," if all(m in p.values for p in column.parts if p.rows)), None)
    if mark and (coded := marks.numeric(reading.missing)):
        gaps = gaps | np.isin(column.values(mark), list(coded))
    return gaps


def _as_pandas(text: Any, gaps: Any) -> pd.Series:
    series: pd.Series = (pc.if_else(gaps, None, text) if gaps.any() else text).to_pandas()
    return series.where(~gaps) if series.dtype == object else series


def _words(column: Column, gaps: Counter[str], reading: Reading) -> pd.Series:
    text = column.text
    gap_marks = {mark for part in column.parts for mark in part.gaps}
    present = ~_is_gap(column, reading, gap_marks)
    first = text[int(np.argmax(present))].as_py() if present.any() else ""
    if not column.is_text and first.lower() in ("true", "false"):
        true, false = (
            pc.equal(pc.ascii_lower(text), w).to_numpy(zero_copy_only=False)
            for w in ("true", "false")
        )
        if ((true | false) == present).all():
            gaps.update(numbers.tally(pc.filter(text, ~present)))
            return (
                pd.Series(true) if present.all() else pd.Series(true, dtype=object).where(present)
            )
    if reading.missing is None and gap_marks - set(_MISSING_AMONG_WORDS):
        present = ~_is_gap(column, reading, _MISSING_AMONG_WORDS)
    if not present.all():
        gaps.update(numbers.tally(pc.filter(text, ~present)))
    series = _as_pandas(text, ~present)
    return series.astype("category") if column.is_text else series


def _codes(column: Column, gaps: Any, reading: Reading) -> pd.Series | None:
    """Return a column as text if it holds codes such as 01 and 1, which would merge as numbers."""
    text = column.text
    spellings = pc.unique(pc.filter(text, ~gaps)).to_pylist()
    if not (pair := codes.collision(spellings)):
        return None
    both = f"Column {column.name!r} holds both {pair[0]!r} and {pair[1]!r}"
    if codes.could_be_numbering(spellings):
        reading.assumed(
            f"{both}, so it was taken for codes and kept as text. If they are one number, write "
            f"as_numeric({column.name}) in the formula."
        )
        return _as_pandas(text, gaps)
    reading.assumed(
        f"{both}, which were read as one number. If they are codes, give {flag('text')}."
    )
    return None


def _numbers(column: Column, decimal: str, body: Body, reading: Reading) -> Array:
    if decimal not in column.marks:
        if reading.decimal and not column.stored_as_numbers:
            _refuse_decimal(column, decimal, body)
        (decimal,) = column.marks
    spelled = "\n".join(shape for part in column.parts for shape in part.shapes)
    facts = {
        "decimal comma": decimal == "," and "," in spelled,
        "thousands separators": re.search(rf"\d[^\deE\n{decimal}]\d{{3}}", spelled),
        f"percentages in {listing([column.name])} divided by 100": "%" in spelled,
        "currency signs dropped": re.search("[$€£¥]", spelled),
        "brackets read as negative numbers": "(" in spelled,
    }
    for fact, holds in facts.items():
        if holds and fact not in reading.detected:
            reading.note_detected(fact)
    return column.values(decimal)


def _refuse_decimal(column: Column, decimal: str, body: Body) -> None:
    for record in body():
        cell = record.cells[column.place].strip()
        if cells.is_number(cell) and cells.parse(cell, decimal) is None:
            raise DataError(
                f"Column {column.name!r} holds {cell!r} in line {record.line:,}, which is no "
                f"number with {decimal!r} as the decimal mark."
            )
