"""The Tobit in two stages: a probit for ``γ = b/σ``, then σ from the uncensored rows."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, cast

import numpy as np

from simresid.errors import IdentificationError, OptionError, holding_warnings
from simresid.estimation.parameters import Parameters
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.starts import probit_start
from simresid.estimation.two_step.stages import Stages
from simresid.estimation.two_step.tobit_factors import (
    Amount,
    Participation,
    limit_coefficients,
    tobit_parameters,
)
from simresid.likelihoods.binary import Binary
from simresid.models import tobit
from simresid.models.tobit import censor, censoring_facts
from simresid.numerics import assembly
from simresid.results.fit import Fit
from simresid.results.record import FitRecord
from simresid.results.two_stage_fit import Presentation, TwoStageFit

_ONE_LIMIT = (
    "The two-stage Tobit takes one limit, the same number for every row. For a right limit set "
    "left=None; for anything else use tobit."
)


def two_stage_tobit(
    formula: Any,
    data: Any,
    *,
    left: float | None = 0,
    right: float | None = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    cov_type: CovType | None = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> TwoStageFit:
    """Fit a Tobit by a probit for ``γ = b/σ``, and then ``σ = √(y'y/N + m²/4) − m/2``.

    Here ``m = y'Xγ/N``, over the `N` uncensored rows. Its `specification_tests` ask whether one
    index drives both whether the outcome passes the limit and by how much. `F` is stated for γ.

    Parameters
    ----------
    formula, data, freq_weights, sampling_weights, cluster, strata, cov_type, maxiter, separation
        As for `probit`.
    left, right
        Exactly one of them is a number, and the other None.

    Returns
    -------
    TwoStageFit
        The estimates, with standard errors that allow for the first stage.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.two_stage_tobit("hours ~ educ + age", data)
    >>> fit.params.round().to_dict()
    {'Intercept': -981.0, 'educ': 144.0, 'age': -13.0, 'sigma': 1385.0}
    """
    return cast(TwoStageFit, Specification(two_stage_tobit, _fit, locals()).fit())


def full_tobit(specification: Specification) -> Fit:
    """Fit the Tobit of a call of `two_stage_tobit`, on the same rows. This is internal."""
    call = specification.passed_to(tobit.tobit, tobit.estimate)
    with holding_warnings():  # The two stages have given them.
        return cast(Fit, call.fit())


def _fit(specification: Specification) -> TwoStageFit:
    if (specification["left"] is None) == (specification["right"] is None):
        raise OptionError(_ONE_LIMIT)
    sample, matrix = specification.assemble()
    given = sample.auxiliary.get("left", sample.auxiliary.get("right"))
    if not isinstance(given, Real) or not np.isfinite(limit := float(given)):
        raise OptionError(_ONE_LIMIT)
    if "offset" in sample.auxiliary:
        raise OptionError("The two-stage Tobit takes no offset(). Use tobit.")
    model, sample = censor(sample)
    problem, seen = (
        Problem.of(model, [(sample, np.asarray(matrix))], specification),
        ~model.is_hidden(0),
    )
    if seen.all():
        raise IdentificationError(
            "No row is censored, so there is no probit to start from. Use tobit."
        )
    sampling, (equation,) = (
        problem.regression.sampling,
        problem.regression.equations,
    )
    sign, slopes = (1.0 if "left" in sample.auxiliary else -1.0), probit_start(problem, 0, seen)
    amounts = sign * (model.rough_values() - limit)
    mean, square = (
        np.average(amounts * values, weights=sampling.weights * seen)
        for values in (equation.index(slopes), amounts)
    )
    # This is the closed form, rearranged where it would cancel.
    root = np.sqrt(square + mean**2 / 4)
    sigma = square / (root + mean / 2) if mean > 0 else root - mean / 2
    if sigma < 1e-100:
        raise IdentificationError("The uncensored outcomes are all at the limit, so sigma is zero.")
    stages = Stages(
        Participation(replace(problem.regression, model=Binary.of(seen))),
        Amount(equation.design, sampling.weights, amounts, seen),
        np.append(sigma, slopes),
        1,
        sampling,
    )
    transform, shown = sign * equation.transform, Parameters.of(problem.regression, [sample]).items
    presentation = Presentation(
        Parameters.identity(shown),
        partial(tobit_parameters, transform, limit_coefficients(problem, limit)),
        ["sigma", *sample.design.names],
        assembly.block_diagonal(np.eye(1), transform),
    )
    record = FitRecord.of(
        problem, "Tobit", "in two stages", censoring_facts(problem), stages.loglike
    )
    return TwoStageFit(stages, presentation, replace(record, model="two_stage_tobit"))
