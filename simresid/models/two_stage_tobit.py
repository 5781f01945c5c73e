"""The Tobit in two stages: a probit for ``γ = b/σ``, then σ from the uncensored rows."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.errors import IdentificationError, OptionError, holding_warnings
from simresid.estimation.design.parameters import Parameters
from simresid.estimation.problem import Problem
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.solving.starts import probit_start
from simresid.estimation.specification import Specification
from simresid.estimation.two_step.stages import Stages
from simresid.estimation.two_step.tobit_factors import (
    Amount,
    Participation,
    limit_coefficients,
    tobit_parameters,
)
from simresid.likelihoods.single.binary import Binary
from simresid.models import tobit
from simresid.models.keywords import constructor
from simresid.models.parameters import CENSORED, EVERY_MODEL, ONE_EQUATION
from simresid.numerics import assembly
from simresid.results.base.record import FitRecord
from simresid.results.fits.fit import Fit
from simresid.results.fits.two_stage_fit import Presentation, TwoStageFit

_ONE_LIMIT = (
    "The two-stage Tobit takes one limit, the same number for every row. For a right limit set "
    "left=None; for anything else use tobit."
)


@constructor
@shares(EVERY_MODEL, ONE_EQUATION, CENSORED)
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
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> TwoStageFit:
    """Fit a Tobit in two stages: a probit for ``γ = b/σ``, and then σ from the uncensored rows.

    Parameters
    ----------
    formula
        The outcome and the regressors, as a formula such as ``"hours ~ educ + age"``, which may not
        have an ``offset()``. A formula is run as Python code, so use none from a source that you do
        not trust. You may instead give the outcome's values here, and a matrix of regressors as
        `data`.
    left
        The lower limit, as one number in the units of the outcome; 0 by default. Exactly one of
        `left` and `right` must be a number, so give ``left=None`` for an upper limit.
    right
        The upper limit, as one number in the units of the outcome, or None (the default) if the
        limit is a lower one.

    Returns
    -------
    TwoStageFit
        The estimates of ``b`` and σ, with standard errors that allow for the first stage.

    See Also
    --------
    tobit : The same model by full maximum likelihood, which is efficient.
    two_part : Separate equations for whether the outcome passes its limit and by how much.
    two_stage : The two-stage estimator for any likelihood of two factors.

    Notes
    -----
    For a lower limit of 0 the model is ``y = max(x'b + σe, 0)``, with ``e`` standard normal and
    independent of the regressors. A probit for ``y > 0`` estimates ``γ = b/σ``. Given γ, the
    likelihood of the ``N`` uncensored rows is largest at:

        σ = √(y'y/N + m²/4) − m/2,    where m = y'Xγ/N.

    The reported coefficients are ``b = σγ``, in the units of the outcome. They are consistent under
    the Tobit's assumptions, but less efficient than full maximum likelihood.
    `TwoStageFit.specification_tests` tests the Tobit's restriction that the same index decides both
    whether the outcome passes the limit and by how much. The result's matrix ``F`` refers to γ, and
    not to ``b``.

    References
    ----------
    Vuong, Q. H. (1984). *Two-Stage Conditional Maximum Likelihood Estimation of Econometric
    Models*. Social Science Working Paper 538, California Institute of Technology.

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
    stated_limit = sample.auxiliary.get("left", sample.auxiliary.get("right"))
    if not isinstance(stated_limit, Real) or not np.isfinite(limit := float(stated_limit)):
        raise OptionError(_ONE_LIMIT)
    if "offset" in sample.auxiliary:
        raise OptionError("The two-stage Tobit takes no offset(). Use tobit.")
    likelihood, sample = tobit.censor(sample)
    problem = Problem.of(likelihood, [(sample, np.asarray(matrix))], specification)
    seen = ~likelihood.is_hidden(0)
    if seen.all():
        raise IdentificationError(
            "No row is censored, so there is no probit to start from. Use tobit."
        )
    sampling = problem.regression.sampling
    (equation,) = problem.regression.equations
    sign, slopes = (1.0 if "left" in sample.auxiliary else -1.0), probit_start(problem, 0, seen)
    amounts = sign * (likelihood.rough_values() - limit)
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
        Participation(replace(problem.regression, likelihood=Binary.of(seen))),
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
        problem, "Tobit", "in two stages", tobit.censoring_facts(problem), stages.loglike
    )
    return TwoStageFit(stages, presentation, replace(record, model="two_stage_tobit"))
