"""Weighted cross products and small symmetric matrices.

Leading axes are batch axes, so one call serves one fit or a stack of bootstrap refits. A
single matrix may be `implicit`, and these functions keep it so where they can.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, eigs

from simresid.numerics import blocks
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.assembly import block_diagonal, padded, spans, sparse_diagonal
from simresid.numerics.implicit import MAX_COLUMNS, as_matrix, is_implicit
from simresid.numerics.lazy import Chain, EffectsInverse, Lazy
from simresid.numerics.low_rank import Gram, SparsePlusLowRank, has_form

_RUN, _FEW, _WIDE = 512, 20, 32
# A column is dependent when this share of its length is all that the earlier ones leave.
DEPENDENT = 1e-9
# From this size, eigenvectors take ten times as long as a triangular factor.
_MANY_DIRECTIONS = 300
# Columns are far from dependent if no eigenvalue of their correlations, uncentred, is below this.
_BENIGN = 1e-6
# A moment is uninformative when estimation leaves it this share of its variance.
NEGLIGIBLE = 1e-9


def transpose(matrix: Array) -> Array:
    """Swap the last two axes."""
    return matrix.T if matrix.ndim == 2 else matrix.swapaxes(-1, -2)


def apply(matrix: Array, vector: Array) -> Array:
    """Return ``matrix @ vector`` for stacks of both."""
    return np.asarray((matrix @ vector[..., None])[..., 0])


def cross(left: Array, right: Array) -> Array:
    """Return ``Σ_i left_i right_i'``."""
    if left.ndim > 2 or right.ndim > 2:
        return np.asarray(transpose(left) @ right)
    if is_implicit(left, right):
        return as_matrix(left.T @ right)
    if min(left.shape[1], right.shape[1]) > MAX_COLUMNS:
        nothing = sparse.csr_array((left.shape[1], right.shape[1]))
        return as_matrix(SparsePlusLowRank(nothing, left.T, right.T))
    if len(left) % _RUN or not (8 <= left.shape[1] <= _WIDE and 8 <= right.shape[1] <= _WIDE):
        return np.asarray(left.T.dot(right))  # unlike @, dot lets other threads run meanwhile
    # BLAS is faster on many short runs of rows than on one long and thin product.
    left, right = (side.reshape(-1, _RUN, side.shape[1]) for side in (left, right))
    return np.asarray((transpose(left) @ right).sum(axis=0))


def weighted_sum(weights: Array, columns: Array) -> Array:
    """Return ``Σ_i weights_i columns_i``."""
    if is_implicit(columns):
        return np.asarray(weights @ columns)
    if columns.ndim <= 2:
        return np.asarray(weights.dot(columns))
    return apply(transpose(columns), weights)


def weighted_cross(left: Array, weights: Array, right: Array) -> Array:
    """Return ``Σ_i weights_i left_i right_i'``."""
    shape = left.shape[-1], right.shape[-1]
    if weights.ndim > 1 and left.ndim == right.ndim == 2 and min(shape) <= weights.shape[0]:
        products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        return np.asarray(weights @ products).reshape(*weights.shape[:-1], *shape)
    is_square = left is right and left.ndim == 2 == weights.ndim + 1 and not is_implicit(left)
    if is_square and _WIDE < shape[0] <= MAX_COLUMNS and (weights >= 0).all():
        scaled = left * np.sqrt(weights)[:, None]
        return np.asarray(scaled.T.dot(scaled))  # BLAS then sums one triangle only.
    if shape[0] <= shape[1]:
        return cross(left * weights[..., None], right)
    return cross(left, right * weights[..., None])


def gram(columns: Array) -> Array:
    """Return ``columns' columns``."""
    if is_implicit(columns) or (columns.ndim == 2 and columns.shape[1] > MAX_COLUMNS):
        return as_matrix(Gram(columns.T))
    return np.asarray(transpose(columns) @ columns)


def sandwich(bread: Array, meat: Array) -> Array:
    """Return ``bread meat bread'``."""
    if is_lazy(bread, meat):
        return Chain([bread, meat, bread.T]).simplest()
    if (factored := _as_gram(meat)) is not None and is_implicit(bread):
        rest = SparsePlusLowRank.of(bread @ factored.rest @ bread.T)
        return as_matrix(Gram(bread @ factored.root, rest))
    return as_matrix(bread @ meat @ transpose(bread))


def is_lazy(*matrices: object) -> bool:
    """Say whether any of the matrices is known only by its products with vectors."""
    return any(isinstance(matrix, Lazy) for matrix in matrices)


def _as_gram(matrix: object) -> Gram | None:
    return matrix if isinstance(matrix, Gram) else None


def row_products(left: Array, right: Array) -> Array:
    """Return the product of each row of one matrix with the same row of another."""
    if has_form(left, right):
        return SparsePlusLowRank.of(left).row_products(SparsePlusLowRank.of(right))
    return np.asarray(np.einsum("...j,...j->...", left, right))


def covariances(left: Array, covariance: Array, right: Array, rough: bool = False) -> Array:
    """Return the covariance of two combinations of a vector, for each of their rows.

    A single row stands for all. If `rough`, very many crossed effects count as uncorrelated.
    """
    if is_implicit(left) != is_implicit(right) and 1 in (len(left), len(right)):
        many, one = (left, right) if is_implicit(left) else (right, left)
        return np.asarray(many @ (covariance @ one[0]))
    if isinstance(lazy := cast(object, covariance), Lazy) and has_form(left, right):
        return lazy.between(SparsePlusLowRank.of(left), SparsePlusLowRank.of(right), rough)
    if (factored := _as_gram(covariance)) is not None:
        rest = covariances(left, as_matrix(factored.rest), right)
        return np.asarray(row_products(left @ factored.root, right @ factored.root) + rest)
    return row_products(left @ covariance, right)


def variances(combinations: Array, covariance: Array) -> Array:
    """Return the variance of each row of `combinations` of a vector with this covariance."""
    return covariances(combinations, covariance, combinations)


def distances(design: Array, inverse: Array) -> Array:
    """Return `variances` for the leverages of rows, which need not be exact."""
    return covariances(design, inverse, design, rough=True)


def diagonal(matrix: Array) -> Array:
    """Return the diagonal of each matrix of a stack."""
    return matrix.diagonal(0, -2, -1)


def _outer_scale(matrix: Array) -> Array:
    spread = np.sqrt(np.abs(diagonal(matrix)))
    spread = np.where(spread > 0, spread, 1.0)
    return np.asarray(spread[..., :, None] * spread[..., None, :])


def _eliminated(matrix: object) -> tuple[Array, Array, Array] | None:
    return matrix.eliminated() if isinstance(matrix, SparsePlusLowRank) else None


def inverse(matrix: Array) -> Array:
    """Invert a symmetric positive definite matrix, whatever the units of its rows."""
    if parts := _eliminated(matrix):
        reciprocal, columns, rest = parts
        left = columns @ inverse(rest)
        return as_matrix(SparsePlusLowRank(sparse_diagonal(reciprocal), left, columns))
    if crossed := EffectsInverse.eliminating(matrix):
        part, rest = crossed
        left = part.right @ inverse(rest)
        return as_matrix(EffectsInverse(part.effects, part.inside, left, part.right))
    scale = _outer_scale(matrix)
    result = np.linalg.inv(matrix / scale) / scale
    return np.asarray((result + transpose(result)) / 2)


def least_squares(columns: Array, values: Array, weights: Array) -> Array:
    """Return the coefficients of a weighted regression on columns that are far from dependent."""
    square = weighted_cross(columns, weights, columns)
    sums = weighted_sum(weights * values, columns)
    if is_implicit(square):
        return solve(square, sums)
    return np.asarray(np.linalg.lstsq(square, sums, rcond=None)[0])


def partial_inverse(matrix: Array, kept: Mask) -> Array:
    """Invert the block of the rows that are `kept`, and leave zeros elsewhere."""
    if kept.all():
        return inverse(matrix)
    return padded(inverse(matrix[kept][:, kept]), kept)


def solve(matrix: Array, vector: Array) -> Array:
    """Solve a symmetric positive definite system."""
    return np.asarray(
        inverse(matrix) @ vector if is_implicit(matrix) else np.linalg.solve(matrix, vector)
    )


def is_positive_definite(matrix: Array, tolerance: float = 1e-12) -> bool:
    """Say whether a symmetric matrix is positive definite, whatever the units of its rows."""
    if parts := _eliminated(matrix):
        reciprocal, _, rest = parts
        least = tolerance * np.diag(matrix.diagonal()[reciprocal == 0])
        return bool((reciprocal >= 0).all()) and (
            not rest.size or is_positive_definite(rest - least, 0.0)
        )
    if crossed := EffectsInverse.eliminating(matrix):
        part, rest = crossed
        least = tolerance * np.diag(matrix.diagonal()[~part.inside])
        return part.effects.is_definite(tolerance) and (
            not rest.size or is_positive_definite(rest - least, 0.0)
        )
    if not np.isfinite(matrix).all():
        return False
    return not lapack.dpotrf(matrix / _outer_scale(matrix) - tolerance * np.eye(len(matrix)))[1]


def are_positive_definite(matrices: Array, tolerance: float) -> Mask:
    """Say which symmetric matrices of a stack are positive definite, whatever their units."""
    scaled = np.nan_to_num(matrices / _outer_scale(matrices), posinf=0, neginf=0)
    return np.asarray(np.linalg.eigvalsh(scaled)[..., 0] > tolerance)


def relative_eigenvalues(matrix: Array, reference: Array) -> Array:
    """Return the eigenvalues of ``reference⁻¹ matrix`` in ascending order."""
    root = np.linalg.cholesky(reference)
    return np.asarray(np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, matrix).T)))


def largest_eigenvalues(first: Sequence[Array], second: Array, count: int) -> Array:
    """Return the `count` largest eigenvalues of ``F @ second``, in ascending order.

    `F` has the `first` matrices on its diagonal. The eigenvalues are taken to be real. For a few,
    of implicit matrices, Arnoldi's method needs only products with vectors.
    """
    if not is_implicit(*first, second) or count > min(_FEW, len(second) // 4):
        return np.sort(np.linalg.eigvals(block_diagonal(*first) @ second).real)[-count:]
    pairs = list(zip(first, spans([len(block) for block in first]), strict=True))

    def times(vector: Array) -> Array:
        inner = second @ vector
        return np.concatenate([block @ inner[span] for block, span in pairs])

    product = LinearOperator(second.shape, times, dtype=float)
    start = irrational_weights(len(second))
    eigenvalues = eigs(product, count, which="LR", v0=start, tol=1e-10, return_eigenvectors=False)
    return np.sort(eigenvalues.real)


def irrational_weights(count: int) -> Array:
    """Return weights under which no vectors that arise from data cancel in a sum."""
    return np.asarray(np.log(np.pi + np.arange(count)))


def whitener(matrix: Array) -> Array:
    """Return a full-rank `B` with ``B' matrix B`` the identity, as far as the matrix allows."""
    spread = np.sqrt(diagonal(_outer_scale(matrix)))
    values, vectors = np.linalg.eigh(matrix / np.outer(spread, spread))
    size = np.where(np.abs(values) > 1e-13, np.abs(values), 1.0)
    return np.asarray(vectors / np.sqrt(size) / spread[:, None])


def undetermined(information: Array, tolerance: float) -> list[int]:
    """Return the parameters that take part in a direction without information, if there is one."""
    if is_implicit(information) and is_positive_definite(information, tolerance):
        return []
    values, vectors = np.linalg.eigh(information / _outer_scale(information))
    shares = (vectors[:, values < tolerance] ** 2).sum(axis=1)
    return [int(j) for j in np.flatnonzero(shares > 1e-4)]


def symmetric_units(size: int) -> Array:
    """Return the symmetric matrices with a single 1 on or above the diagonal, row by row."""
    rows, columns = np.triu_indices(size)
    units, numbers = np.zeros((len(rows), size, size)), np.arange(len(rows))
    units[numbers, rows, columns] = units[numbers, columns, rows] = 1.0
    return units


def raise_eigenvalues(matrix: Array, least: float) -> Array:
    """Return a symmetric matrix with its eigenvalues below `least` raised to it."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, least)[..., None, :]) @ transpose(vectors))


def inverse_root(matrix: Array) -> Array:
    """Return the symmetric square root of the inverse of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors / np.sqrt(values)[..., None, :]) @ transpose(vectors))


def raise_relative(matrix: Array, reference: Array, least: float) -> Array:
    """Raise a symmetric matrix wherever it is below `least` times a `reference`, in any units."""
    directions = informative_directions(reference, diagonal(reference))
    values, vectors = np.linalg.eigh(transpose(directions) @ matrix @ directions)
    loadings, lacking = reference @ directions @ vectors, least - values
    lacking = np.where(lacking > 1e-12, lacking, 0.0)
    return np.asarray(matrix + (loadings * lacking[..., None, :]) @ transpose(loadings))


def informative_directions(covariance: Array, reference: Array) -> Array:
    """Return `W` with ``W' covariance W`` the identity, up to columns of zeros.

    A direction is dropped, as a column of zeros, when its variance is negligible beside the
    variances `reference` that the same sums had before any correction.
    """
    covariance = np.asarray(covariance)
    spread = np.sqrt(np.where(reference > 0, reference, np.inf))[..., None]
    scaled = covariance / spread / transpose(spread)
    if scaled.ndim == 2 and len(scaled) >= _MANY_DIRECTIONS:
        return np.asarray(_pivoted_root(scaled) / spread)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > NEGLIGIBLE
    scale = kept / np.sqrt(np.where(kept, values, 1.0))
    return np.asarray(vectors * scale[..., None, :] / spread)


def _pivoted_root(matrix: Array) -> Array:
    """Return `W` with ``W W'`` the pseudo-inverse, by Cholesky's method with pivoting."""
    factor, pivots, rank, _ = lapack.dpstrf(matrix, NEGLIGIBLE * len(matrix))
    root = np.zeros_like(matrix)
    if rank:
        root[:rank, :rank] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0])
    null = np.vstack([-root[:rank, :rank] @ factor[:rank, rank:], np.eye(len(matrix) - rank)])
    null = np.linalg.qr(null)[0]
    return np.asarray((root - null @ (null.T @ root))[np.argsort(pivots)])


def is_benign(gram: Array) -> bool:
    """Say whether columns with this ``X'X`` are far from dependent, and from underflow."""
    return bool(gram.diagonal().min() > 1e-150) and is_positive_definite(gram, _BENIGN)


def benign_factor(columns: Array) -> Array | None:
    """Return `R` of the QR factorisation from ``X'X``, if that loses no accuracy that matters."""
    # The copy keeps BLAS from its routine for symmetric products, which is slower on thin ones.
    gram = blocks.total(lambda rows: cross(1.0 * columns[rows], columns[rows]), len(columns))
    return np.linalg.cholesky(gram).T if is_benign(gram) else None


def triangular_factor(columns: Array) -> Array:
    """Return `R` of the QR factorisation, accumulated over row blocks."""
    factor = np.zeros((columns.shape[1], columns.shape[1]))
    for rows in blocks.split(len(columns)):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, columns[rows]]), mode="r"))
    return factor


def first_dependency(factor: Array, tolerance: float = DEPENDENT) -> list[int]:
    """Return the first dependent column, after those it is made of; empty if there is none."""
    peak = np.abs(factor).max(axis=0, initial=0.0)
    unit = factor / np.where(peak > 0, peak, 1.0)
    for j in np.flatnonzero(np.abs(np.diag(unit)) <= tolerance):
        shares = np.abs(np.linalg.solve(unit[:j, :j], unit[:j, j])) if j else np.zeros(0)
        return [*map(int, np.flatnonzero(shares > 100 * tolerance)), int(j)]
    return []
