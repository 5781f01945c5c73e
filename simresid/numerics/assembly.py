"""Matrices that are put together from others. If a part is implicit, so is the whole."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, starmap

import numpy as np
from scipy import sparse

from simresid.numerics.arrays import Array, Mask
from simresid.numerics.implicit import as_matrix, is_implicit
from simresid.numerics.low_rank import SparsePlusLowRank, has_form


def spans(widths: Sequence[int]) -> list[slice]:
    """Return where each of some blocks of columns lies among all."""
    return list(starmap(slice, pairwise(accumulate(widths, initial=0))))


def _turned(matrix: Array) -> Array:
    return matrix.T if matrix.ndim == 2 else matrix.swapaxes(-1, -2)


def _side_by_side(matrices: Sequence[Array]) -> Array:
    """Join the columns of some matrices, which must be thin unless they have this form."""
    parts = [SparsePlusLowRank.of(matrix) for matrix in matrices]
    right = block_diagonal(*(part.right for part in parts))
    entries = sparse.csr_array(sparse.hstack([part.sparse.tocsr() for part in parts], "csr"))
    return as_matrix(SparsePlusLowRank(entries, np.hstack([part.left for part in parts]), right))


def join_columns(matrices: Sequence[Array]) -> Array:
    """Set matrices, or stacks of them, side by side."""
    if len(matrices) == 1:
        return matrices[0]
    if is_implicit(*matrices) and all(matrix.ndim == 2 for matrix in matrices):
        return _side_by_side(matrices)
    return np.concatenate(matrices, axis=-1)


def join_rows(matrices: Sequence[Array]) -> Array:
    """Set matrices, or stacks of them, one below the other."""
    if len(matrices) > 1 and not is_implicit(*matrices):
        return np.concatenate(matrices, axis=-2)
    if has_form(*matrices):
        parts = [SparsePlusLowRank.of(matrix) for matrix in matrices]
        if all(np.array_equal(part.right, parts[0].right) for part in parts):
            entries = sparse.csr_array(sparse.vstack([part.sparse for part in parts], "csr"))
            left = np.vstack([part.left for part in parts])
            return as_matrix(SparsePlusLowRank(entries, left, parts[0].right))
    return join_columns([matrix.T for matrix in matrices]).T


def with_columns(matrix: Array, places: Sequence[int], columns: Array) -> Array:
    """Return a copy of a matrix with new `columns` at some `places`.

    If `columns` has a single row, every row of the matrix gets those values.
    """
    if not is_implicit(matrix):
        replaced = matrix.copy()
        replaced[:, places] = columns
        return replaced
    kept, count = np.ones(matrix.shape[1]), len(places)
    kept[places] = 0.0
    entries = np.ones(count), (np.arange(count), places)
    placing = SparsePlusLowRank.of(sparse.csr_array(entries, (count, len(kept))))
    if len(columns) == 1:
        return as_matrix(matrix * kept + columns @ placing)
    return as_matrix(SparsePlusLowRank.of(matrix * kept) + SparsePlusLowRank.of(columns) @ placing)


def symmetric_blocks(upper: list[list[Array]]) -> Array:
    """Assemble a symmetric matrix; ``upper[j]`` lists the blocks from the diagonal rightwards."""
    rows = [[*(_turned(upper[k][j - k]) for k in range(j)), *row] for j, row in enumerate(upper)]
    return join_rows([join_columns(row) for row in rows])


def block_diagonal(*matrices: Array) -> Array:
    """Set matrices along the diagonal."""
    height, width = (sum(matrix.shape[axis] for matrix in matrices) for axis in (0, 1))
    if is_implicit(*matrices):
        parts = [SparsePlusLowRank.of(matrix) for matrix in matrices]
        entries = sparse.csr_array(sparse.block_diag([part.sparse for part in parts]))
        sides = (block_diagonal(*(getattr(p, side) for p in parts)) for side in ("left", "right"))
        return as_matrix(SparsePlusLowRank(entries, *sides))
    result, row, column = np.zeros((height, width)), 0, 0
    for matrix in matrices:
        result[row : row + len(matrix), column : column + matrix.shape[1]] = matrix
        row, column = row + len(matrix), column + matrix.shape[1]
    return result


def padded(matrix: Array, kept: Mask) -> Array:
    """Embed a square matrix at the `kept` rows and columns of a larger matrix of zeros."""
    if is_implicit(matrix):
        placing = SparsePlusLowRank.of(sparse_diagonal(np.ones(len(kept)))[:, kept])
        return as_matrix(placing @ matrix @ placing.T)
    result = np.zeros((len(kept),) * 2)
    result[np.ix_(kept, kept)] = matrix
    return result


def sparse_diagonal(values: Array) -> sparse.csr_array:
    """Return a diagonal matrix, as ``diags_array`` does from SciPy 1.12."""
    return sparse.csr_array(sparse.dia_array((values[None], [0]), shape=(len(values),) * 2))


def identity_for(columns: Array) -> Array:
    """Return the identity with one row for each of the `columns`, implicit if they are."""
    if is_implicit(columns):
        return as_matrix(SparsePlusLowRank.of(sparse_diagonal(np.ones(columns.shape[-1]))))
    return np.eye(columns.shape[-1])
