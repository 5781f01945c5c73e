"""The outcome as it was seen, for effects on the mean of just that and for fresh samples."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from simresid.errors import NotApplicableError
from simresid.likelihoods.point import Point
from simresid.numerics.arrays import Array

ANOTHER_TARGET = (
    "The residuals show a bias only in the mean of the outcome as it was seen. This model is for "
    "something else, such as a latent mean under selection, truncation or brackets, or an effect "
    "with instruments, which rests on assumptions that no flexible fit can replace."
)


@dataclass(frozen=True, eq=False)
class SeenOutcome:
    """Each row's `values`, which lie from `lower` to `upper`, or else number some `levels`.

    Near a single bound the model's mean is exponential in the index. From about the distance `bend`
    it is linear.
    """

    values: Array
    lower: float = -math.inf
    upper: float = math.inf
    bend: float = math.inf
    levels: int = 0


@runtime_checkable
class ShowsOutcome(Protocol):
    """A model of an outcome that is seen in every row."""

    def seen(self, at: Point) -> SeenOutcome:
        """Return the outcome, or refuse if the model is not about its mean."""


def seen_outcome(likelihood: object, at: Point) -> SeenOutcome:
    """Return the outcome of any likelihood whose effects are on its mean, and refuse all others."""
    if not isinstance(likelihood, ShowsOutcome):
        raise NotApplicableError(ANOTHER_TARGET)
    return likelihood.seen(at)


@runtime_checkable
class Records(Protocol):
    """A model that can say what its rows showed, in the units of the data."""

    def recorded(self, equation: int) -> Array:
        """Return each row's outcome: 1 for an event, and NaN where it was not seen at all."""


def recorded(likelihood: object, equation: int) -> Array:
    """Return the outcomes that a likelihood holds, with any leading axes that they have."""
    if not isinstance(likelihood, Records):
        raise NotApplicableError(
            "The model does not say what its rows showed. Give it a method recorded(equation) that "
            "returns each row's outcome."
        )
    return np.asarray(likelihood.recorded(equation), float)
