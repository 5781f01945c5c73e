"""A Tobit: the latent value is seen between its limits."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from simresid.errors import NotApplicableError
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import Predictions
from simresid.likelihoods.seen import SeenOutcome
from simresid.likelihoods.single.censored_moments import Cell, standardized
from simresid.likelihoods.single.limited import Limited
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal
from simresid.numerics.arrays import Array

# A logistic distribution with this scale is closest to the standard normal one.
_LOGISTIC_SCALE = 0.59


@dataclass(frozen=True, eq=False)
class Tobit(Limited):
    """``y = min(max(x'b + σe, left), right)``. An infinite limit is no limit."""

    name: ClassVar[str] = "Tobit"
    caveats: ClassVar[tuple[str, ...]] = (
        "Beyond a limit nothing is seen but the count. The points drawn there follow the fitted "
        "model, so they cannot contradict it.",
        "With one tail hidden, skewness and kurtosis mimic each other, and the size of each is "
        "rough.",
    )

    @property
    def cells(self) -> list[Cell]:
        """The censored ranges: at or below the left limit, and at or above the right one."""
        cells = [Cell(-np.inf, self.left, True), Cell(self.right, np.inf, True)]
        return [cell for cell in cells if np.any(cell.lower < cell.upper)]

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, the probability of not being censored, and means of `y`."""
        return Predictions(
            latent=lambda: at.index[0],
            probability=partial(self.probability_within, at),
            observed=partial(self._mean, at),
            conditional=partial(self.mean_within, at),
        )

    def _mean(self, at: Point) -> Array:
        distribution, (lower, upper) = self.error_distribution(at), self.standardized_limits(at)
        left, right = (np.where(np.isinf(end), 0.0, end) for end in self.uncensored_range)
        # Measured from the left limit, the usual mean keeps its digits where it is near that.
        above, beyond = distribution.sf(lower), distribution.sf(upper)
        errors = distribution.partial_mean(lower, upper)
        inside = (at.index[0] - left) * (above - beyond) + at.scale[0] * errors
        return np.asarray(left + inside + (right - left) * beyond)

    def seen(self, at: Point) -> SeenOutcome:
        """Return the censored outcome. Limits that vary are no part of what is being explained."""
        if any(np.min(end) < np.max(end) for end in self.uncensored_range):
            raise NotApplicableError(
                "The limits differ between the rows, as with censored durations, so the question "
                "is about the latent value. The residuals show a bias only in the mean of the "
                "outcome as it was seen."
            )
        left, right = (float(np.min(end)) for end in self.uncensored_range)
        values = np.where(np.isinf(self.lower), self.upper, self.lower)
        return SeenOutcome(values, left, right, _LOGISTIC_SCALE * float(np.median(at.scale[0])))

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome."""
        return np.clip(self.latent_values(at, 0, normal.quantile(level)), self.left, self.right)

    def traits(self, equation: int = 0) -> Traits:
        """With one limit, the same index decides whether the outcome passes it and by how much."""
        return Traits(checks=("one_index",) * (len(self.cells) == 1))

    def hurdle_weights(self, at: Point) -> Array:
        """Return ``f/(σF(1 − F))`` at the one limit, which turns the event into a binary score."""
        (cell,), distribution = self.cells, self.error_distribution(at)
        lower, upper = standardized(at, cell.lower, cell.upper)
        reach = (distribution.from_normal(np.array([score])) for score in (-35.0, 35.0))
        gap = np.clip(upper if np.all(np.isinf(cell.lower)) else lower, *reach)
        return np.asarray(
            np.exp(distribution.log_density(gap) - sum(distribution.log_tails(gap))) / at.scale[0]
        )
