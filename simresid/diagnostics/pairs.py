"""The matrix `W` of a test of dependence, without pairs that are not taken to be independent.

With `A` a root of the covariance of the rows' residuals, the cumulants of ``r'Wr`` need the traces
of the powers of ``A'WA``. Nothing here is as large as rows × rows.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np
from scipy import sparse

from simresid.data.neighbours.links import Links
from simresid.estimation.sampling.clusters import Clusters
from simresid.numerics import blocks
from simresid.numerics.arrays import Array
from simresid.numerics.assembly import sparse_diagonal
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix, is_implicit
from simresid.numerics.low_rank import SparsePlusLowRank

# With more cells than this the statistic is all but symmetric, and triangles are not counted.
_MOST_CELLS = 200_000


class Pairs(Protocol):
    """`W` and ``A A'``, applied to columns that hold each row's total over its observations."""

    def linked(self, totals: Array) -> Array:
        """Return, for one observation of each row, the weighted sum over its neighbours."""

    def covaried(self, values: Array) -> Array:
        """Return ``A A'`` times some columns."""

    def traces(self) -> tuple[float, float | None]:
        """Return the trace of the square of ``A'WA``, and of its cube unless that is negligible."""


def cells_of(links: Links) -> Clusters:
    """Return the cells of the links as clusters of rows, to sum within."""
    return Clusters(links.cells, links.matrix.shape[0])


def _spread(cells: Clusters, matrix: sparse.csr_array, totals: Array) -> Array:
    """Return for each row the weighted sum of the totals of the cells round its own."""
    if is_implicit(totals):
        return as_matrix((SparsePlusLowRank.of(matrix) @ cells.sums(totals))[cells.codes])
    around, by_row = matrix @ cells.sums(totals), np.empty(totals.shape)
    blocks.each(lambda rows: around.take(cells.codes[rows], 0, by_row[rows], "wrap"), len(by_row))
    return by_row


def _has_triangles_to_skip(matrix: sparse.csr_array) -> bool:
    return bool(_MOST_CELLS < matrix.shape[0] < matrix.nnz)


def _sum_of_powers(matrix: sparse.csr_array, power: int, values: Array) -> float:
    """Return a quadratic form in the powers of the matrix's entries."""
    entries = reduce(np.multiply, [matrix.data] * power)
    raised = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
    return float(values @ (raised @ values))


def _traces(
    matrix: sparse.csr_array,
    gram: sparse.sparray,
    diagonal_gram: sparse.sparray,
    diagonal: Array,
    copies: Array | float,
) -> tuple[float, float | None]:
    """Return the traces of ``C'SC − D`` from `S`, ``CC'``, ``CDC'`` and the diagonal of `D`."""
    product = sparse.csr_array(matrix @ gram)
    turned = sparse.csr_array(product.T)
    square = product.multiply(turned).sum() - (copies * diagonal**2).sum()
    if _has_triangles_to_skip(product):
        return float(square), None
    cube = (product @ product).multiply(turned).sum()
    cube -= 3 * (matrix @ diagonal_gram).multiply(turned).sum()
    return float(square), float(cube + 2 * (copies * diagonal**3).sum())


@dataclass(frozen=True, eq=False)
class RowPairs:
    """All pairs of observations. A row has `counts` of them, each with one of the `variances`."""

    links: Links
    counts: Array
    variances: Array

    @cached_property
    def _cells(self) -> Clusters:
        return cells_of(self.links)

    @cached_property
    def _self_weights(self) -> Array:
        return np.asarray(self.links.matrix.diagonal()[self.links.cells])

    def linked(self, totals: Array) -> Array:
        neighbour_sums = _spread(self._cells, self.links.matrix, totals)
        share = self._self_weights / self.counts
        if is_implicit(totals):
            return as_matrix(neighbour_sums - share[:, None] * totals)

        def remove_self_links(rows: slice) -> None:
            neighbour_sums[rows] -= share[rows, None] * totals[rows]

        blocks.each(remove_self_links, len(totals))
        return neighbour_sums

    def covaried(self, values: Array) -> Array:
        return as_matrix((self.counts * self.variances)[:, None] * values)

    def traces(self) -> tuple[float, float | None]:
        cells, mass = self._cells, self.counts * self.variances
        diagonal = self._self_weights * self.variances
        if _has_triangles_to_skip(self.links.matrix):
            square = _sum_of_powers(self.links.matrix, 2, cells.total(mass))
            return square - float(self.counts @ diagonal**2), None
        gram, diagonal_gram = (
            sparse_diagonal(cells.total(values)) for values in (mass, mass * diagonal)
        )
        return _traces(self.links.matrix, gram, diagonal_gram, diagonal, self.counts)

    def cubed(self, values: Array) -> float:
        """Return the sum over the pairs of their weight cubed times their two values."""
        sums = self._cells.total(self.counts * values)
        self_pairs = (self.counts * values * values) @ (
            self._self_weights * self._self_weights * self._self_weights
        )
        return _sum_of_powers(self.links.matrix, 3, sums) - float(self_pairs)


@dataclass(frozen=True, eq=False)
class ClusterPairs:
    """The pairs of rows of different `units`, whose `residuals` are fixed but for sign."""

    links: Links
    units: Clusters
    residuals: Array

    @cached_property
    def _parts(self) -> tuple[Clusters, Clusters, Clusters, sparse.csr_array]:
        """The intersections of cells and units, the cell and the unit of each, and their links."""
        parts = (cells := cells_of(self.links)).crossed(self.units)
        cells, units = (grouping.take(parts.representatives) for grouping in (cells, self.units))
        keys = cells.codes.astype(np.int64) * units.count + units.codes
        near = self.links.matrix[cells.codes].tocoo()
        wanted = near.col.astype(np.int64) * units.count + units.codes[near.row]
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        is_present = keys[places] == wanted
        entries = near.data[is_present], (near.row[is_present], places[is_present])
        return parts, cells, units, sparse.csr_array(entries, (parts.count,) * 2)

    def within(self, totals: Array) -> Array:
        """Return the part of the sum over neighbours that lies in a row's own unit."""
        return _spread(self._parts[0], self._parts[3], totals)

    def linked(self, totals: Array) -> Array:
        return _spread(cells_of(self.links), self.links.matrix, totals) - self.within(totals)

    def covaried(self, values: Array) -> Array:
        sums = self.units.sums(self.residuals[:, None] * values)
        return as_matrix(self.residuals[:, None] * sums[self.units.codes])

    def traces(self) -> tuple[float, float | None]:
        parts, cells, units, inside = self._parts
        totals, matrix = parts.total(self.residuals), self.links.matrix
        diagonal = units.total(totals * (inside @ totals))
        table = sparse.csr_array((totals, (cells.codes, units.codes)), (cells.count, units.count))
        if units.count < cells.count:
            matrix, table = table.T @ matrix @ table, sparse_diagonal(np.ones(units.count))
        return _traces(
            matrix, table @ table.T, table @ sparse_diagonal(diagonal) @ table.T, diagonal, 1.0
        )


def share_within(links: Links, units: Clusters, counts: Array) -> float:
    """Return the share of the weight of all pairs of observations that lies within the units."""
    links = Links(links.cells, abs(links.matrix))
    all_pairs = RowPairs(links, counts, counts).linked(counts[:, None])
    between = ClusterPairs(links, units, counts).linked(counts[:, None])
    return float(1 - (counts @ between)[0] / max((counts @ all_pairs)[0], 1e-300))
