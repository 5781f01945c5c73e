"""The largest absolute entry of a correlated Gaussian vector."""

from collections.abc import Callable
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


def _chance(correlation: Array) -> Callable[[float], float]:
    """Return the chance that some entry rejects, as a function of each entry's two-sided level.

    With `d` entries that chance is ``d × level × E[1/S]``, where `S` counts the entries that reject
    given that one, chosen at random, does. Averaging over such conditional points is accurate to
    about 1% of the chance, however small that is.
    """
    size = len(correlation)
    points, uniforms = _points(size)
    chosen, free = np.arange(_POINTS) % size, _root(correlation) @ points
    slopes = correlation.take(chosen, axis=1)
    free -= slopes * free[chosen, np.arange(_POINTS)]

    def chance(level: float) -> float:
        entries = slopes * normal.quantile(uniforms * level / 2)
        entries -= free
        beyond = np.abs(entries, out=entries) > -normal.quantile(level / 2)
        return float(size * level * np.mean(1 / beyond.sum(axis=0, dtype=np.int16).clip(1)))

    return chance


def level_and_pvalue(correlation: Array, alpha: float, least: float) -> tuple[float, float]:
    """Return each entry's level at which some entry rejects with chance `alpha`, and a p-value.

    The p-value is that of a vector whose entries have no two-sided p-value below `least`. The
    chance is nearly proportional to the level, so a few substitutions solve for that.
    """
    chance, level = _chance(correlation), alpha / np.sqrt(len(correlation))
    for _ in range(4):
        level *= alpha / chance(level)
    return float(level), min(1.0, chance(max(least, 1e-100)))
