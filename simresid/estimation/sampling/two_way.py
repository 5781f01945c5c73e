"""The two-way clustered covariance of a model with fixed effects.

It is never definite in the effects. Making it so there would inflate the errors of the slopes, so
only the covariance of the parameters that are reported is mended.
"""

import numpy as np

from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.implicit import as_matrix, is_implicit
from simresid.numerics.lazy import Chain, Sum


def lacking(bread: Array, meat: Array, reported: Array) -> Array:
    """Return what the covariance of the `reported` combinations lacks of being definite."""
    moves = bread @ reported.T
    variance = moves.T @ (meat @ moves)
    return np.asarray(linalg.raise_relative(variance, reported @ moves, 0) - variance)


def covariance(bread: Array, meat: Array, reported: Array) -> Array:
    """Return the sandwich, with what it is `lacking`."""
    moves = bread @ reported.T
    loadings = moves @ linalg.inverse(reported @ moves)
    added = [loadings, lacking(bread, meat, reported), loadings.T]
    if is_implicit(bread, meat):
        return as_matrix(Sum([Chain([bread, meat, bread]), Chain(added)]))
    return np.asarray(bread @ meat @ bread + np.linalg.multi_dot(added))
