"""The Tobit model: the latent value is seen between its limits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.common.options import counted
from simresid.data.auxiliary import limits_of
from simresid.data.equation_data import EquationData
from simresid.data.functions import UserFunction
from simresid.data.outcomes import piles, precision
from simresid.data.outcomes.counts import looks_counted
from simresid.data.rows import Arrays
from simresid.data.table.columns import numbers
from simresid.distributions.base import Distribution
from simresid.errors import IdentificationError, warn
from simresid.estimation.problem import Problem
from simresid.estimation.procedures.censored import solve_censored
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.single.tobit import Tobit
from simresid.models.keywords import constructor
from simresid.models.parameters import CENSORED, EVERY_MODEL, LIKELIHOOD, ONE_EQUATION
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION, CENSORED)
def tobit(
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
    subpopulation: Any = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit the Tobit model ``y = min(max(x'b + σe, left), right)`` by maximum likelihood.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    Raises
    ------
    SimresidError
        If all rows, or all rows of a category, are censored, the regressors are collinear, or the
        optimiser does not converge.

    See Also
    --------
    two_part : Separate equations for whether the outcome passes its limit and by how much.
    truncated : A sample that lacks the rows at the limit altogether.
    iv_tobit : A Tobit with continuous endogenous regressors.
    diagnose : Check a fitted model's assumptions, and report those that fail.

    Notes
    -----
    A latent variable is observed between the limits, and otherwise the nearer limit is observed:

        y* = x'b + σe,    y = min(max(y*, left), right).

    By default ``e`` is standard normal and independent of the regressors. The coefficients are
    effects on ``y*``, in the units of the outcome, and ``sigma`` estimates σ. The effect on the
    mean of the observed ``y`` of a regressor that enters linearly is its coefficient times the
    probability of not being censored; `Fit.marginal_effects` averages it over the rows.

    The model assumes that the same index ``x'b`` decides both whether the outcome is censored and
    how large it is otherwise. The estimates are in general inconsistent if that is false, or if the
    error is heteroscedastic or has another distribution. Robust standard errors do not repair that.

    References
    ----------
    Tobin, J. (1958). "Estimation of Relationships for Limited Dependent Variables". *Econometrica*
    26, 24–36.

    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> fit.params.round().to_dict()
    {'Intercept': -501.0, 'educ': 91.0, 'age': -7.0, 'sigma': 1364.0}
    >>> round(sr.tobit("hours ~ educ + age", data, distribution="logistic", spread="age").llf, 1)
    -3959.6
    """
    return cast(Fit, Specification(tobit, estimate, locals()).fit())


def estimate(specification: Specification) -> Fit:
    """Fit a call of `tobit`. This is internal."""
    sample, matrix = specification.assemble()
    likelihood, sample = censor(sample)
    likelihood = replace(likelihood, distribution=specification.distribution)
    problem, maximum = solve_censored(likelihood, sample, matrix, specification)
    name = str(sample.outcome.name)
    if np.all(likelihood.left == 0) and looks_counted(
        numbers(sample.outcome, name), sample.weights
    ):
        problem = problem.advising(
            f"The values of {name} are small whole numbers. If they are counts, a count model may "
            "suit them better than a Tobit: try sr.poisson or sr.negative_binomial."
        )
    return Fit.of(problem, maximum, censoring_facts(problem))


def censoring_facts(problem: Problem) -> dict[str, str]:
    """Return the lines of a summary that count the censored observations at each limit."""
    facts, likelihood, sample = {}, problem.regression.likelihood, problem.samples[0]
    for side, sign in (("left", -1), ("right", 1)):
        if side in sample.auxiliary:
            count = problem.count(likelihood.open_sides(0) == sign)
            facts[f"Censored {side}"] = f"{count} at {limit_name(sample.auxiliary[side])}"
    return facts


def limit_name(spec: Any) -> str:
    """Return a limit's number, column name or expression as text, or 'own limits' for an array."""
    if isinstance(spec, Real):
        return f"{float(spec):g}"
    return spec if isinstance(spec, str) else "own limits"


def censor(sample: EquationData) -> tuple[Tobit, EquationData]:
    """Return the Tobit likelihood of a sample, and the sample with any notes on its limits."""
    name, rows = str(sample.outcome.name), sample.rows
    y, (left, right) = numbers(sample.outcome, name), limits_of(rows, sample.auxiliary)
    weights = sample.weights
    for side, limit in (("left", left), ("right", right)):
        if np.isfinite(limit).any():
            y, notes = moved_to_limit(sample, y, limit, side)
            sample = sample.noting(*notes)
    low, high = y <= left, y >= right
    if (low | high).all():
        raise IdentificationError(
            f"All {len(y):,} rows are censored, so there is nothing to estimate sigma from. "
            "Check the limits; for an outcome with two values, use a probit."
        )
    if np.ptp(y) == 0:
        raise IdentificationError(
            f"The outcome {name!r} is constant: it is {y[0]:g} in every row used."
        )
    notes = list(_limit_notes(y, weights, left, right, name))
    warn(*notes)
    lower = np.where(low, -np.inf, np.minimum(y, right))
    upper = np.where(high, np.inf, np.maximum(y, left))
    return Tobit(lower, upper, left, right), sample.noting(*notes)


def moved_to_limit(
    sample: EquationData, y: Array, limit: Array, side: str
) -> tuple[Array, list[str]]:
    """Return the outcome with values that miss a limit only by rounding set to it, and any note."""
    name = str(sample.outcome.name)
    from_single = _from_single(sample, name) or _from_single(sample, sample.auxiliary.get(side))
    if not (moved := precision.rounded_to(limit, y, sample.weights, from_single)).any():
        return y, []
    note = (
        f"Moved to the {side} limit: {counted(int(moved.sum()), 'row')} in which {name} differs "
        "from it by rounding alone."
    )
    return np.where(moved, limit, y), [note]


def _from_single(sample: EquationData, spec: Any) -> bool:
    """Say whether an expression is computed from a column of single precision."""
    rows = sample.rows
    if isinstance(rows.source, Arrays) or not isinstance(spec, str) or rows.is_name(spec):
        return False
    sources = filter(rows.is_numeric, rows.sources(spec))
    return any(precision.Precision.of(numbers(rows.column(n, n), n)).single for n in sources)


def _limit_notes(y: Array, weights: Array, left: Array, right: Array, name: str) -> Iterator[str]:
    """Describe values beyond a limit, and piles that look like a limit which was not declared."""
    for side, beyond in (("left", y < left), ("right", y > right)):
        if count := int(np.count_nonzero(beyond)):
            yield (
                f"Counted as censored at the limit: {counted(count, 'row')} with {name} beyond "
                f"the {side} limit."
            )
    censored = (y <= left) | (y >= right)
    if censored.any() and piles.is_binary(y):
        yield f"The outcome {name!r} has only two values. A probit is the model for that."
    for side, value, count in piles.at_ends(y, weights, censored):
        yield (
            f"No row is censored at the {'lowest' if side == 'left' else 'highest'} value, but "
            f"{count:,} rows have {name} = {value!r}. If that is a limit, set "
            f"{side} to it."
        )
