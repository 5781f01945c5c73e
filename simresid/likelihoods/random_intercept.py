"""Rows whose index has the normal intercept ``σ_group u`` of their group added to it.

Given `u`, the rows follow any model of one equation. Their residuals are averaged over its
posterior, and their predictions over its prior.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from scipy import special

from simresid.distributions.base import Distribution
from simresid.errors import NotApplicableError
from simresid.likelihoods.protocol import (
    Ancillary,
    Derivatives,
    HasLimits,
    LatentModel,
    Point,
    Prediction,
    Predictions,
)
from simresid.likelihoods.residuals import Event, Hermite, Intercept, Residual, RowMoments, Score
from simresid.likelihoods.tobit import Tobit
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes, gauss_hermite

GROUP_SIGMA = Ancillary("sigma_group", "group")
NO_SAMPLES = "is not offered with a random intercept. The checks and the bands are."
# Predictions are averaged over this range of the intercept, which holds for rare logistic events.
_REACH = 8.0


class Posterior(NamedTuple):
    """A quadrature for each group: its `nodes`, and their `chances` given the group's outcomes.

    Those and the rule's `log_weights` are shaped (node, [sample,] group).
    """

    nodes: Array
    log_weights: Array
    chances: Array
    loglike: Array

    def mean(self, values: Array) -> Array:
        """Average values at the nodes."""
        return np.asarray((self.chances * values).sum(axis=0))

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of `u`."""
        centre = self.mean(self.nodes)
        return centre, np.sqrt(self.mean((self.nodes - centre) ** 2))


def given_intercept(at: Point, u: Array | float) -> Point:
    """Return the row parameters of the rows' own model."""
    return Point((at.index[0] + at.ancillary[0] * u,), at.ancillary[1:], at.scale)


@dataclass(frozen=True, eq=False)
class AtNodes:
    """The rows' likelihood at some values of the intercept, in all of the row parameters."""

    given: LatentModel
    u: Array

    def derivatives(self, at: Point) -> Derivatives:
        """Return those of the rows' own model, with σ_group as the coefficient of `u`."""
        own, u = self.given.derivatives(given_intercept(at, self.u)), self.u
        (score, *scores), ((second, *mixed), *others) = own.scores, own.curvature
        scaled = [u * entry for entry in (second, *mixed)]
        curvature = [[second, scaled[0], *mixed], [u * scaled[0], *scaled[1:]], *others]
        return Derivatives(own.loglike, [score, u * score, *scores], curvature)


@dataclass(frozen=True, eq=False)
class RandomIntercept(LatentModel):
    """Rows that follow the model `given` the intercept of their group, among `groups` of `sizes`.

    The `posterior` is that at the estimate. The prior is integrated in steps of `step`.
    """

    given: LatentModel
    groups: Indices
    sizes: Array
    posterior: Posterior
    step: float = 0.5
    knows_outcomes: ClassVar[bool] = False

    @staticmethod
    def of(given: LatentModel, groups: Indices, sizes: Array) -> "RandomIntercept":
        """Add an intercept to a model, with its posterior all at zero."""
        zero = np.zeros((1, len(sizes)))
        posterior = Posterior(zero, zero, zero + 1, zero[0])
        if isinstance(given, HasLimits):
            return _WithLimits(cast(Tobit, given), groups, sizes, posterior)
        return RandomIntercept(given, groups, sizes, posterior)

    @property
    def name(self) -> str:
        """The model's name in a title."""
        own = self.given.name
        return f"Random-effects {own if isinstance(self.given, Tobit) else own.lower()}"

    @property
    def json_name(self) -> str:
        """That of the rows' own model."""
        return getattr(self.given, "json_name", self.given.name.lower().replace(" ", "_"))

    @cached_property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """σ_group, and then those of the rows' own model."""
        return (GROUP_SIGMA, *self.given.ancillary)

    @property
    def distribution(self) -> Distribution:
        """That of the rows' own errors."""
        return self.given.distribution

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what data of this kind cannot reveal."""
        return (
            *self.given.caveats,
            "The Mundlak check sees whether the intercept is related to regressors that vary "
            "within groups. For one that is constant within them, no check can.",
        )

    @property
    def row_nodes(self) -> tuple[Array, Array]:
        """The nodes of each row's group, and their chances."""
        return self.posterior.nodes[..., self.groups], self.posterior.chances[..., self.groups]

    def derivatives(self, at: Point) -> Derivatives:
        """Return a share of the group's log-likelihood, and the means of the derivatives given `u`.

        The scores add up to the group's. The curvatures lack the variance of that score.
        """
        u, chances = self.row_nodes
        own = AtNodes(self.given, u).derivatives(at)
        return Derivatives(
            (self.posterior.loglike / self.sizes)[..., self.groups],
            [(chances * score).sum(axis=0) for score in own.scores],
            [[(chances * entry).sum(axis=0) for entry in row] for row in own.curvature],
        )

    def moments(self, at: Point) -> RowMoments:
        """Return the residuals given all outcomes of the group."""
        return _GroupMoments(self, at)

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the posterior mean of the tail probability, which is conservative."""
        u, chances = self.row_nodes
        tails = self.given.log_tail(given_intercept(at, u), equation)
        with np.errstate(divide="ignore"):
            return np.asarray(special.logsumexp(tails + np.log(chances), axis=0))

    def is_hidden(self, equation: int) -> Mask:
        return self.given.is_hidden(equation)

    def open_sides(self, equation: int) -> Array:
        return self.given.open_sides(equation)

    def event(self, equation: int) -> str:
        return self.given.event(equation)

    def take(self, rows: Indices | slice) -> Self:
        return replace(self, given=self.given.take(rows), groups=self.groups[rows])

    def widened(self, at: Point) -> Point:
        """Return the row parameters of the rows' own model for the sum of two normal errors."""
        spread, *others = at.ancillary
        return Point(at.index, (*others, spread), (np.hypot(at.scale[0], spread),))

    def _averaged(self, at: Point, function: Callable[[Point], Array]) -> Array:
        """Average over the prior of the intercept."""
        if self.distribution.is_normal:
            return function(self.widened(at))
        places = self.step * np.arange(-(count := int(_REACH / self.step)), count + 1)
        weights = self.step * np.exp(-(places**2) / 2) / math.sqrt(2 * math.pi)
        pairs = zip(places, weights, strict=True)
        return np.asarray(sum(weight * function(given_intercept(at, u)) for u, weight in pairs))

    def event_probability(self, at: Point, equation: int) -> Array:
        """Return its probability in the population of groups."""
        return self._averaged(at, lambda own: self.given.event_probability(own, equation))

    def _predicted(self, at: Point, kind: str) -> Prediction:
        labels: list[object] = []

        def values(point: Point) -> Array:
            own = self.given.predictions(point, 0)
            if isinstance(found := own[kind], Mapping):
                labels[:] = found
                return np.array(list(found.values()))
            if kind == "conditional":
                chance = cast(Array, own["probability"])
                return np.where(chance > 0, chance * found, 0.0)
            return found

        with np.errstate(invalid="ignore", divide="ignore"):
            if kind == "conditional" and self.distribution.is_normal:
                return self.given.predictions(self.widened(at), 0)[kind]
            mean = self._averaged(at, values)
            if kind == "conditional":
                return np.asarray(mean / cast(Array, self._predicted(at, "probability")))
        return dict(zip(labels, mean, strict=True)) if labels else mean

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the population-averaged predictions."""
        offered = self.given.predictions(given_intercept(at, 0.0), equation)
        kinds: dict[str, Any] = {kind: partial(self._predicted, at, kind) for kind in offered}
        return Predictions(**kinds | {"latent": lambda: at.index[0]})

    def draw(self, at: Point, uniforms: Array) -> Array:
        raise NotApplicableError(f"A draw of single rows {NO_SAMPLES}")

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        raise NotApplicableError(f"A moment test {NO_SAMPLES}")

    def observe(self, at: Point, latent: Array) -> Self:
        raise NotApplicableError(f"Sampling from the model {NO_SAMPLES}")

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        raise NotApplicableError(f"A moment test {NO_SAMPLES}")


@dataclass(frozen=True, eq=False)
class _WithLimits(RandomIntercept):
    """That of a Tobit."""

    given: Tobit

    @property
    def left(self) -> Array:
        return self.given.left

    @property
    def right(self) -> Array:
        return self.given.right

    def with_limits(self, left: Array, right: Array) -> Self:
        return replace(self, given=self.given.with_limits(left, right))

    def has_one_limit(self) -> bool:
        return self.given.has_one_limit()

    def hurdle_weights(self, at: Point) -> Array:
        scale = self.widened(at).scale
        return self.given.hurdle_weights(Point(at.index, at.ancillary[1:], scale))


def rows_model(model: LatentModel, at: Point) -> tuple[LatentModel, Point]:
    """Return what the rows showed and its row parameters, with any random intercept at zero."""
    return (
        (model.given, given_intercept(at, 0.0))
        if isinstance(model, RandomIntercept)
        else (model, at)
    )


def without_intercept(model: LatentModel) -> LatentModel:
    """Return the model that the rows follow, given any random intercept."""
    return model.given if isinstance(model, RandomIntercept) else model


class _GroupMoments:
    """Residuals averaged over the posterior. Their products are those given the intercept.

    So the products measure what a row says of its own error, and are no variances of sums.
    """

    def __init__(self, model: RandomIntercept, at: Point) -> None:
        self._model, self._at = model, at

    @cached_property
    def _values(self) -> dict[Residual, Array]:
        """All residuals of the rows' own model at once, so that nothing at the nodes is kept."""
        given, (u, chances) = self._model.given, self._model.row_nodes
        own = given.moments(given_intercept(self._at, u))
        shown: list[Residual] = [*map(Hermite, range(1, 5)), given.spread_residual(0), Score(0)]
        found = {residual: (chances * own.value(residual)).sum(axis=0) for residual in shown}
        found[Score(1)] = (chances * u * own.value(Score(0))).sum(axis=0)
        for j in range(1, len(self._at.ancillary)):
            found[Score(j + 1)] = (chances * own.value(Score(j))).sum(axis=0)
        return found

    def value(self, residual: Residual) -> Array:
        model = self._model
        if isinstance(residual, Intercept):
            mean = model.posterior.mean(
                special.eval_hermitenorm(residual.order, model.posterior.nodes)
            )
            return np.asarray((mean / model.sizes)[..., model.groups])
        if isinstance(residual, Event):
            at = given_intercept(self._at, 0.0)
            happened = model.given.moments(at).value(residual) + model.given.event_probability(
                at, 0
            )
            return np.asarray(happened - model.event_probability(self._at, 0))
        return self._values[residual]

    @cached_property
    def _prior(self) -> list[tuple[float, RowMoments]]:
        moments = self._model.given.moments
        nodes = zip(*gauss_hermite(5), strict=True)
        return [(weight, moments(given_intercept(self._at, u))) for u, weight in nodes]

    def covariance(self, first: Residual, second: Residual) -> Array:
        if first == second == Event():
            chance = self._model.event_probability(self._at, 0)
            return np.asarray(chance * np.maximum(1 - chance, 0))
        pair = [
            Score(r.parameter - 1) if isinstance(r, Score) and r.parameter else r
            for r in (first, second)
        ]
        if Score(1) in (first, second):  # The prior mean of the intercept is zero.
            return self.covariance(Score(0), Score(0)) * (first == second)
        return np.asarray(sum(weight * own.covariance(*pair) for weight, own in self._prior))

    def cdf(self, points: Array, equation: int) -> Array:
        given, nodes = self._model.given, zip(*self._model.row_nodes, strict=True)
        return np.asarray(
            sum(
                chance[..., None]
                * given.moments(given_intercept(self._at, u)).cdf(points, equation)
                for u, chance in nodes
            )
        )

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        raise NotApplicableError("The rows of a group have no variance of their own.")
