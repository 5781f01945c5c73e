"""An error distribution, and what follows from its density for an interval of errors.

Every method broadcasts. An interval may be open at one end, and ``lower == upper`` stands for an
error that is seen exactly. `e` is the standardised error and ``u = Φ⁻¹(F(e))`` its normal score.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from simresid.distributions.integrals import RangeIntegrals, TabulatedIntegrals
from simresid.numerics import normal, quadrature
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.gamma import log_complement

# An interval this narrow is taken for its midpoint, since a difference of tails would cancel.
_NARROW = 1e-4
# The step of the differences in a shape parameter, relative to it if it must be positive
_STEP = 1.5e-4
_QUADRATURE_STEP = 0.5


@dataclass(frozen=True)
class Shape:
    """A shape parameter of a distribution.

    Attributes
    ----------
    name, start
        Its name in `params`, and the value that a fit starts from.
    limits
        An estimate beyond these is taken to be at the boundary. A parameter whose lower limit is
        above zero is estimated on the log scale.
    boundaries
        What it means, and what to do, if the estimate runs past the lower or the upper limit.
    """

    name: str
    start: float
    limits: tuple[float, float]
    boundaries: tuple[str, str]


class LogProbability(NamedTuple):
    """The log probability of an interval, or the log density, with its derivatives.

    They are in the mean and, if asked for, in σ, at a mean of 0 and a σ of 1. ``curvature[j][k]``
    is minus the second derivative in parameters ``j`` and ``j + k``.
    """

    loglike: Array
    scores: list[Array]
    curvature: list[list[Array]]


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """A continuous distribution of the standardised error, on the whole line.

    A subclass gives its `name` and the six abstract methods. They take finite errors.

    Attributes
    ----------
    name, adjective
        What ``distribution=`` calls it, and what a sentence does, as in "logistic errors".
    binary_model
        The name of a binary model with these errors, if it has one, such as "logit".
    shapes
        Its `Shape` parameters.
    values, fixed
        Their current values, and the names of those that are not estimated.
    reach
        The largest error at which a fit may start, if a tail is so thin that it could overflow.
    normal_at_boundary
        Whether it tends to the normal distribution at a limit of a shape.
    is_normal
        Whether it is the standard normal, for which least squares is maximum likelihood.
    """

    values: tuple[Array, ...] = ()
    fixed: frozenset[str] = frozenset()
    name: ClassVar[str]
    adjective: ClassVar[str]
    binary_model: ClassVar[str | None] = None
    shapes: ClassVar[tuple[Shape, ...]] = ()
    reach: ClassVar[float] = np.inf
    is_normal: ClassVar[bool] = False
    normal_at_boundary: ClassVar[bool] = False
    # Where the scores in the mean and in log σ lie among the `residuals`, counting from 1
    score_places: ClassVar[tuple[int, int]] = (5, 6)

    def __post_init__(self) -> None:
        if not self.values:
            object.__setattr__(self, "values", tuple(np.array(s.start) for s in self.shapes))

    def __repr__(self) -> str:
        pairs = zip(self.shapes, self.values, strict=True)
        held = ", ".join(f"{value.item():g}" for shape, value in pairs if shape.name in self.fixed)
        return f"{self.name}({held})" if held and not self.free_shapes else self.name

    @abstractmethod
    def log_density(self, e: Array) -> Array:
        """Return ``log f(e)``.

        Parameters
        ----------
        e
            Finite standardised errors.

        Returns
        -------
        ndarray
            Shaped like `e`.
        """

    @abstractmethod
    def score(self, e: Array) -> Array:
        """Return ``ψ(e) = −f'(e)/f(e)``.

        Parameters
        ----------
        e
            Finite standardised errors.

        Returns
        -------
        ndarray
            Shaped like `e`.
        """

    @abstractmethod
    def score_slope(self, e: Array) -> Array:
        """Return ``ψ'(e)``.

        Parameters
        ----------
        e
            Finite standardised errors.

        Returns
        -------
        ndarray
            Shaped like `e`.
        """

    @abstractmethod
    def log_cdf(self, e: Array) -> Array:
        """Return ``log F(e)``, accurately far into the lower tail.

        Parameters
        ----------
        e
            Finite standardised errors.

        Returns
        -------
        ndarray
            Shaped like `e`.
        """

    @abstractmethod
    def log_sf(self, e: Array) -> Array:
        """Return ``log(1 − F(e))``, accurately far into the upper tail.

        Parameters
        ----------
        e
            Finite standardised errors.

        Returns
        -------
        ndarray
            Shaped like `e`.
        """

    @abstractmethod
    def from_normal(self, u: Array) -> Array:
        """Return the error ``F⁻¹(Φ(u))`` that has this normal score.

        Parameters
        ----------
        u
            Finite normal scores.

        Returns
        -------
        ndarray
            Shaped like `u`.
        """

    @cached_property
    def free_shapes(self) -> tuple[Shape, ...]:
        """The shape parameters that are estimated."""
        return tuple(shape for shape in self.shapes if shape.name not in self.fixed)

    def at(self, values: Sequence[Array]) -> Self:
        """Return the distribution with these values of its `free_shapes`."""
        if not values:
            return self
        free_values, pairs = iter(values), zip(self.shapes, self.values, strict=True)
        return replace(
            self, values=tuple(v if s.name in self.fixed else next(free_values) for s, v in pairs)
        )

    def is_within(self, other: "Distribution") -> bool:
        """Say whether this is the `other` distribution, or a case of it."""
        if type(other) is not type(self):
            return self.is_normal and other.includes_normal
        pairs = zip(self.shapes, self.values, other.values, strict=True)
        return all(
            s.name not in other.fixed or (s.name in self.fixed and a == b) for s, a, b in pairs
        )

    @property
    def includes_normal(self) -> bool:
        """Whether values or limits of the free shapes give the normal distribution."""
        return self.normal_at_boundary and not self.fixed

    def held(self) -> Self:
        """Return the distribution with every shape parameter fixed where it is."""
        return replace(self, fixed=frozenset(shape.name for shape in self.shapes))

    def for_binary_outcome(self) -> Self:
        """Return the distribution with any shape fixed that two outcomes can hardly identify."""
        return self

    def moved(self, *steps: float) -> Self:
        """Return the distribution with each free shape moved by so many of its `shape_steps`."""
        pairs = zip(self._free_values, self.shape_steps, steps, strict=True)
        return self.at([value + count * step for value, step, count in pairs])

    @property
    def _free_values(self) -> list[Array]:
        return [
            v for s, v in zip(self.shapes, self.values, strict=True) if s.name not in self.fixed
        ]

    @property
    def shape_steps(self) -> list[Array]:
        """The steps of numerical derivatives in the free shapes."""
        pairs = zip(self.free_shapes, self._free_values, strict=True)
        return [_STEP * (value if shape.limits[0] > 0 else np.ones(())) for shape, value in pairs]

    @property
    def description(self) -> str:
        """The distribution's `adjective`, with the values of any shapes that are not estimated."""
        pairs = zip(self.shapes, self.values, strict=True)
        held = (f"{s.name} fixed at {value.item():g}" for s, value in pairs if s.name in self.fixed)
        return ", ".join([self.adjective, *held])

    @property
    def width(self) -> float:
        """Half the range of the errors whose normal scores lie within ±1."""
        return float(np.ptp(self.from_normal(np.array([-1.0, 1.0]))) / 2)

    def log_tails(self, e: Array) -> tuple[Array, Array]:
        """Return `log_cdf` and `log_sf`, for infinite errors too."""
        finite = np.isfinite(e)
        safe = np.where(finite, e, 0.0)
        with np.errstate(all="ignore"):
            below, above = self._log_tails(safe) if finite.any() else (safe, safe)
        below_limit, above_limit = np.where(e > 0, 0.0, -np.inf), np.where(e > 0, -np.inf, 0.0)
        return np.where(finite, below, below_limit), np.where(finite, above, above_limit)

    def cdf(self, e: Array) -> Array:
        """Return ``F(e)``."""
        return np.asarray(np.exp(self.log_tails(e)[0]))

    def sf(self, e: Array) -> Array:
        """Return ``1 − F(e)``."""
        return np.asarray(np.exp(self.log_tails(e)[1]))

    def log_mgf(self, s: Array) -> Array:
        """Return ``log E[exp(s e)]`` for positive `s`; NaN where it is infinite or not known."""
        return np.full(s.shape, np.nan)

    def _log_tails(self, e: Array) -> tuple[Array, Array]:
        return self.log_cdf(e), self.log_sf(e)

    def to_normal(self, e: Array) -> Array:
        """Return the normal score of an error, through the log of its nearer tail."""
        return normal.from_log_tails(*self.log_tails(e))

    def probability(self, lower: Array, upper: Array) -> Array:
        """Return ``F(upper) − F(lower)``, which is zero for an empty interval."""
        return np.asarray(np.exp(self._log_probability(lower, upper)))

    def _log_probability(self, lower: Array, upper: Array) -> Array:
        lower, upper = np.broadcast_arrays(lower, upper)
        if (lower == -np.inf).all():
            return self.log_tails(upper)[0]
        if (upper == np.inf).all():
            return self.log_tails(lower)[1]
        (below_lower, above_lower), (below_upper, above_upper) = map(self.log_tails, (lower, upper))
        upward = above_lower < below_upper
        near = np.where(upward, above_lower, below_upper)
        far = np.where(upward, above_upper, below_lower)
        with np.errstate(invalid="ignore"):
            return np.where(far < near, near + log_complement(far - near), -np.inf)

    def log_mass(self, lower: Array, upper: Array) -> Array:
        """Return the log probability of an interval, or the log density of an exact error."""
        return self._by_kind(
            lower, upper, lambda distribution, e: [distribution.log_density(e)], _log_probability
        )[0]

    def _by_kind(
        self,
        lower: Array,
        upper: Array,
        of_point: Callable[["Distribution", Array], list[Array]],
        of_interval: Callable[["Distribution", Array, Array], list[Array]],
    ) -> list[Array]:
        """Apply one function to the exact and narrow rows, and another to the rest.

        The first value of each is a log-likelihood.
        """
        with np.errstate(all="ignore"):
            if not (narrow := upper - lower < _NARROW).any():
                return of_interval(self, lower, upper)
            lower, upper, narrow, *_ = np.broadcast_arrays(lower, upper, narrow, *self.values)
            width = (upper - lower)[narrow]
            first = of_point(self._in_rows(narrow), lower[narrow] + width / 2)
            first[0] = first[0] + np.log(np.where(width > 0, width, 1.0))
            second = of_interval(self._in_rows(~narrow), lower[~narrow], upper[~narrow])
        results = np.empty((len(first), *narrow.shape))
        for result, exact, wide in zip(results, first, second, strict=True):
            result[narrow], result[~narrow] = exact, wide
        return list(results)

    def _in_rows(self, rows: Mask) -> Self:
        """Keep the shapes of some rows. One that all rows share stays a single number."""
        values = (
            value.reshape(()) if value.size == 1 else np.broadcast_to(value, rows.shape)[rows]
            for value in self.values
        )
        return replace(self, values=tuple(values))

    def at_end(self, end: Array, log_mass: Array) -> tuple[Array, Array, Array]:
        """Return an end `e` of an interval, ``f(e)/P`` and ``ψ(e)``; all are 0 if it is open."""
        if not (finite := np.isfinite(end)).any():
            return np.zeros(()), np.zeros(()), np.zeros(())
        with np.errstate(all="ignore"):
            safe = np.where(finite, end, 0.0)
            hazard = np.where(finite, np.exp(self.log_density(safe) - log_mass), 0.0)
            return safe, hazard, np.where(hazard > 0, self.score(safe), 0.0)

    def terms(self, lower: Array, upper: Array, scaled: bool) -> LogProbability:
        """Return the log-likelihood of intervals, with derivatives in σ too if `scaled`."""
        loglike, mean, scale, *second = self._by_kind(lower, upper, _point_terms, _interval_terms)
        if not scaled:
            return LogProbability(loglike, [mean], [second[:1]])
        return LogProbability(loglike, [mean, scale], [second[:2], second[2:]])

    def binary_terms(self, index: Array, happened: Array) -> LogProbability:
        """Return `terms` in the mean alone, for ``index + e`` above zero or below it."""
        with np.errstate(all="ignore"):
            loglike = np.where(happened, *self._log_tails(-index)[::-1])
        _, hazard, slope = self.at_end(-index, loglike)
        score = (2.0 * happened - 1) * hazard
        return LogProbability(loglike, [score], [[score * (score - slope)]])

    def residuals(self, lower: Array, upper: Array) -> tuple[Array, list[Array]]:
        """Return `log_mass`, and the means on the interval of ``He_1(u)`` to ``He_4(u)``.

        The scores in the mean, in log σ and in each free shape follow, at their `score_places`.
        """
        loglike, scores, _ = self.terms(lower, upper, True)
        ends = (np.clip(self.to_normal(end), -1e8, 1e8) for end in (lower, upper))
        low, high = (
            np.where(np.isinf(end), end, u) for end, u in zip((lower, upper), ends, strict=True)
        )
        hermite = normal.truncated_moments(low, np.maximum(low, high), 4)[1]
        with np.errstate(invalid="ignore"):
            shapes = [
                (
                    self.moved(*unit).log_mass(lower, upper)
                    - self.moved(*-unit).log_mass(lower, upper)
                )
                / (2 * step)
                for unit, step in zip(np.eye(len(self.free_shapes)), self.shape_steps, strict=True)
            ]
        return loglike, [*hermite, *scores, *shapes]

    def _exact_residuals(self, u: Array) -> list[Array]:
        errors = self.from_normal(u)
        return [np.ones_like(errors), *self.residuals(errors, errors)[1]]

    def integrals(self, lower: Array, upper: Array) -> RangeIntegrals:
        """Return the integrals of the exact `residuals`, and their products, over a range."""
        return TabulatedIntegrals(self._exact_residuals, *map(self.to_normal, (lower, upper)))

    def truncated_quantile(self, lower: Array, upper: Array, level: Array) -> Array:
        """Return a quantile of the error on an interval."""
        low, high = self.to_normal(lower), self.to_normal(upper)
        errors = self.from_normal(normal.truncated_quantile(low, np.maximum(low, high), level))
        return np.asarray(np.minimum(np.maximum(errors, lower), upper))

    def _nodes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the weights and the errors of a quadrature over each interval."""
        ((levels, weights),) = quadrature.stacked(_QUADRATURE_STEP, max(lower.ndim, upper.ndim))
        return weights, self.truncated_quantile(lower, upper, levels)

    def conditional_products(self, lower: Array, upper: Array) -> Callable[[int, int], Array]:
        """Return the mean on each interval of the product of two exact `residuals`."""
        weights, errors = self._nodes(lower, upper)
        exact = self.residuals(errors, errors)[1]
        return lambda j, k: np.asarray((weights * exact[j - 1] * exact[k - 1]).sum(axis=0))

    def conditional_mean(self, lower: Array, upper: Array) -> Array:
        """Return the mean of the error on an interval, however far in a tail that lies."""
        weights, errors = self._nodes(lower, upper)
        return np.asarray((weights * errors).sum(axis=0))

    def partial_mean(self, lower: Array, upper: Array) -> Array:
        """Return ``∫ e f(e)`` over an interval."""
        mass = self.probability(lower, upper)
        return np.asarray(mass * np.where(mass > 0, self.conditional_mean(lower, upper), 0.0))


def _log_probability(distribution: Distribution, lower: Array, upper: Array) -> list[Array]:
    return [distribution._log_probability(lower, upper)]


def _point_terms(distribution: Distribution, e: Array) -> list[Array]:
    score, slope = distribution.score(e), distribution.score_slope(e)
    mixed = score + e * slope
    return [
        distribution.log_density(e),
        score,
        e * score - 1,
        slope,
        mixed,
        e * (score + mixed) - 1,
    ]


def _interval_terms(distribution: Distribution, lower: Array, upper: Array) -> list[Array]:
    loglike = distribution._log_probability(lower, upper)
    a, first, pull = distribution.at_end(lower, loglike)
    b, second, push = distribution.at_end(upper, loglike)
    mean, scale, pull, push = first - second, a * first - b * second, pull * first, push * second
    return [
        loglike,
        mean,
        scale,
        mean * mean - pull + push,
        mean * (scale + 1) - a * pull + b * push,
        scale * (scale + 2) - a * a * pull + b * b * push,
    ]
