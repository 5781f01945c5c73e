"""The places at which the latent mean could jump as a variable rises."""

from functools import partial

import numpy as np

from simresid.data.columns import is_factor
from simresid.diagnostics.screening import Terms
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices
from simresid.results.regressors import regressors, twentieths
from simresid.results.view import View

# Up to this many values, the check of non-linearity can show any shape.
_FEW = 4


def thresholds(view: View) -> dict[str, tuple[Array, Terms]]:
    """Return the deciles of each numeric variable, and the dummies for lying above them."""
    found = {}
    for name, column in regressors(view).items():
        if is_factor(column) or name in view.sample.design.generated:
            continue
        if weighted.more_than(_FEW, values := column.to_numpy()):
            cuts = np.unique(twentieths(view, name, column)[1::2])
            # Values that differ by rounding alone stay on one side.
            margin = 1e-12 * max(-values.min(), values.max())
            if len(cuts := cuts[cuts + margin < values.max()]):
                above, depths = (partial(own, values, cuts + margin) for own in (_above, _depths))
                found[name] = cuts, Terms(above, [1] * len(cuts), depths)
    return found


def _above(values: Array, cuts: Array, rows: slice) -> Array:
    return np.asarray(np.ascontiguousarray(values[rows]) > cuts[:, None], dtype=float).T


def _depths(values: Array, cuts: Array, rows: slice) -> Indices:
    return np.asarray((np.ascontiguousarray(values[rows]) > cuts[:, None]).sum(0, np.int8))
