"""The largest absolute entry of a correlated Gaussian vector."""

from functools import cache

import numpy as np

from simresid.numerics import normal
from simresid.numerics.arrays import Array

_POINTS = 4_096


@cache
def _points(dimension: int) -> tuple[Array, Array]:
    """Return fixed normal vectors and uniforms, so that every call gives the same answer."""
    uniforms = normal.uniforms(np.random.default_rng(0), (dimension, _POINTS))
    return normal.quantile(uniforms), np.arange(0.5, _POINTS) / _POINTS


def _root(correlation: Array) -> Array:
    """Return the symmetric square root. It is unique, so rounding cannot rotate the points."""
    values, vectors = np.linalg.eigh(correlation)
    # The eigenvalues fade out smoothly near zero, where a square root would magnify rounding.
    faded = np.maximum(values - 1e-8, 0) / np.sqrt(np.abs(values) + 1e-8)
    return np.asarray((vectors * faded) @ vectors.T)


def pointwise_level(correlation: Array, alpha: float) -> float:
    """Return the two-sided level for each entry at which some entry rejects with chance `alpha`.

    With `d` entries that chance is ``d × level × E[1/S]``, where `S` counts the entries that reject
    given that one, chosen at random, does. Averaging over such conditional points is accurate to
    about 1% of `alpha`, however small that is. The mean depends little on the level, so a few
    substitutions solve for it.
    """
    size = len(correlation)
    points, uniforms = _points(size)
    chosen, free = np.arange(_POINTS) % size, _root(correlation) @ points
    slopes = correlation.take(chosen, axis=1)
    free -= slopes * free[chosen, np.arange(_POINTS)]
    level = alpha / np.sqrt(size)
    for _ in range(4):
        entries = slopes * normal.quantile(uniforms * level / 2)
        entries -= free
        beyond = np.abs(entries, out=entries) > -normal.quantile(level / 2)
        rejecting = beyond.sum(axis=0, dtype=np.int16)
        level = alpha / (size * np.mean(1 / rejecting))
    return float(level)
