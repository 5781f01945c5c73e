"""Models of the mean alone: the fractional logit and probit, and a Poisson model of amounts."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data.design.design import require_finite
from simresid.data.equation_data import EquationData
from simresid.data.table.columns import numbers
from simresid.errors import DataError
from simresid.estimation.procedures.mean_model import solve_mean
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.quasi.families import LogitFraction, MeanFamily, ProbitFraction
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD, ONE_EQUATION
from simresid.numerics import weighted
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit

_LINKS = {"logit": LogitFraction(), "probit": ProbitFraction()}


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION)
def fractional(
    formula: Any,
    data: Any,
    *,
    link: str = "logit",
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit a fractional logit or probit, for the mean of an outcome from 0 to 1.

    Parameters
    ----------
    link
        ``"logit"``, the default, for a logistic mean, or ``"probit"`` for a normal one.
    cov_type
        ``"robust"``, the default, for the sandwich estimator, or ``"cluster"``, which `cluster`
        implies. The other types need a distribution, which this model does not have.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, and checks of the mean.

    Raises
    ------
    SimresidError
        If an outcome lies below 0 or above 1.

    See Also
    --------
    logit : Successes among a known number of trials.
    tobit : A share that is censored at 0 and 1, with a distribution for its errors.
    poisson : A model of the mean of an outcome that has no upper bound.

    Notes
    -----
    The model claims only that

        E(y) = G(x'b),

    where G is the logistic or the normal distribution function. The outcome may be exactly 0 or 1.
    The estimates maximise the Bernoulli quasi-likelihood, and are consistent whatever the variance
    and the shape of the outcome. `Fit.marginal_effects` gives average effects on the share itself.

    Without a distribution there are no draws, prediction intervals or information criteria, and no
    checks of spread or shape. The charts show Pearson residuals.

    References
    ----------
    Papke, L. E. and J. M. Wooldridge (1996). Econometric methods for fractional response variables
    with an application to 401(k) plan participation rates. *Journal of Applied Econometrics* 11,
    619–632.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.fractional("I(hours / 5000) ~ educ + kidslt6", sr.datasets.mroz())
    >>> fit.marginal_effects()["estimate"].round(3).to_dict()
    {'educ': 0.01, 'kidslt6': -0.11}
    """
    return cast(Fit, Specification(fractional, estimate, locals()).fit())


def estimate(call: Specification) -> Fit:
    """Fit a call of `fractional`. This is internal."""
    return fit_fraction(*call.assemble(), call)


def fit_fraction(sample: EquationData, matrix: Array, call: Specification) -> Fit:
    """Fit a call of `fractional` to a sample and a design matrix that are already assembled."""
    options.choice("link", call["link"], _LINKS)
    return fit_mean(_LINKS[call["link"]], sample, matrix, call)


def fit_mean(
    family: MeanFamily,
    sample: EquationData,
    matrix: Array,
    call: Specification,
    facts: dict[str, str] | None = None,
) -> Fit:
    """Fit the mean of a family to a sample and a design matrix that are already assembled."""
    y = _within(family, sample)
    problem, maximum = solve_mean(y, family, sample, matrix, call)
    facts = (facts or {}) | {
        f"Outcomes of {bound:g}": problem.count(y == bound)
        for bound in family.bounds
        if (y == bound).any()
    }
    fitted = np.column_stack([y, family.mean(maximum.at.index[0])])
    scores = weighted.standardize(fitted, maximum.weights)
    if scores.shape[1] == 2:
        correlation = np.average(scores[:, 0] * scores[:, 1], weights=maximum.weights)
        facts["R-squared"] = f"{correlation**2:.4f}, the squared correlation with the fitted mean"
    fit = Fit.of(problem, maximum, facts)
    estimate = fit.view.estimate
    llf = estimate.loglike * fit.view.traits.dispersion + estimate.weights @ family.saturated(y)
    title = f"{family.name} by quasi-maximum likelihood"
    record = replace(fit.record, llf=float(llf), title=title, is_pseudo=True)
    return Fit(fit.view, record)


def _within(family: MeanFamily, sample: EquationData) -> Array:
    """Return the outcome, refusing any value beyond the bounds of the family."""
    name, (lower, upper) = str(sample.outcome.name), family.bounds
    y = numbers(sample.outcome, name)
    require_finite(y[:, None], [name], sample.rows)
    if (bad := (y < lower) | (y > upper)).any():
        row = int(np.argmax(bad))
        needed = f"from {lower:g} to {upper:g}" if upper < np.inf else f"of {lower:g} or more"
        is_per_cent = upper == 1 and y.min() >= 0 and 2 < y.max() <= 100
        raise DataError(
            f"{name!r} is {float(y[row])!r} in {sample.rows.name(row)} ({int(bad.sum()):,} such in "
            f"all), but this model is for an outcome {needed}."
            + " If it is a percentage, divide it by 100."
            * bool(is_per_cent)
        )
    return y
