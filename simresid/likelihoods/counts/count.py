"""A count `y` says ``Φ⁻¹F(y − 1) < u ≤ Φ⁻¹F(y)`` of a standard normal score `u`.

A draw of `u` is the randomised quantile residual. The "latent value" is the index plus `u`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from simresid.common.formatting import sentence
from simresid.distributions.counts.base import CountDistribution
from simresid.distributions.counts.poisson import POISSON
from simresid.likelihoods.counts.moments import CountMoments, support
from simresid.likelihoods.counts.response import CountResponse
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import Likelihood, Predictions
from simresid.likelihoods.residuals import RowMoments
from simresid.likelihoods.seen import SeenOutcome
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes

ALPHA = Ancillary("alpha", "dispersion")
_ZERO = np.zeros(())
# Up to this count, adding the probabilities is faster than an incomplete function for each edge.
_FEW = 64


@dataclass(frozen=True, eq=False)
class Count(Likelihood):
    """Counts `y` from a `family`, with the log of its mean for the index.

    As a quasi-likelihood, with a sandwich covariance, it claims nothing but the mean.
    """

    y: Array
    family: CountDistribution
    label: str = "the count"
    is_quasi: bool = False
    caveats: ClassVar[tuple[str, ...]] = (
        "Within the range that a count allows, its residual is drawn from the model. Where most "
        "counts are 0 or 1, the points say little, and the curves and checks say what can be said.",
    )

    @property
    def name(self) -> str:
        """The name of the family of distributions, capitalised for a title."""
        return sentence(self.family.name)

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """The dispersion alpha, if the family has one."""
        return (ALPHA,) * self.family.has_alpha

    def traits(self, equation: int = 0) -> Traits:
        """A truncated family has no zeros to check. Poisson slopes need only the right mean.

        An infinite alpha was chosen for the sign of its score, which no check can then test.
        """
        dispersion = ("dispersion",) * (not self.family.has_infinite_alpha)
        zeros = ("zeros",) * (not self.family.smallest)
        return Traits(
            effects_rest_on="mean" if self.family == POISSON else "distribution",
            assumes_distribution=not self.is_quasi,
            is_quasi=self.is_quasi,
            has_latent_regression=False,
            response=CountResponse(self.family),
            checks=("heteroscedasticity", "normality", *dispersion, *zeros),
            infinite_parameters=int(self.family.has_infinite_alpha),
            predicted_event=f"{self.label} > 0",
        )

    def parameters(self, at: Point) -> tuple[Array, Array]:
        """Return the index and alpha, as the family takes them."""
        return CountResponse(self.family).parameters(at)

    def _bounds(self, at: Point) -> tuple[Array, Array]:
        return self.family.bounds(self.y, *self.parameters(at))

    def derivatives(self, at: Point) -> Derivatives:
        return Derivatives(*self.family.terms(self.y, *self.parameters(at)))

    def moments(self, at: Point) -> RowMoments:
        return CountMoments(self.family, self.y, *self.parameters(at))

    def log_tail(self, at: Point, equation: int) -> Array:
        below, mass, above = self.family.tails(self.y, *self.parameters(at))
        return np.minimum(np.logaddexp(np.minimum(below, above), mass), 0.0)

    def is_hidden(self, equation: int) -> Mask:
        return np.ones(self.y.shape, bool)

    def open_sides(self, equation: int) -> Array:
        return np.asarray(-1.0 * (self.y == self.family.smallest))

    def take(self, rows: Indices | slice) -> Self:
        return replace(self, y=self.y[..., rows])

    def draw(self, at: Point, uniforms: Array) -> Array:
        return np.asarray(at.index[0] + normal.truncated_quantile(*self._bounds(at), uniforms))

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        ends = self._bounds(at)
        return ((weight, normal.truncated_quantile(*ends, level)) for level, weight in nodes)

    def recorded(self, equation: int) -> Array:
        """Return the counts."""
        return self.y

    def observe(self, at: Point, latent: Array) -> Self:
        return replace(self, y=self.family.quantile(latent[0] - at.index[0], *self.parameters(at)))

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        for y, chance in zip(*support(self.family, *self.parameters(at)), strict=True):
            if chance.max() > 1e-17:
                yield chance, replace(self, y=y)

    def classes(self, at: Point, equation: int) -> tuple[Indices, list[str]]:
        """Tell the zeros from the other counts."""
        return (self.y > 0).astype(np.intp), [self.event(0), f"{self.label} > 0"]

    def event(self, equation: int) -> str:
        return f"{self.label} = 0"

    def event_probability(self, at: Point, equation: int) -> Array:
        return np.asarray(self.count_cdf(at, np.zeros(1))[0])

    def count_cdf(self, at: Point, counts: Array) -> Array:
        """Return ``P(y ≤ count)`` for some increasing counts, on a new first axis."""
        family, (index, alpha) = self.family, self.parameters(at)
        cdf = np.zeros((len(counts), *np.broadcast_shapes(index.shape, alpha.shape)))
        total, y, (rate, growth) = _ZERO, family.smallest, family.recurrence(index, alpha)
        mass = np.exp(family.log_mass(np.array(float(y)), index, alpha))
        for at_count, count in zip(cdf, counts, strict=True):
            while y <= count <= _FEW:
                total, mass, y = total + mass, mass * ((rate + growth * y) / (y + 1)), y + 1
            is_far = count > _FEW
            at_count[...] = -np.expm1(family.tails(count, index, alpha)[2]) if is_far else total
        return cdf

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the log of the mean, the mean, and a positive count's chance and mean."""
        index, alpha = self.parameters(at)

        def chance() -> Array:
            return np.exp(self.family.tails(_ZERO, index, alpha)[2])

        def mean() -> Array:
            return self.family.mean(index, alpha)

        return Predictions(
            latent=lambda: index,
            observed=mean,
            probability=chance,
            conditional=lambda: mean() / chance(),
        )

    def seen(self, at: Point) -> SeenOutcome:
        """Return the counts."""
        return SeenOutcome(self.y, 0.0)

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the count."""
        return self.family.quantile(normal.quantile(level), *self.parameters(at))
