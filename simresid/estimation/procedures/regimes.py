"""The search for the best peak of a likelihood with two unseen regimes."""

from collections.abc import Iterator
from itertools import compress
from typing import cast

import numpy as np

from simresid.common.options import counted, listing
from simresid.errors import ConvergenceError, IdentificationError
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.procedures.peaks import FAR_BELOW, correlation, rival_notes
from simresid.estimation.solving import maximum_likelihood
from simresid.likelihoods.joint.two_equations import TwoEquations
from simresid.numerics import linalg, normal, weighted
from simresid.numerics.arrays import Array

# A peak is degenerate if one σ is under this share of the other, if the correlation is beyond
# this, or if a regime expects fewer than this many observations for each of its parameters.
_SMALLEST_SCALE, _LARGEST_RHO, _ROWS_PER_PARAMETER = 0.05, 0.99, 2
# The best peak is searched from again with each of these correlations.
_CORRELATIONS = np.array([-0.9, -0.5, 0.5, 0.9])
_SCATTER = 2_000_000


def best_peak(
    problem: Problem, quantity: Array, start: Array | None
) -> tuple[FittedRegression, str, list[str]]:
    """Return the highest peak that is not degenerate, a line on the search, and any notes."""
    regression, maxiter = problem.regression, problem.specification.solver.maxiter
    starts = _starts(regression, quantity) if start is None else start[None]
    ends, sound = _climb(regression, starts, maxiter)
    if sound and start is None and (rho := regression.having("correlation")).any():
        starts = np.tile(max(sound, key=lambda end: end.loglike).theta, (len(_CORRELATIONS), 1))
        starts[:, rho] = _CORRELATIONS[:, None]
        more_ends, more_sound = _climb(regression, starts, maxiter)
        ends, sound = ends + more_ends, sound + more_sound
    if not sound:
        remedy = (
            "Try correlated=False, or terms"
            if len(regression.likelihood.ancillary) > 2
            else "Try terms"
        )
        raise ConvergenceError(
            f"None of {len(ends)} starts reached a proper maximum: a sigma went to zero, rho "
            "went to ±1, one side was hardly ever the short one, or maxiter was too low. "
            f"{remedy} that set the two sides further apart. The market may also show only one "
            "regime."
        )
    best = max(sound, key=lambda estimate: estimate.loglike)
    at_limit = [
        end for end in ends if abs(correlation(end)) > _LARGEST_RHO and not _is_degenerate(end, 1.0)
    ]
    _refuse_if_outdone(best, at_limit)
    return best, search_line(best, sound, len(ends)), rival_notes(best, at_limit)


def search_line(best: FittedRegression, sound: list[FittedRegression], starts: int) -> str:
    """Say how many starts reached the best of some peaks, and where the others are."""
    lower = {round(peak.loglike, 3) for peak in sound if peak.loglike < best.loglike - 1e-5}
    same = sum(estimate.loglike >= best.loglike - 1e-5 for estimate in sound)
    others = f"; lower ones are at {listing(sorted(lower, reverse=True), 4)}" if lower else ""
    return f"{same} of {counted(starts, 'start')} reached this peak{others}"


def promising(regression: Regression, quantity: Array, maxiter: int) -> list[Array]:
    """Return the two highest proper peaks, or for want of any, two splits of the rows."""
    starts = _starts(regression, quantity)
    _, sound = _climb(regression, starts, maxiter)
    peaks = {round(end.loglike, 4): end.theta for end in sound}
    near = [peaks[value] for value in sorted(peaks)[::-1] if value > max(peaks) - 2 * FAR_BELOW]
    return near[:2] or list(starts[[0, 3]])


def _climb(
    regression: Regression, starts: Array, maxiter: int
) -> tuple[list[FittedRegression], list[FittedRegression]]:
    """Return where the solver stops from each start, and those ends that are proper peaks."""
    optimum = maximum_likelihood.fit_many(lambda _: regression, starts, maxiter=maxiter)
    ends = [FittedRegression(regression, theta) for theta in optimum.point]
    return ends, [end for end in compress(ends, optimum.converged) if not _is_degenerate(end)]


def _refuse_if_outdone(best: FittedRegression, ends: list[FittedRegression]) -> None:
    """Refuse a peak that is far below a place where nothing is wrong but that ρ ran to ±1."""
    for end in ends:
        if end.loglike > best.loglike + FAR_BELOW:
            raise ConvergenceError(
                f"The log-likelihood rises to {end.loglike:.2f} as rho goes to ±1, and the best "
                f"proper peak has only {best.loglike:.2f}, so it is a false one. Try "
                "correlated=False."
            )


def _is_degenerate(estimate: FittedRegression, largest_rho: float = _LARGEST_RHO) -> bool:
    likelihood = cast(TwoEquations, estimate.likelihood)
    counts = np.array(likelihood.conditional(estimate.at).shares) @ estimate.weights
    is_dependent = abs(likelihood.rho(estimate.at)[0]) > largest_rho
    return bool(is_dependent or degenerate_side(estimate, (0, 1), counts))


def degenerate_side(
    estimate: FittedRegression, sides: tuple[int, int], counts: Array
) -> tuple[int, str] | None:
    """Return a side of a market that is degenerate, and how, given how often each is short."""
    scales = np.ravel(estimate.at.scale)[list(sides)]
    for side, scale, count in zip(sides, scales, counts, strict=True):
        if scale < _SMALLEST_SCALE * scales.max():
            return side, "has a sigma that runs to zero"
        if count < _ROWS_PER_PARAMETER * (estimate.regression.equations[side].size + 1):
            return side, "is hardly ever the short side"
    return None


def _regress(
    regression: Regression, side: int, quantity: Array, shares: Array
) -> tuple[Array, Array, float]:
    """Return the coefficients, residuals and σ of weighted least squares for one side."""
    equation, weights = regression.equations[side], regression.weights * shares
    target, design = quantity - equation.offset, equation.design
    coefficients = np.linalg.solve(
        linalg.weighted_cross(design, weights, design), (weights * target) @ design
    )
    residuals = target - design @ coefficients
    scale = float(np.sqrt(np.average(residuals**2, weights=weights)))
    if scale <= 1e-12 * np.abs(quantity).max() or scale < 1e-100:
        raise IdentificationError(
            "One side's terms fit the quantity exactly, so its sigma is zero."
        )
    return coefficients, residuals, scale


def _starts(regression: Regression, quantity: Array) -> Array:
    """Return eight starts, and more round them in a small sample, as that has more peaks."""
    splits = np.array(list(_from_splits(regression, quantity)))
    count, size = min(_SCATTER // regression.nobs**2, 120), regression.blocks[1].stop
    scattered = splits[np.arange(count) % len(splits)]
    noise = normal.quantile(normal.uniforms(np.random.default_rng(0), (count, size)))
    scattered[:, :size] += noise * splits[:, size : size + 2].mean()
    return np.vstack([splits, scattered])


def _standardized(values: Array, weights: Array) -> Array:
    """Centre and scale some values. Constant ones become zeros."""
    columns = weighted.standardize(values[:, None], weights)
    return columns[:, 0] if columns.size else np.zeros(len(values))


def _from_splits(regression: Regression, quantity: Array) -> Iterator[Array]:
    """Split the rows between the regimes in several ways, and fit each side to its own."""
    weights, rest = regression.weights, np.zeros(len(regression.likelihood.ancillary) - 2)
    demand, supply = (_regress(regression, k, quantity, np.ones(len(weights)))[1] for k in (0, 1))
    gap, level, mean = (
        _standardized(values, weights)
        for values in (demand - supply, quantity, quantity - (demand + supply) / 2)
    )
    splits = [
        2 * gap,
        2 * gap + 1.5,
        2 * gap - 1.5,
        -2 * gap,
        2 * level,
        -2 * level,
        2 * mean,
        -2 * mean,
    ]
    for split in splits:
        shares = 0.01 + 0.98 * normal.cdf(split)
        first = _regress(regression, 0, quantity, shares)
        second = _regress(regression, 1, quantity, 1 - shares)
        yield np.concatenate([first[0], second[0], [first[2], second[2]], rest])
