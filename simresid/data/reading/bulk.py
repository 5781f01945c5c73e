"""Reading a large text file with pandas' compiled parser, and proving that it read it right.

The first records say which columns hold plain numbers, and pandas parses those; the others stay
text. Pandas pads a short row, joins lines at a stray quotation mark and drops leading zeros, all in
silence. Counts of the file's bytes show each of those, and the file is then read record by record.
"""

import codecs
import io
import re
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simresid.data.reading import decoding, delimited, marks, numbers, tallies
from simresid.data.reading.columns import Column
from simresid.data.reading.containers import Source
from simresid.data.reading.grid import Skipped
from simresid.data.reading.numbers import ParsedNumbers
from simresid.data.reading.settings import Reading
from simresid.data.reading.text import TextFile
from simresid.data.table import codes
from simresid.errors import DataError
from simresid.numerics.arrays import Mask

# A smaller file is read record by record.
LEAST_BYTES = 2**16
_TAIL = 2**13
# Before version 3.1, pandas rounds correctly only if asked to.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


class _Irregular(Exception):
    """Pandas may have read the file otherwise than the csv module would."""


def read(file: TextFile, reading: Reading) -> tuple[list[Column], Skipped] | None:
    """Return the columns, or None if the file must be read record by record."""
    if file.source.size < LEAST_BYTES or not file.delimiter.isascii():
        return None
    with suppress(
        _Irregular, pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError
    ):
        return _read(_Body.of(file), _Plan.of(file, reading), reading)
    return None


@dataclass(frozen=True, eq=False)
class _Body:
    """The rows of a file as UTF-8, from the byte `start` on, without the `footer`'s lines."""

    file: TextFile
    source: Source
    start: int
    skipped: Skipped
    blank_end: int

    @classmethod
    def of(cls, file: TextFile) -> "_Body":
        source = file.source
        if not _is_plain(source, file.encoding):
            source = Source(b"".join(decoding.pieces(source, file.encoding, 2**20)))
        with source.open() as stream:
            start = sum(len(stream.readline()) for _ in range(file.above))
            stream.seek(max(start, source.size - _TAIL) - 1)
            stream.readline()
            tail = stream.read()
        lines = tail.splitlines(keepends=True)
        try:
            text = delimited.lines(tail.decode().replace("\r", ""), file.delimiter)
            records = list(delimited.records(text, file.delimiter))
        except DataError as error:
            raise _Irregular from error
        footer, last = file.layout.footer(records)
        if rest := b"".join(lines[last:]):
            if not rest.strip():
                return cls(file, source, start, Skipped(), rest.count(b"\n"))
            with source.open() as stream:
                content = stream.read(source.size - len(rest))
            source, before = Source(content), content.count(b"\n") - last
            footer = [record._replace(line=before + record.line) for record in footer]
        return cls(file, source, start, Skipped(footer=footer), 0)

    def parse(self, plan: "_Plan", text: set[int]) -> pd.DataFrame:
        """Parse all rows with pandas, keeping the columns `text` as text whatever they hold."""
        content = self.source.content
        stream = content if isinstance(content, Path) else io.BytesIO(content)
        if isinstance(stream, io.BytesIO):
            stream.seek(self.start)
        options: dict[str, Any] = {
            "sep": self.file.delimiter,
            "header": None,
            "skiprows": self.file.above if isinstance(stream, Path) else 0,
            "index_col": False,
            "compression": None,
            "skipinitialspace": plan.is_spaced,
            "decimal": plan.decimal,
            "keep_default_na": False,
            "na_values": [plan.gap],
            "dtype": dict.fromkeys(text, str) or None,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(stream, **(options | _EXACT))  # type: ignore[no-any-return]


def _is_plain(source: Source, encoding: str) -> bool:
    """Say whether a file is UTF-8 whose lines pandas and Python count alike."""
    with source.open() as stream:
        head = stream.read(2**16)
        stream.seek(-1, io.SEEK_END)
        padded = stream.read() == b"\x1a"
    if codecs.lookup(encoding).name != "utf-8" or padded or re.search(b"\r[^\n]", head):
        return False
    # Pandas would end a cell at a NUL, and so read 12 for the damaged 12␀3.
    return not any(b"\x00" in piece for piece in source.pieces())


@dataclass(frozen=True)
class _Plan:
    """The settings for pandas' parser: the `decimal` mark, the `gap` mark, and column types.

    Pandas is to parse the `plain` columns, and must leave the `text` ones. The decimal mark is
    `settled` if the user or the first records say what it is. A file `is_spaced` if spaces follow
    its delimiters.
    """

    decimal: str
    settled: bool
    gap: str
    plain: set[int]
    text: set[int]
    is_spaced: bool

    @classmethod
    def of(cls, file: TextFile, reading: Reading) -> "_Plan":
        rows = [r.cells for r in file.sample if len(r.cells) == len(file.sample[0].cells)]
        coded = marks.numeric(reading.missing).values()
        words = reading.missing and [mark for mark in reading.missing if mark not in coded]
        samples = list(zip(*rows, strict=True))
        parts = [
            numbers.read(numbers.trimmed(pa.array(cells, pa.string())), words) for cells in samples
        ]
        shown = {
            m for part in parts if len(part.values) == 1 and not part.words for m in part.values
        }
        decimal = reading.decimal or (min(shown) if len(shown) == 1 else ".")
        decimal = "." if decimal == file.delimiter else decimal
        gaps = sum((part.gaps for part in parts), Counter[str]())
        gap = max(gaps, key=gaps.__getitem__, default="")
        number = re.compile(rf"-?1*({re.escape(decimal)}1*)?([eE][-+]?1+)?")
        parsed = {
            j
            for j, part in enumerate(parts)
            if not part.words and all(map(number.fullmatch, part.shapes))
        }
        plain = {
            j
            for j in parsed
            if decimal in parts[j].values and not _could_be_codes(parts[j], samples[j])
        }
        forced = set(reading.text_places(file.layout.shown))
        settled = bool(reading.decimal) or shown == {decimal}
        is_spaced = f"{file.delimiter} ".encode() in file.source.head.split(b"\n", file.above)[-1]
        return cls(decimal, settled, gap, plain - forced, parsed - plain | forced, is_spaced)


def _could_be_codes(part: ParsedNumbers, cells: tuple[str, ...]) -> bool:
    """Say whether a column's spellings matter: it has leading zeros, or numbers such as 1.10."""
    numbering = bool(part.decimals) and codes.could_be_numbering(cells)
    return part.could_be_codes and (part.padded or numbering or numbers.could_collide([part]))


def _read(body: _Body, plan: _Plan, reading: Reading) -> tuple[list[Column], Skipped]:
    layout = body.file.layout
    with ThreadPoolExecutor(1) as pool:
        counting = pool.submit(tallies.tally, body.source, body.start, body.file.delimiter)
        frame = body.parse(plan, plan.text)
        tally = counting.result()
    lines, padded = tally.lines - body.blank_end, tally.padded
    if tally.quotes % 2 or (tally.is_spaced and not plan.is_spaced):
        raise _Irregular
    if not layout.least <= (width := frame.shape[1]) == len(body.file.sample[0].cells):
        raise _Irregular
    cells = {j: _as_text(frame[j], plan.gap) for j in range(width)}
    wrong = {j for j in range(width) if cells[j] is None and not _is_parsed(frame[j], j, plan)}
    if padded and padded > sum(
        _padded(column_text) for column_text in cells.values() if column_text is not None
    ):
        wrong |= {j for j in range(width) if cells[j] is None and not frame[j].min() < 0}
    if wrong:
        frame = body.parse(plan, plan.text | wrong)
        cells = {j: _as_text(frame[j], plan.gap) for j in range(width)}
    text = [column_text for column_text in cells.values() if column_text is not None]
    if lines != len(frame) and any(_total(column_text, "\n") for column_text in text):
        raise _Irregular
    last = cells[width - 1]
    if frame[width - 1].hasnans or (
        last is not None and pc.min(pc.binary_length(last)).as_py() == 0
    ):
        within = sum(_total(column_text, body.file.delimiter) for column_text in text)
        delimiters = tallies.occurrences(body.source, body.start, body.file.delimiter)
        if delimiters - within != len(frame) * (width - 1):
            raise _Irregular
    empty = _rows_like([""] * width, frame, cells, plan)
    repeats = _rows_like(layout.header.cells, frame, cells, plan) & ~empty
    kept = ~(empty | repeats) if empty.any() or repeats.any() else None
    columns = [
        _column(
            j,
            layout.shown,
            frame[j] if kept is None else frame[j][kept],
            column_text if kept is None or column_text is None else pc.filter(column_text, kept),
            plan,
            reading,
        )
        for j, column_text in cells.items()
    ]
    if not all(column.is_empty for column in columns[len(layout.names) :]):
        raise _Irregular
    counts = {"empty": lines - len(frame) + int(empty.sum()), "repeats": int(repeats.sum())}
    if counts["empty"] < 0:
        raise _Irregular
    return columns[: len(layout.names)], replace(body.skipped, **counts)  # type: ignore[arg-type]


def _as_text(column: pd.Series, gap: str) -> Any:
    """Return a column as Arrow text, if pandas left it as text."""
    if column.dtype.kind in "fiub" or pd.api.types.infer_dtype(column) not in ("string", "empty"):
        return None
    cells = pa.array(column, None if column.dtype != object else pa.string(), from_pandas=True)
    cells = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    for content, _ in map(numbers.buffers, cells.chunks):
        # Every byte beyond ASCII is in such a column, so this also proves that the file is UTF-8.
        if "\ufeff" in content.decode() or np.frombuffer(content, np.uint8).min(initial=9) < 9:
            raise _Irregular
    return cells.fill_null(gap) if cells.null_count else cells


def _is_parsed(column: pd.Series, place: int, plan: _Plan) -> bool:
    """Say whether pandas made of a column the numbers that it holds."""
    if place not in plan.plain or column.dtype.kind not in "fi":
        return False
    values = column.to_numpy()
    if (values >= 10**numbers.MOST_DIGITS).any():
        return False
    return plan.settled or numbers.are_whole(values)


def _padded(cells: Any) -> int:
    return sum(numbers.count_padded(chunk) for chunk in cells.chunks)


def _total(cells: Any, character: str) -> int:
    return sum(numbers.buffers(chunk)[0].count(character.encode()) for chunk in cells.chunks)


def _rows_like(wanted: list[str], frame: pd.DataFrame, cells: dict[int, Any], plan: _Plan) -> Mask:
    """Say which rows have these cells. A column of numbers soon rules most out."""
    is_like, rows = np.zeros(len(frame), bool), None
    for j in sorted(cells, key=lambda j: cells[j] is not None):
        cell = wanted[j].strip() if j < len(wanted) else ""
        if cells[j] is None:
            values = frame[j].to_numpy() if rows is None else frame[j].to_numpy()[rows]
            same = (
                np.isnan(values)
                if cell == plan.gap and values.dtype.kind == "f"
                else values[:0] > 0
            )
        else:
            trimmed = pc.utf8_trim_whitespace(cells[j] if rows is None else cells[j].take(rows))
            same = pc.equal(trimmed, cell).to_numpy(zero_copy_only=False)
        if not len(rows := np.flatnonzero(same) if rows is None else rows[np.flatnonzero(same)]):
            break
    is_like[rows] = True
    return is_like


def _column(
    place: int, names: list[str], parsed: pd.Series, text: Any, plan: _Plan, reading: Reading
) -> Column:
    name = names[place] if place < len(names) else ""
    if text is not None:
        return Column.of_text(name, place, text, reading)
    values = np.asarray(parsed.array)
    gaps = int(np.count_nonzero(np.isnan(values))) if values.dtype.kind == "f" else 0
    decimals = ".," if numbers.are_whole(values) else plan.decimal
    part = ParsedNumbers(
        len(values), dict.fromkeys(decimals, values), len(values) - gaps, could_be_codes=False
    )
    part.gaps[plan.gap], part.shapes = gaps, {"1"} if len(decimals) > 1 else {f"1{decimals}1"}
    return Column(name, place, [part])
