"""Groups of rows: clusters, and the strata that they were drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.implicit import as_matrix, is_implicit
from simresid.numerics.low_rank import SparsePlusLowRank


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's cluster, numbered from zero, and how many there are."""

    codes: Indices
    count: int

    @classmethod
    def of(cls, keys: Indices) -> Self:
        """Number the distinct keys in their order."""
        distinct, codes = np.unique(keys, return_inverse=True)
        return cls(codes, len(distinct))

    @classmethod
    def of_cells(cls, columns: Sequence[pd.Series]) -> Self:
        """Number the combinations of some columns' values in their order."""
        return reduce(cls.crossed, (cls.of(pd.factorize(c, sort=True)[0]) for c in columns))

    def crossed(self, other: "Clusters") -> Self:
        """Return the intersections with other clusters."""
        return self.of(self.codes.astype(np.int64) * other.count + other.codes)

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        return replace(self, codes=self.codes[rows])

    @property
    def members(self) -> sparse.csc_array:
        """The matrix with a 1 for each row, in the row of its cluster."""
        size = len(self.codes)
        return sparse.csc_array(
            (np.ones(size), self.codes, np.arange(size + 1)), (self.count, size)
        )

    @property
    def representatives(self) -> Indices:
        """One row of each cluster."""
        rows = np.zeros(self.count, np.intp)
        rows[self.codes[::-1]] = np.arange(len(self.codes))[::-1]
        return rows

    def total(self, values: Array) -> Array:
        """Sum values, with the rows on their last axis, within each cluster."""
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.count)
        sums = [self.total(vector) for vector in values.reshape(-1, values.shape[-1])]
        return np.reshape(sums, (*values.shape[:-1], self.count))

    def sums(self, values: Array) -> Array:
        """Sum the rows of `values`, its last axis but one, within each cluster."""
        if is_implicit(values):
            return as_matrix(SparsePlusLowRank.of(self.members) @ values)
        by_row = np.moveaxis(values, -2, 0)
        sums = self.members @ by_row.reshape(len(self.codes), -1)
        return np.moveaxis(np.asarray(sums.reshape(self.count, *by_row.shape[1:])), 0, -2)

    def confining(self, groups: Indices) -> Mask:
        """Say which groups, numbered from zero, lie in one cluster. Rows of −1 are in none."""
        pairs = np.unique((groups.astype(np.int64) * self.count + self.codes)[groups >= 0])
        return np.asarray(np.bincount(pairs // self.count) == 1)


@dataclass(frozen=True, eq=False)
class Strata:
    """The stratum of each of the `units`, which are clusters or else rows, and the `sizes`.

    The sizes count the units of the whole design. One that has no row in the fit sums to zero.
    A stratum of one unit has no spread of its own. Its unit is taken about zero, which is the mean
    of all scores, and that can only overstate the variance.
    """

    units: Clusters
    sizes: Array

    @property
    def factors(self) -> Array:
        """``n/(n − 1)`` for the stratum of each unit."""
        return np.asarray((self.sizes / np.maximum(self.sizes - 1, 1))[self.units.codes])

    def centring(self, totals: Array) -> Array:
        """Return what the means of the strata take from the outer product, given their totals."""
        shares = (self.sizes > 1) / np.maximum(self.sizes - 1, 1)
        return linalg.weighted_cross(totals, shares, totals)

    def variance(self, sums: Array) -> Array:
        """Return the variance of the total of the clusters' `sums`."""
        means = self.units.sums(sums) * ((self.sizes > 1) / self.sizes)[:, None]
        centred = sums - means[..., self.units.codes, :]
        variance = linalg.weighted_cross(centred, self.factors, centred)
        if not (absent := self.sizes - np.bincount(self.units.codes)).any():
            return variance
        shares = absent * self.sizes / np.maximum(self.sizes - 1, 1)
        return as_matrix(variance + linalg.weighted_cross(means, shares, means))
