"""The design of a flexible mean: the fit's own terms, a dictionary, and any effects of groups.

Its columns are never stored. A vector of coefficients has those of the terms first, then those of
the dictionary, and then one effect for each group.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from simresid.diagnostics.debiasing.dictionary import Dictionary
from simresid.numerics import blocks, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property
from simresid.numerics.levels import Levels

T = TypeVar("T")
# So many rows of the dictionary fit in the cache.
_PIECE = 2_048
# Rows that stand in for a larger sample, where an approximation will do
THINNED = 16_384
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class FlexibleDesign:
    """The `terms` and the `variables` in each row, whose `positions` are those in the whole sample.

    ``(terms − centre) @ whitening`` has uncorrelated columns. Terms whose coefficients are `fixed`
    at something other than zero are offsets, and are not among those. Every row is in one of the
    `groups`, so without fixed effects there is one group, whose effect is the intercept.
    """

    terms: Array
    centre: Array
    whitening: Array
    variables: Sequence[Array]
    dictionary: Dictionary
    groups: Levels
    positions: Indices
    fixed: Array

    @classmethod
    def of(
        cls,
        terms: Array,
        variables: Sequence[Array],
        dictionary: Dictionary,
        groups: Levels,
        offset: int | None = None,
    ) -> Self:
        """Leave out any combination of the terms that the others, or the groups, account for."""
        within = groups.demeaned(terms)[0]
        sizes = np.sqrt(linalg.row_products(terms.T, terms.T))
        whitening = np.zeros((terms.shape[1], 0))
        fixed = 1.0 * (np.arange(terms.shape[1]) == offset)
        if (varying := (np.linalg.norm(within, axis=0) > _DEPENDENT * sizes) & (fixed == 0)).any():
            factor = linalg.triangular_factor(within[:, varying])
            lengths = np.linalg.norm(factor, axis=0)
            _, values, vectors = np.linalg.svd(factor / lengths, full_matrices=False)
            kept = values > _DEPENDENT
            whitening = np.zeros((terms.shape[1], kept.sum()))
            whitening[varying] = vectors[kept].T / values[kept] / lengths[:, None]
        rows = np.arange(len(terms))
        centre, whitening = terms.mean(axis=0), whitening * np.sqrt(len(terms))
        return cls(terms, centre, whitening, variables, dictionary, groups, rows, fixed)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def term_count(self) -> int:
        """The number of columns that come from the fit's own terms."""
        return int(self.whitening.shape[1])

    @property
    def width(self) -> int:
        """The number of columns, without the effects of the groups."""
        return self.term_count + len(self.dictionary.first)

    def split(self, coefficients: Array) -> list[Array]:
        """Return the coefficients of the terms, of the dictionary and of the groups."""
        return np.split(coefficients, [self.term_count, self.width])

    def take(self, rows: Indices | slice) -> Self:
        """Keep some rows."""
        if isinstance(rows, slice) and rows == slice(None):
            return self
        return replace(
            self,
            terms=self.terms[rows],
            variables=[values[rows] for values in self.variables],
            groups=self.groups.take(rows),
            positions=self.positions[rows],
        )

    def total(self, function: Callable[[Self, slice], T]) -> T:
        """Sum a function over blocks of the rows."""
        return blocks.total(lambda rows: function(self.take(rows), rows), len(self), self._block)

    def each(self, function: Callable[[Self, slice], T]) -> list[T]:
        """Apply a function to each block of the rows."""
        return blocks.each(lambda rows: function(self.take(rows), rows), len(self), self._block)

    def times(self, coefficients: Array) -> Array:
        """Return the design times a vector."""
        return np.concatenate(self.each(lambda part, _: part.index(coefficients)))

    @property
    def _block(self) -> int:
        """The rows of a block. Small ones stay in the cache, but each has a sum for every group."""
        return min(max(2 * _PIECE, self.groups.count), blocks.ROWS)

    def standing_in(self, count: int) -> tuple[Self, Array]:
        """Return about so many rows of a large sample, and for how many rows each one stands.

        Rows whose terms are far out, or rare, are favoured. The effects of groups need all rows.
        """
        if len(self) <= 2 * count or self.groups.count > 1:
            return self, np.ones(len(self))
        rows, stands_for = thinned(self._unusualness, count)
        return self.take(rows), stands_for

    @cached_property
    def _unusualness(self) -> Array:
        squares = np.concatenate(self.each(lambda part, _: (part.white_terms**2).sum(axis=0)))
        return np.asarray(1 + squares / max(self.term_count, 1))

    # What follows is for one block of rows.

    @cached_property
    def factors(self) -> Array:
        """The factors of the dictionary, shaped (factor, row)."""
        return self.dictionary.factors(self.variables, len(self))

    @cached_property
    def white_terms(self) -> Array:
        """The terms, made uncorrelated and shaped (term, row)."""
        return np.asarray(self.whitening.T @ (self.terms - self.centre).T)

    @property
    def offset(self) -> Array | float:
        """The offset about its mean, which is no part of the design's own `index`."""
        return (self.terms - self.centre) @ self.fixed if self.fixed.any() else 0.0

    def index(self, coefficients: Array) -> Array:
        """Return the design times the coefficients."""
        return self.index_and_slopes(coefficients)[0]

    def index_and_slopes(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the index, and the derivative of its products in each factor that is `paired`."""
        of_terms, of_dictionary, effects = self.split(coefficients)
        form, paired = self.dictionary.form(of_dictionary), self.dictionary.paired
        factors = self.factors[paired]
        slopes = form[np.ix_(paired, paired)] @ factors
        index = form[0] @ self.factors + np.einsum("fr,fr->r", slopes, factors) / 2
        return index + of_terms @ self.white_terms + self.groups.at(effects), slopes

    def project(self, values: Array, changed: tuple[Array, Array] | None = None) -> Array:
        """Return ``values @ design``, if the terms and the factors are not `changed`."""
        (terms, factors), dictionary = changed or (self.white_terms, self.factors), self.dictionary
        products, paired = np.zeros((len(factors),) * 2), factors[dictionary.paired]
        products[0] = factors @ values
        products[np.ix_(dictionary.paired, dictionary.paired)] = (paired * values) @ paired.T
        of_dictionary = products[dictionary.first, dictionary.second]
        return np.concatenate([terms @ values, of_dictionary, self.groups.total(values)])

    def pieces(
        self, scale: Array | float = 1.0, dtype: Any = float
    ) -> Iterator[tuple[slice, Array]]:
        """Yield a few rows at a time, with their columns times a `scale`, shaped (column, row)."""
        first, second, count = self.dictionary.first, self.dictionary.second, self.term_count
        scale, factors = np.broadcast_to(scale, len(self)), self.factors.astype(dtype, copy=False)
        starts = np.flatnonzero(np.diff(first, prepend=-1))
        for rows in blocks.split(len(self), _PIECE):
            some, scaled = factors[:, rows], scale[rows].astype(dtype)
            columns = np.empty((self.width, len(scaled)), dtype)
            np.multiply(self.white_terms[:, rows], scaled, out=columns[:count], casting="same_kind")
            for start, stop in zip(starts, [*starts[1:], len(first)], strict=False):
                out = columns[count + start : count + stop]
                np.multiply(some[second[start:stop]], some[first[start]] * scaled, out=out)
            yield rows, columns


def thinned(sizes: Array, count: int = THINNED) -> tuple[Indices, Array]:
    """Choose about `count` rows in proportion to their `sizes`, and say for how many each stands.

    Rows of size zero are left out. If the others are not too many, all of those are kept.
    """
    if len(rows := np.flatnonzero(sizes)) <= 2 * count:
        return rows, np.ones(len(rows))
    chances = np.minimum(sizes * (count / sizes.sum()), 1.0)
    # Even steps would keep to one period of a panel. The golden ratio has no period.
    rows = np.flatnonzero(np.arange(len(sizes)) * (np.sqrt(5) - 1) / 2 % 1 < chances)
    return rows, 1 / chances[rows]
