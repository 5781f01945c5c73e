"""What becomes of the indices when some variables take other values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data import names
from simresid.data.auxiliary import offset_values
from simresid.data.design import Design, LinearMean, Term, term_columns
from simresid.data.rows import Rows
from simresid.numerics import blocks
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.results.predictions.indices import Index

# Of a variable's standard deviation, or of its value if that is smaller and never crosses zero
_STEP = 1e-6
# A slope this many times that on the other side of a point is a jump.
_JUMP = 1e3
# The values that variables are set to: one for all rows, or one for each
Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Shift:
    """New values, or derivatives, of an index's columns at some `places`, and of the `rest`.

    An array with a single row stands for all rows.
    """

    places: list[int]
    columns: Array
    rest: Array

    def part(self, rows: slice) -> "Shift":
        """Return a block of rows."""
        return Shift(self.places, block_of(self.columns, rows), block_of(self.rest, rows))


def block_of(values: Array, rows: slice) -> Array:
    """Return a block of rows, or the one row that stands for all."""
    return values if len(values) == 1 else values[rows]


class Counterfactuals:
    """Evaluates indices on the `rows` of a fit, with other values for some variables."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self.rows.table()

    def _changed(self, changes: Changes, first_alone: bool = False) -> Rows:
        table = (self.rows.take(np.zeros(1, np.intp)).table() if first_alone else self._table).copy(
            deep=False
        )
        for name, value in changes.items():
            table[names.locate(table, name)] = value
        return self.rows.others(table)

    def _terms(self, index: Index, variables: Collection[str]) -> list[Term]:
        terms = index.design.terms if index.design else ()
        return [term for term in terms if not set(term.variables).isdisjoint(variables)]

    def _in_offset(self, index: Index, variables: Collection[str]) -> bool:
        texts = (spec for spec in index.offsets.values() if isinstance(spec, str))
        sources = [name for text in texts for name in self.rows.sources(text)]
        return not set(self.rows.spelled(sources)).isdisjoint(self.rows.spelled(variables))

    def _plain(self, index: Index, variables: Collection[str]) -> dict[str, int] | None:
        """Return the column of each variable, if all enter as they are and in no other way."""
        terms, design = self._terms(index, variables), index.design
        if design is None or not index.is_linear or self._in_offset(index, variables):
            return None
        own = {
            t.name: t.columns[0]
            for t in terms
            if len(t.columns) == 1 and t.variables == (design.names[t.columns[0]],) == (t.name,)
        }
        return own if len(own) == len(terms) else None

    def shift(
        self, index: Index, changes: Changes, among: Collection[str] | None = None
    ) -> Shift | None:
        """Return the columns that read the changed variables, or those `among` them, if any do."""
        variables = changes if among is None else among
        terms, in_offset = self._terms(index, variables), self._in_offset(index, variables)
        if not (terms or in_offset):
            return None
        if (plain := self._plain(index, variables)) is not None:
            given = np.broadcast_arrays(
                *(np.atleast_1d(np.asarray(changes[name], float)) for name in plain)
            )
            return Shift(list(plain.values()), np.column_stack(given), np.zeros(1))
        # If these columns are the same in all rows, one will do. It must be a possible one, which
        # is certain only where no term was left out.
        is_set = (
            name in changes and not np.ndim(changes[name])
            for term in terms
            for name in term.variables
        )
        alike = (
            all(is_set)
            and not in_offset
            and isinstance(cast(Design, index.design).mean, LinearMean)
        )
        rows = self._changed(changes, alike and not any(map(np.ndim, changes.values())))
        rest, design = np.zeros(1), cast(Design, index.design)
        if in_offset:
            texts = {role: spec for role, spec in index.offsets.items() if isinstance(spec, str)}
            rest = offset_values(rows, texts) - offset_values(self.rows, texts)
        if index.is_linear:
            places = [j for term in terms for j in term.columns]
            return Shift(places, term_columns(design, terms, rows), rest)
        columns, mean = index.columns(rows), design.mean
        # The tangent moves with the data, and this is what that leaves of the change in the mean.
        tangent = (columns - index.matrix(slice(None))) @ index.coefficients
        rest = rest + mean(rows, index.coefficients) - mean(self.rows, index.coefficients) - tangent
        return Shift(list(range(columns.shape[1])), columns, rest)

    def slope(self, index: Index, changes: Changes, name: str) -> Shift | None:
        """Return the derivatives in a variable. They leave out any jump that a term makes."""
        if not (self._terms(index, [name]) or self._in_offset(index, [name])):
            return None
        if (plain := self._plain(index, [name])) is not None:
            return Shift([plain[name]], np.ones((1, 1)), np.zeros(1))
        seen = self.rows.column(name, name).to_numpy()
        values = np.array([float(changes[name])]) if name in changes else seen
        low, high = min(seen.min(), values.min()), max(seen.max(), values.max())
        size = np.minimum(seen.std(), np.abs(values)) if low > 0 or high < 0 else seen.std()
        step = np.maximum(_STEP * size, 1e-12 * np.abs(values))
        # At the ends of the range a term, such as a spline, may be undefined further out.
        middle = np.clip(values, low + step, high - step)
        points = np.maximum(middle - step, low), middle, np.minimum(middle + step, high)
        moved = ({**changes, name: x[0] if name in changes else x} for x in points)
        shifts = [cast(Shift, self.shift(index, own, [name])) for own in moved]
        weights = None if index.is_linear else np.append(index.coefficients[shifts[0].places], 1.0)

        def own(rows: slice) -> Array:
            parts = (shift.part(rows) for shift in shifts)
            tables = [np.array(np.broadcast_arrays(*part.columns.T, part.rest)) for part in parts]
            return _smooth_slopes(tables, [block_of(x, rows) for x in points], weights)

        count = max(len(shifts[0].columns), len(shifts[0].rest))
        found = np.concatenate(blocks.each(own, count), axis=1).T
        return Shift(shifts[0].places, found[:, :-1], found[:, -1])


def _smooth_slopes(tables: list[Array], points: list[Array], weights: Array | None) -> Array:
    """Return the slopes of some functions, one a row, from their values at three points.

    Beside a jump in one of them, or in their sum with any `weights`, the other side's is taken.
    """
    left, right = ((tables[k + 1] - tables[k]) / (points[k + 1] - points[k]) for k in (0, 1))
    judged = [np.abs(side if weights is None else weights[None] @ side) for side in (left, right)]
    first, second = ((a > _JUMP * b).any(axis=0) for a, b in (judged, judged[::-1]))
    smooth = np.where(second & ~first, left, (left + right) / 2)
    return np.asarray(np.where(first & ~second, right, smooth))
