"""A regression at its estimate: informations and covariances, in internal coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import sparse

from simresid.errors import IdentificationError, NotApplicableError
from simresid.inference.protocol import LatentModel, Point, Residual, RowMoments, Score
from simresid.inference.regression import Regression
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices

CovType = Literal["observed", "expected", "opg", "robust", "cluster"]
BOUNDARY = (
    "The correlation rho is at the boundary of ±1, where no test has its usual law, so tests, "
    "bands and draws are withheld. This often means a missing exclusion restriction, an empty "
    "combination of outcomes or a wrong model."
)


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's cluster, numbered from zero, and the small-sample factor of the sandwich."""

    codes: Indices
    count: int
    factor: float

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        return replace(self, codes=self.codes[rows])

    def sums(self, values: Array) -> Array:
        """Sum the rows of `values`, its last axis but one, within each cluster."""
        size = len(self.codes)
        members = sparse.csc_array(
            (np.ones(size), self.codes, np.arange(size + 1)), (self.count, size)
        )
        by_row = np.moveaxis(values, -2, 0)
        sums = (members @ by_row.reshape(size, -1)).reshape(self.count, *by_row.shape[1:])
        return np.moveaxis(np.asarray(sums), 0, -2)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A regression, its parameters, and how their covariance is to be estimated.

    `bending` is what a curved mean adds to the observed information. An estimate `at_boundary` has
    its correlation at ±1, or next to it.
    """

    regression: Regression
    theta: Array
    cov_type: CovType = "observed"
    clusters: Clusters | None = None
    bending: Array | float = 0.0
    at_boundary: bool = False

    def __getstate__(self) -> dict[str, object]:
        """Leave what is cached out of a pickle."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def require_interior(self) -> None:
        """Refuse any test at the boundary."""
        if self.at_boundary:
            raise NotApplicableError(BOUNDARY)

    @property
    def model(self) -> LatentModel:
        """The observed rows."""
        return self.regression.model

    @property
    def weights(self) -> Array:
        """The frequency weights."""
        return self.regression.weights

    @cached_property
    def at(self) -> Point:
        """The row parameters."""
        return self.regression.at(self.theta)

    @cached_property
    def moments(self) -> RowMoments:
        """The residuals of the rows and their expected products."""
        return self.model.moments(self.at)

    @property
    def score_residuals(self) -> list[Score]:
        """The residuals that are derivatives in the row parameters."""
        return [Score(j) for j in range(len(self.regression.blocks))]

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows, without estimating again."""
        clusters = self.clusters and self.clusters.take(rows)
        return replace(self, regression=self.regression.take(rows), clusters=clusters)

    def parts(self) -> Iterator[tuple[slice, Self]]:
        """Yield blocks of rows, so that memory does not grow with the sample."""
        slices = linalg.row_blocks(len(self.weights))
        for rows in slices:
            yield rows, self if len(slices) == 1 else self.take(rows)

    def residual(self, residual: Residual) -> Array:
        """Return one residual for every row."""
        return np.concatenate([part.moments.value(residual) for _, part in self.parts()], axis=-1)

    def variance(self, residual: Residual) -> Array:
        """Return the variance of one residual under the model, for every row."""
        pieces = [part.moments.covariance(residual, residual) for _, part in self.parts()]
        return np.concatenate(pieces, axis=-1)

    @cached_property
    def scores(self) -> Array:
        """Each row's score in all parameters, for one observation of that row."""
        return self.regression.spread([self.moments.value(s) for s in self.score_residuals])

    @cached_property
    def _likelihood(self) -> tuple[Array, Array, Array]:
        return self.regression.evaluate(self.theta)

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        return float(self._likelihood[0])

    @property
    def gradient(self) -> Array:
        """The score of the whole sample, which is zero at the maximum."""
        return self._likelihood[1]

    @property
    def observed_information(self) -> Array:
        """Minus the Hessian of the log-likelihood."""
        return np.asarray(self._likelihood[2] + self.bending)

    @cached_property
    def expected_information(self) -> Array:
        """``J = Σ E[s s']``, over the outcomes that each row could have had."""
        self.require_interior()
        information = np.asarray(sum(part._own_expected_information() for _, part in self.parts()))
        if information.ndim == 2 and not (
            linalg.is_positive_definite(information, 1e-13)
            and (np.diag(information) > 1e-30 * np.diag(self.observed_information)).all()
        ):
            raise IdentificationError(
                "The fitted model leaves almost no outcome in doubt, so it has no expected "
                "information to test with. Look for extreme values of the offset or a regressor."
            )
        return information

    def _own_expected_information(self) -> Array:
        return self.regression.information(lambda j, k: self.moments.covariance(Score(j), Score(k)))

    @cached_property
    def expected_covariance(self) -> Array:
        """``J⁻¹``."""
        return linalg.inverse(self.expected_information)

    @cached_property
    def outer_product(self) -> Array:
        """``Σ s s'`` over observations, or over clusters with its small-sample factor."""
        parts = (part for _, part in self.parts())
        if self.clusters is None:
            return np.asarray(
                sum(linalg.weighted_cross(p.scores, p.weights, p.scores) for p in parts)
            )
        sums = np.asarray(
            sum(p.clusters.sums(p.weights[:, None] * p.scores) for p in parts if p.clusters)
        )
        return np.asarray(self.clusters.factor * sums.T @ sums)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the estimate, of the chosen type."""
        free = ~(self.regression.having("correlation") & self.at_boundary)
        if self.cov_type == "expected":
            return self.expected_covariance
        if self.cov_type == "opg":
            return linalg.partial_inverse(self.outer_product, free)
        bread = linalg.partial_inverse(self.observed_information, free)
        return bread if self.cov_type == "observed" else bread @ self.outer_product @ bread

    @property
    def first_stage_covariance(self) -> Array:
        """The covariance that the second stage builds on: ``J⁻¹``, unless another was asked for."""
        return self.expected_covariance if self.is_model_based else self.covariance

    @property
    def cluster_count(self) -> int | None:
        """The number of clusters, if there are any."""
        return self.clusters.count if self.clusters else None

    @property
    def is_model_based(self) -> bool:
        """Whether the covariance is the inverse of an information matrix of the model."""
        return self.cov_type in ("observed", "expected")
