"""A sparse matrix plus one of low rank, a form that sums, products and some inverses keep.

A design with many dummies has it, and so have its information matrix and the inverse of that.
"""

from typing import Any

import numpy as np
from scipy import sparse

from simresid.numerics.arrays import Array
from simresid.numerics.implicit import MAX_COLUMNS, Implicit

_MOST_ENTRIES = 10**8


def _row_counts(entries: Any) -> Array:
    if entries.format == "csc":
        return np.bincount(entries.indices, None, entries.shape[0]).astype(float)
    return np.asarray(np.diff(entries.tocsr().indptr), float)


class SparsePlusLowRank(Implicit):
    """``sparse + left right'``."""

    def __init__(self, entries: Any, left: Array, right: Array) -> None:
        self.sparse, self.left, self.right = entries, left, right

    @classmethod
    def of(cls, matrix: Any) -> "SparsePlusLowRank":
        """Write a sparse matrix in this form, or a full one that is thin."""
        if isinstance(matrix, cls):
            return matrix
        rows, columns = matrix.shape
        if sparse.issparse(matrix):
            return cls(matrix, np.zeros((rows, 0)), np.zeros((columns, 0)))
        full = np.asarray(matrix)
        sides = (full, np.eye(columns)) if columns <= rows else (np.eye(rows), full.T)
        return cls(sparse.csr_array((rows, columns)), *sides)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def T(self) -> "SparsePlusLowRank":
        return SparsePlusLowRank(self.sparse.T, self.right, self.left)

    def times(self, other: Array) -> Array:
        return np.asarray(self.sparse @ other + self.left @ (self.right.T @ other))

    def _in_full(self) -> Array:
        matrix, entries = self.left @ self.right.T, self.sparse.tocoo()
        np.add.at(matrix, (entries.row, entries.col), entries.data)
        return np.asarray(matrix)

    def diagonal(self, *_: int) -> Array:
        """Return the diagonal of a square matrix."""
        return np.asarray(self.sparse.diagonal() + np.einsum("ij,ij->i", self.left, self.right))

    def __getitem__(self, key: Any) -> Any:
        sides = key if isinstance(key, tuple) else (key, slice(None))
        ranks = [2 if k is None or k is Ellipsis else np.ndim(k) for k in sides]
        if len(sides) != 2 or sum(ranks) > 1:  # Two lists of places would be taken in pairs.
            return self.full[key]
        rows, columns = sides
        submatrix = self.rows(rows).T.rows(columns)._without_zeros().T.simplest()
        single = tuple(slice(None) if isinstance(k, slice) or np.ndim(k) else 0 for k in sides)
        return submatrix[single] if 0 in single else submatrix

    def rows(self, key: Any) -> "SparsePlusLowRank":
        """Keep, or repeat, some rows."""
        if isinstance(key, slice) and key == slice(None):
            return self
        if not isinstance(key, slice):
            key = np.arange(len(self))[np.atleast_1d(key) if np.size(key) else []]
        return SparsePlusLowRank(self.sparse[key, :], self.left[key], self.right)

    def _without_zeros(self) -> "SparsePlusLowRank":
        if (used := self.left.any(axis=0)).all():
            return self
        return SparsePlusLowRank(self.sparse, self.left[:, used], self.right[:, used])

    def _in_own_form(self, operation: np.ufunc, other: Any, is_first: bool) -> Any:
        if isinstance(other, SparsePlusLowRank):
            first, second = (self, other) if is_first else (other, self)
            if operation is np.matmul:
                return first._followed_by(second)
            if operation in (np.add, np.subtract) and first.shape == second.shape:
                return first._plus(second if operation is np.add else second._scaled(-1.0))
            return None
        if isinstance(other, Implicit) or np.ndim(other) > 2:
            return None
        values = np.atleast_2d(np.asarray(other, float))
        if 1 not in values.shape:
            return None
        if operation is np.multiply or (operation is np.divide and is_first):
            factors = values if operation is np.multiply else 1 / values
            return self._scaled(factors) if factors.shape[1] == 1 else self.T._scaled(factors.T).T
        if operation in (np.add, np.subtract) and is_first and len(values) == 1:
            row = np.broadcast_to(values if operation is np.add else -values, (1, self.shape[1]))
            left = np.hstack([self.left, np.ones((len(self), 1))])
            return SparsePlusLowRank(self.sparse, left, np.hstack([self.right, row.T]))
        return None

    def _scaled(self, factors: Array | float) -> "SparsePlusLowRank":
        """Multiply the rows by a column of factors, or all by one."""
        entries, each = self.sparse, np.broadcast_to(factors, (len(self), 1))[:, 0]
        if entries.format == "csc":
            values = entries.data * each[entries.indices]
        else:
            entries = entries.tocsr()
            values = entries.data * np.repeat(each, np.diff(entries.indptr))
        # SciPy may sort the indices of either matrix in place, so they are not shared.
        places = entries.indices.copy(), entries.indptr.copy()
        scaled = type(entries)((values, *places), entries.shape)
        return SparsePlusLowRank(scaled, self.left * factors, self.right)

    def _followed_by(self, other: "SparsePlusLowRank") -> Array | None:
        """Return ``self @ other``, or None if its sparse part could have too many entries."""
        if self.sparse.nnz * other.sparse.nnz > _MOST_ENTRIES:
            products = _row_counts(self.sparse.T) @ _row_counts(other.sparse)
            if min(float(products), len(self) * other.shape[1]) > _MOST_ENTRIES:
                return None
        return SparsePlusLowRank(
            self.sparse @ other.sparse,
            np.hstack([self.times(other.left), self.left]),
            np.hstack([other.right, other.sparse.T @ self.right]),
        ).simplest()

    def _plus(self, other: "SparsePlusLowRank") -> "SparsePlusLowRank":
        """Return the sum of two matrices.

        Low-rank terms that agree on one side are joined, so a sum over blocks keeps its rank.
        """
        entries = self.sparse + other.sparse
        if self.left.shape == other.left.shape:
            by_right = (self.right == other.right).all(axis=0)
            if (by_right | (self.left == other.left).all(axis=0)).all():
                left = self.left + other.left * by_right
                right = self.right + other.right * ~by_right
                return SparsePlusLowRank(entries, left, right)
        left, right = np.hstack([self.left, other.left]), np.hstack([self.right, other.right])
        return SparsePlusLowRank(entries, left, right)

    def row_products(self, other: "SparsePlusLowRank") -> Array:
        """Return the diagonal of ``self other'``."""
        both = self.sparse.multiply(other.sparse) @ np.ones(self.shape[1])
        mixed = np.einsum("ij,ij->i", self.left, other.sparse @ self.right)
        return np.asarray(both + mixed + np.einsum("ij,ij->i", self.times(other.right), other.left))

    def eliminated(self) -> tuple[Array, Array, Array] | None:
        """Eliminate the diagonal block of a symmetric matrix, if the rest is only a border.

        The result is the reciprocal of that diagonal, zero in the border; the columns `U`, which
        are the identity in the border; and the Schur complement `S`. The inverse of the matrix is
        ``diag + U S⁻¹ U'``.
        """
        pivots = self.sparse.diagonal()
        inside = pivots != 0
        mixes = self.left[inside].any(axis=0) & self.right[inside].any(axis=0)
        is_diagonal = self.sparse.count_nonzero() == inside.sum()
        if not is_diagonal or mixes.any() or (~inside).sum() > MAX_COLUMNS:
            return None
        reciprocal = np.divide(1, pivots, np.zeros(len(self)), where=inside)
        border = self.left @ self.right[~inside].T
        columns = -reciprocal[:, None] * border
        columns[~inside] = np.eye(columns.shape[1])
        return reciprocal, columns, border.T @ columns


class Gram(Implicit):
    """``root root'``, which need not be sparse even if the root is, plus any symmetric `rest`."""

    def __init__(self, root: Array, rest: SparsePlusLowRank | None = None) -> None:
        self.root = root
        self.rest = SparsePlusLowRank.of(sparse.csr_array(self.shape)) if rest is None else rest

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.root), len(self.root)

    @property
    def T(self) -> "Gram":
        return self

    def times(self, other: Array) -> Array:
        return np.asarray(self.root @ (self.root.T @ other) + self.rest.times(other))

    def _in_full(self) -> Array:
        return np.asarray(np.asarray(self.root @ self.root.T) + np.asarray(self.rest))

    def _in_own_form(self, operation: np.ufunc, other: Any, is_first: bool) -> Any:
        if operation is np.add and isinstance(other, SparsePlusLowRank):
            return Gram(self.root, self.rest + other)
        is_scaling = operation is np.multiply and np.ndim(other) == 0 and other >= 0
        return Gram(self.root * np.sqrt(other), self.rest * other) if is_scaling else None


def has_form(*matrices: object) -> bool:
    """Say whether all the matrices are `SparsePlusLowRank`."""
    return all(isinstance(matrix, SparsePlusLowRank) for matrix in matrices)
