"""Spreadsheets, through python-calamine."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from simresid.common.options import listing
from simresid.data.reading import merges, workbooks
from simresid.data.reading.cells import is_number
from simresid.data.reading.containers import Source, parsing
from simresid.data.reading.grid import Record
from simresid.data.reading.settings import Reading, flag, require
from simresid.errors import DataError, OptionError

_NOTES = re.compile(
    r"read.?me|notes?|about|info\w*|meta.?data|code.?book|(data )?dictionary|legend|sources?|"
    r"contents|cover|documentation|description|variables",
    re.IGNORECASE,
)
_SEARCHED = 50
_DATES, _SPANS = {datetime.date, datetime.datetime}, {datetime.time, datetime.timedelta}
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 30), 1904: datetime.datetime(1904, 1, 1)}
_DAY = datetime.timedelta(1)
# How the .ods format spells a duration, which python-calamine passes on if it is no time of day
_ISO_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S")


class Sheet(NamedTuple):
    """A sheet as text, and the columns that `stored` numbers with decimals, or are `dated`."""

    records: list[Record]
    stored: set[int]
    dated: set[int]


def read(source: Source, reading: Reading) -> Sheet:
    """Read one sheet.

    A formula gives the value that was stored with it, and an error such as #N/A an empty cell.
    """
    library = require("python_calamine", "Reading Excel")
    if not hasattr(library, "MergedCellsNotLoaded"):
        raise OptionError(
            "Reading Excel needs python-calamine 0.12 or later. Upgrade it with: "
            "pip install --upgrade python-calamine"
        )
    with parsing("Excel"), source.open() as stream:
        workbooks.require_extent(source)
        book = library.CalamineWorkbook.from_filelike(stream)
        name = _sheet(book, library.SheetVisibleEnum.Visible, reading)
        reading.note_detected(f"sheet {name!r}")
        areas = workbooks.ods_merges(source, name)
        is_ods = areas is not None
        sheet = book.get_sheet_by_name(name, load_merged_cells=not is_ods)
        rows = sheet.to_python(skip_empty_area=False)
        areas = sheet.merged_cell_ranges if areas is None else areas
        columns = list(zip(*rows, strict=True))
        kinds = [set(map(type, column)) for column in columns]
        clocks = {j for j, types in enumerate(kinds) if datetime.time in types}
        restored = bool(clocks) and _restore_negatives(rows, source, name, clocks)
    areas = merges.spread(rows, areas, reading)
    if areas or restored:
        columns = list(zip(*rows, strict=True))
        kinds = [set(map(type, column)) for column in columns]
    del rows
    texts, stored, dated = [], set(), set()
    for j, (column, types) in enumerate(zip(columns, kinds, strict=True)):
        if float in types and any(type(cell) is float and cell % 1 for cell in column):
            stored.add(j)
        if _holds_durations(column, types, is_ods):
            texts.append(_texts(map(_span, column)))
        else:
            texts.append(_texts(column))
            dated |= {j} if types & _DATES else set()
    records = [Record(line, list(row)) for line, row in enumerate(zip(*texts, strict=True), 1)]
    merges.join_header(records, areas, reading)
    return Sheet(records, stored, dated)


def _restore_negatives(rows: list[list[Any]], source: Source, name: str, clocks: set[int]) -> bool:
    """Mend the negative times and dates, which python-calamine turns into times of day, if any."""
    negatives = workbooks.negatives(source, name, clocks).items()
    wrapped = {(i, j): days for (i, j), days in negatives if type(rows[i][j]) is datetime.time}
    if not wrapped:
        return False
    zero = _DAY_ZERO[1904 if workbooks.counts_from_1904(source) else 1900]
    dated = {j for j in clocks if any(map(_is_date, (row[j] for row in rows)))}
    dated |= {j for (_, j), days in wrapped.items() if days < -366}
    for (i, j), days in wrapped.items():
        if days < (datetime.datetime.min - zero).days:
            rows[i][j] = days
        else:
            span = datetime.timedelta(milliseconds=round(days * 86_400_000))
            rows[i][j] = zero + span if j in dated else span
    return True


def _is_date(cell: Any) -> bool:
    """Say whether a cell is a date. A time of over 24 hours comes as one in the first year."""
    return type(cell) in _DATES and cell.year not in _DAY_ZERO


def _holds_durations(column: tuple[Any, ...], types: set[type], is_ods: bool) -> bool:
    spans = bool(types & _SPANS) or (
        is_ods and any(type(cell) is str and _ISO_DURATION.fullmatch(cell) for cell in column)
    )
    return spans and not (types & _DATES and any(map(_is_date, column)))


def _texts(cells: Iterable[Any]) -> list[str]:
    """Write cells as Python does, but whole numbers without decimals, and days with a time."""
    return [
        repr(cell).removesuffix(".0")
        if (kind := type(cell)) is float
        else f"{cell} 00:00:00"
        if kind is datetime.date
        else str(cell)
        for cell in cells
    ]


def _span(cell: Any) -> Any:
    """Return the duration that a cell among durations stands for, or else the cell."""
    if type(cell) in _DATES:
        moment = datetime.datetime.fromisoformat(str(cell))
        # Excel counts a 29 February 1900.
        return moment - _DAY_ZERO[cell.year] - _DAY * (moment < datetime.datetime(1900, 3, 1))
    if type(cell) is str and (parts := _ISO_DURATION.fullmatch(cell)):
        hours, minutes, seconds = (float(parts[1] + part) for part in parts.groups()[1:])
        return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return cell


def _has_numbers(rows: list[list[Any]]) -> bool:
    """Say whether some column is a number in half of the rows."""
    return any(
        2 * sum(is_number(str(cell)) for cell in column) >= len(rows)
        for column in zip(*rows, strict=False)
    )


def _sheet(book: Any, visible: Any, reading: Reading) -> str:
    """Return the name of the sheet that the user chose, or of the visible one with a table."""
    names: list[str] = book.sheet_names
    if (wanted := reading.sheet) is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        if wanted not in names and str(wanted) not in numbered:
            raise DataError(
                f"There is no sheet {wanted!r}. The sheets, numbered from 1, are {listing(names)}."
            )
        return str(wanted) if wanted in names else numbered[str(wanted)]
    if len(names) == 1:
        return names[0]
    hidden = [sheet.name for sheet in book.sheets_metadata if sheet.visible != visible]
    names = [name for name in names if name not in hidden]
    if hidden:
        reading.note_detected(f"passed over the hidden {listing(hidden)}")
    sheets = (book.get_sheet_by_name(name, load_merged_cells=False) for name in names)
    tops = {sheet.name: sheet.to_python(nrows=_SEARCHED) for sheet in sheets}
    used = {
        name: rows for name, top in tops.items() if (rows := [r for r in top if set(r) != {""}])
    }
    if hidden and not used:
        raise DataError(
            f"No visible sheet holds anything. To read one of the hidden {listing(hidden)}, name "
            f"it with {flag('sheet')}."
        )
    tables = [name for name in used if _has_numbers(used[name])] or list(used)
    if len(tables) > 1:
        tables = [name for name in tables if not _NOTES.fullmatch(name.strip())] or tables
    if len(tables) > 1:
        raise DataError(
            f"The workbook has the sheets {listing(used)}. Choose one with {flag('sheet')}."
        )
    if others := [name for name in used if name not in tables]:
        reading.assumed(
            f"Took {listing(others)} for notes, and read the sheet {tables[0]!r}. To change that, "
            f"give {flag('sheet')}."
        )
    return (tables or names)[0]
