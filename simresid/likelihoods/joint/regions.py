"""The regions to which a row can confine two correlated standardised errors.

Each gives its likelihood `L`, and derivatives of `L` in the two standardised means. By the heat
equation these are all that scores, Hessians and generalized residuals are made of.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simresid.numerics import bivariate, normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes

# The directional derivative ``a ∂₁ + b ∂₂``
Direction = tuple[Array | float, Array | float]

_INFINITY = np.array(np.inf)
# Below this probability, shares of a quadrant are taken in logs.
_SMALL = 1e-9


def _applied(directions: Sequence[Direction], partial: Callable[[int, int], Array]) -> Array:
    """Return a product of directional derivatives, given the partial ones by their two orders."""
    terms: list[Array | float] = [1.0]
    for a, b in directions:
        terms = [
            a * same + b * lower for same, lower in zip([*terms, 0.0], [0.0, *terms], strict=True)
        ]
    order = len(directions)
    parts = [c * partial(order - j, j) for j, c in enumerate(terms) if np.count_nonzero(c)]
    return np.asarray(sum(parts[1:], parts[0]) if parts else 0 * partial(order, 0))


@dataclass(frozen=True, eq=False)
class Ray:
    """The error of equation `seen` is `error`, with σ `scale`.

    The other is above `floor` if the `sign` is +1, and below it if that is −1.
    """

    seen: int
    error: Array
    scale: Array
    floor: Array
    rho: Array
    sign: Array | float = 1.0

    @cached_property
    def _root(self) -> Array:
        """The other error's slope in its independent part, turned to lie above a floor."""
        return np.asarray(self.sign * np.sqrt(1 - self.rho**2))

    @cached_property
    def _gap(self) -> Array:
        """The floor for the part of the other error that is independent of the one seen."""
        return np.asarray((self.floor - self.rho * self.error) / self._root)

    @cached_property
    def _tail(self) -> tuple[Array, list[Array]]:
        return normal.truncated_moments(self._gap, _INFINITY, 4)

    @cached_property
    def _polynomials(self) -> list[Array]:
        return normal.hermite(self.error, 4)

    @property
    def log_survival(self) -> Array:
        """The log probability that the other error is in its range, given the one seen."""
        return normal.log_cdf(-self._gap)

    @cached_property
    def log_mass(self) -> Array:
        """``log L``: the log density of the seen error's outcome, plus the `log_survival`."""
        return np.asarray(normal.log_density(self.error) - np.log(self.scale) + self._tail[0])

    def derivative(self, directions: Sequence[Direction]) -> Array:
        """Return a derivative of `L`, over `L`. In independent coordinates it factorises."""
        seen, other = self.seen, 1 - self.seen
        turned = [(d[seen], (d[other] - self.rho * d[seen]) / self._root) for d in directions]
        return _applied(turned, self._partial)

    def _partial(self, seen_order: int, hidden_order: int) -> Array:
        if not hidden_order:
            return self._polynomials[seen_order]
        hidden = self._tail[1][hidden_order - 1]
        return np.asarray(self._polynomials[seen_order] * hidden) if seen_order else hidden

    def cdf(self, points: Array, equation: int) -> Array:
        """Return the distribution function of one error, with the points on a new last axis."""
        if equation == self.seen:
            return np.asarray(1.0 * (self.error[..., None] <= points))
        point = (points - (self.rho * self.error)[..., None]) / self._root[..., None]
        share = normal.cdf_above(self._gap[..., None], point)
        if np.all(self.sign > 0):
            return share
        return np.where(self._root[..., None] > 0, share, 1 - share)

    def _other(self, level: Array) -> Array:
        free = normal.truncated_quantile(self._gap, _INFINITY, level)
        return np.asarray(self.rho * self.error + self._root * free)

    def errors(self, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over one error."""
        if equation == self.seen:
            return iter([(np.ones(1), self.error)])
        return ((weight, self._other(level)) for level, weight in nodes)

    def draw(self, first: Array, second: Array) -> Array:
        """Turn two uniforms into the two errors."""
        pair = np.broadcast_arrays(self.error, self._other(second))
        return np.array(pair[::-1] if self.seen else pair)


@dataclass(frozen=True, eq=False)
class Quadrant:
    """Each error is above its entry of `edges` if its sign is +1, and below it if that is −1.

    Its probability may be `known` in absolute terms.
    """

    edges: tuple[Array, Array]
    signs: tuple[Array, Array]
    rho: Array
    known: Array | None = None

    def _bounds(self, first: int) -> tuple[Array, Array, Array]:
        """Return ``(h, k, r)`` for the errors turned to lie below their bounds, `first` first."""
        h, k = (-self.signs[j] * self.edges[j] for j in (first, 1 - first))
        return h, k, self.signs[0] * self.signs[1] * self.rho

    @cached_property
    def log_mass(self) -> Array:
        """``log L``: the log probability of the quadrant."""
        return bivariate.log_cdf(*self._bounds(0), self.known)

    @cached_property
    def _table(self) -> dict[tuple[int, int], Array]:
        """``∂ₕᵃ ∂ₖᵇ L / L`` up to the fourth order, by the recurrences of Hermite polynomials."""
        h, k, r = self._bounds(0)
        precision, zero = 1 / (1 - r * r), np.zeros(())
        table = {
            (1, 0): np.exp(bivariate.log_edge(h, k, r) - self.log_mass),
            (0, 1): np.exp(bivariate.log_edge(k, h, r) - self.log_mass),
            (1, 1): np.exp(bivariate.log_density(h, k, r) - self.log_mass),
        }
        across, up, corner = (r * k - h) * precision, (r * h - k) * precision, table[1, 1]
        table[2, 1], table[1, 2] = across * corner, up * corner
        table[3, 1], table[1, 3] = ((slope * slope - precision) * corner for slope in (across, up))
        table[2, 2] = (across * up + r * precision) * corner
        for a in (1, 2, 3):
            table[a + 1, 0] = (
                -h * table[a, 0] - (a - 1) * table.get((a - 1, 0), zero) - r * table[a, 1]
            )
            table[0, a + 1] = (
                -k * table[0, a] - (a - 1) * table.get((0, a - 1), zero) - r * table[1, a]
            )
        first, second = self.signs
        return {(a, b): v * (first ** (a % 2) * second ** (b % 2)) for (a, b), v in table.items()}

    def derivative(self, directions: Sequence[Direction]) -> Array:
        """Return a derivative of `L`, over `L`."""
        return _applied(directions, lambda a, b: self._table[a, b])

    def cdf(self, points: Array, equation: int) -> Array:
        """Return the distribution function of one error, with the points on a new last axis."""
        h, k, r = self._bounds(equation)
        sign, other = self.signs[equation][..., None], self.signs[1 - equation][..., None]
        mass = np.exp(self.log_mass)[..., None]
        # The chance that this error is below each point, and the other is in its range
        share = other * bivariate.below_and_above(points, self.edges[1 - equation], self.rho)
        share = share - (sign > 0) * (normal.cdf(k)[..., None] - mass)
        share += (other < 0) * normal.cdf(points)
        share /= np.maximum(mass, _SMALL)
        np.clip(share, 0, 1, out=share)
        if (small := mass[..., 0] < _SMALL).any():
            h, k, r, sign = (
                np.broadcast_to(values, small.shape)[small, None]
                for values in (h, k, r, sign[..., 0])
            )
            logs = bivariate.log_cdf(np.minimum(-sign * points, h), k, r)
            far = np.exp(logs - self.log_mass[small, None])
            share[small] = np.where(sign > 0, 1 - far, far)
        return np.asarray(share)

    def errors(self, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over one error."""
        for level, weight in nodes:
            yield weight, -self.signs[equation] * bivariate.quantile(*self._bounds(equation), level)

    def draw(self, first: Array, second: Array) -> Array:
        """Turn two uniforms into the two errors: one from its margin, and the other given that."""
        h, k, r = self._bounds(0)
        u, root = bivariate.quantile(h, k, r, first), np.sqrt(1 - r * r)
        v = r * u + root * normal.truncated_quantile(-_INFINITY, (k - r * u) / root, second)
        return np.array([-self.signs[0] * u, -self.signs[1] * v])


@dataclass(frozen=True, eq=False)
class HalfPlane:
    """The error of one `equation` is above `edge` if `sign` is +1, and below it if that is −1."""

    equation: int
    edge: Array
    sign: float
    rho: Array

    @cached_property
    def _tail(self) -> tuple[Array, list[Array]]:
        ends = (self.edge, _INFINITY) if self.sign > 0 else (-_INFINITY, self.edge)
        return normal.truncated_moments(*ends, 4)

    @cached_property
    def _quadrant(self) -> Quadrant:
        """The half plane as a quadrant with one open edge, with the confined error first."""
        edges = self.edge, np.array(-bivariate.UNBOUNDED)
        return Quadrant(edges, (np.array(self.sign), np.array(1.0)), self.rho)

    @property
    def log_mass(self) -> Array:
        """``log L``: the log probability of the half plane."""
        return self._tail[0]

    def derivative(self, directions: Sequence[Direction]) -> Array:
        """Return a derivative of `L`, over `L`."""
        factor = math.prod(direction[self.equation] for direction in directions)
        return np.asarray(factor * self._tail[1][len(directions) - 1])

    def cdf(self, points: Array, equation: int) -> Array:
        """Return the distribution function of one error, with the points on a new last axis."""
        return self._quadrant.cdf(points, int(equation != self.equation))

    def errors(self, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over one error."""
        return self._quadrant.errors(int(equation != self.equation), nodes)

    def draw(self, first: Array, second: Array) -> Array:
        """Turn two uniforms into the two errors."""
        return self._quadrant.draw(first, second)[:: -1 if self.equation else 1]


Region = Ray | Quadrant | HalfPlane
