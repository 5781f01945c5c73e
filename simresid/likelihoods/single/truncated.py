"""A truncated sample: rows outside the limits are not in it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.integrated import IntegratedMoments
from simresid.likelihoods.point import Derivatives, Point
from simresid.likelihoods.protocol import Predictions
from simresid.likelihoods.residuals import Event, Hermite, Residual, RowMoments, Score, Spread
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.censored_moments import Cell, standardized
from simresid.likelihoods.single.limited import Limited
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes

# Rounding can put a value on a limit. It counts as this far into the tail, in logs.
_ON_A_LIMIT = -36.0
_STEP = 0.6


@dataclass(frozen=True, eq=False)
class Truncated(Limited):
    """``y = x'b + σe``, given that it lies between the limits. Both bounds of a row are `y`."""

    name: ClassVar[str] = "Truncated regression"
    caveats: ClassVar[tuple[str, ...]] = (
        "Nothing is seen beyond a limit, not even a count. The coefficients describe a population "
        "that reaches past it, and rest on the error distribution there, which no check can "
        "confirm.",
    )

    def traits(self, equation: int = 0) -> Traits:
        return Traits(json_name="truncated", has_latent_regression=False)

    @property
    def cells(self) -> list[Cell]:
        """No ranges, since no row in the sample is hidden."""
        return []

    def derivatives(self, at: Point) -> Derivatives:
        """Return the derivatives of the log density, less those of the range's log probability."""
        ends = (np.broadcast_to(end, np.shape(at.index[0])) for end in self.uncensored_range)
        seen = super().derivatives(at)
        inside = CensoredKernel(*ends, distribution=self.distribution).derivatives(at)
        pairs = zip(seen.curvature, inside.curvature, strict=True)
        return Derivatives(
            seen.loglike - inside.loglike,
            list(map(np.subtract, seen.scores, inside.scores)),
            [list(map(np.subtract, *pair)) for pair in pairs],
        )

    def spread_residual(self, equation: int) -> Residual:
        """Return the score in log σ, which truncation makes differ from a Hermite residual."""
        return Spread()

    def moments(self, at: Point) -> RowMoments:
        """Return the residuals and their expected products."""
        return _TruncatedMoments(self, at)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield the quantiles of the truncated distribution."""
        for level, weight in nodes:
            value = self.outcome_quantile(at, level)
            yield weight * np.ones_like(value), replace(self, lower=value, upper=value)

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome."""
        ends = standardized(at, self.left, self.right)
        errors = self.error_distribution(at).truncated_quantile(*ends, level)
        return np.asarray(at.index[0] + at.scale[0] * errors)

    def normal_scores(self, at: Point, equation: int, latent: Array) -> Array:
        """Return ``Φ⁻¹`` of the truncated distribution function, from its nearer tail."""
        distribution, errors = self.error_distribution(at), (latent - at.index[0]) / at.scale[0]
        lower, upper = standardized(at, self.left, self.right)
        whole = distribution.log_mass(lower, upper)
        below, above = (
            np.where(
                start < end, distribution.log_mass(np.minimum(start, end), end) - whole, _ON_A_LIMIT
            )
            for start, end in ((lower, errors), (errors, upper))
        )
        return normal.from_log_tails(below, above)

    def latent_values(self, at: Point, equation: int, scores: Array) -> Array:
        """Return the outcomes that have these `normal_scores`."""
        return self.outcome_quantile(at, normal.cdf(np.clip(scores, -8, 8)))

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the log of the smaller tail of the truncated distribution."""
        return normal.log_cdf(-np.abs(self.normal_scores(at, 0, self.lower)))

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, the probability of being in the sample, and the mean there."""
        chance, mean = partial(self.probability_within, at), partial(self.mean_within, at)
        return Predictions(latent=lambda: at.index[0], probability=chance, observed=mean)


class _TruncatedMoments(IntegratedMoments):
    """The `RowMoments` of a truncated regression.

    Products with the distribution function come from the scores of the range below each point.
    """

    def __init__(self, likelihood: Truncated, at: Point) -> None:
        super().__init__(likelihood, at, lambda outcome: _Seen(outcome, at), _STEP)
        self._truncated = likelihood

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        likelihood, at, level = self._truncated, self._at, normal.cdf(points)
        ends = likelihood.outcome_quantile(
            at, np.append(level, 0.5).reshape(-1, *[1] * len(self._shape))
        )
        ends[-1] = likelihood.right
        lower = np.broadcast_to(likelihood.left, ends.shape)
        scores = (
            CensoredKernel(lower, ends, distribution=likelihood.distribution).derivatives(at).scores
        )
        products = [np.moveaxis(score[:-1] - score[-1], 0, -1) * level for score in scores]
        return np.multiply.outer(weights.sum(axis=-1), np.minimum.outer(level, level)), products


class _Seen:
    """The residuals of outcomes that are seen exactly."""

    def __init__(self, likelihood: Truncated, at: Point) -> None:
        self._likelihood, self._at = likelihood, at

    @cached_property
    def _scores(self) -> list[Array]:
        return self._likelihood.derivatives(self._at).scores

    @cached_property
    def _polynomials(self) -> list[Array]:
        return normal.hermite(
            self._likelihood.normal_scores(self._at, 0, self._likelihood.lower), 4
        )

    def value(self, residual: Residual) -> Array:
        match residual:
            case Score(parameter):
                return self._scores[parameter]
            case Spread():
                return np.asarray(self._scores[1] * self._at.scale[0])
            case Hermite(order):
                return self._polynomials[order]
            case Event():
                return np.zeros_like(self._polynomials[1])
        raise TypeError(f"One equation has no residual {residual}.")

    def cdf(self, points: Array, equation: int) -> Array:
        return np.asarray(1.0 * (self._polynomials[1][..., None] <= points))
