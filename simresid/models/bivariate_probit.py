"""The bivariate probit: the signs of two correlated latent values are seen."""

from typing import Any, cast

import numpy as np

from simresid.data.outcome import binary_outcomes
from simresid.data.treated import assemble_treated, copied_outcomes
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.selection import with_treatment
from simresid.estimation.specification import Specification
from simresid.estimation.starts import probit_start
from simresid.likelihoods.bivariate_probit import BivariateProbit
from simresid.likelihoods.recursive_probit import RecursiveProbit
from simresid.results.fit import Fit
from simresid.results.treatment_fit import TreatmentFit


def bivariate_probit(
    first: str,
    second: str,
    data: Any,
    *,
    event: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit two probits with correlated errors by maximum likelihood.

    The result is the highest proper peak over the correlation, and its notes name any other.

    Parameters
    ----------
    first, second
        The two formulas. Each equation is named after its outcome. One of those may be a
        regressor of the other, as its treatment, which makes the model recursive.
    event, offset
        Dicts by the name of the equation, with values as for `probit`.
    data, freq_weights, sampling_weights, cluster, strata, cov_type, params, maxiter, separation
        As for `probit`. In `params`, write ``"union.educ"`` and ``"rho"``.

    Returns
    -------
    Fit
        The estimates of both equations, and their correlation ``rho``. A recursive model gives a
        `TreatmentFit`.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.bivariate_probit("inlf ~ educ + age", "city ~ huseduc", data)
    >>> round(fit.rho, 2)
    -0.02
    """
    return cast(Fit, Specification(bivariate_probit, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    equations, choice = assemble_treated(
        [specification["first"], specification["second"]],
        None,
        specification["data"],
        specification.auxiliary,
        specification.excluded,
    )
    outcomes = {sample.name: sample.outcome for sample, _ in equations}
    happened, (first, second) = binary_outcomes(outcomes, specification["event"])
    one, two = happened
    given = (2.0 * one - 1, 2.0 * two - 1), (first, second)
    model = BivariateProbit(*given) if choice is None else RecursiveProbit(*given, choice)
    problem = Problem.of(model, equations, specification)
    start = np.concatenate([probit_start(problem, 0, one), probit_start(problem, 1, two), [0.0]])
    if choice is None:
        problem = problem.noting(*copied_outcomes(equations, happened))
    else:
        problem = with_treatment(problem, equations[1 - choice][1], choice, happened[choice])
    counts = f"{first} in {problem.count(one)}, {second} in {problem.count(two)}"
    facts = {"Events": f"{counts}, both in {problem.count(one & two)}"}
    return (Fit if choice is None else TreatmentFit).of(*highest_peak(problem, start), facts)
