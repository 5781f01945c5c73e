"""How the rows were sampled, and the variances of sums over them that follow from it."""

from dataclasses import dataclass, replace
from operator import add
from typing import Literal, Self

import numpy as np

from simresid.estimation.sampling.clusters import Clusters, Strata
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix, is_implicit
from simresid.numerics.lazy import Sum

CovType = Literal["observed", "expected", "opg", "robust", "cluster"]

# A clustered variance is an estimate and can come out negative. It is kept above this share of
# the variance for independent rows.
LEAST_INFLATION = 0.5


@dataclass(frozen=True, eq=False)
class Products:
    """The sums of rows' values `v` that a variance needs. They add up over blocks of rows.

    `squares` are ``Σ w v v'``, ``Σ w² v v'`` and the same with the factors of strata of rows.
    `totals` are the sums of ``w v`` within each cluster of each kind, or else each stratum.
    """

    squares: tuple[Array, Array, Array]
    totals: tuple[Array, ...]

    def __add__(self, other: "Products") -> "Products":
        first, second, third = map(add, self.squares, other.squares)
        return Products((first, second, third), tuple(map(add, self.totals, other.totals)))

    def along(self, span: slice, directions: Array) -> "Products":
        """Return the products of some `directions`: combinations of a `span` of the values."""
        first, second, third = (
            directions.T @ square[span, span] @ directions for square in self.squares
        )
        totals = tuple(total[:, span] @ directions for total in self.totals)
        return Products((first, second, third), totals)

    def singly(self, loadings: Array) -> "Products":
        """Return a stack of the products of single combinations, one for each row of `loadings`."""
        first, second, third = (
            (loadings @ square * loadings).sum(axis=-1)[..., None, None] for square in self.squares
        )
        totals = tuple((loadings @ linalg.transpose(total))[..., None] for total in self.totals)
        return Products((first, second, third), totals)


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """The weights, the type of covariance, and any clusters and strata.

    `weights` are the frequencies times any `sampling_weights`, whose mean is 1. Two-way clusters
    have a `second` kind, and the intersections of `both`, unless those are single observations.

    The independent unit is the cluster if there are any, and otherwise the observation. Whatever
    sums rows' contributions into an observed variance does it here. Its `correction` is 1, unless
    the covariance is to have the small-sample factor of another program. Unless the model
    `has_variance` of its own to go by, tests of the mean take each row's square under clusters too.
    """

    weights: Array
    cov_type: CovType = "observed"
    clusters: Clusters | None = None
    sampling_weights: Array | None = None
    strata: Strata | None = None
    second: Clusters | None = None
    both: Clusters | None = None
    correction: float = 1.0
    has_variance: bool = True

    @cached_property
    def counts(self) -> Array:
        """How many observations each row stands for."""
        if self.sampling_weights is None:
            return self.weights
        return np.asarray(np.rint(self.weights / self.sampling_weights))

    @cached_property
    def nobs(self) -> int:
        """The number of observations, counting each frequency in full."""
        return round(float(self.counts.sum()))

    @cached_property
    def design_effect(self) -> float:
        """Kish's factor, by which unequal weights raise the variance of a mean."""
        if self.sampling_weights is None:
            return 1.0
        return float(self.weights @ self.sampling_weights / self.weights.sum())

    @property
    def case_weights(self) -> Array:
        """The weight of one observation of each row."""
        if self.sampling_weights is None:
            return np.broadcast_to(1.0, len(self.weights))
        return self.sampling_weights

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        strata, sampling_weights = self.strata, self.sampling_weights
        if strata and not self.clusters:
            strata = replace(strata, units=strata.units.take(rows))
        return type(self)(
            np.ascontiguousarray(self.weights[rows]),
            self.cov_type,
            self.clusters and self.clusters.take(rows),
            None if sampling_weights is None else sampling_weights[rows],
            strata,
            self.second and self.second.take(rows),
            self.both and self.both.take(rows),
            self.correction,
            self.has_variance,
        )

    def as_sandwich(self) -> Self:
        """Return the same design for a model that says nothing of the variance."""
        cov_type = self.cov_type if self.is_sandwich else "robust"
        return replace(self, cov_type=cov_type, has_variance=False)

    def once_each(self) -> Self:
        """Let every row stand for one observation."""
        return replace(self, weights=np.array(self.case_weights))

    @property
    def cases(self) -> Indices:
        """The row of each observation."""
        return np.repeat(np.arange(len(self.weights)), self.counts.astype(np.int64))

    @property
    def clusterings(self) -> tuple[Clusters, ...]:
        """The kinds of cluster: none, one or two."""
        return tuple(filter(None, (self.clusters, self.second)))

    def confining(self, groups: Indices) -> Mask:
        """Say which groups, numbered from zero, lie in one cluster of some kind."""
        by_kind = [clusters.confining(groups) for clusters in self.clusterings]
        return np.asarray(np.any(by_kind or [np.zeros(groups.max() + 1, bool)], axis=0))

    @property
    def cluster_count(self) -> int | None:
        """One more than the degrees of freedom of a variance between clusters or within strata.

        It is None without either. As in R's survey, only units and strata that have rows count.
        """
        if not (self.clusters or self.strata):
            return None
        units = min((clusters.count for clusters in self.clusterings), default=self.nobs)
        strata = len(self.strata.sizes) if self.strata else 1
        # With a single unit left in each stratum, the variance is that between those units.
        return units - strata + 1 if units > strata else units

    @property
    def is_sandwich(self) -> bool:
        """Whether the covariance is robust or clustered."""
        return self.cov_type in ("robust", "cluster")

    def has_same_design(self, other: "SurveyDesign") -> bool:
        """Say whether another survey design gives the same rows the same kind of variance."""
        codes = [
            [
                grouping.codes
                for grouping in (*side.clusterings, side.strata and side.strata.units)
                if grouping
            ]
            for side in (self, other)
        ]
        is_alike = self.is_sandwich == other.is_sandwich and len(codes[0]) == len(codes[1])
        return is_alike and all(map(np.array_equal, *codes))

    def squares(self, values: Array) -> Array:
        """Return the weighted ``Σ v v'`` over the observations."""
        return linalg.weighted_cross(values, self.weights, values)

    def products(self, values: Array) -> Products:
        """Return what a variance needs of the rows' values."""
        plain = independent = stratified = self.squares(values)
        if self.sampling_weights is not None:
            independent = linalg.weighted_cross(
                values, self.weights * self.sampling_weights, values
            )
        groups = tuple(filter(None, (*self.clusterings, self.both)))
        if self.strata and not self.clusters:
            groups, weights = (self.strata.units,), self.weights * self.case_weights
            stratified = linalg.weighted_cross(values, weights * self.strata.factors, values)
        weighted = self.weights[:, None] * values if groups else values
        return Products(
            (plain, independent, stratified), tuple(kind.sums(weighted) for kind in groups)
        )

    def observed(self, products: Products, centred: bool = False) -> Array:
        """Return the variance between the units. That of two-way clusters may not be definite."""
        (_, independent, stratified), totals = products.squares, products.totals
        if self.strata and self.clusters:
            return self.strata.variance(totals[0])
        if self.strata:
            return as_matrix(stratified - self.strata.centring(totals[0]))
        if not self.clusters:
            return independent
        first, *others = (_between(sums, centred) for sums in totals)
        if not others:
            return first
        overlap = others[1] if self.both else independent * self.nobs / (self.nobs - 1)
        if is_implicit(first, *others, overlap):
            return as_matrix(Sum([first, others[0]]) - Sum([overlap]))
        return np.asarray(first + others[0] - overlap)

    def variance(self, products: Products, centred: bool = False) -> Array:
        """Return the outer product over the independent units, with the small-sample factor.

        If `centred`, the clusters' sums are taken about their mean, as Hotelling's T² supposes.
        """
        observed = self.correction * self.observed(products, centred)
        if not self.second:
            return observed
        return linalg.raise_relative(np.asarray(observed), products.squares[1], 0)

    def is_indefinite(self, products: Products) -> bool:
        """Say whether the `variance` had negative eigenvalues, which were set to zero."""
        return not np.array_equal(
            self.correction * self.observed(products), self.variance(products)
        )

    def outer_product(self, values: Array) -> Array:
        """Return the `variance` of the sum of the rows' values."""
        return self.variance(self.products(values))

    def inflates(self, concerns_mean: bool) -> bool:
        """Say whether a test's variance under the model needs an `inflation`."""
        return bool(self.clusters or self.strata) or (self.cov_type == "robust" and concerns_mean)

    def inflation(self, products: Products, concerns_mean: bool, least: float = 1.0) -> Array:
        """Return the covariance of totals that are standard normal in a simple random sample.

        A row's observed square is a poor estimate of its variance, and tests built on it reject far
        too often. So the squares only say how heavy the rows that matter are, clusters add only the
        products of *different* rows, and a robust covariance takes the squares where they exceed
        the share `least` of the model's.
        """
        plain, independent, _ = products.squares
        base = np.eye(independent.shape[-1])
        if self.sampling_weights is not None:
            # What the rows fall short of the model's variance is given the usual weight.
            whole = linalg.raise_eigenvalues(plain, 1.0)
            root = linalg.inverse_root(whole)
            base = root @ (independent + self.design_effect * (whole - plain)) @ root
        variance = base
        if concerns_mean and not (self.clusters and self.has_variance):
            variance = linalg.raise_relative(independent, base, least)
        if not (self.clusters or self.strata):
            return variance
        variance = variance + self.observed(products, True) - independent
        return linalg.raise_relative(variance, base, LEAST_INFLATION)


def _between(sums: Array, centred: bool) -> Array:
    count = sums.shape[-2]
    if centred:
        sums = sums - sums.mean(axis=-2, keepdims=True)
    return as_matrix(linalg.gram(sums) * (count / (count - 1)))
