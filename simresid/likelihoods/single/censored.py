"""The kernel of every single-equation model: each row says ``lower ≤ y* ≤ upper``."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from simresid.distributions.base import Distribution
from simresid.distributions.normal import NORMAL
from simresid.likelihoods.point import SIGMA, Ancillary, Derivatives, Point, has_scale
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.residuals import RowMoments
from simresid.likelihoods.single.censored_moments import (
    Cell,
    CensoredMoments,
    Interval,
    standardized,
)
from simresid.likelihoods.single.shape_derivatives import shape_parameters, with_shapes
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes


@dataclass(frozen=True, eq=False)
class CensoredKernel(Likelihood):
    """Rows that each bound the latent value; the bounds are equal where it is seen exactly.

    A subclass gives the partition of the line: its `cells`, and its `uncensored_range`.
    """

    lower: Array
    upper: Array
    distribution: Distribution = field(default=NORMAL, kw_only=True)

    @property
    def name(self) -> str:
        """The model's name in a title."""
        return type(self).__name__

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """σ, unless the model fixes it at 1, and any shapes of the distribution."""
        return (SIGMA, *shape_parameters(self.distribution))

    @property
    def cells(self) -> list[Cell]:
        """The ranges that hide the latent value."""
        raise NotImplementedError

    @property
    def uncensored_range(self) -> Interval | None:
        """The range on which the latent value is seen exactly, if there is one."""
        return None

    def derivatives(self, at: Point) -> Derivatives:
        ends, scaled = standardized(at, self.lower, self.upper), has_scale(self.ancillary)

        def derivatives(distribution: Distribution) -> Derivatives:
            loglike, scores, curvature = distribution.terms(*ends, scaled)
            if not scaled:
                return Derivatives(loglike, scores, curvature)
            inverse = 1 / at.scale[0]
            square = inverse * inverse
            return Derivatives(
                loglike + np.log(inverse) * (self.lower == self.upper),
                [score * inverse for score in scores],
                [[entry * square for entry in row] for row in curvature],
            )

        return with_shapes(derivatives, self.error_distribution(at))

    def moments(self, at: Point) -> RowMoments:
        return CensoredMoments(self, at)

    def draw(self, at: Point, uniforms: Array) -> Array:
        ends = standardized(at, self.lower, self.upper)
        errors = self.error_distribution(at).truncated_quantile(*ends, uniforms)
        # Undoing the standardisation rounds; this returns observed values to the last bit.
        return np.asarray(
            np.minimum(np.maximum(at.index[0] + at.scale[0] * errors, self.lower), self.upper)
        )

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        ends, distribution = standardized(at, self.lower, self.upper), self.error_distribution(at)
        return ((weight, distribution.truncated_quantile(*ends, level)) for level, weight in nodes)

    def recorded(self, equation: int) -> Array:
        """Return the value, its limit, or its bracket's middle or one end. This is internal."""
        return self.rough_values()

    def observe(self, at: Point, latent: Array) -> Self:
        lower = upper = value = latent[0]
        for cell in self.cells:
            inside = (cell.lower <= value) & (value <= cell.upper)
            lower, upper = np.where(inside, cell.lower, lower), np.where(inside, cell.upper, upper)
        return replace(self, lower=lower, upper=upper)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        distribution = self.error_distribution(at)
        for cell in self.cells:
            mass = distribution.probability(*standardized(at, cell.lower, cell.upper))
            lower, upper = (
                np.where(mass > 0, end, at.index[0]) for end in (cell.lower, cell.upper)
            )
            yield mass, replace(self, lower=lower, upper=upper)
        if self.uncensored_range is not None:
            ends = standardized(at, *self.uncensored_range)
            for level, weight in nodes:
                value = at.index[0] + at.scale[0] * distribution.truncated_quantile(*ends, level)
                yield (
                    weight * distribution.probability(*ends),
                    replace(self, lower=value, upper=value),
                )

    def log_tail(self, at: Point, equation: int) -> Array:
        ends = standardized(at, self.lower, self.upper)
        lower, upper = map(self.error_distribution(at).to_normal, ends)
        return normal.log_cdf(np.minimum(upper, -lower))

    def is_hidden(self, equation: int) -> Mask:
        return np.asarray(self.lower != self.upper)

    def event(self, equation: int) -> str:
        return "censored"

    def event_probability(self, at: Point, equation: int) -> Array:
        cells = (standardized(at, cell.lower, cell.upper) for cell in self.cells if cell.is_event)
        distribution = self.error_distribution(at)
        return sum((distribution.probability(*cell) for cell in cells), np.zeros_like(at.index[0]))

    def take(self, rows: Indices | slice) -> Self:
        return replace(self, lower=self.lower[..., rows], upper=self.upper[..., rows])

    def rough_values(self) -> Array:
        """Return a value within each row's bounds, to start a fit from.

        Returns
        -------
        ndarray
            One value a row.
        """
        lower, upper = self.lower, self.upper
        return np.asarray(
            (np.where(np.isinf(lower), upper, lower) + np.where(np.isinf(upper), lower, upper)) / 2
        )

    def open_sides(self, equation: int) -> Array:
        return np.asarray(1.0 * (self.upper == np.inf) - (self.lower == -np.inf))
