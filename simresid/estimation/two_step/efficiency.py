"""What a two-stage estimate loses beside full ML, and the tests that compare the two.

All five tests measure one vector in the limit: `g`, the gradient of the second factor in the
shared parameters, at the two-stage estimate. Its variance is ``F + F (B²)⁻¹ F``.
"""

from dataclasses import dataclass

import numpy as np

from simresid.estimation.two_step.stages import Stages
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

# In a direction where the first stage costs less than this many observations' worth of variance,
# the gap between the two estimates is mostly of the second order, and has no χ² distribution.
_LEAST_LOSS = 10.0


@dataclass(frozen=True, eq=False)
class Efficiency:
    """The comparison of a two-stage estimate with full ML."""

    stages: Stages

    def _partialled(self, information: Array) -> tuple[Array, Array]:
        """Return ``B₁₁⁻¹B₁₂`` and ``B₂₂ − B₂₁B₁₁⁻¹B₁₂``."""
        size = self.stages.second_size
        slopes = linalg.inverse(information[:size, :size]) @ information[:size, size:]
        return slopes, information[size:, size:] - information[size:, :size] @ slopes

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        """The directions `M` in which `F` is not zero, and `U` in its range with ``M'U = I``.

        They come from the outer product of the scores, in which a structural zero is exact.
        """
        stages = self.stages
        squares = stages.sampling.squares(stages.scores[1])
        if not linalg.is_positive_definite(squares[: stages.second_size, : stages.second_size]):
            squares = stages.expected[1]
        rest = self._partialled(squares)[1]
        reference = np.diag(squares)[stages.second_size :] + 1e-6 * np.diag(stages.expected[0])
        directions = linalg.informative_directions(rest, reference)
        directions = directions[:, directions.any(axis=0)]
        return directions, rest @ directions

    @property
    def rank(self) -> int:
        """The rank of `F`."""
        return int(self._range[0].shape[1])

    @cached_property
    def unused(self) -> Array:
        """`F`: the second factor's information on the shared parameters, which is left unused."""
        directions, loadings = self._range
        core = directions.T @ self._partialled(self.stages.expected[1])[1] @ directions
        # Far from a correct model a Hessian need not be positive. The outer product always is.
        core = core if self.rank and linalg.is_positive_definite(core) else np.eye(self.rank)
        return np.asarray(loadings @ core @ loadings.T)

    @cached_property
    def _gap(self) -> Array:
        """The full-ML estimate less the two-stage one is this matrix times ``M'g``."""
        first, second = self.stages.expected
        shared = linalg.inverse(first + self.unused) @ self._range[1]
        return np.vstack([-self._partialled(second)[0] @ shared, shared])

    @cached_property
    def _model_variance(self) -> Array:
        """The variance of ``M'g`` for independent rows."""
        directions, unused = self._range[0], self.unused
        variance = unused + unused @ linalg.inverse(self.stages.expected[0]) @ unused
        return np.asarray(directions.T @ variance @ directions)

    @cached_property
    def _variance(self) -> Array:
        stages, sampling = self.stages, self.stages.sampling
        if not sampling.inflates(concerns_mean=False):
            return self._model_variance
        (first, second), slopes = stages.scores, self._partialled(stages.expected[1])[0]
        rows = second[:, stages.second_size :] - second[:, : stages.second_size] @ slopes
        rows -= first @ linalg.inverse(stages.expected[0]) @ self.unused
        root = np.linalg.cholesky(self._model_variance)
        free = rows @ self._range[0] @ np.linalg.inv(root).T
        return np.asarray(root @ sampling.inflation(sampling.products(free), False) @ root.T)

    @cached_property
    def covariance(self) -> Array:
        """The two-stage covariance under correct specification."""
        return self.stages.model_covariance(*self.stages.expected)

    @cached_property
    def loss(self) -> Array:
        """The two-stage covariance less that of full ML. Its shared block is `V₂₂`."""
        return np.asarray(self._gap @ self._model_variance @ self._gap.T)

    @property
    def passed_on(self) -> Array:
        """``G = B₁₂ V₂₂ B₂₁``: the loss in the shared parameters, passed on to the second stage."""
        size = self.stages.second_size
        cross = self.stages.expected[1][:size, size:]
        return np.asarray(cross @ self.loss[size:, size:] @ cross.T)

    @cached_property
    def own_rank(self) -> int:
        """The rank of `G`, as far as this sample can tell."""
        unshared = slice(self.stages.second_size)
        shares = linalg.relative_eigenvalues(
            self.loss[unshared, unshared], self.covariance[unshared, unshared]
        )
        return int((shares * self.stages.sampling.nobs > _LEAST_LOSS).sum())

    def _statistic(self, vector: Array, loadings: Array, metric: Array, rank: int) -> float:
        """Test a vector that is about ``loadings @ M'g``, in its `rank` widest directions."""
        whitener = linalg.whitener(metric)
        spread = whitener.T @ loadings @ np.linalg.cholesky(self._model_variance)
        directions = whitener @ np.linalg.svd(spread)[0][:, :rank]
        gap, loadings = vector @ directions, directions.T @ loadings
        return float(gap @ linalg.inverse(loadings @ self._variance @ loadings.T) @ gap)

    def statistics(self, full: Stages) -> dict[str, tuple[float, int]]:
        """Return H1, H2, H, G1 and G2, each with its degrees of freedom, given the `full` fit."""
        stages, first = self.stages, self.stages.expected[0]
        unshared = slice(stages.second_size)
        shared = slice(stages.second_size, None)
        gap = full.theta - stages.theta
        contrasts = {
            "H1": (unshared, self.own_rank),
            "H2": (shared, self.rank),
            "H": (slice(None), self.rank),
        }
        tests = {
            name: (gap[part], self._gap[part], self.covariance[part, part], rank)
            for name, (part, rank) in contrasts.items()
        }
        tests["G1"] = (
            stages.second.evaluate(stages.theta)[1][shared],
            self._range[1],
            first,
            self.rank,
        )
        gradient = stages.first.evaluate(full.theta[shared])[1]
        tests["G2"] = gradient, first @ self._gap[shared], first, self.rank
        most = stages.sampling.cluster_count or np.inf
        return {
            name: (self._statistic(*test) if 0 < test[3] < most else np.nan, test[3])
            for name, test in tests.items()
        }
