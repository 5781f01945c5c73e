"""The latent model: a normal regression in which every value is seen."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from simresid.errors import ConvergenceError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.regression import Regression
from simresid.estimation.solver import maximize_restricted
from simresid.numerics import linalg, newton
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property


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


def _owners(regression: Regression) -> Indices:
    """Return the equation of each coefficient."""
    return np.repeat(range(len(regression.equations)), [item.size for item in regression.equations])


def latent_information(regression: Regression, theta: Array) -> Array:
    """Return ``I``: ``X'X/σ²`` for the coefficients and ``2n/σ²`` for σ, in one equation."""
    covariance, derivatives = error_covariance(regression, theta)
    precision = linalg.inverse(covariance)
    owners = _owners(regression)
    coefficients = precision[owners[:, None], owners] * regression.gram
    relative = [precision @ derivative for derivative in derivatives]
    ancillary = [[regression.nobs * np.trace(a @ b) / 2 for b in relative] for a in relative]
    return linalg.block_diagonal(coefficients, np.reshape(ancillary, (len(relative),) * 2))


def latent_covariance(regression: Regression, theta: Array) -> Array:
    """Return ``I⁻¹``, with zeros for the thresholds, which the latent model lacks."""
    return linalg.partial_inverse(
        latent_information(regression, theta), ~regression.having("threshold")
    )


@dataclass(frozen=True, eq=False)
class LatentLikelihood:
    """The latent log-likelihood averaged over draws, shaped (equation, draw, row).

    It depends on the draws only through the products of their residuals at the `estimate`, with
    each other and with the designs. Every row stands for one observation.
    """

    estimate: FittedRegression
    latent: Array

    @property
    def regression(self) -> Regression:
        """The equations."""
        return self.estimate.regression

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        def own(part: FittedRegression, rows: slice) -> tuple[Array, Array]:
            residuals = self.latent[..., rows] - np.array(part.at.index)[:, None]
            mean, flat = residuals.mean(axis=1), residuals.reshape(len(residuals), -1)
            cross = np.hstack([equation.project(mean) for equation in part.regression.equations])
            return cross.T, flat.dot(flat.T) / residuals.shape[1]

        return self.estimate.total(own)

    def _products_at(self, theta: Array) -> tuple[Array, Array]:
        (cross, squares), owners = self._products, _owners(self.regression)
        moves = np.eye(len(squares))[owners] * (theta - self.estimate.theta)[: len(owners), None]
        moved = cross - self.regression.gram @ moves
        return moved, squares - moves.T @ cross - moved.T @ moves

    def evaluate(self, theta: Array) -> tuple[float, Array]:
        """Return the log-likelihood, up to a constant, and its gradient."""
        covariance, derivatives = error_covariance(self.regression, theta)
        scales = theta[list(self.regression.scale_positions.values())]
        if (scales <= 0).any() or not linalg.is_positive_definite(covariance):
            return -np.inf, np.zeros_like(theta)
        precision, rows = linalg.inverse(covariance), self.latent.shape[-1]
        (cross, squares), owners = self._products_at(theta), _owners(self.regression)
        excess = precision @ (squares - rows * covariance) @ precision
        gradient = [(cross * precision[owners]).sum(axis=1)]
        gradient.append(np.array([(excess * derivative).sum() / 2 for derivative in derivatives]))
        value = rows * np.linalg.slogdet(covariance)[1] + (precision * squares).sum()
        return -float(value) / 2, np.concatenate(gradient)

    def maximize(self, restriction: tuple[Array, Array] | None = None) -> Array:
        """Return the latent MLE, subject to ``R θ = q`` if `restriction` gives ``(R, q)``."""
        start = self.estimate.theta
        if restriction is None and len(self.latent) == 1:
            return self._least_squares()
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
        theta = self._score(start, basis) if basis.size else start
        if theta is None and restriction is not None and free.all():
            theta = self._by_degrees(*restriction)
        if theta is None:
            raise ConvergenceError(
                "The regression on the simulated values has no maximum under this hypothesis. "
                "Check that it leaves sigma positive and rho between -1 and 1."
            )
        return theta

    def _by_degrees(self, matrix: Array, target: Array) -> Array | None:
        """Reach a restriction that is too far off for one leap, as a distant ρ can be."""

        def evaluate(theta: Array) -> tuple[Array, Array, Array]:
            value, gradient = self.evaluate(theta)
            at = theta if np.isfinite(value) else self.estimate.theta
            return np.array(value), gradient, latent_information(self.regression, at)

        def restriction(theta: Array) -> tuple[Array, Array]:
            return matrix @ theta - target, matrix

        return maximize_restricted(
            evaluate, restriction, self.estimate.theta, self.latent.shape[-1], 100
        )

    def _least_squares(self) -> Array:
        theta, cross = self.estimate.theta.copy(), self._products[0][:, 0]
        theta[: len(cross)] += np.linalg.solve(self.regression.gram, cross)
        variance = self._products_at(theta)[1][0, 0] / self.latent.shape[-1]
        theta[self.regression.having("scale")] = np.sqrt(max(variance, 0.0))
        return theta

    def _score(self, start: Array, basis: Array) -> Array | None:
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
        return np.asarray(start + basis @ optimum.point[0]) if optimum.converged[0] else None
