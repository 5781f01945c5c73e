"""The variables behind an equation's terms."""

import numpy as np
import pandas as pd

from simresid.data.table.columns import is_factor
from simresid.errors import DataError
from simresid.numerics import weighted
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView

# A fixed effect with more levels than this gets no checks or charts of its own.
_MOST_LEVELS = 20


def regressors(view: FitView) -> dict[str, pd.Series]:
    """Return the variables behind the terms, or the terms' columns for one that is not finite."""
    sample, equation = view.sample, view.mean
    columns = {}
    many = (term for term in sample.design.terms if term.levels > _MOST_LEVELS)
    unseen = sample.design.fixed_effect_variables & {n for term in many for n in term.variables}
    for name in (name for name in sample.design.variables if name not in unseen):
        try:
            column = sample.rows.column(name, name, labels=name in sample.design.factors)
        except DataError:
            column = None
        if column is not None and not is_factor(column) and sample.unknown is not None:
            column = sample.rows.series(sample.filled(column.to_numpy()), name)
        if column is not None and (is_factor(column) or np.isfinite(column).all()):
            columns[name] = column
        else:
            terms = (term for term in sample.design.terms if name in term.variables)
            for j in (j for term in terms for j in term.columns):
                columns[sample.design.names[j]] = pd.Series(equation.original([j])[:, 0])
    return columns


def twentieths(view: FitView, name: str, column: pd.Series) -> Array:
    """Return a regressor's quantiles at 5%, 10%, ..., 95%, computed once for all its checks."""
    memo, key = view.estimate.memo, (twentieths, view.equation, name)
    if key not in memo:
        memo[key] = weighted.twentieths(column.to_numpy(), view.estimate.weights)
    return np.asarray(memo[key])


def effects_by_level(view: FitView) -> dict[str, pd.Series]:
    """Return the estimate of every fixed effect. The first factor takes the intercept."""
    sample, mean, effects = view.sample, view.mean, dict[str, pd.Series]()
    block = view.estimate.regression.blocks[view.equation]
    coefficients = mean.transform @ view.estimate.theta[block]
    for term in (term for term in sample.design.terms if term.is_fixed_effect):
        chosen = np.isin(np.arange(mean.size), [*term.columns, *[0] * (not effects)])
        levels = [column.array for column in sample.rows.labels(term.variables)]
        by_row = pd.Series(mean.matrix @ (coefficients * chosen), name=term.label)
        by_level = by_row.groupby(levels, observed=True).first()
        effects[term.label] = by_level.rename_axis(list(term.variables))
    return effects
