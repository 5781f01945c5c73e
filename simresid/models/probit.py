"""The probit model: only the sign of the latent value is seen."""

from collections.abc import Mapping
from typing import Any

from simresid.data.functions import UserFunction
from simresid.data.outcome import binary
from simresid.data.sample import Sample, assemble
from simresid.estimation.nonlinear_mean import solve_censored
from simresid.estimation.problem import Options
from simresid.estimation.sampling import CovType
from simresid.estimation.separation import with_separation
from simresid.likelihoods.binary import Probit
from simresid.numerics.arrays import Array
from simresid.results.fit import Fit


def probit(
    formula: Any,
    data: Any,
    *,
    event: Any = None,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit ``P(y = 1) = Φ(x'b)`` by maximum likelihood.

    Parameters
    ----------
    formula, data
        A formula such as ``"y ~ x1 + C(group)"`` and a table; or the outcome and a matrix of
        regressors, which is used as given. A formula is code, and runs with your rights.
    event
        The level of the outcome that counts as 1. By default it is the larger number, True, the
        last category or the label that sorts last.
    mean, start
        A latent mean of your own, ``mean(parameters, data)``, and a dict of starting values.
        The right of the formula then only lists the columns that it reads.
    freq_weights
        How many identical cases each row stands for: a column name or values.
    offset
        A term of the index with its coefficient fixed at 1: a number, a column name or values.
    cluster
        Groups within which errors may be correlated: a column name or values.
    cov_type
        ``"observed"``, ``"expected"``, ``"opg"``, ``"robust"`` or ``"cluster"``. The default is
        ``"cluster"`` if `cluster` is given, and otherwise ``"observed"``.
    params
        Estimates from elsewhere to use in place of ours: a mapping by name, or values in order.
        A warning says so if they are not at the maximum.
    maxiter
        The most Newton steps to take.
    separation
        If some rows' outcome is predicted perfectly, ``"raise"`` an error that names the terms and
        levels, or ``"drop"`` those rows, and the terms that only they determine, with a warning.

    Raises
    ------
    SimresidError
        If the outcome is not binary, terms are collinear or separate it, or the solver fails.
    """
    auxiliary = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    options = Options(cov_type, params, maxiter)
    return with_separation(
        separation,
        lambda out: fit_probit(
            *assemble(formula, data, auxiliary, out), event, options, mean, start
        ),
    )


def fit_probit(
    sample: Sample, matrix: Array, event: Any, options: Options, mean: Any = None, start: Any = None
) -> Fit:
    """Fit a probit to rows that are already assembled."""
    happened, level = binary(sample.outcome, event)
    model = Probit.of(happened, f"{sample.outcome.name} = {level}")
    problem, estimate = solve_censored(model, sample, matrix, options, mean, start)
    return Fit.of(
        problem, estimate, {"Event": f"{model.label} in {problem.count(happened)} observations"}
    )
