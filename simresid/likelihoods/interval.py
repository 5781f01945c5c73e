"""Interval regression: each row gives bounds on the latent value."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from simresid.likelihoods.censored import Censored
from simresid.likelihoods.censored_moments import Cell, CensoredMoments, ObservedMoments
from simresid.likelihoods.protocol import Point
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Bracketed(Censored):
    """Every row falls in one of the brackets that `breaks` make. The event is reaching `middle`."""

    breaks: Array
    middle: float
    name: ClassVar[str] = "Interval regression"
    caveats: ClassVar[tuple[str, ...]] = (
        "Within a bracket nothing is seen. The points drawn there follow the fitted model.",
    )

    @property
    def cells(self) -> list[Cell]:
        """The brackets."""
        edges = pairwise([-np.inf, *self.breaks, np.inf])
        return [Cell(low, high, low >= self.middle) for low, high in edges]

    def event(self, equation: int) -> str:
        """Name the event."""
        return f"at {self.middle:g} or above"


@dataclass(frozen=True, eq=False)
class Bounded(Censored):
    """Rows with bounds of their own, and no record of those that they could have had."""

    name: ClassVar[str] = "Interval regression"
    knows_outcomes: ClassVar[bool] = False
    caveats: ClassVar[tuple[str, ...]] = (
        "The fit assumes that where a row's bounds lie has nothing to do with its error. No check "
        "can confirm that.",
    )

    def moments(self, at: Point) -> CensoredMoments:
        """Return moments that need only the bounds that were seen."""
        return ObservedMoments(self, at)
