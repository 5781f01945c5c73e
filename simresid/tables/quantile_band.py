"""A band for every point of a QQ plot, from one that holds at the errors of a grid."""

import numpy as np
import pandas as pd
from scipy import special

from simresid.numerics import normal
from simresid.numerics.arrays import Array

# Siegmund's constant: a random walk that is watched between its steps passes a limit about as
# often as the steps alone pass one that is nearer by this many of their standard deviations.
_OVERSHOOT = 0.583
# The points beyond the grid together add at most this share to the level of the band.
_TAIL_SHARE = 0.2


def around(x: Array, curve: pd.DataFrame, rows: float, alpha: float) -> tuple[Array, Array]:
    """Return the limits of the sorted errors that stand at the normal quantiles `x`.

    `curve` is the table of `qq_band`, and the errors count as so many independent `rows`. Beyond
    its grid, the limits are those of normal order statistics.
    """
    errors = curve["error"].to_numpy(float)
    slack = _OVERSHOOT * np.sqrt(
        (errors[1] - errors[0]) / rows / np.exp(normal.log_density(errors))
    )
    sides = np.maximum.accumulate(
        curve[["upper", "lower"]].to_numpy(float) + np.outer(slack, [1, -1])
    )
    is_inner = (x >= np.nanmax(sides[0])) & (x <= np.nanmin(sides[-1]))
    level = _TAIL_SHARE * alpha / 2 / max(1.0, rows * np.mean(~is_inner))
    rank = np.clip(rows * normal.cdf(x[~is_inner]) + 0.5, 1, rows)
    limits = np.empty((2, len(x)))
    for limit, side, tail in zip(limits, sides.T, (level, 1 - level), strict=True):
        limit[is_inner] = np.interp(x[is_inner], side, errors)
        limit[~is_inner] = normal.quantile(special.betaincinv(rank, rows + 1 - rank, tail))
    return limits[0], limits[1]
