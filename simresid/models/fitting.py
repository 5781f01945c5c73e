"""The steps that every constructor takes from a sample to a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from simresid.data import options as arguments
from simresid.data.design import require_finite
from simresid.data.sample import Sample, frequencies, side_values
from simresid.errors import DataError, IdentificationError, OptionError
from simresid.inference import solver
from simresid.inference.estimate import Clusters, CovType, Estimate
from simresid.inference.regression import Equation, Regression
from simresid.models import identification, supplied
from simresid.models.fit import Fit, FittedModel, parameter_names
from simresid.numerics import linalg
from simresid.numerics.arrays import Array

_FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Options:
    """How to estimate. `cluster_factor` replaces the usual ``G/(G − 1)`` for an imported fit."""

    cov_type: CovType | None = None
    params: Any = None
    maxiter: int = 200
    cluster_factor: float | None = None


def single_equation(model: FittedModel, sample: Sample, matrix: Array) -> Regression:
    """Join a model to its design, offset and weights, refusing a singular design."""
    rows, sides = sample.rows, sample.sides
    weights = frequencies(rows, sides.get("freq_weights", 1))
    offset = np.broadcast_to(side_values(rows, sides.get("offset", 0), "offset"), len(rows))
    require_finite(offset[:, None], ["offset"], rows)
    names = parameter_names(sample, model)
    if names.has_duplicates:
        raise DataError(
            f"Two parameters would be called {names[names.duplicated()][0]!r}. Rename the column."
        )
    factor = identification.full_rank_factor(matrix, sample.design.names, len(names), weights.sum())
    return Regression(model, (Equation.orthonormal(matrix, factor, offset),), weights)


def fit_model(
    regression: Regression,
    model: FittedModel,
    sample: Sample,
    start: Array,
    facts: Mapping[str, str],
    options: Options,
) -> Fit:
    """Maximise the likelihood, or say why it has no maximum."""
    maxiter = arguments.whole_number("maxiter", options.maxiter)
    cov_type, clusters = _covariance_choice(sample, options)
    optimum = solver.maximize(regression, start, maxiter)
    if not optimum.converged[0]:
        raise identification.explain_failure(regression, model.open_sides, sample, optimum, maxiter)
    estimate = Estimate(regression, optimum.point[0], cov_type, clusters)
    if cov_type == "opg" and not linalg.is_positive_definite(estimate.outer_product):
        raise IdentificationError(
            "The outer product of the scores is singular. Use another cov_type."
        )
    if options.params is not None:
        estimate, notes = supplied.adopt(estimate, options.params, parameter_names(sample, model))
        sample = sample.noting(*notes)
    if clusters:
        facts = {**facts, "Clusters": f"{clusters.count:,}"}
        if clusters.count < _FEW_CLUSTERS:
            sample = sample.noting(f"With only {clusters.count} clusters, p-values are rough.")
    return Fit(estimate, sample, model, facts)


def _covariance_choice(sample: Sample, options: Options) -> tuple[CovType, Clusters | None]:
    spec = sample.sides.get("cluster")
    cov_type = (
        options.cov_type
        if options.cov_type is not None
        else "observed"
        if spec is None
        else "cluster"
    )
    arguments.choice("cov_type", cov_type, get_args(CovType))
    if spec is None:
        if cov_type == "cluster":
            raise OptionError(
                "cov_type='cluster' needs cluster=, the column that names the groups."
            )
        return cov_type, None
    if cov_type != "cluster":
        raise OptionError(
            f"cov_type={cov_type!r} would ignore the clusters. Leave out one of the two."
        )
    codes, groups = pd.factorize(sample.rows.column(spec, "cluster", labels=True), sort=True)
    if len(groups) < 2:
        raise OptionError("All rows are in one cluster. A clustered covariance needs many.")
    factor = options.cluster_factor or len(groups) / (len(groups) - 1)
    return cov_type, Clusters(codes, len(groups), factor)
