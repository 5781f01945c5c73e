"""A likelihood of the user's, with the defaults of the protocol for whatever it leaves out."""

import inspect
from collections.abc import Mapping
from typing import Any, cast

from simresid.likelihoods.protocol import LatentModel, Point
from simresid.numerics.arrays import Array, Indices

_DEFAULTS = (
    "distribution",
    "error_distribution",
    "spread_residual",
    "has_joint_errors",
    "has_latent_regression",
    "normal_scores",
    "latent_values",
)


class _Completed:
    """Answers for a `model`, but with some `replaced` attributes, and with the `_DEFAULTS`."""

    def __init__(self, model: Any, replaced: Mapping[str, Any]) -> None:
        self._model = model
        self._replaced = replaced

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._replaced:
            return self._replaced[name]
        if name in _DEFAULTS and not declares(self._model, name):
            return getattr(LatentModel, name).__get__(self)
        return getattr(self._model, name)

    def take(self, rows: Indices | slice) -> "_Completed":
        return _Completed(self._model.take(rows), self._replaced)

    def observe(self, at: Point, latent: Array) -> "_Completed":
        return _Completed(self._model.observe(at, latent), self._replaced)


def declares(model: Any, name: str) -> bool:
    """Say whether a model has an attribute of its own, and not the protocol's default."""
    own = model._model if isinstance(model, _Completed) else model
    default = getattr(LatentModel, name)
    return inspect.getattr_static(own, name, default) is not default


def completed(model: Any, **replaced: Any) -> LatentModel:
    """Return a model that has all of the protocol, with any attributes `replaced`."""
    if not replaced and all(hasattr(model, name) for name in _DEFAULTS):
        return cast(LatentModel, model)
    own = model._model if isinstance(model, _Completed) else model
    return cast(LatentModel, _Completed(own, replaced))
