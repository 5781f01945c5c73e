"""A binary outcome: only the sign of the latent value is seen."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from simresid.distributions.base import Distribution
from simresid.distributions.normal import NORMAL
from simresid.likelihoods.point import RELATIVE_SIGMA, Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import Predictions
from simresid.likelihoods.residuals import RowMoments
from simresid.likelihoods.seen import SeenOutcome
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.censored_moments import Cell, ProbitMoments
from simresid.likelihoods.single.shape_derivatives import shape_parameters, with_shapes
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property

_CELLS = [Cell(-np.inf, 0.0), Cell(0.0, np.inf, is_event=True)]
DRAWN_QQ = (
    "The QQ plot of a binary model looks right almost whatever the truth, because every point in "
    "it is drawn from the fitted distribution."
)


@dataclass(frozen=True, eq=False)
class Binary(CensoredKernel):
    """``y = 1`` if ``x'b + σe > 0``. σ is 1, unless `scale_varies` between the rows."""

    label: str
    scale_varies: bool = False
    caveats: ClassVar[tuple[str, ...]] = (
        DRAWN_QQ,
        "The normality check and the functional-form check are much the same test here. Binary "
        "data cannot tell a wrong error distribution from a wrong index, nor either from unequal "
        "variance.",
    )

    @classmethod
    def of(
        cls,
        happened: Mask,
        label: str = "",
        distribution: Distribution = NORMAL,
        scale_varies: bool = False,
    ) -> Self:
        """Build from the rows that had the event."""
        # Dividing by False gives the open ends. Single precision holds them in half the memory.
        with np.errstate(divide="ignore"):
            ends = 1 - np.float32(1) / happened, np.float32(1) / ~happened - 1
        return cls(*ends, label, scale_varies, distribution=distribution.for_binary_outcome())

    @property
    def name(self) -> str:
        """The usual name for these errors, such as 'Logit'."""
        return (self.distribution.binary_model or "binary regression").capitalize()

    @cached_property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """σ if it varies, and any shapes of the distribution."""
        return (RELATIVE_SIGMA,) * self.scale_varies + shape_parameters(self.distribution)

    @property
    def cells(self) -> list[Cell]:
        """The two ranges of the latent value: below zero and above it."""
        return _CELLS

    def recorded(self, equation: int) -> Array:
        """Return 1 for the event, and 0 otherwise."""
        return np.asarray(self.upper > 0, float)

    def derivatives(self, at: Point) -> Derivatives:
        """Return the derivatives of a log tail at ``index/σ``, faster than for general bounds."""
        happened, scale = self.upper > 0, at.scale[0]
        index = at.index[0] / scale if self.scale_varies else at.index[0]

        def derivatives(distribution: Distribution) -> Derivatives:
            loglike, (score,), ((second,),) = distribution.binary_terms(index, happened)
            if not self.scale_varies:
                return Derivatives(loglike, [score], [[second]])
            mixed = (score - index * second) / scale**2
            curvature = [[second / scale**2, mixed], [-index * (mixed + score / scale**2)]]
            return Derivatives(loglike, [score / scale, -index * score / scale], curvature)

        if not self.ancillary:
            return derivatives(self.distribution)
        return with_shapes(derivatives, self.error_distribution(at))

    def moments(self, at: Point) -> RowMoments:
        return ProbitMoments(self, at) if self.distribution.is_normal else super().moments(at)

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, and the probability of the event, which is also the outcome's mean."""
        chance = partial(self.event_probability, at, equation)
        return Predictions(latent=lambda: at.index[0], probability=chance, observed=chance)

    def seen(self, at: Point) -> SeenOutcome:
        """Return 1 for the event, and else 0."""
        return SeenOutcome(self.recorded(0), 0.0, 1.0)

    def event(self, equation: int) -> str:
        """Name the event."""
        return self.label


@dataclass(frozen=True, eq=False)
class Rescaled(Binary):
    """A binary model with a constant σ other than 1, whose index is predicted in units of that."""

    def predictions(self, at: Point, equation: int) -> Predictions:
        return super().predictions(Point((at.index[0] / at.scale[0],), (), (np.ones(1),)), equation)
