"""The specification checks: a moment for each, and its size in plain units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simresid.inference import bootstrap, multiplicity
from simresid.inference.estimate import Estimate
from simresid.inference.moments import Sums, Weighted, constant, fixed, moment_sums
from simresid.inference.protocol import Cross, Hermite, Score
from simresid.inference.results import upper_tail
from simresid.numerics import normal, weighted
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Check:
    """A moment, the size of a departure from it, and the `columns` that it uses, if fixed."""

    moment: Weighted
    effect: Callable[[Sums], float]
    unit: str
    columns: Array | None = None


@dataclass(frozen=True)
class Outcome:
    """The results of a family of checks. One that cannot apply has NaN for its p-values."""

    statistic: Array
    df: Array
    pvalue: Array
    adjusted: Array
    effect: Array
    replicates: bootstrap.Replicates | None


@dataclass(frozen=True, eq=False)
class Checks:
    """Builds the checks of one equation."""

    estimate: Estimate
    equation: int

    def _shift(self, sums: Sums) -> float:
        """Return the RMS of the fitted departure in σ, weighting rows by their information."""
        information = self.estimate.weights @ self.estimate.variance(Score(self.equation))
        scale = self.estimate.at.scale[self.equation][0]
        return float(np.sqrt((sums.standardized**2).sum() / information) / scale)

    def omitted(self, columns: Array) -> Check:
        """Check that `columns` do not belong in the mean: ``h = w e``."""
        moment = Weighted((Score(self.equation),), fixed(columns))
        return Check(moment, self._shift, "σ, shift of the mean", columns)

    def nonlinearity(self, values: Array) -> Check:
        """Check that a spline in `values` does not belong in the mean."""
        return self.omitted(weighted.spline_basis(values, self.estimate.weights))

    def functional_form(self) -> Check:
        """Check that the square and the cube of the index do not belong in the mean."""
        index, scale = self.estimate.at.index[self.equation], self.estimate.at.scale[self.equation]
        centre, spread = weighted.mean_and_spread(index, self.estimate.weights)
        unit = spread if spread > 1e-9 * scale[0] else np.inf
        moment = Weighted((Score(self.equation),), partial(_powers, self.equation, centre, unit))
        return Check(moment, self._shift, "σ, shift of the mean")

    def heteroscedasticity(self, columns: Array) -> Check:
        """Check that σ does not vary with `columns`: ``h = w (e² − 1)``."""
        columns = weighted.standardize(columns, self.estimate.weights)
        moment = Weighted((Hermite(2, self.equation),), fixed(columns))
        return Check(moment, partial(self._scale_ratio, columns), "ratio of high σ to low", columns)

    def _scale_ratio(self, columns: Array, sums: Sums) -> float:
        """Compare σ at the 95th and the 5th percentile of its fitted log, or across groups."""
        change = columns @ sums.coefficients
        low, high = change.min(), change.max()
        if len(weighted.distinct(change)[0]) > 10:
            low, high = weighted.quantiles(change, self.estimate.weights, np.array([0.05, 0.95]))
        # The step is linear in the variance. Downwards it could pass zero, so use logs there.
        return float(np.sqrt(1 + 2 * max(high, 0.0)) / np.exp(max(low, -50.0)))

    def normality(self) -> Check:
        """Check skewness and kurtosis together: ``h = He_3(e), He_4(e)``."""
        moment = Weighted((Hermite(3, self.equation), Hermite(4, self.equation)), constant)
        return Check(moment, _quantile_gap, "σ, gap from normal quantiles")

    def skewness(self) -> Check:
        """Check ``h = He_3(e)``."""
        moment = Weighted((Hermite(3, self.equation),), constant)
        return Check(moment, lambda sums: 6 * float(sums.coefficients[0]), "skewness")

    def kurtosis(self) -> Check:
        """Check ``h = He_4(e)``."""
        moment = Weighted((Hermite(4, self.equation),), constant)
        return Check(moment, lambda sums: 24 * float(sums.coefficients[0]), "excess kurtosis")


def joint_normality(nobs: int) -> Check:
    """Check all third and fourth moments of two errors: the bivariate Hermite polynomials."""
    residuals = tuple(Cross(j, order - j) for order in (3, 4) for j in range(order + 1))

    def effect(sums: Sums) -> float:
        return 100 * float(np.sqrt((sums.standardized**2).sum() / nobs))

    return Check(Weighted(residuals, constant), effect, "% error in the probability of an outcome")


def _powers(equation: int, centre: Array, unit: Array | float, part: Estimate, _: slice) -> Array:
    index = (part.at.index[equation] - centre) / unit
    return np.stack([index * index, index * index * index], axis=-1)


def _quantile_gap(sums: Sums) -> float:
    """Return the RMS of the Cornish–Fisher correction ``δ₃ He_2 + δ₄ He_3``."""
    return float(np.sqrt(sums.coefficients**2 @ [2, 6]))


def log_tails(estimate: Estimate, equation: int) -> Array:
    """Return each row's log probability of an outcome as far out as its own, on its side."""
    pieces = [part.model.log_tail(part.at, equation) for _, part in estimate.parts()]
    return np.concatenate(pieces, axis=-1)


def _outlier_pvalue(estimate: Estimate, equation: int) -> Array:
    """Return Šidák's ``1 − (1 − q)ⁿ``, for `q` the smallest two-sided tail probability."""
    smallest = np.minimum(2 * np.exp(log_tails(estimate, equation).min(axis=-1)), 1 - 1e-16)
    return np.asarray(-np.expm1(estimate.regression.nobs * np.log1p(-smallest)))


def _pvalues(estimate: Estimate, sums: Sequence[Sums], outliers: Sequence[int]) -> Array:
    tails = [upper_tail(item.statistic, item.df, estimate.cluster_count) for item in sums]
    return np.stack([*tails, *(_outlier_pvalue(estimate, k) for k in outliers)], axis=-1)


def _replicated(
    moments: Sequence[Weighted], outliers: Sequence[int], fits: Estimate, _: np.random.Generator
) -> Array:
    return _pvalues(fits, moment_sums(fits, moments), outliers)


def _outlier(estimate: Estimate, equation: int) -> tuple[float, float, float]:
    """Return the normal deviate of the most surprising row, no df, and its residual."""
    tails = log_tails(estimate, equation)
    residual = estimate.residual(Hermite(1, equation))[np.argmin(tails)]
    return max(0.0, -float(normal.log_quantile(tails.min()))), np.nan, float(residual)


def run(
    estimate: Estimate,
    checks: Sequence[Check],
    outliers: Sequence[int],
    plan: bootstrap.Plan | None,
) -> Outcome:
    """Run the checks, then the outlier check of each equation in `outliers`, as one family."""
    sums = moment_sums(estimate, [check.moment for check in checks])
    most = (estimate.cluster_count or np.inf) - 1
    rows: list[tuple[Array | float, ...]] = [
        (item.statistic, item.df, check.effect(item))
        if 0 < item.df <= most
        else (np.nan, item.df, np.nan)
        for check, item in zip(checks, sums, strict=True)
    ]
    rows += [_outlier(estimate, equation) for equation in outliers]
    statistic, df, effect = np.array(rows, dtype=float).T
    applies = ~np.isnan(statistic)
    pvalue, adjusted = np.full((2, len(rows)), np.nan)
    large_sample = _pvalues(estimate, sums, outliers)[applies]
    used = [check for check, wanted in zip(checks, applies, strict=False) if wanted]
    replicates = bootstrap.replicate(
        estimate,
        partial(_replicated, [check.moment for check in used], outliers),
        plan if applies.any() else None,
        [check.columns for check in used if check.columns is not None],
    )
    if replicates:
        pvalue[applies], adjusted[applies] = multiplicity.calibrated(
            large_sample, replicates.values
        )
    elif applies.any():
        pvalue[applies], adjusted[applies] = large_sample, multiplicity.holm(large_sample)
    return Outcome(statistic, df, pvalue, adjusted, effect, replicates)
