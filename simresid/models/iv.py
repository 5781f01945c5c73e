"""Binary, Tobit and linear models with continuous endogenous regressors."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data.equations.instruments import Instrumented, assemble_instrumented
from simresid.data.outcomes import piles
from simresid.data.outcomes.categories import binary
from simresid.data.table.columns import numbers
from simresid.errors import DataError, warn
from simresid.estimation.sampling.survey import sampling_of
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.two_step.control_function import ControlFunction
from simresid.estimation.two_step.first_stage import FirstStage
from simresid.estimation.two_step.within import Within
from simresid.likelihoods.single.binary import Binary
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.linear import Linear
from simresid.models.keywords import constructor
from simresid.models.parameters import BINARY, CENSORED, EVERY_MODEL, INSTRUMENTS, LIKELIHOOD
from simresid.models.tobit import censor, censoring_facts
from simresid.numerics import weighted
from simresid.results.fits.iv_fit import ARE_WEAK, METHODS, REDUCED, WEAK, IVFit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, BINARY, INSTRUMENTS)
def iv_probit(
    formula: str,
    data: Any,
    *,
    method: str = "2scml",
    event: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> IVFit:
    """Fit a probit with continuous endogenous regressors, using instrumental variables.

    Parameters
    ----------
    method
        The estimator. ``"2scml"``, the default, is Rivers and Vuong's two-stage conditional maximum
        likelihood, which adds the first-stage residuals to the probit. ``"liml"`` maximises the
        likelihood of both stages together. Both report coefficients on the conditional scale, with
        one named like ``"d1_residual"`` for each residual. ``"ivp"`` is a probit on the first
        stage's fitted values, and ``"g2sp"`` is generalised least squares on the reduced-form
        probit; both report coefficients on the reduced scale. The Notes define the scales.
    offset
        A term that is added to the probit's index with its coefficient fixed at 1 on the
        conditional scale: a number, a column name, an expression or an array. The methods ``"ivp"``
        and ``"g2sp"`` take no offset. By default there is none.

    Returns
    -------
    IVFit
        The fitted model, with tests of exogeneity and of the instruments' strength and validity.

    Raises
    ------
    SimresidError
        If the instruments are too few or collinear, or an endogenous regressor is binary.

    See Also
    --------
    bivariate_probit : A probit with a binary endogenous regressor.
    iv_tobit : Endogenous regressors with a censored outcome.
    probit : A probit whose regressors are all exogenous.

    Notes
    -----
    With endogenous regressors ``D``, exogenous regressors ``X``, and ``Z`` holding both ``X`` and
    the excluded instruments, the model is:

        D = Π'Z + V,    y = 1 if D'γ + X'β + V'λ + η > 0.

    The errors ``V`` and η are normal, and independent of each other and of ``Z``. The regressors
    ``D`` are exogenous if λ is 0. A probit must fix one variance at 1: the conditional scale fixes
    that of η, the structural scale that of ``V'λ + η``, and the reduced scale that of
    ``V'(γ + λ) + η``. `IVFit.on_scale` converts between them. Marginal effects set ``D`` from
    outside and average over ``V``.

    The standard errors allow for the estimation of the first stage. If a conditional first-stage F
    statistic is below 10, the fit warns of weak instruments; `IVFit.anderson_rubin_test` remains
    valid then.

    References
    ----------
    Rivers, D. and Q. H. Vuong. *Limited Information Estimators and Exogeneity Tests for
    Simultaneous Probit Models*. Social Science Working Paper 539, California Institute of
    Technology.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.iv_probit("inlf ~ educ + [nwifeinc ~ huseduc + huswage]", data)
    >>> round(float(fit.params["nwifeinc"]), 3)
    -0.022
    """
    return cast(IVFit, Specification(iv_probit, probit_estimator, locals()).fit())


@constructor
@shares(EVERY_MODEL, CENSORED, INSTRUMENTS)
def iv_tobit(
    formula: str,
    data: Any,
    *,
    method: str = "2scml",
    left: Any = 0,
    right: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> IVFit:
    """Fit a Tobit with continuous endogenous regressors, using instrumental variables.

    Parameters
    ----------
    method
        The estimator. ``"2scml"``, the default, is two-stage conditional maximum likelihood, which
        adds the first-stage residuals to the Tobit. ``"liml"`` maximises the likelihood of both
        stages together. Both report a coefficient named like ``"d1_residual"`` for each residual.

    Returns
    -------
    IVFit
        The fitted model, with tests of exogeneity and of the instruments' strength and validity.

    Raises
    ------
    SimresidError
        If the instruments are too few or collinear, or an endogenous regressor is binary.

    See Also
    --------
    iv_probit : Endogenous regressors with a binary outcome.
    iv_linear : Endogenous regressors with an outcome that is not censored.
    tobit : A Tobit whose regressors are all exogenous.

    Notes
    -----
    With endogenous regressors ``D``, exogenous regressors ``X``, and ``Z`` holding both ``X`` and
    the excluded instruments, the model is:

        D = Π'Z + V,    y* = D'γ + X'β + V'λ + η,    y = min(max(y*, left), right).

    The errors ``V`` and η are normal, and independent of each other and of ``Z``. The regressors
    ``D`` are exogenous if λ is 0. The coefficients are effects on ``y*``, in the units of the
    outcome. ``sigma`` is the standard deviation of η, and ``on_scale("structural")`` gives that of
    the whole error ``V'λ + η``. Marginal effects set ``D`` from outside and average over ``V``.

    The standard errors allow for the estimation of the first stage. If a conditional first-stage F
    statistic is below 10, the fit warns of weak instruments; `IVFit.anderson_rubin_test` remains
    valid then.

    References
    ----------
    Smith, R. J. and R. W. Blundell (1986). "An Exogeneity Test for a Simultaneous Equation Tobit
    Model with an Application to Labor Supply". *Econometrica* 54, 679–685.

    Vuong, Q. H. (1984). *Two-Stage Conditional Maximum Likelihood Estimation of Econometric
    Models*. Social Science Working Paper 538, California Institute of Technology.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.iv_tobit("hours ~ educ + [nwifeinc ~ huseduc]", data)
    >>> round(float(fit.params["nwifeinc"]), 1)
    -50.8
    """
    return cast(IVFit, Specification(iv_tobit, _fit_tobit, locals()).fit())


@constructor
@shares(EVERY_MODEL, INSTRUMENTS)
def iv_linear(
    formula: str,
    data: Any,
    *,
    method: str = "2scml",
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    maxiter: int = 200,
) -> IVFit:
    """Fit a linear equation with endogenous regressors by two-stage least squares or LIML.

    Parameters
    ----------
    method
        The estimator. ``"2scml"``, the default, adds the first-stage residuals to the regression as
        a control function, which gives exactly the coefficients of two-stage least squares.
        ``"liml"`` is limited-information maximum likelihood. Both report a coefficient named like
        ``"d1_residual"`` for each residual.

    Returns
    -------
    IVFit
        The fitted model, with tests of exogeneity and of the instruments' strength and validity.

    See Also
    --------
    treatment : A binary endogenous regressor with a probit of its own.
    iv_tobit : Endogenous regressors with a censored outcome.
    linear : A linear model whose regressors are all exogenous.

    Notes
    -----
    With endogenous regressors ``D``, exogenous regressors ``X``, and ``Z`` holding both ``X`` and
    the excluded instruments, the model is:

        D = Π'Z + V,    y = D'γ + X'β + V'λ + η.

    The regressors ``D`` are exogenous if λ is 0. The coefficients are in the units of the outcome.
    They are consistent if the instruments are relevant and ``Z`` is uncorrelated with the whole
    error ``V'λ + η``, which need not be normal. ``sigma`` is the standard deviation of η, and
    ``on_scale("structural")`` gives that of the whole error. The standard errors allow for the
    degrees of freedom as those of `linear` do. A binary endogenous regressor gets a warning,
    because the checks assume a continuous one, but its coefficient remains valid.

    The standard errors allow for the estimation of the first stage. If a conditional first-stage F
    statistic is below 10, the fit warns of weak instruments; `IVFit.anderson_rubin_test` remains
    valid then.

    References
    ----------
    Wooldridge, J. M. (2010). *Econometric Analysis of Cross Section and Panel Data*, 2nd edition.
    MIT Press.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.iv_linear("lwage ~ [educ ~ fatheduc]", data[data["inlf"] == 1])
    >>> round(float(fit.params["educ"]), 3)
    0.059
    """
    return cast(IVFit, Specification(iv_linear, _fit_linear, locals()).fit())


def _assemble(
    specification: Specification, methods: Collection[str] = ("2scml", "liml"), coded: bool = False
) -> Instrumented:
    options.choice("method", specification["method"], methods)
    inputs = specification["formula"], specification["data"], specification.auxiliary
    return assemble_instrumented(*inputs, specification.excluded, coded)


def probit_estimator(specification: Specification) -> IVFit:
    """Fit the model that a call of `iv_probit` specifies."""
    instrumented = _assemble(specification, METHODS)
    happened, level = binary(instrumented.sample.outcome, specification["event"])
    likelihood = Binary.of(happened, f"{instrumented.sample.outcome.name} = {level}")
    function = _two_stage(instrumented, likelihood, specification)
    facts = {"Event": f"{likelihood.label} in {function.problem.count(happened)} observations"}
    return _result(function, facts)


def _fit_tobit(specification: Specification) -> IVFit:
    instrumented = _assemble(specification)
    likelihood, sample = censor(instrumented.sample)
    function = _two_stage(replace(instrumented, sample=sample), likelihood, specification)
    return _result(function, censoring_facts(function.problem))


def _fit_linear(specification: Specification) -> IVFit:
    instrumented = _assemble(specification, coded=True)
    sample = instrumented.sample
    y = numbers(sample.outcome, str(sample.outcome.name))
    instrumented = replace(instrumented, sample=sample.noting(*piles.of_linear(sample, y)))
    within = Within.of(instrumented, y, sampling_of(sample.rows, sample.auxiliary, specification))
    if within:
        instrumented, y = within.data, within.outcome
    else:
        matrix, first = np.asarray(instrumented.matrix), np.asarray(instrumented.first_matrix)
        instrumented = replace(instrumented, matrix=matrix, first_matrix=first)
    return _result(_two_stage(instrumented, Linear(y, y), specification, within), {})


def _two_stage(
    data: Instrumented,
    likelihood: CensoredKernel,
    specification: Specification,
    within: Within | None = None,
) -> ControlFunction:
    sampling = sampling_of(data.sample.rows, data.sample.auxiliary, specification)
    first, given = FirstStage.fitted(data, sampling), within.whole if within else data
    endogenous = np.asarray(given.matrix[:, given.endogenous])
    for name, column in zip(data.names, endogenous.T, strict=True):
        if weighted.more_than(2, column):
            continue
        if likelihood.traits().assumes_distribution:
            raise DataError(
                f"The endogenous regressor {name!r} is binary. These estimators need a continuous "
                "one with a normal first-stage error, and are inconsistent otherwise. Use "
                "iv_linear, treatment, or for a binary outcome a recursive bivariate_probit."
            )
        note = (
            f"The endogenous regressor {name!r} is binary. The coefficients are valid, but the "
            "checks and bands suppose a continuous one, and may find faults where there are none."
        )
        warn(note)
        data = replace(data, sample=data.sample.noting(note))
    return ControlFunction.fitted(data, likelihood, first, specification, within=within)


def _result(function: ControlFunction, facts: Mapping[str, str]) -> IVFit:
    method, notes = function.problem.specification["method"], []
    table = function.strength()
    for name, statistic in table["conditional_f"].items():
        if np.isnan(statistic):
            notes.append(
                f"The strength of the instruments for {name!r} cannot be judged: they are too "
                "many for the clusters, or single clusters determine them."
            )
        elif statistic < WEAK:
            notes.append(
                f"{ARE_WEAK} for {name!r}: its first-stage F is {statistic:.3g}, "
                f"below {WEAK:g}. The estimates may be biased, and their p-values too small. "
                "Rely on the Anderson–Rubin test and set, which the summary shows."
            )
    warn(*notes)
    if method in REDUCED:
        notes.append(
            "The log-likelihood, predictions, residuals and checks are those of 2SCML, on the "
            "conditional scale."
        )
    shown = ", ".join(f"{statistic:.1f}" for statistic in table["conditional_f"])
    return IVFit(function, method, {**facts, "First-stage F": shown}, tuple(notes))
