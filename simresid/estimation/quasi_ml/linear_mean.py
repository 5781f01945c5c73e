"""The mean of a system of linear equations, under any linear restrictions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from simresid.common import size_limits
from simresid.data.equation_data import EquationData
from simresid.data.rows import Rows
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.identification import failures
from simresid.numerics import assembly
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class LinearSystemMean:
    """The mean ``offset + design θ`` of a linear system, as a `SystemMoment`.

    The user's coefficients are ``coefficients @ (θ, 1)``.
    """

    equations: Sequence[tuple[EquationData, Array]]
    design: Array
    offset: Array
    coefficients: Array

    def value(self, parameters: Array) -> Array:
        return np.asarray(self.offset + np.tensordot(self.design, parameters, 1))

    def slopes(self, parameters: Array) -> Array:
        return self.design

    def of_rows(self, rows: Rows, theta: Array) -> Array:
        values = self.coefficients @ np.append(theta[: self.design.shape[2]], 1.0)
        pieces = np.split(values, np.cumsum([matrix.shape[1] for _, matrix in self.equations]))
        pairs = zip(self.equations, pieces, strict=False)
        return np.column_stack(
            [sample.design.mean(rows, coefficients) for (sample, _), coefficients in pairs]
        )

    def terms(self, _: Array) -> Sequence[tuple[EquationData, Array]]:
        return self.equations


def linear_mean(
    equations: Sequence[tuple[EquationData, Array]],
    labels: list[str],
    restriction: tuple[Array, Array] | None,
    nobs: int,
) -> LinearSystemMean:
    """Stack orthonormal designs, and keep the directions that the restrictions leave free."""
    rows, parts = len(equations[0][1]), []
    size_limits.require_design(rows * len(equations), len(labels))
    for sample, matrix in equations:
        factor = failures.full_rank_factor(matrix, sample.design.names, matrix.shape[1] + 1, nobs)
        parts.append(LinearPredictor.orthonormal(matrix, factor, np.zeros(rows)))
    design = np.zeros((rows, len(parts), len(labels)))
    for number, span in enumerate(assembly.spans([part.size for part in parts])):
        design[:, number, span] = parts[number].design
    transform = assembly.block_diagonal(*(part.transform for part in parts))
    if restriction is None:
        return LinearSystemMean(
            equations,
            design,
            np.zeros(design.shape[:2]),
            np.column_stack([transform, np.zeros(len(labels))]),
        )
    matrix, target = restriction
    lengths = np.linalg.norm(matrix @ transform, axis=1)
    normals = matrix @ transform / lengths[:, None]
    free, origin = null_space(normals), np.linalg.pinv(normals) @ (target / lengths)
    # Rounding must not make a fixed coefficient look estimated, nor two equations look linked.
    free[np.abs(free) < 1e-13] = 0.0
    shown = transform @ free
    shown[np.linalg.norm(shown, axis=1) < 1e-10 * np.linalg.norm(transform, axis=1)] = 0.0
    return LinearSystemMean(
        equations, design @ free, design @ origin, np.column_stack([shown, transform @ origin])
    )
