"""Moments of a selection model whose outcome regressors are unknown in rows that were not selected.

What such a row's outcome would have shown cannot be integrated over. So the outcome's residuals
and their products are taken given the selection. By the law of total covariance, two residuals
have the expected product ``between + within``. The first part comes from being selected or not,
and needs no outcome regressor. The second is counted in the selected rows alone, given selection.
"""

from dataclasses import dataclass

import numpy as np

from simresid.likelihoods.integrated import Conditional
from simresid.likelihoods.residuals import Hermite, Residual, RowMoments, Score
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property


def _of_outcome(residual: Residual) -> bool:
    return isinstance(residual, Hermite) and residual.equation == 0


@dataclass(frozen=True, eq=False)
class GivenSelection:
    """The `RowMoments`, from the `plain` ones and the errors of a row that is `left_out`."""

    plain: RowMoments
    left_out: Conditional
    index: Array
    selected: Mask

    @cached_property
    def _chance(self) -> Array:
        return np.asarray(np.maximum(normal.cdf(self.index), 1e-300))

    @cached_property
    def _odds(self) -> Array:
        """The odds against selection. A selected row's mean is minus this times `left_out`."""
        return np.asarray(normal.cdf(-self.index) / self._chance)

    @cached_property
    def _counted(self) -> Array:
        return np.asarray(self.selected / self._chance)

    def value(self, residual: Residual) -> Array:
        """Return a residual. The outcome's are centred in the selected rows, and zero elsewhere."""
        if not _of_outcome(residual):
            return self.plain.value(residual)
        mean = -self._odds * self.left_out.value(residual)
        return np.where(self.selected, self.plain.value(residual) - mean, 0.0)

    def covariance(self, first: Residual, second: Residual) -> Array:
        """Return the expected product of two residuals, in part given the selection."""
        between = self._odds * self.left_out.value(first) * self.left_out.value(second)
        within = self._counted * (self.plain.covariance(first, second) - between)
        return np.asarray(within if _of_outcome(first) or _of_outcome(second) else between + within)

    def cdf(self, points: Array, equation: int) -> Array:
        """Return ``P(e ≤ t | y)``, which depends on no unknown regressor."""
        return self.plain.cdf(points, equation)

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        """Return the weighted sum over rows of ``E[cdf cdf']``, and ``E[cdf × score]`` by row."""
        level, rest = normal.cdf(points), 1 - self._counted
        squares, products = self.plain.cdf_moments(points, equation, weights * self._counted)
        apart = self.left_out.cdf(points, equation) - level
        squares = squares + (weights @ rest) * np.outer(level, level)
        return squares + linalg.weighted_cross(apart, weights * rest * self._odds, apart), [
            self._counted[:, None] * product
            + (rest * self._odds * self.left_out.value(Score(j)))[:, None] * apart
            for j, product in enumerate(products)
        ]
