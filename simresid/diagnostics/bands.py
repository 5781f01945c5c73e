"""Simultaneous bands, under the model, for a vector of means of residuals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simresid.diagnostics import bootstrap
from simresid.diagnostics.moments import Moment, moment_sums
from simresid.errors import OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.reference import Reference
from simresid.estimation.sampling.sums import Sums
from simresid.numerics import gaussian_maximum, linalg
from simresid.numerics.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class CurveMoment:
    """A moment whose sums are relative departures `m` from what the model predicts.

    Where the predicted quantity is a variance or a count, `m` is skewed, and the band is made
    symmetric in ``(1 + m)^power`` instead. `redraw` gives the moment for a refitted sample, if that
    is not the same. `columns` are the values that it uses beyond the design. Points that are
    `thin`, or whose variance at a known θ is under `least_variance`, rest on too little information
    for a normal approximation. A curve `is_along_data` if no estimate enters its rows' weights.
    """

    moment: Moment
    power: float = 1.0
    columns: tuple[Array, ...] = ()
    redraw: Callable[[FittedRegression, np.random.Generator], Moment] | None = None
    thin: Mask | bool = False
    least_variance: Array | float = 0.0
    is_along_data: bool = False


@dataclass(frozen=True)
class Band:
    """The departures and their limits. Limits are NaN at a point that cannot be judged.

    The `pvalue` is the least level at which the curve would leave its band.
    """

    estimate: Array
    lower: Array
    upper: Array
    pvalue: float
    replicates: bootstrap.BootstrapStatistics | None

    @property
    def outside(self) -> Mask:
        """Where the curve leaves the band."""
        return np.asarray((self.estimate < self.lower) | (self.estimate > self.upper))


def _free(sums: Sums) -> Mask:
    """Say which sums estimation leaves free to vary."""
    return np.asarray(linalg.diagonal(sums.independent) > linalg.NEGLIGIBLE * sums.raw)


def _centre_and_spread(sums: Sums, power: float) -> tuple[Array, Array]:
    """Return Wilson and Hilferty's mean and standard deviation of ``(1 + m)^power``."""
    variance = np.where(_free(sums), sums.variances, 0.0)
    return 1 - power * (1 - power) * variance / 2, power * np.sqrt(variance)


def _signed_power(values: Array, power: float) -> Array:
    return np.asarray(np.sign(values) * np.abs(values) ** power)


def _departures(sums: Sums, power: float) -> Array:
    """Return the distance of each point from the middle of its band, in standard deviations."""
    centre, spread = _centre_and_spread(sums, power)
    gap = np.abs(_signed_power(1 + sums.total, power) - centre)
    return np.asarray(gap / np.where(spread > 0, spread, np.inf))


def _largest(curve: CurveMoment, fits: FittedRegression, rng: np.random.Generator) -> Array:
    (sums,) = moment_sums(fits, [curve.redraw(fits, rng) if curve.redraw else curve.moment])
    return np.asarray(_departures(sums, curve.power).max(axis=-1))


def _gaussian(
    covariance: Array, alpha: float, clusters: int | None, largest: float
) -> tuple[float, float]:
    """Return the multiplier of a large-sample band, and the p-value of the `largest` departure."""
    spread, reference = np.sqrt(np.diag(covariance)), Reference(1, clusters)
    pointwise, pvalue = gaussian_maximum.level_and_pvalue(
        covariance / np.outer(spread, spread), alpha, reference.sf(largest**2)
    )
    return math.sqrt(reference.critical(pointwise)), pvalue


def simultaneous(
    estimate: FittedRegression, curve: CurveMoment, alpha: float, plan: bootstrap.Plan | None
) -> Band:
    """Return a band that the whole curve stays in with probability ``1 − alpha``."""
    (sums,) = moment_sums(estimate, [curve.moment])
    free = _free(sums)
    rank = math.floor(alpha * (plan.replications + 1) + 1e-9) if plan else 1
    if rank < 1:
        raise OptionError(f"alpha={alpha:g} needs bootstrap={math.ceil(1 / alpha) - 1:,} or more.")
    replicates = bootstrap.replicate(
        estimate, partial(_largest, curve), plan if free.any() else None, curve.columns
    )
    is_rare = sums.raw < curve.least_variance * estimate.sampling.design_effect
    unjudged = free & (replicates is None) & (curve.thin | is_rare)
    judged, multiplier, pvalue = free & ~unjudged, 0.0, 1.0
    largest = float(np.max(_departures(sums, curve.power), where=judged, initial=0))
    if replicates:
        # The margin keeps a curve inside when it ties with the sample that sets the limit.
        multiplier = float(np.sort(replicates.values)[-rank]) * (1 + 1e-7)
        pvalue = (1 + np.sum(replicates.values * (1 + 1e-7) >= largest)) / (
            1 + len(replicates.values)
        )
    elif judged.any():
        covariance = sums.covariance[np.ix_(judged, judged)]
        is_mean = curve.power == 1 and len(estimate.regression.equations) == 1
        factor = math.sqrt(estimate.small_sample_factor) if is_mean else 1.0
        effects, of_mean = estimate.effects, np.array(curve.moment.concerns_mean)
        scope = np.array(1), of_mean & curve.is_along_data, of_mean
        if effects.in_least_squares and scope[1]:  # The factor is then all that they call for.
            effects = replace(effects, count=0, spread_shift=0.0)
        factor = 1.0 if effects.bias_checks else factor
        largest = math.sqrt(effects.discounted(np.array(largest / factor) ** 2, *scope))
        multiplier, pvalue = _gaussian(covariance, alpha, estimate.cluster_count, largest)
        multiplier = factor * math.sqrt(effects.needed(np.array(multiplier**2), *scope))
    centre, spread = _centre_and_spread(sums, curve.power)
    margin = np.where(unjudged, np.nan, multiplier * spread)
    lower, upper = (_signed_power(centre + s * margin, 1 / curve.power) - 1 for s in (-1, 1))
    return Band(np.where(free, sums.total, 0.0), lower, upper, float(pvalue), replicates)
