"""The design and the link of a row parameter."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from simresid.estimation.design.links import Link
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.confined import Confined
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics import assembly, blocks, linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """A row parameter that is linear in some columns, through its `link`.

    All work is done on `design`, whose columns are orthogonal with mean square 1, so no result
    depends on the user's units. The user's coefficients are ``transform @`` the internal ones.
    `columns` is that design; or it is the user's `raw` one, which saves a copy of a large sample.
    """

    columns: Array
    transform: Array
    offset: Array
    raw: bool = False
    link: Link = "identity"

    @classmethod
    def orthonormal(cls, matrix: Array, factor: Array, offset: Array) -> Self:
        """Build from a design `matrix` of full rank and its triangular QR `factor`."""
        positive = factor * np.sign(factor.diagonal())[:, None] / np.sqrt(len(matrix))
        equation = cls(matrix, lapack.dtrtri(positive)[0], offset, raw=True)
        # An index made from raw columns that are nearly dependent would be noisy.
        if len(matrix) > blocks.ROWS and linalg.is_benign(factor.T @ factor):
            return equation
        return cls(equation.design, equation.transform, offset)

    @cached_property
    def design(self) -> Array:
        """The orthonormal columns."""
        if not self.raw:
            return self.columns
        return np.asarray((self.transform.T @ self.columns.T).T)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(self.columns.shape[-1])

    @property
    def levels(self) -> int:
        """The number of coefficients whose columns are kept as a factor's codes."""
        return 0

    @property
    def has_crossed_effects(self) -> bool:
        """Whether several factors are kept as codes."""
        return False

    @cached_property
    def has_constant(self) -> bool:
        """Whether the first column is constant."""
        return bool(np.ptp(self.columns[:, 0]) == 0)

    @cached_property
    def means(self) -> Array:
        """The coefficients of a constant, which are the means of an orthonormal design."""
        return self.regress(np.ones(len(self.columns)))

    @property
    def spans_constant(self) -> bool:
        """Whether some combination of the columns is constant."""
        return bool(self.means @ self.means > 1 - 1e-9)

    def regress(self, values: Array) -> Array:
        """Return the coefficients of the regression of some values on the design."""
        return self.project(values) / len(values)

    def fitted(self, values: Array, weights: Array) -> Array:
        """Return the fitted values of a weighted regression on the design."""
        return np.asarray(self.design @ linalg.least_squares(self.design, values, weights))

    def spanned(self, cells: Clusters) -> Mask:
        """Say which of some cells have a dummy that the design spans."""
        sums, sizes = cells.sums(self.design), np.bincount(cells.codes)
        return np.isclose(linalg.row_products(sums, sums) / len(cells.codes), sizes, rtol=1e-8)

    def confined(self, sampling: SurveyDesign, added: Array | None = None) -> Confined:
        """Return the directions of the coefficients in which a sandwich cannot be estimated.

        After `extended`, `added` are the new columns as the user gave them.
        """
        return Confined.of(self.design, sampling)

    def index(self, coefficients: Array) -> Array:
        """Return the linear index."""
        on_columns = coefficients @ self.transform.T if self.raw else coefficients
        return np.asarray(on_columns @ self.columns.T + self.offset)

    def project(self, values: Array) -> Array:
        """Return ``values @ design``."""
        sums = linalg.weighted_sum(values, self.columns)
        return np.asarray(sums @ self.transform if self.raw else sums)

    def least_squares(self, values: Array) -> tuple[Array, float]:
        """Regress values, less the offset, on the design. Return the coefficients and σ."""

        def products(coefficients: Array, rows: slice) -> tuple[Array, Array]:
            part = self.take(rows)
            rest = values[rows] - part.index(coefficients)
            return part.project(rest) / len(values), rest.dot(rest) / len(values)

        coefficients = np.zeros(self.size)
        for _ in range(3):  # After a close fit, later rounds remove what rounding left.
            step, square = blocks.total(partial(products, coefficients), len(values))
            coefficients = coefficients + step
            if (rest := square - step @ step) > 1e-4 * square:
                return coefficients, float(np.sqrt(rest))
        return coefficients, float(np.sqrt(square))

    @property
    def matrix(self) -> Array:
        """All columns of the design in the user's units."""
        if self.raw:
            return self.columns
        is_small = len(self.columns) <= blocks.ROWS
        return self._kept_matrix if is_small else self.original([*range(self.size)])

    @cached_property
    def _kept_matrix(self) -> Array:
        return self.original([*range(self.size)])

    def leading(self, size: int) -> Self:
        """Keep the first columns."""
        return type(self)(self.design[:, :size], self.transform[:size, :size], self.offset)

    def original(self, columns: list[int]) -> Array:
        """Return columns of the design in the user's units."""
        if self.raw:
            return self.columns[:, columns]
        inverse = solve_triangular(self.transform, np.eye(self.size))
        return np.asarray(self.columns @ inverse[:, columns])

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        columns = self.columns[rows] if isinstance(rows, slice) else self.columns.T.take(rows, 1).T
        return type(self)(columns, self.transform, self.offset[rows], self.raw, self.link)

    def new_directions(self, columns: Array) -> Array:
        """Return what `columns` add to the design, made orthonormal, less any dependent one."""
        return added_directions(self.design, columns, np.linalg.norm(columns, axis=0))

    def rows_used(self, counts: Array) -> Array:
        """Return the number of observations in which each of the user's columns is not zero."""
        sizes = np.abs(self.matrix)
        return np.asarray(counts @ (sizes > 1e-9 * sizes.max(axis=0)))

    @property
    def tested(self) -> Array:
        """The columns that a check takes for the whole design."""
        return self.columns

    def extended(self, columns: Array) -> Self:
        """Append orthonormal columns."""
        transform = assembly.block_diagonal(self.transform, np.eye(columns.shape[1]))
        return replace(
            self, columns=np.hstack([self.design, columns]), transform=transform, raw=False
        )


def added_directions(design: Array, columns: Array, lengths: Array) -> Array:
    """Return what columns add to a design, made orthonormal, if that is not lost in `lengths`."""
    basis = design
    for rest, length in zip(columns.T, lengths, strict=True):
        for _ in range(2):
            rest = rest - basis @ np.linalg.solve(basis.T @ basis, basis.T @ rest)
        if np.linalg.norm(rest) > 1e-9 * length:
            basis = np.column_stack([basis, rest / np.sqrt(np.mean(rest**2))])
    return basis[:, design.shape[1] :]


@dataclass(frozen=True, eq=False)
class StackedEquation(LinearPredictor):
    """A linear predictor whose `columns` and `offset` differ by sample, one a leading entry."""

    def index(self, coefficients: Array) -> Array:
        """Return the linear index."""
        return np.asarray(linalg.apply(self.columns, coefficients) + self.offset)

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        return replace(self, columns=self.columns[:, rows], offset=self.offset[:, rows])


@dataclass(frozen=True, eq=False)
class Constant:
    """A row parameter whose design is one column of ones, which is made only where it is needed."""

    rows: int
    link: Link = "identity"
    size: ClassVar[int] = 1
    raw: ClassVar[bool] = False
    transform: ClassVar[Array] = np.eye(1)

    @cached_property
    def design(self) -> Array:
        """The column of ones."""
        return np.ones((self.rows, 1))

    @property
    def columns(self) -> Array:
        """The column of ones, which is also the `design`."""
        return self.design

    def index(self, coefficients: Array) -> Array:
        """Return the one coefficient, which broadcasts over the rows."""
        return coefficients
