"""The latent model: a normal regression in which every value is seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space

from simresid.errors import ConvergenceError
from simresid.inference.regression import Regression
from simresid.numerics import linalg, newton
from simresid.numerics.arrays import Array, Indices


def error_covariance(regression: Regression, theta: Array) -> tuple[Array, list[Array]]:
    """Return the covariance of the latent errors, and its derivative in each ancillary."""
    count, ancillary = len(regression.equations), regression.model.ancillary
    scale, correlation = np.ones(count), np.eye(count)
    for item, value in zip(ancillary, theta[len(theta) - len(ancillary) :], strict=True):
        if item.role == "scale":
            scale[item.equation] = value
        elif item.role == "correlation":
            correlation[0, 1] = correlation[1, 0] = value
    derivatives = []
    for item in ancillary:
        if item.role == "scale":
            half = np.outer(np.eye(count)[item.equation], scale) * correlation
            derivatives.append(half + half.T)
        else:
            derivatives.append(
                np.outer(scale, scale) * (1 - np.eye(count)) * (item.role == "correlation")
            )
    return np.outer(scale, scale) * correlation, derivatives


def latent_information(regression: Regression, theta: Array) -> Array:
    """Return ``I``: ``X'X/σ²`` for the coefficients and ``2n/σ²`` for σ, in one equation."""
    covariance, derivatives = error_covariance(regression, theta)
    precision = linalg.inverse(covariance)
    designs = [equation.design for equation in regression.equations]
    coefficients = linalg.symmetric_blocks(
        [
            [
                precision[j, k] * linalg.weighted_cross(left, regression.weights, designs[k])
                for k in range(j, len(designs))
            ]
            for j, left in enumerate(designs)
        ]
    )
    relative = [precision @ derivative for derivative in derivatives]
    ancillary = [[regression.nobs * np.trace(a @ b) / 2 for b in relative] for a in relative]
    return np.asarray(block_diag(coefficients, np.reshape(ancillary, (len(relative),) * 2)))


def latent_covariance(regression: Regression, theta: Array) -> Array:
    """Return ``I⁻¹``, with zeros for the thresholds, which the latent model lacks."""
    return linalg.partial_inverse(
        latent_information(regression, theta), ~regression.having("threshold")
    )


@dataclass(frozen=True, eq=False)
class LatentLikelihood:
    """The latent log-likelihood averaged over draws, shaped (equation, draw, row).

    It depends on the draws only through their row means and their scatter about those means.
    Every row stands for one observation.
    """

    regression: Regression
    latent: Array

    @cached_property
    def _mean(self) -> Array:
        return np.asarray(self.latent.mean(axis=1))

    @cached_property
    def _scatter(self) -> Array:
        centred = (self.latent - self._mean[:, None, :]).reshape(len(self.latent), -1)
        return np.asarray(centred @ centred.T / self.latent.shape[1])

    def evaluate(self, theta: Array) -> tuple[float, Array]:
        """Return the log-likelihood, up to a constant, and its gradient."""
        covariance, derivatives = error_covariance(self.regression, theta)
        scales = theta[list(self.regression.scale_positions.values())]
        if (scales <= 0).any() or not linalg.is_positive_definite(covariance):
            return -np.inf, np.zeros_like(theta)
        precision, rows = linalg.inverse(covariance), self.latent.shape[-1]
        residuals = self._mean - np.array(self.regression.at(theta).index)
        squares = residuals @ residuals.T + self._scatter
        pairs = zip(precision @ residuals, self.regression.equations, strict=True)
        excess = precision @ (squares - rows * covariance) @ precision
        gradient = [score @ equation.design for score, equation in pairs]
        gradient.append(np.array([(excess * derivative).sum() / 2 for derivative in derivatives]))
        value = rows * np.linalg.slogdet(covariance)[1] + (precision * squares).sum()
        return -float(value) / 2, np.concatenate(gradient)

    def maximize(self, start: Array, restriction: tuple[Array, Array] | None = None) -> Array:
        """Return the latent MLE, subject to ``R θ = q`` if `restriction` gives ``(R, q)``."""
        information = latent_information(self.regression, start) / self.latent.shape[-1]
        free = ~self.regression.having("threshold")
        root = np.linalg.cholesky(information[np.ix_(free, free)])
        basis = np.eye(len(start))[:, free] @ np.linalg.inv(root).T
        if restriction is not None:
            matrix, target = restriction
            lengths = np.linalg.norm(matrix @ basis, axis=1)
            scaled = matrix @ basis / lengths[:, None]
            start = start + basis @ np.linalg.pinv(scaled) @ ((target - matrix @ start) / lengths)
            basis = basis @ null_space(scaled)
        return self._score(start, basis) if basis.size else start

    def _score(self, start: Array, basis: Array) -> Array:
        """Run Fisher scoring over ``start + basis @ point``."""
        rows = self.latent.shape[-1]

        def objective(points: Array, _: Indices) -> tuple[Array, Array, Array]:
            theta = start + basis @ points[0]
            value, gradient = self.evaluate(theta)
            information = latent_information(self.regression, theta if value > -np.inf else start)
            pieces = value, gradient @ basis, basis.T @ information @ basis
            first, second, third = (np.array([piece]) / rows for piece in pieces)
            return first, second, third

        optimum = newton.maximize(objective, np.zeros((1, basis.shape[1])), maxiter=500, flat=-1.0)
        if not optimum.converged[0]:
            raise ConvergenceError(
                "The regression on the simulated values has no maximum under this hypothesis. "
                "Check that it leaves sigma positive and rho between −1 and 1."
            )
        return np.asarray(start + basis @ optimum.point[0])
