"""What many fits to one table read and compute from it, kept for as long as a search lasts."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

# In a larger table the work on the columns outweighs what could be saved, and memory matters.
_MOST_ROWS = 30_000
_SHARED = ContextVar[tuple[object, dict[Hashable, dict[Any, Any]]] | None]("shared", default=None)


@contextmanager
def sharing(table: Any) -> Iterator[None]:
    """Share the work on a table that nothing changes meanwhile."""
    token = _SHARED.set((table, {}) if len(table.index) <= _MOST_ROWS else None)
    try:
        yield
    finally:
        _SHARED.reset(token)


def memo_of(table: object, *rows: Any) -> dict[Any, Any] | None:
    """Return the memo of a table that is shared, for the arrays that say which rows are meant."""
    if (shared := _SHARED.get()) is None or shared[0] is not table:
        return None
    key = tuple(None if values is None else np.asarray(values).tobytes() for values in rows)
    return shared[1].setdefault(key, {})
