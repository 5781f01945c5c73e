"""The constructor for a model of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.distributions.base import Distribution
from simresid.errors import OptionError
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.regression import Regression
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.starts import full_start
from simresid.estimation.undeclared import with_checked_errors
from simresid.likelihoods.completed import completed
from simresid.likelihoods.protocol import LatentModel
from simresid.models.own_censored import Censored
from simresid.numerics.arrays import Array
from simresid.results.fit import Fit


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
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit any `LatentModel` by maximum likelihood.

    Parameters
    ----------
    build
        Takes each equation's outcome, as a Series on the rows used, and returns the model.
    formula
        One formula, or a list of several, whose equations are named after their outcomes.
    start
        Each equation's coefficients, then the ancillary parameters without any shapes. `Censored`
        needs none.
    distribution
        Replaces the model's own error distribution. It must be a `Censored`.
    spread
        As for `simresid.tobit`. The model must have a σ, and allow it to differ between rows.
    data, offset, cov_type, params, maxiter, separation
        As for `simresid.probit`.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.

    Returns
    -------
    Fit
        The estimates, with their checks, draws and predictions.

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
    model = completed(specification["build"](*(sample.outcome for sample, _ in equations)))
    if specification["distribution"] is not None:
        if not isinstance(model, Censored):
            raise OptionError(
                "distribution= cannot change a likelihood of your own. Give the model a "
                "distribution attribute that says what its errors are."
            )
        model = replace(model, distribution=specification.distribution)
    problem = Problem.of(model, equations, specification)
    if isinstance(model, Censored):
        model.require_partition(equations[0][0].rows)
    start = full_start(problem.regression, _start(problem.regression, specification["start"]))
    problem, estimate = highest_peak(problem, start)
    return Fit.of(*with_checked_errors(problem, estimate), {})


def _start(regression: Regression, given: Any) -> Array:
    """Return the internal coefficients, and one value for each ancillary parameter but a shape."""
    model, size = regression.model, regression.blocks[len(regression.equations) - 1].stop
    if given is None and isinstance(model, Censored):
        return model.start(regression.equations[0])
    count = size + len(model.ancillary) - len(regression.shapes)
    if np.shape(given) != (count,):
        raise OptionError(f"start must give {count} values: the coefficients, then the rest.")
    values = np.asarray(given, dtype=float)
    return np.append(
        np.linalg.solve(regression.transform[:size, :size], values[:size]), values[size:]
    )
