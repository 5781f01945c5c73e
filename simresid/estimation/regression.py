"""A model joined to its regressors: the likelihood as a function of the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from simresid.likelihoods.protocol import LatentModel, Point
from simresid.numerics import blocks, linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property

_ONE = np.ones(1)
# The log-likelihood, its gradient and the observed information
Evaluation = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Equation:
    """A linear latent mean, in orthonormal coordinates.

    All work is done on `design`, whose columns are orthogonal with mean square 1, so no result
    depends on the user's units. The user's coefficients are ``transform @`` the internal ones.
    `columns` is that design; or it is the user's `raw` one, which saves a copy of a large sample.
    """

    columns: Array
    transform: Array
    offset: Array
    raw: bool = False

    @classmethod
    def orthonormal(cls, matrix: Array, factor: Array, offset: Array) -> Self:
        """Build from a design `matrix` of full rank and its triangular QR `factor`."""
        positive = factor * np.sign(factor.diagonal())[:, None] / np.sqrt(len(matrix))
        equation = cls(matrix, np.linalg.inv(positive), offset, raw=True)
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
        return int(self.columns.shape[1])

    def index(self, coefficients: Array) -> Array:
        """Return the latent mean."""
        own = coefficients @ self.transform.T if self.raw else coefficients
        return np.asarray(own @ self.columns.T + self.offset)

    def project(self, values: Array) -> Array:
        """Return ``values @ design``."""
        sums = values.dot(self.columns)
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

    def original(self, columns: list[int]) -> Array:
        """Return columns of the design in the user's units."""
        if self.raw:
            return self.columns[:, columns]
        inverse = solve_triangular(self.transform, np.eye(self.size))
        return np.asarray(self.columns @ inverse[:, columns])

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        columns = self.columns[rows] if isinstance(rows, slice) else self.columns.T.take(rows, 1).T
        return type(self)(columns, self.transform, self.offset[rows], self.raw)

    def new_directions(self, columns: Array) -> Array:
        """Return what `columns` add to the design, made orthonormal, less any dependent one."""
        basis = self.design
        for column in columns.T:
            rest = column
            for _ in range(2):
                rest = rest - basis @ np.linalg.solve(basis.T @ basis, basis.T @ rest)
            if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(column):
                basis = np.column_stack([basis, rest / np.sqrt(np.mean(rest**2))])
        return basis[:, self.size :]

    def extended(self, columns: Array) -> Self:
        """Append orthonormal columns."""
        transform = linalg.block_diagonal(self.transform, np.eye(columns.shape[1]))
        return type(self)(np.hstack([self.design, columns]), transform, self.offset)


@dataclass(frozen=True, eq=False)
class Regression:
    """A model, its equations and its frequency weights.

    The parameter vector is each equation's coefficients, then the ancillary parameters.
    """

    model: LatentModel
    equations: tuple[Equation, ...]
    weights: Array

    @cached_property
    def nobs(self) -> int:
        """The number of observations, counting each weight in full."""
        return round(float(self.weights.sum()))

    @cached_property
    def designs(self) -> list[Array]:
        """The derivative of each row parameter in its own block of the parameter vector."""
        return [equation.design for equation in self.equations] + self._ones

    @cached_property
    def _ones(self) -> list[Array]:
        return [np.ones((len(self.weights), 1)) for _ in self.model.ancillary]

    @cached_property
    def _stored(self) -> list[Array]:
        """The `designs`, or raw columns whose sums `_rotated` turns into theirs."""
        return [equation.columns for equation in self.equations] + self._ones

    def _rotated(self, sums: Array) -> Array:
        return sums if self._rotation is None else np.asarray(sums @ self._rotation)

    @cached_property
    def _rotation(self) -> Array | None:
        if not any(equation.raw for equation in self.equations):
            return None
        parts = (item.transform if item.raw else np.eye(item.size) for item in self.equations)
        return linalg.block_diagonal(*parts, np.eye(len(self.model.ancillary)))

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each row parameter's block lies in the parameter vector."""
        sizes = [equation.size for equation in self.equations] + [1] * len(self.model.ancillary)
        ends = accumulate(sizes)
        return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]

    @cached_property
    def transform(self) -> Array:
        """The matrix that takes internal parameters to the user's."""
        parts = [equation.transform for equation in self.equations]
        return linalg.block_diagonal(*parts, np.eye(len(self.model.ancillary)))

    @cached_property
    def scale_positions(self) -> dict[int, int]:
        """The position of each estimated σ in the parameter vector, by equation."""
        first = self.blocks[len(self.equations) - 1].stop
        numbered = enumerate(self.model.ancillary, first)
        return {item.equation: position for position, item in numbered if item.role == "scale"}

    def having(self, role: str) -> Mask:
        """Say which entries of the parameter vector are ancillary parameters with this role."""
        first = sum(equation.size for equation in self.equations)
        return np.array([False] * first + [item.role == role for item in self.model.ancillary])

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        equations = tuple(equation.take(rows) for equation in self.equations)
        return type(self)(
            self.model.take(rows), equations, np.ascontiguousarray(self.weights[rows])
        )

    def part(self, rows: slice) -> Self:
        """Return a block of rows."""
        return self if rows == slice(None) else self.take(rows)

    @cached_property
    def gram(self) -> Array:
        """``X'X`` of all equations' designs side by side."""

        size, one = self.blocks[len(self.equations) - 1].stop, np.ones(())
        whole = blocks.total(
            lambda rows: self.part(rows).information(lambda *_: one), len(self.weights)
        )
        return whole[:size, :size]

    def at(self, theta: Array) -> Point:
        """Return the row parameters."""
        pieces = [theta[..., block] for block in self.blocks]
        pairs = zip(self.equations, pieces, strict=False)
        index = tuple(equation.index(piece) for equation, piece in pairs)
        return Point(index, tuple(pieces[len(index) :]), self.scales(theta))

    def scales(self, theta: Array) -> tuple[Array, ...]:
        """Return each equation's σ."""
        return tuple(
            theta[..., [self.scale_positions[k]]] if k in self.scale_positions else _ONE
            for k in range(len(self.equations))
        )

    def row_scores(self, scores: list[Array]) -> Array:
        """Turn derivatives in the row parameters into each row's score in all parameters."""
        pairs = zip(scores, self.designs, strict=True)
        return np.concatenate([score[..., None] * design for score, design in pairs], axis=-1)

    def total(self, scores: list[Array]) -> Array:
        """Return the weighted sum over rows of `row_scores`."""
        pairs = zip(scores, self._stored, strict=True)
        sums = [(self.weights * score).dot(columns) for score, columns in pairs]
        return self._rotated(np.concatenate(sums, axis=-1))

    def cross(self, columns: Sequence[Array], products: Sequence[Array]) -> Array:
        """Return the weighted sum of ``columns[j] × products[j]`` times each design `j`."""
        triples = zip(columns, products, self._stored, strict=True)
        sums = [linalg.weighted_cross(w, self.weights * product, d) for w, product, d in triples]
        return self._rotated(np.concatenate(sums, axis=-1))

    def information(self, entry: Callable[[int, int], Array]) -> Array:
        """Sum row matrices, given by ``entry(j, k)`` for ``j ≤ k``, into one for all parameters."""
        stored = self._stored
        upper = [
            [
                linalg.weighted_cross(left, self.weights * entry(j, k), right)
                for k, right in enumerate(stored[j:], j)
            ]
            for j, left in enumerate(stored)
        ]
        return self._rotated(linalg.transpose(self._rotated(linalg.symmetric_blocks(upper))))

    def evaluate(self, theta: Array) -> Evaluation:
        """Return the log-likelihood, its gradient and the observed information."""
        return blocks.total(lambda rows: self.part(rows)._evaluate(theta), len(self.weights))

    def _evaluate(self, theta: Array) -> Evaluation:
        rows = self.model.derivatives(self.at(theta))
        information = self.information(lambda j, k: rows.curvature[j][k - j])
        return rows.loglike.dot(self.weights), self.total(rows.scores), information
