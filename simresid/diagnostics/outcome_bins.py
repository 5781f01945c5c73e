"""The bins in which observed outcomes are counted beside simulated ones."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices

_MOST_BINS, _FEWEST, _TAIL = 26, 5, 0.005
_MOST_CATEGORIES = 12
# The lowest or the highest value is a mass point if it has this share of the simulated outcomes.
_ATOM = 0.005


@dataclass(frozen=True, eq=False)
class OutcomeBins:
    """Each bin holds the outcomes above its `lower` end, up to and with its `upper` one.

    The two ends are equal in a bin for one value: a category, or a limit at which outcomes pile
    up. Counts run from `lower` to `upper` with both ends. A fit matches the total of each category
    almost exactly, so categories are counted within `groups` of rows that are predicted alike.
    """

    lower: Array
    upper: Array
    are_counts: bool = False
    groups: Indices | None = None

    @classmethod
    def of_counts(cls, y: Array, weights: Array) -> Self:
        """Give each count a bin if they are few. Otherwise the bins widen with the square root."""
        low, high = _central(y, weights)
        low = 0.0 if y.min() == 0 or high <= _MOST_BINS else low
        edges = np.arange(low, max(high, low + 1))
        if high - low > _MOST_BINS:
            rough = np.floor(np.linspace(low**0.5, (high - 1) ** 0.5, _MOST_BINS - 1) ** 2 + 1e-6)
            # Widths that went up and down with the rounding would make the frequencies do so too.
            edges = low + np.append(0, np.sort(np.diff(np.unique(rough))).cumsum())
        return cls(np.append(0, edges + 1), np.append(edges, np.inf), are_counts=True)

    @classmethod
    def of(cls, observed: Array, simulated: Array, predicted: Array) -> Self:
        """Choose bins for outcomes other than counts. `predicted` orders the rows."""
        seen, drawn = (values[~np.isnan(values)] for values in (observed, simulated))
        pooled = np.append(seen, drawn)
        if not weighted.more_than(_MOST_CATEGORIES, pooled):
            values = np.unique(pooled)
            return cls(values, values, groups=_alike(predicted, 5 if len(values) < 3 else 3))
        ends = [end for end in (drawn.min(), drawn.max()) if _is_atom(drawn, end)]
        # The observed outcomes weigh as much as all the simulated ones, so both are in view.
        weights = np.append(
            np.full(len(seen), 0.5), np.full(len(drawn), len(seen) / len(drawn) / 2)
        )
        inside = ~np.isin(pooled, ends)
        upper = np.append(_round_edges(pooled[inside], weights[inside], seen), np.inf)
        lower = np.append(-np.inf, upper[:-1])
        if drawn.min() in ends:
            upper = np.append(drawn.min(), upper[upper > drawn.min()])
            lower = np.append(drawn.min(), upper[:-1])
        if drawn.max() in ends:
            kept = lower < drawn.max()
            lower = np.append(lower[kept], drawn.max())
            upper = np.append(upper[kept][:-1], [np.nextafter(drawn.max(), -np.inf), drawn.max()])
        return cls(lower, upper)

    @property
    def group_count(self) -> int:
        """The number of groups of rows, each with all the bins."""
        return 1 if self.groups is None else int(self.groups.max()) + 1

    def count(self, samples: Array, weights: Array | None = None) -> Array:
        """Return each sample's frequencies, by group and then by bin. NaN is in no bin."""
        size = len(self.upper)
        first = 0 if self.groups is None else size * self.groups
        places = (np.searchsorted(self.upper[:-1], values) + first for values in samples)
        return np.array(
            [
                np.bincount(
                    cells,
                    ~np.isnan(values) * (1.0 if weights is None else weights),
                    size * self.group_count,
                )
                for cells, values in zip(places, samples, strict=True)
            ]
        )


def _central(values: Array, weights: Array) -> Array:
    """Return the range beyond which too few outcomes lie for a bin of their own."""
    tail = min(max(_FEWEST / weights.sum(), _TAIL), 0.25)
    return weighted.quantiles(values, weights, np.array([tail, 1 - tail + 1e-9]))


def _is_atom(values: Array, value: float) -> bool:
    return bool(np.count_nonzero(values == value) > max(2, _ATOM * len(values)))


def _alike(predicted: Array, count: int) -> Indices:
    """Number the rows by quantiles of their prediction. Equal predictions stay together."""
    rounded = np.round((predicted - predicted.mean()) / (predicted.std() or 1.0), 9)
    if weighted.more_than(count, rounded):
        rounded = np.searchsorted(np.quantile(rounded, np.arange(1, count) / count), rounded)
    return np.asarray(np.unique(rounded, return_inverse=True)[1])


def _round_edges(values: Array, weights: Array, seen: Array) -> Array:
    """Return equally spaced round numbers over the bulk of some values."""
    low, high = _central(values, weights)
    wanted = (high - low or 1.0) / np.clip(np.sqrt(weights.sum()), 6, _MOST_BINS)
    power = 10.0 ** math.floor(math.log10(wanted))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= wanted)
    # Outcomes that were recorded in whole numbers would leave narrower bins empty by turns.
    is_whole = bool((seen == np.round(seen)).all())
    step = max(step, 1.0) if is_whole else step
    edges = step * np.arange(math.ceil(low / step), max(high / step, math.ceil(low / step) + 1))
    return np.asarray(edges + 0.5 * (is_whole and step < 5))
