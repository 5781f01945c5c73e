"""A fit's own terms as one matrix, and how they change when variables take other values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from simresid.errors import NotApplicableError
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.dummies import Dummies
from simresid.numerics.levels import Levels
from simresid.results.predictions.counterfactual import Shift, block_of
from simresid.results.predictions.indices import Index


@dataclass(frozen=True, eq=False)
class Move:
    """The change of an index's columns at some `places`, and of the rest of it.

    It is the `level` less the columns as they are, plus a `step` along the `slope`.
    """

    level: Shift | None
    slope: Shift | None
    step: float


@dataclass(frozen=True, eq=False)
class OwnTerms:
    """The columns of all `indices` side by side, but for large factors, which give `groups`.

    `columns` says where each index's columns went, with −1 for a level of such a factor. What they
    leave of an index, such as an offset, is a column too if it varies, and `rests` says which.
    """

    indices: Sequence[Index]
    matrix: Array
    groups: Levels
    columns: Sequence[Indices]
    rests: Sequence[int | None]

    @classmethod
    def of(cls, indices: Sequence[Index], rows: int) -> Self:
        """Gather the columns. An index without a design has none."""
        parts, columns, rests = [np.zeros((rows, 0))], list[Indices](), list[int | None]()
        groups = Levels.of_one(np.zeros(rows, np.intp), 1)
        for index in indices:
            places, rest, start = np.full(len(index.coefficients), -1), None, _width(parts)
            if index.design is not None:
                matrix = index.matrix(slice(None))
                left = index.fitted - matrix @ index.coefficients
                dummies = Dummies.of(matrix)
                if dummies and (
                    groups.count == 1 or np.array_equal(groups.codes, dummies.levels.codes)
                ):
                    groups = dummies.levels
                    places[dummies.other_places] = start + np.arange(len(dummies.other_places))
                    parts.append(dummies.others)
                else:
                    places = start + np.arange(len(places))
                    parts.append(np.asarray(matrix))
                if np.ptp(left) > 1e-7 * np.abs(index.fitted).max():
                    rest = _width(parts)
                    parts.append(left[:, None])
            columns.append(places)
            rests.append(rest)
        return cls(
            indices, parts[1] if len(parts) == 2 else np.hstack(parts), groups, columns, rests
        )

    def coefficients(self, number: int) -> Array:
        """Return the coefficients of one index on the columns."""
        result = self.slopes(number, ())
        if (rest := self.rests[number]) is not None:
            result[rest] = 1.0
        return result

    def slopes(self, number: int, without: Collection[str]) -> Array:
        """Return the `coefficients`, but for any offset and the terms in some variables."""
        index, places = self.indices[number], self.columns[number]
        kept = places >= 0
        for term in index.design.terms if index.design and without else ():
            kept[list(term.columns)] &= set(term.variables).isdisjoint(without)
        result = np.zeros(self.matrix.shape[1])
        result[places[kept]] = index.coefficients[kept]
        return result

    def changes(self, moves: Sequence[Move], rows: Indices) -> tuple[list[int], Array]:
        """Return the places that some `moves`, one for each index, change, and by how much."""
        places, changes = list[int](), [np.zeros((len(rows), 0))]
        for move, columns, rest in zip(moves, self.columns, self.rests, strict=True):
            for shift, size in ((move.level, 1.0), (move.slope, move.step)):
                if shift is None:
                    continue
                moved = columns[shift.places]
                if (moved < 0).any():
                    raise NotApplicableError(
                        "The levels of a large factor are fixed effects, which get no debiased "
                        "effects. Name other variables."
                    )
                change = size * block_of(shift.columns, rows)
                if shift is move.level:
                    change = change - self.matrix[np.ix_(rows, moved)]
                places += moved.tolist()
                changes.append(np.broadcast_to(change, (len(rows), len(moved))))
                if rest is not None:
                    places.append(rest)
                    changes.append(
                        np.broadcast_to(size * block_of(shift.rest, rows), len(rows))[:, None]
                    )
        return places, np.hstack(changes)


def _width(parts: Sequence[Array]) -> int:
    return sum(part.shape[1] for part in parts)
