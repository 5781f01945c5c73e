"""t, Wald, score and LR tests on simulated values, corrected for the simulation.

Every test measures a discrepancy ``d ≈ Rθ̃ − q``. A regression package would give it the variance
``N = R I⁻¹ R'``; its true variance `V` depends on whether the draws were made under the null.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from simresid.diagnostics.moments import Weighted, fixed, moment_sums
from simresid.diagnostics.simulated.second_stage import SecondStage
from simresid.errors import OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.likelihoods.residuals import Score
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

Kind = Literal["t", "Wald", "Score", "LR"]


def full_model_range(ratio: float) -> tuple[float, float]:
    """Bound ``V/N`` for one draw under the full model: between 1 and ``1 + μ − 1/μ``."""
    return 1.0, 1 + ratio - 1 / ratio


def null_model_range(ratio: float) -> tuple[float, float]:
    """Bound ``V/N`` for one draw under the null: between ``1/λ`` and 1."""
    return 1 / ratio, 1.0


def wald_gap(estimate: FittedRegression, theta: Array, matrix: Array, target: Array) -> Array:
    """Return ``Rθ − q``, with a restriction on ρ alone measured on Fisher's scale."""
    gap, alone = matrix @ theta - target, np.count_nonzero(matrix, axis=1) == 1
    for j in np.flatnonzero(estimate.regression.having("correlation")):
        for row in np.flatnonzero(alone & (matrix[:, j] != 0)):
            if abs(null := target[row] / matrix[row, j]) >= 1:
                raise OptionError("The hypothesis must leave rho between -1 and 1.")
            distance = np.arctanh(theta[j]) - np.arctanh(null)
            gap[row] = matrix[row, j] * distance * (1 - estimate.theta[j] ** 2)
    return np.asarray(gap)


@dataclass(frozen=True, eq=False)
class SimulatedRestriction:
    """The hypothesis ``matrix θ = target`` on a second stage, with the variance of ``matrix θ̃``.

    `known_range` bounds the eigenvalues of ``N⁻¹V`` where the paper's bounds hold.
    """

    stage: SecondStage
    matrix: Array
    target: Array
    variance: Array
    known_range: tuple[float, float] | None

    @cached_property
    def naive_variance(self) -> Array:
        """``N = R I⁻¹ R'``, the variance that a regression package would give the discrepancy."""
        return np.asarray(self.matrix @ self.stage.naive_covariance @ self.matrix.T)

    def _restricted(self) -> Array:
        return self.stage.latent_likelihood.maximize((self.matrix, self.target))

    def discrepancy(self, kind: Kind) -> Array:
        """Return the discrepancy ``d ≈ Rθ̃ − q`` for a t, Wald or score test."""
        if kind != "Score":
            return wald_gap(self.stage.estimate, self.stage.theta, self.matrix, self.target)
        theta = self._restricted()
        step = self.matrix @ self.stage.latent_likelihood.covariance(theta)
        # The score is standardised at the restricted σ, as a regression package does. Carrying it
        # to the scale of N puts the naive and the corrected statistic at that same σ.
        root = np.linalg.cholesky(step @ self.matrix.T)
        standard = np.linalg.solve(root, step @ self.stage.latent_likelihood.evaluate(theta)[1])
        return np.asarray(np.linalg.cholesky(self.naive_variance) @ standard)

    def likelihood_ratio(self) -> float:
        """Return twice the latent log-likelihood that the restriction costs."""
        evaluate = self.stage.latent_likelihood.evaluate
        restricted = float(evaluate(self._restricted())[0])
        if not math.isfinite(restricted):
            raise OptionError("The hypothesis must leave sigma positive and rho between -1 and 1.")
        return max(0.0, 2 * (float(evaluate(self.stage.theta)[0]) - restricted))


def _paper_ratio(stage: SecondStage) -> float | None:
    estimate = stage.estimate
    plain = estimate.is_model_based and stage.latent_likelihood.free.all()
    is_corrected = estimate.first_stage_effect or estimate.least_squares
    return stage.ratio if plain and stage.draws == 1 and not is_corrected else None


def under_full_model(stage: SecondStage, matrix: Array, target: Array) -> SimulatedRestriction:
    """Set up a test of ``matrix θ = target`` with draws made under the fitted, full model."""
    ratio = _paper_ratio(stage)
    variance = matrix @ stage.covariance @ matrix.T
    return SimulatedRestriction(
        stage, matrix, target, variance, full_model_range(ratio) if ratio else None
    )


def under_null(stage: SecondStage, columns: Array, equation: int) -> SimulatedRestriction:
    """Set up a test for adding orthonormal `columns`, with draws made without them.

    The latent score has the variance of the efficient observable score plus that of the draws,
    which for one draw is ``V0 = Vn − D J_ββ D'``.
    """
    wider, added = _extended(stage.estimate, columns, equation)
    larger = replace(stage, estimate=wider)
    matrix = np.eye(columns.shape[1], len(wider.theta), added.start)
    naive = matrix @ larger.naive_covariance @ matrix.T
    (score,) = moment_sums(stage.estimate, [Weighted((Score(equation),), fixed(columns))])
    factor = 1.0 if equation else stage.estimate.small_sample_factor
    variance = factor * naive @ score.covariance @ naive + matrix @ larger.noise @ matrix.T
    ratio = _paper_ratio(stage)
    target = np.zeros(len(matrix))
    if (first_stage_effect := stage.estimate.first_stage_effect) and score.exposure is not None:
        target -= naive @ score.exposure @ first_stage_effect.shift
    return SimulatedRestriction(
        larger, matrix, target, variance, null_model_range(ratio) if ratio else None
    )


def _extended(
    estimate: FittedRegression, columns: Array, equation: int
) -> tuple[FittedRegression, slice]:
    """Add columns with coefficients of zero, and say where those lie among the parameters."""
    equations = list(estimate.regression.equations)
    equations[equation] = equations[equation].extended(columns)
    end, count = estimate.regression.blocks[equation].stop, columns.shape[1]
    regression = replace(estimate.regression, equations=tuple(equations))
    theta = np.insert(estimate.theta, end, np.zeros(count))
    wider = replace(estimate, regression=regression, theta=theta, second_order=0.0)
    return wider, slice(end, end + count)
