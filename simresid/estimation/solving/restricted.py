"""The maximum of a log-likelihood under restrictions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from simresid.estimation.design.regression import Evaluation
from simresid.estimation.solving.solver import Evaluate, maximize_by_scoring
from simresid.numerics import linalg
from simresid.numerics.arrays import Array

# The parameters -> the values that a hypothesis sets to zero, and their Jacobian
Restriction = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class _Constraint:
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
                slopes = np.linalg.solve(turn, jacobian @ self.along)
                return theta, self.along - self.across @ slopes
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
        surface = _Constraint(evaluate, restriction, (1 - share) * distance, theta, along, across)
        coordinates, converged = maximize_by_scoring(
            surface, np.zeros(along.shape[1]), nobs, maxiter
        )
        if converged:
            theta, done = surface.locate(coordinates)[0], share
        else:
            stride /= 2
    return theta if done == 1 else None
