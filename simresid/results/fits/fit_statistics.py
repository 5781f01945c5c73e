"""What a summary says about a fit as a whole: its gain over simpler models."""

from contextlib import suppress

import numpy as np

from simresid.common.formatting import p_equals
from simresid.data.formulas.syntax import sides
from simresid.errors import ConvergenceError, SimresidError, holding_warnings
from simresid.estimation.fitted_regression import Intercepts
from simresid.estimation.sampling.reference import Reference
from simresid.estimation.solving import maximum_likelihood
from simresid.numerics.arrays import Mask
from simresid.results.base.record import FitRecord
from simresid.results.base.view import FitView
from simresid.results.inference.hypothesis_tests import HypothesisTest

# The log of an alpha that no count can tell from zero
_NO_DISPERSION = -60.0


def null_loglike(view: FitView, record: FitRecord) -> tuple[float, int]:
    """Return the log-likelihood with a constant alone, and the number of parameters of that fit.

    Any offset stays. It is NaN for a model that is not identified without regressors.
    """
    specification, samples, estimate = record.specification, view.samples, view.estimate
    if estimate.first_stage_effect or (len(samples) > 1 and view.traits.has_joint_errors):
        return np.nan, 0
    offsets = {s.name: s.auxiliary["offset"] for s in samples if "offset" in s.auxiliary}
    changes = dict.fromkeys(
        ["spread", "nominal", "participation", "mean", "start", "cluster", "strata", "cov_type"]
    )
    changes |= {"offset": offsets.get("", offsets or None), "maxiter": 200}
    changes["mundlak"] = False
    changes["formula"] = f"{sides(str(specification['formula']))[0]} ~ 1"
    changes = {name: value for name, value in changes.items() if specification.takes(name)}
    # Without regressors the data may say nothing about a shape.
    shapes = len(estimate.regression.shapes)
    held = [{"distribution": view.likelihood.error_distribution(estimate.at).held()}] * bool(shapes)
    for further in [{}, *held]:
        with suppress(SimresidError), holding_warnings():
            null = specification.refitted(record.rows, 0, None, None, changes | further).fit()
            return null.llf, null.view.estimate.parameter_count + len(further) * shapes
    return np.nan, 0


def _loglike_holding(view: FitView, held: Mask, value: float, which: str) -> float:
    """Return the highest log-likelihood with some parameters held at a value."""
    regression, start = view.estimate.regression, np.where(held, value, view.estimate.theta)[None]
    _, (loglike,), _, (converged,) = maximum_likelihood.profile(regression, start, held, 1e-5)
    if not converged:
        raise ConvergenceError(f"The fit {which} did not converge.")
    return float(loglike)


def independence_test(view: FitView, record: FitRecord) -> HypothesisTest:
    """Return the LR test that the errors of the equations are uncorrelated."""
    estimate, specification = view.estimate, record.specification
    held = estimate.regression.having("correlation")
    if view.traits.has_several_peaks:  # The constructor searches among them.
        changes = {"correlated": False, "start": None}
        with holding_warnings():
            loglike = specification.refitted(record.rows, 0, None, None, changes).fit().llf
    else:
        loglike = _loglike_holding(view, held, 0.0, "with uncorrelated errors")
    statistic, df = max(0.0, 2 * (estimate.loglike - loglike)), int(held.sum())
    return HypothesisTest(
        "LR test", "rho = 0", statistic, df, Reference(df).sf(statistic), "chi-squared"
    )


def pooling_test(intercepts: Intercepts, loglike: float) -> HypothesisTest:
    """Return the LR test that σ_group is zero. As that is its boundary, the p-value is halved."""
    statistic = max(0.0, 2 * (loglike - intercepts.pooled_loglike))
    pvalue = Reference(1).sf(statistic) / 2 if intercepts.spread else 1.0
    return HypothesisTest("LR test", "sigma_group = 0", statistic, 1, pvalue, "at the boundary")


def overdispersion_test(view: FitView) -> HypothesisTest:
    """Return the LR test that a constant alpha is zero. At that boundary the p-value is halved."""
    held = view.estimate.regression.having("dispersion")
    loglike = _loglike_holding(view, held, _NO_DISPERSION, "without overdispersion")
    statistic = max(0.0, 2 * (view.estimate.loglike - loglike))
    pvalue = Reference(1).sf(statistic) / 2
    return HypothesisTest("LR test", "alpha = 0", statistic, 1, pvalue, "at the boundary")


def line(test: HypothesisTest) -> str:
    """Describe a test in one line of a summary."""
    return f"chi2({test.df}) = {test.statistic:.2f}, {p_equals(test.pvalue)}"
