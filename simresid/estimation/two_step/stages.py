"""A likelihood of two factors, fitted one after the other, and its covariances.

The first factor holds the *shared* parameters. The second holds those and its *own*, which come
first in the parameter vector. `B¹` is the information of the second factor and `B²` that of the
first, as for a conditional and a marginal density.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from simresid.errors import ConvergenceError
from simresid.estimation.design.regression import Evaluation
from simresid.estimation.sampling import two_way
from simresid.estimation.sampling.confined import Confined
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.estimation.solving.solver import maximize
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property


class LikelihoodFactor(Protocol):
    """One factor of a likelihood, as a function of the parameters that it holds."""

    def evaluate(self, theta: Array) -> Evaluation:
        """Return the log-likelihood, its gradient and minus its Hessian."""

    def information(self, theta: Array, expected: bool) -> Array:
        """Return the observed information, or the expected one if that is known."""

    def scores(self, theta: Array) -> Array:
        """Return the gradient of one observation of each row."""


@dataclass(frozen=True, eq=False)
class Stages:
    """Two factors at their two-stage estimate, or at the `joint` maximum.

    The `covariance` is multiplied by a small-sample `factor`. Beside fixed effects, a two-way
    one is made definite only in the `reported` combinations.
    """

    first: LikelihoodFactor
    second: LikelihoodFactor
    theta: Array
    second_size: int
    sampling: SurveyDesign
    joint: bool = False
    factor: float = 1.0
    reported: Array | None = None

    def _padded(self, matrix: Array) -> Array:
        return assembly.block_diagonal(np.zeros((self.second_size, self.second_size)), matrix)

    def evaluate(self, theta: Array) -> Evaluation:
        """Return the joint log-likelihood, its gradient and minus its Hessian."""
        first, second = self.first.evaluate(theta[self.second_size :]), self.second.evaluate(theta)
        gradient = second[1] + np.append(np.zeros(self.second_size), first[1])
        return first[0] + second[0], gradient, second[2] + self._padded(first[2])

    @cached_property
    def loglike(self) -> float:
        """The joint log-likelihood."""
        return float(self.evaluate(self.theta)[0])

    def maximized(self, maxiter: int) -> Self:
        """Return the joint maximum, found from here."""
        theta, converged = maximize(self.evaluate, self.theta, self.sampling.nobs, maxiter)
        if not converged:
            raise ConvergenceError(
                "Full maximum likelihood did not converge from the two-stage estimate. Raise "
                "maxiter, or look for weak identification."
            )
        return replace(self, theta=theta, joint=True)

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """The rows' scores of the first factor, and those of the second."""
        return self.first.scores(self.theta[self.second_size :]), self.second.scores(self.theta)

    @cached_property
    def confined(self) -> Confined:
        """The directions in which the chosen covariance cannot be estimated."""
        if not self.sampling.is_sandwich:
            return Confined.none(len(self.theta))
        return Confined.of(self._stage_scores, self.sampling)

    @property
    def _stage_scores(self) -> Array:
        """Each row's score in the parameters that each stage estimates."""
        first, second = self.scores
        return np.hstack([second[:, : self.second_size], first])

    @property
    def _total_scores(self) -> Array:
        return np.asarray(self.scores[1] + np.pad(self.scores[0], ((0, 0), (self.second_size, 0))))

    def _informations(self, expected: bool) -> tuple[Array, Array]:
        first = self.first.information(self.theta[self.second_size :], expected)
        return first, self.second.information(self.theta, expected)

    @cached_property
    def expected(self) -> tuple[Array, Array]:
        """The expected informations of the first factor and the second: ``B²`` and ``B¹``."""
        return self._informations(True)

    @cached_property
    def observed(self) -> tuple[Array, Array]:
        """The observed informations of the first factor and the second: ``B²`` and ``B¹``."""
        return self._informations(False)

    def _bread(self, first: Array, second: Array) -> Array:
        """Return ``A⁻¹``, for `A` the block-triangular derivative of the stages' scores."""
        size = self.second_size
        bread = assembly.block_diagonal(linalg.inverse(second[:size, :size]), linalg.inverse(first))
        bread[:size, size:] = -bread[:size, :size] @ second[:size, size:] @ bread[size:, size:]
        return bread

    def model_covariance(self, first: Array, second: Array) -> Array:
        """Return the covariance under correct specification, from these informations."""
        if self.joint:
            return linalg.inverse(second + self._padded(first))
        bread = self._bread(first, second)
        meat = assembly.block_diagonal(second[: self.second_size, : self.second_size], first)
        return np.asarray(bread @ meat @ bread.T)

    @cached_property
    def influence(self) -> Array:
        """Each row's term of the error of the estimate."""
        if not self.joint:
            return np.asarray(self._stage_scores @ self._bread(*self.observed).T)
        return np.asarray(self._total_scores @ linalg.inverse(self.evaluate(self.theta)[2]))

    @cached_property
    def sandwich(self) -> Array:
        """``A⁻¹BA⁻ᵀ``, the covariance under any specification."""
        if self.reported is None:
            return self.sampling.outer_product(self.influence)
        meat = self.sampling.observed(self.sampling.products(self.influence))
        return two_way.covariance(np.eye(len(meat)), meat, self.reported)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the chosen type."""
        return self.factor * self._large_sample_covariance()

    def _large_sample_covariance(self) -> Array:
        if self.sampling.is_sandwich:
            return self.sandwich
        if self.sampling.cov_type == "opg":
            if self.joint:
                return linalg.inverse(self.sampling.squares(self._total_scores))
            return self.model_covariance(*map(self.sampling.squares, self.scores))
        if self.sampling.cov_type == "expected":
            return self.model_covariance(*self.expected)
        if self.joint:
            return linalg.inverse(self.evaluate(self.theta)[2])
        return self.model_covariance(*self.observed)

    @property
    def naive_covariance(self) -> Array:
        """The block-diagonal covariance that the two stages would report, each taken alone."""
        first, second = self.expected if self.sampling.cov_type == "expected" else self.observed
        return assembly.block_diagonal(
            linalg.inverse(second[: self.second_size, : self.second_size]), linalg.inverse(first)
        )
