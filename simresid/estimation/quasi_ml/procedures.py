"""The joint fit of a system, and the three limited-information procedures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simresid.common.options import choice, counted, listing
from simresid.data.rows import Rows
from simresid.errors import ConvergenceError, IdentificationError, OptionError
from simresid.estimation.quasi_ml.structures import Structure
from simresid.estimation.quasi_ml.system import State, System, is_covariance
from simresid.estimation.solving.solver import maximize_by_scoring
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices

METHODS = {
    "joint": "Gaussian quasi-ML",
    "gls": "GLS at a fixed covariance",
    "covariance": "quasi-ML on least-squares residuals",
    "least_squares": "least squares",
}


@dataclass(frozen=True, eq=False)
class SystemSolution:
    """The `peak` of a procedure's objective, and the `places` of the parameters that it estimates.

    `whole` is the full system at `theta`, where the others have their values from earlier steps.
    Least squares has no covariance model, and so has none.
    """

    peak: State
    places: Indices
    theta: Array
    whole: State | None


@dataclass(frozen=True, eq=False)
class Procedures:
    """Runs the procedures on a system. `labels` name its parameters, and `names` its equations."""

    system: System
    labels: Sequence[str]
    names: Sequence[str]
    rows: Rows
    maxiter: int

    def _maximize(self, system: System, start: Array, places: Indices) -> State:
        theta, converged = maximize_by_scoring(
            system.evaluate, start, system.weights.sum(), self.maxiter
        )
        state = State(system, theta)
        if len(theta) and (loose := linalg.undetermined(state.information, 1e-12)):
            raise IdentificationError(
                f"The data do not determine {listing(self.labels[places[j]] for j in loose)}: a "
                "change in these leaves the mean and the covariance as they are. Remove or fix a "
                "parameter, or start elsewhere."
            )
        if not converged:
            raise ConvergenceError(
                f"The fit did not converge in {counted(self.maxiter, 'iteration')}. Try other "
                "starting values, and check that the covariance is not running to a singular one."
            )
        return state

    def _observed(self, residuals: Array) -> Array:
        weights = self.system.weights
        observed = linalg.weighted_cross(residuals, weights, residuals) / weights.sum()
        for name, variance, y in zip(
            self.names, np.diag(observed), self.system.outcomes.T, strict=True
        ):
            if np.sqrt(variance) <= 1e-13 * np.abs(y).max() or variance < 1e-200:
                raise IdentificationError(
                    f"The mean fits {name!r} exactly, so its variance is zero."
                )
        return np.asarray(observed)

    def _least_squares(self, start: Array) -> State:
        """Fit the mean with the covariance held at a diagonal matrix of residual variances.

        Where equations share a parameter that must be a multiple of the identity. Otherwise each
        equation has its own variance, which changes no estimate.
        """
        system, theta = self.system, start[self.system.mean_places]
        for _ in range(2):
            variances = np.diag(self._observed(system.outcomes - system.mean.value(theta)))
            shared = (system.mean.slopes(theta).any(axis=0).sum(axis=0) > 1).any()
            variances = np.full_like(variances, variances.mean()) if shared else variances
            held = system.holding_covariance(np.diag(variances)[None])
            state = self._maximize(held, theta, system.mean_places)
            theta = state.theta
        return state

    def _covariance(self, mean: State, start: Array) -> State:
        held = self.system.holding_mean(mean.mean)
        covariance_start = start[self.system.covariance_places]
        if isinstance(held.covariance, Structure):
            observed = self._observed(mean.residuals)
            covariance_start = held.covariance.start(observed)
            free = len(covariance_start) > len(observed)
            if free and (dependent := linalg.undetermined(observed, 1e-10)):
                raise IdentificationError(
                    f"The residuals of {listing(self.names[j] for j in dependent)} are linearly "
                    "dependent, so their covariance is not positive definite. If the outcomes add "
                    "up to a total, leave one equation out."
                )
        return self._maximize(held, covariance_start, self.system.covariance_places)

    def require_covariance(self, theta: Array) -> None:
        """Refuse a start at which the user's covariance is not positive definite."""
        matrices = State(self.system, theta).covariance
        if not (proper := is_covariance(matrices)).all():
            where = f" in {self.rows.name(int(np.argmin(proper)))}" if len(proper) > 1 else ""
            raise OptionError(
                f"The covariance is not positive definite at the start{where}: it is "
                f"{matrices[np.argmin(proper)].round(6).tolist()}. Choose other starting values."
            )

    def run(self, method: str, start: Array) -> SystemSolution:
        """Return the result of one of the `METHODS`."""
        choice("method", method, METHODS)
        system, theta = self.system, start.copy()
        means = system.mean_places
        spreads = system.covariance_places
        everything = np.arange(len(start))
        if method != "least_squares" and (shared := np.intersect1d(means, spreads)).size:
            if method != "joint":
                raise OptionError(
                    f"method={method!r} fits the mean and the covariance apart, but they share "
                    f"{listing(self.labels[j] for j in shared)}. Use 'joint'."
                )
            peak = self._maximize(system, self._shared_start(start), everything)
            return SystemSolution(peak, everything, peak.theta, peak)
        peak = self._least_squares(start)
        theta[means] = peak.theta
        if method == "least_squares":
            return SystemSolution(peak, means, theta, None)
        peak, places = self._covariance(peak, start), spreads
        theta[spreads] = peak.theta
        if method == "gls":
            peak = self._maximize(system.holding_covariance(peak.covariance), theta[means], means)
            places = means
        elif method == "joint":
            peak, places = self._maximize(system, theta, everything), everything
        theta = theta.copy()
        theta[places] = peak.theta
        return SystemSolution(peak, places, theta, State(system, theta))

    def _shared_start(self, start: Array) -> Array:
        """Improve a start by least squares, if the mean alone allows that and it does improve."""
        better = start.copy()
        try:
            better[self.system.mean_places] = self._least_squares(start).theta
        except (IdentificationError, ConvergenceError):
            return start
        return better if self.system.evaluate(better)[0] > self.system.evaluate(start)[0] else start
