"""A market in disequilibrium: only the smaller of demand and supply is seen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from simresid.common.formatting import number
from simresid.likelihoods.joint.regions import Quadrant, Ray, Region
from simresid.likelihoods.joint.two_equations import RHO, TwoEquations
from simresid.likelihoods.point import Ancillary, Point
from simresid.likelihoods.traits import Traits
from simresid.numerics import bivariate, normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes

_SCALES = Ancillary("sigma", "scale", 0), Ancillary("sigma", "scale", 1)
_UP = np.array(1.0)
SIDES = ["likely the long side", "likely the short side"]
NO_FLEXIBLE_MARKET = "nor does any other model of a market"


@dataclass(frozen=True, eq=False)
class Disequilibrium(TwoEquations):
    """``quantity = min(demand, supply)``. Its event is a quantity above `middle`."""

    quantity: Array
    correlated: bool
    middle: float
    name: ClassVar[str] = "Disequilibrium"
    caveats: ClassVar[tuple[str, ...]] = (
        "Which side is short is never seen. Every point is drawn, and a fault in one equation also "
        "shows in the other.",
        "Where one side is almost always the longer, the data say nothing about it.",
    )

    def traits(self, equation: int = 0) -> Traits:
        return Traits(has_several_peaks=True, nearest_flexible=NO_FLEXIBLE_MARKET)

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """Each side's σ, and their correlation if it is estimated."""
        return (*_SCALES, RHO) if self.correlated else _SCALES

    def _errors(self, at: Point, quantity: Array | float) -> tuple[Array, Array]:
        return (quantity - at.index[0]) / at.scale[0], (quantity - at.index[1]) / at.scale[1]

    def _short(self, at: Point, side: int) -> Ray:
        errors = self._errors(at, self.quantity)
        return Ray(side, errors[side], at.scale[side], errors[1 - side], self.rho(at))

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """Return the two regions of the errors: demand is the short side, or supply is."""
        return [(np.array(True), self._short(at, side)) for side in (0, 1)]

    def step(self, at: Point) -> float:
        """Return the step of the quadrature, allowing for one side's σ being far the smaller."""
        ratio, rho = np.maximum(at.scale[0] / at.scale[1], at.scale[1] / at.scale[0]), self.rho(at)
        return float(1 / np.maximum(ratio, (ratio - rho) / np.sqrt(1 - rho**2)).max())

    def key(self, at: Point) -> Array:
        """Return the excess of mean supply over mean demand."""
        return np.asarray((at.index[1] - at.index[0]) / at.scale[1])

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw the regime and the long side, returning the short one to the last bit."""
        latent = super().draw(at, uniforms)
        return np.where(latent == latent.min(axis=0), self.quantity, latent)

    def recorded(self, equation: int) -> Array:
        """Return the quantity that was traded."""
        return self.quantity

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return replace(self, quantity=latent.min(axis=0))

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield each quantile of each side, with the chance that it is the short one there."""
        for side in (0, 1):
            for level, weight in nodes:
                outcome = replace(
                    self, quantity=at.index[side] + at.scale[side] * normal.quantile(level)
                )
                yield weight * np.exp(outcome._short(at, side).log_survival), outcome

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the smaller tail of the quantity, which is the same for both equations."""
        errors, rho = self._errors(at, self.quantity), self.rho(at)
        above = Quadrant(errors, (_UP, _UP), rho).log_mass
        below = np.logaddexp(normal.log_cdf(errors[0]), Quadrant(errors, (_UP, -_UP), rho).log_mass)
        return np.asarray(np.minimum(above, below))

    def is_hidden(self, equation: int) -> Mask:
        """Neither side is known to be the one that was seen."""
        return np.ones(self.quantity.shape, bool)

    def classes(self, at: Point, equation: int) -> tuple[Indices, list[str]]:
        """Tell the rows apart by whether this side is likely to be the short one."""
        return (self.conditional(at).shares[equation] > 0.5).astype(np.intp), SIDES

    def event(self, equation: int) -> str:
        """Name the event."""
        return f"above {number(self.middle)}"

    def event_region(self, at: Point, equation: int) -> Quadrant:
        """Return the region in which both sides are above the middle."""
        return Quadrant(self._errors(at, self.middle), (_UP, _UP), self.rho(at))

    def happened(self, equation: int) -> Mask:
        """Say which quantities are above the middle."""
        return np.asarray(self.quantity > self.middle)

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return a side's mean, the chance that it is the short one, and the mean quantity."""
        index, other = at.index[equation], at.index[1 - equation]
        first, second = at.scale
        spread = np.sqrt(first**2 + second**2 - 2 * self.rho(at) * first * second)
        gap = (other - index) / spread
        mean = other - spread * (gap * normal.cdf(gap) + np.exp(normal.log_density(gap)))
        return {"latent": index, "probability": normal.cdf(gap), "observed": mean}

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the quantity, by bisection between those of the two sides."""
        sides = list(zip(at.index, at.scale, strict=True))
        low, high = (
            np.minimum(*(index + scale * normal.quantile(share) for index, scale in sides))
            for share in (level / 2, level)
        )
        for _ in range(40):
            middle = (low + high) / 2
            first, second = ((index - middle) / scale for index, scale in sides)
            is_low = bivariate.cdf(first, second, self.rho(at)) > 1 - level
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.asarray((low + high) / 2)

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, quantity=self.quantity[..., rows])
