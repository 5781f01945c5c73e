"""The variance of any sum of residuals, allowing for the estimation of the model.

For ``T = Σ h̄``, where ``h̄ = E[h | y]`` has mean zero under the model,

    Var(T) = Σ Var(h̄) + Σ E Var(h | y) / S − C J⁻¹ C',   C = Σ E[h̄ s'].

Every check and every band is a choice of `h`. The middle term is present only where `h` is
averaged over `S` draws in place of `h̄`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from simresid.inference.estimate import Estimate
from simresid.inference.protocol import Event, Hermite, Residual, Score
from simresid.numerics import linalg
from simresid.numerics.arrays import Array

# (a block of the estimate, which rows it is) -> the weights w of those rows, one column each
Columns = Callable[[Estimate, slice], Array]

# A clustered variance is an estimate and can come out negative. It is kept above this share of
# the variance for independent rows.
_LEAST_INFLATION = 0.5


@dataclass(frozen=True)
class Expectations:
    """``Σ h̄``, ``Σ Var(h̄)`` and ``C`` over a block of rows."""

    total: Array
    variance: Array
    cross: Array


class Moment(Protocol):
    """A vector of functions `h̄` of each row, evaluated on one block of rows at a time."""

    @property
    def concerns_mean(self) -> bool:
        """Whether `h̄` tests the mean alone. If not, the error law is part of its null."""

    def values(self, part: Estimate, rows: slice) -> Array:
        """Return `h̄`, one row an observation."""

    def expectations(self, part: Estimate, rows: slice) -> Expectations:
        """Return its sums."""


def fixed(columns: Array) -> Columns:
    """Use weights that do not depend on the estimate."""
    return lambda _, rows: columns[rows]


def constant(part: Estimate, _: slice) -> Array:
    """Use a weight of one."""
    return np.ones((len(part.weights), 1))


def cross_with_scores(part: Estimate, columns: Sequence[Array], products: Sequence[Array]) -> Array:
    """Return ``C``, given ``E[h̄ × row score j] = columns[j] × products[j]`` for each `j`."""
    triples = zip(columns, products, part.regression.designs, strict=True)
    pieces = [linalg.weighted_cross(w, part.weights * product, d) for w, product, d in triples]
    return np.concatenate(pieces, axis=-1)


@dataclass(frozen=True)
class Weighted:
    """``h̄ = w × residual``, for each of several residuals."""

    residuals: tuple[Residual, ...]
    columns: Columns

    @property
    def concerns_mean(self) -> bool:
        """Whether no residual is of an order above one."""
        return all(
            isinstance(r, Score | Event) or (isinstance(r, Hermite) and r.order == 1)
            for r in self.residuals
        )

    def values(self, part: Estimate, rows: slice) -> Array:
        """Return `h̄`, one row an observation."""
        columns = self.columns(part, rows)
        pieces = [part.moments.value(r)[..., None] * columns for r in self.residuals]
        return np.concatenate(pieces, axis=-1)

    def expectations(self, part: Estimate, rows: slice) -> Expectations:
        """Return its sums."""
        columns, moments, weights = self.columns(part, rows), part.moments, part.weights
        scores = part.score_residuals
        total = [linalg.weighted_sum(weights * moments.value(r), columns) for r in self.residuals]
        variance = [
            [
                linalg.weighted_cross(columns, weights * moments.covariance(r, other), columns)
                for other in self.residuals[j:]
            ]
            for j, r in enumerate(self.residuals)
        ]
        cross = [
            cross_with_scores(
                part, [columns] * len(scores), [moments.covariance(r, s) for s in scores]
            )
            for r in self.residuals
        ]
        return Expectations(
            np.concatenate(total, axis=-1),
            linalg.symmetric_blocks(variance),
            np.concatenate(cross, axis=-2),
        )


@dataclass(frozen=True, eq=False)
class Sums:
    """``T``, and its covariance `independent` for independent rows of a correct model.

    `raw` holds the variances that the sums would have at a known θ, and `projection` is
    ``C J⁻¹``. Under a robust or clustered covariance, `inflation` is that of `standardized`.
    """

    total: Array
    independent: Array
    raw: Array
    projection: Array
    inflation: Array | None = None

    @cached_property
    def directions(self) -> Array:
        """Combinations of the sums that estimation leaves free to vary; the rest are zero."""
        return linalg.informative_directions(self.independent, self.raw)

    @property
    def df(self) -> Array:
        """The number of free combinations."""
        return np.asarray(self.directions.any(axis=-2).sum(axis=-1))

    @property
    def standardized(self) -> Array:
        """The free combinations, which for independent rows are standard normal."""
        return linalg.apply(linalg.transpose(self.directions), self.total)

    @property
    def coefficients(self) -> Array:
        """``V⁻ T``: where `h̄` is a score, the one-step estimate of its parameters."""
        return linalg.apply(self.directions, self.standardized)

    @property
    def covariance(self) -> Array:
        """``Var(T)``."""
        if self.inflation is None:
            return self.independent
        loadings = self.independent @ self.directions
        return np.asarray(loadings @ self.inflation @ linalg.transpose(loadings))

    @property
    def statistic(self) -> Array:
        """``T' Var(T)⁻ T``."""
        free = scaled = self.standardized
        if self.inflation is not None:
            scaled = np.linalg.solve(self.inflation, free[..., None])[..., 0]
        return np.asarray((free * scaled).sum(axis=-1))


def moment_sums(estimate: Estimate, moments: Sequence[Moment]) -> list[Sums]:
    """Return ``T`` and ``Var(T)`` of each moment."""
    pieces, gradient = [], np.zeros_like(estimate.theta)
    for rows, part in estimate.parts():
        pieces.append([moment.expectations(part, rows) for moment in moments])
        gradient += part.regression.total([part.moments.value(s) for s in part.score_residuals])
    sums = [_corrected(estimate, blocks, gradient) for blocks in zip(*pieces, strict=True)]
    if not estimate.model.knows_outcomes:
        sums = [_steadied(estimate, *pair) for pair in zip(moments, sums, strict=True)]
    return [_inflated(estimate, *pair) for pair in zip(moments, sums, strict=True)]


def _corrected(estimate: Estimate, blocks: Sequence[Expectations], gradient: Array) -> Sums:
    total, variance, cross = (
        np.sum([getattr(block, name) for block in blocks], axis=0)
        for name in ("total", "variance", "cross")
    )
    projection = cross @ estimate.expected_covariance
    covariance = variance - projection @ linalg.transpose(cross)
    # The gradient is zero at the maximum. Removing it keeps T valid at rounded estimates too.
    efficient = total - linalg.apply(projection, gradient)
    return Sums(efficient, covariance, linalg.diagonal(variance), projection)


def _efficient_scores(
    estimate: Estimate, moment: Moment, sums: Sums
) -> Iterator[tuple[Estimate, Array]]:
    """Yield each block of rows with its ``h̄ − C J⁻¹ s``."""
    for rows, part in estimate.parts():
        yield part, moment.values(part, rows) - part.scores @ linalg.transpose(sums.projection)


def _steadied(estimate: Estimate, moment: Moment, sums: Sums) -> Sums:
    """Average a variance in the manner of the observed Hessian with the outer product.

    Beyond the mean, each alone is too noisy, and the first can be negative. Their errors have
    opposite signs, so the average holds its level.
    """
    if moment.concerns_mean:
        return sums
    blocks = _efficient_scores(estimate, moment, sums)
    outer = np.asarray(sum(linalg.weighted_cross(u, part.weights, u) for part, u in blocks))
    raw = np.maximum(
        sums.raw,
        linalg.diagonal(
            outer + sums.projection @ estimate.expected_information @ sums.projection.T
        ),
    )
    directions = linalg.informative_directions(outer, raw)
    hessian, loadings = (
        linalg.raise_eigenvalues(directions.T @ sums.independent @ directions, 0.0),
        outer @ directions,
    )
    return replace(sums, independent=(loadings @ hessian @ loadings.T + outer) / 2, raw=raw)


def _inflated(estimate: Estimate, moment: Moment, sums: Sums) -> Sums:
    """Bring in the observed products of the efficient scores, where the covariance type asks.

    A row's observed square is a poor estimate of its variance, and tests built on it reject far
    too often. So clusters add only the products of *different* rows to the model's variance, and a
    robust covariance takes the observed squares only where they exceed it.
    """
    clusters = estimate.clusters
    if clusters is None and not (estimate.cov_type == "robust" and moment.concerns_mean):
        return sums
    squares = within = np.zeros(())
    for part, efficient in _efficient_scores(estimate, moment, sums):
        free = efficient @ sums.directions
        squares = squares + linalg.weighted_cross(free, part.weights, free)
        if part.clusters:
            within = within + part.clusters.sums(part.weights[:, None] * free)
    if clusters is None:
        return replace(sums, inflation=linalg.raise_eigenvalues(squares, 1.0))
    within = within - within.mean(axis=-2, keepdims=True)
    between = linalg.transpose(within) @ within * (clusters.count / (clusters.count - 1))
    inflation = np.eye(between.shape[-1]) + between - squares
    return replace(sums, inflation=linalg.raise_eigenvalues(inflation, _LEAST_INFLATION))
