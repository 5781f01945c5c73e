"""The search over the correlation of two equations, in which there can be several peaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simresid.errors import SimresidError, warn
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.solving import maximum_likelihood, warm
from simresid.estimation.solving.maximum_likelihood import ROUGH
from simresid.numerics.arrays import Array

_GRID = np.array([-0.995, -0.97, -0.9, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 0.9, 0.97, 0.995])
# A large sample is searched in a part of this size, which grows while it leaves rho in doubt.
_PART, _GROWTH = 1_500, 4
# From the maximum of a smaller part, a step this short is the last that the profile needs.
_NEAR = 0.06
# A log-likelihood this much below another is rejected beside it at any usual level.
FAR_BELOW = 10.0
_SAME = 1e-5


class _Profile(NamedTuple):
    """The maximum at each correlation of the grid, with the log-likelihood and its slope there."""

    theta: Array
    loglike: Array
    slope: Array

    @classmethod
    def of(cls, regression: Regression, starts: Array, tolerance: float = ROUGH) -> "_Profile":
        rho = regression.having("correlation")
        theta, loglike, gradient, _ = maximum_likelihood.profile(regression, starts, rho, tolerance)
        return cls(theta, np.nan_to_num(loglike, nan=-np.inf), gradient[:, rho][:, 0])

    def refined(self, larger: Regression, starts: Array) -> "_Profile":
        """Profile a larger part, but only where this one leaves a doubt."""
        behind = self.loglike - self.loglike.max()
        live = behind >= -2 * FAR_BELOW
        new = _Profile.of(larger, starts[live], _NEAR)
        result = _Profile(
            self.theta.copy(), new.loglike.max() + _GROWTH * behind, self.slope.copy()
        )
        for whole, part in zip(result, new, strict=True):
            whole[live] = part
        return result

    @property
    def plausible(self) -> Array:
        return np.asarray(self.loglike >= self.loglike.max() - FAR_BELOW)

    def summits(self) -> list[int]:
        """Return a place near each peak, or at an end that the likelihood rises to."""
        values = np.r_[-np.inf, self.loglike, -np.inf]
        places = {
            int(j)
            for j in np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        }
        rising = np.r_[True, self.slope > 0, False]
        for j in np.flatnonzero(rising[:-1] & ~rising[1:]):
            places.add(int(j if values[j + 1] > values[j] else j - 1))
        return sorted(j for j in places if j >= 0 and np.isfinite(self.loglike[j]))


def _starts(regression: Regression, start: Array) -> list[Array]:
    """Return a start near each peak of the profile likelihood of rho."""
    rows, size, starts = len(regression.weights), _PART, np.tile(start, (len(_GRID), 1))
    rho, near = regression.having("correlation"), 0.3
    starts[:, rho] = _GRID[:, None]
    profile, previous = None, starts
    while 2 * size < rows:
        part = maximum_likelihood.spread_part(regression, size)
        profile = _Profile.of(part, starts) if profile is None else profile.refined(part, previous)
        # Rows of a rare level may be all alike in the part, and their estimates far off.
        sound = np.abs(profile.theta - start).max(axis=1) < 10 * (1 + np.abs(start).max())
        inner = [j for j in profile.summits() if 0 < j < len(_GRID) - 1 or profile.plausible[j]]
        if inner and sound[inner].all() and np.ptp(np.arctanh(_GRID[profile.plausible])) < 1.3:
            # The whole sample's own start is the better one, where it is near the peak.
            return [
                start
                if abs(np.arctanh(start[rho][0]) - np.arctanh(_GRID[j])) < near
                else profile.theta[j]
                for j in inner
            ]
        size, previous = size * _GROWTH, profile.theta
        profile = profile if sound[profile.plausible].all() else None
    profile = _Profile.of(regression, starts)
    return list(profile.theta[profile.summits()])


def highest_peak(problem: Problem, start: Array) -> tuple[Problem, FittedRegression]:
    """Return the highest proper peak, or else the boundary, with notes that name the others."""
    if problem.regression.having("correlation").sum() != 1:
        return problem, problem.solve(start)
    # In a large sample, other terms do not give the likelihood a second peak.
    is_settled = warm.is_known(problem.key) and len(problem.regression.weights) > 2 * _PART
    if not is_settled:
        warm.forget(problem.key)
    starts = [start] if is_settled else _starts(problem.regression, start)
    ends = [problem.maximize(near_peak) for near_peak in starts]
    peaks = [estimate for estimate, optimum in ends if optimum.converged[0] or estimate.at_boundary]
    if all(estimate.at_boundary for estimate in peaks):
        try:
            peaks.append(problem.solve(start))
        except SimresidError:
            if not peaks:
                raise
    best = max(peaks, key=lambda estimate: (not estimate.at_boundary, estimate.loglike))
    unsettled = [estimate for estimate, _ in ends if abs(correlation(estimate)) > 0.99]
    return problem.noting(*rival_notes(best, [*peaks, *unsettled])), best


def correlation(estimate: FittedRegression) -> float:
    """Return the estimate of rho."""
    return float(estimate.theta[estimate.regression.having("correlation")].sum())


def rival_notes(best: FittedRegression, ends: Sequence[FittedRegression]) -> list[str]:
    """Name the other peaks, and warn if the likelihood is higher at the boundary."""

    def side(estimate: FittedRegression) -> float:
        rho = correlation(estimate)
        return float(np.sign(rho)) * (estimate.at_boundary or abs(rho) > 0.99)

    notes, named = [], [best]
    for end in sorted(ends, key=lambda estimate: -estimate.loglike):
        if any(
            side(end) == side(other) and (side(end) or abs(end.loglike - other.loglike) < _SAME)
            for other in named
        ):
            continue
        named.append(end)
        if not side(end):
            place = f"rho = {correlation(end):.3f}"
            notes.append(f"The log-likelihood has a lower peak, of {end.loglike:.2f}, at {place}.")
        elif end.loglike < best.loglike:
            notes.append(
                f"The log-likelihood also rises towards the boundary rho = {side(end):.0f}, but "
                f"only to {end.loglike:.2f}."
            )
        else:
            notes.append(
                f"The log-likelihood is higher at the boundary rho = {side(end):.0f}, where it "
                f"reaches {end.loglike:.2f}, than at this peak ({best.loglike:.2f}). The estimates "
                "are those of the highest proper peak. Treat them with caution: rho is poorly "
                "determined, or the model is wrong."
            )
            warn(notes[-1])
    return notes
