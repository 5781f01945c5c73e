"""The solver. Every log-likelihood is maximised by `maximize_each`."""

from collections.abc import Callable

import numpy as np

from simresid.estimation.design.regression import Evaluation
from simresid.estimation.solving.coordinates import Coordinates, LinearCoordinates
from simresid.numerics import differences, linalg, newton
from simresid.numerics.arrays import Array, Indices

_SCORING_STEPS = 40

Evaluate = Callable[[Array], Evaluation]


def maximize_each(
    evaluate: newton.Objective,
    coordinates: Coordinates,
    starts: Array,
    nobs: float,
    *,
    maxiter: int,
    flat: float,
    tolerance: float = newton.TOLERANCE,
) -> newton.Optimum:
    """Run Newton's method in some coordinates, from each of a stack of starts.

    ``evaluate(theta, which)`` is given the problems that are still being solved. One whose
    curvature for each observation falls below `flat` has no maximum.
    """

    def objective(points: Array, which: Indices) -> Evaluation:
        loglike, gradient, information = evaluate(coordinates.theta(points), which)
        gradient, information = coordinates.pull_back(points, gradient, information)
        return loglike / nobs, gradient / nobs, information / nobs

    optimum = newton.maximize(
        objective, coordinates.points(starts), maxiter=maxiter, flat=flat, tolerance=tolerance
    )
    return newton.Optimum(coordinates.theta(optimum.point), optimum.converged, optimum.flat)


def stacked(evaluate: Evaluate) -> newton.Objective:
    """Present one problem as a stack of one."""

    def objective(theta: Array, _: Indices) -> Evaluation:
        loglike, gradient, information = evaluate(theta[0])
        return np.array([loglike]), gradient[None], information[None]

    return objective


def maximize(
    evaluate: Evaluate, start: Array, nobs: float, maxiter: int, tolerance: float = newton.TOLERANCE
) -> tuple[Array, bool]:
    """Return where Newton's method stops, and whether that is a maximum.

    It works in coordinates that the information at the start makes of order one.
    """
    with np.errstate(all="ignore"):
        first = evaluate(start)
    if not (np.isfinite(first[0]) and np.isfinite(first[2]).all()):
        return start, False
    if not len(start):
        return start, True
    optimum = maximize_each(
        stacked(lambda theta: evaluate(theta) if (theta != start).any() else first),
        LinearCoordinates(start, linalg.whitener(first[2] / nobs)),
        start[None],
        nobs,
        maxiter=maxiter,
        flat=1e-12,
        tolerance=tolerance,
    )
    return optimum.point[0], bool(optimum.converged[0])


def maximize_by_scoring(
    evaluate: Evaluate, start: Array, nobs: float, maxiter: int
) -> tuple[Array, bool]:
    """Maximise with an expected information, and where that crawls, with the numerical Hessian."""

    def exact(theta: Array) -> Evaluation:
        value, gradient, information = evaluate(theta)
        if not np.isfinite(value):
            return value, gradient, information
        basis = linalg.whitener(information / nobs)
        along_basis = differences.slopes(lambda at: evaluate(at)[1], theta, basis, 1e-4)
        second_order = along_basis @ np.linalg.inv(basis)
        return value, gradient, -(second_order + second_order.T) / 2

    theta, converged = maximize(evaluate, start, nobs, min(maxiter, _SCORING_STEPS), 1e-8)
    if converged or maxiter <= _SCORING_STEPS:
        return theta, converged
    return maximize(exact, theta, nobs, maxiter - _SCORING_STEPS)
