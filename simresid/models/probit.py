"""Probit, logit and other binary models: only the sign of the latent value is seen."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from simresid.common.docstrings import shares
from simresid.data.equation_data import EquationData
from simresid.data.formulas.syntax import sides
from simresid.data.functions import UserFunction
from simresid.data.outcomes.categories import binary
from simresid.data.outcomes.trials import by_outcome
from simresid.data.table.names import quoted
from simresid.distributions.base import Distribution
from simresid.errors import OptionError
from simresid.estimation.procedures.censored import solve_censored
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.single.binary import Binary
from simresid.models.keywords import constructor
from simresid.models.parameters import BINARY, EVERY_MODEL, LIKELIHOOD, ONE_EQUATION, UNKNOWN_SCALE
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION, UNKNOWN_SCALE, BINARY)
def probit(
    formula: Any,
    data: Any,
    *,
    event: Any = None,
    trials: Any = None,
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
    """Fit the probit model ``P(y = 1) = Φ(x'b)`` by maximum likelihood.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    Raises
    ------
    SimresidError
        If the outcome is not binary, the regressors are collinear or predict the outcome perfectly,
        or the optimiser does not converge.

    See Also
    --------
    logit : The same model with logistic errors.
    ordered_probit : A probit for more than two ordered categories.
    iv_probit : A probit with continuous endogenous regressors.
    diagnose : Check a fitted model's assumptions, and report those that fail.

    Notes
    -----
    Only the sign of a latent variable is observed:

        y* = x'b + e,    y = 1 if y* > 0, and y = 0 otherwise.

    By default the error ``e`` is standard normal and independent of the regressors, and Φ is its
    distribution function. The coefficients are in units of the error's standard deviation. The
    marginal effect of a regressor that enters linearly is ``φ(x'b) b`` on the probability, where φ
    is the normal density; `Fit.marginal_effects` averages it over the rows.

    The estimates are in general inconsistent if the error is heteroscedastic or has another
    distribution. Robust standard errors do not repair that; `spread` and `distribution` relax the
    two assumptions.

    References
    ----------
    Wooldridge, J. M. (2010). *Econometric Analysis of Cross Section and Panel Data*, 2nd edition.
    MIT Press.

    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.probit("inlf ~ educ + age", data)
    >>> fit.params.round(2).to_dict()
    {'Intercept': -0.71, 'educ': 0.1, 'age': -0.01}
    >>> sr.probit("inlf ~ educ + kidslt6", data, spread="city").params.round(2).to_dict()
    {'Intercept': -1.44, 'educ': 0.15, 'kidslt6': -0.72, 'log_sigma[city]': 0.25}
    """
    return cast(Fit, Specification(probit, binary_estimator, locals()).fit())


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION, UNKNOWN_SCALE, BINARY)
def logit(
    formula: Any,
    data: Any,
    *,
    event: Any = None,
    trials: Any = None,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    distribution: str | Distribution = "logistic",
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
    """Fit the logit model ``P(y = 1) = 1/(1 + exp(−x'b))`` by maximum likelihood.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    Raises
    ------
    SimresidError
        If the outcome is not binary, the regressors are collinear or predict the outcome perfectly,
        or the optimiser does not converge.

    See Also
    --------
    probit : The same model with normal errors.
    ordered_logit : A logit for more than two ordered categories.
    diagnose : Check a fitted model's assumptions, and report those that fail.

    Notes
    -----
    Only the sign of a latent variable is observed:

        y* = x'b + e,    y = 1 if y* > 0, and y = 0 otherwise.

    By default the error ``e`` is standard logistic, with variance π²/3, and independent of the
    regressors. A coefficient is then the change in the log odds of ``y = 1`` for one unit of its
    regressor. With ``p = P(y = 1)``, the marginal effect of a regressor that enters linearly is
    ``p (1 − p) b``; `Fit.marginal_effects` averages it over the rows.

    The estimates are in general inconsistent if the error is heteroscedastic or has another
    distribution. Robust standard errors do not repair that; `spread` and `distribution` relax the
    two assumptions.

    References
    ----------
    Wooldridge, J. M. (2010). *Econometric Analysis of Cross Section and Panel Data*, 2nd edition.
    MIT Press.

    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.logit("inlf ~ educ + age", data)
    >>> fit.params.round(2).to_dict()
    {'Intercept': -1.13, 'educ': 0.17, 'age': -0.02}
    """
    return cast(Fit, Specification(logit, binary_estimator, locals()).fit())


def binary_estimator(specification: Specification) -> Fit:
    """Fit the binary model that a call of `probit` or `logit` specifies."""
    return fit_binary(*specification.assemble(), specification)


def fit_binary(sample: EquationData, matrix: Array, specification: Specification) -> Fit:
    """Fit a binary model to a sample and a design matrix that are already assembled."""

    def call_comparing(comparison: str) -> str:
        left, right = sides(sample.formula)
        left = quoted(left) if sample.rows.is_name(left) and "`" not in left else left
        return specification.changed(formula=f"I({left}{comparison}) ~ {right}", event=None).code

    if "trials" in sample.auxiliary:
        if specification["event"] is not None:
            raise OptionError("With trials, the outcome counts the events. Leave out event.")
        sample, matrix = by_outcome(sample, matrix)
    happened, level = binary(
        sample.outcome, specification["event"], None if sample.code else call_comparing
    )
    label = (
        f"of {sample.outcome.name}"
        if "trials" in sample.auxiliary
        else f"{sample.outcome.name} = {level}"
    )
    varies = "spread" in sample.auxiliary
    likelihood = Binary.of(happened, label, specification.distribution, varies)
    problem, estimate = solve_censored(likelihood, sample, matrix, specification)
    facts = {"Event": f"{label.removeprefix('of ')} in {problem.count(happened)} observations"}
    return Fit.of(problem, estimate, facts)
