"""Spreadsheets, through python-calamine."""

import datetime
import re
import zipfile
from typing import Any

from simresid.data.options import listing
from simresid.data.reading.cells import is_number
from simresid.data.reading.containers import Source, parsing
from simresid.data.reading.grid import Record
from simresid.data.reading.settings import Reading, flag, require
from simresid.errors import DataError
from simresid.numerics import memory

_NOTES = re.compile(
    r"read.?me|notes?|about|info\w*|meta.?data|code.?book|(data )?dictionary|legend|sources?|"
    r"contents|cover|documentation|description|variables",
    re.IGNORECASE,
)
_SEARCHED = 50


def read(source: Source, reading: Reading) -> tuple[list[Record], set[int]]:
    """Return one sheet as records, and the columns that hold numbers with decimals as numbers.

    A formula gives the value that was stored with it, and an error such as #N/A an empty cell.
    """
    library = require("python_calamine", "Reading Excel")
    with parsing("Excel"), source.open() as stream:
        _require_extent(source)
        book = library.CalamineWorkbook.from_filelike(stream)
        name = _sheet(book, reading)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    reading.found(f"sheet {name!r}")
    stored = {
        j for row in rows for j, cell in enumerate(row) if isinstance(cell, float) and cell % 1
    }
    return [Record(line, list(map(_text, row))) for line, row in enumerate(rows, 1)], stored


def _text(cell: Any) -> str:
    if type(cell) is datetime.date:
        cell = datetime.datetime.combine(cell, datetime.time())
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _require_extent(source: Source) -> None:
    """Refuse a sheet that a stray cell far from the table makes enormous."""
    if not source.head.startswith(b"PK"):
        return
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        for name in (n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/\w+\.xml", n)):
            with archive.open(name) as sheet:
                last = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4_096))
            if last:
                rows = int(last[2])
                columns = sum((letter - 64) * 26**j for j, letter in enumerate(last[1][::-1]))
                what = f"A sheet of {rows:,} rows by {columns:,} columns"
                memory.require_memory(
                    80 * rows * columns, what, "Delete the cells outside the table."
                )


def _has_numbers(rows: list[list[Any]]) -> bool:
    """Say whether some column is a number in half of the rows."""
    return any(
        2 * sum(is_number(str(cell)) for cell in column) >= len(rows)
        for column in zip(*rows, strict=False)
    )


def _sheet(book: Any, reading: Reading) -> str:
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
    tops = {name: book.get_sheet_by_name(name).to_python(nrows=_SEARCHED) for name in names}
    used = {
        name: rows for name, top in tops.items() if (rows := [r for r in top if set(r) != {""}])
    }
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
