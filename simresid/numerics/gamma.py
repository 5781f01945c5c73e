"""Pieces of the gamma function that stay exact where differences of its logs would cancel."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from simresid.numerics.arrays import Array

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
# Stirling's series is exact to rounding from here on. These multiply 1/x, 1/x³ and so on.
_LARGE = 15.0
_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])
_POWERS = 2 * np.arange(len(_SERIES)) + 1
_DEPTH = 120


def stirling_error(x: Array, order: int = 0) -> Array:
    """Return ``log Γ(x) − (x − ½) log x + x − ½ log 2π``, or its first or second derivative."""
    x = np.asarray(x, dtype=float)
    inverse, series = 1 / np.maximum(x, _LARGE), _SERIES
    for done in range(order):
        series = -series * (_POWERS + done)
    error = np.asarray(np.polyval(series[::-1], inverse * inverse) * inverse ** (order + 1))
    small = x[is_small := x < _LARGE]
    if order == 0:
        error[is_small] = special.gammaln(small) - (small - 0.5) * np.log(small) + small
        error[is_small] -= _HALF_LOG_2PI
    elif order == 1:
        error[is_small] = special.digamma(small) - np.log(small) + 0.5 / small
    else:
        error[is_small] = _trigamma(small) - (1 + 0.5 / small) / small
    return error


def _trigamma(x: Array) -> Array:
    """Return ``ψ'(x)`` by its recurrence, several times as fast as SciPy's ``zeta``."""
    if not x.size:
        return x
    large = x + _LARGE
    total = stirling_error(large, 2) + (1 + 0.5 / large) / large
    return np.asarray(sum((1 / (x + k) ** 2 for k in range(int(_LARGE))), total))


def log_poisson_peak(y: Array) -> Array:
    """Return ``y log y − y − log y!``, the log of the chance of a Poisson count at its mean."""
    positive = np.maximum(y, 1.0)
    return np.asarray((y > 0) * -(stirling_error(positive) + np.log(positive) / 2 + _HALF_LOG_2PI))


def by_count(function: Callable[..., Array], y: Array, *others: Array) -> Array:
    """Evaluate a function of each row's count, from a table if the `others` suit all rows."""
    rows = y.shape[-1] if y.ndim else 0
    if (
        all(np.shape(argument)[-1:] in ((), (1,)) for argument in others)
        and y.max(initial=0) < rows / 2
    ):
        places = y.astype(np.intp)
        if (places == y).all():
            table = function(np.arange(places.max(initial=0) + 1.0), *others)
            if table.ndim == 1 or places.ndim == 1:
                return np.asarray(table[..., places])
            return np.take_along_axis(table[(None,) * (places.ndim - table.ndim)], places, -1)
    return function(y, *others)


def log_ratio(top: Array, bottom: Array, gap: Array) -> Array:
    """Return ``log(top/bottom)``, exact near zero too, given the `gap` ``top − bottom``."""
    return np.asarray(np.copysign(np.log1p(np.abs(gap) / np.minimum(top, bottom)), gap))


def log_complement(log_probability: Array) -> Array:
    """Return ``log(1 − p)`` from ``log p``."""
    log_p = np.minimum(log_probability, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(log_p > -0.7, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def log_fraction(odd: Callable[[int], Array], even: Callable[[int], Array]) -> Array:
    """Return the log of ``1/(1 + odd(0)/(1 + even(1)/(1 + odd(1)/(1 + …))))``.

    It is cut off at a depth that is enough four standard deviations into a tail.
    """
    value = 1 + odd(_DEPTH // 2)
    for m in range(_DEPTH // 2, 0, -1):
        value = 1 + odd(m - 1) / (1 + even(m) / value)
    return np.asarray(-np.log(value))
