"""The bivariate probit: the signs of two correlated latent values are seen."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from simresid.data.outcome import binary
from simresid.errors import OptionError
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.starts import probit_start
from simresid.likelihoods.bivariate_probit import BivariateProbit
from simresid.results.fit import Fit


def bivariate_probit(
    first: str,
    second: str,
    data: Any,
    *,
    event: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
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
        The two formulas. Each equation is named after its outcome, which may not be a regressor
        of the other.
    event, offset
        Dicts by the name of the equation, with values as for `probit`.
    data, freq_weights, cluster, cov_type, params, maxiter, separation
        As for `probit`. In `params`, write ``"union.educ"`` and ``"rho"``.

    Returns
    -------
    Fit
        The estimates of both equations, and their correlation ``rho``.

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
    equations = specification.assemble_system([specification["first"], specification["second"]])
    event = specification["event"]
    names, events = [sample.name for sample, _ in equations], {} if event is None else event
    if not isinstance(events, Mapping) or not events.keys() <= set(names):
        raise OptionError(f"With two equations, event is a dict such as {{{names[0]!r}: 1}}.")
    (one, level), (two, other) = (binary(s.outcome, events.get(s.name)) for s, _ in equations)
    labels = f"{names[0]} = {level}", f"{names[1]} = {other}"
    model = BivariateProbit((2.0 * one - 1, 2.0 * two - 1), labels)
    problem = Problem.of(model, equations, specification)
    start = np.concatenate([probit_start(problem, 0, one), probit_start(problem, 1, two), [0.0]])
    counts = f"{labels[0]} in {problem.count(one)}, {labels[1]} in {problem.count(two)}"
    problem, estimate = highest_peak(problem, start)
    return Fit.of(problem, estimate, {"Events": f"{counts}, both in {problem.count(one & two)}"})
