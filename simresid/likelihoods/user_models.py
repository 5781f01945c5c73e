"""Likelihoods of the user's own, which declare their traits as attributes."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol, cast

from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.traits import Traits
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.quadrature import Nodes


class LatentModel(Likelihood, Protocol):
    """A likelihood with any number of latent equations, to be fitted by `fit_model`.

    Inherit from this class to get the methods that have defaults.
    """

    @property
    def assumes_normality(self) -> bool:
        """Whether the estimates rely on the `distribution`, as all do but least squares."""
        return True

    @property
    def has_joint_errors(self) -> bool:
        """Whether the equations' errors have a joint distribution, unlike two separate parts."""
        return True

    @property
    def has_latent_regression(self) -> bool:
        """Whether the latent values follow ``x'b + σe``, so that a second stage can estimate that.

        If not, as for counts and truncated samples, the second stage is the fit itself.
        """
        return True

    @property
    def knows_outcomes(self) -> bool:
        """Whether it is known what else a row could have shown, as the bootstrap needs."""
        return True

    def traits(self, equation: int = 0) -> Traits:
        """Return the traits that the model declares as attributes. This is internal."""
        return Traits(
            effects_rest_on="distribution" if self.assumes_normality else "mean",
            assumes_distribution=self.assumes_normality,
            has_joint_errors=self.has_joint_errors,
            has_latent_regression=self.has_latent_regression,
            knows_outcomes=self.knows_outcomes,
        )


# What a model that does not inherit from `LatentModel` may leave out
_DEFAULTS = (
    "distribution",
    "error_distribution",
    "spread_residual",
    "assumes_normality",
    "has_joint_errors",
    "has_latent_regression",
    "knows_outcomes",
    "normal_scores",
    "latent_values",
)
# The members of the optional protocols. From Python 3.12, isinstance does not ask ``__getattr__``.
_OPTIONAL = (
    *("left", "right", "hurdle_weights", "outcome_quantile", "y", "count_cdf", "classes", "links"),
    *("choice", "choices", "unconditioned", "limit", "nests", "is_like"),
    *("codes", "levels", "interval", "recorded"),
)


class _Completed:
    """A user's `likelihood`, completed with the `_DEFAULTS` and any `replaced` attributes."""

    def __init__(self, likelihood: Any, replaced: Mapping[str, Any]) -> None:
        self._likelihood = likelihood
        self._replaced = replaced
        vars(self).update({name: getattr(self, name) for name in _OPTIONAL if hasattr(self, name)})
        if hasattr(likelihood, "with_limits"):
            self.with_limits = self._with_limits

    def _with_limits(self, left: Array, right: Array) -> "_Completed":
        return _Completed(self._likelihood.with_limits(left, right), self._replaced)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._replaced:
            return self._replaced[name]
        if name in _DEFAULTS and not declares(self._likelihood, name):
            return getattr(LatentModel, name).__get__(self)
        return getattr(self._likelihood, name)

    def traits(self, equation: int = 0) -> Traits:
        if not callable(getattr(self._likelihood, "traits", None)):
            return LatentModel.traits(cast(LatentModel, self), equation)
        inner: Traits = self._likelihood.traits(equation)
        knows_outcomes = self._replaced.get("knows_outcomes", inner.knows_outcomes)
        return replace(inner, knows_outcomes=knows_outcomes)

    def take(self, rows: Indices | slice) -> "_Completed":
        return _Completed(self._likelihood.take(rows), self._replaced)

    def observe(self, at: Point, latent: Array) -> "_Completed":
        return _Completed(self._likelihood.observe(at, latent), self._replaced)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, "_Completed"]] | None:
        pairs = self._likelihood.outcomes(at, nodes)  # None, if the model leaves the method out
        return pairs and ((chance, _Completed(sample, self._replaced)) for chance, sample in pairs)


def _unwrapped(likelihood: Any) -> Any:
    return likelihood._likelihood if isinstance(likelihood, _Completed) else likelihood


def declares(likelihood: Any, name: str) -> bool:
    """Say whether a model has an attribute of its own, and not the protocol's default."""
    default = getattr(LatentModel, name)
    return inspect.getattr_static(_unwrapped(likelihood), name, default) is not default


def completed(likelihood: Any, **replaced: Any) -> Likelihood:
    """Return a model that has all of the protocol, with any attributes `replaced`."""
    if not replaced and Likelihood in type(likelihood).__mro__:
        return cast(Likelihood, likelihood)
    if isinstance(likelihood, _Completed):
        replaced = {**likelihood._replaced, **replaced}
    return cast(Likelihood, _Completed(_unwrapped(likelihood), replaced))
