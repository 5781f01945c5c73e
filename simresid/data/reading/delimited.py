"""From text to records: the delimiter, and the quoting."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from simresid.data import limits
from simresid.data.reading.cells import is_number
from simresid.data.reading.grid import Record
from simresid.data.reading.settings import Reading, flag
from simresid.errors import DataError, OptionError

NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
_SAMPLE = 200
_BYTES_PER_CELL = 80


def split(text: str, reading: Reading) -> tuple[list[Record], str]:
    """Return the records with their line numbers, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = _given(reading.delimiter) or (declared[1] if declared else _detect(text))
    reading.found(f"{NAMES.get(delimiter, repr(delimiter))}-separated")
    cells = text.count(delimiter) + text.count("\n")
    limits.require_memory(
        cells * _BYTES_PER_CELL, f"Reading {cells:,} cells", "Save the table as Parquet or Stata."
    )
    return list(_records(text, delimiter)), delimiter


def _given(delimiter: str | None) -> str | None:
    spelled = {name: mark for mark, name in NAMES.items()} | {"\\t": "\t"}
    delimiter = spelled.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise OptionError(
            f"{flag('delimiter')} must be one character, or 'tab', not {delimiter!r}."
        )
    return delimiter


def _records(text: str, delimiter: str) -> Iterator[Record]:
    if '" ' in text and delimiter != " ":
        # Padding after a closing quote is harmless, but the strict parser would stop at it.
        text = re.sub(
            rf'(?<=[^"\n{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|\n|$)', "", text
        )
    lines = io.StringIO(text)
    source = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True), 1
    try:
        for cells in reader:
            yield Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"The record that starts in line {line:,} cannot be read ({error}). Look for a stray "
            f"quotation mark, or give {flag('delimiter')}."
        ) from error


def _detect(text: str) -> str:
    """Choose the delimiter that gives rows of one width, and then the most numbers."""
    start = text[:2_000_000]
    scores = {mark: score for mark in NAMES if (score := _score(start, mark)) is not None}
    marks = [mark for mark in scores if mark != " "] or list(scores)
    if not marks:
        return max(",;\t|", key=start.count)
    best, *others = sorted(marks, key=scores.__getitem__, reverse=True)
    if others and scores[others[0]] == scores[best]:
        raise DataError(
            f"The columns could be separated by {NAMES[best]} or by {NAMES[others[0]]}. "
            f"Give {flag('delimiter')}."
        )
    return best


def _score(text: str, delimiter: str) -> tuple[float, float] | None:
    rows = []
    try:
        for record in itertools.islice(_records(text, delimiter), _SAMPLE):
            rows += [record.cells] if any(record.cells) else []
    except DataError:
        pass  # A wrong delimiter breaks the quoting; the rows before that still count.
    width, count = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1], default=(0, 0))
    if (
        width < 2
        or count < 2
        or (delimiter == " " and any(mark in "".join(rows[-1]) for mark in ";\t|"))
    ):
        return None
    cells = [cell for row in rows if len(row) == width for cell in row]
    return sum(map(is_number, cells)) / len(cells), count / len(rows)
