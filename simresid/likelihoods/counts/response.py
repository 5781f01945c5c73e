"""How a count responds to its index, and what a likelihood of counts offers beyond the protocol."""

from dataclasses import dataclass
from typing import Protocol, cast, runtime_checkable

import numpy as np

from simresid.distributions.counts.base import CountDistribution
from simresid.likelihoods.point import Point
from simresid.likelihoods.traits import Response, Traits, Wording
from simresid.numerics.arrays import Array


@dataclass(frozen=True)
class CountResponse(Response):
    """The index is the log of the mean of a `family` of counts."""

    family: CountDistribution

    words = Wording(
        mean="log of the mean",
        index="the log of the mean",
        unit="",
        shift="shift of the log mean",
        spread="spread",
        ratio="ratio of high spread to low",
        varying="dispersion",
        parameter="the dispersion alpha",
        conditional="where it is positive",
        open_ended="have the least possible count",
    )
    has_latent_value = False
    picture = "rootogram"

    @property
    def has_free_spread(self) -> bool:
        return self.family.has_alpha

    @property
    def is_log_mean(self) -> bool:
        return True

    def parameters(self, at: Point) -> tuple[Array, Array]:
        """Return the index and alpha. A wrapper puts its own row parameters before alpha."""
        return at.index[0], at.ancillary[-1] if self.family.has_alpha else np.zeros(())

    def index_unit(self, at: Point, equation: int) -> Array:
        return np.asarray(np.maximum(self.family.information(*self.parameters(at)), 1.0) ** -0.5)

    def spread(self, at: Point, equation: int) -> Array:
        return np.sqrt(self.family.variance(*self.parameters(at)))


def count_response(traits: Traits) -> CountResponse:
    """Return the response of an equation that has asked for a check of counts."""
    return cast(CountResponse, traits.response)


@runtime_checkable
class HasCounts(Protocol):
    """A model whose outcome is a count. The counts are the first equation."""

    @property
    def y(self) -> Array:
        """The counts."""

    def count_cdf(self, at: Point, counts: Array) -> Array:
        """Return ``P(y ≤ count)`` for some increasing counts, on a new first axis."""
