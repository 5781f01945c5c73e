"""Rows with a left and a right limit, which censor or truncate them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simresid.likelihoods.point import Point
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.censored_moments import Interval, standardized
from simresid.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Limited(CensoredKernel):
    """The latent value is seen between `left` and `right`. An infinite limit is no limit."""

    left: Array
    right: Array

    @property
    def uncensored_range(self) -> Interval:
        """The range between the limits, on which the latent value is seen exactly."""
        return self.left, self.right

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        left, right = (end[..., rows] if end.ndim else end for end in self.uncensored_range)
        return replace(super().take(rows), left=left, right=right)

    def with_limits(self, left: Array, right: Array) -> Self:
        """Return the model that predicts for rows with other limits."""
        return replace(self, left=left, right=right)

    def standardized_limits(self, at: Point) -> Interval:
        """Return the limits of the standardised error. One that no row has stays a number."""
        lower, upper = (
            end if not end.ndim and np.isinf(end) else (end - at.index[0]) / at.scale[0]
            for end in self.uncensored_range
        )
        return lower, upper

    def probability_within(self, at: Point) -> Array:
        """Return the probability that the latent value lies between the limits."""
        return self.error_distribution(at).probability(*standardized(at, self.left, self.right))

    def mean_within(self, at: Point) -> Array:
        """Return the mean of the latent value, given that it lies between the limits."""
        distribution, ends = self.error_distribution(at), standardized(at, self.left, self.right)
        return np.asarray(at.index[0] + at.scale[0] * distribution.conditional_mean(*ends))
