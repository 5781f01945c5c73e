"""Numerical derivatives of a user's function."""

from collections.abc import Callable

import numpy as np

from simresid.numerics.arrays import Array

Function = Callable[[Array], Array]

# Steps for first and second differences, in units that move the function by about one
FIRST, SECOND = 1e-5, 3e-4


def slopes(function: Function, point: Array, directions: Array, step: float = FIRST) -> Array:
    """Return central differences along each column of `directions`, on the last axis."""
    differences = [function(point + step * d) - function(point - step * d) for d in directions.T]
    return np.asarray(np.stack(differences, axis=-1) / (2 * step))


def hessian(function: Function, point: Array, directions: Array, step: float = SECOND) -> Array:
    """Return the second derivatives of a scalar function along the columns of `directions`."""
    centre, moves = function(point), step * directions.T

    def bend(move: Array) -> Array:
        return np.asarray(function(point + move) + function(point - move) - 2 * centre)

    result = np.diag([bend(move) for move in moves])
    for j, k in zip(*np.triu_indices(len(moves), 1), strict=True):
        both = bend(moves[j] + moves[k]) - result[j, j] - result[k, k]
        result[j, k] = result[k, j] = both / 2
    return np.asarray(result / step**2)


def natural_units(function: Function, point: Array) -> Array:
    """Return the change of each entry that moves the function by a root mean square of 1.

    An entry that does not move it gets its own size.
    """
    units = np.where(point == 0, 1.0, np.abs(point))
    for j, axis in enumerate(np.eye(len(point))):
        unit = units[j]
        for _ in range(8):
            with np.errstate(all="ignore"):
                size = np.sqrt(np.mean(slopes(function, point, unit * axis[:, None]) ** 2))
            if 0.1 < size < 10:
                units[j] = unit / size
                break
            unit /= np.clip(size, 1e-3, 1e3) if np.isfinite(size) else 1e3
    return units
