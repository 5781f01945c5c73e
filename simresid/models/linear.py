"""The linear model: every outcome is seen."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.functions import UserFunction
from simresid.distributions.base import Distribution
from simresid.estimation.nonlinear_mean import solve_censored
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.linear import Linear
from simresid.numerics import weighted
from simresid.results.fit import Fit

# Least squares gets a note if its usual standard errors are larger than ours by this factor.
_NOTICEABLE = 1.02


def linear(
    formula: Any,
    data: Any,
    *,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    distribution: str | Distribution = "normal",
    spread: str | Sequence[str] | None = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> Fit:
    """Fit ``y = x'b + σe`` by maximum likelihood, which by default is least squares.

    Variances divide by the number of observations, and tests are large-sample ones.

    Parameters
    ----------
    formula, data, mean, start, distribution, freq_weights, offset, cluster, cov_type, params
        As for `probit`.
    spread
        As for `tobit`.
    maxiter
        As for `probit`.

    Returns
    -------
    Fit
        The estimates, with their checks, draws and predictions.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.linear("faminc ~ educ + huseduc", data)
    >>> fit.params.round().to_dict()
    {'Intercept': -3193.0, 'educ': 1117.0, 'huseduc': 1005.0, 'sigma': 11103.0}
    """
    return cast(Fit, Specification(linear, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    sample, matrix = specification.assemble()
    y, name = numbers(sample.outcome, str(sample.outcome.name)), sample.outcome.name
    sample = sample.noting(*piles.of_linear(sample, y))
    if piles.is_binary(y):
        sample = sample.noting(
            f"The outcome {name!r} has two values, so the errors are neither normal nor of equal "
            "spread. Use cov_type='robust', or a probit or logit."
        )
    model = Linear(y, y, distribution=specification.distribution)
    problem, estimate = solve_censored(model, sample, matrix, specification)
    if estimate.regression.varying or not model.distribution.is_normal:
        return Fit.of(problem, estimate, {})
    nobs, size = estimate.regression.nobs, estimate.regression.equations[0].size
    if (factor := math.sqrt(nobs / (nobs - size))) > _NOTICEABLE:
        problem = problem.noting(
            "These standard errors are those of maximum likelihood. With the degrees of freedom of "
            f"least squares they would be {factor:.2f} times as large."
        )
    spread = weighted.mean_and_spread(y, estimate.weights)[1]
    return Fit.of(problem, estimate, {"R-squared": f"{1 - (estimate.scale(0) / spread) ** 2:.4f}"})
