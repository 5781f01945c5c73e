"""Finding the adapter for a fit that another package made.

An adapter is a module in this folder that has the name of the package and a function ``adapt``,
which takes the package's result and returns one of ours. It is imported when it is first needed.
"""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from simresid.models import adapters

# The modules here that serve all adapters
_SHARED = ("agreement", "elsewhere", "registry")


@cache
def packages() -> tuple[str, ...]:
    """Return the names of the packages that have an adapter."""
    modules = pkgutil.iter_modules(adapters.__path__)
    return tuple(module.name for module in modules if module.name not in _SHARED)


def package_of(result: object) -> str | None:
    """Return the package that an object comes from, if that has an adapter. None is imported."""
    homes = (kind.__module__.partition(".")[0] for kind in type(result).__mro__)
    return next((home for home in homes if home in packages()), None)


def adapted(result: object) -> Any:
    """Return our own result for another package's, and any other object as it is."""
    package = package_of(result)
    return import_module(f"{__package__}.{package}").adapt(result) if package else result
