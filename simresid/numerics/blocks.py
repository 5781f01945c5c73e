"""Work on blocks of rows that fit in the cache, on several threads.

The blocks and the order in which their results are joined are fixed, so the number of threads
changes nothing. That number is the one that BLAS is set to use, up to eight.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, reduce
from typing import Any, TypeVar

import numpy as np

from simresid.numerics.arrays import Array

T = TypeVar("T")
U = TypeVar("U")

ROWS = 24_576
_MOST_THREADS = 8
# Is told the number of rows after each pass over several blocks
ON_ROWS = ContextVar[Callable[[int], object]]("on_rows", default=int)
# A worker has a context of its own, and so starts no further threads.
_FREED = ContextVar("freed", default=1)


def split(rows: int, size: int | None = None) -> list[slice]:
    """Split ``range(rows)`` into slices of at most `size` rows, by default `ROWS`."""
    size = size or ROWS
    return [slice(start, start + size) for start in range(0, rows, size)]


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Restraint:
    """Holds BLAS to one thread until the last of its users, in any thread, has finished."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[int]:
        """Yield the number of threads that this frees, or that its caller has freed already."""
        with self._lock:
            self._users, freed = self._users + 1, _FREED.get()
            if self._users == 1:
                counts = (library.num_threads for library in _blas().lib_controllers)
                freed = min(counts, default=os.cpu_count() or 1)
                self._limit = _blas().limit(limits=1)
        token = _FREED.set(freed)
        try:
            yield freed
        finally:
            _FREED.reset(token)
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _Restraint()


def _joined(
    function: Callable[[slice], T], rows: int, join: Callable[[Iterable[T]], U], size: int | None
) -> U:
    if rows <= ROWS:
        return join([function(slice(None))])
    errors: Any = np.geterr()

    def work(block: slice) -> T:
        with np.errstate(**errors):
            return function(block)

    with serial_blas() as threads:
        if threads == 1:
            joined = join(map(function, split(rows, size)))
        else:
            pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
            try:
                joined = join(pool.map(work, split(rows, size)))
            finally:
                pool.shutdown(cancel_futures=True)
    ON_ROWS.get()(rows)
    return joined


def each(function: Callable[[slice], T], rows: int, size: int | None = None) -> list[T]:
    """Return the function's value for each block. Beyond `ROWS` rows, each has any `size`."""
    return _joined(function, rows, list, size)


def _add(first: Any, second: Any) -> Any:
    if isinstance(first, tuple | list):
        return type(first)(map(_add, first, second))
    return first + second


def total(function: Callable[[slice], T], rows: int, size: int | None = None) -> T:
    """Sum the function's values over the blocks. Tuples and lists are summed entry by entry."""
    return _joined(function, rows, lambda values: reduce(_add, values), size)


def gather(function: Callable[[slice], Array], rows: int) -> Array:
    """Return the function's value for each row, in one array."""
    result = np.empty(rows)
    each(lambda block: result.__setitem__(block, function(block)), rows)
    return result
