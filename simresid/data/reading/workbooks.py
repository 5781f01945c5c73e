"""What python-calamine does not tell of a zipped workbook, taken from the parts of the file."""

import re
import zipfile
from collections.abc import Collection, Iterator
from xml.etree import ElementTree

from simresid.data.reading.containers import Source
from simresid.numerics import memory

# The row and column of the first and of the last cell, counting from 0
Area = tuple[tuple[int, int], tuple[int, int]]

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# In .xlsx, after the letters of a cell: its line, any formula, and a negative value
_NEGATIVE = (
    rb'(\d+)"[^>]*+>(?:\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>))?\s*<(?:\w+:)?v>(-[^<]+)'
)


def _letters(column: int) -> bytes:
    return (_letters(column // 26 - 1) if column >= 26 else b"") + bytes([65 + column % 26])


def _column(letters: bytes) -> int:
    return sum((letter - 64) * int(26**j) for j, letter in enumerate(letters[::-1])) - 1


def require_extent(source: Source) -> None:
    """Refuse a sheet that a stray cell far from the table makes enormous."""
    if not source.head.startswith(b"PK"):
        return
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        for name in (n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/\w+\.xml", n)):
            with archive.open(name) as sheet:
                last = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4_096))
            if last:
                rows, columns = int(last[2]), _column(last[1]) + 1
                what = f"A sheet of {rows:,} rows by {columns:,} columns"
                memory.require_memory(
                    80 * rows * columns, what, "Delete the cells outside the table."
                )


def _sheet_part(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the part of an .xlsx file that holds a sheet."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(sheet.attrib for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(part.attrib["Target"] for part in links if part.get("Id") == link)
    return archive.read("xl/" + target.removeprefix("/").removeprefix("xl/"))


def ods_merges(source: Source, name: str) -> list[Area] | None:
    """Return the merged cells of a sheet of an .ods file, or None for any other format."""
    if not source.head.startswith(b"PK"):
        return None
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        if "content.xml" not in archive.namelist():
            return None
        return list(_spans(archive.read("content.xml"), name))


def _spans(content: bytes, name: str) -> Iterator[Area]:
    if b"-spanned" not in content:
        return
    tables = ElementTree.fromstring(content).iter(f"{_ODS}table")
    top = 0
    for row in next(t for t in tables if t.get(f"{_ODS}name") == name).iter(f"{_ODS}table-row"):
        left, repeats = 0, int(row.get(f"{_ODS}number-rows-repeated", 1))
        for cell in row:
            down, across, copies = (
                int(cell.get(f"{_ODS}number-{count}", 1))
                for count in ("rows-spanned", "columns-spanned", "columns-repeated")
            )
            for i in range(top, top + repeats) if down * across > 1 and len(cell) else ():
                for j in range(left, left + copies):
                    yield (i, j), (i + down - 1, j + across - 1)
            left += copies
        top += repeats


def negatives(source: Source, name: str, columns: Collection[int]) -> dict[tuple[int, int], float]:
    """Return the negative numbers in some columns of a sheet of an .xlsx file, by their place."""
    if not source.head.startswith(b"PK"):
        return {}
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        sheet = _sheet_part(archive, name)
    return {
        (int(line) - 1, j): float(value)
        for j in columns
        for line, value in re.findall(b' r="' + _letters(j) + _NEGATIVE, sheet)
    }


def counts_from_1904(source: Source) -> bool:
    """Say whether an .xlsx file counts its days from 1904, as Excel for the Mac once did."""
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        return bool(re.search(rb'date1904="(1|true)"', archive.read("xl/workbook.xml")))
