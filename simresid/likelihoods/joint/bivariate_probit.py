"""The bivariate probit: the signs of two correlated latent values are seen."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.joint.regions import HalfPlane, Quadrant, Region
from simresid.likelihoods.joint.two_equations import RHO, TwoEquations
from simresid.likelihoods.point import Ancillary, Point
from simresid.likelihoods.protocol import Prediction
from simresid.likelihoods.single.binary import DRAWN_QQ
from simresid.numerics import bivariate, normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes


@dataclass(frozen=True, eq=False)
class BivariateProbit(TwoEquations):
    """`signs` holds, for each equation, +1 where its event happened and −1 where it did not.

    One of the `outcomes` has its probability `known`, at the point for which it was made.
    """

    signs: tuple[Array, Array]
    events: tuple[str, str]
    known: Array | None = field(default=None, kw_only=True)
    name: ClassVar[str] = "Bivariate probit"
    ancillary: ClassVar[tuple[Ancillary, ...]] = (RHO,)
    caveats: ClassVar[tuple[str, ...]] = (
        DRAWN_QQ,
        "Binary data can hardly tell a wrong error distribution from a wrong index or from unequal "
        "variance.",
        "Only four combinations are seen, so the cloud of one residual against the other takes its "
        "shape from the model. The check of joint normality says more than that chart.",
    )

    def _quadrant(self, at: Point) -> Quadrant:
        return Quadrant((-at.index[0], -at.index[1]), self.signs, self.rho(at), self.known)

    def _showing(self, first: Array | float, second: Array | float) -> Self:
        return replace(self, signs=(np.asarray(first), np.asarray(second)), known=None)

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """Return the quadrant of the errors that each row's two signs imply."""
        return [(np.array(True), self._quadrant(at))]

    def recorded(self, equation: int) -> Array:
        """Return 1 for the equation's event, and 0 otherwise."""
        return np.asarray(self.signs[equation] > 0, float)

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return self._showing(*np.where(latent > 0, 1.0, -1.0))

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield the four combinations of the two signs, each after its probability."""
        both = bivariate.cdf(at.index[0], at.index[1], self.rho(at))
        margins = normal.cdf(at.index[0]), normal.cdf(at.index[1])
        for first, second in itertools.product((-1.0, 1.0), repeat=2):
            chance = first * second * both + first * margins[0] * (second < 0)
            chance += (first < 0) * (second * margins[1] + (second < 0))
            yield np.maximum(chance, 0), replace(self._showing(first, second), known=chance)

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the log probability of one equation's outcome."""
        return normal.log_cdf(self.signs[equation] * at.index[equation])

    def is_hidden(self, equation: int) -> Mask:
        """No latent value is seen."""
        return np.ones(self.signs[0].shape, bool)

    def event(self, equation: int) -> str:
        """Name an equation's event."""
        return self.events[equation]

    def event_region(self, at: Point, equation: int) -> Region:
        """Return the half of the plane in which an equation's event happens."""
        return HalfPlane(equation, -at.index[equation], 1.0, self.rho(at))

    def happened(self, equation: int) -> Mask:
        """Say which rows had an equation's event."""
        return np.asarray(self.signs[equation] > 0)

    def predictions(self, at: Point, equation: int) -> Mapping[str, Prediction]:
        """Return the index, the chance of the equation's event, and that of both events."""
        chance = normal.cdf(at.index[equation])
        both = np.exp(self._showing(1.0, 1.0)._quadrant(at).log_mass)
        return {
            "latent": at.index[equation],
            "probability": chance,
            "observed": chance,
            "both": both,
        }

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return self._showing(*(signs[..., rows] for signs in self.signs))
