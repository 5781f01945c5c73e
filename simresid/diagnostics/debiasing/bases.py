"""The columns that one variable gives the dictionary, from smooth to rough."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy import linalg

from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices

# The knots are at so many quantiles, from this level to one less it.
_KNOTS, _OUTERMOST = 7, 0.025
# A value is a spike if it has this share of the rows, and this many times that of any other value.
_SPIKE_SHARE, _SPIKE_RATIO = 0.05, 3.0
# Values beyond about so many half-ranges of the middle 68% are drawn in, as by a logarithm.
_REACH = 0.7
# It reaches over this many gaps between values at least, or a slope at a heap would be a guess.
_GAPS = 4.0
_FEW_VALUES = 30


class Basis(Protocol):
    """Columns of one variable. Each has an order, which is 1 for the smoothest."""

    @property
    def orders(self) -> Indices:
        """The order of each column."""

    def __call__(self, values: Array, nudge: Array | float = 0.0) -> Array:
        """Return the columns, shaped (column, row). A `nudge` moves only those that are smooth."""


@dataclass(frozen=True, eq=False)
class Indicators:
    """A centred dummy for each level, which the values number from zero. Two levels need one."""

    shares: Array

    @classmethod
    def of(cls, codes: Array, weights: Array, levels: int) -> Self:
        """Centre the dummies at the weighted shares of the levels."""
        return cls(np.bincount(codes.astype(np.intp), weights, levels) / weights.sum())

    @property
    def orders(self) -> Indices:
        """All have the order 1."""
        return np.ones(1 if len(self.shares) == 2 else len(self.shares), np.intp)

    def __call__(self, values: Array, nudge: Array | float = 0.0) -> Array:
        """Return dummies that set any two levels 2 apart, however rare they are."""
        if len(self.shares) == 2:
            return np.asarray(2 * (values[None] - self.shares[1]))
        is_on = values == np.arange(len(self.shares))[:, None]
        return np.asarray(np.sqrt(2) * (is_on - self.shares[:, None]))


@dataclass(frozen=True, eq=False)
class Spline:
    """A natural cubic spline in ``asinh((x − centre)/width)``, and a dummy for any `spike`.

    Its columns are the `rotation` of the `_powers`. They are centred and uncorrelated with variance
    1, and run from the straight line to the roughest curve.
    """

    centre: float
    width: float
    knots: Array
    rotation: Array
    spike: tuple[float, float] | None

    @classmethod
    def of(cls, values: Array, weights: Array, may_spike: bool = True) -> Self | None:
        """Set the knots at quantiles of the values. One that is constant has no spline."""
        seen, codes = weighted.distinct(values)
        if len(seen) < 2:
            return None
        shares, spike = np.bincount(codes, weights) / weights.sum(), None
        second, first = np.argsort(shares)[-2:]
        spread = shares.copy()
        stands_out = shares[first] > max(_SPIKE_SHARE, _SPIKE_RATIO * shares[second])
        # Amid few values, such as years of schooling, a heap is needed to fix the slope there.
        is_apart = len(seen) > (_KNOTS if first in (0, len(seen) - 1) else _FEW_VALUES)
        if may_spike and stands_out and is_apart:
            spike, spread[first] = (float(seen[first]), float(shares[first])), shares[second]
        knots = seen if len(seen) <= _KNOTS else _knots(seen, spread)
        low, centre, high = weighted.quantiles(seen, spread, np.array([0.16, 0.5, 0.84]))
        width = _REACH * max(high - low, np.ptp(knots) / 4) / 2
        width = max(width, _GAPS * float(np.median(np.diff(seen))))
        places, knots = (_drawn_in((x - centre) / width) for x in (seen, knots))
        # At their own shares, rare values would have columns so tall that no penalty held them.
        evened = np.sqrt(shares)
        rotation = _rotation(_powers(knots, places), evened / evened.sum(), knots)
        return cls(centre, width, knots, rotation, spike)

    @property
    def orders(self) -> Indices:
        """1, 2 and so on for the spline, and 2 for any spike."""
        return np.array([*range(1, len(self.rotation) + 1), *[2] * bool(self.spike)])

    def __call__(self, values: Array, nudge: Array | float = 0.0) -> Array:
        """Return the spline at the values plus the `nudge`, and the dummy at the values."""
        places = _drawn_in((values + (nudge - self.centre)) / self.width)
        columns = self.rotation @ _powers(self.knots, places)
        if not self.spike:
            return np.asarray(columns)
        return np.vstack([columns, 2 * ((values == self.spike[0]) - self.spike[1])])


def _knots(seen: Array, shares: Array) -> Array:
    """Return distinct quantiles. Where ties leave too few, every value counts alike."""
    levels = np.linspace(_OUTERMOST, 1 - _OUTERMOST, _KNOTS)
    knots = np.unique(weighted.quantiles(seen, shares, levels))
    if len(knots) < 4:
        knots = np.unique([*knots, *weighted.quantiles(seen, np.ones(len(seen)), levels[::2])])
    return knots


def _drawn_in(values: Array) -> Array:
    """Return ``asinh``, several times as fast as NumPy's own."""
    return np.asarray(np.copysign(np.log(np.abs(values) + np.sqrt(values * values + 1)), values))


def _powers(knots: Array, places: Array) -> Array:
    """Return a constant, the places, and the cube of their distance above each knot."""
    powers = np.empty((len(knots) + 2, len(places)))
    powers[0], powers[1], above = 1.0, places, powers[2:]
    np.maximum(np.subtract(places, knots[:, None], out=above), 0.0, out=above)
    above *= above * above
    return powers


def _rotation(powers: Array, shares: Array, knots: Array) -> Array:
    """Return the spline's columns in terms of the `powers`, which are at each distinct value.

    The roughness of a curve is the sum of its squared changes of slope between the knots.
    """
    # A natural spline is straight beyond its last knot, so its cubes and squares cancel there.
    cubes = linalg.null_space(np.vander(knots, 2).T).T
    natural = np.pad(linalg.block_diag([[1.0]], cubes), ((0, 0), (1, 0)))
    natural[:, 0] = -natural @ (powers @ shares)
    columns, at_knots = natural @ powers, natural @ _powers(knots, knots)
    variance = (columns * shares) @ columns.T
    variance += 1e-12 * np.diag(variance.diagonal())
    bends = np.diff(np.diff(at_knots) / np.diff(knots)) / np.sqrt(knots[2:] - knots[:-2])
    return np.asarray(linalg.eigh(bends @ bends.T, variance)[1].T @ natural)
