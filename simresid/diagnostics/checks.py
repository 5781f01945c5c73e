"""The specification checks: a moment for each, and its size in plain units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simresid.diagnostics import bootstrap, multiplicity
from simresid.diagnostics.moments import (
    Columns,
    Weighted,
    constant,
    derived,
    fixed,
    moment_sums,
)
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.reference import reference_tail
from simresid.estimation.sampling.sums import Sums
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.residuals import Cross, Event, Hermite, Intercept, Residual, Score
from simresid.likelihoods.traits import Wording
from simresid.numerics import blocks, normal, weighted
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.implicit import as_matrix


@dataclass(frozen=True, eq=False)
class MomentCheck:
    """A moment, the size of a departure from it, and its `columns` if they are fixed."""

    moment: Weighted
    effect: Callable[[Sums], float]
    unit: str
    columns: Columns | None = None


@dataclass(frozen=True)
class FamilyResults:
    """The results of a family of checks. One that cannot apply has NaN for its p-values.

    `surprising` holds each equation's rows with the smallest tail probability.
    """

    statistic: Array
    df: Array
    pvalue: Array
    adjusted: Array
    effect: Array
    surprising: dict[int, Indices]
    replicates: bootstrap.BootstrapStatistics | None


@dataclass(frozen=True, eq=False)
class EquationChecks:
    """Builds the checks of one equation."""

    estimate: FittedRegression
    equation: int

    @property
    def _words(self) -> Wording:
        return self.estimate.likelihood.traits(self.equation).response.words

    @property
    def _information(self) -> float:
        """The information on the mean, in fully observed rows."""
        memo, key = self.estimate.memo, ("information", self.equation)
        if key not in memo:
            memo[key] = self._information_on([Score(self.equation)])
        return float(memo[key])

    def _information_on(self, scores: Sequence[Score]) -> float:
        def block_information(part: FittedRegression, _: slice) -> Array:
            variance = sum(part.moments.covariance(score, score) for score in scores)
            return np.asarray(part.weights @ (variance * part.at.scale[self.equation] ** 2))

        return float(self.estimate.total(block_information))

    @property
    def cutpoints(self) -> tuple[Score, ...]:
        """The scores of the equation's free cutpoints."""
        numbered = enumerate(
            self.estimate.likelihood.ancillary, len(self.estimate.regression.equations)
        )
        return tuple(
            Score(j)
            for j, parameter in numbered
            if (parameter.role, parameter.equation) == ("threshold", self.equation)
        )

    def parallel_lines(self, columns: Array) -> MomentCheck:
        """Check that the distances between the cutpoints do not depend on `columns`."""

        def effect(sums: Sums) -> float:
            return _departure(sums, self._information_on(self.cutpoints))

        standardized = fixed(weighted.standardize(columns, self.estimate.weights))
        moment = Weighted(self.cutpoints, standardized)
        return MomentCheck(moment, effect, "sigma, shift of a cutpoint", standardized)

    def shift(self, sums: Sums) -> float:
        """Return the RMS of the fitted departure in σ, weighting rows by their information."""
        return _departure(sums, self._information)

    def omitted(self, columns: Columns, as_fitted: bool = False) -> MomentCheck:
        """Check that `columns` do not belong in the mean: ``h = w e``.

        In a model of the mean the variance is a sandwich, unless it is to be `as_fitted`.
        """
        traits = self.estimate.likelihood.traits(self.equation)
        doubts_spread = traits.estimates_mean and not as_fitted
        moment = Weighted((Score(self.equation),), columns, doubts_spread=doubts_spread)
        return MomentCheck(moment, partial(self._shift_by, columns), self._words.shift, columns)

    def _shift_by(self, columns: Columns, sums: Sums) -> float:
        """Return the `shift`, with what any random intercepts hide of it."""
        slopes, score = sums.coefficients, float((sums.standardized**2).sum())
        moves = slopes @ sums.projection
        size = (
            score if self.equation else self.estimate.departure_size(columns, slopes, moves, score)
        )
        return float(np.sqrt(size / self._information))

    def intercept_normality(self) -> MomentCheck:
        """Check the skewness and the kurtosis of the random intercepts together."""
        moment = Weighted((Intercept(3), Intercept(4)), constant)
        return MomentCheck(moment, _quantile_gap, "sigma_group, gap from normal quantiles")

    def nonlinearity(self, values: Array, twentieths: Array) -> MomentCheck:
        """Check that a spline in `values` does not belong in the mean."""
        knots = weighted.spline_knots(values, twentieths)
        return self.omitted(derived(partial(weighted.spline_basis, knots), values))

    def functional_form(self) -> MomentCheck:
        """Check that the square and the cube of the index do not belong in the mean."""
        centre, spread = weighted.streamed_moments(
            lambda rows: self.estimate.part(rows).at.index[self.equation],
            self.estimate.index_weights(self.equation),
        )
        unit = spread if spread > 1e-9 * self.estimate.scale(self.equation) else np.inf
        return replace(self.omitted(partial(_powers, self.equation, centre, unit)), columns=None)

    def heteroscedasticity(self, values: Array | None) -> MomentCheck | None:
        """Check that σ does not vary with columns, by default the design, by the score in log σ.

        There is no check if all of them are constant.
        """
        estimate, equation = self.estimate, self.estimate.regression.equations[self.equation]

        def raw_columns(rows: slice) -> Array:
            return equation.take(rows).tested if values is None else values[rows]

        # The design of a non-linear mean has the noise of numerical derivatives.
        noise = 1e-7 if values is None else 1e-12
        standardize = weighted.standardizer(
            *weighted.streamed_moments(raw_columns, estimate.weights), noise
        )
        if not standardize(raw_columns(slice(1))).size:
            return None

        def columns(_: FittedRegression, rows: slice) -> Array:
            return standardize(raw_columns(rows))

        moment = Weighted((estimate.likelihood.spread_residual(self.equation),), columns)
        return MomentCheck(moment, partial(self._scale_ratio, columns), self._words.ratio, columns)

    def _scale_ratio(self, columns: Columns, sums: Sums) -> float:
        """Compare σ at the 95th and the 5th percentile of its fitted log, or across groups."""
        weights, slopes = self.estimate.weights, sums.coefficients
        change = blocks.gather(lambda rows: columns(self.estimate, rows).dot(slopes), len(weights))
        if weighted.more_than(10, change):
            low, high = weighted.quantiles(change, weights, np.array([0.05, 0.95]), overwrite=True)
        else:
            low, high = change.min(), change.max()
        # The step is linear in the variance. Downwards it could pass zero, so use logs there.
        return float(np.sqrt(1 + 2 * max(high, 0.0)) / np.exp(max(low, -50.0)))

    def one_index(self, weights: Callable[[Likelihood, Point], Array]) -> MomentCheck:
        """Check that the index alone decides the event, by the score of a probit for the event.

        This is the gradient test G2. `weights` turns the event into that probit's residual.
        """

        def columns(part: FittedRegression, _: slice) -> Array:
            design = part.regression.equations[self.equation].tested
            return as_matrix(weights(part.likelihood, part.at)[..., None] * design)

        def effect(sums: Sums) -> float:
            def block_information(part: FittedRegression, _: slice) -> Array:
                variance = part.moments.covariance(Event(), Event())
                standard = weights(part.likelihood, part.at) * part.at.scale[self.equation]
                return np.asarray(part.weights.dot(standard**2 * variance))

            return _departure(sums, float(self.estimate.total(block_information)))

        return MomentCheck(
            Weighted((Event(),), columns), effect, "sigma, shift of the index for censoring"
        )

    def normality(self) -> MomentCheck:
        """Check skewness and kurtosis together: ``h = He_3(u), He_4(u)``."""
        moment = Weighted((Hermite(3, self.equation), Hermite(4, self.equation)), constant)
        return MomentCheck(moment, _quantile_gap, "sigma, gap from normal quantiles")

    def skewness(self) -> MomentCheck:
        """Check ``h = He_3(u)``."""
        moment = Weighted((Hermite(3, self.equation),), constant)
        return MomentCheck(moment, lambda sums: 6 * float(sums.coefficients[0]), "skewness")

    def kurtosis(self) -> MomentCheck:
        """Check ``h = He_4(u)``."""
        moment = Weighted((Hermite(4, self.equation),), constant)
        return MomentCheck(moment, lambda sums: 24 * float(sums.coefficients[0]), "excess kurtosis")


def joint_normality(nobs: int, pairs: Sequence[tuple[int, int]]) -> MomentCheck:
    """Check all third and fourth moments of the errors of some pairs of equations."""
    orders = [(j, order - j) for order in (3, 4) for j in range(order + 1)]
    residuals = tuple(Cross(*powers, pair) for pair in pairs for powers in orders)

    def effect(sums: Sums) -> float:
        return 100 * _departure(sums, nobs)

    moment = Weighted(residuals, constant, heavy_tailed=len(pairs) > 1)
    return MomentCheck(moment, effect, "% error in the probability of an outcome")


def link(role: str, scores: tuple[Residual, ...]) -> MomentCheck:
    """Check that some parameters are zero. The effect is their largest one-step estimate."""
    unit = f"largest {role}" + ", standardised" * (role != "correlation")
    return MomentCheck(
        Weighted(scores, constant), lambda sums: float(np.abs(sums.coefficients).max()), unit
    )


def _departure(sums: Sums, information: float) -> float:
    """Return the RMS of the fitted departure, given the total information on it."""
    return float(np.sqrt((sums.standardized**2).sum() / information))


def _powers(
    equation: int, centre: Array, unit: Array | float, part: FittedRegression, _: slice
) -> Array:
    index = (part.at.index[equation] - centre) / unit
    return np.moveaxis(np.array([index * index, index * index * index]), 0, -1)


def _quantile_gap(sums: Sums) -> float:
    return quantile_gap(sums.coefficients)


def quantile_gap(coefficients: Array) -> float:
    """Return the RMS of the Cornish–Fisher correction ``δ₃ He_2 + δ₄ He_3``."""
    return float(np.sqrt(coefficients**2 @ [2, 6]))


def _smallest_tail(estimate: FittedRegression, equation: int) -> Array:
    """Return the least log probability of an outcome as far out as a row's own, on its side."""
    least = estimate.each(lambda part, _: part.likelihood.log_tail(part.at, equation).min(axis=-1))
    return np.asarray(np.min(least, axis=0))


def _most_surprising(estimate: FittedRegression, equation: int) -> Indices:
    """Return the rows that have the smallest tail probability."""

    def block_extremes(part: FittedRegression, rows: slice) -> tuple[Indices, Array]:
        tails = part.sampled_tail(equation)
        tied = np.flatnonzero(tails <= tails.min() * (1 - 1e-9))
        return tied + (rows.start or 0), tails[tied]

    rows, tails = map(np.concatenate, zip(*estimate.each(block_extremes), strict=True))
    return np.asarray(rows[tails <= tails.min() * (1 - 1e-9)])


def _outlier_pvalue(log_tail: Array, nobs: int) -> Array:
    """Return Šidák's ``1 − (1 − q)ⁿ``, for `q` the smallest two-sided tail probability."""
    return np.asarray(-np.expm1(nobs * np.log1p(-np.minimum(2 * np.exp(log_tail), 1 - 1e-16))))


def _pvalues(estimate: FittedRegression, sums: Sequence[Sums], log_tails: Sequence[Array]) -> Array:
    tails = [
        reference_tail(check_sums.statistic, check_sums.df, estimate.cluster_count)
        for check_sums in sums
    ]
    outliers = (_outlier_pvalue(log_tail, estimate.regression.nobs) for log_tail in log_tails)
    return np.stack([*tails, *outliers], axis=-1)


def _replicated(
    moments: Sequence[Weighted],
    outliers: Sequence[int],
    fits: FittedRegression,
    _: np.random.Generator,
) -> Array:
    return _pvalues(fits, moment_sums(fits, moments), [_smallest_tail(fits, k) for k in outliers])


def _outlier(rows: FittedRegression, equation: int, log_tail: Array) -> tuple[float, float, float]:
    """Return the normal deviate of the most surprising rows, no df, and their residual."""
    deviate = -float(normal.log_quantile(log_tail))
    return max(0.0, deviate), np.nan, float(rows.expected_error(Hermite(1, equation))[0])


def run(
    estimate: FittedRegression,
    checks: Sequence[MomentCheck],
    outliers: Sequence[int],
    plan: bootstrap.Plan | None,
) -> FamilyResults:
    """Run the checks, then the outlier check of each equation in `outliers`, as one family."""
    sums = moment_sums(estimate, [check.moment for check in checks])
    most = (estimate.cluster_count or np.inf) - 1
    rows: list[tuple[Array | float, ...]] = [
        (check_sums.statistic, check_sums.df, check.effect(check_sums))
        if 0 < check_sums.df <= most
        else (np.nan, check_sums.df, np.nan)
        for check, check_sums in zip(checks, sums, strict=True)
    ]
    surprising = {k: _most_surprising(estimate, k) for k in outliers}
    extremes = {k: estimate.take(positions[:1]) for k, positions in surprising.items()}
    log_tails = {k: row.sampled_tail(k).min() for k, row in extremes.items()}
    rows += [_outlier(row, k, log_tails[k]) for k, row in extremes.items()]
    statistic, df, effect = np.array(rows, dtype=float).reshape(-1, 3).T
    applies = ~np.isnan(statistic)
    pvalue, adjusted = np.full((2, len(rows)), np.nan)
    large_sample = _pvalues(estimate, sums, list(log_tails.values()))[applies]
    used = [check for check, wanted in zip(checks, applies, strict=False) if wanted]
    replicates = bootstrap.replicate(
        estimate,
        partial(_replicated, [check.moment for check in used], outliers),
        plan if applies.any() else None,
        (check.columns(estimate, slice(None)) for check in used if check.columns),
        partial(multiplicity.is_settled, large_sample, plan.verdict)
        if plan and plan.verdict
        else None,
    )
    if replicates:
        pvalue[applies], adjusted[applies] = multiplicity.calibrated(
            large_sample, replicates.values
        )
    elif applies.any():
        of_mean, of_terms = np.zeros((2, len(rows)), bool)
        of_mean[: len(checks)] = [
            check.moment.concerns_mean and Event() not in check.moment.residuals for check in checks
        ]
        of_terms[: len(checks)] = [check.columns is not None for check in checks]
        discounted = estimate.effects.discounted(statistic, df, of_mean & of_terms, of_mean)
        tails = reference_tail(discounted, df, estimate.cluster_count)
        large_sample = np.where(np.isnan(df)[applies], large_sample, tails[applies])
        pvalue[applies], adjusted[applies] = large_sample, multiplicity.holm(large_sample)
    return FamilyResults(statistic, df, pvalue, adjusted, effect, surprising, replicates)
