"""From a formula or arrays, and their side columns, to the complete rows of one model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.data import design as designs
from simresid.data import formula, matrices
from simresid.data.design import Design
from simresid.data.frames import as_frame, lookup, numbers
from simresid.data.options import counted
from simresid.data.rows import Arrays, Rows
from simresid.errors import DataError, IdentificationError, warn
from simresid.numerics import blocks
from simresid.numerics.arrays import Array, Indices, Mask

_MAX_TOTAL_WEIGHT = 1e12


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of one model: outcome, design and side columns, all trimmed alike.

    `sides` holds each side column as the user gave it: a number, a name or values. `name` names
    the equation if there are two. `outcome_variables` are the columns that are an outcome.
    """

    formula: str
    rows: Rows
    outcome: pd.Series
    outcome_variables: tuple[str, ...]
    design: Design
    sides: Mapping[str, Any]
    dropped: int = 0
    notes: tuple[str, ...] = ()
    name: str = ""

    def noting(self, *notes: str) -> Self:
        """Add sentences for the summary and the report."""
        return replace(self, notes=(*self.notes, *notes))

    def take(self, rows: Indices) -> Self:
        """Keep, or repeat, some of the rows."""
        return replace(self, rows=self.rows.take(rows), outcome=self.outcome.iloc[rows])


def side_values(rows: Rows, spec: Any, role: str) -> Array:
    """Return a side column as floats. A number gives an array without axes."""
    if isinstance(spec, Real):
        if np.isnan(float(spec)):
            raise DataError(f"{role} is NaN. Give a number, or leave it out.")
        return np.array(float(spec))
    return numbers(rows.column(spec, role), spec if isinstance(spec, str) else role)


def offset_values(rows: Rows, sides: Mapping[str, Any]) -> Array:
    """Return the offset of every row, which is zero unless one was given."""
    offset = side_values(rows, sides.get("offset", 0), "offset")
    designs.require_finite(offset.reshape(-1, 1), ["offset"], rows)
    return np.broadcast_to(offset, len(rows))


def assemble(
    first: Any, second: Any, sides: Mapping[str, Any], *, intercept: bool = False
) -> tuple[Sample, Array]:
    """Return the sample and design matrix for ``(formula, data)`` or for ``(y, X)``.

    With `intercept`, the first column is one, whatever the user gave.
    """
    given = {role: spec for role, spec in sides.items() if spec is not None}
    if isinstance(first, str):
        sample, matrix = _from_formula(first + " + 1" * intercept, as_frame(second), given)
        sample = replace(sample, formula=first)
    else:
        sample, matrix = _from_arrays(first, second, given, intercept)
    if sample.outcome.dtype == float and not isinstance(sample.rows.source, Arrays):
        designs.require_finite(
            sample.outcome.to_numpy()[:, None], [str(sample.outcome.name)], sample.rows
        )
    return sample, matrix


def outcome_sources(
    rows: Rows, outcomes: Sequence[str], regressors: Collection[str]
) -> tuple[str, ...]:
    """Return the columns that alone make an outcome, and refuse any that is a regressor too."""
    found = (rows.sources(outcome) for outcome in outcomes)
    alone = tuple(dict.fromkeys(names[0] for names in found if len(names) == 1))
    if both := [name for name in alone if name in regressors]:
        raise DataError(f"The outcome {both[0]!r} is also on the right of a formula. Remove it.")
    return alone


def _from_formula(text: str, frame: pd.DataFrame, sides: dict[str, Any]) -> tuple[Sample, Array]:
    (outcome,), terms = formula.parse(text, frame, 1)
    everything = Rows.all(frame)
    sources = outcome_sources(everything, [outcome], terms.columns)
    missing = gaps(everything, (*everything.sources(outcome), *terms.columns), terms.factors, sides)
    rows, notes = complete_rows(frame, missing, sides)
    design, matrix = formula.build(terms, rows)
    values = rows.outcome(outcome)
    return Sample(text, rows, values, sources, design, sides, len(frame) - len(rows), notes), matrix


def _from_arrays(
    y: Any, regressors: Any, sides: dict[str, Any], intercept: bool
) -> tuple[Sample, Array]:
    if (
        all(isinstance(spec, Real) for spec in sides.values())
        and "freq_weights" not in sides
        and (arrays := matrices.clean_arrays(y, regressors))
    ):
        rows, names, outcome, notes = Rows(arrays), arrays.names, arrays.outcome, tuple[str, ...]()
        design, matrix = designs.from_columns(names, rows, arrays.matrix)
    else:
        frame, clean = matrices.joined(y, regressors)
        *names, name = frame.columns.tolist()
        doubtful = (name, *names) if clean is None else (name,)
        rows, notes = complete_rows(
            frame, gaps(Rows.all(frame), doubtful, frozenset(), sides), sides
        )
        design, matrix = designs.from_columns(names, rows, clean if rows.chosen is None else None)
        outcome = rows.outcome(name)
    if intercept:
        design, matrix = designs.with_intercept(design, matrix)
    if all(term.variables for term in design.terms):
        notes += ("X has no constant column, and none was added.",)
    text, dropped = f"{outcome.name} ~ {' + '.join(names)}", len(rows.source.index) - len(rows)
    return Sample(text, rows, outcome, (str(outcome.name),), design, sides, dropped, notes), matrix


def gaps(
    rows: Rows, names: tuple[str, ...], factors: frozenset[str], sides: Mapping[str, Any]
) -> dict[str, Mask]:
    """Return, for each column that has any, which rows are missing."""
    for name in names:
        lookup(rows.frame, name)
    columns = [rows.column(name, name, labels=name in factors) for name in dict.fromkeys(names)]
    columns += [
        rows.column(spec, role, labels=role == "cluster")
        for role, spec in sides.items()
        if not isinstance(spec, Real)
    ]
    found: dict[str, Mask] = {}
    for column in columns:
        if column.hasnans:
            found[str(column.name)] = column.isna().to_numpy() | found.get(str(column.name), False)
    return found


def complete_rows(
    frame: pd.DataFrame, missing: Mapping[str, Mask], sides: Mapping[str, Any]
) -> tuple[Rows, tuple[str, ...]]:
    """Leave out the rows with a missing value or a weight of zero, and say so."""
    rows, notes = Rows.all(frame), []
    if missing:
        rows = rows.take(np.flatnonzero(~np.logical_or.reduce(list(missing.values()))))
        counts = ", ".join(f"{name}: {int(mask.sum()):,}" for name, mask in missing.items())
        notes.append(
            f"Dropped {counted(len(frame) - len(rows), 'row')} of {len(frame):,} for missing "
            f"values ({counts})."
        )
    if "freq_weights" in sides:
        weights = frequencies(rows, sides["freq_weights"])
        if zeros := int((weights == 0).sum()):
            rows = rows.take(np.flatnonzero(weights))
            notes.append(f"Dropped {counted(zeros, 'row')} with a frequency weight of 0.")
    if not len(rows):
        raise IdentificationError(" ".join(["There are no rows to fit.", *notes]))
    for note in notes:
        warn(note)
    return rows, tuple(notes)


def frequencies(rows: Rows, spec: Any) -> Array:
    """Return frequency weights, refusing anything but whole numbers from zero up."""
    if isinstance(spec, int) and spec == 1:
        return np.ones(len(rows)) if len(rows) <= blocks.ROWS else np.broadcast_to(1.0, len(rows))
    weights = np.broadcast_to(side_values(rows, spec, "freq_weights"), len(rows))
    bad = (weights < 0) | (weights != np.round(weights)) | (weights > _MAX_TOTAL_WEIGHT)
    if bad.any():
        row = int(np.argmax(bad))
        raise DataError(
            f"freq_weights is {weights[row]:g} in {rows.name(row)}. Frequency weights count "
            "identical cases, so they are whole numbers from 0 up. Sampling weights are not "
            "supported."
        )
    return weights.copy()
