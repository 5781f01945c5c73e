"""Rows whose outcome the terms predict perfectly: finding all of them, and fitting without them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from simresid.common.options import counted, listing
from simresid.data.equation_data import EquationData
from simresid.data.rows import Excluded
from simresid.data.table.columns import is_factor
from simresid.errors import DataError, SeparationError, holding_warnings, warn
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.sampling.clusters import Clusters
from simresid.numerics import linalg, weighted
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.separation import separating_direction

T = TypeVar("T")

_MOST_NAMED = 200
# Beyond this, a design with a large factor is not formed in full to search it.
_MOST_ENTRIES = 2 * 10**7
_SLIGHT, _ROUNDS = 1e-7, 10


def without_separated(excluded: Excluded | None, fit: Callable[[Excluded | None], T]) -> T:
    """Fit again and again, each time without the rows that were found to be separated."""
    while True:
        try:
            with holding_warnings() as messages:
                result = fit(excluded)
        except SeparationError as error:
            if (separated := error.separated) is None:
                raise
            excluded = separated if excluded is None else excluded.joined(separated)
        else:
            for message in messages:
                warn(message)
            return result


class _Cells(NamedTuple):
    """The combinations of some discrete variables that occur, and each row's place among them."""

    name: str
    labels: list[object]
    codes: Indices
    # The cells whose dummies the design spans
    spanned: Mask


def _cells(sample: EquationData, equation: LinearPredictor) -> Iterator[_Cells]:
    design = sample.design
    for variables in dict.fromkeys(term.variables for term in design.terms if term.variables):
        try:
            columns = [sample.rows.column(n, n, labels=n in design.factors) for n in variables]
        except DataError:
            continue
        if not all(map(_is_discrete, columns)):
            continue
        cells = Clusters.of_cells(columns)
        labels = zip(*(map(_level, c.iloc[cells.representatives]) for c in columns), strict=True)
        shown = [cell if len(cell) > 1 else cell[0] for cell in labels]
        yield _Cells(":".join(variables), shown, cells.codes, equation.spanned(cells))


def _is_discrete(column: pd.Series) -> bool:
    return not column.hasnans and (
        is_factor(column) or not weighted.more_than(2, column.to_numpy())
    )


def _level(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


class _Search:
    """Collects the `settled` rows, the `columns` that settle them, and any whole `levels`."""

    def __init__(
        self, sample: EquationData, equation: LinearPredictor, sides: Array, ran_off: Mask | None
    ) -> None:
        self._equation, self._sides, self._cells = equation, sides, list(_cells(sample, equation))
        self._user_matrix = equation.matrix
        mean, spread = weighted.mean_and_spread(self._user_matrix, np.ones(len(sides)))
        self._sizes = np.hypot(mean, spread)
        self.settled, self.columns = np.zeros(len(sides), bool), np.zeros(equation.size, bool)
        self.levels: dict[str, list[object]] = {}
        # Leaving out one level's rows can leave another with one outcome.
        while any(map(self._by_levels, self._cells)):
            pass
        if not equation.levels or self._user_matrix.size <= _MOST_ENTRIES:
            while not (self.levels or self.settled.all()) and self._by_direction():
                pass
        elif not self.levels and ran_off is not None:
            self._among(ran_off)
        self.columns &= spread > 1e-11 * self._sizes

    @cached_property
    def _matrix(self) -> Array:
        # Undoing the orthonormal coordinates leaves rounding noise, which would hide exact ties.
        return np.asarray(np.round(self._user_matrix / np.abs(self._user_matrix).max(axis=0), 11))

    def _by_levels(self, cells: _Cells) -> bool:
        left = ~self.settled
        counts = np.bincount(cells.codes, left)
        alike = np.abs(np.bincount(cells.codes, self._sides * left)) == counts
        separated = np.flatnonzero(alike & (counts > 0) & cells.spanned)
        if separated.size:
            self.settled |= np.isin(cells.codes, separated)
            # With irrational weights, the coefficients of different cells do not cancel.
            weights = np.zeros(len(counts))
            weights[separated] = linalg.irrational_weights(separated.size)
            self._blame(weights[cells.codes])
            self.levels.setdefault(cells.name, []).extend(cells.labels[j] for j in separated)
        return bool(separated.size)

    def _blame(self, move: Array) -> None:
        """Note the columns that make a move of the index."""
        coefficients = self._equation.transform @ self._equation.regress(move)
        self.columns |= np.abs(coefficients) * self._sizes > 1e-7 * np.sqrt(1 / len(move))

    def _among(self, suspects: Mask) -> None:
        """Look for a move of some rows to their open sides that leaves all others as they are.

        This needs no matrix in full. A row that the nearest such move takes the wrong way is no
        longer suspected.
        """
        while suspects.any():
            target, weights = self._sides * suspects, np.where(suspects, _SLIGHT, 1.0)
            for _ in range(_ROUNDS):
                move = self._equation.fitted(target, weights)
                margins = self._sides * move * suspects
                if margins.min() > -1e-4 or margins.max() < 1e-4:
                    break
                target = self._sides * np.maximum(margins, 0)
            if margins.min() > -1e-4:
                self.settled = margins > 1e-2
                self._blame(np.where(self.settled, move, 0.0))
                return
            suspects = suspects & (margins > -1e-4)

    def _by_direction(self) -> bool:
        rest = np.flatnonzero(~self.settled)
        matrix, sides = self._matrix[rest], self._sides[rest]
        constant = np.ptp(matrix, axis=0) == 0
        used = ~constant | (np.cumsum(constant & (matrix[0] != 0)) == 1) & (matrix[0] != 0)
        if not sides.any() or (direction := separating_direction(matrix[:, used], sides)) is None:
            return False
        margins = np.abs(matrix[:, used] @ direction)
        self.settled[rest[margins > 1e-7 * margins.max()]] = True
        self.columns[used] |= direction != 0
        return bool(margins.any())


def find(
    sample: EquationData,
    equation: LinearPredictor,
    sides: Array,
    at_end: str,
    ran_off: Mask | None = None,
) -> SeparationError | None:
    """Return the error that names all that is separated, if anything is.

    `sides` is +1 for a row that gains from any rise of its mean, and −1 for a fall. `at_end` says
    what such rows are, if there are others too. `ran_off` are any whose outcome the solver made all
    but certain.
    """
    if not sides.any() or not (search := _Search(sample, equation, sides, ran_off)).settled.any():
        return None
    design, settled = sample.design, search.settled
    terms = [name for name, used in zip(design.names, search.columns, strict=True) if used]
    if len(terms) > 8 or search.columns[list(design.fixed_effect_columns)].any():
        terms = [term.label for term in design.terms if search.columns[list(term.columns)].any()]
        if design.fixed_effect_columns:  # The intercept, and any base, only follow the levels.
            terms = list(search.levels) or [name for name in terms if name != "1"]
    how = at_end if (sides == 0).any() else "have the same outcome"
    detail = "".join(_levels(name, levels, how) for name, levels in search.levels.items())
    cause, count = listing(terms or design.names), counted(int(settled.sum()), "row")
    remedy = "Remove the term, merge the level with another, or leave those rows out"
    error = SeparationError(
        f"{'Complete' if settled.all() else 'Quasi-complete'} separation by {cause}: the outcome "
        f"is predicted perfectly in {count}, so the estimates are infinite.{detail} {remedy}"
        + ("." if settled.all() else " with separation='drop' (--separation drop).")
    )
    if not settled.all():
        rows = np.zeros(len(sample.rows.source.index), bool)
        rows[sample.rows.positions[settled]] = True
        note = f"Dropped {count} whose outcome is predicted perfectly by {cause}.{detail}"
        error.separated, error.reason = Excluded(rows, (note,)), f"{cause}.{detail}"
    return error


def _levels(name: str, levels: list[object], how: str) -> str:
    if len(levels) == 1:
        return f" All rows with {name} = {listing(levels)} {how}."
    named = listing(levels, _MOST_NAMED)
    return f" In each of {len(levels):,} levels of {name}, all rows {how}: {named}."
