"""What a sandwich cannot see: effects that one cluster, or one row, has to itself.

The fit makes that cluster's score in such an effect zero, so its variation leaves no trace.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.dummies import Dummies
from simresid.numerics.implicit import as_matrix
from simresid.numerics.levels import Levels
from simresid.numerics.low_rank import SparsePlusLowRank

_ZERO = 1e-11


@dataclass(frozen=True, eq=False)
class Confined:
    """The `directions` of the parameters that move one cluster alone, among `all` that move any.

    Both have one column a direction, scaled to move the rows by the same amount.
    """

    directions: Array
    all: Array
    unit: str = "cluster"

    @classmethod
    def of(cls, slopes: Array, sampling: SurveyDesign) -> Self:
        """Find the confined directions from the means' slopes: (row, [equation,] parameter)."""
        size = slopes.shape[-1]
        if not sampling.is_sandwich or not size:
            return cls.none(size)
        kinds = [clusters.codes for clusters in sampling.clusterings] or [np.arange(len(slopes))]
        unit = "cluster" if sampling.clusters else "row"
        if dummies := Dummies.of(slopes):
            return cls(*_with_dummies(dummies, kinds), unit)
        columns = slopes.reshape(-1, size)
        gram = linalg.cross(columns, columns)
        moving = linalg.informative_directions(gram, gram.diagonal())
        moving = moving[:, moving.any(axis=0)]
        repeats = len(columns) // len(slopes)
        units, basis = columns @ moving, np.eye(moving.shape[1])
        confined = np.hstack([_within_clusters(units, np.repeat(k, repeats), basis) for k in kinds])
        if len(kinds) > 1 and confined.size:
            confined = orth(confined, 1e-6)
        return cls(moving @ confined, moving, unit)

    @classmethod
    def of_crossed(
        cls,
        levels: Levels,
        columns: Array,
        regressed: Callable[[Array], tuple[Array, Array]],
        sampling: SurveyDesign,
    ) -> Self:
        """Find the directions beside several large factors, whose effects are the first parameters.

        They are the levels that lie in one cluster, and the combinations of the user's other
        `columns` that do. `regressed` gives coefficients on the whole design, and residuals.
        """
        rows, rng = len(columns), np.random.default_rng(0)
        kinds = sampling.clusterings or (Clusters(np.arange(rows), rows),)
        nested = np.zeros(levels.count + 1, bool)
        for kind, codes in product(kinds, levels.codes):
            inside = kind.confining(codes)
            nested[: len(inside)] |= inside
        basis = orth(columns / np.linalg.norm(columns, axis=0))
        mixed = []
        for kind in kinds:
            rest = regressed(rng.uniform(-1, 1, kind.count)[kind.codes, None] * basis)[1]
            values, vectors = np.linalg.eigh(rest.T @ rest)
            mixed.append(basis @ vectors[:, values < _ZERO])
        directions = regressed(np.hstack(mixed) * np.sqrt(rows))[0]
        single = np.flatnonzero(nested[:-1])
        directions[single] = 0
        directions = directions[:, np.linalg.norm(directions, axis=0) > 1e-6]
        directions = orth(directions, 1e-6) if directions.size else directions
        every = SparsePlusLowRank.of(assembly.sparse_diagonal(np.ones(len(directions))))
        confined = assembly.join_columns([every.rows(single).T.simplest(), directions])
        return cls(confined, as_matrix(every), "cluster" if sampling.clusters else "row")

    @classmethod
    def none(cls, size: int) -> Self:
        """Return no direction among this many parameters."""
        return cls(np.zeros((size, 0)), np.zeros((size, 0)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Set the directions of consecutive blocks of parameters side by side."""
        directions = assembly.block_diagonal(*(part.directions for part in parts))
        moving = assembly.block_diagonal(*(part.all for part in parts))
        return cls(directions, moving, parts[0].unit)

    def among(self, places: Indices, size: int) -> Self:
        """Return the same directions, where the parameters have these places among more."""
        spread = np.eye(size)[:, places]
        return type(self)(spread @ self.directions, spread @ self.all, self.unit)

    @property
    def count(self) -> int:
        """The number of directions."""
        return int(self.directions.shape[1])

    def involves(self, combinations: Array, share: float = 1e-10) -> Mask:
        """Say which combinations of the parameters, one a row, have no sandwich variance.

        They are those with over this `share` of their variance in the confined directions.
        """
        moves = (combinations @ directions for directions in (self.directions, self.all))
        confined, whole = (linalg.row_products(move, move) for move in moves)
        return np.asarray(confined > share * whole)

    def concern(self, block: slice) -> bool:
        """Say whether any direction moves one of these parameters."""
        directions = self.directions[block]
        return bool(self.count and linalg.row_products(directions, directions).any())

    @property
    def reason(self) -> str:
        """Why the confined directions have no sandwich variance, and what to do about that."""
        kind, remedy = "robust", "Merge that level with another"
        if self.unit == "cluster":
            kind = "clustered"
            remedy = "To test it, use larger clusters, or none if the rows are independent"
        return (
            f"A {kind} variance cannot be estimated for an effect that a single {self.unit} "
            f"determines. {remedy}."
        )


def _with_dummies(dummies: Dummies, kinds: list[Indices]) -> tuple[Array, Array]:
    """Return the confined directions and all directions, without a matrix of levels by levels."""
    columns, moving = (matrix / np.sqrt(len(kinds[0])) for matrix in dummies.orthonormal())
    count, within = len(dummies.places), SparsePlusLowRank.of(columns).left
    inside = [Clusters(k, k.max() + 1).confining(dummies.levels.codes[0]) for k in kinds]
    mixed = np.hstack(
        [
            _within_clusters(columns, codes, _candidates(dummies, within, codes, ~levels))
            for codes, levels in zip(kinds, inside, strict=True)
        ]
    )
    levels = np.flatnonzero(np.any(inside, axis=0))
    mixed[levels] = 0
    mixed = (
        orth(mixed[:, np.linalg.norm(mixed, axis=0) > 1e-6], 1e-6) if mixed.any() else mixed[:, :0]
    )
    entries = np.ones(len(levels)), (levels, np.arange(len(levels)))
    single = sparse.csr_array(entries, (count + within.shape[1], len(levels)))
    confined = assembly.join_columns([SparsePlusLowRank.of(single).simplest(), mixed])
    return moving @ confined, moving


def _candidates(dummies: Dummies, within: Array, codes: Indices, shared: Mask) -> Array:
    """Return a small basis for all confined directions, but for levels that are not `shared`.

    In the levels' effects, the matrix that `_within_clusters` takes apart is diagonal but for a
    few columns. So its null vectors are made of those, divided by that diagonal.
    """
    levels, size = dummies.levels, within.shape[1]
    factors = np.random.default_rng(1).uniform(-1, 1, codes.max() + 1)[codes, None]
    gaps = levels.demeaned(factors)[0]
    spread, *sides = (
        levels.sums(gaps * values) / levels.sizes[:, None]
        for values in (gaps, within, factors * within)
    )
    effects = np.hstack(sides) * np.sqrt(levels.sizes)[:, None]
    effects /= np.where(shared[:, None] & (spread > 0), spread, np.inf)
    lengths = np.linalg.norm(effects, axis=0)
    effects = (
        orth(effects[:, lengths > 0] / lengths[lengths > 0]) if lengths.any() else effects[:, :0]
    )
    return assembly.block_diagonal(effects, np.eye(size))


def _within_clusters(columns: Array, codes: Indices, basis: Array) -> Array:
    """Return the combinations of orthonormal columns that are sums of single clusters' ones.

    Such sums stay in the columns' span when each cluster is multiplied by a number of its own.
    Arbitrary numbers rule out the others in the `basis`, in a few rounds where clusters are few.
    """
    rng = np.random.default_rng(0)
    while basis.size:
        moved = rng.uniform(-1, 1, codes.max() + 1)[codes, None] * (columns @ basis)
        within = linalg.cross(columns, moved)
        values, vectors = np.linalg.eigh(linalg.cross(moved, moved) - within.T @ within)
        if (values < _ZERO).all():
            break
        basis = basis @ vectors[:, values < _ZERO]
    return basis
