"""A two-part model: one likelihood for whether the outcome passes its limit, one for how far."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self, cast

import numpy as np

from simresid.data.design.limits import LIMIT
from simresid.distributions.base import Distribution
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import HasQuantiles, Likelihood, Predictions
from simresid.likelihoods.residuals import (
    Dispersion,
    Event,
    Hermite,
    Residual,
    RowMoments,
    Score,
    Spread,
)
from simresid.likelihoods.seen import SeenOutcome, recorded, seen_outcome
from simresid.likelihoods.single.binary import Binary
from simresid.likelihoods.single.tobit import Tobit
from simresid.likelihoods.single.truncated import Truncated
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes


def _split(at: Point) -> tuple[Point, Point]:
    """Return the row parameters of the amount, and those of participation."""
    return Point(at.index[:1], at.ancillary, at.scale[:1]), Point(at.index[1:], (), at.scale[1:])


@dataclass(frozen=True, eq=False)
class TwoPart(Likelihood):
    """Equation 0 is the `amount`, and equation 1 `participation`, which has no other parameter.

    Rows at the `limit` hold any possible amount, which counts for nothing. The parts are
    independent, so such a row's amount is drawn from the amount's own distribution.

    A part with `infinite` coefficients has its index at the `LIMIT` in the rows that they settle.
    """

    amount: Likelihood
    participation: Binary
    limit: float
    infinite: tuple[int, int] = (0, 0)
    name: ClassVar[str] = "Two-part model"
    caveats: ClassVar[tuple[str, ...]] = (
        "The amount describes the rows above the limit, and not what the others would have had. "
        "Its points for those others are drawn from the model, and cannot contradict it.",
        "Binary data cannot tell a wrong error distribution of participation from a wrong index, "
        "nor either from unequal variance.",
    )

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """The ancillary parameters of the amount."""
        return self.amount.ancillary

    @property
    def distribution(self) -> Distribution:
        """The error distribution of the amount."""
        return self.amount.distribution

    def traits(self, equation: int = 0) -> Traits:
        """Each equation keeps the response and the checks of its part."""
        return replace(
            (self.amount, self.participation)[equation].traits(),
            json_name="two_part",
            effects_rest_on="distribution",
            slopes_rest_on_mean=False,
            assumes_distribution=True,
            is_quasi=False,
            has_joint_errors=False,
            has_latent_regression=False,
            knows_outcomes=self.amount.traits().knows_outcomes,
            is_slow=self.amount.traits().is_slow,
            predicted_event=None,
            index_limit=LIMIT / 2 if self.infinite[equation] else np.inf,
            infinite_parameters=sum(self.infinite) + self.amount.traits().infinite_parameters,
        )

    @property
    def above(self) -> Mask:
        """Which rows are above the limit."""
        return np.asarray(self.participation.upper > 0)

    def _part(self, at: Point, equation: int) -> tuple[Likelihood, Point]:
        return (self.amount, self.participation)[equation], _split(at)[equation]

    def error_distribution(self, at: Point, equation: int = 0) -> Distribution:
        part, point = self._part(at, equation)
        return part.error_distribution(point)

    def spread_residual(self, equation: int) -> Residual:
        return Spread(equation)

    def derivatives(self, at: Point) -> Derivatives:
        (first, second), above = _split(at), self.above
        amount, choice = self.amount.derivatives(first), self.participation.derivatives(second)
        mean, *scores = (np.where(above, score, 0.0) for score in amount.scores)
        (mean_curvature, *mixed), *rest = (
            [np.where(above, x, 0.0) for x in row] for row in amount.curvature
        )
        zero = np.zeros_like(mean_curvature)
        return Derivatives(
            choice.loglike + np.where(above, amount.loglike, 0.0),
            [mean, choice.scores[0], *scores],
            [
                [mean_curvature, zero, *mixed],
                [choice.curvature[0][0], *[zero] * len(scores)],
                *rest,
            ],
        )

    def moments(self, at: Point) -> RowMoments:
        return _TwoPartMoments(self, at)

    def log_tail(self, at: Point, equation: int) -> Array:
        part, point = self._part(at, equation)
        return np.where(self.above | bool(equation), part.log_tail(point, 0), np.log(0.5))

    def is_hidden(self, equation: int) -> Mask:
        return np.asarray(~self.above | bool(equation) | self.amount.is_hidden(0))

    def open_sides(self, equation: int) -> Array:
        return equation * self.participation.open_sides(0)

    def take(self, rows: Indices | slice) -> Self:
        return replace(
            self, amount=self.amount.take(rows), participation=self.participation.take(rows)
        )

    def draw(self, at: Point, uniforms: Array) -> Array:
        first, second = _split(at)
        free = self.amount.latent_values(first, 0, normal.quantile(uniforms[0]))
        amount = np.where(self.above, self.amount.draw(first, uniforms[:1]), free)
        return np.concatenate([amount, self.participation.draw(second, uniforms[1:])])

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        part, point = self._part(at, equation)
        for (level, _), (weight, error) in zip(nodes, part.errors(point, 0, nodes), strict=True):
            free = (
                part.latent_values(point, 0, normal.quantile(level)) - point.index[0]
            ) / point.scale[0]
            yield weight, np.where(self.above | bool(equation), error, free)

    def normal_scores(self, at: Point, equation: int, latent: Array) -> Array:
        part, point = self._part(at, equation)
        return part.normal_scores(point, 0, latent)

    def latent_values(self, at: Point, equation: int, scores: Array) -> Array:
        part, point = self._part(at, equation)
        return part.latent_values(point, 0, scores)

    def recorded(self, equation: int) -> Array:
        """Return the outcome with its limit, or for participation whether it is above that."""
        amounts = np.where(self.above, recorded(self.amount, 0), self.limit)
        return np.asarray(self.above if equation else amounts, float)

    def observe(self, at: Point, latent: Array) -> Self:
        first, second = _split(at)
        choice = self.participation.observe(second, latent[1:])
        return replace(self, amount=self.amount.observe(first, latent[:1]), participation=choice)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        first, second = _split(at)
        (rest, below), (chance, above) = self.participation.outcomes(second, nodes)
        yield rest, replace(self, participation=below)
        for share, amount in self.amount.outcomes(first, nodes):
            yield chance * share, replace(self, amount=amount, participation=above)

    def event(self, equation: int) -> str:
        return self.participation.label

    def event_probability(self, at: Point, equation: int) -> Array:
        return self.participation.event_probability(_split(at)[1], 0)

    def predictions(self, at: Point, equation: int) -> Predictions:
        """The means of the outcome go with the amount, and the probability with participation."""
        chance = partial(self.event_probability, at, equation)

        def latent() -> Array:
            return self.traits(equation).finite(at.index[equation])

        if equation:
            return Predictions(latent=latent, probability=chance)

        def conditional() -> Array:
            return np.asarray(self.amount.predictions(_split(at)[0], 0)["observed"])

        def observed() -> Array:
            return np.asarray(self.limit + chance() * (conditional() - self.limit))

        return Predictions(latent=latent, observed=observed, conditional=conditional)

    def seen(self, at: Point) -> SeenOutcome:
        """Return the amount in the rows above the limit, and the limit in the others."""
        amount = self.amount
        values = amount.lower if isinstance(amount, Truncated) else seen_outcome(amount, at).values
        return SeenOutcome(np.where(self.above, values, self.limit), self.limit)

    def nests(self, other: Likelihood) -> bool:
        """Say whether `other` is the Tobit that this model becomes with proportional indices."""
        if not (isinstance(other, Tobit) and isinstance(self.amount, Truncated)):
            return False
        is_alike = np.all(other.left == self.limit) and np.isinf(other.right).all()
        errors = (self.distribution, self.participation.distribution)
        return bool(is_alike) and all(map(other.distribution.is_within, errors))

    def is_like(self, other: Self) -> bool:
        """Say whether another two-part likelihood has the same kinds of part."""
        links = self.participation.distribution, other.participation.distribution
        return type(self.amount) is type(other.amount) and links[0].is_within(links[1])

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome."""
        amount_level = 1 - (1 - level) / self.event_probability(at, 0)
        amount = cast(HasQuantiles, self.amount).outcome_quantile(
            _split(at)[0], np.maximum(amount_level, 1e-9)
        )
        return np.where(amount_level > 0, amount, self.limit)


class _TwoPartMoments:
    """The `RowMoments` of a two-part model.

    The amount's residuals have mean zero given participation, so the parts are uncorrelated.
    """

    def __init__(self, likelihood: TwoPart, at: Point) -> None:
        self._likelihood, self._chance = likelihood, likelihood.event_probability(at, 0)
        first, second = _split(at)
        self._parts = likelihood.amount.moments(first), likelihood.participation.moments(second)
        self._count = len(at.ancillary)

    def _place(self, residual: Residual) -> tuple[int, Residual]:
        """Return the part that a residual belongs to, and what that part calls it."""
        match residual:
            case Score(parameter):
                return int(parameter == 1), Score(max(parameter - 1, 0))
            case Event():
                return 1, Event()
            case Hermite() | Spread() | Dispersion():
                return residual.equation, replace(residual, equation=0)
        raise TypeError(f"Separate parts have no residual {residual}.")

    def value(self, residual: Residual) -> Array:
        part, part_residual = self._place(residual)
        return np.where(
            self._likelihood.above | bool(part), self._parts[part].value(part_residual), 0.0
        )

    def covariance(self, first: Residual, second: Residual) -> Array:
        (part, left), (other, right) = self._place(first), self._place(second)
        if part != other:
            return np.zeros_like(self._chance)
        return self._parts[part].covariance(left, right) * (1.0 if part else self._chance)

    def cdf(self, points: Array, equation: int) -> Array:
        seen = self._likelihood.above[..., None] | bool(equation)
        return np.where(seen, self._parts[equation].cdf(points, 0), normal.cdf(points))

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        if equation:
            squares, (product,) = self._parts[1].cdf_moments(points, 0, weights)
            return squares, [0 * product, product, *[0 * product] * self._count]
        level, rest = normal.cdf(points), (weights * (1 - self._chance)).sum(axis=-1)
        squares, products = self._parts[0].cdf_moments(points, 0, weights * self._chance)
        mean, *others = (product * self._chance[..., None] for product in products)
        return squares + np.multiply.outer(rest, np.outer(level, level)), [mean, 0 * mean, *others]
