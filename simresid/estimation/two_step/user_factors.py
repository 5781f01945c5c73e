"""Factors of a likelihood that are the user's own functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simresid.common.options import counted, listing
from simresid.data.functions import Caller
from simresid.errors import ConvergenceError, IdentificationError
from simresid.estimation.design.regression import Evaluation
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.estimation.solving.solver import maximize
from simresid.numerics import differences, linalg
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class NumericFactor:
    """A factor with numerical derivatives. The user's parameters are ``basis @ theta``."""

    rows: Callable[[Array], Array]
    basis: Array
    weights: Array

    def _total(self, values: Array) -> Array:
        return np.asarray(self.weights @ self.rows(values))

    def scores(self, theta: Array) -> Array:
        return differences.slopes(self.rows, self.basis @ theta, self.basis)

    def evaluate(self, theta: Array) -> Evaluation:
        values = self.basis @ theta
        if not np.isfinite(total := self._total(values)):
            return total, np.zeros_like(theta), np.eye(len(theta))
        return total, self.weights @ self.scores(theta), self.information(theta, False)

    def information(self, theta: Array, expected: bool) -> Array:
        return -differences.hessian(self._total, self.basis @ theta, self.basis)


def _basis(rows: Callable[[Array], Array], values: Array, sampling: SurveyDesign) -> Array:
    """Return directions in which the rows' scores are of order one, and far from dependent."""
    units = np.diag(differences.natural_units(rows, values))
    squares = sampling.squares(differences.slopes(rows, values, units)) / sampling.nobs
    if not np.isfinite(squares).all():
        return units
    return np.asarray(units @ linalg.whitener(squares + 1e-6 * np.eye(len(values))))


def maximize_factor(
    call: Caller, rows: Callable[[Array], Array], start: Array, sampling: SurveyDesign, maxiter: int
) -> tuple[Array, Array]:
    """Return one stage's estimate, and a `_basis` there. The second round uses that basis."""
    values = start
    for _ in range(2):
        factor = NumericFactor(rows, basis := _basis(rows, values, sampling), sampling.weights)
        theta, converged = maximize(
            factor.evaluate, np.linalg.solve(basis, values), sampling.nobs, maxiter
        )
        values = basis @ theta
    scores = differences.slopes(rows, values, np.diag(differences.natural_units(rows, values)))
    if np.isfinite(scores).all() and (
        loose := linalg.undetermined(sampling.squares(scores), 1e-12)
    ):
        raise IdentificationError(
            f"The {call.role} likelihood does not determine "
            f"{listing(call.names[j] for j in loose)}. Remove a parameter, move it to "
            "the other stage, or start elsewhere."
        )
    if not converged:
        raise ConvergenceError(
            f"The {call.role} likelihood did not reach a maximum from this start in "
            f"{counted(maxiter, 'iteration')}. Try other starting values."
        )
    return values, basis
