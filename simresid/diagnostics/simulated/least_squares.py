"""The latent likelihood for normal errors with one covariance, which needs only cross products."""

from dataclasses import dataclass

import numpy as np

from simresid.diagnostics.simulated.latent import LatentLikelihood
from simresid.estimation.design.regression import Evaluation
from simresid.estimation.fitted_regression import FittedRegression
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property


@dataclass(frozen=True, eq=False)
class NormalErrors(LatentLikelihood):
    """The latent likelihood for normal errors with one covariance matrix in all rows.

    It depends on the draws only through the products of their residuals at the estimate.
    """

    @cached_property
    def _owners(self) -> Indices:
        """The equation of each coefficient."""
        sizes = [equation.size for equation in self.estimate.regression.equations]
        return np.repeat(range(len(sizes)), sizes)

    def _error_covariance(self, theta: Array) -> tuple[Array, list[Array]]:
        """Return the covariance of the errors, and its derivative in each ancillary parameter."""
        regression = self.estimate.regression
        correlation, units = regression.correlations(theta), np.eye(len(regression.equations))
        scale, derivatives = np.ones(len(units)), []
        for equation, j in regression.scale_parts.items():
            scale[equation] = theta[regression.blocks[j].start]
        for parameter, part in zip(
            regression.likelihood.ancillary, regression.parts[len(units) :], strict=True
        ):
            half = np.outer(units[parameter.equation], scale)
            if parameter.role == "correlation":
                half = half * scale[parameter.equation] * units[parameter.other]
            else:
                half = half * correlation * (parameter.role == "scale")
            derivatives += [half + half.T] * part.size
        return np.outer(scale, scale) * correlation, derivatives

    def information(self, theta: Array) -> Array:
        """Return ``I``: ``X'X/σ²`` for the coefficients and ``2n/σ²`` for σ, in one equation."""
        covariance, derivatives = self._error_covariance(theta)
        regression = self.estimate.regression
        precision = linalg.inverse(covariance)
        factors = precision if len(precision) == 1 else precision[np.ix_(*[self._owners] * 2)]
        coefficients = factors * regression.gram
        relative = [precision @ derivative for derivative in derivatives]
        ancillary = [[regression.nobs * np.trace(a @ b) / 2 for b in relative] for a in relative]
        return assembly.block_diagonal(coefficients, np.reshape(ancillary, (len(relative),) * 2))

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        def block_products(part: FittedRegression, rows: slice) -> tuple[Array, Array]:
            residuals = self.latent[..., rows] - np.array(part.at.index)[:, None]
            mean = residuals.mean(axis=1) * part.weights
            if part.sampling.sampling_weights is not None:
                residuals = residuals * np.sqrt(part.weights)
            flat = residuals.reshape(len(residuals), -1)
            cross = np.hstack([equation.project(mean) for equation in part.regression.equations])
            return cross.T, flat.dot(flat.T) / residuals.shape[1]

        return self.estimate.total(block_products)

    def row_scores(self) -> Array:
        """Return each row's score at the first-stage estimate, averaged over the draws."""
        covariance, derivatives = self._error_covariance(self.estimate.theta)
        precision = linalg.inverse(covariance)
        errors = np.tensordot(precision, self.latent - np.array(self.estimate.at.index)[:, None], 1)
        means = zip(errors.mean(axis=1), self.estimate.regression.designs, strict=False)
        squares = np.einsum("idr,jdr->rij", errors, errors) / errors.shape[1] - precision
        spreads = ((squares * derivative).sum(axis=(1, 2)) / 2 for derivative in derivatives)
        return assembly.join_columns(
            [
                *(score[:, None] * design for score, design in means),
                *(score[:, None] for score in spreads),
            ]
        )

    def _products_at(self, theta: Array) -> tuple[Array, Array]:
        (cross, squares), owners = self._products, self._owners
        moves = np.eye(len(squares))[owners] * (theta - self.estimate.theta)[: len(owners), None]
        moved = cross - self.estimate.regression.gram @ moves
        return moved, squares - moves.T @ cross - moved.T @ moves

    def evaluate(self, theta: Array) -> Evaluation:
        """Return the log-likelihood up to a constant, its gradient and the expected information."""
        covariance, derivatives = self._error_covariance(theta)
        scales = theta[self.estimate.regression.having("scale")]
        if (scales <= 0).any() or not linalg.is_positive_definite(covariance):
            return np.array(-np.inf), np.zeros_like(theta), np.eye(len(theta))
        precision, rows = linalg.inverse(covariance), self.latent.shape[-1]
        cross, squares = self._products_at(theta)
        excess = precision @ (squares - rows * covariance) @ precision
        gradient = [(cross * precision[self._owners]).sum(axis=1)]
        gradient.append(np.array([(excess * derivative).sum() / 2 for derivative in derivatives]))
        value = rows * np.linalg.slogdet(covariance)[1] + (precision * squares).sum()
        return np.asarray(-value / 2), np.concatenate(gradient), self.information(theta)

    def maximize(self, restriction: tuple[Array, Array] | None = None) -> Array:
        """Return the latent MLE, which for one free equation is least squares."""
        if restriction is not None or len(self.latent) > 1:
            return super().maximize(restriction)
        regression, theta = self.estimate.regression, self.estimate.theta.copy()
        cross = self._products[0][:, 0]
        theta[: len(cross)] += linalg.solve(regression.gram, cross)
        variance = self._products_at(theta)[1][0, 0] / self.latent.shape[-1]
        theta[regression.having("scale")] = np.sqrt(max(variance, 0.0))
        return theta
