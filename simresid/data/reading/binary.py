"""Stata, Excel and Parquet files."""

import io
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import pandas as pd

from simresid.data import limits
from simresid.data.options import listing
from simresid.data.reading.grid import Record
from simresid.data.reading.settings import Reading, flag, require
from simresid.errors import DataError, SimresidError

_REMEDY = "Keep only the rows and columns that you need."


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """Report whatever a library's parser raises as a damaged file."""
    try:
        yield
    except SimresidError:
        raise
    except Exception as error:
        raise DataError(
            f"The {kind} file is damaged or of a kind that cannot be read: {error}"
        ) from error


def stata(content: bytes, reading: Reading) -> pd.DataFrame:
    """Read a .dta file. A column whose values all have labels becomes ordered categories."""
    with (
        _parsing("Stata"),
        pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader,
    ):
        frame: pd.DataFrame = cast(Any, reader).read()
        label_sets = reader.value_labels()
        # pandas has no public record of which label set belongs to which column.
        owners = dict(zip(frame.columns, getattr(reader, "_lbllist", frame.columns), strict=True))
    whole, partial = [], []
    for name, owner in owners.items():
        if owner in label_sets and not reading.codes:
            labels: Mapping[Any, str] = label_sets[owner]
            seen = sorted(frame[name].dropna().unique())
            if all(code in labels for code in seen):
                frame[name] = _labelled(frame[name], {code: labels[code] for code in seen})
                whole.append(name)
            elif any(code in labels for code in seen):
                partial.append(name)
    if whole:
        reading.found(
            f"value labels make factors of {listing(whole)}; {flag('codes')} keeps the numbers"
        )
    if partial:
        reading.assumed(
            f"Only some values of {listing(partial)} have labels, so all were kept as numbers."
        )
    return frame


def _labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Order the categories by code, and add the code to a label that several codes share."""
    uses = Counter(labels.values())
    names = [label if uses[label] == 1 else f"{label} ({code:g})" for code, label in labels.items()]
    coded = pd.Categorical(column, categories=list(labels), ordered=True)
    return pd.Series(coded.rename_categories(dict(zip(labels, names, strict=True))), column.index)


def parquet(content: bytes) -> pd.DataFrame:
    """Read a Parquet file."""
    library = require("pyarrow.parquet", "Reading Parquet")
    with _parsing("Parquet"):
        file = library.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        stored = sum(facts.row_group(j).total_byte_size for j in range(facts.num_row_groups))
        size = max(stored, 8 * facts.num_rows * facts.num_columns)
        limits.require_memory(3 * size, f"A table of {facts.num_rows:,} rows", _REMEDY)
        frame: pd.DataFrame = file.read().to_pandas()
    frame.attrs = {}
    return frame.reset_index() if any(frame.index.names) else frame


def excel(content: bytes, reading: Reading) -> list[Record]:
    """Read one sheet as records. A formula gives the value that Excel stored with it."""
    engine: Any = "openpyxl" if content.startswith(b"PK") else "xlrd"
    require(engine, "Reading Excel")
    with _parsing("Excel"), pd.ExcelFile(io.BytesIO(content), engine=engine) as book:
        name = _sheet(book, reading)
        if engine == "openpyxl":
            _require_extent(book.book[name])
        grid = pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False)
    reading.found(f"sheet {name!r}")
    rows = grid.where(grid.notna(), "#N/A").to_numpy().tolist()
    return [Record(line, cells) for line, cells in enumerate(rows, 1)]


def _require_extent(sheet: Any) -> None:
    """Refuse a sheet that a stray cell far from the table makes enormous."""
    rows, columns = sheet.max_row or 0, sheet.max_column or 0
    what = f"A sheet of {rows:,} rows by {columns:,} columns"
    limits.require_memory(40 * rows * columns, what, "Delete the cells outside the table.")


def _sheet(book: pd.ExcelFile, reading: Reading) -> Any:
    names, wanted = book.sheet_names, reading.sheet
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        if wanted not in names and str(wanted) not in numbered:
            raise DataError(
                f"There is no sheet {wanted!r}. The sheets, numbered from 1, are {listing(names)}."
            )
        return wanted if wanted in names else numbered[str(wanted)]
    used = [
        name
        for name in names
        if len(names) == 1 or pd.read_excel(book, name, header=None, nrows=50).size
    ]
    if len(used) > 1:
        raise DataError(
            f"The workbook has the sheets {listing(used)}. Choose one with {flag('sheet')}."
        )
    return (used or names)[0]
