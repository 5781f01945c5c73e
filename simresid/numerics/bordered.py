"""The cross-products of several factors' dummies, and the systems of equations that they make.

The largest factor's block is diagonal, and is eliminated. What it leaves of the other factors, the
Schur complement, is factored if it is small and otherwise solved by conjugate gradients.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack

from simresid.numerics import blocks
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.assembly import sparse_diagonal
from simresid.numerics.caching import cached_property

# The most levels, beside those of the largest factor, that are solved for directly
DIRECT = 2_000
_TOLERANCE, _MOST_STEPS = 1e-11, 20_000
# A dense piece of levels by levels has at most so many entries.
_PIECE = 2**22


@dataclass(frozen=True, eq=False)
class Bordered:
    """The symmetric ``[[diag(pivots), bridge], [bridge', corner]]``, with sparse outer blocks."""

    pivots: Array
    bridge: Any
    corner: Any

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """Split a sparse symmetric matrix after its longest leading block that is diagonal."""
        entries, by_row = matrix.tocoo(), matrix.tocsr()
        first = int(entries.col[entries.row < entries.col].min(initial=matrix.shape[0]))
        return cls(matrix.diagonal()[:first], by_row[:first, first:], by_row[first:, first:])

    @property
    def is_direct(self) -> bool:
        """Whether the inverse is known entry by entry, and not only by its products."""
        return bool(self.corner.shape[0] <= DIRECT)

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of the whole matrix."""
        return np.append(self.pivots, self.corner.diagonal())

    def plus(self, diagonal: Array) -> Self:
        """Add to the diagonal."""
        first, rest = np.split(diagonal, [len(self.pivots)])
        added = sparse_diagonal(rest)
        return replace(self, pivots=self.pivots + first, corner=self.corner + added)

    def times(self, values: Array) -> Array:
        """Return the product with some columns."""
        first, rest = np.split(values, [len(self.pivots)])
        upper = self.pivots[:, None] * first + self.bridge @ rest
        return np.vstack([upper, self.bridge.T @ first + self.corner @ rest])

    @cached_property
    def _shares(self) -> Any:
        """Each row of the bridge over its pivot."""
        bridge = self.bridge
        values = bridge.data / np.repeat(self.pivots, np.diff(bridge.indptr))
        return sparse.csr_array((values, bridge.indices.copy(), bridge.indptr.copy()), bridge.shape)

    def _pieces(self) -> list[slice]:
        return blocks.split(len(self.pivots), max(_PIECE // self.corner.shape[0], 1))

    @cached_property
    def _root(self) -> Array | None:
        """The Cholesky factor of the Schur complement, if that is positive definite."""
        complement = self.corner.toarray()
        if self.bridge.nnz < 0.03 * np.prod(self.bridge.shape, dtype=float):
            complement -= (self.bridge.T @ self._shares).toarray()
        else:
            for rows in self._pieces():
                piece = self.bridge[rows].toarray() / np.sqrt(self.pivots[rows, None])
                complement -= piece.T @ piece
        root, failed = lapack.dpotrf(complement, lower=1)
        return None if failed else np.asarray(root)

    def is_definite(self, tolerance: float) -> bool:
        """Say whether the matrix is positive definite. A large one is judged by its diagonal."""
        is_positive = bool((self.diagonal > 0).all())
        if not (is_positive and self.is_direct and self.corner.shape[0]):
            return is_positive
        least = tolerance * self.corner.diagonal()
        return self._root is not None and bool((self._root.diagonal() ** 2 > least).all())

    def solve(self, values: Array) -> Array:
        """Return the inverse times a vector or some columns; NaN if the matrix is not definite."""
        if not self.corner.shape[0]:
            return np.asarray((values.T / self.pivots).T)
        first, rest = np.split(values.reshape(len(values), -1), [len(self.pivots)])
        rest = rest - self._shares.T @ first
        if not self.is_direct:
            rest = self.iterated(rest)
        elif self._root is None:
            return np.full(values.shape, np.nan)
        else:
            rest = cho_solve((self._root, True), rest, check_finite=False)
        first = first / self.pivots[:, None] - self._shares @ rest
        return np.vstack([first, rest]).reshape(values.shape)

    def complement_times(self, values: Array) -> Array:
        """Return the Schur complement times some columns."""
        return np.asarray(self.corner @ values - self.bridge.T @ (self._shares @ values))

    def iterated(self, values: Array, least: Array | float = 0.0) -> Array:
        """Solve the Schur complement by conjugate gradients, for all columns at once.

        It may be singular if the values are in its range. Then a `least` squared length of what is
        left of them must say where rounding begins.
        """
        scale = self.corner.diagonal()[:, None]
        result, left = np.zeros(values.shape), values.copy()
        direction = left / scale
        size = (left * direction).sum(axis=0)
        target = np.maximum(_TOLERANCE**2 * size, least)
        for _ in range(_MOST_STEPS):
            if not (going := size > target).any():
                return result
            product = self.complement_times(direction)
            if ((curvature := (direction * product).sum(axis=0))[going] <= 0).any():
                break
            length = np.divide(size, curvature, np.zeros(len(size)), where=going)
            result += length * direction
            left -= length * product
            before, size = size, (left * left / scale).sum(axis=0)
            direction *= np.divide(size, before, np.zeros(len(size)), where=going)
            direction += left / scale
        return np.full(values.shape, np.nan)

    @cached_property
    def _rest_inverse(self) -> Array:
        return np.asarray(cho_solve((self._root, True), np.eye(self.corner.shape[0])))

    @cached_property
    def _mixed_inverse(self) -> Array | None:
        """Minus the block of the inverse beside the diagonal one, if it is small enough to keep."""
        return self._shares @ self._rest_inverse if len(self._pieces()) == 1 else None

    def _mixed_rows(self, levels: Indices) -> Array:
        kept = self._mixed_inverse
        return np.asarray(
            self._shares[levels] @ self._rest_inverse if kept is None else kept[levels]
        )

    def inverse_entries(self, rows: Indices, columns: Indices) -> Array:
        """Return some entries of the inverse of a matrix that `is_direct`."""
        first, result = len(self.pivots), np.zeros(len(rows))
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        both = low >= first
        result[both] = self._rest_inverse[low[both] - first, high[both] - first]
        for piece in self._pieces():
            here = np.flatnonzero((low >= piece.start) & (low < min(piece.stop, first)))
            levels, places = np.unique(low[here], return_inverse=True)
            mixed, other = self._mixed_rows(levels), high[here]
            beside, same = other >= first, other == low[here]
            result[here[beside]] = -mixed[places[beside], other[beside] - first]
            ones = np.ones(mixed.shape[1])
            diagonal = 1 / self.pivots[levels] + self._shares[levels].multiply(mixed) @ ones
            result[here[same]] = diagonal[places[same]]
            if (apart := ~beside & ~same).any():
                result[here[apart]] = (
                    self._shares[other[apart]].multiply(mixed[places[apart]]) @ ones
                )
        return result
