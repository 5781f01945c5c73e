"""Latent values drawn given the data, and the regression on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simresid.diagnostics.simulated.latent import AnyErrors, LatentLikelihood, NoLatentRegression
from simresid.diagnostics.simulated.least_squares import NormalErrors
from simresid.diagnostics.simulated.recursive import RecursiveErrors
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.regression import Regression
from simresid.likelihoods.recursive import Recursive
from simresid.numerics import blocks, linalg, normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

_DRAWS_AT_ONCE = 2**17


def simulation_covariance(naive: Array, missing: Array, draws: int) -> Array:
    """Return ``I⁻¹ (I − J) I⁻¹ / S``, which the draws add to the covariance of the estimate."""
    return np.asarray(naive @ missing @ naive / draws)


def information_ratio(latent: Array, observed: Array) -> float:
    """Return the largest eigenvalue of ``J⁻¹I``, the paper's λ or μ."""
    return max(1.0, float(linalg.relative_eigenvalues(latent, observed)[-1]))


def has_plain_errors(regression: Regression) -> bool:
    """Say whether ``z − x'b`` is normal with one σ in all rows, as it is after least squares."""
    model = regression.model
    return model.distribution.is_normal and model.has_latent_regression and not regression.spreads


def draw_latent(estimate: FittedRegression, rng: np.random.Generator, draws: int) -> Array:
    """Draw the latent values given the data, shaped (equation, draw, row)."""
    latent = normal.uniforms(
        rng, (len(estimate.regression.equations), draws, len(estimate.weights))
    )

    def fill(part: FittedRegression, rows: slice) -> None:
        for batch in blocks.split(draws, max(1, _DRAWS_AT_ONCE // len(part.weights))):
            latent[:, batch, rows] = part.model.draw(part.at, latent[:, batch, rows])

    estimate.each(fill)
    return latent


@dataclass(frozen=True, eq=False)
class SecondStage:
    """The latent MLE on the draws. Both covariances are evaluated at the first-stage estimate."""

    estimate: FittedRegression
    latent: Array

    @classmethod
    def draw(cls, estimate: FittedRegression, rng: np.random.Generator, draws: int) -> Self:
        """Draw for an estimate whose rows each stand for one observation."""
        estimate.require_interior()
        return cls(estimate, draw_latent(estimate, rng, draws))

    @property
    def draws(self) -> int:
        """The number of draws averaged."""
        return int(self.latent.shape[1])

    @cached_property
    def likelihood(self) -> LatentLikelihood:
        """The latent log-likelihood of the draws."""
        if not self.estimate.model.has_latent_regression:
            return NoLatentRegression(self.estimate, self.latent)
        if isinstance(self.estimate.model, Recursive):
            return RecursiveErrors(self.estimate, self.latent)
        kind = NormalErrors if has_plain_errors(self.estimate.regression) else AnyErrors
        return kind(self.estimate, self.latent)

    @cached_property
    def theta(self) -> Array:
        """The second-stage estimate."""
        return self.likelihood.maximize()

    @cached_property
    def information(self) -> Array:
        """``I``, the information of the latent model."""
        return self.likelihood.information(self.estimate.theta)

    @cached_property
    def ratio(self) -> float:
        """The `information_ratio`."""
        return information_ratio(self.information, self.estimate.expected_information)

    @cached_property
    def naive_covariance(self) -> Array:
        """``I⁻¹``, which would be right if the draws were data."""
        return linalg.partial_inverse(self.information, self.likelihood.free)

    @cached_property
    def noise(self) -> Array:
        """The covariance that is due to the draws."""
        missing = self.information - self.estimate.expected_information
        return simulation_covariance(self.naive_covariance, missing, self.draws)

    @cached_property
    def covariance(self) -> Array:
        """``Cov(θ̂) + I⁻¹ (I − J) I⁻¹ / S``."""
        return np.asarray(self.estimate.base_covariance + self.noise)

    def residuals(self, equation: int) -> Array:
        """Return the simulated residuals ``z − x'b̃``, shaped (draw, row)."""
        return np.asarray(
            self.latent[equation] - self.estimate.regression.at(self.theta).index[equation]
        )

    def normal_scores(self, equation: int, theta: Array) -> Array:
        """Return the normal scores of the draws at some parameters, shaped (draw, row)."""
        at = self.estimate.regression.at(theta)
        return self.estimate.model.normal_scores(at, equation, self.latent[equation])
