"""The row of the checks that says whether the sampling weights matter."""

from typing import Any

import numpy as np

from simresid.diagnostics.weighting import unweighted_scores
from simresid.estimation.reference import reference_tail
from simresid.numerics import linalg
from simresid.numerics.implicit import MAX_COLUMNS
from simresid.results.view import View

NAME = "weights"
_LEVEL = 0.05


def row_of(view: View) -> dict[str, Any]:
    """Compare the weighted and the unweighted estimates. A difference is no fault of the fit."""
    estimate, parameters = view.estimate, view.parameters
    if len(estimate.theta) > MAX_COLUMNS:
        return {"note": f"Does not apply. It would compare over {MAX_COLUMNS:,} estimates."}
    sums, step = unweighted_scores(estimate)
    if not 0 < sums.df < (estimate.cluster_count or np.inf):
        reason = "The clusters are too few for it." if sums.df else "The weights change nothing."
        return {"note": f"Does not apply. {reason}"}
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
    return {
        "statistic": float(sums.statistic),
        "df": int(sums.df),
        "pvalue": pvalue,
        "effect": float(moves.max()),
        "unit": "standard errors, move without the weights",
        "note": note,
        "is_fault": False,
    }
