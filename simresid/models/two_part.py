"""Two-part models: whether the outcome passes its limit, and by how much."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data.design.design import require_finite
from simresid.data.design.group_means import with_group_means
from simresid.data.equation_data import EquationData
from simresid.data.equations.system import assemble_system
from simresid.data.formulas.syntax import sides
from simresid.data.formulas.terms import as_sum, parse
from simresid.data.outcomes.counts import counts_in
from simresid.data.table.columns import numbers
from simresid.distributions import registry
from simresid.distributions.base import Distribution
from simresid.distributions.counts.base import CountDistribution
from simresid.distributions.counts.log_series import LOG_SERIES
from simresid.distributions.counts.poisson import POISSON
from simresid.distributions.counts.zero_truncated import ZeroTruncated
from simresid.errors import DataError, IdentificationError, OptionError, holding_warnings, warn
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.procedures.counts import (
    InfiniteDispersionError,
    require_overdispersion,
    solve_counts,
)
from simresid.estimation.procedures.two_parts import solve_parts
from simresid.estimation.random_effects.fitting import with_random_intercept
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.solving.starts import Solve, solve_from_start
from simresid.estimation.specification import Specification
from simresid.likelihoods.counts.count import Count
from simresid.likelihoods.counts.hurdle import Hurdle
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.single.binary import Binary
from simresid.likelihoods.single.linear import LogLinear
from simresid.likelihoods.single.truncated import Truncated
from simresid.likelihoods.single.two_part import TwoPart
from simresid.models import counts
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD
from simresid.models.tobit import moved_to_limit
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit

_LINKS = {"probit": "normal", "logit": "logistic", "cloglog": "gumbel_max"}


def _truncated(y: Array, left: float, distribution: Distribution) -> Likelihood:
    return Truncated(y, y, np.array(left), np.array(np.inf), distribution=distribution)


def _log_linear(y: Array, left: float, distribution: Distribution) -> Likelihood:
    return LogLinear(logs := np.log(y - left), logs, left, distribution=distribution)


_AMOUNTS = {"truncated": _truncated, "lognormal": _log_linear}
_COUNTS = ("poisson", "negative_binomial")
_ONLY_THE_AMOUNT = (
    "The random intercept is in the amount. Participation is averaged over the groups, and the "
    "clustered standard errors allow for any effect that they have on it."
)
_NOT_CLUSTERED = (
    "The random intercept is in the amount alone. If the groups differ in participation too, its "
    "standard errors are too small. Leave out cov_type, for clustered ones."
)
_AT_INFINITY = (
    "The likelihood is highest where alpha is infinite, so the positive counts get that limit, a "
    "logarithmic series. The slopes are those of the negative binomial. Its mean goes to zero, so "
    "the amount's intercept and index are those of log(alpha × mean). The standard errors and the "
    "checks take the limit as known."
)


@constructor
@shares(EVERY_MODEL, LIKELIHOOD)
def two_part(
    formula: str,
    data: Any,
    *,
    amount: str = "truncated",
    participation: str | Sequence[str] | None = None,
    link: str = "probit",
    left: float = 0,
    distribution: str | Distribution = "normal",
    spread: str | Sequence[str] | None = None,
    exposure: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit a binary model for ``y > left``, and a separate model for the outcome above that limit.

    Parameters
    ----------
    formula
        The outcome and the regressors of the amount, as a formula such as ``"hours ~ educ + age"``.
        A formula is run as Python code, so use none from a source that you do not trust.
    amount
        The model for the outcome above the limit. ``"truncated"``, the default, is Cragg's
        truncated regression. ``"lognormal"`` is a linear model of ``log(y − left)``. ``"poisson"``
        and ``"negative_binomial"`` give a hurdle model for counts, in which the positive counts
        follow that distribution truncated at zero.
    participation
        The regressors of the binary model, such as ``"educ + kids"``. By default they are those of
        `formula`.
    link
        The link of the binary model: ``"probit"`` (the default), ``"logit"`` or ``"cloglog"``
        (complementary log-log).
    left
        The limit at which the outcome piles up, as one number in the outcome's units. The default
        is 0, which is the only limit for counts. No outcome may be below it.
    distribution
        The distribution of the error of a truncated or log-normal amount: ``"normal"`` (the
        default), ``"logistic"``, ``"t"``, ``"gumbel_min"``, ``"gumbel_max"``, ``"sinh_arcsinh"`` or
        an instance of `simresid.extend.Distribution`. Shape parameters are estimated, unless you
        fix them as in ``"t(4)"``. Leave it out for counts.
    spread
        The terms, such as ``"age + C(region)"``, in which the log of the amount's scale σ is
        linear, or for a negative binomial amount the log of its dispersion α. A Poisson amount
        takes none. By default σ or α is the same in every row.
    random
        The group of each row, as a column name or an array of labels, to give the amount a normal
        random intercept. Participation gets none, so the standard errors are then clustered by
        these groups unless you choose a `cov_type`. The two parts are taken to be independent.
    nodes
        The number of quadrature nodes for `random`. By default it is doubled from 12 until the
        estimates no longer move.
    mundlak
        Whether to add the groups' means of the regressors to the amount, which needs `random`.
    exposure
        For counts only, the time or the size at risk: a positive number, a column name, an
        expression or an array. Its log is added to the index of the amount alone; to let it affect
        the zeros too, give `participation` its log as a term. By default the exposure is 1.
    offset
        Terms that are added to the indices with their coefficients fixed at 1, as a dict with the
        key ``"amount"``, ``"participation"`` or both. Each value is a number, a column name, an
        expression or an array. By default neither equation has an offset.
    params
        Estimates from another program, to be diagnosed in place of those found here: a dict with
        names like ``"amount.educ"``, ``"amount.sigma"`` and ``"participation.educ"``, or a sequence
        in the order of the result's ``params``. A warning says if they are more than 0.02 standard
        errors from the maximum of the likelihood. By default the maximum itself is used.

    Returns
    -------
    Fit
        The fitted model, with the equations ``"amount"`` and ``"participation"``. Its
        ``"observed"`` prediction is the mean of the whole outcome, including the rows at the limit.

    See Also
    --------
    tobit : One equation for both whether the outcome passes its limit and by how much.
    heckman : Two equations with correlated errors, for an outcome that is sometimes missing.
    truncated : The truncated regression alone.

    Notes
    -----
    The participation equation gives the probability ``p = P(y > left)``, and the amount equation
    gives the distribution of the outcome above the limit. The two share no parameter, and:

        E(y) = (1 − p) × left + p × E(y | y > left).

    By default `Fit.marginal_effects` gives the effects on this mean, which combine both equations
    and rest on the distributions of both. The amount describes the rows above the limit; it is not
    corrected for selection into them.

    With ``separation="drop"``, rows that one part predicts perfectly still count in the other. If
    the α of a negative binomial amount is infinite, the amount is its limit, a logarithmic series.

    The log-likelihood is on the scale of the outcome itself, also for a log-normal amount, so it
    can be compared with a Tobit's. With a probit link, a truncated normal amount and the same
    regressors in both parts, the model nests the Tobit, and `Fit.lr_test` tests one against the
    other.

    References
    ----------
    Cragg, J. G. (1971). "Some Statistical Models for Limited Dependent Variables with Application
    to the Demand for Durable Goods". *Econometrica* 39, 829–844.

    Cameron, A. C. and P. K. Trivedi (2013). *Regression Analysis of Count Data*, 2nd edition.
    Cambridge University Press.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.two_part("hours ~ educ + age", data, participation="educ + age + kidslt6")
    >>> fit.marginal_effects()["estimate"].round().to_dict()
    {'educ': 45.0, 'age': -13.0, 'kidslt6': -404.0}
    """
    return cast(Fit, Specification(two_part, estimate, locals()).fit())


def estimate(specification: Specification) -> Fit:
    """Fit a call of `two_part`. This is internal."""
    kind, link, limit = (specification[name] for name in ("amount", "link", "left"))
    options.choice("amount", kind, [*_AMOUNTS, *_COUNTS])
    options.choice("link", link, _LINKS)
    if not isinstance(limit, Real) or not math.isfinite(left := float(limit)):
        raise OptionError("A two-part model takes one number as its limit, left.")
    _require_suited(specification, left)
    is_grouped, sampling = specification.random_effect.random is not None, specification.sampling
    call = specification
    if is_grouped and sampling.cov_type is None and sampling.cluster is None:
        call = specification.changed(cov_type="robust")
    equations = assemble_system(
        _formulas(specification),
        ["amount", "participation"],
        specification["data"],
        {**specification.auxiliary, "left": None},
        specification.excluded,
    )
    (y, notes), name = _outcome(equations[0][0], left), equations[0][0].outcome.name
    if specification.random_effect.mundlak:
        equations[0] = with_group_means(*equations[0])
    above, label = y > left, f"{name} > {left:g}"
    choice = Binary.of(above, label, registry.named(_LINKS[link]))

    def solve(likelihood: TwoPart, what: str, solver: Solve) -> counts.Solved:
        problem, maximum = solve_parts(likelihood, equations, call, solver)
        if is_grouped:
            problem, maximum = _with_intercept(
                replace(problem, specification=specification), maximum
            )
        facts = {"Participation": f"{link}; {label} in {problem.count(above)} observations"}
        return problem.noting(*notes), maximum, facts | {"Amount": what}

    if kind in _AMOUNTS:
        y = np.where(above, y, y[above].mean())
        likelihood = TwoPart(_AMOUNTS[kind](y, left, specification.distribution), choice, left)
        what = "truncated regression" if kind == "truncated" else "linear in its log"
        return Fit.of(*solve(likelihood, what, solve_from_start))
    positive, (sample, matrix) = np.maximum(counts_in(equations[0][0]), 1.0), equations[1]
    if positive.max() == 1:
        raise IdentificationError(f"{name!r} is never above 1, so use a probit or a logit.")
    auxiliary = {role: spec for role, spec in sample.auxiliary.items() if role != "exposure"}
    equations[1] = replace(sample, auxiliary=auxiliary), matrix

    def hurdle(family: CountDistribution) -> counts.Solved:
        if is_grouped and family.has_alpha:  # The intercepts may be all the overdispersion.
            with holding_warnings():
                require_overdispersion(hurdle(ZeroTruncated(POISSON))[1])
        amount = Count(positive, family, str(name))
        return solve(Hurdle(amount, choice, 0.0), family.name, solve_counts)

    if kind == "poisson":
        return Fit.of(*hurdle(ZeroTruncated(POISSON)))
    try:
        return counts.overdispersed(lambda whole: hurdle(ZeroTruncated(whole)), specification)
    except InfiniteDispersionError:
        if specification["spread"] is not None:
            raise
    problem, maximum, facts = hurdle(LOG_SERIES)
    warn(_AT_INFINITY)
    facts["Amount"] += ", as alpha is infinite"
    return Fit.of(problem.advising(_AT_INFINITY), maximum, facts)


def _with_intercept(problem: Problem, pooled: FittedRegression) -> tuple[Problem, FittedRegression]:
    """Give the amount a random intercept. Only a sandwich allows for one in participation."""
    regression, note = problem.regression, _ONLY_THE_AMOUNT
    if regression.sampling.is_sandwich:
        regression = replace(regression, sampling=regression.sampling.as_sandwich())
    else:
        warn(note := _NOT_CLUSTERED)
    problem = replace(problem, regression=regression).noting(note)
    return with_random_intercept(problem, replace(pooled, regression=regression))


def _require_suited(specification: Specification, left: float) -> None:
    """Refuse the options that the kind of amount would ignore."""
    kind = specification["amount"]
    if kind not in _COUNTS:
        if specification["exposure"] is not None:
            raise OptionError("exposure= is for counts: amount='poisson' or 'negative_binomial'.")
    elif left != 0:
        raise OptionError("The hurdle of a count is at 0. Leave out left.")
    elif not specification.distribution.is_normal:
        raise OptionError(f"amount={kind!r} is the distribution. Leave out distribution.")
    elif kind == "poisson" and specification["spread"] is not None:
        raise OptionError("A Poisson amount has no spread. Use amount='negative_binomial'.")


def _formulas(specification: Specification) -> list[Any]:
    formula, terms = specification["formula"], specification["participation"]
    if not isinstance(formula, str):
        return [formula, formula]
    if terms is None:
        if parse(formula, specification["data"], 1)[1].offset is not None:
            raise OptionError(
                "An offset() would enter both parts. Give participation= its own terms, or use "
                "offset={'amount': ...}."
            )
        return [formula, formula]
    text = as_sum(terms, specification["data"], "participation takes terms, such as 'age + city'")
    outcome, (left_side, right) = sides(formula)[0], sides(text)
    if left_side not in ("", outcome):
        raise OptionError(
            f"Both parts have the outcome {outcome!r}. Give participation its terms alone."
        )
    return [formula, f"{outcome} ~ {right}"]


def _outcome(sample: EquationData, left: float) -> tuple[Array, list[str]]:
    name = str(sample.outcome.name)
    y = numbers(sample.outcome, name)
    require_finite(y[:, None], [name], sample.rows)
    y, notes = moved_to_limit(sample, y, np.array(left), "left")
    if (below := y < left).any():
        count = options.counted(int(below.sum()), "row")
        raise DataError(
            f"{name!r} is below the limit {left:g} in {count}, first in "
            f"{sample.rows.name(int(np.argmax(below)))}. Correct them, or set left."
        )
    if (y > left).all() or not (y > left).any():
        raise IdentificationError(
            f"A two-part model needs rows with {name} = {left:g} and rows above that. Set left to "
            "the limit, or use truncated or linear."
        )
    return y, notes
