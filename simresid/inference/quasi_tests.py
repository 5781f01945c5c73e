"""Tests after Gaussian quasi-ML that hold whatever the law of the errors."""

import math

import numpy as np

from simresid.errors import ConvergenceError
from simresid.inference.climbing import Restriction, climb_restricted
from simresid.inference.quasi import State
from simresid.inference.results import CorrectedTest, Discrepancy
from simresid.inference.sampling import Sampling
from simresid.numerics import linalg
from simresid.numerics.arrays import Array


def sandwich(state: State, sampling: Sampling) -> Array:
    """Return ``H⁻¹GH⁻¹``."""
    return sampling.outer_product(state.scores @ linalg.inverse(state.information))


def _law(
    state: State, sampling: Sampling, restriction: Restriction, null: str
) -> tuple[Discrepancy, Array]:
    """Return the two variances of a restriction, and ``B H⁻¹`` for its Jacobian `B`.

    The eigenvalues of their ratio are the positive ones of ``[H⁻¹ − R'(RHR')⁻¹R] G``.
    """
    jacobian = restriction(state.theta)[1]
    reach = jacobian @ linalg.inverse(state.information)
    variance = sampling.outer_product(state.scores @ reach.T)
    return Discrepancy(null, reach @ jacobian.T, variance, sampling.cluster_count), reach


def wald_test(
    peak: State, sampling: Sampling, restriction: Restriction, null: str
) -> CorrectedTest:
    """Return the Wald test with the sandwich."""
    return _law(peak, sampling, restriction, null)[0].quadratic("Wald", restriction(peak.theta)[0])


def restricted_tests(
    peak: State, sampling: Sampling, restriction: Restriction, null: str, maxiter: int
) -> tuple[CorrectedTest, CorrectedTest]:
    """Return the LR and the LM test, which take their weights from the restricted fit."""
    theta = climb_restricted(peak.system.evaluate, restriction, peak.theta, sampling.nobs, maxiter)
    if theta is None:
        raise ConvergenceError(
            f"The fit has no maximum under {null}. Check that the hypothesis can hold with a "
            "positive definite covariance, or use wald_test."
        )
    state = State(peak.system, theta)
    law, reach = _law(state, sampling, restriction, null)
    step = reach @ (sampling.weights @ state.scores)
    return (
        law.weighted("LR", max(0.0, 2 * (peak.loglike - state.loglike))),
        law.weighted("Score", float(step @ linalg.inverse(law.naive) @ step)),
    )


def structure_test(state: State, sampling: Sampling) -> tuple[float, int, float]:
    """Test that no constant matrix need be added to the covariance, by its robust score.

    Return the statistic, its degrees of freedom, and the root mean square of the departure over
    the entries of the standardised covariance.
    """
    count, system = state.residuals.shape[1], state.system
    added = state.sandwiched(np.moveaxis(linalg.symmetric_units(count), 0, -1)[None])
    own = state.sandwiched(state.covariance_slopes)
    both = state.spread_information(
        np.concatenate([added, np.broadcast_to(own, (len(added), *own.shape[1:]))], axis=1)
    )
    size = added.shape[1]
    cross = np.zeros((size, len(state.theta)))
    cross[:, system.covariance_places] = both[:size, size:]
    projection = cross @ linalg.inverse(state.information)
    directions = linalg.informative_directions(
        both[:size, :size] - projection @ cross.T, np.diag(both)[:size]
    )
    rows = (state.spread_scores(added) - state.scores @ projection.T) @ directions[
        :, directions.any(axis=0)
    ]
    total, variance = sampling.weights @ rows, sampling.outer_product(rows)
    if sampling.clusters:
        # Hotelling's law is that of a variance about the mean.
        variance = variance - np.outer(total, total) / (sampling.clusters.count - 1)
    if not (len(total) and linalg.is_positive_definite(variance)):
        return np.nan, len(total), np.nan
    effect = math.sqrt(2 * total @ total / sampling.nobs) / count
    return float(total @ linalg.inverse(variance) @ total), len(total), effect
