"""Probit, logit and other binary models: only the sign of the latent value is seen."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from simresid.data.functions import UserFunction
from simresid.data.outcome import binary
from simresid.data.sample import Sample
from simresid.data.trials import by_outcome
from simresid.distributions.base import Distribution
from simresid.errors import OptionError
from simresid.estimation.nonlinear_mean import solve_censored
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.binary import Binary
from simresid.numerics.arrays import Array
from simresid.results.fit import Fit


def probit(
    formula: Any,
    data: Any,
    *,
    event: Any = None,
    trials: Any = None,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    distribution: str | Distribution = "normal",
    spread: str | Sequence[str] | None = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit ``P(y = 1) = Φ(x'b)`` by maximum likelihood.

    Parameters
    ----------
    formula, data
        A formula such as ``"y ~ x1 + C(group)"`` and a table; or the outcome and a matrix of
        regressors, which is used as given. A formula is code, and runs with your rights.
    event
        The level of the outcome that counts as 1. By default it is the larger number, True, the
        last category or the label that sorts last.
    trials
        For grouped data, how many trials each row has: a column name, a number or values. The
        outcome then counts the successes. Every result is that of one row for each trial.
    mean, start
        A latent mean of your own, ``mean(parameters, data)``, and a dict of starting values.
        The right of the formula then only lists the columns that it reads.
    distribution
        That of the errors: ``"normal"``, ``"logistic"``, ``"t"``, ``"gumbel_min"``,
        ``"gumbel_max"`` or ``"sinh_arcsinh"``. Shapes are estimated, unless they are fixed as in
        ``"t(4)"``. ``"gumbel_max"`` gives the complementary log-log link.
    spread
        Terms in which log σ is linear, such as ``"age + C(region)"``. Their coefficients are named
        like ``"log_sigma[age]"``. σ is 1 where they are zero, so they can hold no constant.
    freq_weights
        How many identical cases each row stands for: a column name or values.
    sampling_weights
        The weights of a survey, on any scale: a column name or values. A row of weight 0 is left
        out, with a note. Every variance then follows from the design.
    offset
        A term of the index with its coefficient fixed at 1: a number, a column name or values.
    cluster
        Groups within which errors may be correlated: a column name or values. Two of them, as a
        list or as ``"firm + year"``, give two-way clusters.
    strata
        The strata within which the clusters, or else the rows, were sampled.
    random
        Groups that each have a normal random intercept, of standard deviation ``"sigma_group"``: a
        column name or values. Predictions and marginal effects are averaged over it.
    nodes
        How many nodes of adaptive quadrature integrate it. By default they are doubled, from 12,
        until that no longer matters.
    mundlak
        Whether to add the groups' means of the regressors, named like ``"mean(age)"``, which lets
        the intercept be related to them.
    cov_type
        ``"observed"``, ``"expected"``, ``"opg"``, ``"robust"`` or ``"cluster"``. The default is
        ``"cluster"`` if `cluster` is given, ``"robust"`` for a survey, and else ``"observed"``.
    params
        Estimates from elsewhere to use in place of ours: a mapping by name, or values in order.
        A warning says so if they are not at the maximum.
    maxiter
        The most Newton steps to take.
    separation
        If some rows' outcome is predicted perfectly, ``"raise"`` an error that names the terms and
        levels, or ``"drop"`` those rows, and the terms that only they determine, with a warning.

    Returns
    -------
    Fit
        The estimates, with their checks, draws and predictions.

    Raises
    ------
    SimresidError
        If the outcome is not binary, terms are collinear or separate it, or the solver fails.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.probit("inlf ~ educ + age", data)
    >>> fit.params.round(2).to_dict()
    {'Intercept': -0.71, 'educ': 0.1, 'age': -0.01}
    >>> sr.probit("inlf ~ educ + kidslt6", data, spread="city").params.round(2).to_dict()
    {'Intercept': -1.44, 'educ': 0.15, 'kidslt6': -0.72, 'log_sigma[city]': 0.25}
    """
    return cast(Fit, Specification(probit, binary_estimator, locals()).fit())


def logit(
    formula: Any,
    data: Any,
    *,
    event: Any = None,
    trials: Any = None,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    distribution: str | Distribution = "logistic",
    spread: str | Sequence[str] | None = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit ``P(y = 1) = 1/(1 + exp(−x'b))`` by maximum likelihood.

    This is `probit` with logistic errors.

    Parameters
    ----------
    formula, data, event, trials, mean, start, distribution, spread, offset
        As for `probit`.
    freq_weights, sampling_weights, cluster, strata, random, nodes, mundlak
        As for `probit`.
    cov_type, params, maxiter, separation
        As for `probit`.

    Returns
    -------
    Fit
        The estimates, with their checks, draws and predictions.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.logit("inlf ~ educ + age", data)
    >>> fit.params.round(2).to_dict()
    {'Intercept': -1.13, 'educ': 0.17, 'age': -0.02}
    """
    return cast(Fit, Specification(logit, binary_estimator, locals()).fit())


def binary_estimator(specification: Specification) -> Fit:
    """Fit the call of a binary model."""
    return fit_binary(*specification.assemble(), specification)


def fit_binary(sample: Sample, matrix: Array, specification: Specification) -> Fit:
    """Fit to rows that are already assembled."""
    if "trials" in sample.auxiliary:
        if specification["event"] is not None:
            raise OptionError("With trials, the outcome counts the events. Leave out event.")
        sample, matrix = by_outcome(sample, matrix)
    happened, level = binary(sample.outcome, specification["event"])
    label, varies = (
        f"of {sample.outcome.name}"
        if "trials" in sample.auxiliary
        else f"{sample.outcome.name} = {level}",
        "spread" in sample.auxiliary,
    )
    model = Binary.of(happened, label, specification.distribution, varies)
    problem, estimate = solve_censored(model, sample, matrix, specification)
    return Fit.of(
        problem,
        estimate,
        {"Event": f"{label.removeprefix('of ')} in {problem.count(happened)} observations"},
    )
