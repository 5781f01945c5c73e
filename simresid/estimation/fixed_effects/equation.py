"""The design of such a mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simresid.data import limits
from simresid.data.design import Design
from simresid.data.options import listing
from simresid.errors import CollinearityError
from simresid.estimation.equation import Equation, added_directions
from simresid.numerics import assembly
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.dummies import Dummies, demeaned
from simresid.numerics.implicit import as_matrix
from simresid.numerics.low_rank import SparsePlusLowRank


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorEquation(Equation):
    """The first coefficients are the levels' effects, and the rest those of the columns `within`.

    Those have mean zero in each level. The rows have `codes` for their levels, whose columns hold
    these `scales`. The design, its transform and the user's matrix, `given`, are implicit.
    """

    given: Array
    within: Array
    codes: Indices
    scales: Array

    @classmethod
    def of(cls, dummies: Dummies, matrix: Array, design: Design, offset: Array) -> Self:
        """Build from the user's matrix, or name the terms that make it singular."""
        if dependent := dummies.first_dependency():
            raise CollinearityError(_collinear(dummies, dependent, design))
        columns, transform = dummies.orthonormal()
        within, scales = SparsePlusLowRank.of(columns).left, np.sqrt(len(matrix) / dummies.sizes)
        codes = dummies.codes
        return cls(
            columns, transform, offset, given=matrix, within=within, codes=codes, scales=scales
        )

    @property
    def levels(self) -> int:
        return len(self.scales)

    @property
    def matrix(self) -> Array:
        return self.given

    def original(self, columns: list[int]) -> Array:
        return self.given[:, columns]

    @property
    def tested(self) -> Array:
        """The design; but beyond the limit for dummies in full, a constant in their place."""
        if self.levels <= limits.MAX_LEVELS:
            return self.design
        return np.vstack([np.ones(len(self.codes)), self.within.T]).T

    def take(self, rows: Indices | slice) -> Self:
        columns, given = (
            SparsePlusLowRank.of(own).rows(rows) for own in (self.columns, self.given)
        )
        return replace(
            self,
            columns=as_matrix(columns),
            offset=self.offset[rows],
            given=as_matrix(given),
            within=columns.left,
            codes=self.codes[rows],
        )

    def new_directions(self, columns: Array) -> Array:
        within, rest = (demeaned(self.codes, self.levels, own)[0] for own in (self.within, columns))
        # In a few rows, the columns within levels need not be independent.
        basis = added_directions(within[:, :0], within, np.linalg.norm(self.within, axis=0))
        return added_directions(basis, rest, np.linalg.norm(columns, axis=0))

    def extended(self, columns: Array) -> Self:
        return replace(
            self,
            columns=assembly.join_columns([self.columns, columns]),
            transform=assembly.block_diagonal(self.transform, np.eye(columns.shape[1])),
            given=assembly.join_columns([self.given, columns]),
            within=np.hstack([self.within, columns]),
        )

    def rows_used(self, counts: Array) -> Array:
        given = SparsePlusLowRank.of(self.given)
        return np.asarray(counts @ given.sparse + given.right @ (counts @ (given.left != 0)))


def _collinear(dummies: Dummies, dependent: Sequence[int], design: Design) -> str:
    *others, last = (design.names[j] for j in dependent)
    factor = max(design.terms, key=lambda term: len(set(term.columns) & set(dummies.places))).name
    if not dummies.sizes.all():
        cause = "zero in every row used"
    elif others:
        cause = f"a linear combination of {listing([*others, factor])}"
    else:
        cause = f"constant within each level of {factor!r}"
    return f"The terms are collinear: {last!r} is {cause}. Remove one term."
