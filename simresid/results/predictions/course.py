"""Which way a curve of average predictions runs, as far as its standard errors can tell."""

from typing import NamedTuple

import numpy as np

from simresid.estimation.sampling.reference import reference_tail
from simresid.numerics.arrays import Array


class Course(NamedTuple):
    """A `word` for a curve, and the p-value of the differences that it rests on.

    The word is "rises", "falls", "peaks", "dips", "differs" or "flat", the last if no difference
    is significant.
    """

    word: str
    pvalue: float


def course(
    values: Array, covariance: Array, clusters: int | None, alpha: float, is_ordered: bool
) -> Course:
    """Judge some predictions in their order. Without an order, all pairs of them are compared."""
    if values.min() > 0:  # In logs, a prediction that grows fast has an error that does not.
        values, covariance = np.log(values), covariance / np.outer(values, values)
    gaps, variances = values - values[:, None], np.diag(covariance)
    spread = variances + variances[:, None] - 2 * covariance
    is_free = np.nan_to_num(spread) > 1e-12 * np.nan_to_num(variances).max()
    squares = np.where(is_free, gaps**2 / np.where(is_free, spread, 1), 0.0)
    pvalues = reference_tail(squares, np.ones(()), clusters)
    if not is_ordered:
        pvalue = min(1.0, float(pvalues.min()) * len(values) * (len(values) - 1) / 2)
        return Course("differs" if pvalue <= alpha else "flat", pvalue)
    for word, turn in (("peaks", np.argmax(values)), ("dips", np.argmin(values))):
        # The turn was chosen for being extreme, so its p-values count twice.
        if (pvalue := 2 * float(max(pvalues[0, turn], pvalues[turn, -1]))) <= alpha:
            return Course(word, pvalue)
    pvalue, word = float(pvalues[0, -1]), "rises" if gaps[0, -1] > 0 else "falls"
    return Course(word if pvalue <= alpha else "flat", pvalue)
