"""The scale on which a variable's values fill a chart: linear, logarithmic, or that of ranks."""

import numpy as np

from simresid.common.facts import TableFacts
from simresid.numerics import weighted
from simresid.numerics.arrays import Array

_SAMPLED, _KNOTS = 20_000, 48
# A value that many rows share takes at most about this share of an axis of ranks, and a far one the
# second.
_HEAP, _APART = 0.08, 0.04
# Half of the rows are squeezed if they lie within this share of the axis. A million normal values
# take 0.14 of it. Logs must do clearly better, or ranks are taken.
_SQUEEZED, _ROOMY = 0.13, 0.17
# The central 98% take 0.47 of it with a million normal values, and less beside a few far ones.
_BULK = 0.42


def scale_of(values: Array) -> TableFacts:
    """Return the scale that suits some values, and the places of some of them on that of ranks."""
    values = values[np.isfinite(values)]
    if not len(values) or values.min() == values.max():
        return {}
    sample = np.append(values[:: -(-len(values) // _SAMPLED)], [values.min(), values.max()])
    levels, codes = weighted.distinct(sample)
    shares = np.minimum(np.bincount(codes) / len(sample), _HEAP)
    ranks = (shares.cumsum() - shares / 2) / shares.sum()
    scale = "linear"
    if _is_squeezed(levels, ranks, _SQUEEZED):
        is_roomy = levels[0] > 0 and not _is_squeezed(np.log(levels), ranks, _ROOMY)
        scale = "log" if is_roomy else "rank"
    # A value far beyond the bulk of the others stands apart from them.
    is_far = np.diff(levels) > np.ptp(np.interp([0.02, 0.98], ranks, levels))
    knots = np.unique(np.searchsorted(ranks, np.linspace(ranks[0], ranks[-1], _KNOTS)))
    knots = np.unique(np.append(knots, knots[1:] - 1)) if len(levels) < len(sample) / 2 else knots
    knots = np.union1d(knots, np.flatnonzero(is_far)[:, None] + [0, 1])
    ranks = ranks + _APART / max(1, is_far.sum() / 2) * np.append(0, is_far.cumsum())
    return {"xscale": scale, "ranks": (tuple(levels[knots].tolist()), tuple(ranks[knots].tolist()))}


def even_edges(values: Array, scale: TableFacts, bins: int) -> Array:
    """Return the edges of bins that cover some values, and are equally wide on their `scale`."""
    if scale["xscale"] == "rank":
        levels, ranks = scale["ranks"]
        return np.interp(np.linspace(ranks[0], ranks[-1], bins + 1), ranks, levels)
    spaced = np.geomspace if scale["xscale"] == "log" else np.linspace
    return np.asarray(spaced(values.min(), values.max(), bins + 1))


def _is_squeezed(levels: Array, ranks: Array, least: float) -> bool:
    """Say whether some half of the rows takes under the `least` share, or nearly all do little."""
    starts = np.linspace(ranks[0], ranks[-1] - 0.5, 50)
    lengths = np.interp(starts + 0.5, ranks, levels) - np.interp(starts, ranks, levels)
    bulk = np.ptp(np.interp([0.01, 0.99], ranks, levels))
    return bool(min(lengths.min() / least, bulk / _BULK) < np.ptp(levels))
