"""Truncated regression: rows beyond a limit are not in the sample."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from simresid.data import piles
from simresid.data.auxiliary import limits_of
from simresid.data.columns import numbers
from simresid.data.functions import UserFunction
from simresid.data.options import counted
from simresid.distributions.base import Distribution
from simresid.errors import DataError, OptionError
from simresid.estimation.nonlinear_mean import solve_censored
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.truncated import Truncated
from simresid.models.tobit import limit_name
from simresid.results.fit import Fit


def truncated(
    formula: Any,
    data: Any,
    *,
    left: Any = 0,
    right: Any = None,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    distribution: str | Distribution = "normal",
    spread: str | Sequence[str] | None = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> Fit:
    """Fit ``y = x'b + σe`` to a sample that has only the rows with ``left < y < right``.

    Parameters
    ----------
    formula, data, mean, start, distribution, offset, cov_type, params
        As for `probit`.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.
    left, right
        The limits, as for `tobit`. At least one is needed.
    spread
        As for `tobit`.
    maxiter
        As for `probit`.

    Returns
    -------
    Fit
        The estimates, with their checks, draws and predictions.

    Raises
    ------
    SimresidError
        If a row is at a limit or beyond it, or the outcome is too skewed to have a maximum.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.truncated("hours ~ educ + exper", data[data["hours"] > 0])
    >>> fit.params.round().to_dict()
    {'Intercept': 961.0, 'educ': -29.0, 'exper': 39.0, 'sigma': 883.0}
    """
    return cast(Fit, Specification(truncated, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    sample, matrix = specification.assemble()
    name, (left, right) = str(sample.outcome.name), limits_of(sample.rows, sample.auxiliary)
    if np.isinf(left).all() and np.isinf(right).all():
        raise OptionError(
            "A truncated sample needs a left or a right limit. Without one, use linear."
        )
    y = numbers(sample.outcome, name)
    if (outside := (y <= left) | (y >= right)).any():
        row = int(np.argmax(outside))
        raise DataError(
            f"{name!r} is at a limit or beyond it in {counted(int(outside.sum()), 'row')}, first "
            f"{y[row]:g} in {sample.rows.name(row)}. A truncated sample has no such rows. Leave "
            "them out, or if they are censored, use tobit or two_part."
        )
    model = Truncated(y, y, left, right, distribution=specification.distribution)
    sample = sample.noting(*piles.of_linear(sample, y))
    problem, estimate = solve_censored(model, sample, matrix, specification)
    sides = (side for side in ("left", "right") if side in sample.auxiliary)
    facts = {f"Truncated {side}": f"at {limit_name(sample.auxiliary[side])}" for side in sides}
    return Fit.of(problem, estimate, facts)
