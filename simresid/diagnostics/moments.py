"""The variance of any sum of residuals, allowing for the estimation of the model.

For ``T = Σ h̄``, where ``h̄ = E[h | y]`` has mean zero under the model,

    Var(T) = Σ Var(h̄) + Σ E Var(h | y) / S − C J⁻¹ C',   C = Σ E[h̄ s'].

Every check and every band is a choice of `h`. The middle term is present only where `h` is
averaged over `S` draws in place of `h̄`.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, cast, runtime_checkable

import numpy as np

from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.sums import Sums
from simresid.estimation.sampling.survey_design import LEAST_INFLATION, Products
from simresid.likelihoods.residuals import Event, Hermite, Pearson, Residual, Score
from simresid.numerics import assembly, blocks, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.implicit import as_matrix

# (a block of the estimate, which rows it is) -> the weights w of those rows, one column each
Columns = Callable[[FittedRegression, slice], Array]


@dataclass(frozen=True)
class Expectations:
    """``Σ h̄``, ``Σ Var(h̄)`` and ``C`` over a block of rows."""

    total: Array
    variance: Array
    cross: Array

    def __add__(self, other: "Expectations") -> "Expectations":
        return Expectations(
            self.total + other.total, self.variance + other.variance, self.cross + other.cross
        )


class Moment(Protocol):
    """A vector of functions `h̄` of each row, evaluated on one block of rows at a time."""

    @property
    def concerns_mean(self) -> bool:
        """Whether `h̄` tests the mean alone. If not, the error distribution is part of its null."""

    def values(self, part: FittedRegression, rows: slice) -> Array:
        """Return `h̄`, one row an observation."""

    def expectations(self, part: FittedRegression, rows: slice) -> Expectations:
        """Return ``Σ h̄``, ``Σ Var(h̄)`` and ``C`` over a block of rows."""


@runtime_checkable
class _OnDraws(Protocol):
    """A moment that may be one of drawn `errors`."""

    @property
    def errors(self) -> Array | None: ...

    @property
    def equation(self) -> int: ...

    def counted(self, errors: Array) -> Array: ...


def fixed(columns: Array) -> Columns:
    """Use weights that do not depend on the estimate."""
    return lambda _, rows: columns[rows]


def derived(function: Callable[[Array], Array], values: Array) -> Columns:
    """Use a function of some columns. For a large sample it is made a block at a time."""
    if len(values) <= blocks.ROWS:
        return fixed(function(values))
    return lambda _, rows: function(values[rows])


def constant(part: FittedRegression, _: slice) -> Array:
    """Use a weight of one."""
    return np.ones((len(part.weights), 1))


@dataclass(frozen=True)
class Weighted:
    """``h̄ = w × residual``, for each of several residuals.

    If they are many and `heavy_tailed`, the test rests on the products of different rows alone.
    One that `doubts_spread` takes its variance from the rows' own squares, under any covariance.
    """

    residuals: tuple[Residual, ...]
    columns: Columns
    heavy_tailed: bool = False
    doubts_spread: bool = False

    @property
    def concerns_mean(self) -> bool:
        """Whether no residual is of an order above one."""
        return all(
            isinstance(r, Score | Event | Pearson) or (isinstance(r, Hermite) and r.order == 1)
            for r in self.residuals
        )

    def values(self, part: FittedRegression, rows: slice) -> Array:
        """Return `h̄`, one row an observation."""
        columns = self.columns(part, rows)
        pieces = [part.moments.value(r)[..., None] * columns for r in self.residuals]
        return assembly.join_columns(pieces)

    def expectations(self, part: FittedRegression, rows: slice) -> Expectations:
        """Return ``Σ h̄``, ``Σ Var(h̄)`` and ``C`` over a block of rows."""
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
            part.cross([columns] * len(scores), [moments.covariance(r, s) for s in scores])
            for r in self.residuals
        ]
        return Expectations(
            np.concatenate(total, axis=-1),
            assembly.symmetric_blocks(variance),
            assembly.join_rows(cross),
        )


def moment_sums(estimate: FittedRegression, moments: Sequence[Moment]) -> list[Sums]:
    """Return ``T`` and ``Var(T)`` of each moment."""
    if units := estimate.unit_sums:
        return [
            units.sums(partial(_on_units, moment), moment.concerns_mean, _doubts_spread(moment))
            for moment in moments
        ]
    sums = _independent(estimate, moments)
    if not estimate.likelihood.traits().assumes_distribution:
        sums = [_studentized(estimate, *pair) for pair in zip(moments, sums, strict=True)]
    if not estimate.has_expected_moments:
        sums = [_averaged(estimate, *pair) for pair in zip(moments, sums, strict=True)]
    sums = [_inflated(estimate, *pair) for pair in zip(moments, sums, strict=True)]
    return [_as_u_statistic(estimate, *pair) for pair in zip(moments, sums, strict=True)]


def separate_sums(
    estimate: FittedRegression, moments: Sequence[Moment], widths: Sequence[Sequence[int]]
) -> list[Sums]:
    """Return the sums of many tests of the mean, in two passes. Each moment holds several tests.

    `widths` are their numbers of columns. The variance is always inflated, as under a robust
    covariance: one surprising row in a nearly empty cell must not pass for a missing term.
    """
    wholes, observed = _with_products(estimate, moments)
    tests, sampling = [], estimate.unit_sampling
    if estimate.likelihood.traits().estimates_mean:
        sampling = sampling.as_sandwich()
    for whole, products, test_widths in zip(wholes, observed, widths, strict=True):
        for span in assembly.spans(test_widths):
            test = whole.take(span)
            inflation = sampling.inflation(products.along(span, test.directions), True)
            tests.append(replace(test, inflation=inflation))
    return tests


def _with_products(
    estimate: FittedRegression, moments: Sequence[Moment]
) -> tuple[list[Sums], list[Products]]:
    """Return the sums for independent units, and the observed products of the efficient scores."""
    if units := estimate.unit_sums:
        pairs = [units.with_products(partial(_on_units, moment)) for moment in moments]
        return [sums for sums, _ in pairs], [products for _, products in pairs]
    wholes = _independent(estimate, moments)
    return wholes, estimate.total(
        lambda part, rows: [
            part.sampling.products(_efficient_scores(part, rows, *pair))
            for pair in zip(moments, wholes, strict=True)
        ]
    )


def can_judge(estimate: FittedRegression, moment: Moment) -> bool:
    """Say whether a moment has a variance to rely on."""
    return moment.concerns_mean or estimate.judges_shape


def _doubts_spread(moment: Moment) -> bool:
    return isinstance(moment, Weighted) and moment.doubts_spread


def _on_units(moment: Moment, part: FittedRegression, rows: Indices, errors: Array | None) -> Array:
    """Evaluate a moment on whole units. A copy's true errors are a draw given its outcomes."""
    if isinstance(moment, _OnDraws) and moment.errors is not None and errors is not None:
        return moment.counted(errors[moment.equation])
    return moment.values(part, cast(slice, rows))


def _independent(estimate: FittedRegression, moments: Sequence[Moment]) -> list[Sums]:
    def block_sums(part: FittedRegression, rows: slice) -> tuple[list[Expectations], Array]:
        gradient = part.regression.total([part.moments.value(s) for s in part.score_residuals])
        return _expectations(part, rows, moments), gradient

    expected, gradient = estimate.total(block_sums)
    return [corrected(estimate, expectations, gradient) for expectations in expected]


def _expectations(
    part: FittedRegression, rows: slice, moments: Sequence[Moment]
) -> list[Expectations]:
    """Return each moment's `Expectations`. In a large sample, moments of a residual share work."""
    alike, by_moment = defaultdict[Residual, dict[int, Array]](dict), {}
    for j, moment in enumerate(moments):
        is_plain = type(moment) is Weighted and len(moment.residuals) == 1 and rows != slice(None)
        columns = cast(Weighted, moment).columns(part, rows) if is_plain else None
        if isinstance(columns, np.ndarray) and columns.ndim == 2 and part.theta.ndim == 1:
            alike[cast(Weighted, moment).residuals[0]][j] = columns
        else:
            by_moment[j] = moment.expectations(part, rows)
    for residual, group in alike.items():
        by_moment |= zip(group, _together(part, residual, list(group.values())), strict=True)
    return [by_moment[j] for j in range(len(moments))]


def _together(
    part: FittedRegression, residual: Residual, by_moment: list[Array]
) -> list[Expectations]:
    """Return the `Expectations` of several moments that weight the same residual.

    One wide product is several times as fast as many thin ones.
    """
    moments = part.moments
    columns = np.concatenate([columns_of_moment.T for columns_of_moment in by_moment]).T
    products = [moments.covariance(residual, score) for score in part.score_residuals]
    cross = part.cross([columns] * len(products), products)
    total = linalg.weighted_sum(part.weights * moments.value(residual), columns)
    weighted = columns * (part.weights * moments.covariance(residual, residual))[:, None]
    return [
        Expectations(total[span], linalg.cross(weighted[:, span], columns[:, span]), cross[span])
        for span in assembly.spans([columns_of_moment.shape[1] for columns_of_moment in by_moment])
    ]


def corrected(estimate: FittedRegression, expected: Expectations, gradient: Array) -> Sums:
    """Correct a moment's sums for the estimation, given the `gradient` of the log-likelihood."""
    total, variance, cross = expected.total, expected.variance, expected.cross
    if estimate.first_stage_effect:
        cross, overidentifying = np.split(cross, [gradient.shape[-1]], axis=-1)
    projection = cross @ estimate.expected_covariance
    covariance = variance - projection @ linalg.transpose(cross)
    # The gradient is zero at the maximum. Removing it keeps T valid at rounded estimates too.
    efficient = total - linalg.apply(projection, gradient)
    sums = Sums(efficient, covariance, linalg.diagonal(variance), projection)
    if (first_stage_effect := estimate.first_stage_effect) is None:
        return sums
    exposure = overidentifying - projection @ linalg.transpose(estimate.overidentifying_information)
    added = (
        exposure
        @ linalg.transpose(exposure)
        * (first_stage_effect.error_variance / first_stage_effect.nobs)
    )
    total = efficient + exposure @ first_stage_effect.shift
    return replace(sums, total=total, independent=covariance + added, exposure=exposure)


def _studentized(estimate: FittedRegression, moment: Moment, sums: Sums) -> Sums:
    """Give a test of the spread the observed kurtosis, as Koenker does, to need no normality."""
    if not (isinstance(moment, Weighted) and moment.residuals == (Hermite(2),)):
        return sums
    return replace(sums, independent=sums.independent * estimate.spread_factor[..., None, None])


def _efficient_scores(part: FittedRegression, rows: slice, moment: Moment, sums: Sums) -> Array:
    """Return ``h̄ − C J⁻¹ s`` for a block of rows, with their effect through a first stage."""
    values = moment.values(part, rows)
    # In the layout of the values, the subtraction is several times as fast.
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.flags.f_contiguous:
        values = values - (sums.projection @ part.scores.T).T
    else:
        values = values - part.scores @ linalg.transpose(sums.projection)
    if part.first_stage_effect and sums.exposure is not None:
        values += part.first_stage_effect.influence @ linalg.transpose(sums.exposure)
    return as_matrix(values)


def _averaged(estimate: FittedRegression, moment: Moment, sums: Sums) -> Sums:
    """Average a variance in the manner of the observed Hessian with the outer product.

    Beyond the mean, each alone is too noisy, and the first can be negative. Their errors have
    opposite signs, so the average holds its level.
    """
    if moment.concerns_mean:
        return sums

    def block_outer_product(part: FittedRegression, rows: slice) -> Array:
        efficient = _efficient_scores(part, rows, moment, sums)
        return linalg.weighted_cross(efficient, part.weights, efficient)

    outer = estimate.total(block_outer_product)
    raw = np.maximum(
        sums.raw,
        linalg.diagonal(
            outer + sums.projection @ estimate.expected_information @ sums.projection.T
        ),
    )
    directions = linalg.informative_directions(outer, raw)
    hessian = linalg.raise_eigenvalues(directions.T @ sums.independent @ directions, 0.0)
    loadings = outer @ directions
    return replace(sums, independent=(loadings @ hessian @ loadings.T + outer) / 2, raw=raw)


def _inflated(estimate: FittedRegression, moment: Moment, sums: Sums) -> Sums:
    """Bring in the observed products of the efficient scores, where the sampling asks for them."""
    sampling = estimate.sampling
    if _doubts_spread(moment):
        sampling = sampling.as_sandwich()
    if not sampling.inflates(moment.concerns_mean):
        return sums

    def block_products(part: FittedRegression, rows: slice) -> Products:
        return part.sampling.products(_efficient_scores(part, rows, moment, sums) @ sums.directions)

    # Least squares has no model of the spread to fall back on.
    least = 1.0 if estimate.likelihood.traits().assumes_distribution else LEAST_INFLATION
    return sums.inflated(sampling, estimate.total(block_products), moment.concerns_mean, least)


def _as_u_statistic(estimate: FittedRegression, moment: Moment, sums: Sums) -> Sums:
    """Replace each row's square in the statistic by its expectation, as Chen and Qin (2010) do.

    The rows' kurtosis then adds nothing to the variance of the statistic, which is that of a χ².
    """
    if not (isinstance(moment, Weighted) and moment.heavy_tailed) or estimate.clusters:
        return sums

    def block_squares(part: FittedRegression, rows: slice) -> Array:
        free = _efficient_scores(part, rows, moment, sums) @ sums.directions
        scaled = free if sums.inflation is None else free @ np.linalg.inv(sums.inflation)
        return np.asarray(
            (free * scaled).sum(axis=-1) @ (part.weights * part.sampling.case_weights)
        )

    return replace(sums, own_squares=estimate.total(block_squares) - sums.df)
