"""The catalogue of checks: every `CheckKind` that a module in `kinds/` defines."""

import pkgutil
from functools import cache
from importlib import import_module

from simresid.likelihoods.traits import Traits
from simresid.results.checks import kinds
from simresid.results.checks.kind import CheckKind


@cache
def catalogue() -> tuple[CheckKind, ...]:
    """Return every kind of check in the order of the table, each general one before its variant."""
    modules = pkgutil.iter_modules(kinds.__path__)
    records = {
        id(value): value
        for module in modules
        for value in vars(import_module(f"{kinds.__name__}.{module.name}")).values()
        if isinstance(value, CheckKind)
    }
    return tuple(sorted(records.values(), key=lambda kind: (kind.order, kind.on_request)))


def kinds_for(traits: Traits, *, joint: bool = False) -> dict[str, CheckKind]:
    """Return, by name, the kinds that one equation of a likelihood gets, or the whole model."""
    return {
        kind.name: kind
        for kind in catalogue()
        if kind.is_joint == joint and (not kind.on_request or kind.name in traits.checks)
        if traits.has_distribution or not kind.is_of_errors
    }
