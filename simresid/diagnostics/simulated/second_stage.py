"""Latent values drawn given the data, and the regression on them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simresid.diagnostics.simulated.latent import AnyErrors, LatentLikelihood, NoLatentRegression
from simresid.diagnostics.simulated.least_squares import NormalErrors
from simresid.diagnostics.simulated.recursive import RecursiveErrors
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.likelihoods.joint.recursive import Recursive
from simresid.likelihoods.random_intercept import given_intercept, rows_model, without_intercept
from simresid.numerics import blocks, linalg, normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix, is_implicit

_DRAWS_AT_ONCE = 2**17


def simulation_covariance(naive: Array, missing: Array, draws: int) -> Array:
    """Return ``I⁻¹ (I − J) I⁻¹ / S``, which the draws add to the covariance of the estimate."""
    return as_matrix(naive @ missing @ naive / draws)


def information_ratio(latent: Array, observed: Array) -> float:
    """Return the largest eigenvalue of ``J⁻¹I``, the paper's λ or μ."""
    if is_implicit(latent):
        return max(1.0, float(linalg.largest_eigenvalues([linalg.inverse(observed)], latent, 1)[0]))
    return max(1.0, float(linalg.relative_eigenvalues(latent, observed)[-1]))


def has_plain_errors(regression: Regression) -> bool:
    """Say whether ``z − x'b`` is normal with one σ in all rows, as it is after least squares."""
    likelihood = regression.likelihood
    return (
        likelihood.distribution.is_normal
        and likelihood.traits().has_latent_regression
        and not regression.spreads
    )


def _draw_latent(
    estimate: FittedRegression, rng: np.random.Generator, draws: int, u: Array | None
) -> Array:
    """Draw the latent values given the data and any intercepts `u`, as (equation, draw, row)."""
    latent = normal.uniforms(
        rng, (len(estimate.regression.equations), draws, len(estimate.weights))
    )

    def fill(part: FittedRegression, rows: slice) -> None:
        for batch in blocks.split(draws, max(1, _DRAWS_AT_ONCE // len(part.weights))):
            at = part.at if u is None else given_intercept(part.at, u[batch, rows])
            latent[:, batch, rows] = without_intercept(part.likelihood).draw(
                at, latent[:, batch, rows]
            )

    estimate.each(fill)
    return latent


@dataclass(frozen=True, eq=False)
class SecondStage:
    """The latent MLE on the draws. Both covariances are evaluated at the first-stage estimate.

    Any random `intercepts` are drawn too, shaped (draw, row), and are an offset in the regression.
    """

    estimate: FittedRegression
    latent: Array
    intercepts: Array | None = None

    @classmethod
    def draw(cls, estimate: FittedRegression, rng: np.random.Generator, draws: int) -> Self:
        """Draw for an estimate whose rows each stand for one observation."""
        estimate.require_interior()
        u = estimate.draw_intercepts(rng, draws)
        intercepts = None if u is None else estimate.at.ancillary[0] * u
        return cls(estimate, _draw_latent(estimate, rng, draws, u), intercepts)

    @cached_property
    def regressand(self) -> Array:
        """The latent values, less any random intercepts."""
        if self.intercepts is None:
            return self.latent
        return np.concatenate([self.latent[:1] - self.intercepts, self.latent[1:]])

    @property
    def draws(self) -> int:
        """The number of draws averaged."""
        return int(self.latent.shape[1])

    @cached_property
    def latent_likelihood(self) -> LatentLikelihood:
        """The latent log-likelihood of the draws."""
        if not self.estimate.likelihood.traits().has_latent_regression:
            return NoLatentRegression(self.estimate, self.regressand)
        if isinstance(self.estimate.likelihood, Recursive):
            return RecursiveErrors(self.estimate, self.regressand)
        kind = NormalErrors if has_plain_errors(self.estimate.regression) else AnyErrors
        return kind(self.estimate, self.regressand)

    @cached_property
    def theta(self) -> Array:
        """The second-stage estimate."""
        return self.latent_likelihood.maximize()

    @cached_property
    def information(self) -> Array:
        """``I``, the information of the latent model."""
        return self.latent_likelihood.information(self.estimate.theta)

    @cached_property
    def ratio(self) -> float:
        """The largest eigenvalue of ``J⁻¹I``: the latent information over the observed one."""
        return information_ratio(self.information, self.estimate.expected_information)

    @cached_property
    def naive_covariance(self) -> Array:
        """``I⁻¹``, which would be right if the draws were data."""
        return linalg.partial_inverse(self.information, self.latent_likelihood.free)

    @cached_property
    def noise(self) -> Array:
        """The covariance that is due to the draws. Under sampling weights it is observed."""
        if self.estimate.sampling.sampling_weights is not None:
            added = self.latent_likelihood.row_scores() - self.estimate.scores
            moves = (
                self.estimate.by_unit(self.estimate.weights[:, None] * added)
                @ self.naive_covariance
            )
            return linalg.cross(moves, moves)
        missing = self.information - self.estimate.expected_information
        return simulation_covariance(self.naive_covariance, missing, self.draws)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the second-stage estimate: ``Cov(θ̂) + I⁻¹ (I − J) I⁻¹ / S``."""
        return as_matrix(self.estimate.base_covariance + self.noise)

    def residuals(self, equation: int) -> Array:
        """Return the simulated residuals ``z − x'b̃``, shaped (draw, row)."""
        return np.asarray(
            self.regressand[equation] - self.estimate.regression.at(self.theta).index[equation]
        )

    def normal_scores(self, equation: int, theta: Array) -> Array:
        """Return the normal scores of the draws at some parameters, shaped (draw, row)."""
        likelihood, at = rows_model(self.estimate.likelihood, self.estimate.regression.at(theta))
        if self.intercepts is not None:
            at = replace(at, index=(at.index[0] + self.intercepts, *at.index[1:]))
        return likelihood.normal_scores(at, equation, self.latent[equation])
