"""How far each data set of a pool lies from the others, in some statistics of it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from simresid.errors import OptionError
from simresid.numerics.arrays import Array

# A covariance is estimated from the pool if it has this many data sets to each statistic.
_SETS_PER_STATISTIC = 5


class Distances(NamedTuple):
    """Each data set's χ² `statistic`, and a large-sample `tail` by which data sets are ranked."""

    statistic: Array
    df: int
    tail: Array


def _basis(columns: Array, lengths: Array) -> Array:
    """Return an orthonormal basis, without what is negligible beside these lengths."""
    vectors, values, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), False)
    return np.asarray(vectors[:, values > 1e-6])


def _centred(sums: Array) -> tuple[Array, Array]:
    return sums - sums.mean(axis=0), np.linalg.norm(sums, axis=0)


def net_of(sums: Array, nuisance: Array, fitted: slice = slice(None)) -> Array:
    """Return what is left of some sums after their regression on others, in the `fitted` sets."""
    (centred, lengths), (controls, scale) = _centred(sums), _centred(nuisance)
    design = np.column_stack(
        [controls / np.where(scale > 0, scale, 1), np.ones(len(centred)) / len(centred) ** 0.5]
    )
    centred = centred - design @ np.linalg.lstsq(design[fitted], centred[fitted], rcond=1e-6)[0]
    return np.asarray(centred * (np.linalg.norm(centred, axis=0) > 1e-6 * lengths))


def distances(sums: Array, upwards: bool = False) -> Distances | None:
    """Return Hotelling's T² of each data set against the others; None if no sum varies.

    A single sum may count only `upwards`. Too many for a covariance must have equal variances.
    """
    size, basis = len(sums), _basis(*_centred(sums))
    if not (df := basis.shape[1]):
        return None
    if df * _SETS_PER_STATISTIC > size:
        squares = (_centred(sums)[0] ** 2).sum(axis=1)
        shape = squares.mean() ** 2 / max(squares.var(), 1e-300)
        relative = squares / squares.mean()
        return Distances(df * relative, df, special.gammaincc(shape, shape * relative))
    share = np.minimum((basis**2).sum(axis=1) * size / (size - 1), 1 - 1e-9)
    statistic = (size - df - 1) * share / (1 - share)
    tail = special.betainc((size - df - 1) / 2, df / 2, 1 - share)
    if upwards:
        is_above = sums[:, 0] > sums[:, 0].mean()
        statistic, tail = statistic * is_above, np.where(is_above, tail / 2, 1 - tail / 2)
    return Distances(statistic, df, tail)


def envelope(curves: Array, alpha: float) -> tuple[Array, Array, float]:
    """Return a band that holds the whole of the first curve with probability ``1 − alpha``.

    Each curve is measured against the mean and the standard deviation of the others. The third
    value is the p-value of the first curve.
    """
    size = len(curves)
    if (rank := math.floor(alpha * size + 1e-9)) < 1:
        raise OptionError(f"alpha={alpha:g} needs {math.ceil(1 / alpha) - 1:,} draws or more.")
    gaps = curves - curves.mean(axis=0)
    total, ratio = (gaps**2).sum(axis=0), size / (size - 1)
    # Where only a few curves differ from the rest, those would otherwise be infinitely far.
    spreads = np.sqrt(np.maximum((total - ratio * gaps**2) / (size - 2), total / (4 * size)))
    is_free = np.ptp(curves, axis=0) > 1e-9 * max(1.0, np.abs(curves).max())
    largest = (ratio * np.abs(gaps) / np.where(is_free, spreads, np.inf)).max(axis=1)
    margin = np.sort(largest)[-rank - 1] * (1 + 1e-7) * spreads[0]
    centre = np.where(is_free, curves[1:].mean(axis=0), curves[0])
    return centre - margin, centre + margin, float(np.mean(largest * (1 + 1e-7) >= largest[0]))
