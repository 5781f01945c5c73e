"""The kernel of every model with two latent equations: each row lies in one of a few regions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from simresid.likelihoods.integrated import IntegratedMoments
from simresid.likelihoods.joint.regions import Direction, Region
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.residuals import Cross, Event, Hermite, Residual, RowMoments, Score
from simresid.likelihoods.tabulated import Tabulated, TabulatedStack
from simresid.numerics import interpolation
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes

RHO = Ancillary("rho", "correlation")
_AXES: tuple[Direction, Direction] = ((1.0, 0.0), (0.0, 1.0))


class TwoEquations(Likelihood):
    """A subclass says which `regions` each row may lie in, and what its event is."""

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """Return each region, after the rows that may lie in it."""
        raise NotImplementedError

    def event_region(self, at: Point, equation: int) -> Region:
        """Return the region in which the event happens."""
        raise NotImplementedError

    def happened(self, equation: int) -> Mask:
        """Say which rows had the event."""
        raise NotImplementedError

    def step(self, at: Point) -> float:
        """Return how far a seen error can move before the residuals change their shape."""
        return float(np.sqrt(1 - self.rho(at) ** 2).min())

    def key(self, at: Point) -> Array | None:
        """Return the one number of each row on which its expected products depend, if there is one.

        They are then those of a row whose first index is 0, and whose second is the key times σ.
        """
        return None

    def expected_products(self, at: Point) -> IntegratedMoments | Tabulated:
        """Return the products of residuals, summed over the `outcomes`."""

        def integrated(point: Point) -> IntegratedMoments:
            return IntegratedMoments(
                self, point, lambda outcome: outcome.conditional(point), self.step(at)
            )

        def at_keys(nodes: Array) -> IntegratedMoments:
            second = nodes * at.scale[1] + np.zeros_like(at.index[1][..., :1])
            return integrated(replace(at, index=(0 * second, second)))

        if (keys := self.key(at)) is None or keys.size < interpolation.WORTHWHILE:
            return integrated(at)
        width = float(np.clip(self.step(at), 0.05, 0.75)) / 2
        if keys.ndim == 1:
            return Tabulated(keys, at_keys, width)
        if 1.5 * interpolation.node_count(keys, width) < keys.shape[-1]:
            return TabulatedStack(keys, at_keys, width, integrated(at))
        return integrated(at)

    def rho(self, at: Point) -> Array:
        """Return the correlation of the errors, which is 0 unless it is estimated."""
        return at.ancillary[-1] if RHO in self.ancillary else np.zeros(1)

    def conditional(self, at: Point) -> "Mixture":
        """Return the distribution of the errors given what was observed."""
        return Mixture(self, at, [pair for pair in self.regions(at) if pair[0].any()])

    def derivatives(self, at: Point) -> Derivatives:
        """Return the log-likelihood of each row and its first two derivatives."""
        conditional, count = self.conditional(at), 2 + len(at.ancillary)
        scores = [conditional.value(Score(j)) for j in range(count)]
        curvature = [
            [scores[j] * scores[k] - conditional.second_derivative(j, k) for k in range(j, count)]
            for j in range(count)
        ]
        return Derivatives(conditional.log_mass, scores, curvature)

    def moments(self, at: Point) -> RowMoments:
        """Return the conditional moments of the errors and their expected products."""
        return _TwoEquationMoments(self, at)

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw a region with its probability, and then the errors within it."""
        conditional, errors, left = self.conditional(at), np.zeros_like(uniforms), uniforms[0]
        for share, region in zip(conditional.shares, conditional.regions, strict=True):
            # What remains of the first uniform, after it has chosen the region, is uniform again.
            level = np.clip(left / np.maximum(share, 1e-300), 2**-53, 1 - 2**-53)
            errors = np.where((left > 0) & (share > 0), region.draw(level, uniforms[1]), errors)
            left = left - share
        return np.array([at.index[k] + at.scale[k] * errors[k] for k in (0, 1)])

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over one error, given the outcome."""
        conditional = self.conditional(at)
        for share, region in zip(conditional.shares, conditional.regions, strict=True):
            yield from ((share * weight, error) for weight, error in region.errors(equation, nodes))

    def event_probability(self, at: Point, equation: int) -> Array:
        """Return the probability of the event."""
        return np.asarray(np.exp(self.event_region(at, equation).log_mass))


class Mixture:
    """The distribution of the two errors over regions, weighted by their likelihoods."""

    def __init__(
        self, likelihood: TwoEquations, at: Point, regions: Sequence[tuple[Mask, Region]]
    ) -> None:
        self._likelihood, self._at, self._rho = likelihood, at, likelihood.rho(at)
        self.regions = [region for _, region in regions]
        self._logs = [np.where(rows, region.log_mass, -np.inf) for rows, region in regions]
        self.log_mass: Array = self._logs[0] if len(regions) == 1 else np.logaddexp(*self._logs)
        self._values: dict[Residual, Array] = {}

    @cached_property
    def shares(self) -> list[Array]:
        """The probability of each region, given what was observed."""
        return [np.exp(log - self.log_mass) for log in self._logs]

    def _derivative(self, *directions: Direction) -> Array:
        if len(self.regions) == 1:
            return self.regions[0].derivative(directions)
        first, second = (region.derivative(directions) for region in self.regions)
        return np.asarray(self.shares[0] * first + self.shares[1] * second)

    def _along(self, equation: int) -> Direction:
        """Return the direction in which the two errors move with one of them."""
        return (self._rho, 1.0) if equation else (1.0, self._rho)

    def _operator(self, parameter: int) -> tuple[tuple[Direction, ...], Array]:
        """Write the derivative in a row parameter as directions, and a σ to divide by."""
        if parameter < 2:
            return (_AXES[parameter],), self._at.scale[parameter]
        ancillary = self._likelihood.ancillary[parameter - 2]
        if ancillary == RHO:
            return _AXES, np.ones(1)
        k = ancillary.equation
        return (_AXES[k], self._along(k)), self._at.scale[k]

    def second_derivative(self, j: int, k: int) -> Array:
        """Return the second derivative of the likelihood, over it, in row parameters ``j ≤ k``."""
        (first, left), (second, right) = self._operator(j), self._operator(k)
        value = self._derivative(*first, *second)
        if j >= 2 and self._likelihood.ancillary[j - 2] != RHO:
            # The covariance matrix is not linear in σ and ρ, which adds its own second derivative.
            factor = 1.0 if j == k or self._likelihood.ancillary[k - 2] == RHO else self._rho
            value = value + factor * self._derivative(*((first[0],) * 2 if j == k else _AXES))
        return np.asarray(value / (left * right))

    def value(self, residual: Residual) -> Array:
        """Return a residual of each row, given the outcome that the row showed."""
        if residual not in self._values:
            self._values[residual] = self._value(residual)
        return self._values[residual]

    def _value(self, residual: Residual) -> Array:
        match residual:
            case Score(parameter):
                directions, scale = self._operator(parameter)
                return np.asarray(self._derivative(*directions) / scale)
            case Hermite(order, equation):
                return self._derivative(*[self._along(equation)] * order)
            case Cross(first, second):
                return self._derivative(*[self._along(0)] * first, *[self._along(1)] * second)
            case Event(equation):
                chance = self._likelihood.event_probability(self._at, equation)
                return np.asarray(self._likelihood.happened(equation) - chance)
        raise TypeError(residual)

    def cdf(self, points: Array, equation: int) -> Array:
        """Return ``P(e ≤ t | y)``, with the points `t` on a new last axis."""
        if len(self.regions) == 1:
            return self.regions[0].cdf(points, equation)
        pairs = zip(self.shares, self.regions, strict=True)
        return np.asarray(
            sum(share[..., None] * region.cdf(points, equation) for share, region in pairs)
        )


class _TwoEquationMoments:
    """The `RowMoments` of two equations.

    Products with the event come from the event's own region, as quadrature handles its jump badly.
    """

    def __init__(self, likelihood: TwoEquations, at: Point) -> None:
        self._likelihood, self._at, observed = likelihood, at, likelihood.conditional(at)
        self.value, self.cdf = observed.value, observed.cdf

    @cached_property
    def _expected(self) -> IntegratedMoments | Tabulated:
        return self._likelihood.expected_products(self._at)

    def covariance(self, first: Residual, second: Residual) -> Array:
        event, other = (second, first) if isinstance(second, Event) else (first, second)
        if not isinstance(event, Event):
            return self._expected.covariance(first, second)
        region = self._likelihood.event_region(self._at, event.equation)
        conditional = Mixture(self._likelihood, self._at, [(np.array(True), region)])
        mean = -np.expm1(conditional.log_mass) if other == event else conditional.value(other)
        return np.asarray(np.exp(conditional.log_mass) * mean)

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        return self._expected.cdf_moments(points, equation, weights)
