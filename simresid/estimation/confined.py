"""What a sandwich cannot see: effects that one cluster, or one row, has to itself.

The fit makes that cluster's score in such an effect zero, so its variation leaves no trace.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag, orth

from simresid.estimation.sampling import Sampling
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices, Mask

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
    def of(cls, slopes: Array, sampling: Sampling) -> Self:
        """Find them from the slopes of the rows' means, shaped (row, [equation,] parameter)."""
        size = slopes.shape[-1]
        if not sampling.is_sandwich or not size:
            return cls.none(size)
        kinds = [own.codes for own in sampling.clusterings] or [np.arange(len(slopes))]
        columns = slopes.reshape(-1, size)
        gram = linalg.cross(columns, columns)
        every = linalg.informative_directions(gram, gram.diagonal())
        every = every[:, every.any(axis=0)]
        repeats = len(columns) // len(slopes)
        own = np.hstack([_own_to_a_cluster(columns @ every, np.repeat(k, repeats)) for k in kinds])
        if len(kinds) > 1 and own.size:
            own = orth(own, 1e-6)
        return cls(every @ own, every, "cluster" if sampling.clusters else "row")

    @classmethod
    def none(cls, size: int) -> Self:
        """Return no direction among this many parameters."""
        return cls(np.zeros((size, 0)), np.zeros((size, 0)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Set the directions of consecutive blocks of parameters side by side."""
        directions, every = (
            block_diag(*(getattr(p, n) for p in parts)) for n in ("directions", "all")
        )
        return cls(directions, every, parts[0].unit)

    def among(self, places: Indices, size: int) -> Self:
        """Return the same directions, where the parameters have these places among more."""
        spread = np.eye(size)[:, places]
        return type(self)(spread @ self.directions, spread @ self.all, self.unit)

    @property
    def count(self) -> int:
        """The number of directions."""
        return int(self.directions.shape[1])

    def involves(self, combinations: Array) -> Mask:
        """Say which combinations of the parameters, one a row, have no sandwich variance."""
        own, whole = (((combinations @ d) ** 2).sum(axis=1) for d in (self.directions, self.all))
        return np.asarray(own > 1e-10 * whole)

    @property
    def reason(self) -> str:
        """Why not, and what to do."""
        kind, remedy = "robust", "Merge that level with another"
        if self.unit == "cluster":
            kind, remedy = "clustered", "Use larger clusters, or none, to test it"
        return (
            f"A {kind} variance cannot be estimated for an effect that a single {self.unit} "
            f"determines. {remedy}."
        )


def _own_to_a_cluster(columns: Array, codes: Indices) -> Array:
    """Return the combinations of orthonormal columns that are sums of single clusters' ones.

    Those stay in the span of the columns when each cluster is multiplied by a number of its own.
    Arbitrary numbers rule out the others, in a few rounds where clusters are few.
    """
    basis, rng = np.eye(columns.shape[1]), np.random.default_rng(0)
    while basis.size:
        moved = rng.uniform(-1, 1, codes.max() + 1)[codes, None] * (columns @ basis)
        within = linalg.cross(columns, moved)
        values, vectors = np.linalg.eigh(linalg.cross(moved, moved) - within.T @ within)
        if (values < _ZERO).all():
            break
        basis = basis @ vectors[:, values < _ZERO]
    return basis
