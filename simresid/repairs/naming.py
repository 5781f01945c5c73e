"""Finding the column, or the simple function of one, that an option was given as values."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.data.auxiliary import LABELS, OFFSETS
from simresid.data.conditions import condition
from simresid.data.rows import Rows
from simresid.data.table import cells, columns, names
from simresid.data.table.deferred import Deferred, plain
from simresid.errors import SimresidError
from simresid.numerics.arrays import Array

# Every column is compared in so many rows, and only one that agrees there is read in full.
_PROBED = 32
_FUNCTIONS = {"np.log": np.log, "np.exp": np.exp, "np.log1p": np.log1p, "np.sqrt": np.sqrt}
# These roles may differ in their last digits, as the logs of two libraries do.
_ROUNDED = dict.fromkeys((*OFFSETS, "sampling_weights"), 1e-13)


def is_written(spec: Any) -> bool:
    """Say whether an option has no values: only names, expressions and single numbers."""
    if isinstance(spec, Mapping):
        return all(map(is_written, spec.values()))
    if isinstance(spec, list | tuple):  # A longer list holds the labels of the rows.
        return len(spec) <= 4 and all(isinstance(entry, str) for entry in spec)
    return spec is None or isinstance(spec, str | Real)


def by_name(frame: pd.DataFrame, spec: Any, role: str) -> Any:
    """Return an option in terms of the table's columns, or else as it is."""
    if is_written(spec):
        return spec
    if isinstance(spec, Mapping):
        named = {key: by_name(frame, entry, role) for key, entry in spec.items()}
        return named if is_written(named) else spec
    if role in LABELS and (parts := cells.parts(spec, frame)):
        entries = [by_name(frame, part, role) for part in parts]
        if not is_written(entries):
            return spec
        return entries if len(entries) > 1 else entries[0]
    with suppress(SimresidError), np.errstate(all="ignore"):
        rows = Rows(frame)
        values = _read(rows, spec, role)
        for text in _guesses(rows, spec, values, role):
            with suppress(SimresidError):
                if isinstance(text, float) or _agree(_read(rows, text, role), values, role):
                    return text
    return spec


def _read(rows: Rows, spec: Any, role: str) -> Array:
    if role == "subpopulation":
        return condition(rows, spec, role)[0].astype(float)
    return _as_array(rows.column(spec, role, labels=role in LABELS), role)


def _as_array(column: pd.Series, role: str) -> Array:
    if role in LABELS:
        labels = columns.typed(column, role, labels=True)
        return np.where(labels.isna(), "", labels.astype(object))
    return columns.numbers(column, role)


def _agree(first: Array, second: Array, role: str) -> bool:
    if role in LABELS:
        return bool((first == second).all())
    return np.allclose(first, second, _ROUNDED.get(role, 0), 0, equal_nan=True)


def _guesses(rows: Rows, spec: Any, values: Array, role: str) -> Iterator[str | float]:
    """Yield whatever gives the values in a few rows: plain columns first, then functions."""
    yield from rows.sources(spec)
    changes = (values[1:] != values[:-1]) & ~pd.isna(values[1:]) & ~pd.isna(values[:-1])
    if role not in (*LABELS, "subpopulation") and (values == values[0]).all():
        yield float(values[0])
    start = max(int(np.argmax(changes)) - _PROBED // 2, 0)
    some, seen = slice(start, start + _PROBED), dict[str, Array]()
    # A Series that was computed from a column keeps its name.
    given = str(getattr(spec, "name", ""))
    for name in sorted(map(str, names.labels(rows.frame)), key=given.__ne__):
        with suppress(SimresidError):
            seen[name] = _as_array(_peek(rows.frame, name, some), role)
    yield from (name for name, column in seen.items() if _agree(column, values[some], role))
    for name, column in seen.items() if role not in LABELS else ():
        if role == "subpopulation":
            yield from _conditions(rows, name, column, values == 1, some)
        else:
            forms = _functions(names.quoted(name), column, values[some])
            yield from (text for text, result in forms if _agree(result, values[some], role))


def _peek(frame: pd.DataFrame, name: str, some: slice) -> pd.Series:
    column = frame.get(name)
    if not isinstance(column, pd.Series):
        return names.lookup(frame, name).iloc[some]
    return (
        column.array.peek(some) if isinstance(column.array, Deferred) else plain(column.iloc[some])
    )


def _functions(x: str, column: Array, values: Array) -> Iterator[tuple[str, Array]]:
    yield from ((f"{name}({x})", function(column)) for name, function in _FUNCTIONS.items())
    yield f"1 / {x}", 1 / column
    ratios = values / column
    for ratio in ratios[np.isfinite(ratios) & (ratios != 0)][:1]:
        factor, divisor = f"{ratio:.6g}", f"{1 / ratio:.6g}"
        yield f"{factor} * {x}", float(factor) * column
        yield f"{x} / {divisor}", column / float(divisor)


def _conditions(rows: Rows, name: str, probed: Array, inside: Any, some: slice) -> Iterator[str]:
    """Yield the comparisons of a column with a number that may give the rows `inside`."""
    within, others = probed[inside[some]], probed[~inside[some]]
    if not len(within) or ((others >= within.min()) & (others <= within.max())).any():
        return
    with suppress(SimresidError):
        column, x = columns.numbers(rows.column(name, name), name), names.quoted(name)
        low, high = column[inside].min(), column[inside].max()
        for sign, edge in (("==", low), (">=", low), ("<=", high)):
            yield f"{x} {sign} {repr(float(edge)).removesuffix('.0')}"
