"""The linear model: every outcome is seen."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.common.options import counted
from simresid.data.equation_data import EquationData
from simresid.data.functions import UserFunction
from simresid.data.outcomes import piles
from simresid.data.table.columns import numbers
from simresid.distributions.base import Distribution
from simresid.errors import DataError
from simresid.estimation.procedures.censored import solve_censored
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.single.linear import Linear, LogLinear
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD, ONE_EQUATION
from simresid.numerics import weighted
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION)
def linear(
    formula: Any,
    data: Any,
    *,
    log: bool = False,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    distribution: str | Distribution = "normal",
    spread: str | Sequence[str] | None = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> Fit:
    """Fit the linear model ``y = x'b + σe`` by maximum likelihood, by default least squares.

    Parameters
    ----------
    log
        Whether to model the log of the outcome, which must then be positive. The coefficients and
        ``sigma`` are those of ``np.log(y) ~ ...``, but the log-likelihood, the predicted mean and
        its marginal effects are those of ``y`` itself. By default the outcome is not transformed.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    See Also
    --------
    iv_linear : A linear model with endogenous regressors.
    sur : Several linear equations with correlated errors.
    tobit : A linear model whose outcome is censored.
    diagnose : Check a fitted model's assumptions, and report those that fail.

    Notes
    -----
    The outcome is observed in every row:

        y = x'b + σe.

    With the default normal errors and a constant σ, the coefficients are those of ordinary least
    squares. They are effects on the mean of ``y``, in its units, and are consistent if the error
    has mean zero given the regressors, whatever its distribution. Under heteroscedasticity use
    ``cov_type="robust"``. With ``log=True`` the predicted mean of ``y`` and its marginal effects do
    depend on the distribution of the error.

    The standard errors allow for the degrees of freedom ``n − k``, as in R's ``lm``. Robust ones
    are HC1, and clustered ones count the effects that lie within clusters as one. ``sigma`` and the
    log-likelihood are those of maximum likelihood, and the t and Wald tests are large-sample ones.

    References
    ----------
    Wooldridge, J. M. (2010). *Econometric Analysis of Cross Section and Panel Data*, 2nd edition.
    MIT Press.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.linear("faminc ~ educ + huseduc", data)
    >>> fit.params.round().to_dict()
    {'Intercept': -3193.0, 'educ': 1117.0, 'huseduc': 1005.0, 'sigma': 11103.0}
    """
    return cast(Fit, Specification(linear, linear_estimator, locals()).fit())


def linear_estimator(specification: Specification) -> Fit:
    """Fit the model that a call of `linear` specifies."""
    return fit_linear(*specification.assemble(), specification)


def fit_linear(sample: EquationData, matrix: Array, specification: Specification) -> Fit:
    """Fit a linear model to a sample and a design matrix that are already assembled."""
    y, name = numbers(sample.outcome, str(sample.outcome.name)), sample.outcome.name
    sample = sample.noting(*piles.of_linear(sample, y))
    if piles.is_binary(y):
        sample = sample.noting(
            f"The outcome {name!r} has two values, so the errors are neither normal nor of equal "
            "spread. Use cov_type='robust', or a probit or logit."
        )
    likelihood = Linear(y, y, distribution=specification.distribution)
    if specification["log"]:
        y = _logs(sample, y)
        likelihood = LogLinear(y, y, distribution=specification.distribution)
        sample = sample.noting(f"The coefficients and sigma are those of the log of {name}.")
    problem, estimate = solve_censored(likelihood, sample, matrix, specification)
    if estimate.regression.varying or estimate.intercepts or not likelihood.distribution.is_normal:
        return Fit.of(problem, estimate, {})
    spread = weighted.mean_and_spread(y, estimate.weights)[1]
    return Fit.of(problem, estimate, {"R-squared": f"{1 - (estimate.scale(0) / spread) ** 2:.4f}"})


def _logs(sample: EquationData, y: Array) -> Array:
    if (bad := y <= 0).any():
        raise DataError(
            f"{sample.outcome.name!r} has no log in {counted(int(bad.sum()), 'row')}, first in "
            f"{sample.rows.name(int(np.argmax(bad)))}. For an outcome with zeros, use two_part "
            "with amount='lognormal'."
        )
    return np.log(y)
