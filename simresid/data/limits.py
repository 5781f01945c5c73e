"""Size limits, checked before anything large is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

from simresid.errors import LimitError

MAX_LEVELS = 2_000
MAX_COLUMNS = 5_000
MAX_DRAWN_VALUES = 500_000_000
MAX_REPLICATIONS = 1_000_000
MAX_FILE_BYTES = 8 * 2**30

_ALWAYS_FITS = 2**24
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Return the bytes that this process can expect to get, within any ``ulimit`` or container."""
    sizes = [psutil.virtual_memory().available]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(name).read_text()))
    with suppress(ImportError):  # Windows has no such limits.
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in (
            (resource.RLIMIT_AS, used.vms),
            (resource.RLIMIT_DATA, getattr(used, "data", 0)),
        ):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                sizes.append(max(most - taken, 0))
    return min(sizes)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs `size` bytes when that much is not available."""
    if size > _ALWAYS_FITS and size > (free := available_memory()):
        raise LimitError(
            f"{what} would need about {size / 2**30:,.1f} GiB of memory, and "
            f"{free / 2**30:,.1f} GiB is available. {remedy}"
        )


def require_levels(name: str, levels: int) -> None:
    """Refuse a factor with so many levels that it must be an identifier."""
    if levels > MAX_LEVELS:
        raise LimitError(
            f"{name!r} has {levels:,} levels, and a factor may have at most {MAX_LEVELS:,}. "
            "If it identifies rows or groups, leave it out or use it as the cluster."
        )


def require_design(rows: int, columns: int) -> None:
    """Refuse a design matrix that is too wide, or of which four copies do not fit in memory."""
    remedy = "Use fewer terms or merge the levels of a factor."
    if columns > MAX_COLUMNS:
        raise LimitError(
            f"The design would have {columns:,} columns, and the limit is {MAX_COLUMNS:,}. {remedy}"
        )
    require_memory(32 * rows * columns, f"A design of {rows:,} rows by {columns:,} columns", remedy)


def require_draws(rows: int, draws: int, columns: int) -> None:
    """Refuse too many latent values. `rows` counts each frequency weight in full."""
    what = f"{draws:,} draw(s) of {rows:,} observations"
    remedy = "Ask for fewer draws, or use the seed-free checks, which draw nothing."
    if rows * draws > MAX_DRAWN_VALUES:
        raise LimitError(f"{what} exceed the limit of {MAX_DRAWN_VALUES:,} values. {remedy}")
    require_memory(8 * rows * (3 * draws + columns), what, remedy)


def require_replications(count: int) -> None:
    """Refuse a bootstrap that would never end."""
    if count > MAX_REPLICATIONS:
        raise LimitError(f"{count:,} repetitions exceed the limit of {MAX_REPLICATIONS:,}.")


def require_moments(rows: int, moments: int) -> None:
    """Refuse a moment function whose row covariances do not fit in memory."""
    what = f"Integrating {moments:,} moment(s) over {rows:,} rows"
    require_memory(8 * rows * (8 * moments**2 + 16), what, "Test fewer moments at a time.")
