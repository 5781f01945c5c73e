"""SPSS and SAS files, through pyreadstat."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from simresid.data.options import listing
from simresid.data.reading import labels, marks
from simresid.data.reading.containers import REMEDY, Source, parsing
from simresid.data.reading.settings import Reading, require
from simresid.numerics import memory


@contextmanager
def _path(source: Source) -> Iterator[str]:
    if isinstance(source.content, Path):
        yield str(source.content)
        return
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table").write_bytes(source.content)
        yield str(path)


def _read(source: Source, reading: Reading, kind: str, reader: str, **options: Any) -> Any:
    read = getattr(require("pyreadstat", f"Reading {kind}"), reader)
    options |= {"encoding": reading.encoding} if reading.encoding else {}
    with parsing(kind), _path(source) as path:
        facts = read(path, metadataonly=True, **options)[1]
        rows = max(facts.number_rows or 0, 0)
        memory.require_memory(32 * rows * facts.number_columns, f"A table of {rows:,} rows", REMEDY)
        return read(path, dates_as_pandas_datetime=True, **options)


def spss(source: Source, reading: Reading) -> pd.DataFrame:
    """Read a .sav or .zsav file. The values that it declares as missing become gaps."""
    frame, facts = _read(source, reading, "SPSS", "read_sav", user_missing=True)
    counts = {}
    for name, ranges in facts.missing_ranges.items():
        column = frame[name]
        for ends in ranges:
            frame[name] = frame[name].mask(column.between(ends["lo"], ends["hi"]))
        counts[name] = int(frame[name].isna().sum() - column.isna().sum())
    if found := [f"{name!r} ({count:,})" for name, count in counts.items() if count]:
        reading.found(f"user-missing values in {', '.join(found)}")
    marks.blank(frame, reading)
    labels.apply(frame, facts.variable_value_labels, reading)
    return frame  # type: ignore[no-any-return]


def sas(source: Source, reading: Reading, transport: bool) -> pd.DataFrame:
    """Read a .sas7bdat or .xpt file. Its labels are in a catalog, if one lies beside it."""
    frame, facts = _read(source, reading, "SAS", "read_xport" if transport else "read_sas7bdat")
    marks.blank(frame, reading)
    if source.path and not reading.codes:
        catalogs = source.path.with_suffix(".sas7bcat"), source.path.with_name("formats.sas7bcat")
        for catalog in [path for path in catalogs if path.is_file()][:1]:
            with parsing("SAS catalog"):
                sets = (
                    require("pyreadstat", "Reading SAS").read_sas7bcat(str(catalog))[1].value_labels
                )
            reading.found(f"labels from {listing([catalog.name])}")
            owners = facts.variable_to_label.items()
            labels.apply(frame, {name: sets[own] for name, own in owners if own in sets}, reading)
    return frame  # type: ignore[no-any-return]
