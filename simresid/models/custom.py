"""The constructor for a model of the user's own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from simresid.data.rows import Separated
from simresid.data.sample import Sample, assemble
from simresid.data.system import assemble_system
from simresid.errors import OptionError
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Options, Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.separation import with_separation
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
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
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
        One formula, or a list of two. Two equations are named after their outcomes.
    start
        Each equation's coefficients, then the ancillary parameters. `Censored` needs none.
    data, freq_weights, offset, cluster, cov_type, params, maxiter, separation
        As for `simresid.probit`.
    """
    auxiliary = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    if not isinstance(formula, str) and len(formula) != 2:
        raise OptionError(f"Give one formula, or a list of two, not {len(formula)}.")

    def fit(out: Separated | None) -> Fit:
        if isinstance(formula, str):
            equations = [assemble(formula, data, auxiliary, out)]
        else:
            equations = assemble_system(formula, None, data, auxiliary, out)
        return _fit(build, equations, start, Options(cov_type, params, maxiter))

    return with_separation(separation, fit)


def _fit(
    build: Callable[..., LatentModel],
    equations: list[tuple[Sample, Array]],
    start: Sequence[float] | None,
    options: Options,
) -> Fit:
    model = build(*(sample.outcome for sample, _ in equations))
    problem = Problem.of(model, equations, options)
    transform = problem.regression.transform
    if isinstance(model, Censored):
        model.require_partition(equations[0][0].rows)
        if start is None:
            return Fit.of(problem, problem.solve(model.start(problem.regression.equations[0])), {})
    if start is None or np.shape(start) != (len(transform),):
        raise OptionError(
            f"start must give {len(transform)} values: the coefficients, then the rest."
        )
    problem, estimate = highest_peak(problem, np.linalg.solve(transform, start))
    return Fit.of(problem, estimate, {})
