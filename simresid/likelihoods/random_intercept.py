"""Rows whose index has the normal intercept ``σ_group u`` of their group added to it.

Given `u`, the rows follow any model of one equation, or one of two parts whose amount has it. Their
residuals are averaged over its posterior, and their predictions over its prior.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy import special

from simresid.distributions.base import Distribution
from simresid.errors import NotApplicableError
from simresid.likelihoods.counts.count import Count
from simresid.likelihoods.counts.response import HasCounts
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import HasLimits, Likelihood, Prediction, Predictions
from simresid.likelihoods.residuals import Event, Hermite, Intercept, Residual, RowMoments, Score
from simresid.likelihoods.seen import SeenOutcome, recorded, seen_outcome
from simresid.likelihoods.single.tobit import Tobit
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes, gauss_hermite

GROUP_SIGMA = Ancillary("sigma_group", "group")
NO_SAMPLES = "is not offered with a random intercept. The checks and the bands are."
# Predictions are averaged over this range of the intercept, which holds for rare logistic events.
_REACH, _FINEST = 8.0, 0.04


class Posterior(NamedTuple):
    """A quadrature for each group: its `nodes`, and their `chances` given the group's outcomes.

    The nodes, the chances and the rule's `log_weights` are shaped (node, [sample,] group).
    """

    nodes: Array
    log_weights: Array
    chances: Array
    loglike: Array

    def mean(self, values: Array) -> Array:
        """Return each group's posterior mean of values that are given at the nodes."""
        return np.asarray((self.chances * values).sum(axis=0))

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of `u`."""
        centre = self.mean(self.nodes)
        return centre, np.sqrt(self.mean((self.nodes - centre) ** 2))


def given_intercept(at: Point, u: Array | float) -> Point:
    """Return the row parameters of the inner model, given the standardised intercept `u`."""
    first = at.index[0] + at.ancillary[0] * u
    others = (np.broadcast_to(index, first.shape) for index in at.index[1:])
    return Point((first, *others), at.ancillary[1:], at.scale)


@dataclass(frozen=True, eq=False)
class AtNodes:
    """The rows' likelihood at some values of the intercept, in all of the row parameters."""

    given: Likelihood
    u: Array

    def derivatives(self, at: Point) -> Derivatives:
        """Return the rows' derivatives given `u`, with σ_group as the coefficient of `u`."""
        conditional, u = self.given.derivatives(given_intercept(at, self.u)), self.u
        count, given = len(at.index), range(len(conditional.scores))
        # Each parameter is one of the inner model's, times this power of u.
        places = [*((j, 0) for j in given[:count]), (0, 1), *((j, 0) for j in given[count:])]

        def scaled(values: Array, power: int) -> Array:
            return values if not power else u * scaled(values, power - 1)

        curvature = [
            [scaled(conditional.curvature[min(j, k)][abs(k - j)], p + q) for k, q in places[n:]]
            for n, (j, p) in enumerate(places)
        ]
        scores = [scaled(conditional.scores[j], power) for j, power in places]
        return Derivatives(conditional.loglike, scores, curvature)


@dataclass(frozen=True, eq=False)
class RandomIntercept(Likelihood):
    """Rows that follow the model `given` the intercept of their group, among `groups` of `sizes`.

    The `posterior` is that at the estimate. The prior is integrated in steps of `step`.
    """

    given: Likelihood
    groups: Indices
    sizes: Array
    posterior: Posterior
    step: float = 0.5

    @staticmethod
    def of(inner: Likelihood, groups: Indices, sizes: Array) -> "RandomIntercept":
        """Add an intercept to a model, with its posterior all at zero."""
        zero = np.zeros((1, len(sizes)))
        posterior = Posterior(zero, zero, zero + 1, zero[0])
        if isinstance(inner, HasLimits):
            return _WithLimits(cast(Tobit, inner), groups, sizes, posterior)
        if isinstance(inner, HasCounts):
            return _WithCounts(cast(Count, inner), groups, sizes, posterior)
        return RandomIntercept(inner, groups, sizes, posterior)

    @property
    def name(self) -> str:
        """The model's name in a title."""
        name = self.given.name
        return f"Random-effects {name if name.startswith(('Tobit', 'Poisson')) else name.lower()}"

    def traits(self, equation: int = 0) -> Traits:
        """The rows keep their traits and checks, but whole groups cannot be drawn and refitted.

        Least squares becomes generalized least squares, and still needs only the right mean.
        """
        inner = self.given.traits(equation)
        return replace(
            inner,
            json_name=inner.json_name or self.given.name.lower().replace(" ", "_"),
            effects_rest_on=inner.effects_rest_on if inner.is_least_squares else "distribution",
            slopes_rest_on_mean=inner.slopes_rest_on_mean if inner.is_least_squares else False,
            knows_outcomes=False,
            is_slow=True,
            is_least_squares=False,
            checks=inner.checks + ("mundlak", "intercept_normality") * (not equation),
        )

    @cached_property
    def adds_to_normal_error(self) -> bool:
        """Whether the intercept and the row's error add up to one normal error, as `widened`."""
        return self.distribution.is_normal and self.given.traits().has_latent_regression

    @cached_property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """σ_group, and then the ancillary parameters of the model given the intercept."""
        return (GROUP_SIGMA, *self.given.ancillary)

    @property
    def distribution(self) -> Distribution:
        """The distribution of the rows' errors, given the intercept."""
        return self.given.distribution

    def error_distribution(self, at: Point, equation: int = 0) -> Distribution:
        return self.given.error_distribution(given_intercept(at, 0.0), equation)

    def spread_residual(self, equation: int) -> Residual:
        return self.given.spread_residual(equation)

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
        at_nodes = AtNodes(self.given, u).derivatives(at)
        return Derivatives(
            (self.posterior.loglike / self.sizes)[..., self.groups],
            [(chances * score).sum(axis=0) for score in at_nodes.scores],
            [[(chances * entry).sum(axis=0) for entry in row] for row in at_nodes.curvature],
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

    def averaged(self, at: Point, function: Callable[[Point], Array]) -> Array:
        """Average a function of the row parameters over the prior of the intercept."""
        if self.adds_to_normal_error:
            return function(self.widened(at))
        places = self.step * np.arange(-(count := int(_REACH / self.step)), count + 1)
        weights = self.step * np.exp(-(places**2) / 2) / math.sqrt(2 * math.pi)
        pairs = zip(places, weights, strict=True)
        return np.asarray(sum(weight * function(given_intercept(at, u)) for u, weight in pairs))

    def event_probability(self, at: Point, equation: int) -> Array:
        """Return the probability of the event, averaged over the prior of the intercept."""
        return self.averaged(at, lambda point: self.given.event_probability(point, equation))

    def _predicted(self, at: Point, kind: str, equation: int = 0) -> Prediction:
        labels: list[object] = []
        # In a model of one part, the intercept also moves the chance of being within the limits.
        is_shared = kind == "conditional" and len(at.index) == 1

        def values(point: Point) -> Array:
            predictions = self.given.predictions(point, equation)
            if isinstance(prediction := predictions[kind], Mapping):
                labels[:] = prediction
                return np.array(list(prediction.values()))
            if is_shared:
                chance = cast(Array, predictions["probability"])
                return np.where(chance > 0, chance * prediction, 0.0)
            return prediction

        with np.errstate(invalid="ignore", divide="ignore"):
            if kind == "conditional" and self.adds_to_normal_error:
                return self.given.predictions(self.widened(at), 0)[kind]
            mean = self.averaged(at, values)
            if is_shared:
                return np.asarray(mean / cast(Array, self._predicted(at, "probability")))
        return dict(zip(labels, mean, strict=True)) if labels else mean

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the population-averaged predictions."""
        offered = self.given.predictions(given_intercept(at, 0.0), equation)
        kinds: dict[str, Any] = {
            kind: partial(self._predicted, at, kind, equation) for kind in offered
        }
        return Predictions(**kinds | {"latent": lambda: offered["latent"]})

    def seen(self, at: Point) -> SeenOutcome:
        """Return the rows' outcomes."""
        return seen_outcome(self.given, given_intercept(at, 0.0))

    def draw(self, at: Point, uniforms: Array) -> Array:
        raise NotApplicableError(f"A draw of single rows {NO_SAMPLES}")

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        raise NotApplicableError(f"A moment test {NO_SAMPLES}")

    def recorded(self, equation: int) -> Array:
        """Return each row's outcome."""
        return recorded(self.given, equation)

    def with_new_intercepts(
        self, at: Point, rng: np.random.Generator, count: int, codes: Indices
    ) -> tuple[Likelihood, Array, Array]:
        """Return a stack of fresh samples, with a new intercept for each of the rows' `codes`.

        The intercepts come too, and the normal scores of each equation's errors.
        """
        u = normal.draw(rng, (count, int(codes.max()) + 1))
        errors = normal.draw(rng, (len(at.index), count, len(codes)))
        shifted = given_intercept(at, u[:, codes])
        latent = [self.given.latent_values(shifted, k, scores) for k, scores in enumerate(errors)]
        return self.given.observe(shifted, np.array(latent)), u, errors

    def observe(self, at: Point, latent: Array) -> Self:
        raise NotApplicableError(f"Sampling from the model {NO_SAMPLES}")

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        raise NotApplicableError(f"A moment test {NO_SAMPLES}")


@dataclass(frozen=True, eq=False)
class _WithLimits(RandomIntercept):
    """A random intercept in a Tobit, which keeps the Tobit's censoring limits."""

    given: Tobit

    @property
    def left(self) -> Array:
        return self.given.left

    @property
    def right(self) -> Array:
        return self.given.right

    def with_limits(self, left: Array, right: Array) -> Self:
        return replace(self, given=self.given.with_limits(left, right))

    def hurdle_weights(self, at: Point) -> Array:
        scale = self.widened(at).scale
        return self.given.hurdle_weights(Point(at.index, at.ancillary[1:], scale))


@dataclass(frozen=True, eq=False)
class _WithCounts(RandomIntercept):
    """A random intercept in a model of counts, which keeps the frequencies of its rootogram."""

    given: Count

    @property
    def y(self) -> Array:
        return self.given.y

    def count_cdf(self, at: Point, counts: Array) -> Array:
        # The chance of a count k or less falls over about 1/√k of the index.
        width = (1 + counts[np.isfinite(counts)].max(initial=0)) ** -0.5
        step = np.clip(width / max(at.ancillary[0].max(), 1e-300), _FINEST, self.step)
        finer = replace(self, step=float(step))
        return finer.averaged(at, lambda point: self.given.count_cdf(point, counts))

    def classes(self, at: Point, equation: int) -> tuple[Indices, list[str]]:
        return self.given.classes(given_intercept(at, 0.0), equation)


def rows_model(likelihood: Likelihood, at: Point) -> tuple[Likelihood, Point]:
    """Return what the rows showed and its row parameters, with any random intercept at zero."""
    if isinstance(likelihood, RandomIntercept):
        return likelihood.given, given_intercept(at, 0.0)
    return likelihood, at


def over_intercept(likelihood: Likelihood, at: Point, function: Callable[[Point], Array]) -> Array:
    """Return a function of the rows' own parameters, averaged over any random intercept."""
    if isinstance(likelihood, RandomIntercept):
        return likelihood.averaged(at, function)
    return function(at)


def without_intercept(likelihood: Likelihood) -> Likelihood:
    """Return the model that the rows follow, given any random intercept."""
    return likelihood.given if isinstance(likelihood, RandomIntercept) else likelihood


class _GroupMoments:
    """Residuals averaged over the posterior. Their products are those given the intercept.

    So the products measure what a row says of its own error, and are no variances of sums.
    """

    def __init__(self, likelihood: RandomIntercept, at: Point) -> None:
        self._likelihood, self._at = likelihood, at

    @cached_property
    def _values(self) -> dict[Residual, Array]:
        """All residuals of the rows' own model at once, so that nothing at the nodes is kept."""
        inner, (u, chances) = self._likelihood.given, self._likelihood.row_nodes
        at_nodes = inner.moments(given_intercept(self._at, u))
        count = len(self._at.index)
        shown: list[Residual] = [
            residual
            for k in range(count)
            for residual in (
                *(Hermite(order, k) for order in range(1, 5)),
                inner.spread_residual(k),
                Score(k),
            )
        ]
        means = {residual: (chances * at_nodes.value(residual)).sum(axis=0) for residual in shown}
        means[Score(count)] = (chances * u * at_nodes.value(Score(0))).sum(axis=0)
        for j in range(count, count + len(self._at.ancillary) - 1):
            means[Score(j + 1)] = (chances * at_nodes.value(Score(j))).sum(axis=0)
        return means

    def value(self, residual: Residual) -> Array:
        likelihood = self._likelihood
        if isinstance(residual, Intercept):
            mean = likelihood.posterior.mean(
                special.eval_hermitenorm(residual.order, likelihood.posterior.nodes)
            )
            return np.asarray((mean / likelihood.sizes)[..., likelihood.groups])
        if isinstance(residual, Event):
            inner, at = rows_model(likelihood, self._at)
            happened = inner.moments(at).value(residual) + inner.event_probability(at, 0)
            return np.asarray(happened - likelihood.event_probability(self._at, 0))
        if residual not in self._values:  # one that a check of the rows' own model asks for
            u, chances = likelihood.row_nodes
            at_nodes = likelihood.given.moments(given_intercept(self._at, u)).value(residual)
            self._values[residual] = (chances * at_nodes).sum(axis=0)
        return self._values[residual]

    @cached_property
    def _prior(self) -> list[tuple[float, RowMoments]]:
        moments = self._likelihood.given.moments
        nodes = zip(*gauss_hermite(5), strict=True)
        return [(weight, moments(given_intercept(self._at, u))) for u, weight in nodes]

    def covariance(self, first: Residual, second: Residual) -> Array:
        if first == second == Event():
            chance = self._likelihood.event_probability(self._at, 0)
            return np.asarray(chance * np.maximum(1 - chance, 0))
        count = len(self._at.index)
        pair = [
            Score(r.parameter - 1) if isinstance(r, Score) and r.parameter >= count else r
            for r in (first, second)
        ]
        if Score(count) in (first, second):  # The prior mean of the intercept is zero.
            return self.covariance(Score(0), Score(0)) * (first == second)
        return np.asarray(
            sum(weight * moments.covariance(*pair) for weight, moments in self._prior)
        )

    def cdf(self, points: Array, equation: int) -> Array:
        inner, nodes = self._likelihood.given, zip(*self._likelihood.row_nodes, strict=True)
        return np.asarray(
            sum(
                chance[..., None]
                * inner.moments(given_intercept(self._at, u)).cdf(points, equation)
                for u, chance in nodes
            )
        )

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        raise NotApplicableError("The rows of a group have no variance of their own.")
