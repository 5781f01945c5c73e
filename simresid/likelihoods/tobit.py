"""A Tobit: the latent value is seen between its limits."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.censored import Censored, take_rows
from simresid.likelihoods.censored_moments import Cell, Interval, standardized
from simresid.likelihoods.protocol import Point, Predictions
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

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, the probability of not being censored, and the mean of `y`."""
        own, (lower, upper) = self.error_distribution(at), standardized(at, self.left, self.right)

        def observed() -> Array:
            left, right = (np.where(np.isinf(end), 0.0, end) for end in self.uncensored_range)
            piled = left * np.exp(own.log_tails(lower)[0]) + right * np.exp(own.log_tails(upper)[1])
            inside = at.index[0] * own.probability(lower, upper)
            return np.asarray(piled + inside + at.scale[0] * own.partial_mean(lower, upper))

        chance = partial(own.probability, lower, upper)
        return Predictions(latent=lambda: at.index[0], probability=chance, observed=observed)

    def has_one_limit(self) -> bool:
        """Say whether only one side is censored."""
        return len(self.cells) == 1

    def hurdle_weights(self, at: Point) -> Array:
        """Return ``f/(σF(1 − F))`` at the one limit, which turns the event into a binary score."""
        (cell,), own = self.cells, self.error_distribution(at)
        lower, upper = standardized(at, cell.lower, cell.upper)
        reach = own.from_normal(np.array([-35.0])), own.from_normal(np.array([35.0]))
        gap = np.clip(upper if np.all(np.isinf(cell.lower)) else lower, *reach)
        return np.asarray(np.exp(own.log_density(gap) - sum(own.log_tails(gap))) / at.scale[0])

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        left, right = take_rows(self.left, rows), take_rows(self.right, rows)
        return replace(super().take(rows), left=left, right=right)

    def with_limits(self, left: Array, right: Array) -> Self:
        """Return the model that predicts for rows with other limits."""
        return replace(self, left=left, right=right)
