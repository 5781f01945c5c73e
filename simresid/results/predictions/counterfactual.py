"""What becomes of the indices when some variables take other values."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.common.options import in_words
from simresid.data.auxiliary import offset_values
from simresid.data.design.design import Design, Encodes, LinearMean, Term, term_columns
from simresid.data.rows import Rows
from simresid.data.table import names
from simresid.data.table.frames import some_rows
from simresid.errors import DataError, SimresidError
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.results.predictions.derivatives import Curves, Fault, row_slopes
from simresid.results.predictions.indices import Index
from simresid.results.predictions.jumps import jumping_columns

# The value that each of some variables is set to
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


@dataclass(frozen=True)
class Slope(Shift):
    """The derivatives of an index's columns, and for each of their `faults` its terms and rows.

    They are zero in the rows that have no derivative.
    """

    faults: Mapping[Fault, tuple[list[str], Mask]] = field(default_factory=dict)

    @property
    def undefined(self) -> list[Mask]:
        """The rows that have no derivative, for each cause."""
        return [rows for fault, (_, rows) in self.faults.items() if fault >= Fault.UNKNOWN]


def block_of(values: Array, rows: Indices | slice) -> Array:
    """Return a block of rows, or the one row that stands for all."""
    return values if len(values) == 1 else values[rows]


class Counterfactuals:
    """Evaluates indices on the `rows` of a fit, with other values for some variables."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    @cached_property
    def _table(self) -> pd.DataFrame:
        return some_rows(self.rows.frame, self.rows.positions)

    def _changed(self, changes: Changes, chosen: Indices | None = None) -> Rows:
        table = (self._table if chosen is None else some_rows(self._table, chosen)).copy(deep=False)
        for name, value in changes.items():
            table[names.locate(table, name)] = value
        return self.rows.others(table)

    def _terms(self, index: Index, variables: Collection[str]) -> list[Term]:
        terms = index.design.terms if index.design else ()
        return [term for term in terms if not set(term.variables).isdisjoint(variables)]

    def _offsets(self, index: Index, variables: Collection[str]) -> dict[str, str]:
        """Return the offset and the exposure, if they read any of the variables."""
        return {
            role: spec
            for role, spec in index.offsets.items()
            if set(self.rows.spelled(self.rows.sources(spec))) & set(self.rows.spelled(variables))
        }

    def _plain(self, index: Index, terms: list[Term]) -> dict[str, int] | None:
        """Return the column of each term, if all are variables that enter as they are."""
        design = cast(Design, index.design)
        if terms and not index.is_linear:
            return None
        places = {
            t.name: t.columns[0]
            for t in terms
            if len(t.columns) == 1 and t.variables == (design.names[t.columns[0]],) == (t.name,)
        }
        return places if len(places) == len(terms) else None

    def _is_alike(self, index: Index, terms: list[Term], changes: Changes) -> bool:
        """Say whether one row will do, since the terms are the same in all.

        It must be a possible row, which is certain only where no term was left out.
        """
        is_set = all(name in changes for term in terms for name in term.variables)
        return is_set and isinstance(cast(Design, index.design).mean, LinearMean)

    def shift(self, index: Index, changes: Changes) -> Shift | None:
        """Return the columns that read the changed variables, if any do."""
        terms, offsets = self._terms(index, changes), self._offsets(index, changes)
        if not (terms or offsets):
            return None
        rest, design = np.zeros(1), cast(Design, index.design)
        if offsets:
            moved = offset_values(self._changed(changes), offsets)
            rest = moved - offset_values(self.rows, offsets)
        plain = self._plain(index, terms)
        # The two values of a dummy come as the table holds them, which may be as dates.
        if plain is not None and all(np.asarray(changes[n]).dtype.kind in "fiub" for n in plain):
            values = np.array([[changes[name] for name in plain]], float)
            return Shift(list(plain.values()), values, rest)
        first = np.zeros(1, np.intp) if self._is_alike(index, terms, changes) else None
        rows = self._changed(changes, first)
        if index.is_linear:
            places = [j for term in terms for j in term.columns]
            return Shift(places, term_columns(design, terms, rows), rest)
        columns, mean = index.columns(rows), design.mean
        # The tangent moves with the data, and this is what that leaves of the change in the mean.
        tangent = (columns - index.matrix(slice(None))) @ index.coefficients
        rest = rest + mean(rows, index.coefficients) - mean(self.rows, index.coefficients) - tangent
        return Shift(list(range(columns.shape[1])), columns, rest)

    def slope(self, index: Index, changes: Changes, name: str) -> Slope | None:
        """Return the derivatives of an index's columns in a variable, without any jumps."""
        terms, offsets = self._terms(index, [name]), self._offsets(index, [name])
        if not (terms or offsets):
            return None
        plain, rest = self._plain(index, terms), np.array([float("offset" in offsets)])
        if plain is not None and all(map(self.rows.is_name, offsets.values())):
            if "exposure" in offsets:
                rest = rest + 1 / self.values(name, changes)
            return Slope(list(plain.values()), np.ones((1, len(plain))), rest)
        if index.is_linear or not terms:
            places = [j for term in terms for j in term.columns]
            labels = [repr(term.name) for term in terms for _ in term.columns]
            labels.append(f"the {' and the '.join(offsets)}")
        else:
            places = list(range(len(index.coefficients)))
            reading = in_words([repr(term.name) for term in terms if term.name])
            labels = [reading or "the mean function"] * (len(places) + 1)
        curves = self._curves(index, changes, name, places)
        slopes, faults = _within_reach(curves)
        located = {
            fault: (at_fault.any(axis=0), at_fault.any(axis=1))
            for fault in (list(Fault)[1:] if faults.any() else ())
            if (at_fault := faults == fault).any()
        }
        jumping = (faults == Fault.JUMP).any(axis=0)
        if name not in changes and index.is_linear:
            # A term of this variable alone that is flat in every row consists of steps.
            for term in (term for term in terms if term.variables == (name,)):
                columns = np.flatnonzero(np.isin(places, term.columns))
                jumping[columns] |= not (slopes[:, columns].any() or faults[:, columns].any())
        with suppress(DataError):  # In a row, a term may be undefined at the others' values.
            jumping = jumping_columns(curves, self.values(name, {}), jumping)
        if jumping.any():
            located[Fault.JUMP] = jumping, np.zeros(1, bool)
        named = {
            fault: (list(dict.fromkeys(labels[j] for j in np.flatnonzero(columns))), rows)
            for fault, (columns, rows) in located.items()
        }
        columns, rest = slopes[:, :-1], slopes[:, -1]
        if not index.is_linear:
            rest = rest - columns @ index.coefficients[places]
        return Slope(places, columns, rest, named)

    def values(self, name: str, changes: Changes) -> Array:
        """Return a variable in every row, or the one value that it is held at."""
        if name in changes:
            return np.array([float(changes[name])])
        return self.rows.column(name, name).to_numpy()

    def _curves(self, index: Index, changes: Changes, name: str, places: list[int]) -> Curves:
        """Return the columns at `places`, and the offset plus any mean function, as curves."""
        terms, offsets = self._terms(index, [name]), self._offsets(index, [name])
        design = cast(Design, index.design)
        seen, x = self.values(name, {}), self.values(name, changes)
        is_one = not offsets and self._is_alike(index, terms, changes)
        x = np.broadcast_to(x, 1 if is_one else len(seen))
        has_function = terms and not index.is_linear

        def values(chosen: Indices | None, points: Array) -> Array:
            chosen = np.zeros(1, np.intp) if is_one and chosen is None else chosen
            rows = self._changed({**changes, name: points}, chosen)
            result = np.zeros((len(points), len(places) + 1), order="F")
            if has_function:
                result[:, :-1], result[:, -1] = _of_function(index, rows)
            elif terms:
                try:
                    result[:, :-1] = term_columns(design, terms, rows)
                except DataError:  # Where a term is undefined, the other side of a row may serve.
                    result[:, :-1] = cast(Encodes, design.mean).encode(rows)[:, places]
            if offsets:
                result[:, -1] += offset_values(rows, offsets)
            return result

        def kinds(chosen: Indices) -> Indices:
            read = {variable for term in terms for variable in term.variables}
            read |= {variable for spec in offsets.values() for variable in self.rows.sources(spec)}
            codes, positions = np.zeros(len(chosen), np.intp), self.rows.positions[chosen]
            for variable in read - changes.keys():
                column = names.lookup(self.rows.frame, variable).iloc[positions]
                codes = pd.factorize(codes * (len(chosen) + 1) + pd.factorize(column)[0] + 1)[0]
            return codes

        if name in changes:  # A value that a term cannot take is refused as in a prediction.
            self.shift(index, changes)
        # Beyond the ends of the range a term, such as a spline, may be undefined.
        ends = min(seen.min(), x[0]), max(seen.max(), x[0])
        weights = np.append(index.coefficients[places] * (not has_function), 1.0)
        width = len(places) + 1 + self.rows.frame.shape[1]
        return Curves(values, x, ends, float(seen.std()), weights, kinds, width)


def _of_function(index: Index, rows: Rows) -> tuple[Array, Array]:
    """Return the tangent and the value of the user's mean function on other rows."""
    try:
        return index.columns(rows), cast(Design, index.design).mean(rows, index.coefficients)
    except SimresidError as error:
        raise DataError(str(error)) from error
    except (ValueError, IndexError) as error:
        raise DataError(
            f"The mean function fails on other rows than the fit's, with {error!r}. Let it read "
            "every variable from the table that it is given."
        ) from error


def _within_reach(curves: Curves) -> tuple[Array, Array]:
    """Return the `row_slopes`, with shorter steps if the usual ones lead to values refused."""
    for reach in (1.0, 1e-2):
        with suppress(DataError):
            return row_slopes(curves, reach)
    return row_slopes(curves, 1e-4)
