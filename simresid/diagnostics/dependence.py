"""The score test that the latent errors of neighbouring rows are uncorrelated: ``T = r'Wr``.

Estimation gives the generalized residuals `r` the covariance ``Ω = A A' + U K U'``, whose second
term has a low rank. The first three cumulants of `T` are traces of the powers of ``WΩ``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from simresid.data.neighbours.links import Links
from simresid.diagnostics.pairs import ClusterPairs, Pairs, RowPairs
from simresid.estimation.fitted_regression import FittedRegression, UnitSums
from simresid.estimation.sampling.clusters import Clusters
from simresid.likelihoods.random_intercept import RandomIntercept, given_intercept
from simresid.likelihoods.residuals import Hermite
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property

_CORRELATIONS = np.linspace(-0.99, 0.99, 397)
# The skewness of a χ² with one degree of freedom
_MOST_SKEWNESS = math.sqrt(8)
_BINS = 5


@dataclass(frozen=True)
class NeighbourCorrelation:
    """The `excess` of `T` over its mean under the model, and its `spread` and `skewness` there.

    A correlation ρ would add ``Σ_k slopes[k − 1] ρ^k`` to `T`.
    """

    excess: float
    spread: float
    skewness: float
    slopes: Array

    @property
    def deviate(self) -> float:
        """The normal deviate. On the long side it is that of a shifted χ², by Wilson and Hilferty.

        On the short side that χ² would end too soon, and Hall's (1992) cubic takes its place.
        """
        x, skewness = self.excess / self.spread, self._skewness
        if skewness * x > 0:
            return float(6 / skewness * (np.cbrt(1 + skewness * x / 2) - 1) + skewness / 6)
        return 2 / skewness * (1 - (1 - skewness * x / 6) ** 3) + skewness / 6

    @property
    def _skewness(self) -> float:
        size = min(max(abs(self.skewness), 1e-7), _MOST_SKEWNESS)
        return math.copysign(size, self.skewness)

    def _implied(self, excess: float) -> float:
        curve = np.polynomial.polynomial.polyval(_CORRELATIONS, np.append(0, self.slopes))
        middle = len(curve) // 2
        # The series may turn back far out, where only the part next to zero is of use.
        rising = np.append(
            np.minimum.accumulate(curve[middle::-1])[:0:-1], np.maximum.accumulate(curve[middle:])
        )
        return float(np.interp(excess, rising, _CORRELATIONS))

    @property
    def estimate(self) -> float:
        """The correlation that would give the excess."""
        return self._implied(self.excess)

    def at(self, deviate: float) -> float:
        """Return the `estimate` that has a normal deviate."""
        skewness = self._skewness
        tilt = skewness * (deviate - skewness / 6)
        x = 2 * ((1 + tilt / 6) ** 3 - 1) if tilt > 0 else 6 * (1 - np.cbrt(1 - tilt / 2))
        return self._implied(x / skewness * self.spread)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each row's weighted total of the generalized residuals, and what their covariance needs.

    `slopes` is minus their derivative in the parameters, and the columns of `mehler` are their
    expected products with the first four Hermite polynomials of the error.
    """

    estimate: FittedRegression
    equation: int
    values: Array
    slopes: Array
    mehler: Array

    @classmethod
    def of(cls, estimate: FittedRegression, equation: int) -> "Residuals":
        """Compute the residuals and their moments for one equation, once for each fit."""
        first = estimate.likelihood.traits(equation).mean_residual(equation, whatever_spread=True)

        def block_columns(part: FittedRegression, rows: slice) -> tuple[Array, ...]:
            products = [part.moments.covariance(first, score) for score in part.score_residuals]
            slopes = estimate.residual_slopes(part, rows, products)
            mehler = [part.moments.covariance(first, Hermite(k, equation)) for k in range(1, 5)]
            columns = part.moments.value(first)[:, None], slopes, np.column_stack(mehler)
            return tuple(part.weights[:, None] * column for column in columns)

        if (key := (cls, equation)) not in estimate.memo:
            estimate.memo[key] = tuple(
                map(assembly.join_rows, zip(*estimate.each(block_columns), strict=True))
            )
        values, slopes, mehler = estimate.memo[key]
        return cls(estimate, equation, values[:, 0], slopes, mehler)

    @property
    def _has_variance(self) -> bool:
        """Whether the model's variance of a row can be relied on."""
        traits = self.estimate.likelihood.traits()
        return traits.assumes_distribution and not traits.estimates_mean

    @cached_property
    def _loadings(self) -> Array:
        """The products with Hermite polynomials. Without a variance, they have the observed one."""
        if self._has_variance:
            return self.mehler
        weights = self.estimate.weights
        spread = np.sqrt(np.sum(self.values**2 / weights) / weights.sum())
        return np.outer(spread * weights, [1, 0, 0, 0])

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The variance and the third moment of one observation of each row.

        A row's own square would make a skewed residual reject far too often. So it stands for the
        variance only after least squares, and otherwise powers are pooled over similar rows.
        """
        estimate, counts = self.estimate, self.estimate.sampling.counts
        single, is_weighted = self.values / counts, estimate.sampling.sampling_weights is not None
        has_latent_value = estimate.likelihood.traits(self.equation).response.has_latent_value
        if has_latent_value and not (is_weighted or self._has_variance):
            return single**2, np.zeros(len(single))
        index = estimate.at.index[self.equation]
        edges = np.quantile(index[:: 1 + len(index) // 20_000], np.linspace(0, 1, _BINS + 1)[1:-1])
        bins = Clusters(np.searchsorted(edges + 1e-9 * np.ptp(index), index), _BINS)
        scale = self._exogenous_weights(bins) if is_weighted else 1.0
        sizes, plain = np.maximum(bins.total(counts), 1), single / scale
        square, cube = (
            bins.total(counts * plain * plain * factor) / sizes for factor in (1.0, plain)
        )
        is_modelled = self._has_variance and not is_weighted
        modelled = self.mehler[:, 0].clip(0) / counts
        variances = modelled if is_modelled else square[bins.codes] * scale**2
        return variances, cube[bins.codes] * scale**3

    def _exogenous_weights(self, bins: Clusters) -> Array:
        """Return the part of the sampling weights that the outcome and the index do not explain."""
        estimate, k = self.estimate, self.equation
        index = estimate.at.index[k] - estimate.at.index[k].mean()
        latent = index + estimate.residual(Hermite(1, k)) * estimate.at.scale[k]
        shown = [index, latent, latent**2, latent**3, estimate.likelihood.open_sides(k)]
        columns = np.column_stack([*shown, np.log(estimate.sampling.case_weights)])
        columns -= (
            bins.sums(columns) / np.maximum(np.bincount(bins.codes, None, _BINS), 1)[:, None]
        )[bins.codes]
        others = columns[:, :-1] / np.maximum(np.abs(columns[:, :-1]).max(axis=0), 1e-300)
        return np.asarray(
            np.exp(columns[:, -1] - others @ np.linalg.lstsq(others, columns[:, -1], 1e-8)[0])
        )

    def _estimation(self, units: Clusters | None) -> tuple[Array, Array]:
        """Return `U` and `K` of the term ``U K U'`` that estimation adds to the covariance."""
        estimate, counts = self.estimate, self.estimate.sampling.counts
        inverse = estimate.expected_covariance
        is_modelled = self._has_variance and estimate.sampling.sampling_weights is None
        if units is None and is_modelled:
            return self.slopes, -inverse
        scores = estimate.weights[:, None] * estimate.scores
        shared = scores / counts[:, None] if units is None else units.sums(scores)[units.codes]
        sandwich = inverse @ linalg.cross(scores, shared) @ inverse
        middle = assembly.symmetric_blocks([[sandwich, -inverse], [0 * inverse]])
        return assembly.join_columns([self.slopes, self.values[:, None] * shared]), middle

    def correlation(
        self, links: Links, units: Clusters | None = None
    ) -> NeighbourCorrelation | None:
        """Test the pairs of observations, or those of different `units`, if there are any."""
        (variances, cubes), counts = self._moments, self.estimate.sampling.counts
        rows = RowPairs(links, counts, variances)
        pairs: Pairs = rows if units is None else ClusterPairs(links, units, self.values)
        mean, variance, third = _cumulants(pairs, *self._estimation(units))
        columns = np.column_stack([self.values, self._loadings])
        total, *slopes = np.einsum("ij,ij->j", columns, pairs.linked(columns)) / [1, 1, 2, 6, 24]
        if not variance > 1e-12 * (counts @ variances**2):
            return None
        if units is None:  # Rare outcomes skew a product of residuals, which normal theory misses.
            third += 4 * rows.cubed(cubes)
        skewness = third / variance**1.5
        return NeighbourCorrelation(total - mean, math.sqrt(variance), skewness, np.array(slopes))

    def group_totals(self, groups: Clusters) -> tuple[Array, Array, Array]:
        """Return each group's total, its variance, and the share that estimation leaves of it."""
        sums, information = groups.sums(self.slopes), groups.total(self.mehler[:, 0])
        taken = linalg.variances(sums, self.estimate.expected_covariance)
        shares = (1 - taken / np.maximum(information, 1e-300)).clip(0)
        variances = groups.total(self.estimate.sampling.counts * self._moments[0])
        return groups.total(self.values), variances * shares, shares

    def totals_between(self, groups: Clusters, units: Clusters) -> tuple[Array, Array]:
        """Return each group's total, and its variance if it has several independent `units`."""
        parts = groups.crossed(units)
        owners = groups.take(parts.representatives)
        sizes, totals = (parts.total(values) for values in (self.estimate.weights, self.values))
        # Parts of one size have much the same variance, so their squares are pooled.
        alike = Clusters.of(np.rint(2 * np.log2(sizes)).astype(np.intp))
        variances = sizes * (alike.total(totals**2) / alike.total(sizes))[alike.codes]
        has_several = owners.total(np.ones(parts.count)) > 1
        return owners.total(totals), owners.total(variances) * has_several


def trace(matrix: Array, times: Array | None = None) -> float:
    """Return the trace of a matrix, or of its product with another, which is never formed."""
    return float(
        (matrix.diagonal() if times is None else linalg.row_products(matrix, times.T)).sum()
    )


def _cumulants(pairs: Pairs, loadings: Array, middle: Array) -> tuple[float, float, float]:
    linked = pairs.linked(loadings)
    covaried = pairs.covaried(linked)
    first, second = (middle @ linalg.cross(side, linked) for side in (loadings, covaried))
    square, cube = pairs.traces()
    square += 2 * trace(second) + trace(first, first)
    if cube is not None:
        third = middle @ linalg.cross(covaried, pairs.linked(covaried))
        cube += 3 * trace(third) + 3 * trace(first, second) + trace(first @ first, first)
    return trace(first), 2 * square, 8 * (cube or 0.0)


def _products(
    link_sets: Sequence[Links], part: FittedRegression, rows: Indices, _: Array | None
) -> Array:
    """Return each row's part of ``E[e'We | y]/2`` for each set of links within the groups."""
    likelihood, products = cast(RandomIntercept, part.likelihood), []
    u, chances = likelihood.row_nodes
    residuals = likelihood.given.moments(given_intercept(part.at, u)).value(Hermite(1))
    by_row = residuals.reshape(-1, residuals.shape[-1]).T
    for links in link_sets:
        used, codes = np.unique(links.cells[rows], return_inverse=True)
        sums = Clusters(codes, len(used)).sums(by_row)
        linked = (links.matrix[used][:, used] @ sums)[codes].T.reshape(residuals.shape)
        products.append((chances * residuals * linked).sum(axis=0) / 2)
    return np.stack(products, axis=-1)


def beyond_intercepts(
    units: UnitSums, link_sets: Sequence[Links]
) -> list[NeighbourCorrelation | None]:
    """Test links within the groups of a random intercept, for a correlation that it leaves."""
    sums = units.sums(partial(_products, link_sets), concerns_mean=False)
    triples = zip(sums.total, sums.variances, sums.independent.diagonal(), strict=True)
    return [
        NeighbourCorrelation(total, math.sqrt(variance), 0.0, np.array([information]))
        if information > 1e-6 * raw
        else None
        for (total, variance, information), raw in zip(triples, sums.raw, strict=True)
    ]


def fades(residuals: Residuals, near: Links, every: Links, groups: Clusters) -> bool:
    """Say whether rows that are `near` are more alike than `every` two rows of their group."""
    columns = np.column_stack([residuals.values, residuals.mehler[:, 0]])
    counts = residuals.estimate.sampling.counts
    (close, close_slope), (whole, whole_slope) = (
        groups.sums(columns * RowPairs(links, counts, counts).linked(columns)).T
        for links in (near, every)
    )
    expected = whole * close_slope.sum() / whole_slope.sum()
    gaps = close - expected
    # A few groups cannot give a large t-statistic, so a large ratio counts too.
    return bool(gaps.sum() > min(2.5 * np.linalg.norm(gaps), 2 * abs(expected.sum())))
