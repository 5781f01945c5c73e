"""Two-stage conditional maximum likelihood for the user's own two factors."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data.auxiliary import given_auxiliary
from simresid.data.design.design import require_finite
from simresid.data.functions import Caller, UserFunction, starting_values
from simresid.data.missing import auxiliary_gaps, complete_rows
from simresid.data.rows import Rows
from simresid.errors import OptionError
from simresid.estimation.design.parameters import Parameter, Parameters
from simresid.estimation.sampling.survey import sampling_of
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.two_step.stages import Stages
from simresid.estimation.two_step.user_factors import NumericFactor, maximize_factor
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL
from simresid.numerics import assembly
from simresid.numerics.arrays import Array
from simresid.results.base.record import FitRecord
from simresid.results.fits.two_stage_fit import Presentation, TwoStageFit


def _log_densities(call: Caller, table: pd.DataFrame, values: Array) -> Array:
    return call.shaped(
        call(values, table), f"one value for each of {len(table):,} rows", (len(table),)
    )


def _before(rows: Callable[[Array], Array], shared: Array, second_values: Array) -> Array:
    return rows(np.append(second_values, shared))


def _converted(matrix: Array, theta: Array) -> tuple[Array, Array]:
    return matrix @ theta, matrix


@constructor
@shares(EVERY_MODEL)
def two_stage(
    marginal: UserFunction,
    conditional: UserFunction,
    data: Any,
    *,
    first: Mapping[str, float],
    second: Mapping[str, float],
    kind: str = "I",
    freq_weights: Any = None,
    sampling_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    maxiter: int = 200,
) -> TwoStageFit:
    """Fit the density ``conditional(y1 | y2) × marginal(y2)`` one factor after the other.

    Parameters
    ----------
    marginal
        A function ``marginal(parameters, data)`` of a dict of parameters and a DataFrame, which
        returns each row's log density of ``y2``. It must be smooth in the parameters, and finite in
        every row.
    conditional
        A function ``conditional(parameters, data)`` of a dict of parameters and a DataFrame, which
        returns each row's log density of ``y1`` given ``y2``. It must be smooth in the parameters,
        and finite in every row.
    data
        The table that both functions receive: a pandas or Polars DataFrame, or a dict of columns.
        Rows that lack a weight, a cluster or a stratum are dropped, with a warning. Other missing
        values are not dropped, so remove those that the functions would read.
    first
        The starting values of the parameters that the first stage estimates, as a dict by name. The
        factor that is fitted first receives only these parameters.
    second
        The starting values of the parameters that the second stage estimates, as a dict by name.
        The factor that is fitted second receives these and the first stage's estimates. No name may
        be in both `first` and `second`.
    kind
        Which factor is fitted first: ``"I"``, the default, for the marginal one, or ``"II"`` for
        the conditional one.
    cov_type
        How the covariance matrix of the estimates is computed. ``"observed"`` uses the Hessians of
        the two factors, and ``"opg"`` the outer products of their scores. ``"robust"`` is the
        sandwich estimator, and ``"cluster"`` is the clustered sandwich, which needs `cluster`.
        ``"expected"`` is refused, because the expected information of your functions is unknown.
        The default is ``"observed"``, except that `cluster` implies ``"cluster"``, and otherwise
        `sampling_weights` or `strata` imply ``"robust"``.

    Returns
    -------
    TwoStageFit
        The fitted model, with standard errors that allow for the estimation of the first stage.

    See Also
    --------
    iv_probit : The two-stage estimator of a probit with endogenous regressors.
    two_stage_tobit : The two-stage estimator of a Tobit.
    extend.fit_model : A latent-variable model of your own, with residuals and checks.

    Notes
    -----
    Let ``f1`` be the factor that is fitted first, with the parameters θ1, and ``f2`` the other,
    which may depend on θ1 and on its own θ2. A row's log-likelihood is:

        log f1(θ1) + log f2(θ1, θ2).

    The first stage maximises the sum of the first term. The second stage maximises the sum of the
    second term over θ2, with θ1 held at its estimate. The estimates are consistent if both factors
    are correctly specified and each stage identifies its parameters. They are in general less
    efficient than full maximum likelihood. `TwoStageFit.efficiency` measures the loss, and
    `TwoStageFit.full_ml` maximises both factors together.

    References
    ----------
    Vuong, Q. H. (1984). *Two-Stage Conditional Maximum Likelihood Estimation of Econometric
    Models*. Social Science Working Paper 538, California Institute of Technology.

    Examples
    --------
    >>> import simresid as sr
    >>> def marginal(b, data):
    ...     return -((data["huseduc"] - b["mean"]) ** 2) / 18
    >>> def conditional(b, data):
    ...     return -((data["educ"] - b["mean"] - b["gap"]) ** 2) / 10
    >>> starts = {"first": {"mean": 10}, "second": {"gap": 0}}
    >>> fit = sr.two_stage(marginal, conditional, sr.datasets.mroz(), **starts)
    >>> fit.params.round(2).to_dict()
    {'mean': 12.49, 'gap': -0.2}
    """
    return cast(TwoStageFit, Specification(two_stage, _fit, locals()).fit())


def _fit(specification: Specification) -> TwoStageFit:
    kind, maxiter = specification["kind"], specification.solver.maxiter
    options.choice("kind", kind, ["I", "II"])
    if specification.sampling.cov_type == "expected":
        raise OptionError(
            "The expected information of your own likelihood is unknown. Use 'observed'."
        )
    shared_names, shared = starting_values(specification["first"], "first")
    second_names, second_values = starting_values(specification["second"], "second")
    if both := [name for name in second_names if name in shared_names]:
        raise OptionError(
            f"{both[0]!r} is in both first and second. Only one stage can estimate it."
        )
    everything = Rows(specification["data"])
    auxiliary = given_auxiliary(specification.auxiliary, everything.frame)
    gaps = auxiliary_gaps(everything, auxiliary)
    rows, notes = complete_rows(everything, gaps, auxiliary, specification.excluded)
    sampling, names = sampling_of(rows, auxiliary, specification), second_names + shared_names
    one, two = ("marginal", "conditional") if kind == "I" else ("conditional", "marginal")
    calls = (
        Caller(specification[one], shared_names, one, "the data, and only the parameters in first"),
        Caller(specification[two], names, two, "the data, and the parameters in first and second"),
    )
    early, late = (partial(_log_densities, call, rows.table()) for call in calls)
    require_finite(early(shared)[:, None], [f"The {one} log density at the start"], rows)
    shared, shared_basis = maximize_factor(calls[0], early, shared, sampling, maxiter)
    held = partial(_before, late, shared)
    require_finite(held(second_values)[:, None], [f"The {two} log density at the start"], rows)
    second_values, second_basis = maximize_factor(calls[1], held, second_values, sampling, maxiter)
    basis = assembly.block_diagonal(second_basis, shared_basis)
    stages = Stages(
        NumericFactor(early, shared_basis, sampling.weights),
        NumericFactor(late, basis, sampling.weights),
        np.linalg.solve(basis, np.append(second_values, shared)),
        len(second_values),
        sampling,
    )
    shown = Parameters.identity(
        [Parameter("", name, "coefficient") for name in shared_names + second_names]
    )
    presentation = Presentation(
        shown, partial(_converted, np.roll(basis, -len(second_values), axis=0)), names, basis
    )
    facts = {
        "First stage": f"{one}: {', '.join(shared_names)}",
        "Second stage": f"{two}: {', '.join(second_names)}",
    }
    name = "Two-stage conditional ML"
    described = "two_stage", name, f"{name} of type {kind}", facts, notes
    return TwoStageFit(
        stages, presentation, FitRecord(*described, stages.loglike, sampling, specification, rows)
    )
