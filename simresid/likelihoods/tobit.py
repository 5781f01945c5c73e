"""A Tobit: the latent value is seen between its limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from simresid.data.auxiliary import limits_of
from simresid.data.rows import Rows
from simresid.likelihoods.censored import Cell, Censored, take_rows
from simresid.likelihoods.censored_moments import Interval, standardized
from simresid.likelihoods.protocol import Point
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Tobit(Censored):
    """``y = min(max(x'b + σe, left), right)``. An infinite limit is no limit."""

    left: Array
    right: Array
    name: ClassVar[str] = "Tobit"
    caveats: ClassVar[tuple[str, ...]] = (
        "Beyond a limit nothing is seen but the count. The points drawn there follow the fitted "
        "model, so they cannot contradict it.",
        "With one tail hidden, skewness and kurtosis mimic each other, and the size of each is "
        "rough.",
    )

    @property
    def cells(self) -> list[Cell]:
        """At or below the left limit, and at or above the right one."""
        cells = [Cell(-np.inf, self.left, True), Cell(self.right, np.inf, True)]
        return [cell for cell in cells if np.any(cell.lower < cell.upper)]

    @property
    def uncensored_range(self) -> Interval:
        """Between the limits."""
        return self.left, self.right

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return the index, the probability of not being censored, and the mean of `y`."""
        ends = standardized(at, self.left, self.right)
        inside, first = normal.partial_moments(*ends, 1)
        left, right = (np.where(np.isinf(limit), 0.0, limit) for limit in self.uncensored_range)
        piled = left * normal.cdf(ends[0]) + right * normal.cdf(-ends[1])
        observed = piled + at.index[0] * inside + at.scale[0] * first
        return {"latent": at.index[0], "probability": inside, "observed": observed}

    def has_one_limit(self) -> bool:
        """Say whether only one side is censored."""
        return len(self.cells) == 1

    def hurdle_weights(self, at: Point) -> Array:
        """Return ``φ/(Φ(1 − Φ))`` at the one limit, which turns the event into a probit's score."""
        (cell,) = self.cells
        lower, upper = standardized(at, cell.lower, cell.upper)
        gap = np.clip(np.maximum(lower, -upper), -40, 40)
        return np.asarray(normal.upper_tail(gap)[1] + normal.upper_tail(-gap)[1])

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        left, right = take_rows(self.left, rows), take_rows(self.right, rows)
        return replace(super().take(rows), left=left, right=right)

    def for_rows(self, rows: Rows, auxiliary: Mapping[str, Any]) -> Self:
        """Return the model that predicts for other rows, with their own limits."""
        left, right = limits_of(rows, auxiliary)
        return replace(self, left=left, right=right)
