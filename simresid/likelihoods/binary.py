"""A binary outcome: only the sign of the latent value is seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.censored import Cell, Censored
from simresid.likelihoods.protocol import Ancillary, Derivatives, Point
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Mask

_CELLS = [Cell(-np.inf, 0.0), Cell(0.0, np.inf, is_event=True)]


@dataclass(frozen=True, eq=False)
class Probit(Censored):
    """``y = 1`` if ``x'b + e > 0``, with σ fixed at 1."""

    label: str
    name: ClassVar[str] = "Probit"
    ancillary: ClassVar[tuple[Ancillary, ...]] = ()
    caveats: ClassVar[tuple[str, ...]] = (
        "A probit's QQ plot looks right almost whatever the truth, because every point in it is "
        "drawn from the fitted normal distribution.",
        "In a probit the normality check and the functional-form check are the same test. Binary "
        "data cannot tell a wrong error distribution from a wrong index, nor either from unequal "
        "variance.",
    )

    @property
    def cells(self) -> list[Cell]:
        """Below zero and above it."""
        return _CELLS

    def derivatives(self, at: Point) -> Derivatives:
        """Return those of ``log Φ(±index)``, by a shorter way than that for any bounds."""
        sign = 2.0 * (self.upper > 0) - 1
        near = -sign * at.index[0]
        loglike, hazard = normal.tail_likelihood(near)
        return Derivatives(loglike, [sign * hazard], [[hazard * (hazard - near)]])

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return the index, and ``Φ(index)`` as both the probability and the observed mean."""
        chance = normal.cdf(at.index[0])
        return {"latent": at.index[0], "probability": chance, "observed": chance}

    def event(self, equation: int) -> str:
        """Name the event."""
        return self.label

    @classmethod
    def of(cls, happened: Mask, label: str = "") -> Self:
        """Build from the rows that had the event."""
        # Dividing by False gives the open ends. Single precision holds them in half the memory.
        with np.errstate(divide="ignore"):
            lower = 1 - np.float32(1) / happened
            return cls(lower, np.float32(1) / ~happened - 1, label)
