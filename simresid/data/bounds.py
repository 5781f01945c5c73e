"""An outcome given as a lower and an upper bound."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.data import formula
from simresid.data.design import require_finite
from simresid.data.frames import as_frame, numbers
from simresid.data.rows import Rows
from simresid.data.sample import Sample, assemble, complete_rows, gaps, outcome_sources
from simresid.errors import DataError
from simresid.numerics.arrays import Array


def assemble_bounds(
    first: Any, second: Any, sides: Mapping[str, Any]
) -> tuple[Sample, Array, Array, Array]:
    """Return the sample, the design matrix and both bounds, infinite where an end is open.

    A row that is open at both ends says nothing, and counts as missing.
    """
    given = {role: spec for role, spec in sides.items() if spec is not None}
    sample, matrix, ends = (_from_formula if isinstance(first, str) else _from_arrays)(
        first, second, given
    )
    lower, upper = ends[:, sample.rows.positions]
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        row = int(np.argmax(crossed))
        raise DataError(
            f"The lower bound {lower[row]:g} is above the upper bound {upper[row]:g} in "
            f"{sample.rows.name(row)} ({int(crossed.sum()):,} such in all). The lower one comes "
            "first."
        )
    finite = np.column_stack([np.where(np.isinf(end), 0.0, end) for end in (lower, upper)])
    require_finite(finite, ["The lower bound", "The upper bound"], sample.rows)
    return sample, matrix, lower, upper


def _ends(lower: pd.Series, upper: pd.Series) -> tuple[Array, Array]:
    """Return the bounds as two rows, and which cases have neither."""
    low, high = (numbers(column, str(column.name)) for column in (lower, upper))
    ends = np.array([np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)])
    return ends, (ends[0] == -np.inf) & (ends[1] == np.inf)


def _from_formula(text: str, data: Any, sides: dict[str, Any]) -> tuple[Sample, Array, Array]:
    everything = Rows.all(frame := as_frame(data))
    names, terms = formula.parse(text, frame, 2)
    sources = outcome_sources(everything, names, terms.columns)
    columns = [everything.column(name, name) for name in names]
    for name, column in zip(names, columns, strict=True):
        known = ~frame[list(everything.sources(name))].isna().any(axis=1).to_numpy()
        if name not in frame.columns and (undefined := known & column.isna().to_numpy()).any():
            raise DataError(
                f"{name!r} is undefined in {everything.name(int(np.argmax(undefined)))}."
            )
    ends, empty = _ends(*columns)
    missing = {" and ".join(names): empty} if empty.any() else {}
    rows, notes = complete_rows(
        frame, missing | gaps(everything, terms.columns, terms.factors, sides), sides
    )
    design, matrix = formula.build(terms, rows)
    outcome = rows.series(ends[0, rows.positions], names[0])
    return (
        Sample(text, rows, outcome, sources, design, sides, len(frame) - len(rows), notes),
        matrix,
        ends,
    )


def _from_arrays(
    bounds: Any, regressors: Any, sides: dict[str, Any]
) -> tuple[Sample, Array, Array]:
    if np.ndim(bounds) != 2 or np.shape(bounds)[1] != 2:
        raise DataError("Give the formula 'lo + hi ~ x', or two columns of bounds and a matrix.")
    table = bounds if isinstance(bounds, pd.DataFrame) else pd.DataFrame(np.asarray(bounds))
    ends, empty = _ends(table.iloc[:, 0], table.iloc[:, 1])
    marker = pd.Series(np.where(empty, np.nan, 0.0), table.index, name="bounds")
    sample, matrix = assemble(marker if table is bounds else marker.to_numpy(), regressors, sides)
    return replace(sample, formula=f"lo + hi ~{sample.formula.partition('~')[2]}"), matrix, ends
