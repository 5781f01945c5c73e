"""How the rows were sampled, and the observed covariances of sums that follow from it."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import sparse

from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices, Mask

CovType = Literal["observed", "expected", "opg", "robust", "cluster"]

# A clustered variance is an estimate and can come out negative. It is kept above this share of
# the variance for independent rows.
_LEAST_INFLATION = 0.5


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

    def confining(self, groups: Indices) -> Mask:
        """Say which groups, numbered from zero, lie in one cluster. Rows of −1 are in none."""
        pairs = np.unique((groups.astype(np.int64) * self.count + self.codes)[groups >= 0])
        return np.asarray(np.bincount(pairs // self.count) == 1)

    def inflation(self, sums: Array, squares: Array) -> Array:
        """Return the covariance of totals that are standard normal for independent rows.

        It adds the products of different rows: those of the clusters' `sums`, less the rows' own.
        """
        sums = sums - sums.mean(axis=-2, keepdims=True)
        between = linalg.transpose(sums) @ sums * (self.count / (self.count - 1))
        return linalg.raise_eigenvalues(
            np.eye(sums.shape[-1]) + between - squares, _LEAST_INFLATION
        )


@dataclass(frozen=True, eq=False)
class Sampling:
    """The frequency weights, the type of covariance, and any clusters."""

    weights: Array
    cov_type: CovType
    clusters: Clusters | None

    @property
    def nobs(self) -> int:
        """The number of observations, counting each weight in full."""
        return round(float(self.weights.sum()))

    @property
    def cluster_count(self) -> int | None:
        """The number of clusters, if there are any."""
        return self.clusters.count if self.clusters else None

    @property
    def is_sandwich(self) -> bool:
        """Whether the covariance is robust or clustered."""
        return self.cov_type in ("robust", "cluster")

    def squares(self, values: Array) -> Array:
        """Return ``Σ v v'`` over the observations."""
        return linalg.weighted_cross(values, self.weights, values)

    def outer_product(self, values: Array) -> Array:
        """Return `squares`, or with clusters that of their sums, with the small-sample factor."""
        if self.clusters is None:
            return self.squares(values)
        sums = self.clusters.sums(self.weights[:, None] * values)
        return np.asarray(self.clusters.factor * sums.T @ sums)
