"""The maximum of a model of counts: first the Poisson one, and from there any dispersion."""

from dataclasses import replace
from typing import cast

import numpy as np

from simresid.distributions.counts.poisson import POISSON
from simresid.distributions.counts.zero_truncated import ZeroTruncated
from simresid.errors import IdentificationError, holding_warnings
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.identification import failures
from simresid.estimation.problem import Problem
from simresid.estimation.random_effects.fitting import with_random_intercept
from simresid.likelihoods.counts.count import Count
from simresid.likelihoods.residuals import Dispersion
from simresid.numerics.arrays import Array

# An alpha beyond these is on its way to zero or to infinity.
_LEAST_LOG, _MOST_LOG = -18.0, 9.0
# A score of fewer standard deviations than this leaves alpha at zero.
_NO_SCORE = 1e-3
_NOT_OVERDISPERSED = (
    "The counts are not overdispersed, so alpha is 0 and has no spread to estimate. Use a Poisson "
    "model."
)


class NoOverdispersionError(IdentificationError):
    """The likelihood is highest where alpha is zero."""


class InfiniteDispersionError(IdentificationError):
    """The likelihood of positive counts is highest where alpha is infinite."""


def solve_counts(problem: Problem) -> FittedRegression:
    """Maximise the likelihood of one equation for counts, or say why it has no maximum."""
    regression, likelihood = problem.regression, cast(Count, problem.regression.likelihood)
    if likelihood.family.has_infinite_alpha:
        return problem.solve(_start(regression, likelihood.y))
    family = ZeroTruncated(POISSON) if likelihood.family.smallest else POISSON
    plain = replace(regression, likelihood=replace(likelihood, family=family), varying={})
    poisson = replace(problem, regression=plain).solve(_start(plain, likelihood.y))
    if not likelihood.family.has_alpha:
        return poisson
    constant = replace(problem, regression=replace(regression, varying={}))
    estimate = _with_dispersion(constant, poisson)
    if not regression.varying:
        return estimate
    return problem.solve(np.append(estimate.theta, np.zeros(regression.parts[1].size - 1)))


def solve_grouped_counts(problem: Problem) -> tuple[Problem, FittedRegression]:
    """Maximise the likelihood of counts, with any random intercept that the call has."""
    pooled, regression = solve_counts(problem), problem.regression
    likelihood = cast(Count, regression.likelihood)
    if likelihood.family.has_alpha and problem.specification.random_effect.random is not None:
        # The intercepts may be all the overdispersion that there is.
        plain = replace(regression, likelihood=replace(likelihood, family=POISSON), varying={})
        with holding_warnings():
            poisson = solve_grouped_counts(replace(problem, regression=plain))[1]
        require_overdispersion(poisson)
    return with_random_intercept(problem, pooled)


def require_overdispersion(poisson: FittedRegression) -> None:
    """Refuse an alpha where a Poisson fit leaves no overdispersion."""
    score = poisson.weights @ poisson.residual(Dispersion())
    if score < _NO_SCORE * np.sqrt(poisson.total_variance(Dispersion())):
        raise NoOverdispersionError(_NOT_OVERDISPERSED)


def _start(regression: Regression, y: Array) -> Array:
    """Regress the log of each count, moved halfway to what its offset alone would predict."""
    (equation,) = regression.equations
    offset = equation.offset - equation.offset.max()
    log_rate = np.log(regression.weights @ y / (regression.weights @ np.exp(offset)))
    rough = np.log((y + np.exp(np.maximum(log_rate + offset, -700))) / 2)
    return equation.regress(rough - equation.offset)


def _with_dispersion(problem: Problem, poisson: FittedRegression) -> FittedRegression:
    def block_sums(part: FittedRegression, _: slice) -> tuple[Array, Array]:
        score, mean = part.moments.value(Dispersion()), np.exp(part.at.index[0])
        return part.weights @ (score / (1 + mean)), part.weights @ (mean**2 / (2 + 2 * mean))

    score, information = poisson.total(block_sums)
    # Where the score points to zero, the likelihood can still have a higher peak further out.
    alpha = min(float(score / information), 5.0) if score > 0 else 0.5
    estimate, optimum = problem.maximize(np.append(poisson.theta, np.log(alpha)))
    is_inside = _LEAST_LOG < estimate.theta[-1] < _MOST_LOG
    if optimum.converged[0] and is_inside and estimate.loglike > poisson.loglike:
        return estimate
    if estimate.theta[-1] > _MOST_LOG:
        raise _infinite_dispersion(problem.regression)
    if optimum.converged[0] or estimate.theta[-1] < _LEAST_LOG:
        raise NoOverdispersionError(_NOT_OVERDISPERSED)
    raise failures.explain_failure(
        problem.regression, problem.samples, optimum, problem.specification.solver.maxiter
    )


def _infinite_dispersion(regression: Regression) -> IdentificationError:
    cause = "The likelihood has no maximum: alpha runs to infinity"
    (mean,) = regression.equations
    # The limit needs a constant that can fall as fast as log alpha rises.
    if cast(Count, regression.likelihood).family.smallest and mean.spans_constant:
        return InfiniteDispersionError(
            f"{cause}, where no terms can move it. Leave out spread, for the limit of the model."
        )
    return IdentificationError(f"{cause}. Give the formula an intercept, and look for outliers.")
