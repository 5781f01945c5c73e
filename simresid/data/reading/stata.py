"""Stata files."""

import re
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data import dates
from simresid.data.reading import decoding, labels, marks
from simresid.data.reading.containers import Source, parsing
from simresid.data.reading.settings import Reading, flag
from simresid.errors import DataError, OptionError

_EPOCH = np.datetime64(f"{dates.STATA_EPOCH}-01-01", "ms")
_MILLISECONDS = {"c": 1, "C": 1, "d": 86_400_000}
# The first version whose text is UTF-8
_UNICODE = 118


def read(source: Source, reading: Reading) -> pd.DataFrame:
    """Read a .dta file, with its value labels and its dates as Stata shows them."""
    with parsing("Stata"), source.open() as stream:
        options: dict[str, Any] = {"convert_categoricals": False, "convert_dates": False}
        with pd.read_stata(stream, iterator=True, **options) as opened:
            # pandas has no public record of a column's label set or format, or of the version.
            reader = cast(Any, opened)
            frame: pd.DataFrame = reader.read()
            label_sets, owners, formats = reader.value_labels(), reader._lbllist, reader._fmtlist
            version = reader._format_version
    owned = {n: label_sets[own] for n, own in zip(frame, owners, strict=True) if own in label_sets}
    if version < _UNICODE:
        owned = _decoded(frame, owned, reading)
    elif reading.encoding:
        raise OptionError(f"{flag('encoding')} does not apply: this Stata file is in UTF-8.")
    marks.blank(frame, reading)
    for name, shown in zip(list(frame), formats, strict=True):
        kind = re.match(r"%-?(?:t([cCdwmqh])|(d))", shown)
        if kind and name not in owned and frame[name].dtype.kind in "fiu":
            frame[name] = _dated(frame[name], kind[1] or kind[2])
    labels.apply(frame, owned, reading)
    return frame


def _dated(column: pd.Series, kind: str) -> pd.Series:
    """Return days and times as dates, and longer periods as ordered categories such as 2020q1."""
    counts = column.to_numpy(dtype=float, na_value=np.nan)
    if kind in _MILLISECONDS:
        moved = np.rint(counts * _MILLISECONDS[kind]).astype("timedelta64[ms]")
        return pd.Series(_EPOCH + moved, column.index)
    periods = pd.Categorical(np.floor(counts), ordered=True)
    parts = (divmod(int(count), dates.PERIODS[kind][0]) for count in periods.categories)
    names = [f"{dates.STATA_EPOCH + years}{kind}{part + 1}" for years, part in parts]
    return pd.Series(
        periods.rename_categories(dict(zip(periods.categories, names, strict=True))), column.index
    )


def _decoded(
    frame: pd.DataFrame, owned: dict[Any, dict[Any, str]], reading: Reading
) -> dict[Any, dict[Any, str]]:
    """Decode again what pandas took for Latin-1. Older versions do not name their encoding."""
    texts = [name for name in frame if frame[name].dtype.kind not in "fiu"]
    words = [*frame.columns, *(label for own in owned.values() for label in own.values())]
    words += [word for name in texts for word in frame[name].unique() if isinstance(word, str)]
    content = "\n".join(word for word in words if not word.isascii()).encode("latin-1", "replace")
    if not content and not reading.encoding:
        return owned
    again = _decoder(decoding.of_bytes(content, reading))
    for name in texts:
        frame[name] = frame[name].map({word: again(word) for word in frame[name].unique()})
    frame.columns = frame.columns.map(again)
    return {again(n): {code: again(text) for code, text in own.items()} for n, own in owned.items()}


def _decoder(encoding: str) -> Callable[[Any], Any]:
    def again(word: Any) -> Any:
        try:
            return word.encode("latin-1").decode(encoding) if isinstance(word, str) else word
        except UnicodeError as error:
            raise DataError(
                f"The text is not valid {encoding}. Give {flag('encoding')}."
            ) from error

    return again
