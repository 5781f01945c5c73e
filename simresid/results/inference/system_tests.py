"""Tests after Gaussian quasi-ML that hold whatever the distribution of the errors."""

from simresid.errors import ConvergenceError
from simresid.estimation.quasi_ml.system import State
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.estimation.solving.restricted import Restriction, maximize_restricted
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.results.inference.hypothesis_tests import CorrectedTest, Discrepancy


def sandwich(state: State, sampling: SurveyDesign) -> Array:
    """Return the sandwich covariance ``H⁻¹GH⁻¹`` of the quasi-ML estimates."""
    return sampling.outer_product(state.scores @ linalg.inverse(state.information))


def _discrepancy(
    state: State, sampling: SurveyDesign, restriction: Restriction, null: str
) -> tuple[Discrepancy, Array]:
    """Return the two variances of a restriction, and ``B H⁻¹`` for its Jacobian `B`.

    The eigenvalues of their ratio are the positive ones of ``[H⁻¹ − R'(RHR')⁻¹R] G``.
    """
    jacobian = restriction(state.theta)[1]
    reach = jacobian @ linalg.inverse(state.information)
    variance = sampling.outer_product(state.scores @ reach.T)
    return Discrepancy(null, reach @ jacobian.T, variance, sampling.cluster_count), reach


def wald_test(
    peak: State, sampling: SurveyDesign, restriction: Restriction, null: str
) -> CorrectedTest:
    """Return the Wald test with the sandwich."""
    discrepancy, _ = _discrepancy(peak, sampling, restriction, null)
    return discrepancy.quadratic("Wald", restriction(peak.theta)[0])


def restricted_tests(
    peak: State, sampling: SurveyDesign, restriction: Restriction, null: str, maxiter: int
) -> tuple[CorrectedTest, CorrectedTest]:
    """Return the LR and the LM test, which take their weights from the restricted fit."""
    theta = maximize_restricted(
        peak.system.evaluate, restriction, peak.theta, sampling.nobs, maxiter
    )
    if theta is None:
        raise ConvergenceError(
            f"The fit has no maximum under {null}. Check that the hypothesis can hold with a "
            "positive definite covariance, or use wald_test."
        )
    state = State(peak.system, theta)
    discrepancy, reach = _discrepancy(state, sampling, restriction, null)
    step = reach @ (sampling.weights @ state.scores)
    return (
        discrepancy.weighted("LR", max(0.0, 2 * (peak.loglike - state.loglike))),
        discrepancy.weighted("Score", float(step @ linalg.inverse(discrepancy.naive) @ step)),
    )
