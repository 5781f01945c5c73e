"""From a formula or arrays, and their side columns, to the complete rows of one model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.data import design as designs
from simresid.data import formula, limits
from simresid.data.design import Design
from simresid.data.frames import as_frame, as_series, lookup, numbers
from simresid.data.options import counted
from simresid.data.rows import Rows
from simresid.errors import DataError, IdentificationError, warn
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
    offset = np.broadcast_to(side_values(rows, sides.get("offset", 0), "offset"), len(rows))
    designs.require_finite(offset[:, None], ["offset"], rows)
    return offset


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
    if sample.outcome.dtype == float:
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
    outcome, frame = as_series(y, "The outcome"), regressor_frame(regressors)
    if len(outcome) != len(frame):
        raise DataError(f"The outcome has {len(outcome):,} rows, but X has {len(frame):,}.")
    labelled = isinstance(y, pd.Series | pd.DataFrame)
    if labelled and not isinstance(regressors, pd.Series | pd.DataFrame):
        frame.index = outcome.index
    elif labelled and not outcome.index.equals(frame.index):
        raise DataError("The outcome and X have different row labels. Align them, or pass arrays.")
    names, name = list(frame.columns), str(outcome.name or "y")
    if name in names:
        raise DataError(f"X has a column called {name!r}, like the outcome. Remove or rename it.")
    frame[name] = outcome.array.copy()
    rows, notes = complete_rows(
        frame, gaps(Rows.all(frame), (name, *names), frozenset(), sides), sides
    )
    design, matrix = designs.from_columns(names, rows)
    if intercept:
        design, matrix = designs.with_intercept(design, matrix)
    if all(term.variables for term in design.terms):
        notes += ("X has no constant column, and none was added.",)
    text, values = f"{name} ~ {' + '.join(names)}", rows.outcome(name)
    return Sample(text, rows, values, (name,), design, sides, len(frame) - len(rows), notes), matrix


def regressor_frame(regressors: Any, names: tuple[str, ...] | None = None) -> pd.DataFrame:
    """Return `X` as a table. Unnamed columns are called Intercept (all ones), x1, x2 and so on."""
    if isinstance(regressors, pd.Series):
        regressors = regressors.to_frame(regressors.name or "x1")
    if hasattr(regressors, "columns") or isinstance(regressors, Mapping):
        frame = as_frame(regressors).rename(columns=str)
        limits.require_design(*frame.shape)
        return frame
    if np.ndim(regressors) not in (1, 2):
        raise DataError("X must be a table or a two-dimensional array, with one row a case.")
    limits.require_design(len(regressors), int(np.prod(np.shape(regressors)[1:])))
    frame = pd.DataFrame(regressors, copy=True)
    if names is None:
        ones = [j for j in frame.columns if (frame[j] == 1).all()][:1]
        others = iter(range(1, frame.shape[1] + 1))
        names = tuple("Intercept" if j in ones else f"x{next(others)}" for j in frame.columns)
    if len(names) != frame.shape[1]:
        raise DataError(f"X has {counted(frame.shape[1], 'column')}, but the fit has {len(names)}.")
    return frame.set_axis(names, axis=1)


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
