"""How the rows were sampled, and the variances of sums over them that follow from it."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import sparse

from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property

CovType = Literal["observed", "expected", "opg", "robust", "cluster"]
# The sum of the observations' outer products, and the sum within each cluster
Products = tuple[Array, Array]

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


@dataclass(frozen=True, eq=False)
class Sampling:
    """The frequency weights, the type of covariance, and any clusters.

    The independent unit is the cluster if there are any, and otherwise the observation. Whatever
    sums rows' contributions into an observed variance does it here.
    """

    weights: Array
    cov_type: CovType = "observed"
    clusters: Clusters | None = None

    @cached_property
    def nobs(self) -> int:
        """The number of observations, counting each weight in full."""
        return round(float(self.weights.sum()))

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        weights = np.ascontiguousarray(self.weights[rows])
        return type(self)(weights, self.cov_type, self.clusters and self.clusters.take(rows))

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

    def products(self, values: Array) -> Products:
        """Return what a variance needs of the rows' values. Those of blocks of rows add up."""
        sums = self.clusters.sums(self.weights[:, None] * values) if self.clusters else np.zeros(())
        return self.squares(values), sums

    def variance(self, products: Products, centred: bool = False) -> Array:
        """Return the outer product over the independent units, with the small-sample factor.

        If `centred`, the clusters' sums are taken about their mean, as Hotelling's T² supposes.
        """
        squares, sums = products
        if self.clusters is None:
            return squares
        sums = sums - centred * sums.mean(axis=0)
        return np.asarray(self.clusters.factor * sums.T @ sums)

    def outer_product(self, values: Array) -> Array:
        """Return the `variance` of the sum of the rows' values."""
        return self.variance(self.products(values))

    def inflates(self, concerns_mean: bool) -> bool:
        """Say whether a test's variance under the model needs an `inflation`."""
        return self.clusters is not None or (self.cov_type == "robust" and concerns_mean)

    def inflation(self, products: Products) -> Array:
        """Return the covariance of totals that are standard normal for independent rows.

        A row's observed square is a poor estimate of its variance, and tests built on it reject far
        too often. So clusters add only the products of *different* rows to the model's variance,
        and a robust covariance takes the observed squares only where they exceed it.
        """
        squares, sums = products
        if self.clusters is None:
            return linalg.raise_eigenvalues(squares, 1.0)
        sums, count = sums - sums.mean(axis=-2, keepdims=True), self.clusters.count
        between = linalg.transpose(sums) @ sums * (count / (count - 1))
        return linalg.raise_eigenvalues(
            np.eye(sums.shape[-1]) + between - squares, _LEAST_INFLATION
        )
