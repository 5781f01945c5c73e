"""Find a direction along which a censored likelihood rises for ever."""

import numpy as np
from scipy import optimize

from simresid.numerics.arrays import Array

_BATCH = 500
_SLACK = 1e-9


def separating_direction(design: Array, sides: Array) -> Array | None:
    """Return a sparse `d` with ``sides · (design d) ≥ 0``, not all zero, or None if none exists.

    `sides` is +1 for a row that is open above, −1 for one open below and 0 for a bounded row, on
    which ``design d`` must vanish. The linear programme minimises the 1-norm of the standardised
    `d`. It takes in violated rows a batch at a time, which keeps it small for any sample size.
    """
    constant = np.ptp(design, axis=0) == 0
    centre = np.where(constant, 0.0, design.mean(axis=0)) if constant.any() else 0.0
    spread = np.sqrt(((design - centre) ** 2).mean(axis=0))
    columns = (design - centre) / spread
    signed = np.vstack([columns[sides >= 0], -columns[sides <= 0]])
    direction = _solve(signed, sides @ columns, np.where(constant, 1e-3, 1.0))
    if direction is None:
        return None
    direction = np.where(np.abs(direction) > 1e-7 * np.abs(direction).max(), direction, 0) / spread
    direction[constant] -= (direction * centre).sum() / design[0, constant]
    return np.asarray(direction)


def _solve(signed: Array, total: Array, cost: Array) -> Array | None:
    rows = np.arange(0, len(signed), max(1, len(signed) // _BATCH))
    while True:
        constraints = -np.vstack([signed[rows], total])
        result = optimize.linprog(
            np.tile(cost, 2),
            A_ub=np.hstack([constraints, -constraints]),
            b_ub=np.append(np.zeros(rows.size), -len(signed)),
        )
        if result.status != 0:
            return None
        direction = np.asarray(result.x[: cost.size] - result.x[cost.size :])
        margins = signed @ direction
        violated = np.setdiff1d(np.flatnonzero(margins < -_SLACK * margins.max()), rows)
        if not violated.size:
            return direction
        rows = np.append(rows, violated[np.argsort(margins[violated])[:_BATCH]])
