"""The regions to which a row can confine two correlated standardised errors.

Each gives its likelihood `L`, and derivatives of `L` in the two standardised means. By the heat
equation these are all that scores, Hessians and generalized residuals are made of.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simresid.numerics import bivariate, normal
from simresid.numerics.arrays import Array
from simresid.numerics.quadrature import Nodes

# The directional derivative ``a ∂₁ + b ∂₂``
Direction = tuple[Array | float, Array | float]

_INFINITY = np.array(np.inf)


def _expand(directions: Sequence[Direction]) -> list[Array | float]:
    """Return the coefficients of a product of directions, by the power of the second derivative."""
    terms: list[Array | float] = [1.0]
    for a, b in directions:
        terms = [
            a * same + b * lower for same, lower in zip([*terms, 0.0], [0.0, *terms], strict=True)
        ]
    return terms


@dataclass(frozen=True, eq=False)
class Ray:
    """The error of equation `seen` is `error`, with σ `scale`, and the other is above `floor`."""

    seen: int
    error: Array
    scale: Array
    floor: Array
    rho: Array

    @cached_property
    def _root(self) -> Array:
        return np.asarray(np.sqrt(1 - self.rho**2))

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
        """The log probability that the other error is above its floor, given the one seen."""
        return normal.log_cdf(-self._gap)

    @cached_property
    def log_mass(self) -> Array:
        """``log L``."""
        return np.asarray(normal.log_density(self.error) - np.log(self.scale) + self._tail[0])

    def derivative(self, directions: Sequence[Direction]) -> Array:
        """Return a derivative of `L`, over `L`. In independent coordinates it factorises."""
        own, other = self.seen, 1 - self.seen
        terms = _expand([(d[own], (d[other] - self.rho * d[own]) / self._root) for d in directions])
        order, hidden = len(directions), [np.ones(()), *self._tail[1]]
        return np.asarray(
            sum(c * self._polynomials[order - j] * hidden[j] for j, c in enumerate(terms))
        )

    def cdf(self, points: Array, equation: int) -> Array:
        """Return the distribution function of one error, with the points on a new last axis."""
        if equation == self.seen:
            return np.asarray(1.0 * (self.error[..., None] <= points))
        above = ((self.rho * self.error)[..., None] - points) / self._root[..., None]
        return np.asarray(
            -np.expm1(np.minimum(normal.log_cdf(above) - self._tail[0][..., None], 0))
        )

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
    """Each error is above its entry of `edges` if its sign is +1, and below it if that is −1."""

    edges: tuple[Array, Array]
    signs: tuple[Array, Array]
    rho: Array

    @classmethod
    def half_plane(cls, equation: int, edge: Array, sign: Array, rho: Array) -> "Quadrant":
        """Confine only one of the errors."""
        free, up = np.array(-bivariate.UNBOUNDED), np.array(1.0)
        return (
            cls((free, edge), (up, sign), rho) if equation else cls((edge, free), (sign, up), rho)
        )

    def _bounds(self, first: int) -> tuple[Array, Array, Array]:
        """Return ``(h, k, r)`` for the errors turned to lie below their bounds, `first` first."""
        h, k = (-self.signs[j] * self.edges[j] for j in (first, 1 - first))
        return h, k, self.signs[0] * self.signs[1] * self.rho

    @cached_property
    def log_mass(self) -> Array:
        """``log L``."""
        return bivariate.log_cdf(*self._bounds(0))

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
        order = len(directions)
        return np.asarray(
            sum(c * self._table[order - j, j] for j, c in enumerate(_expand(directions)))
        )

    def cdf(self, points: Array, equation: int) -> Array:
        """Return the distribution function of one error, with the points on a new last axis."""
        h, k, r = (value[..., None] for value in self._bounds(equation))
        sign = self.signs[equation][..., None]
        share = np.exp(
            bivariate.log_cdf(np.minimum(-sign * points, h), k, r) - self.log_mass[..., None]
        )
        return np.asarray(np.where(sign > 0, 1 - share, share))

    def errors(self, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over one error."""
        for level, weight in nodes:
            yield weight, -self.signs[equation] * bivariate.quantile(*self._bounds(equation), level)

    def draw(self, first: Array, second: Array) -> Array:
        """Turn two uniforms into the two errors: one from its margin, and the other given that."""
        lead = int(np.all(self.edges[0] == -bivariate.UNBOUNDED))
        h, k, r = self._bounds(lead)
        u, root = bivariate.quantile(h, k, r, first), np.sqrt(1 - r * r)
        v = r * u + root * normal.truncated_quantile(-_INFINITY, (k - r * u) / root, second)
        pair = [-self.signs[lead] * u, -self.signs[1 - lead] * v]
        return np.array(pair[::-1] if lead else pair)


Region = Ray | Quadrant
