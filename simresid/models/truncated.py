"""Truncated regression: rows beyond a limit are not in the sample."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.common.options import counted
from simresid.data.auxiliary import limits_of
from simresid.data.functions import UserFunction
from simresid.data.outcomes import piles
from simresid.data.table.columns import numbers
from simresid.distributions.base import Distribution
from simresid.errors import DataError, OptionError
from simresid.estimation.procedures.censored import solve_censored
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.single.truncated import Truncated
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD, ONE_EQUATION
from simresid.models.tobit import limit_name
from simresid.results.fits.fit import Fit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION)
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
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> Fit:
    """Fit ``y = x'b + σe`` to a sample that has only the rows with ``left < y < right``.

    Parameters
    ----------
    left
        The lower truncation point, in the units of the outcome: a number, a column name, an
        expression, an array, or None for no lower limit. The default is 0. Every outcome must be
        strictly above it.
    right
        The upper truncation point, in the units of the outcome: a number, a column name, an
        expression, an array, or None (the default) for no upper limit. Every outcome must be
        strictly below it. At least one of the two limits is needed.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    Raises
    ------
    SimresidError
        If an outcome is at a limit or beyond it, or the outcome is so skewed that the likelihood
        has no maximum.

    See Also
    --------
    tobit : A sample that keeps the rows beyond a limit, with the outcome set to the limit.
    two_part : A truncated regression together with a model for passing the limit.
    heckman : A sample that is selected by a second equation.

    Notes
    -----
    The population follows ``y = x'b + σe``, but rows beyond a limit are never sampled. With ``f``
    and ``F`` the density and the distribution function of ``e``, a sampled outcome has the density:

        f((y − x'b)/σ) / (σ [F((right − x'b)/σ) − F((left − x'b)/σ)]).

    The coefficients are effects in the whole population, in the units of the outcome. By default
    `Fit.marginal_effects` gives the effects on the mean within the limits. The maximum likelihood
    estimates are in general inconsistent if the distribution of ``e``, by default normal, or the
    model of σ is wrong.

    References
    ----------
    Wooldridge, J. M. (2010). *Econometric Analysis of Cross Section and Panel Data*, 2nd edition.
    MIT Press.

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
    likelihood = Truncated(y, y, left, right, distribution=specification.distribution)
    sample = sample.noting(*piles.of_linear(sample, y))
    problem, estimate = solve_censored(likelihood, sample, matrix, specification)
    sides = (side for side in ("left", "right") if side in sample.auxiliary)
    facts = {f"Truncated {side}": f"at {limit_name(sample.auxiliary[side])}" for side in sides}
    return Fit.of(problem, estimate, facts)
