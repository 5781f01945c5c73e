"""Two-stage conditional maximum likelihood for the user's own two factors."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data import options as arguments
from simresid.data.auxiliary import given_auxiliary
from simresid.data.design import require_finite
from simresid.data.functions import Caller, UserFunction, starting_values
from simresid.data.missing import auxiliary_gaps, complete_rows
from simresid.data.rows import Rows
from simresid.errors import OptionError
from simresid.estimation.parameters import Parameter, Parameters
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.survey import sampling_of
from simresid.estimation.two_step.stages import Stages
from simresid.estimation.two_step.user_factors import NumericFactor, maximize_factor
from simresid.numerics import assembly
from simresid.numerics.arrays import Array
from simresid.results.record import FitRecord
from simresid.results.two_stage_fit import Presentation, TwoStageFit


def _log_densities(call: Caller, table: pd.DataFrame, values: Array) -> Array:
    return call.shaped(
        call(values, table), f"one value for each of {len(table):,} rows", (len(table),)
    )


def _before(rows: Callable[[Array], Array], shared: Array, own: Array) -> Array:
    return rows(np.append(own, shared))


def _converted(matrix: Array, theta: Array) -> tuple[Array, Array]:
    return matrix @ theta, matrix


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
    cov_type: CovType | None = None,
    maxiter: int = 200,
) -> TwoStageFit:
    """Fit the density ``conditional(y1 | y2) × marginal(y2)`` one factor after the other.

    Parameters
    ----------
    marginal, conditional
        Functions of ``(parameters, data)`` that return each row's log density. They must be smooth
        in the parameters, which come as a dict, and finite in every row.
    first, second
        Starting values, by name, of the parameters that each stage estimates. The factor that is
        fitted first is given only `first`. The other is given both.
    kind
        ``"I"`` fits the marginal factor first, and ``"II"`` the conditional one.
    data, freq_weights, sampling_weights, cluster, strata, cov_type, maxiter
        As for `probit`. The expected information is unknown, and is refused.

    Returns
    -------
    TwoStageFit
        The estimates, with standard errors that allow for the first stage.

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
    kind, maxiter = specification["kind"], specification.maxiter
    arguments.choice("kind", kind, ["I", "II"])
    if specification.cov_type == "expected":
        raise OptionError(
            "The expected information of your own likelihood is unknown. Use 'observed'."
        )
    (shared_names, shared), (own_names, own) = (
        starting_values(specification["first"], "first"),
        starting_values(specification["second"], "second"),
    )
    if both := [name for name in own_names if name in shared_names]:
        raise OptionError(
            f"{both[0]!r} is in both first and second. Only one stage can estimate it."
        )
    everything = Rows.all(specification["data"])
    auxiliary = given_auxiliary(specification.auxiliary, everything.frame)
    gaps = auxiliary_gaps(everything, auxiliary)
    rows, notes = complete_rows(everything, gaps, auxiliary, specification.excluded)
    sampling, names = sampling_of(rows, auxiliary, specification), own_names + shared_names
    factors = [(specification[role], role) for role in ("marginal", "conditional")][
        :: 1 if kind == "I" else -1
    ]
    calls = (
        Caller(
            factors[0][0], shared_names, factors[0][1], "the data, and only the parameters in first"
        ),
        Caller(
            factors[1][0], names, factors[1][1], "the data, and the parameters in first and second"
        ),
    )
    early, late = (partial(_log_densities, call, rows.table()) for call in calls)
    require_finite(early(shared)[:, None], [f"The {calls[0].role} log density at the start"], rows)
    shared, shared_basis = maximize_factor(calls[0], early, shared, sampling, maxiter)
    require_finite(
        _before(late, shared, own)[:, None], [f"The {calls[1].role} log density at the start"], rows
    )
    own, own_basis = maximize_factor(
        calls[1], partial(_before, late, shared), own, sampling, maxiter
    )
    basis = assembly.block_diagonal(own_basis, shared_basis)
    stages = Stages(
        NumericFactor(early, shared_basis, sampling.weights),
        NumericFactor(late, basis, sampling.weights),
        np.linalg.solve(basis, np.append(own, shared)),
        len(own),
        sampling,
    )
    shown = Parameters.identity(
        [Parameter("", name, "coefficient") for name in shared_names + own_names]
    )
    presentation = Presentation(
        shown, partial(_converted, np.roll(basis, -len(own), axis=0)), names, basis
    )
    facts = {
        "First stage": f"{calls[0].role}: {', '.join(shared_names)}",
        "Second stage": f"{calls[1].role}: {', '.join(own_names)}",
    }
    name = "Two-stage conditional ML"
    described = "two_stage", name, f"{name} of type {kind}", facts, notes
    return TwoStageFit(
        stages, presentation, FitRecord(*described, stages.loglike, sampling, specification, rows)
    )
