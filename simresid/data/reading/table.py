"""`read_table`: tell the kind of a file from its content, and read it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simresid.data import options
from simresid.data.reading import binary, columns, containers, decoding, delimited, grid
from simresid.data.reading.settings import Reading
from simresid.errors import DataError

_UNSUPPORTED = {
    b"$FL": "an SPSS file",
    b"RDX": "an R workspace",
    b"X\n\x00\x00": "an R data file",
    b"\x00" * 12 + b"\xc2\xea\x81\x60": "a SAS file",
    b"HEADER RECORD*": "a SAS transport file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"ARROW1": "a Feather file",
    b"%PDF-": "a PDF document",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
_EXCEL = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: Any,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: Sequence[str] | None = None,
    sheet: str | int | None = None,
    codes: bool = False,
) -> pd.DataFrame:
    """Read CSV, TSV, Stata, Excel or Parquet, plain or compressed. Nothing in the file is run.

    What was detected is listed in ``attrs["detected"]`` of the result. A guess gives a warning,
    and an ambiguous file an error that names the option to set.

    Parameters
    ----------
    source
        A path, an open file, or ``"-"`` for standard input.
    encoding, delimiter, decimal
        The text encoding, the character between fields, and the decimal mark.
    header_row
        The line that holds the column names, counting from 1.
    missing
        The cells that mean "missing", in place of the usual marks. An empty cell always does.
    sheet
        The name of an Excel sheet, or its number counting from 1.
    codes
        Keep Stata's numeric codes, instead of turning labelled columns into categories.
    """
    if decimal is not None:
        options.choice("decimal", decimal, [".", ","])
    if header_row is not None:
        options.whole_number("header_row", header_row)
    marks = (
        None
        if missing is None
        else [missing]
        if isinstance(missing, str)
        else list(map(str, missing))
    )
    reading = Reading(encoding, delimiter, decimal, header_row, marks, sheet, codes)
    frame = _parse(containers.unpack(containers.load(source), reading), reading)
    frame.attrs["detected"] = tuple(reading.detected)
    if isinstance(source, str | os.PathLike) and source != "-":
        frame.attrs["source"] = str(Path(source).expanduser().resolve())
    return frame


def _parse(content: bytes, reading: Reading) -> pd.DataFrame:
    for magic, kind in _UNSUPPORTED.items():
        if content.startswith(magic):
            raise DataError(
                f"The file is {kind}, which cannot be read. Save it as CSV, Stata or Parquet."
            )
    if _STATA.match(content):
        reading.allow("Stata", "codes")
        return binary.stata(content, reading)
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        reading.allow("Parquet")
        return binary.parquet(content)
    if content.startswith(_EXCEL):
        reading.allow("Excel", "sheet", "header_row", "decimal", "missing")
        records, delimiter = binary.excel(content, reading), None
    else:
        reading.allow("text", "encoding", "delimiter", "decimal", "header_row", "missing")
        records, delimiter = delimited.split(decoding.decode(content, reading), reading)
    return columns.typed(*grid.table(records, reading), delimiter, reading)
