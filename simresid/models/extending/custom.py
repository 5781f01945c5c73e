"""The constructor for a model of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.distributions.base import Distribution
from simresid.errors import ConvergenceError, IdentificationError, OptionError
from simresid.estimation.design.regression import Regression
from simresid.estimation.identification.undeclared import with_checked_errors
from simresid.estimation.problem import Problem
from simresid.estimation.procedures.peaks import highest_peak
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.solving.starts import full_start
from simresid.estimation.specification import Specification
from simresid.likelihoods.contract import Contract, require_kept
from simresid.likelihoods.user_models import LatentModel, completed
from simresid.models.extending.own_censored import Censored
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD)
def fit_model(
    build: Callable[..., LatentModel],
    formula: str | Sequence[str],
    data: Any,
    *,
    start: Sequence[float] | None = None,
    distribution: str | Distribution | None = None,
    spread: str | Sequence[str] | None = None,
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
    """Fit a latent-variable model of your own by maximum likelihood.

    Parameters
    ----------
    build
        A function that receives each equation's outcome, as a pandas Series of the rows used, and
        returns the model: a `LatentModel`, such as an instance of a subclass of `Censored`.
    formula
        One formula such as ``"y ~ x"``, or a list of two or more formulas, whose equations are
        named after their outcomes. A formula is run as Python code, so use none from a source that
        you do not trust.
    start
        The starting values, as one sequence: each equation's coefficients, and then the ancillary
        parameters, such as σ, without the shape parameters of the error distribution. It is
        required unless the model is a `Censored`, which by default finds its own.
    distribution
        An error distribution to replace the model's own, which is possible only for a `Censored`:
        ``"normal"``, ``"logistic"``, ``"t"``, ``"gumbel_min"``, ``"gumbel_max"``,
        ``"sinh_arcsinh"`` or an instance of `Distribution`. By default the model keeps its own.
    spread
        A model of heteroscedasticity: the terms in which log σ is linear, such as
        ``"age + C(region)"``. Their coefficients are named like ``"log_sigma[age]"``. The model
        must have a σ, and allow it to differ between rows. By default σ is the same in every row.
    offset
        A term that is added to the index ``x'b`` with its coefficient fixed at 1: a number, a
        column name, an expression or an array. With several formulas, give a dict of such terms by
        the name of the equation. By default there is no offset.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    See Also
    --------
    extend.Censored : The base class for one equation whose rows each bound the latent value.
    extend.LatentModel : The methods that any other model must provide.
    from_simulations : Checks for a model that was fitted elsewhere, without a likelihood.

    Notes
    -----
    Each formula gives one equation an index ``x'b``. The model supplies each row's log-likelihood
    as a function of those indices and of its ancillary parameters, and the sum over the rows is
    maximised. The residuals, checks and marginal effects are computed from the model's methods, so
    they are right only if those methods agree with its likelihood.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> import numpy as np
    >>> class Floored(sr.extend.Censored):
    ...     cells = (sr.extend.Cell(-np.inf, 0.0, is_event=True),)
    ...     uncensored_range = (0.0, np.inf)
    >>> def build(y):
    ...     return Floored(np.where(y > 0, y, -np.inf), y.to_numpy())
    >>> sr.extend.fit_model(build, "hours ~ educ", sr.datasets.mroz())
    <Floored fit of 'hours ~ educ', 753 observations>
    """
    return cast(Fit, Specification(fit_model, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    formula = specification["formula"]
    if not isinstance(formula, str) and len(formula) < 2:
        raise OptionError(f"Give one formula, or a list of two or more, not of {len(formula)}.")
    one = isinstance(formula, str)
    equations = [specification.assemble()] if one else specification.assemble_system(formula)
    likelihood = completed(specification["build"](*(sample.outcome for sample, _ in equations)))
    if specification["distribution"] is not None:
        if not isinstance(likelihood, Censored):
            raise OptionError(
                "distribution= cannot change a likelihood of your own. Give the model a "
                "distribution attribute that says what its errors are."
            )
        likelihood = replace(likelihood, distribution=specification.distribution)
    problem = Problem.of(likelihood, equations, specification)
    if isinstance(likelihood, Censored):
        likelihood.require_partition(equations[0][0].rows)
    start = full_start(problem.regression, _start(problem.regression, specification.solver.start))
    try:
        problem, estimate = highest_peak(problem, start)
    except (ConvergenceError, IdentificationError):
        # Wrong derivatives are a likelier reason than the data, and check_model needs a fit.
        at = problem.regression.at(start)
        contract = Contract(likelihood, at, np.random.default_rng(0), draws=2)
        require_kept(likelihood, contract.verdicts(["scores", "curvature"]))
        raise
    return Fit.of(*with_checked_errors(problem, estimate), {})


def _start(regression: Regression, start: Any) -> Array:
    """Return the internal coefficients, and one value for each ancillary parameter but a shape."""
    likelihood, size = regression.likelihood, regression.blocks[len(regression.equations) - 1].stop
    if start is None and isinstance(likelihood, Censored):
        return likelihood.start(regression.equations[0])
    count = size + len(likelihood.ancillary) - len(regression.shapes)
    if np.shape(start) != (count,):
        raise OptionError(f"start must give {count} values: the coefficients, then the rest.")
    values = np.asarray(start, dtype=float)
    return np.append(
        np.linalg.solve(regression.transform[:size, :size], values[:size]), values[size:]
    )
