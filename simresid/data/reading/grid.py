"""From records to a header and a body: titles, empty rows, footers and ragged rows."""

from collections import Counter
from typing import Any, NamedTuple

from simresid.data.frames import MISSING_MARKS
from simresid.data.options import counted
from simresid.data.reading.cells import is_number
from simresid.data.reading.settings import Reading, flag
from simresid.errors import DataError

_SEARCHED = 40
_TOTALS = ("total", "totals", "grand total", "sum")


class Record(NamedTuple):
    """The cells of one row, and the line of the file on which it starts."""

    line: int
    cells: list[Any]


def _filled(record: Record) -> list[str]:
    return [text for cell in record.cells if (text := str(cell).strip())]


def table(records: list[Record], reading: Reading) -> tuple[list[str], list[Record]]:
    """Return the column names, and the records below them, all of that width."""
    rows = [record for record in records if any(str(cell).strip() for cell in record.cells)]
    if not rows:
        raise DataError("The file is empty.")
    place = _header_place(rows, reading)
    header, body = rows[place], rows[place + 1 :]
    if place and reading.header_row is None:
        reading.assumed(
            f"Took line {header.line} as the header and skipped {counted(place, 'line')} above it, "
            f"starting {_filled(rows[0])[0][:40]!r}. To change that, give {flag('header_row')}."
        )
    if not body:
        raise DataError(f"The file has a header in line {header.line} but no rows below it.")
    if empty := sum(header.line < r.line < body[-1].line for r in records) - len(body) + 1:
        reading.found(f"{counted(empty, 'empty row')} skipped")
    body = _without_repeats(header, _without_footer(header, body, reading), reading)
    names = _names(header, body, reading)
    return names, [_fitted(record, len(names), header) for record in body]


def _words(record: Record) -> int:
    """Count the cells that could be names. The first is often left blank over row labels."""
    cells = (str(cell).strip() for cell in record.cells[1:])
    return sum(cell.lower() not in MISSING_MARKS and not is_number(cell) for cell in cells)


def _header_place(rows: list[Record], reading: Reading) -> int:
    """Find the first of the rows with the most names, before the numbers begin."""
    if reading.header_row is not None:
        for place, record in enumerate(rows):
            if record.line == reading.header_row:
                return place
        raise DataError(
            f"Line {reading.header_row} is empty or absent, so it cannot be the header."
        )
    top = rows[:_SEARCHED]
    width = Counter(len(record.cells) for record in rows[: 5 * _SEARCHED]).most_common(1)[0][0]
    full = max(
        len(_filled(record)) for record in top if len(record.cells) == width or record is top[0]
    )
    numeric = (
        j
        for j, r in enumerate(top)
        if len(_filled(r)) >= min(full, width) and any(map(is_number, _filled(r)))
    )
    top = top[: next(numeric, len(top)) + 1]
    scores = [(not _is_title(top, j), _words(r), len(r.cells) == width) for j, r in enumerate(top)]
    place = scores.index(max(scores))
    if all(map(is_number, _filled(top[place]))):
        raise DataError(
            f"Line {top[place].line} holds only numbers, so the file seems to have no header. Add "
            f"a line of column names, or give {flag('header_row')} if these are the names."
        )
    return place


def _is_title(top: list[Record], place: int) -> bool:
    """Say whether a row is a comment, or is set apart from an equally wordy row below it."""
    record, below = top[place], top[place + 1 : place + 2]
    rival = (
        bool(below)
        and _words(below[0]) >= _words(record)
        and not any(map(is_number, _filled(below[0])))
    )
    return rival and (below[0].line > record.line + 1 or _filled(record)[0].startswith("#"))


def _without_footer(header: Record, body: list[Record], reading: Reading) -> list[Record]:
    """Leave out closing notes of one cell, and a closing row of totals."""
    end = len(body)
    while end > 1 and len(_filled(header)) > 1 and _is_footer(body[end - 1]):
        end -= 1
    if end < len(body):
        reading.assumed(
            f"Skipped {counted(len(body) - end, 'line')} of notes or totals at the end, from line "
            f"{body[end].line:,}: {_filled(body[end])[0][:40]!r}."
        )
    return body[:end]


def _is_footer(record: Record) -> bool:
    first, *rest = _filled(record)
    note = (
        not rest and first == str(record.cells[0]).strip() and " " in first and not is_number(first)
    )
    return note or first.lower().rstrip(":") in _TOTALS


def _without_repeats(header: Record, body: list[Record], reading: Reading) -> list[Record]:
    kept = [record for record in body if record.cells != header.cells]
    if repeats := len(body) - len(kept):
        reading.assumed(f"Skipped {counted(repeats, 'line')} that repeated the header.")
    return kept


def _names(header: Record, body: list[Record], reading: Reading) -> list[str]:
    names = [" ".join(str(cell).split()) for cell in header.cells]
    while not names[-1] and not any(
        str(c).strip() for r in body for c in r.cells[len(names) - 1 :]
    ):
        names.pop()
    if (
        body
        and all(len(r.cells) == len(names) + 1 for r in body)
        and any(str(r.cells[-1]).strip() for r in body)
        and len({record.cells[0] for record in body}) == len(body)
    ):
        reading.assumed(
            "The header is one name short, so the first column was taken for R's row names."
        )
        return ["", *names]
    return names


def _fitted(record: Record, width: int, header: Record) -> Record:
    cells = record.cells
    if len(cells) == width:
        return record
    if len(cells) < width or any(str(cell).strip() for cell in cells[width:]):
        raise DataError(
            f"Line {record.line:,} has {counted(len(cells), 'field')}, but the header in line "
            f"{header.line} has {width}. Mend the line, or give {flag('delimiter')} or "
            f"{flag('header_row')}."
        )
    return Record(record.line, cells[:width])
