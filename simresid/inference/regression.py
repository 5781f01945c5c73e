"""A model joined to its regressors: the likelihood as a function of the parameters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from simresid.inference.protocol import LatentModel, Point
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Equation:
    """A linear latent mean, in orthonormal coordinates.

    All work is done on `design`, whose columns are orthogonal with mean square 1, so no result
    depends on the user's units. The user's coefficients are ``transform @`` the internal ones.
    """

    design: Array
    transform: Array
    offset: Array

    @classmethod
    def orthonormal(cls, matrix: Array, factor: Array, offset: Array) -> Self:
        """Build from a design `matrix` of full rank and its triangular QR `factor`."""
        positive = factor * np.sign(np.diag(factor))[:, None] / np.sqrt(len(matrix))
        transform = solve_triangular(positive, np.eye(len(factor)))
        return cls(matrix @ transform, transform, np.broadcast_to(offset, len(matrix)))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(self.design.shape[1])

    def original(self, columns: list[int]) -> Array:
        """Return columns of the design in the user's units."""
        return np.asarray(
            self.design @ solve_triangular(self.transform, np.eye(self.size))[:, columns]
        )

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        return replace(self, design=self.design[rows], offset=self.offset[rows])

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
        transform = block_diag(self.transform, np.eye(columns.shape[1]))
        return replace(self, design=np.hstack([self.design, columns]), transform=transform)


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
        ones = [np.ones((len(self.weights), 1))] * len(self.model.ancillary)
        return [equation.design for equation in self.equations] + ones

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each row parameter's block lies in the parameter vector."""
        sizes = [equation.size for equation in self.equations] + [1] * len(self.model.ancillary)
        ends = np.cumsum(sizes).tolist()
        return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]

    @cached_property
    def transform(self) -> Array:
        """The matrix that takes internal parameters to the user's."""
        parts = [equation.transform for equation in self.equations]
        return np.asarray(block_diag(*parts, np.eye(len(self.model.ancillary))))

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
        return type(self)(self.model.take(rows), equations, self.weights[rows])

    def parts(self) -> Iterator[tuple[slice, Self]]:
        """Yield blocks of rows, so that memory does not grow with the sample."""
        slices = linalg.row_blocks(len(self.weights))
        for rows in slices:
            yield rows, self if len(slices) == 1 else self.take(rows)

    def at(self, theta: Array) -> Point:
        """Return the row parameters."""
        pieces = [theta[..., block] for block in self.blocks]
        pairs = zip(self.equations, pieces, strict=False)
        index = tuple(piece @ equation.design.T + equation.offset for equation, piece in pairs)
        scale = tuple(
            theta[..., [self.scale_positions[k]]] if k in self.scale_positions else np.ones(1)
            for k in range(len(index))
        )
        return Point(index, tuple(pieces[len(index) :]), scale)

    def spread(self, scores: list[Array]) -> Array:
        """Turn derivatives in the row parameters into each row's score in all parameters."""
        pairs = zip(scores, self.designs, strict=True)
        return np.concatenate([score[..., None] * design for score, design in pairs], axis=-1)

    def total(self, scores: list[Array]) -> Array:
        """Return the weighted sum over rows of `spread`."""
        pairs = zip(scores, self.designs, strict=True)
        return np.concatenate([(self.weights * score) @ design for score, design in pairs], axis=-1)

    def information(self, entry: Callable[[int, int], Array]) -> Array:
        """Sum row matrices, given by ``entry(j, k)`` for ``j ≤ k``, into one for all parameters."""
        designs, count = self.designs, len(self.designs)
        upper = [
            [
                linalg.weighted_cross(designs[j], self.weights * entry(j, k), designs[k])
                for k in range(j, count)
            ]
            for j in range(count)
        ]
        return linalg.symmetric_blocks(upper)

    def evaluate(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihood, its gradient and the observed information."""
        pieces = [part._evaluate(theta) for _, part in self.parts()]
        loglike, gradient, information = (
            np.sum(piece, axis=0) for piece in zip(*pieces, strict=True)
        )
        return loglike, gradient, information

    def _evaluate(self, theta: Array) -> tuple[Array, Array, Array]:
        rows = self.model.derivatives(self.at(theta))
        information = self.information(lambda j, k: rows.curvature[j][k - j])
        return rows.loglike @ self.weights, self.total(rows.scores), information
