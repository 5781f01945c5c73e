"""Poisson and negative binomial regression."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.data.design.group_means import with_group_means
from simresid.data.equation_data import EquationData
from simresid.data.outcomes.counts import counts_in, is_counted
from simresid.distributions.counts.base import Untruncated
from simresid.distributions.counts.negative_binomial import NEGATIVE_BINOMIAL
from simresid.distributions.counts.poisson import POISSON
from simresid.errors import warn
from simresid.estimation.design.parameters import Parameters
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.procedures.counts import NoOverdispersionError, solve_grouped_counts
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.counts.count import ALPHA, Count
from simresid.likelihoods.quasi.families import ExponentialMean
from simresid.models.keywords import constructor
from simresid.models.mean_models import fit_mean
from simresid.models.parameters import COUNTS, EVERY_MODEL, LIKELIHOOD, ONE_EQUATION
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit

_ONLY_THE_MEAN = (
    "With a robust or clustered covariance, only the mean of a Poisson model needs to be right. "
    "The dispersion, the zeros and the shape of the counts then matter for predicted probabilities "
    "and for precision, but not for the coefficients, their tests or the effects on the mean."
)
_AT_ZERO = (
    "The counts are not overdispersed, so alpha is 0 and has no standard error. The estimates are "
    "the Poisson ones."
)
Solved = tuple[Problem, FittedRegression, dict[str, str]]


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION, COUNTS)
def poisson(
    formula: Any,
    data: Any,
    *,
    exposure: Any = None,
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
    separation: str = "raise",
) -> Fit:
    """Fit a Poisson regression for counts, with the mean ``exposure × exp(x'b)``.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    Raises
    ------
    SimresidError
        If an outcome is negative, or an exposure is not positive. Without a robust or clustered
        covariance, also if an outcome is not a whole number.

    See Also
    --------
    negative_binomial : Counts whose variance exceeds their mean.
    two_part : A hurdle model, with a separate equation for the zeros.
    fractional : A model of the mean of an outcome from 0 to 1.

    Notes
    -----
    Given the regressors, the count has a Poisson distribution, whose variance equals its mean μ:

        P(y = k) = exp(−μ) μ^k / k!,    μ = exposure × exp(x'b).

    A coefficient is the change in the log of the expected count for one unit of its regressor, so
    0.1 means about 10% more. `Fit.marginal_effects` gives average effects on the count itself.

    The coefficients and the effects on the mean are consistent if the mean is right, whatever the
    distribution. The default standard errors also need the variance to equal the mean. With a
    robust or clustered covariance, which survey weights imply, the fit is treated as quasi-maximum
    likelihood: the checks of dispersion, zeros and shape are shown, but are not counted as faults.
    The outcome may then be any amount from 0 up. If it is no count, the fit has no distribution at
    all, and so no draws and no such checks.

    References
    ----------
    Cameron, A. C. and P. K. Trivedi (2013). *Regression Analysis of Count Data*, 2nd edition.
    Cambridge University Press.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.poisson("kidsge6 ~ age + I(age**2) + educ", sr.datasets.mroz())
    >>> fit.marginal_effects()["estimate"].round(2).to_dict()
    {'age': -0.03, 'educ': -0.07}
    """
    return cast(Fit, Specification(poisson, estimate, locals()).fit())


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION, COUNTS)
def negative_binomial(
    formula: Any,
    data: Any,
    *,
    exposure: Any = None,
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
    separation: str = "raise",
) -> Fit:
    """Fit a negative binomial regression (NB2) for overdispersed counts by maximum likelihood.

    Parameters
    ----------
    spread
        The terms in which the log of the dispersion parameter α is linear, such as
        ``"age + C(region)"``. Their coefficients are named like ``"log_alpha[age]"``, and ``alpha``
        is then α where all these terms are zero. By default α is the same in every row.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    See Also
    --------
    poisson : The case α = 0, and a quasi-likelihood that models only the mean.
    two_part : A hurdle model, with a separate equation for the zeros.

    Notes
    -----
    Given the regressors, the count has a negative binomial distribution with these moments:

        E(y) = μ = exposure × exp(x'b),    Var(y) = μ + αμ².

    A coefficient is the change in the log of the expected count for one unit of its regressor, so
    0.1 means about 10% more. `Fit.marginal_effects` gives average effects on the count itself.
    Predicted probabilities and the default standard errors rest on the whole distribution, and the
    checks judge the fit by that distribution whatever `cov_type` is.

    If the counts are not overdispersed, the result is the Poisson fit with an ``alpha`` of 0, and a
    warning. With `spread` or `params` that case is an error.

    References
    ----------
    Cameron, A. C. and P. K. Trivedi (2013). *Regression Analysis of Count Data*, 2nd edition.
    Cambridge University Press.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.negative_binomial("exper ~ age + kidsge6", sr.datasets.mroz())
    >>> fit.params.round(2).to_dict()
    {'Intercept': 1.44, 'age': 0.02, 'kidsge6': -0.12, 'alpha': 0.49}
    """
    return cast(Fit, Specification(negative_binomial, estimate, locals()).fit())


def estimate(specification: Specification) -> Fit:
    """Fit a call of `poisson` or `negative_binomial`. This is internal."""
    return fit_counts(*specification.assemble(), specification)


def fit_counts(sample: EquationData, matrix: Array, specification: Specification) -> Fit:
    """Fit a count model to a sample and a design matrix that are already assembled."""
    is_poisson, grouped = specification.constructor is poisson, specification.random_effect
    is_quasi = is_poisson and specification.sampling.is_sandwich and grouped.random is None
    if is_quasi and not is_counted(sample):
        return fit_mean(ExponentialMean(), sample, matrix, specification)
    y = counts_in(sample)
    if grouped.mundlak:
        sample, matrix = with_group_means(sample, matrix)

    def solve(family: Untruncated) -> Solved:
        likelihood = Count(y, family, str(sample.outcome.name))
        problem = Problem.of(likelihood, [(sample, matrix)], specification)
        if is_quasi:
            problem = _as_quasi_likelihood(problem, likelihood)
        problem, maximum = solve_grouped_counts(problem)
        return problem, maximum, _facts(problem, maximum, y)

    return Fit.of(*solve(POISSON)) if is_poisson else overdispersed(solve, specification)


def overdispersed(solve: Callable[[Untruncated], Solved], specification: Specification) -> Fit:
    """Fit a negative binomial model, or a Poisson model if the counts are not overdispersed."""
    try:
        return Fit.of(*solve(NEGATIVE_BINOMIAL))
    except NoOverdispersionError:
        if specification["spread"] is not None or specification.solver.params is not None:
            raise
    warn(_AT_ZERO)
    problem, maximum, facts = solve(POISSON)
    parameters = Parameters.of(maximum.regression, problem.samples)
    parameters = parameters.with_zero(problem.samples[0].name, ALPHA.name, ALPHA.role)
    return Fit.of(problem.noting(_AT_ZERO), maximum, facts, parameters)


def _as_quasi_likelihood(problem: Problem, likelihood: Count) -> Problem:
    sampling = replace(problem.regression.sampling, has_variance=False)
    regression = replace(
        problem.regression, likelihood=replace(likelihood, is_quasi=True), sampling=sampling
    )
    return replace(problem, regression=regression).advising(_ONLY_THE_MEAN)


def _facts(problem: Problem, maximum: FittedRegression, y: Array) -> dict[str, str]:
    def zeros(part: FittedRegression, _: slice) -> Array:
        return np.asarray(part.sampling.counts @ part.likelihood.event_probability(part.at, 0))

    return {"Zeros": f"{problem.count(y == 0)} observed, {maximum.total(zeros):,.1f} expected"}
