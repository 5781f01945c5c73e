"""The frequencies of some observed outcomes, and of those simulated outside the package."""

from typing import NamedTuple

import numpy as np

from simresid.diagnostics.outcome_bins import OutcomeBins
from simresid.numerics.arrays import Array

# The bins of a pool are chosen from about this many of its values.
_SAMPLED = 200_000


class BinCounts(NamedTuple):
    """Some `bins`, and each data set's `frequencies` in them. The observed one is the first."""

    bins: OutcomeBins
    frequencies: Array


def tally(y: Array, draws: Array, predicted: Array, is_binary: bool) -> BinCounts:
    """Count the outcomes `y`, and then each draw."""
    step = max(1, draws.size // _SAMPLED)
    if is_binary or any(ys.min() < 0 or (ys != np.floor(ys)).any() for ys in (y, *draws)):
        bins = OutcomeBins.of(y, draws[::step], predicted)
    else:
        values = np.append(y[::step], draws[:, ::step])
        bins = OutcomeBins.of_counts(values, np.full(len(values), len(y) / len(values)))
    return BinCounts(bins, np.concatenate([bins.count(y[None]), bins.count(draws)]))
