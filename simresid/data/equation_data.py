"""From a formula or arrays, and their auxiliary variables, to the complete rows of one model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data import missing
from simresid.data.auxiliary import OF_THE_SAMPLE, frequencies, given_auxiliary, with_offset
from simresid.data.design import aliasing, matrices
from simresid.data.design import design as designs
from simresid.data.design.design import Design
from simresid.data.design.spread import spread_terms
from simresid.data.formulas import terms as formulas
from simresid.data.formulas.encoding import Built, build
from simresid.data.formulas.terms import Terms
from simresid.data.rows import Arrays, Excluded, Rows
from simresid.data.table.frames import as_frame
from simresid.data.table.names import quoted
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class EquationData:
    """The rows of one model: outcome, design and auxiliary variables, all trimmed alike.

    `auxiliary` holds each auxiliary variable as the user gave it: a number, a name or values.
    `name` names the equation if there are two. `outcome_variables` are the columns that are an
    outcome. `unknown` marks rows whose regressors are not known, and which the likelihood does not
    need. They hold the mean of the others, with the weights `stand_in`. `spread` is the design of
    log σ, with an intercept first. If arrays were given, `code` is a formula that reads them from
    the rows. Cutpoints depend on the `nominal` columns of the design.
    """

    formula: str
    rows: Rows
    outcome: pd.Series
    outcome_variables: tuple[str, ...]
    design: Design
    auxiliary: Mapping[str, Any]
    dropped: int = 0
    notes: tuple[str, ...] = ()
    name: str = ""
    unknown: Mask | None = None
    stand_in: Array | None = None
    spread: Design | None = None
    code: str | None = None
    nominal: tuple[int, ...] = ()

    @property
    def weights(self) -> Array:
        """How many observations each row stands for."""
        return frequencies(self.rows, 1) if self.rows.weights is None else self.rows.weights

    @property
    def population(self) -> Array:
        """How much each row counts in a mean: its frequency times any sampling weight."""
        return self.weights if (weights := self.rows.population) is None else weights

    @property
    def distinct(self) -> Indices:
        """One place for each row of the table. Grouped trials give it one for each outcome."""
        if "trials" not in self.auxiliary:
            return np.arange(len(self.rows))
        return np.unique(self.rows.positions, return_index=True)[1]

    def noting(self, *notes: str) -> Self:
        """Add sentences for the summary and the report."""
        return replace(self, notes=(*self.notes, *notes))

    def take(self, rows: Indices) -> Self:
        """Keep, or repeat, some of the rows."""
        subset = replace(self, rows=self.rows.take(rows), outcome=self.outcome.iloc[rows])
        if self.unknown is None or self.stand_in is None:
            return subset
        return replace(subset, unknown=self.unknown[rows], stand_in=self.stand_in[rows])

    def filled(self, columns: Array) -> Array:
        """Return columns whose `unknown` rows hold the weighted mean of the other rows."""
        if self.unknown is None or self.stand_in is None:
            return columns
        known, result = ~self.unknown, columns.copy(order="F")
        weights = self.stand_in * self.population
        result[self.unknown] = np.average(columns[known], 0, weights[known])
        return result

    def masked(self, values: Array) -> Array:
        """Return values, with rows on their last axis, as NaN in the `unknown` rows."""
        return values if self.unknown is None else np.where(self.unknown, np.nan, values)

    def expanded(self, rows: Indices) -> Self:
        """Repeat each row as often as its frequency weight, which is then one."""
        subset = self.take(rows)
        return replace(subset, rows=subset.rows.weighted(None))


@dataclass(frozen=True, eq=False)
class CompleteRows:
    """The complete rows of a table, with `notes` on how it was read, and its outcome columns."""

    rows: Rows
    notes: tuple[str, ...]
    outcome_variables: tuple[str, ...]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        outcomes: Sequence[str],
        terms: Sequence[Terms],
        auxiliary: Mapping[str, Any],
        excluded: Excluded | None,
    ) -> Self:
        """Keep the rows that have every outcome, term and auxiliary variable."""
        everything = Rows(frame)
        gaps = missing.merged(
            missing.outcome_gaps(everything, outcomes),
            *(missing.term_gaps(everything, right_side) for right_side in terms),
            missing.auxiliary_gaps(everything, auxiliary),
        )
        return cls.among(everything, outcomes, terms, auxiliary, gaps, excluded)

    @classmethod
    def among(
        cls,
        everything: Rows,
        outcomes: Sequence[str],
        terms: Sequence[Terms],
        auxiliary: Mapping[str, Any],
        gaps: Mapping[str, Mask],
        excluded: Excluded | None,
        treatment: int | None = None,
    ) -> Self:
        """Leave out the rows with `gaps`, and refuse an outcome that is a regressor too.

        The outcome with the number `treatment` may be a regressor of the other one.
        """
        terms = [*terms, *spread_terms(auxiliary)]
        if treatment is not None:
            _outcome_sources(everything, [outcomes[1 - treatment]], terms[1 - treatment].columns)
        barred = terms if treatment is None else [terms[treatment]]
        sources = _outcome_sources(
            everything, outcomes, [n for right_side in barred for n in right_side.columns]
        )
        rows, notes = missing.complete_rows(everything, gaps, auxiliary, excluded)
        return cls(rows, notes + missing.reading_notes(rows, outcomes, terms, auxiliary), sources)

    def equation(
        self,
        formula: str,
        outcome: pd.Series,
        built: Built,
        auxiliary: Mapping[str, Any],
        name: str = "",
    ) -> tuple[EquationData, Array]:
        """Return the `EquationData` and the design matrix of one equation on these rows."""
        (design, matrix, notes), rows = self.estimable(built), self.rows
        dropped, notes = len(rows.source.index) - len(rows), self.notes + notes
        sources = self.outcome_variables
        data = EquationData(
            formula, rows, outcome, sources, design, auxiliary, dropped, notes, name
        )
        return data, matrix

    def estimable(self, built: Built) -> Built:
        """Leave out the columns that only rows which were dropped for separation determined."""
        if not self.rows.separated:
            return built
        design, matrix, notes = built
        if not (aliases := aliasing.dependent_columns(matrix, aliasing.effects_first(design))):
            return built
        note = (
            f"Left out {listing((design.names[j] for j in aliases), 20)}, which the rows that "
            "remain cannot tell from the other terms."
        )
        return Built(*aliasing.without(design, matrix, aliases), (*notes, note))


def _outcome_sources(
    rows: Rows, outcomes: Sequence[str], regressors: Collection[str]
) -> tuple[str, ...]:
    """Return the columns that alone make an outcome, and refuse any that is a regressor too."""
    sources = (rows.spelled(rows.sources(outcome)) for outcome in outcomes)
    alone = tuple(dict.fromkeys(names[0] for names in sources if len(names) == 1))
    if both := [name for name in rows.spelled(regressors) if name in alone]:
        raise DataError(
            f"The outcome {both[0]!r} is also on the right of a formula. Remove it, or for a lag "
            "of it, make that a column."
        )
    return alone


def assemble(
    first: Any,
    second: Any,
    auxiliary: Mapping[str, Any],
    excluded: Excluded | None = None,
    *,
    intercept: bool = False,
) -> tuple[EquationData, Array]:
    """Return the `EquationData` and design matrix for ``(formula, data)`` or for ``(y, X)``.

    The `excluded` rows of the table are left out. With `intercept`, the first column is one,
    whatever the user gave.
    """
    if isinstance(second, str) and "~" in second:
        raise DataError("Give the formula first, and the data second.")
    if isinstance(first, str):
        equation, matrix = _from_formula(first, as_frame(second), auxiliary, excluded, intercept)
    else:
        equation, matrix = _from_arrays(first, second, auxiliary, excluded, intercept)
    if equation.outcome.dtype == float and not isinstance(equation.rows.source, Arrays):
        designs.require_finite(
            equation.outcome.to_numpy()[:, None], [str(equation.outcome.name)], equation.rows
        )
    return equation, matrix


def _from_formula(
    text: str,
    frame: pd.DataFrame,
    auxiliary: Mapping[str, Any],
    excluded: Excluded | None,
    intercept: bool,
) -> tuple[EquationData, Array]:
    outcomes, terms = formulas.parse(text, frame, 1)
    terms = terms.with_intercept() if intercept else terms
    auxiliary = with_offset(given_auxiliary(auxiliary, frame), terms.offset, frame)
    chosen = CompleteRows.of(frame, outcomes, [terms], auxiliary, excluded)
    outcome = chosen.rows.outcome(outcomes[0])
    built = build(terms, chosen.rows, coded="random" not in auxiliary)
    return chosen.equation(text, outcome, built, auxiliary)


def _from_arrays(
    y: Any,
    regressors: Any,
    auxiliary: Mapping[str, Any],
    excluded: Excluded | None,
    intercept: bool,
) -> tuple[EquationData, Array]:
    auxiliary = {role: spec for role, spec in auxiliary.items() if spec is not None}
    if (
        all(isinstance(spec, Real) for spec in auxiliary.values())
        and auxiliary.keys().isdisjoint(OF_THE_SAMPLE)
        and excluded is None
        and (arrays := matrices.clean_arrays(y, regressors))
    ):
        rows, names, outcome, notes = Rows(arrays), arrays.names, arrays.outcome, tuple[str, ...]()
        design, matrix = designs.from_columns(names, rows, arrays.matrix)
    else:
        frame, clean = matrices.joined(y, regressors)
        *names, name = frame.columns.tolist()
        everything, auxiliary = Rows(frame), given_auxiliary(auxiliary, frame)
        gaps = missing.merged(
            missing.column_gaps(everything, (name, *names) if clean is None else (name,)),
            missing.auxiliary_gaps(everything, auxiliary),
        )
        rows, notes = missing.complete_rows(everything, gaps, auxiliary, excluded)
        design, matrix = designs.from_columns(names, rows, clean if rows.chosen is None else None)
        outcome = rows.outcome(name)
    code = f"{quoted(str(outcome.name))} ~ {designs.as_terms(design)}"
    if intercept:
        if excluded is None:
            designs.refuse_constant(design, matrix)
        design, matrix = designs.with_intercept(design, matrix)
    if all(term.variables for term in design.terms):
        notes += ("X has no constant column, and none was added.",)
    text = f"{outcome.name} ~ {' + '.join(names)}"
    chosen = CompleteRows(rows, notes, (str(outcome.name),))
    equation, matrix = chosen.equation(text, outcome, Built(design, matrix), auxiliary)
    return replace(equation, code=code), matrix
