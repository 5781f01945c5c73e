"""An ordered outcome: the latent value is seen as the category between two estimated cutpoints."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from simresid.distributions.base import Distribution
from simresid.distributions.normal import NORMAL
from simresid.likelihoods.integrated import IntegratedMoments
from simresid.likelihoods.point import RELATIVE_SIGMA, Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import Likelihood, Prediction, Predictions
from simresid.likelihoods.residuals import Event, Hermite, Residual, Score, Spread
from simresid.likelihoods.seen import SeenOutcome
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.censored_moments import (
    Interval,
    conditional_cdf,
    possible_residuals,
    standardized,
)
from simresid.likelihoods.single.shape_derivatives import shape_parameters, with_shapes
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes


@dataclass(frozen=True, eq=False)
class Ordered(Likelihood):
    """Rows in the categories `codes`, which number the `levels` that occur.

    The first cutpoint is held at `anchor` and the index has an intercept, which stands in for it.
    So the model is fitted and simulated like the others. The event is reaching level `middle`.
    """

    codes: Indices
    levels: Sequence[Any]
    middle: int
    anchor: float = 0.0
    distribution: Distribution = NORMAL
    scale_varies: bool = False
    caveats: ClassVar[tuple[str, ...]] = (
        "Every point is drawn from the fitted distribution, and the cutpoints absorb much "
        "of any other distribution's shape, so the QQ plot says little.",
        "One index moves all cutpoints alike. Where that fails, it shows as unequal spread.",
    )

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """σ if it varies between the rows, the cutpoints after the first, and any shapes."""
        cuts = tuple(Ancillary(name, "threshold") for name in self.cut_names[1:])
        return (RELATIVE_SIGMA,) * self.scale_varies + cuts + shape_parameters(self.distribution)

    @property
    def name(self) -> str:
        """The usual name for these errors, such as 'Ordered logit'."""
        usual = self.distribution.binary_model
        return f"Ordered {usual}" if usual in ("probit", "logit") else "Ordered regression"

    @cached_property
    def cut_names(self) -> list[str]:
        """Name each cutpoint by the levels on its two sides."""
        return [f"{low}|{high}" for low, high in pairwise(self.levels)]

    def _cuts(self, at: Point) -> list[Array]:
        free = at.ancillary[self.scale_varies :][: len(self.levels) - 2]
        return [np.array(-np.inf), np.array(self.anchor), *free, np.array(np.inf)]

    def interval(self, at: Point) -> CensoredKernel:
        """Return the bounds that the categories put on the latent values."""
        cuts = self._cuts(at)
        lower, upper = cuts[0], cuts[1]
        for code in range(1, len(self.levels)):
            here = self.codes == code
            lower, upper = np.where(here, cuts[code], lower), np.where(here, cuts[code + 1], upper)
        return CensoredKernel(lower, upper, distribution=self.distribution)

    def derivatives(self, at: Point) -> Derivatives:
        """Return the log-likelihood of each row and its first two derivatives."""
        interval, inverse = self.interval(at), 1 / at.scale[0]
        ends = standardized(at, interval.lower, interval.upper)

        def derivatives(distribution: Distribution) -> Derivatives:
            loglike, scores, curvature = distribution.terms(*ends, self.scale_varies)
            loglike = np.where(ends[0] < ends[1], loglike, -np.inf)
            for score, end, slope in _cutpoint_scores(self, distribution, ends, loglike):
                # The density at a cutpoint has the slope −ψ f, and no other cutpoint moves it.
                second = [slope, *[end * slope - 1] * self.scale_varies]
                for j, row in enumerate(curvature):
                    row.append(score * (scores[j] - second[j] if j < len(second) else scores[j]))
                scores.append(score)
                curvature.append([score * (score + slope)])
            if not self.scale_varies:
                return Derivatives(loglike, scores, curvature)
            curvature = [[entry * inverse**2 for entry in row] for row in curvature]
            return Derivatives(loglike, [score * inverse for score in scores], curvature)

        return with_shapes(derivatives, self.error_distribution(at))

    def moments(self, at: Point) -> IntegratedMoments:
        """Return the conditional moments of the errors and their expected products."""
        return IntegratedMoments(self, at, lambda outcome: _Category(outcome, at))

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw from the error distribution truncated to each row's category."""
        return self.interval(at).draw(at, uniforms)

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over the error, given the category."""
        return self.interval(at).errors(at, equation, nodes)

    def recorded(self, equation: int) -> Array:
        """Return each row's level if those are numbers, and otherwise its place among them."""
        is_numeric = all(isinstance(level, Real) for level in self.levels)
        return np.array(self.levels if is_numeric else range(len(self.levels)), float)[self.codes]

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return replace(
            self, codes=np.sum([latent[0] > cut for cut in self._cuts(at)[1:-1]], axis=0)
        )

    def _chances(self, at: Point) -> list[Array]:
        distribution = self.error_distribution(at)
        return [
            distribution.probability(*standardized(at, *pair)) for pair in pairwise(self._cuts(at))
        ]

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield each category as the outcome of all rows, after its probability."""
        return (
            (p, replace(self, codes=np.array(code))) for code, p in enumerate(self._chances(at))
        )

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the log of the smaller of ``P(y ≤ seen)`` and ``P(y ≥ seen)``."""
        return self.interval(at).log_tail(at, equation)

    def is_hidden(self, equation: int) -> Mask:
        """No latent value is seen."""
        return np.ones(self.codes.shape, bool)

    def open_sides(self, equation: int) -> Array:
        """Return +1 in the top category and −1 in the bottom one."""
        return np.asarray(1.0 * (self.codes == len(self.levels) - 1) - (self.codes == 0))

    def event(self, equation: int) -> str:
        """Name the event."""
        return f"at {self.levels[self.middle]} or above"

    def event_probability(self, at: Point, equation: int) -> Array:
        """Return the probability of reaching the middle level."""
        ends = standardized(at, self._cuts(at)[self.middle], np.inf)
        return self.error_distribution(at).probability(*ends)

    def predictions(self, at: Point, equation: int) -> Mapping[str, Prediction]:
        """Return the index, and the probability of each level."""

        def chances() -> Prediction:
            by_level = (np.where(self.crossed(at), np.nan, chance) for chance in self._chances(at))
            return dict(zip(self.levels, by_level, strict=True))

        return Predictions(latent=lambda: at.index[0], probability=chances)

    def seen(self, at: Point) -> SeenOutcome:
        """Return the number of each row's level."""
        return SeenOutcome(self.codes.astype(float), levels=len(self.levels))

    def crossed(self, at: Point) -> Mask:
        """Say in which rows cutpoints that vary are out of order."""
        return np.asarray(sum(low > high for low, high in pairwise(self._cuts(at)[1:-1])) > 0)

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, codes=self.codes[..., rows])


def _cutpoint_scores(
    likelihood: Ordered, distribution: Distribution, ends: Interval, log_mass: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each free cutpoint's standardised score, with its `e` and ``ψ(e)`` where it counts."""
    (a, first, pull), (b, second, push) = (distribution.at_end(end, log_mass) for end in ends)
    for cut in range(1, len(likelihood.levels) - 1):
        below = likelihood.codes == cut
        score = below * second - (likelihood.codes == cut + 1) * first
        yield score, np.where(below, b, a), np.where(below, push, pull)


class _Category:
    """The distribution of each row's error within its category."""

    def __init__(self, likelihood: Ordered, at: Point) -> None:
        self._likelihood, self._at, interval = likelihood, at, likelihood.interval(at)
        self._distribution = likelihood.error_distribution(at)
        self._ends = standardized(at, interval.lower, interval.upper)
        if likelihood.codes.ndim:
            self._log_mass, self._residuals = self._distribution.residuals(*self._ends)
        else:  # One category for all rows, some of which it may be out of reach for
            mass, self._residuals = possible_residuals(self._distribution, self._ends)
            self._log_mass = np.log(mass + (mass == 0))

    @cached_property
    def _scores(self) -> list[Array]:
        places = self._distribution.score_places
        cuts = _cutpoint_scores(self._likelihood, self._distribution, self._ends, self._log_mass)
        mean_and_scale = [
            self._residuals[j - 1] for j in places[: 1 + self._likelihood.scale_varies]
        ]
        shapes = self._residuals[len(self._residuals) - len(self._distribution.free_shapes) :]
        return [
            score / self._at.scale[0] for score in (*mean_and_scale, *(cut[0] for cut in cuts))
        ] + shapes

    def value(self, residual: Residual) -> Array:
        match residual:
            case Hermite(order):
                return self._residuals[order - 1]
            case Spread():
                return self._residuals[self._distribution.score_places[1] - 1]
            case Score(parameter):
                return self._scores[parameter]
            case Event():
                reached = self._likelihood.codes >= self._likelihood.middle
                return np.asarray(reached - self._likelihood.event_probability(self._at, 0))
        raise TypeError(residual)

    def cdf(self, points: Array, equation: int) -> Array:
        return conditional_cdf(self._distribution, self._ends, points)
