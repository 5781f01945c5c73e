"""The levels of one or more factors in each row: their dummies, which are never formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from simresid.numerics.arrays import Array, Indices
from simresid.numerics.bordered import Bordered
from simresid.numerics.caching import cached_property

# With this share added to their sizes, levels have means even where some are redundant.
_RIDGE = 1e-11
_PROBES, _NULL = 4, 1e-5


@dataclass(frozen=True, eq=False)
class Levels:
    """The `codes` of each factor, which number the `count` effects of all factors together.

    Every row has one of the `first` effects, which are those of the first factor. In the other
    factors, a row whose level has no effect of its own has the code `count`.
    """

    codes: tuple[Indices, ...]
    first: int
    count: int

    @classmethod
    def of_one(cls, codes: Indices, count: int) -> Self:
        """Return the levels of a single factor."""
        return cls((codes,), count, count)

    @classmethod
    def of(cls, factors: Sequence[Indices], left_out: Sequence[Indices]) -> Self:
        """Number the levels of some factors, which run from zero or from a base of −1.

        After the first factor, a base has no effect, nor have the levels that are `left_out`.
        """
        first = factors[0] - factors[0].min()
        pairs = zip(factors[1:], left_out, strict=True)
        kept = [np.delete(np.arange(codes.max() + 1), levels) for codes, levels in pairs]
        starts, numbered = np.cumsum([first.max() + 1, *map(len, kept)]), [first]
        for codes, levels, start in zip(factors[1:], kept, starts, strict=False):
            numbers = np.full(codes.max() + 2, starts[-1])
            numbers[levels] = start + np.arange(len(levels))
            numbered.append(numbers[codes])
        return cls(tuple(numbered), int(starts[0]), int(starts[-1]))

    def __getstate__(self) -> dict[str, object]:
        return {"codes": self.codes, "first": self.first, "count": self.count}

    @property
    def are_crossed(self) -> bool:
        """Whether there are several factors, whose dummies are not orthogonal."""
        return len(self.codes) > 1

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        return type(self)(tuple(codes[rows] for codes in self.codes), self.first, self.count)

    @cached_property
    def sizes(self) -> Array:
        """The number of rows of each effect."""
        return self.total(np.ones(len(self.codes[0])))

    def total(self, values: Array) -> Array:
        """Return ``values @ dummies`` for one value a row."""
        sums = [np.bincount(codes, values, self.count + 1) for codes in self.codes]
        return np.asarray(np.sum(sums, axis=0)[:-1])

    def sums(self, columns: Array) -> Array:
        """Return ``dummies' columns``."""
        return np.array([self.total(column) for column in columns.T]).reshape(-1, self.count).T

    def at(self, effects: Array) -> Array:
        """Return ``dummies @ effects``."""
        result = effects.take(self.codes[0], 0)
        if self.are_crossed:
            padded = np.concatenate([effects, np.zeros_like(effects[:1])])
            for codes in self.codes[1:]:
                result += padded.take(codes, 0)
        return result

    @cached_property
    def _pairs(self) -> list[tuple[Indices, Indices, Any]]:
        """For each two factors: the rows with both, each one's pair of levels, and those pairs."""
        pairs, size = [], self.count - self.first
        for j, later in enumerate(self.codes):
            for k, earlier in enumerate(self.codes[:j]):
                rows = np.flatnonzero((earlier < self.count) & (later < self.count))
                start, height = (self.first, size) if k else (0, self.first)
                keys = (earlier[rows] - start).astype(np.int64) * size + later[rows] - self.first
                keys, places = np.unique(keys, return_inverse=True)
                ends = np.searchsorted(keys, size * np.arange(height + 1))
                pairs.append((rows, places, (keys % size, ends, bool(k))))
        return pairs

    def products(self, weights: Array) -> Bordered:
        """Return ``dummies' diag(weights) dummies``."""
        size, totals = self.count - self.first, self.total(weights)
        bridge, corner = sparse.csr_array((self.first, size)), sparse.csr_array((size, size))
        for rows, places, (columns, ends, is_corner) in self._pairs:
            sums = np.bincount(places, weights.take(rows), len(columns))
            block = sparse.csr_array((sums, columns, ends), (len(ends) - 1, size))
            if is_corner:
                corner = corner + block + block.T
            else:
                bridge = bridge + block if bridge.nnz else block
        return Bordered(np.zeros(self.first), bridge, corner).plus(totals)

    def regular_products(self, weights: Array) -> Bordered:
        """Return `products` that can be solved even if some levels are empty or redundant."""
        products = self.products(weights)
        return products.plus(np.where(products.diagonal > 0, _RIDGE * products.diagonal, 1.0))

    @cached_property
    def _plain(self) -> Bordered:
        return self.regular_products(np.ones(len(self.codes[0])))

    def demeaned(self, columns: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """Return the residuals of some columns on the dummies, and the coefficients."""
        products = self._plain if weights is None else self.regular_products(weights)
        rest, means = np.array(columns, float, order="F"), np.zeros((self.count, columns.shape[1]))
        for _ in range(2 if means.size else 0):  # The second round removes what rounding left.
            step = products.solve(self.sums(rest if weights is None else rest * weights[:, None]))
            for column, column_means in zip(rest.T, step.T.copy(), strict=True):
                column -= self.at(column_means)
            means += step
        return rest, means


def redundant_levels(factors: Sequence[Indices]) -> list[Indices]:
    """Return the levels of each factor but the first whose effects the others account for.

    The levels are numbered from zero. One of −1 is a base, which has no effect to leave out.
    """
    first = factors[0] - factors[0].min()
    redundant = [_one_of_each_component(first, codes) for codes in factors[1:]]
    if len(factors) == 2 or (together := Levels.of(factors, redundant)).count == together.first:
        return redundant
    more = together.first + _still_dependent(together.products(np.ones(len(first))))
    triples = zip(redundant, factors[1:], together.codes[1:], strict=True)
    return [np.union1d(levels, codes[np.isin(now, more)]) for levels, codes, now in triples]


def _one_of_each_component(first: Indices, second: Indices) -> Indices:
    """Return one level of the `second` factor in each set of linked levels that lacks its base."""
    start = first.max() + 1
    nodes = start + second.max() + 2
    links = sparse.csr_array((np.ones(len(first)), (first, start + 1 + second)), (nodes, nodes))
    components = connected_components(links, directed=False)[1][start:]
    return np.asarray(np.sort(np.unique(components, return_index=True)[1])[1:] - 1)


def _still_dependent(products: Bordered) -> Indices:
    """Return the levels to leave out where three or more factors are tied together.

    What a solution does not recover of a random vector lies in the null space. There are enough
    such vectors once they are dependent themselves.
    """
    rng, size, probes = np.random.default_rng(0), products.corner.shape[0], _PROBES
    scale = np.sqrt(products.corner.diagonal())[:, None]
    while True:
        vectors = rng.normal(size=(size, probes)) / scale
        lost = vectors - products.iterated(products.complement_times(vectors), 1e-24 * size)
        triangle, order = linalg.qr((lost * scale).T, mode="r", pivoting=True)
        if (rank := int((np.abs(triangle.diagonal()) > _NULL).sum())) < probes:
            return np.asarray(order[:rank])
        probes *= 4
