"""The check that says whether the sampling weights matter."""

from dataclasses import replace

import numpy as np

from simresid.diagnostics.weighting import unweighted_scores
from simresid.estimation.sampling.reference import reference_tail
from simresid.numerics import linalg
from simresid.numerics.implicit import MAX_COLUMNS
from simresid.results.base.view import FitView
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckKind, CheckRow, RowsOfChecks

_LEVEL = 0.05


def _rows(case: Examination) -> RowsOfChecks:
    if case.view.estimate.sampling.sampling_weights is not None:
        yield (), _row(case.view)


def _row(view: FitView) -> CheckRow:
    """Compare the weighted and the unweighted estimates. A difference is no fault of the fit."""
    estimate, parameters = view.estimate, view.parameters
    if len(estimate.theta) > MAX_COLUMNS:
        return CheckRow.not_applicable(f"It would compare over {MAX_COLUMNS:,} estimates.")
    sums, step = unweighted_scores(estimate)
    if not 0 < sums.df < (estimate.cluster_count or np.inf):
        reason = "The clusters are too few for it." if sums.df else "The weights change nothing."
        return CheckRow.not_applicable(reason)
    jacobian = parameters.jacobian(estimate.theta)
    errors = np.sqrt(np.abs(linalg.variances(jacobian, estimate.covariance)))
    usable = parameters.with_errors & (errors > 0)
    moves = np.abs(jacobian @ step) / np.where(usable, errors, np.inf)
    pvalue = float(reference_tail(sums.statistic, sums.df, estimate.cluster_count))
    note = "Without the weights, the estimates move no more than chance explains."
    if pvalue <= _LEVEL:
        note = (
            f"The weights matter, most for {parameters.labels[int(np.argmax(moves.round(9)))]}, so "
            "keep them. Either the sampling depends on the errors, or the model lacks something "
            "that it depends on."
        )
    row = CheckRow(float(sums.statistic), int(sums.df), pvalue, is_fault=False)
    unit = "standard errors, move without the weights"
    return replace(row, effect=float(moves.max()), unit=unit, note=note)


WEIGHTS = CheckKind(
    "weights",
    150,
    "other",
    "weights",
    rows=_rows,
    is_joint=True,
    fault="sampling weights that matter",
)
