"""The inverse of an information with several large factors, and the sums and products made of it.

No entry of these is stored. A product with a vector solves the factors' system of equations.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, Self

import numpy as np
from scipy import sparse

from simresid.errors import LimitError
from simresid.numerics import blocks, bordered
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.assembly import sparse_diagonal
from simresid.numerics.bordered import Bordered
from simresid.numerics.implicit import MAX_COLUMNS, Implicit
from simresid.numerics.low_rank import SparsePlusLowRank

# Columns are solved for in batches of this many.
_BATCH = 256


class Lazy(Implicit):
    """A matrix whose sums and products with other implicit ones are evaluated only on vectors."""

    @property
    def is_direct(self) -> bool:
        """Whether a product with a vector takes no iterations."""
        return True

    def _in_full(self) -> Array:
        rows, columns = self.shape
        return self.times(np.eye(columns)) if columns <= rows else self.T.times(np.eye(rows)).T

    def diagonal(self, *_: int) -> Array:
        """Return the diagonal of a square matrix."""
        return self.entries(np.arange(len(self)), np.arange(len(self)))

    def __getitem__(self, key: Any) -> Any:
        sides = key if isinstance(key, tuple) else (key, slice(None))
        if len(sides) != 2 or not any(isinstance(side, slice) for side in sides):
            return self.full[key]
        rows, columns = (
            _diagonal(np.ones(size)).rows(side)
            for size, side in zip(self.shape, sides, strict=True)
        )
        single = tuple(slice(None) if isinstance(k, slice) or np.ndim(k) else 0 for k in sides)
        submatrix = Chain([rows, self, columns.T]).simplest()
        return submatrix[single] if 0 in single else submatrix

    def _in_own_form(self, operation: np.ufunc, other: Any, is_first: bool) -> Any:
        first, second = (self, other) if is_first else (other, self)
        if operation is np.matmul:
            return Chain([first, second]).simplest()
        if operation in (np.add, np.subtract) and np.shape(other) == self.shape:
            return Sum([first, second if operation is np.add else second * -1.0])
        if operation is np.divide and is_first and np.ndim(other) == 0:
            return self * (1 / other)
        if operation is not np.multiply or isinstance(other, Implicit) or np.ndim(other) > 2:
            return None
        height, width = np.atleast_2d(other).shape
        if width == 1:
            return Chain([_diagonal(np.broadcast_to(np.ravel(other), len(self))), self])
        return Chain([self, _diagonal(np.ravel(other))]) if height == 1 else None

    def entries(self, rows: Indices, columns: Indices, rough: bool = False) -> Array:
        """Return the entries at some pairs of places. If `rough`, costly ones may be guessed."""
        wanted, places = np.unique(columns, return_inverse=True)
        if len(wanted) > _BATCH and not self.is_direct:
            raise LimitError(
                f"This needs the variances of {len(wanted):,} fixed effects. Beside the largest "
                f"factor the others have over {bordered.DIRECT:,} levels, and then at most "
                f"{_BATCH} can be had at a time. Ask for fewer rows, or for no interval."
            )
        result = np.empty(len(rows))
        for batch in blocks.split(len(wanted), _BATCH):
            units = np.zeros((self.shape[1], len(wanted[batch])))
            units[wanted[batch], np.arange(units.shape[1])] = 1.0
            here = (places >= batch.start) & (places < batch.stop)
            result[here] = self.times(units)[rows[here], places[here] - batch.start]
        return result

    def between(self, left: SparsePlusLowRank, right: SparsePlusLowRank, rough: bool) -> Array:
        """Return the diagonal of ``left self right'``."""
        result = np.einsum("ij,ij->i", left.times(self.times(right.right)), right.left)
        result += np.einsum("ij,ij->i", left.left, right.sparse @ self.T.times(left.right))
        first, second = left.sparse.tocoo(), right.sparse.tocsr()
        repeats = np.diff(second.indptr)[first.row]
        ours = np.repeat(np.arange(first.nnz), repeats)
        theirs = np.arange(len(ours)) + (second.indptr[first.row + 1] - np.cumsum(repeats))[ours]
        if len(ours):
            entries = self.entries(first.col[ours], second.indices[theirs], rough)
            products = first.data[ours] * second.data[theirs] * entries
            result += np.bincount(first.row[ours], products, len(left))
        return np.asarray(result)


def _diagonal(values: Array) -> SparsePlusLowRank:
    return SparsePlusLowRank.of(sparse_diagonal(np.array(values, float)))


def _are_direct(matrices: Sequence[Any]) -> bool:
    return all(matrix.is_direct for matrix in matrices if isinstance(matrix, Lazy))


class Chain(Lazy):
    """The product of some `factors`."""

    def __init__(self, factors: Sequence[Any]) -> None:
        self.factors = factors

    @property
    def shape(self) -> tuple[int, int]:
        return self.factors[0].shape[0], self.factors[-1].shape[1]

    @property
    def T(self) -> "Chain":
        return Chain([factor.T for factor in reversed(self.factors)])

    @property
    def is_direct(self) -> bool:
        return _are_direct(self.factors)

    def times(self, other: Array) -> Array:
        return reduce(lambda product, factor: factor @ product, reversed(self.factors), other)

    def between(self, left: SparsePlusLowRank, right: SparsePlusLowRank, rough: bool) -> Array:
        # A scaling at either end goes to that side, to reach an inverse that knows its entries.
        first, *inner = self.factors
        if inner and _is_scaling(first):
            return Chain(inner).between(SparsePlusLowRank.of(left @ first), right, rough)
        if inner and _is_scaling(inner[-1]):
            scaled = SparsePlusLowRank.of(right @ inner[-1].T)
            return Chain(self.factors[:-1]).between(left, scaled, rough)
        if not inner and isinstance(first, Lazy):
            return first.between(left, right, rough)
        return super().between(left, right, rough)


def _is_scaling(matrix: Any) -> bool:
    return isinstance(matrix, SparsePlusLowRank) and matrix.sparse.nnz <= max(matrix.shape)


class Sum(Lazy):
    """The sum of some `terms`."""

    def __init__(self, terms: Sequence[Any]) -> None:
        self.terms = terms

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.terms[0].shape
        return rows, columns

    @property
    def T(self) -> "Sum":
        return Sum([term.T for term in self.terms])

    @property
    def is_direct(self) -> bool:
        return _are_direct(self.terms)

    def times(self, other: Array) -> Array:
        return np.asarray(np.sum([term @ other for term in self.terms], axis=0))


class EffectsInverse(Lazy):
    """The inverse of the block of the `effects`, which lie `inside` a matrix of zeros.

    To that is added ``left right'``, the part of the other parameters.
    """

    def __init__(self, effects: Bordered, inside: Mask, left: Array, right: Array) -> None:
        self.effects, self.inside, self.left, self.right = effects, inside, left, right

    @classmethod
    def eliminating(cls, matrix: object) -> tuple[Self, Array] | None:
        """Eliminate the sparse block of a symmetric matrix, if the rest is only a border.

        The Schur complement `S` comes too. The inverse of the matrix is the result with ``right
        S⁻¹`` for its `left`.
        """
        if not isinstance(matrix, SparsePlusLowRank):
            return None
        inside = matrix.sparse.diagonal() != 0
        block = matrix.sparse.tocsr()[inside][:, inside]
        mixes = matrix.left[inside].any(axis=0) & matrix.right[inside].any(axis=0)
        is_block = block.count_nonzero() == matrix.sparse.count_nonzero()
        if not is_block or mixes.any() or (~inside).sum() > MAX_COLUMNS:
            return None
        effects = Bordered.of(sparse.csr_array(block))
        border = matrix.left @ matrix.right[~inside].T
        columns = np.zeros(border.shape)
        columns[~inside] = np.eye(columns.shape[1])
        if columns.size:
            columns[inside] = -effects.solve(border[inside])
        return cls(effects, inside, columns, columns), border.T @ columns

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.inside), len(self.inside)

    @property
    def T(self) -> Self:
        return self

    @property
    def is_direct(self) -> bool:
        return self.effects.is_direct

    def times(self, other: Array) -> Array:
        result = self.left @ (self.right.T @ other)
        if (of_effects := other[self.inside]).any():
            result[self.inside] += self.effects.solve(of_effects)
        return np.asarray(result)

    def entries(self, rows: Indices, columns: Indices, rough: bool = False) -> Array:
        if not (self.is_direct or rough):
            return super().entries(rows, columns)
        result = np.einsum("ij,ij->i", self.left[rows], self.right[columns])
        both, places = self.inside[rows] & self.inside[columns], np.cumsum(self.inside) - 1
        rows, columns = places[rows[both]], places[columns[both]]
        if self.is_direct:
            result[both] += self.effects.inverse_entries(rows, columns)
        else:
            result[both] += (rows == columns) / self.effects.diagonal[rows]
        return np.asarray(result)
