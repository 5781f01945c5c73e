"""The linear model: the latent value is the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simresid.likelihoods.censored import Censored
from simresid.likelihoods.censored_moments import Cell, Interval
from simresid.likelihoods.protocol import Point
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

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return the mean, under both its names."""
        return {"latent": at.index[0], "observed": at.index[0]}
