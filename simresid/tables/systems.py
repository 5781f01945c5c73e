"""The covariance of the errors of a system."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.common.docstrings import shares
from simresid.common.facts import facts_of
from simresid.common.options import significance
from simresid.errors import NotApplicableError
from simresid.estimation.sampling.reference import critical_t
from simresid.tables.parameter_texts import INTERVALS
from simresid.tables.sources import resolve


@shares(INTERVALS)
def covariance(source: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Return the ``observed`` and the ``implied`` covariance of each pair of equations.

    Both are means over the rows. ``lower`` and ``upper`` give a pointwise interval for the observed
    one that holds for any error distribution, and ``scale`` is the product of the two implied σ.

    Parameters
    ----------
    source
        A `SystemFit`, from `sur` or `quasi_ml`, by any method but least squares.

    Returns
    -------
    DataFrame
        One row for each pair of a ``first`` and a ``second`` equation, the variances included.
        ``observed``, ``implied``, ``lower``, ``upper`` and ``scale`` are in the product of the
        units of the two outcomes.
    """
    source = resolve(source).system
    state, sampling = source.solution.whole, source.record.sampling
    if state is None:
        raise NotApplicableError("Least squares implies no covariance. Use another method.")
    count = len(source.equations)
    first, second = np.array([(a, a + lag) for lag in range(count) for a in range(count - lag)]).T
    products = state.residuals[:, first] * state.residuals[:, second]
    observed = sampling.weights @ products / sampling.nobs
    rows = np.broadcast_to(state.covariance, (len(products), count, count))
    implied = np.average(rows, axis=0, weights=sampling.weights)
    errors = np.sqrt(np.diag(sampling.outer_product(products - observed))) / sampling.nobs
    margin = critical_t(significance(alpha), sampling.cluster_count) * errors
    columns = {
        "observed": observed,
        "implied": implied[first, second],
        "lower": observed - margin,
        "upper": observed + margin,
        "scale": np.sqrt(implied[first, first] * implied[second, second]),
    }
    names = [[source.equations[k] for k in side] for side in (first, second)]
    table = pd.DataFrame(columns, pd.MultiIndex.from_arrays(names, names=["first", "second"]))
    facts_of(table)["alpha"] = alpha
    return table
