"""Parquet files."""

import pandas as pd

from simresid.data.reading.containers import REMEDY, Source, parsing
from simresid.data.reading.settings import require
from simresid.numerics import memory


def read(source: Source) -> pd.DataFrame:
    """Read a Parquet file. A named index becomes columns, unless it repeats them."""
    library = require("pyarrow.parquet", "Reading Parquet")
    with parsing("Parquet"), source.open() as stream:
        file = library.ParquetFile(stream)
        facts = file.metadata
        stored = sum(facts.row_group(j).total_byte_size for j in range(facts.num_row_groups))
        size = max(stored, 8 * facts.num_rows * facts.num_columns)
        memory.require_memory(3 * size, f"A table of {facts.num_rows:,} rows", REMEDY)
        frame: pd.DataFrame = file.read().to_pandas()
    frame.attrs = {}
    if not any(name is not None for name in frame.index.names):
        return frame
    index, frame = frame.index, frame.reset_index(drop=True)
    for level, name in reversed(list(enumerate(index.names))):
        values = pd.Series(index.get_level_values(level))
        if name not in frame.columns or not values.equals(frame[name]):
            name = f"level_{level}" if name is None else name
            while name in frame.columns:
                name = f"{name}_index"
            frame.insert(0, name, values)
    return frame
