"""How much memory there is for an array."""

from contextlib import suppress
from pathlib import Path

import psutil

from simresid.errors import LimitError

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
