"""The design of a mean with the effects of factors of many levels, which are kept as codes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simresid.common import size_limits
from simresid.common.options import listing
from simresid.data.design.design import Design
from simresid.errors import CollinearityError
from simresid.estimation.design.linear_predictor import LinearPredictor, added_directions
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.confined import Confined
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.dummies import Dummies
from simresid.numerics.implicit import as_matrix
from simresid.numerics.levels import Levels
from simresid.numerics.low_rank import SparsePlusLowRank

_SPANNED, _MOST_CELLS = 1e-7, 50


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorPredictor(LinearPredictor):
    """A linear predictor with the levels' effects first, and then the columns `within` levels.

    The columns `within` have mean zero in each level. The rows have levels of the `factors`, whose
    columns hold the `scales` and are orthogonal only within one factor. The design, its transform
    and the user's matrix, `given`, are implicit. Results do not list the effects of a factor that
    `is_after_bar`.
    """

    given: Array
    within: Array
    factors: Levels
    scales: Array
    is_after_bar: bool

    @classmethod
    def of(cls, dummies: Dummies, matrix: Array, design: Design, offset: Array) -> Self:
        """Build from the user's matrix, or name the terms that make it singular."""
        if dependent := dummies.first_dependency():
            raise CollinearityError(_collinear(dummies, dependent, design))
        columns, transform = dummies.orthonormal()
        within, factors = SparsePlusLowRank.of(columns).left, dummies.levels
        scales = np.sqrt(len(matrix) / factors.sizes)
        return cls(
            columns,
            transform,
            offset,
            given=matrix,
            within=within,
            factors=factors,
            scales=scales,
            is_after_bar=bool(design.fixed_effect_columns),
        )

    @property
    def levels(self) -> int:
        return len(self.scales)

    @property
    def has_crossed_effects(self) -> bool:
        return self.factors.are_crossed

    @property
    def matrix(self) -> Array:
        return self.given

    def original(self, columns: list[int]) -> Array:
        return self.given[:, columns]

    @property
    def tested(self) -> Array:
        """The design; with a constant for the dummies unless they are one plain factor's."""
        if not (
            self.levels > size_limits.MAX_LEVELS or self.is_after_bar or self.factors.are_crossed
        ):
            return self.design
        return np.vstack([np.ones(len(self.within)), self.within.T]).T

    def take(self, rows: Indices | slice) -> Self:
        columns, user_matrix = (
            SparsePlusLowRank.of(matrix).rows(rows) for matrix in (self.columns, self.given)
        )
        return replace(
            self,
            columns=as_matrix(columns),
            offset=self.offset[rows],
            given=as_matrix(user_matrix),
            within=columns.left,
            factors=self.factors.take(rows),
        )

    def new_directions(self, columns: Array) -> Array:
        within, rest = (self.factors.demeaned(matrix)[0] for matrix in (self.within, columns))
        # In a few rows, the columns within levels need not be independent.
        basis = added_directions(within[:, :0], within, np.linalg.norm(self.within, axis=0))
        return added_directions(basis, rest, np.linalg.norm(columns, axis=0))

    def regress(self, values: Array) -> Array:
        if not self.factors.are_crossed:
            return super().regress(values)
        return self._regressed(values[:, None])[0][:, 0]

    def _regressed(self, columns: Array) -> tuple[Array, Array]:
        """Return the coefficients of some columns on the design, and their residuals."""
        rest, effects = self.factors.demeaned(columns)
        slopes = self.within.T @ rest / len(rest)
        return np.vstack([effects / self.scales[:, None], slopes]), rest - self.within @ slopes

    def least_squares(self, values: Array) -> tuple[Array, float]:
        coefficients, rest = self._regressed((values - self.offset)[:, None])
        return coefficients[:, 0], float(np.sqrt(np.mean(rest**2)))

    def spanned(self, cells: Clusters) -> Mask:
        if not self.factors.are_crossed:
            return super().spanned(cells)
        # With irrational weights, what the design leaves of different cells does not cancel.
        mixture = linalg.irrational_weights(cells.count)[cells.codes, None]
        if np.abs(self._regressed(mixture)[1]).max() < _SPANNED:
            return np.ones(cells.count, bool)
        if cells.count > _MOST_CELLS:
            return np.zeros(cells.count, bool)
        rests = (self._regressed(1.0 * (cells.codes[:, None] == j))[1] for j in range(cells.count))
        return np.array([np.abs(rest).max() < _SPANNED for rest in rests])

    def confined(self, sampling: SurveyDesign, added: Array | None = None) -> Confined:
        if not (self.factors.are_crossed and sampling.is_sandwich):
            return super().confined(sampling)
        candidates = SparsePlusLowRank.of(self.given).left
        if added is not None:
            candidates = np.hstack([candidates, added[:, added.any(axis=0)]])
        return Confined.of_crossed(self.factors, candidates, self._regressed, sampling)

    def extended(self, columns: Array) -> Self:
        return replace(
            self,
            columns=assembly.join_columns([self.columns, columns]),
            transform=assembly.block_diagonal(self.transform, np.eye(columns.shape[1])),
            given=assembly.join_columns([self.given, columns]),
            within=np.hstack([self.within, columns]),
        )

    def rows_used(self, counts: Array) -> Array:
        user_matrix = SparsePlusLowRank.of(self.given)
        return np.asarray(
            counts @ user_matrix.sparse + user_matrix.right @ (counts @ (user_matrix.left != 0))
        )


def _collinear(dummies: Dummies, dependent: Sequence[int], design: Design) -> str:
    *others, last = (design.names[j] for j in dependent)
    coded = set(dummies.places.tolist())
    factors = [t.name for t in design.terms if t.variables and not coded.isdisjoint(t.columns)]
    if not dummies.levels.sizes.all():
        cause = "zero in every row used"
    elif others or len(factors) > 1:
        cause = f"a linear combination of {listing([*others, *factors])}"
    else:
        cause = f"constant within each level of {factors[0]!r}"
    return f"The terms are collinear: {last!r} is {cause}. Remove one term."
