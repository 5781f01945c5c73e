"""The multivariate probit: the signs of several correlated latent values are seen."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from simresid.data.outcome import binary_outcomes
from simresid.data.treated import copied_outcomes
from simresid.errors import LimitError, OptionError
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.starts import correlation_start, probit_start
from simresid.likelihoods.multivariate_probit import MultivariateProbit
from simresid.results.fit import Fit

# Each further equation doubles the outcomes, and makes a probability several times as slow.
_MOST_EQUATIONS = 6


def multivariate_probit(
    formulas: Sequence[str],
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
    """Fit two to six probits with correlated errors by maximum likelihood.

    The probabilities come from quadrature, so no seed enters the estimates.

    Parameters
    ----------
    formulas
        A list of formulas. Each equation is named after its outcome, which may not be a regressor.
    data, event, offset, cov_type, params, maxiter, separation
        As for `bivariate_probit`. In `params`, write ``"rho(union, married)"``.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.

    Returns
    -------
    Fit
        The estimates of all equations, and their ``correlations``.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz().assign(young=lambda rows: rows["kidslt6"] > 0)
    >>> fit = sr.multivariate_probit(["inlf ~ educ + age", "city ~ huseduc", "young ~ age"], data)
    >>> round(float(fit.correlations.loc["inlf", "young"]), 1)
    -0.5
    """
    return cast(Fit, Specification(multivariate_probit, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    formulas = specification["formulas"]
    if not isinstance(formulas, list | tuple) or len(formulas) < 2:
        raise OptionError(
            "Give a list of two or more formulas, such as ['a ~ x', 'b ~ x', 'c ~ z']."
        )
    if len(formulas) > _MOST_EQUATIONS:
        raise LimitError(
            f"There are {len(formulas)} equations, and the limit is {_MOST_EQUATIONS}. Any subset "
            "of them is a multivariate probit with the same parameters, so fit them in groups."
        )
    equations = specification.assemble_system(formulas)
    outcomes = {sample.name: sample.outcome for sample, _ in equations}
    happened, events = binary_outcomes(outcomes, specification["event"])
    model = MultivariateProbit(tuple(2.0 * own - 1 for own in happened), tuple(outcomes), events)
    problem = Problem.of(model, equations, specification)
    slopes = np.concatenate([probit_start(problem, k, own) for k, own in enumerate(happened)])
    start = np.append(slopes, correlation_start(problem.regression, slopes))
    counts = (f"{name} in {problem.count(own)}" for name, own in zip(events, happened, strict=True))
    facts = {"Events": f"{', '.join(counts)}, all in {problem.count(np.all(happened, axis=0))}"}
    return Fit.of(
        *highest_peak(problem.noting(*copied_outcomes(equations, happened)), start), facts
    )
