"""Binary, Tobit and linear models with continuous endogenous regressors."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.data import options as arguments
from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.instruments import Instrumented, assemble_instrumented
from simresid.data.outcome import binary
from simresid.errors import DataError, warn
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.survey import sampling_of
from simresid.estimation.two_step.control_function import ControlFunction
from simresid.estimation.two_step.first_stage import FirstStage, strength
from simresid.likelihoods.binary import Binary
from simresid.likelihoods.censored import Censored
from simresid.likelihoods.linear import Linear
from simresid.models.tobit import censor, censoring_facts
from simresid.numerics import weighted
from simresid.results.iv_fit import METHODS, REDUCED, WEAK, IVFit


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
    cov_type: CovType | None = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> IVFit:
    """Fit a probit with continuous endogenous regressors, after Rivers and Vuong.

    Parameters
    ----------
    formula
        ``"y ~ x + [d1 + d2 ~ z1 + z2]"``, with the endogenous regressors on the left inside the
        brackets and the excluded instruments on the right.
    method
        ``"2scml"`` adds the first-stage residuals to the probit, and ``"liml"`` maximises both
        stages together. Both give `params` on the conditional scale, with a coefficient such as
        ``d1_residual`` for each residual. ``"ivp"`` and ``"g2sp"`` give the reduced scale.
    data, event, offset, cov_type, maxiter, separation
        As for `probit`. An offset is on the conditional scale.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.

    Returns
    -------
    IVFit
        The estimates, with the tests of exogeneity and of the instruments.

    Raises
    ------
    SimresidError
        If instruments are too few or collinear, or an endogenous regressor is binary.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.iv_probit("inlf ~ educ + [nwifeinc ~ huseduc + huswage]", data)
    >>> round(float(fit.params["nwifeinc"]), 3)
    -0.022
    """
    return cast(IVFit, Specification(iv_probit, _fit_probit, locals()).fit())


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
    cov_type: CovType | None = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> IVFit:
    """Fit a Tobit with continuous endogenous regressors, by ``"2scml"`` or ``"liml"``.

    ``sigma`` is that of the error given the first-stage residuals; `IVFit.on_scale` gives the
    structural one.

    Parameters
    ----------
    formula, data, method, offset, cov_type, maxiter, separation
        As for `iv_probit`.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.
    left, right
        As for `tobit`.

    Returns
    -------
    IVFit
        The estimates, with the tests of exogeneity and of the instruments.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.iv_tobit("hours ~ educ + [nwifeinc ~ huseduc]", data)
    >>> round(float(fit.params["nwifeinc"]), 1)
    -50.8
    """
    return cast(IVFit, Specification(iv_tobit, _fit_tobit, locals()).fit())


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
    cov_type: CovType | None = None,
    maxiter: int = 200,
) -> IVFit:
    """Fit a linear equation by its control function, which gives 2SLS exactly, or by ``"liml"``.

    Variances divide by the number of observations.

    Parameters
    ----------
    formula, data, method, offset, cov_type, maxiter
        As for `iv_probit`.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.

    Returns
    -------
    IVFit
        The estimates, with the tests of exogeneity and of the instruments.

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
    specification: Specification, methods: Collection[str] = ("2scml", "liml")
) -> Instrumented:
    arguments.choice("method", specification["method"], methods)
    given = specification["formula"], specification["data"], specification.auxiliary
    return assemble_instrumented(*given, specification.excluded)


def _fit_probit(specification: Specification) -> IVFit:
    found = _assemble(specification, METHODS)
    happened, level = binary(found.sample.outcome, specification["event"])
    model = Binary.of(happened, f"{found.sample.outcome.name} = {level}")
    function = _two_stage(found, model, specification)
    facts = {"Event": f"{model.label} in {function.problem.count(happened)} observations"}
    return _result(function, facts)


def _fit_tobit(specification: Specification) -> IVFit:
    found = _assemble(specification)
    model, sample = censor(found.sample)
    function = _two_stage(replace(found, sample=sample), model, specification)
    return _result(function, censoring_facts(function.problem))


def _fit_linear(specification: Specification) -> IVFit:
    found = _assemble(specification)
    y = numbers(found.sample.outcome, str(found.sample.outcome.name))
    found = replace(found, sample=found.sample.noting(*piles.of_linear(found.sample, y)))
    return _result(_two_stage(found, Linear(y, y), specification), {})


def _two_stage(
    data: Instrumented, model: Censored, specification: Specification
) -> ControlFunction:
    first = FirstStage.fitted(
        data, sampling_of(data.sample.rows, data.sample.auxiliary, specification)
    )
    for name, column in zip(data.names, first.endogenous.T, strict=True):
        if weighted.more_than(2, column):
            continue
        if model.assumes_normality:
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
    return ControlFunction.fitted(data, model, first, specification)


def _result(function: ControlFunction, facts: Mapping[str, str]) -> IVFit:
    data, method, notes = function.data, function.problem.specification["method"], []
    table = strength(function.first, np.delete(data.matrix, data.endogenous, axis=1), data.names)
    for name, statistic in table["conditional_f"].items():
        if np.isnan(statistic):
            notes.append(
                f"The strength of the instruments for {name!r} cannot be judged: they are too "
                "many for the clusters, or single clusters determine them."
            )
            warn(notes[-1])
        elif statistic < WEAK:
            notes.append(
                f"The instruments are weak for {name!r}: its first-stage F is {statistic:.3g}, "
                f"below {WEAK:g}. The estimates may be biased, and their p-values too small. "
                "Rely on the Anderson–Rubin test and set, which the summary shows."
            )
            warn(notes[-1])
    if method in REDUCED:
        notes.append(
            "The log-likelihood, predictions, residuals and checks are those of 2SCML, on the "
            "conditional scale."
        )
    shown = ", ".join(f"{statistic:.1f}" for statistic in table["conditional_f"])
    return IVFit(function, method, {**facts, "First-stage F": shown}, tuple(notes))
