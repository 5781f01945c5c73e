"""The probability that correlated normal values have given signs, and its derivatives.

Plackett's identity makes the derivative in a correlation a bivariate density times an orthant of
two dimensions fewer. So a probability is that with one value independent of the others, plus an
integral over the path that restores its correlations. No random number enters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import Self

import numpy as np

from simresid.numerics import bivariate, blocks, normal
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.tilting import Tilted

# The coordinates that a partial derivative is taken in, sorted and with any repeats
Partial = tuple[int, ...]
# Plackett's integral is accurate in absolute terms, so below this a probability is taken in logs.
SMALL = 1e-7
# Its nodes, for multiple correlations up to each of these
_NODES = {0.15: 3, 0.3: 4, 0.45: 5, 0.6: 6, 0.7: 7, 0.8: 9, 0.9: 12, 0.96: 16, 0.99: 24, 2.0: 40}
_VALUES_AT_ONCE = 60_000


@cache
def partials(size: int, order: int) -> list[Partial]:
    """List the partial derivatives up to an order, the lower orders first."""
    return [
        partial
        for j in range(order + 1)
        for partial in combinations_with_replacement(range(size), j)
    ]


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    places, weights = np.polynomial.legendre.leggauss(count)
    return (places + 1) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class Orthant:
    """The event that normal values with `means` and a `correlation` matrix have given `signs`.

    The values have unit variances. All arrays broadcast, with the matrix on the last two axes of
    the correlation. Signs on leading axes of their own give every orthant at once, for little more
    than the cost of one.
    """

    means: Sequence[Array]
    signs: Sequence[Array]
    correlation: Array

    def keeping(self, kept: Sequence[int]) -> Self:
        """Return the marginal orthant of the `kept` values, in that order."""
        matrix = self.correlation[..., kept, :][..., kept]
        return type(self)([self.means[j] for j in kept], [self.signs[j] for j in kept], matrix)

    def given(self, known: int, error: Array | None = None) -> Self:
        """Return the orthant of the other values, conditional on the `error` of value `known`.

        By default the error is the one at which that value is 0.
        """
        error = -self.means[known] if error is None else error
        rest = self.keeping(others := [j for j in range(len(self.means)) if j != known])
        slopes = self.correlation[..., known, others]
        roots = np.sqrt(1 - slopes * slopes)
        means = [
            (mean + slopes[..., j] * error) / roots[..., j] for j, mean in enumerate(rest.means)
        ]
        return type(self)(means, rest.signs, (rest.correlation - _outer(slopes)) / _outer(roots))

    @cached_property
    def probability(self) -> Array:
        """The probability that every value has its sign, with an error of about 1e-10."""
        if (size := len(self.means)) < 2:
            return normal.cdf(self.signs[0] * self.means[0]) if size else np.ones(())
        first, rest = self.keeping([0]), self.keeping(range(1, size))
        reach = np.sqrt(np.maximum(1 - _det(self.correlation) / _det(rest.correlation), 1e-30))
        places, weights = _legendre(next(n for r, n in _NODES.items() if not reach.max() > r))
        shapes = [array.shape for array in (*self.means, reach)]
        axes = max(map(len, [*shapes, *(np.shape(sign) for sign in self.signs)]))
        at_once = max(1, _VALUES_AT_ONCE // math.prod(np.broadcast_shapes(*shapes)))
        total, end = first.probability * rest.probability, np.arcsin(np.minimum(reach, 1))
        for nodes in blocks.split(len(places), at_once):
            place, weight = (array[nodes].reshape(-1, *[1] * axes) for array in (places, weights))
            # In this angle the integrand stays smooth as the matrix nears a singular one.
            share, speed = np.sin(place * end) / reach, weight * end * np.cos(place * end) / reach
            total = total + self._gain(share, speed)
        return np.asarray(total)

    def _gain(self, share: Array, speed: Array) -> Array:
        """Return some nodes' part of Plackett's integral, with the quadrature weights `speed`.

        The integrand is the derivative of the probability in the `share` of its correlations that
        the first value has.
        """
        size, first_mean = len(self.means), self.means[0]
        border = np.logical_xor.outer(*[np.arange(size) == 0] * 2)
        path = self.correlation * np.where(border, share[..., None, None], 1.0)
        conditional, total = type(self)(self.means, self.signs, path).given(0), np.zeros(())
        for j, other in enumerate(conditional.means, 1):
            factor = speed * self.correlation[..., 0, j] / np.sqrt(1 - path[..., 0, j] ** 2)
            slope = factor * np.exp(-0.5 * other * other)
            if size > 2:
                slope = slope * conditional.given(j - 1).probability
            total = total + self.signs[j] * slope.sum(axis=0)
        return np.asarray(
            total * (self.signs[0] * np.exp(-0.5 * first_mean * first_mean) / (2 * math.pi))
        )

    @property
    def _shape(self) -> tuple[int, ...]:
        arrays = (*self.means, *self.signs, self.correlation[..., 0, 0])
        return np.broadcast_shapes(*map(np.shape, arrays))

    def among(self, chosen: Mask) -> Self:
        """Return the `chosen` elements of the broadcast arrays, flattened to one axis."""
        means, signs = (
            [np.broadcast_to(array, chosen.shape)[chosen] for array in group]
            for group in (self.means, self.signs)
        )
        matrices = np.broadcast_to(self.correlation, (*chosen.shape, len(means), len(means)))
        return type(self)(means, signs, matrices[chosen])

    def _tilted(self) -> Tilted:
        signs = np.stack(self.signs, axis=-1)
        return Tilted.of(-signs * np.stack(self.means, axis=-1), _outer(signs) * self.correlation)

    def log_probability(self, exact: Mask | bool = True) -> Array:
        """Return the log probability. Where it is to be `exact`, it may be however small."""
        if (size := len(self.means)) < 2:
            return normal.log_cdf(self.signs[0] * self.means[0]) if size else np.zeros(())
        result = np.array(np.log(np.maximum(self.probability, 1e-20)))
        if (small := (self.probability < SMALL) & exact).any():
            remote = self.among(small)
            if size > 2:
                result[small] = remote._tilted().log_probability()
            else:
                (h, k), (first, second) = remote.means, remote.signs
                turned = first * second * remote.correlation[:, 0, 1]
                result[small] = bivariate.log_cdf(first * h, second * k, turned)
        return result

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw the values exactly, with the given shape after a first axis for the entries."""
        flattened = self.among(np.ones(self._shape, bool))
        places = np.arange(math.prod(self._shape)).reshape(self._shape)
        places = np.broadcast_to(places, shape).ravel()
        errors = flattened._tilted().take(places).draw(rng).T
        values = (
            np.array(flattened.means)[:, places] + np.array(flattened.signs)[:, places] * errors
        )
        return np.asarray(values.reshape(-1, *shape))

    @cached_property
    def _faces(self) -> dict[Partial, tuple[Array, "Orthant"]]:
        return {(): (np.zeros(()), self)}

    def _face(self, zero: Partial) -> tuple[Array, "Orthant"]:
        """Return the log density of some values at zero, and the orthant of the others there."""
        if zero not in self._faces:
            (density, before), place = self._face(zero[:-1]), zero[-1] - len(zero) + 1
            matrices = (self.keeping(subset).correlation for subset in (zero[:-1], zero))
            volume = np.log(np.divide(*map(_det, matrices))) / 2
            density = density + normal.log_density(before.means[place]) + volume
            self._faces[zero] = density, before.given(place)
        return self._faces[zero]

    def _sign(self, zero: Partial) -> Array:
        return np.asarray(math.prod((self.signs[j] for j in zero), start=np.ones(())))

    def derivatives(self, order: int) -> dict[Partial, Array]:
        """Return the probability's partial derivatives in the means, accurate in absolute terms."""
        faces = {}
        for zero in self._subsets(order):
            density, rest = self._face(zero)
            faces[zero] = self._sign(zero) * np.exp(density) * rest.probability
        return self._with_repeats(faces, order)

    def relative_derivatives(
        self, order: int, exact: Mask | bool = True
    ) -> tuple[Array, dict[Partial, Array]]:
        """Return the `log_probability`, and the `derivatives` over the probability."""
        log_mass, small, faces = self.log_probability(exact), (self.probability < SMALL) & exact, {}
        for zero in self._subsets(order):
            density, rest = self._face(zero)
            logs = density + rest.log_probability(small) if zero else log_mass
            faces[zero] = self._sign(zero) * np.exp(logs - log_mass)
        return log_mass, self._with_repeats(faces, order)

    def _subsets(self, order: int) -> list[Partial]:
        return [
            subset for j in range(order + 1) for subset in combinations(range(len(self.means)), j)
        ]

    def _with_repeats(self, table: dict[Partial, Array], order: int) -> dict[Partial, Array]:
        """Add the derivatives that repeat a coordinate, by the recurrence of the face's density."""
        size, inverses = len(self.means), dict[Partial, Array]()
        wanted = sorted(
            partials(size, order), key=lambda partial: (len(partial), -len(set(partial)))
        )
        for key in (partial for partial in wanted if partial not in table):
            zero, j = tuple(sorted(set(key))), next(j for j in key if key.count(j) > 1)
            if zero not in inverses:
                inverses[zero] = np.linalg.inv(self.keeping(zero).correlation)
            row, lower = inverses[zero][..., zero.index(j), :], _without(key, j)
            total = sum(row[..., a] * self.means[k] for a, k in enumerate(zero)) * table[lower]
            for k in range(size):
                if k not in zero:
                    slope = (row * self.correlation[..., k, zero]).sum(axis=-1)
                    total = total + slope * table[tuple(sorted((*lower, k)))]
                elif count := lower.count(k) - 1:
                    total = total + count * row[..., zero.index(k)] * table[_without(lower, k)]
            table[key] = -total
        return table


def _without(key: Partial, j: int) -> Partial:
    return key[: key.index(j)] + key[key.index(j) + 1 :]


def _outer(values: Array) -> Array:
    return np.asarray(values[..., :, None] * values[..., None, :])


def _det(matrix: Array) -> Array:
    """Return the determinant of correlation matrices."""
    if matrix.shape[-1] < 3:
        return np.asarray(1 - (matrix[..., :1, 1:] ** 2).sum(axis=(-1, -2)))
    return np.asarray(np.linalg.det(matrix))
