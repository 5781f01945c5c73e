"""The linear model: the latent value is the outcome."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from simresid.likelihoods.censored import Censored
from simresid.likelihoods.censored_moments import Cell, Interval
from simresid.likelihoods.protocol import Point, Predictions
from simresid.numerics import normal
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Linear(Censored):
    """Rows whose two bounds are equal."""

    name: ClassVar[str] = "Linear"

    @property
    def assumes_normality(self) -> bool:
        """Least squares needs no distribution to be right."""
        return not self.distribution.is_normal

    @property
    def cells(self) -> list[Cell]:
        """Nothing is hidden."""
        return []

    @property
    def uncensored_range(self) -> Interval:
        """The whole line."""
        return np.array(-np.inf), np.array(np.inf)

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, and the mean of the outcome."""
        line = np.array([-np.inf]), np.array([np.inf])
        shift = partial(self.error_distribution(at).partial_mean, *line)
        return Predictions(
            latent=lambda: at.index[0], observed=lambda: at.index[0] + at.scale[0] * shift()
        )

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome."""
        return self.latent_values(at, 0, normal.quantile(level))
