"""Maximising any smooth log-likelihood, freely or under restrictions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from simresid.estimation.regression import Evaluation
from simresid.numerics import differences, linalg, newton
from simresid.numerics.arrays import Array, Indices

_SCORING_STEPS = 40

Evaluate = Callable[[Array], Evaluation]
# The parameters -> the values that a hypothesis sets to zero, and their Jacobian
Restriction = Callable[[Array], tuple[Array, Array]]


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
    basis = linalg.whitener(first[2] / nobs)

    def objective(points: Array, _: Indices) -> Evaluation:
        value, gradient, information = (
            evaluate(start + basis @ points[0]) if points.any() else first
        )
        return (
            np.array([value]) / nobs,
            (gradient @ basis)[None] / nobs,
            (basis.T @ information @ basis)[None] / nobs,
        )

    origin = np.zeros((1, len(start)))
    found = newton.maximize(objective, origin, maxiter=maxiter, flat=1e-12, tolerance=tolerance)
    return start + basis @ found.point[0], bool(found.converged[0])


def maximize_by_scoring(
    evaluate: Evaluate, start: Array, nobs: float, maxiter: int
) -> tuple[Array, bool]:
    """Climb with an expected information, and where that crawls, with the numerical Hessian."""

    def exact(theta: Array) -> Evaluation:
        value, gradient, information = evaluate(theta)
        if not np.isfinite(value):
            return value, gradient, information
        basis = linalg.whitener(information / nobs)
        second_order = differences.slopes(
            lambda at: evaluate(at)[1], theta, basis, 1e-4
        ) @ np.linalg.inv(basis)
        return value, gradient, -(second_order + second_order.T) / 2

    theta, converged = maximize(evaluate, start, nobs, min(maxiter, _SCORING_STEPS), 1e-8)
    if converged or maxiter <= _SCORING_STEPS:
        return theta, converged
    return maximize(exact, theta, nobs, maxiter - _SCORING_STEPS)


@dataclass(frozen=True, eq=False)
class _Surface:
    """The points at which a restriction has the value `target`.

    The one with coordinates `a` is reached from ``origin + along @ a`` by a move `across`.
    """

    evaluate: Evaluate
    restriction: Restriction
    target: Array
    origin: Array
    along: Array
    across: Array

    def locate(self, coordinates: Array) -> tuple[Array, Array]:
        """Return a point, NaN if there is none, and its derivative in the coordinates."""
        theta = self.origin + self.along @ coordinates
        for _ in range(30):
            values, jacobian = self.restriction(theta)
            turn = jacobian @ self.across
            if not (np.isfinite(values).all() and np.isfinite(turn).all() and np.linalg.det(turn)):
                break
            move = np.linalg.solve(turn, values - self.target)
            theta = theta - self.across @ move
            if np.abs(move).max() < 1e-10:
                return theta, self.along - self.across @ np.linalg.solve(
                    turn, jacobian @ self.along
                )
        return np.full_like(theta, np.nan), self.along

    def __call__(self, coordinates: Array) -> Evaluation:
        theta, tangent = self.locate(coordinates)
        value, gradient, information = self.evaluate(theta)
        return value, gradient @ tangent, tangent.T @ information @ tangent


def maximize_restricted(
    evaluate: Evaluate, restriction: Restriction, peak: Array, nobs: float, maxiter: int
) -> Array | None:
    """Return the maximum at which a restriction is zero, given the free `peak`; None on failure.

    If one leap lands where the likelihood is undefined, the restriction is imposed by degrees.
    """
    theta, distance, done, stride = peak, restriction(peak)[0], 0.0, 1.0
    while done < 1 and stride > 1e-3:
        basis, share = linalg.whitener(evaluate(theta)[2] / nobs), min(done + stride, 1.0)
        normals = restriction(theta)[1] @ basis
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        along, across = basis @ null_space(normals), basis @ normals.T
        surface = _Surface(evaluate, restriction, (1 - share) * distance, theta, along, across)
        found, converged = maximize_by_scoring(surface, np.zeros(along.shape[1]), nobs, maxiter)
        if converged:
            theta, done = surface.locate(found)[0], share
        else:
            stride /= 2
    return theta if done == 1 else None
