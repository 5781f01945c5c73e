"""Implicit matrices give what their full ones do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import simresid as sr
from simresid.numerics import assembly, linalg, low_rank
from simresid.numerics.dummies import Dummies, with_dummies
from simresid.numerics.implicit import is_implicit
from simresid.numerics.low_rank import SparsePlusLowRank

SEEDS = st.integers(0, 2**32 - 1)


def drawn(rng, rows, columns):
    """Return a matrix in both forms."""
    entries = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.1)
    rank = rng.integers(4)
    left, right = rng.normal(size=(rows, rank)), rng.normal(size=(columns, rank))
    return SparsePlusLowRank(sparse.csr_array(entries), left, right), entries + left @ right.T


def design(rng, levels=20):
    """Return one whose first level is the base, in both forms."""
    codes = rng.permutation(np.arange(90) % levels)
    others = np.column_stack([np.ones(90), rng.normal(size=90), 2000 + rng.normal(size=90)])
    full = np.insert(others, [2] * (levels - 1), codes[:, None] == np.arange(1, levels), axis=1)
    return with_dummies(
        others, [(codes - 1) % levels], np.ones(levels - 1), np.arange(2, levels + 1)
    ), full


KEEPING = {
    "sum": lambda a, b, v: a + b - 2 * a,
    "product": lambda a, b, v: a.T @ b,
    "scaled": lambda a, b, v: -a * v[:20] / (1 + v[:, None] ** 2),
    "centred": lambda a, b, v: a - v[:20],
    "rows": lambda a, b, v: a[np.arange(30)[::-1] // 2],
    "block": lambda a, b, v: a[3:, np.arange(20) != 4],
    "joined": lambda a, b, v: assembly.join_columns([a, v[:, None], b]),
    "stacked": lambda a, b, v: assembly.join_rows([a, v[None, :20], b, a * 2]),
    "diagonal blocks": lambda a, b, v: assembly.block_diagonal(a, np.ones((2, 3)), b),
    "replaced": lambda a, b, v: assembly.with_columns(a, [3, 1], np.c_[v, v**2]),
    "set": lambda a, b, v: assembly.with_columns(a, [3, 1], v[None, :2]),
    "sandwich": lambda a, b, v: linalg.sandwich(a, 2 * linalg.gram(b) + a.T @ a),
    "padded": lambda a, b, v: assembly.padded(a.T @ b, np.arange(23) % 8 > 0),
}
OTHERS = {
    "vector": lambda a, b, v: v @ a @ (b.T @ v),
    "stack": lambda a, b, v: np.ones((2, 3, 30)) @ a,
    "one row": lambda a, b, v: a[-2],
    "one column": lambda a, b, v: a[:, 3],
    "pairs": lambda a, b, v: a[[1, 2], [3, 4]],
    "diagonal": lambda a, b, v: (a @ b.T).diagonal(),
    "covariances": lambda a, b, v: linalg.covariances(a, linalg.gram(b) + a.T @ a, b),
    "with one row": lambda a, b, v: linalg.covariances(v[None, :20], linalg.gram(b), a),
    "left to NumPy": lambda a, b, v: np.abs(a * b + 1 / (3 + b**2)).max(axis=0),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", [*KEEPING, *OTHERS])
@given(SEEDS)
def test_operations(name, seed):
    rng, operation = np.random.default_rng(seed), (KEEPING | OTHERS)[name]
    (a, first), (b, second), v = drawn(rng, 30, 20), drawn(rng, 30, 20), rng.normal(size=30)
    found = operation(a, b, v)
    assert is_implicit(found) == (name in KEEPING)
    assert_allclose(np.asarray(found), operation(first, second, v), atol=1e-7)


@given(SEEDS)
def test_dummies_are_made_orthonormal_and_their_block_is_eliminated(seed):
    rng = np.random.default_rng(seed)
    (matrix, full), weights = design(rng), rng.uniform(0.1, 2, 90)
    columns, transform = Dummies.of(matrix).orthonormal()
    plain = np.asarray(columns)
    assert_allclose(full @ np.asarray(transform), plain, atol=1e-9)
    assert_allclose(plain.T @ plain / 90, np.eye(22), atol=1e-12)
    halves = [linalg.weighted_cross(columns[r], weights[r], columns[r]) for r in np.s_[:45, 45:]]
    information, expected = halves[0] + halves[1], plain.T * weights @ plain
    assert information.left.shape == halves[0].left.shape
    inverse = linalg.inverse(information)
    assert is_implicit(inverse)
    assert_allclose(np.asarray(inverse) @ expected, np.eye(22), atol=1e-10)
    assert linalg.is_positive_definite(information)
    assert not linalg.is_positive_definite(-information)
    largest = linalg.largest_eigenvalues([inverse], linalg.gram(columns), 2)
    assert_allclose(largest, 90 / np.linalg.eigvalsh(expected)[1::-1], rtol=1e-7)


def test_a_matrix_without_a_diagonal_block_is_inverted_in_full():
    matrix, full = drawn(np.random.default_rng(0), 60, 20)
    assert_allclose(linalg.inverse(matrix.T @ matrix), np.linalg.inv(full.T @ full), atol=1e-9)


def test_a_multiple_shares_no_storage_that_scipy_may_reorder():
    matrix, full = drawn(np.random.default_rng(0), 60, 20)
    square = matrix.T @ matrix
    (2 * square).sparse.sort_indices()
    assert_allclose(np.asarray(square), full.T @ full, atol=1e-9)


def test_a_product_that_would_not_be_sparse_is_made_in_full(monkeypatch):
    matrix, full = drawn(np.random.default_rng(0), 60, 20)
    monkeypatch.setattr(low_rank, "_MOST_ENTRIES", 50)
    found = matrix.T @ matrix
    assert not is_implicit(found)
    assert_allclose(found, full.T @ full)
    with pytest.raises(sr.LimitError, match="5,001 by 5,001"):
        np.asarray(SparsePlusLowRank.of(assembly.sparse_diagonal(np.ones(5_001))))
