"""Summaries of a column under frequency weights. Each equals that of the expanded column."""

import numpy as np

from simresid.numerics.arrays import Array, Indices


def mean_and_spread(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of each column."""
    mean = weights @ values / weights.sum()
    return np.asarray(mean), np.sqrt(weights @ (values - mean) ** 2 / weights.sum())


def standardize(columns: Array, weights: Array) -> Array:
    """Centre and scale columns, leaving out those that are constant."""
    mean, spread = mean_and_spread(columns, weights)
    varying = spread > 1e-12 * np.abs(mean)
    return np.asarray((columns[:, varying] - mean[varying]) / spread[varying])


def quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """Return the smallest values that have at least these shares of the weight at or below them."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return np.asarray(values[order[np.searchsorted(cumulative, (levels - 1e-12) * cumulative[-1])]])


def distinct(values: Array) -> tuple[Array, Indices]:
    """Return the sorted distinct values and each row's place among them.

    Values that differ by rounding alone count as one.
    """
    exact, codes = np.unique(values, return_inverse=True)
    first = np.append(
        True, np.diff(exact) > 1e-13 * np.maximum(np.abs(exact[1:]), np.median(np.abs(exact)))
    )
    return exact[first], (np.cumsum(first) - 1)[codes]


def spline_basis(values: Array, weights: Array) -> Array:
    """Return a natural cubic spline without its constant: the line, and up to two curves.

    The four knots are at quantiles, and the curves are straight beyond the outer two, so a few
    extreme values do not decide a test.
    """
    levels = np.array([0.05, 0.35, 0.65, 0.95])
    knots = np.unique(quantiles(values, weights, levels))
    if knots.size < 3:
        seen = np.unique(values)
        knots = np.unique(quantiles(seen, np.ones(seen.size), levels))
    x, knots = ((v - knots[0]) / (knots[-1] - knots[0]) for v in (values, knots))
    cubes = np.maximum(x[:, None] - knots, 0)
    cubes = cubes * cubes * cubes
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([x, slopes[:, :-1] - slopes[:, -1:]])
