"""Nodes for the mean of a function of a quantile."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simresid.numerics import normal
from simresid.numerics.arrays import Array

_REACH = 8


@dataclass(frozen=True, eq=False)
class Nodes:
    """Yields levels in (0, 1) with their weights, as often as it is iterated.

    This is the trapezoidal rule in the normal score, which converges geometrically for a smooth
    function that grows no faster than a power. Each row's nodes move by its `shifts` of a step.
    """

    count: int
    shifts: Array

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        step = 2 * _REACH / self.count
        for node in range(self.count):
            score = step * (node + self.shifts) - _REACH
            yield normal.cdf(score), step * np.exp(normal.log_density(score))
