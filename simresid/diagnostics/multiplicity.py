"""P-values of a family of tests, one by one and adjusted for their number."""

import numpy as np

from simresid.numerics.arrays import Array

# Relative difference below which two p-values are one, but for rounding.
_TIE = 1e-6


def holm(pvalues: Array) -> Array:
    """Return Holm's adjusted p-values. Tests with equal p-values are one test, and count once."""
    order = np.argsort(pvalues)
    ranked = pvalues[order]
    repeats = np.append(False, np.diff(ranked) < _TIE * ranked[1:])
    remaining = np.cumsum(~repeats[::-1])[::-1]
    adjusted = np.minimum(np.maximum.accumulate(remaining * ranked), 1.0)
    return np.asarray(adjusted[np.argsort(order)])


def calibrated(pvalues: Array, replicates: Array) -> tuple[Array, Array]:
    """Return bootstrap p-values, and those adjusted by Westfall and Young's step-down minimum.

    `replicates` holds the large-sample p-values of refitted samples, one row each. A test that is
    beyond all of them keeps its large-sample value if that is smaller: the result is exact down to
    one over the number of samples, and says "smaller still" below that.
    """
    pooled = np.vstack([pvalues, replicates])
    counts = np.column_stack(
        [np.searchsorted(np.sort(column), column * (1 + _TIE), "right") for column in pooled.T]
    )
    # Many samples are the most extreme in some column. The large-sample value orders those.
    keys = counts + pooled / 2
    order = np.argsort(keys[0])
    smallest = np.minimum.accumulate(keys[:, order[::-1]], axis=1)[:, ::-1]
    limits = (counts[0] + pvalues * (1 + _TIE) / 2)[order]
    family = np.maximum.accumulate((smallest <= limits).sum(axis=0))[np.argsort(order)]
    single, adjusted = (
        np.where(count > 1, count / len(pooled), np.minimum(1 / len(pooled), large_sample))
        for count, large_sample in ((counts[0], pvalues), (family, holm(pvalues)))
    )
    return single, np.maximum(adjusted, single)
