"""Fresh samples from a fitted model, each fitted again."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simresid.errors import NotApplicableError
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.solving import maximum_likelihood
from simresid.likelihoods.residuals import Hermite
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class BootstrapSampler:
    """Draws samples from an estimate whose rows each stand for one observation.

    Random numbers are dealt to the rows by their `places`, so the order of the rows changes
    nothing. Rows of one cluster of each kind have a part, `shared`, of their variance in common.
    `solved` keeps the estimates of seeded samples, which every band of a fit then reuses.
    """

    estimate: FittedRegression
    places: Indices
    shared: Array
    solved: dict[object, tuple[Indices, Array]]

    @classmethod
    def of(cls, estimate: FittedRegression, columns: Sequence[Array] = ()) -> Self:
        """Set up for a statistic that uses `columns` beyond the design."""
        require_outcomes(estimate, "Sampling from the model")
        first_stage_effect = estimate.first_stage_effect
        first_stage_effect = first_stage_effect and replace(
            first_stage_effect, shift=0 * first_stage_effect.shift
        )
        places = canonical_places(estimate, columns)
        solved = estimate.memo.setdefault(hashlib.sha256(places.tobytes()).digest(), {})
        return cls(
            replace(estimate, second_order=0.0, first_stage_effect=first_stage_effect),
            places,
            _shared(estimate),
            solved,
        )

    def _errors(self, rng: np.random.Generator, *shape: int) -> Array:
        errors = normal.draw(rng, (*shape, len(self.places)))[..., self.places]
        errors *= math.sqrt(1 - self.shared.sum())
        for share, clusters in zip(self.shared, self.estimate.sampling.clusterings, strict=True):
            common = normal.draw(rng, (*shape, clusters.count))
            errors += math.sqrt(share) * common[..., clusters.codes]
        return errors

    def latent(self, rng: np.random.Generator, count: int) -> Array:
        """Return fresh latent values, shaped (equation, sample, row).

        They include the error that a fresh first stage would leave in the index, if there is one.
        """
        estimate = self.estimate
        errors = self._errors(rng, len(estimate.regression.equations), count)
        root = np.linalg.cholesky(estimate.regression.correlations(estimate.theta))
        scores = enumerate(np.tensordot(root, errors, axes=1))
        latent = np.array(
            [
                estimate.likelihood.latent_values(estimate.at, k, normal_scores)
                for k, normal_scores in scores
            ]
        )
        if first_stage_effect := estimate.first_stage_effect:
            first = math.sqrt(first_stage_effect.error_variance) * self._errors(rng, count)
            latent += (
                first
                @ first_stage_effect.overidentifying
                @ first_stage_effect.overidentifying.T
                / first_stage_effect.nobs
            )
        return np.asarray(latent)

    def refit(self, rng: np.random.Generator, count: int) -> FittedRegression:
        """Draw `count` samples, and return the stacked fits of those that have a maximum."""
        key = repr(rng.bit_generator.state), count
        latent = self.latent(rng, count)
        if key not in self.solved:
            self.solved[key] = self._solve(latent)
        fitted, theta = self.solved[key]
        return replace(self.estimate, regression=self._observed(latent[:, fitted]), theta=theta)

    def refit_one(self, rng: np.random.Generator) -> FittedRegression | None:
        """Draw one sample, and return its fit if it has a maximum."""
        latent = self.latent(rng, 1)
        for theta in self._solve(latent)[1]:
            return replace(self.estimate, regression=self._observed(latent[:, 0]), theta=theta)
        return None

    def _observed(self, latent: Array) -> Regression:
        return self.estimate.regression.observing(self.estimate.theta, self.estimate.at, latent)

    def _solve(self, latent: Array) -> tuple[Indices, Array]:
        """Return which of a stack of samples have a maximum, and their estimates."""
        starts = np.tile(self.estimate.theta, (latent.shape[1], 1))
        optimum = maximum_likelihood.fit_many(
            lambda which: self._observed(latent[:, which]), starts, maxiter=60, flat=1e-8
        )
        fitted = np.flatnonzero(optimum.converged)
        return fitted, optimum.point[fitted]


def require_outcomes(estimate: FittedRegression, what: str) -> None:
    """Refuse work that needs to know what else each row could have shown."""
    estimate.require_interior()
    estimate.likelihood.traits().require_distribution()
    if reason := estimate.why_no_samples:
        raise NotApplicableError(f"{what} {reason}")


def canonical_places(estimate: FittedRegression, columns: Sequence[Array] = ()) -> Indices:
    """Rank the rows by values that no reordering and no change of units can alter."""
    at = estimate.at
    keys = [(index - index.mean()) / scale for index, scale in zip(at.index, at.scale, strict=True)]
    keys.append(estimate.likelihood.event_probability(at, 0))
    keys += [
        e.design for e in (*estimate.regression.equations, *estimate.regression.varying.values())
    ]
    keys += [*(clusters.codes for clusters in estimate.sampling.clusterings), estimate.weights]
    table = np.round(np.column_stack([*keys, *columns]), 6)
    return np.argsort(np.lexsort(table.T[::-1]))


def _shared(estimate: FittedRegression) -> Array:
    shares = np.array(
        [within_correlation(estimate, clusters) for clusters in estimate.sampling.clusterings]
    )
    return np.asarray(shares * (0.95 / max(0.95, shares.sum())))


def within_correlation(estimate: FittedRegression, clusters: Clusters) -> float:
    """Estimate the correlation ρ of two latent errors of one cluster.

    By Mehler's formula, two generalized residuals have the covariance ``Σ_k ρ^k c_ik c_jk / k!``,
    where ``c_ik = E[H_1 H_k]`` in row `i`. Four terms are matched to the observed products.
    """
    moments, pairs = estimate.moments, np.zeros(5)
    for equation in range(len(estimate.regression.equations)):
        first = Hermite(1, equation)
        slopes = [moments.covariance(first, Hermite(k, equation)) for k in range(1, 5)]
        columns = np.column_stack([moments.value(first), *slopes]) * estimate.weights[:, None]
        pairs += (clusters.sums(columns) ** 2).sum(axis=0) - (columns**2).sum(axis=0)
    grid = np.linspace(0, 0.95, 96)
    implied = sum(pairs[k] * grid**k / math.factorial(k) for k in range(1, 5))
    return float(grid[np.argmin(np.abs(implied - pairs[0]))])
