"""Summaries of a column under frequency weights. Each equals that of the expanded column."""

from collections.abc import Callable

import numpy as np

from simresid.numerics import blocks, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.implicit import as_matrix, is_implicit


def mean_and_spread(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of each column."""
    return streamed_moments(values.__getitem__, weights)


def streamed_moments(values: Callable[[slice], Array], weights: Array) -> tuple[Array, Array]:
    """Return `mean_and_spread` of columns that are made a block of rows at a time."""

    def moments(rows: slice) -> tuple[Array, Array, Array]:
        block, block_weights = values(rows), np.ascontiguousarray(weights[rows])
        mean = linalg.weighted_sum(block_weights, block) / block_weights.sum()
        if is_implicit(block):
            centred = (block - mean).T
            return block_weights.sum(), mean, linalg.row_products(centred * block_weights, centred)
        return block_weights.sum(), mean, block_weights.dot((block - mean) ** 2)

    counts, means, squares = map(np.array, zip(*blocks.each(moments, len(weights)), strict=True))
    mean = counts @ means / counts.sum()
    scatter = squares.sum(axis=0) + counts @ (means - mean) ** 2
    return np.asarray(mean), np.sqrt(scatter / counts.sum())


def standardizer(mean: Array, spread: Array, noise: float = 1e-12) -> Callable[[Array], Array]:
    """Return the function that centres and scales columns, leaving out the constant ones.

    Those vary by no more than the share `noise` of their mean.
    """
    varying = spread > noise * np.abs(mean)
    kept = slice(None) if varying.all() else varying
    mean, factors = mean[kept], 1 / spread[kept]
    return lambda columns: as_matrix((columns[:, kept] - mean) * factors)


def standardize(columns: Array, weights: Array) -> Array:
    """Centre and scale columns, leaving out those that are constant."""
    return standardizer(*mean_and_spread(columns, weights))(columns)


def quantiles(values: Array, weights: Array, levels: Array, *, overwrite: bool = False) -> Array:
    """Return the smallest values that have at least these shares of the weight at or below them."""
    if (weights == 1).all():
        ordered = values if overwrite else values.copy()
        places = np.maximum(np.ceil((levels - 1e-12) * len(values)).astype(int) - 1, 0)
        if places.size > 2:
            ordered.sort()
            return np.asarray(ordered[places])
        return np.array([_ranked(ordered, place) for place in places])
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return np.asarray(values[order[np.searchsorted(cumulative, (levels - 1e-12) * cumulative[-1])]])


def _ranked(values: Array, place: int) -> float:
    values.partition(place)
    return float(values[place])


def more_than(count: int, values: Array) -> bool:
    """Say whether there are more than `count` `distinct` values. The first few often settle it."""
    tolerance = 1e-13 * max(-values.min(), values.max())
    if np.count_nonzero(np.diff(np.sort(values[: 20 * count])) > tolerance) >= count:
        return True
    return len(distinct(np.unique(values))[0]) > count


def distinct(values: Array) -> tuple[Array, Indices]:
    """Return the sorted distinct values and each row's place among them.

    Values that differ by rounding alone count as one.
    """
    exact, codes = np.unique(values, return_inverse=True)
    first = np.append(
        True, np.diff(exact) > 1e-13 * np.maximum(np.abs(exact[1:]), np.median(np.abs(exact)))
    )
    return exact[first], (np.cumsum(first) - 1)[codes]


def twentieths(values: Array, weights: Array) -> Array:
    """Return the quantiles at 5%, 10% and so on up to 95%."""
    return quantiles(values, weights, np.arange(1, 20) / 20)


def spline_knots(values: Array, known: Array) -> Array:
    """Return up to four knots among the `twentieths`, so that no extreme values decide a test."""
    knots = np.unique(known[::6])
    if knots.size < 3:
        seen = np.unique(values)
        knots = np.unique(twentieths(seen, np.ones(seen.size))[::6])
    return np.asarray(knots[np.append(True, np.diff(knots) > 1e-13 * np.ptp(knots))])


def spline_basis(knots: Array, values: Array) -> Array:
    """Return a natural cubic spline without its constant: the line, and up to two curves."""
    x, knots = ((v - knots[0]) / (knots[-1] - knots[0]) for v in (values, knots))
    basis = np.empty((len(knots) - 1, len(x)))
    last, final = (_cube_above(x, knot) for knot in knots[-2:])
    basis[0], last = x, (last - final) / (1 - knots[-2])
    for curve, knot in zip(basis[1:], knots, strict=False):
        np.subtract((_cube_above(x, knot) - final) / (1 - knot), last, out=curve)
    return basis.T


def _cube_above(x: Array, knot: float) -> Array:
    beyond = np.maximum(x - knot, 0)
    return np.asarray(beyond * beyond * beyond)
