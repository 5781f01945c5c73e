"""A design of which many columns are the dummies of one factor, or of several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix
from simresid.numerics.levels import Levels
from simresid.numerics.low_rank import SparsePlusLowRank


def with_dummies(
    others: Array, codes: Sequence[Indices], values: Array, places: Indices | None = None
) -> Array:
    """Return the `others` with dummies, times their `values`, at some `places` or else first.

    For each factor, `codes` says which dummy each row has. It is their number for none.
    """
    (rows, count), levels, by_row = others.shape, len(values), np.transpose(codes)
    places, has_one = np.arange(levels) if places is None else places, by_row < levels
    ends = np.append(0, np.cumsum(has_one)[len(codes) - 1 :: len(codes)])
    used = by_row[has_one]
    entries = sparse.csr_array((values[used], places[used], ends), (rows, count + levels))
    placing = np.zeros((count + levels, count))
    placing[np.delete(np.arange(len(placing)), places)] = np.eye(count)
    return as_matrix(SparsePlusLowRank(entries, others, placing))


def _factor_starts(entries: Any) -> list[int]:
    """Split the columns of a sparse matrix into runs, in none of which a row has two entries."""
    follows = np.ones(entries.nnz + 1, bool)
    follows[entries.indptr] = False
    later = np.flatnonzero(follows)
    before, after, starts = entries.indices[later - 1], entries.indices[later], [0]
    while (clashes := after[before >= starts[-1]]).size:
        starts.append(int(clashes.min()))
    return starts


@dataclass(frozen=True, eq=False)
class Dummies:
    """The parts of a matrix that `with_dummies` made.

    The rows have `levels`, whose columns are at `places` and hold `values`. Any `base` level of the
    largest factor has the place of the intercept. The `others` are at `other_places`.
    """

    levels: Levels
    places: Indices
    values: Array
    base: int | None
    others: Array
    other_places: Indices

    @classmethod
    def of(cls, matrix: object) -> Self | None:
        """Split a design into dummies and other columns; None unless they span a constant."""
        if not isinstance(matrix, SparsePlusLowRank):
            return None
        entries, others, size = matrix.sparse.tocsr(), matrix.left, matrix.shape[1]
        entries.sort_indices()
        placed, values = matrix.right.argmax(axis=0), np.ones(size)
        values[entries.indices] = entries.data
        factors = np.searchsorted(_factor_starts(entries), np.arange(size), "right") - 1
        factors[placed] = -1
        largest = int(np.argmax(np.bincount(factors + 1, minlength=2)[1:]))
        row_places = np.full((max(factors.max(), 0) + 1, len(matrix)), size)
        rows = np.repeat(np.arange(len(matrix)), np.diff(entries.indptr))
        row_places[factors[entries.indices], rows] = entries.indices
        intercept = None
        if (lacking := row_places[largest] == size).any():
            if not (ones := [j for j, column in enumerate(others.T) if (column == 1).all()]):
                return None
            row_places[largest, lacking] = intercept = placed[ones[0]]
            others, placed = np.delete(others, ones[0], axis=1), np.delete(placed, ones[0])
            factors[intercept] = largest
        first = np.flatnonzero(factors == largest)
        places = np.append(first, np.flatnonzero((factors >= 0) & (factors != largest)))
        numbers = np.full(size + 1, len(places))
        numbers[places] = np.arange(len(places))
        order = sorted(range(len(row_places)), key=lambda factor: factor != largest)
        levels = Levels(tuple(numbers[row_places[j]] for j in order), len(first), len(places))
        base = None if intercept is None else int(numbers[intercept])
        return cls(levels, places, values[places], base, others, placed)

    @cached_property
    def _within(self) -> tuple[Array, Array, Array]:
        """The other regressors less their level means, those means, and `R` of the former's QR."""
        within, means = self.levels.demeaned(self.others)
        factor = linalg.benign_factor(within) if within.size else np.eye(0)
        return within, means, linalg.triangular_factor(within) if factor is None else factor

    def first_dependency(self) -> list[int]:
        """Return the first column that adds nothing, after any of the others that it is made of."""
        if not (sizes := self.levels.sizes).all():
            return [int(self.places[np.argmin(sizes)])]
        factor = self._within[2]
        lengths = np.sqrt(linalg.row_products(self.others.T, self.others.T))
        for j in np.flatnonzero(np.abs(factor.diagonal()) <= linalg.DEPENDENT * lengths):
            shares = np.abs(np.linalg.solve(factor[:j, :j], factor[:j, j])) if j else np.zeros(0)
            used = (
                shares * np.linalg.norm(factor[:, :j], axis=0) > 100 * linalg.DEPENDENT * lengths[j]
            )
            return [int(self.other_places[k]) for k in (*np.flatnonzero(used), j)]
        return []

    @property
    def _follow_base(self) -> Array:
        """One for each level whose coefficient is its effect less that of the base."""
        numbers = np.arange(self.levels.count)
        return np.asarray((numbers != self.base) & (numbers < self.levels.first), float)

    def coefficients(self, effects: Array) -> Array:
        """Return the coefficients at the `places` that give the levels some columns of effects."""
        if self.base is not None:
            effects = effects - self._follow_base[:, None] * effects[self.base]
        return np.asarray(effects / self.values[:, None])

    def orthonormal(self) -> tuple[Array, Array]:
        """Return a design of columns with a mean square of 1, and `T` for which it is ``matrix T``.

        The columns of the levels come first. All are orthogonal, but for those of different
        factors.
        """
        (within, means, factor), rows, levels = self._within, len(self.others), len(self.places)
        count, scales = len(factor), np.sqrt(rows / self.levels.sizes)
        positive = factor * np.sign(factor.diagonal())[:, None] / np.sqrt(rows)
        basis = lapack.dtrtri(positive)[0] if count else positive
        design = with_dummies((basis.T @ within.T).T, self.levels.codes, scales)
        left, right = np.zeros((2, levels + count, count + 1))
        right[levels:, :count] = np.eye(count)
        left[self.other_places, :count] = basis
        if (base := self.base) is not None:
            left[self.places, count], right[base, count] = -scales[base] * self._follow_base, 1.0
        left[self.places, :count] = -self.coefficients(means) @ basis
        entries = scales / self.values, (self.places, np.arange(levels))
        level_scaling = sparse.csr_array(entries, (levels + count,) * 2)
        return design, as_matrix(SparsePlusLowRank(level_scaling, left, right))
