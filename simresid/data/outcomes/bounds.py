"""An outcome given as a lower and an upper bound."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted
from simresid.data import missing
from simresid.data.auxiliary import given_auxiliary, with_offset
from simresid.data.design.design import require_finite
from simresid.data.equation_data import CompleteRows, EquationData, assemble
from simresid.data.formulas import terms as formulas
from simresid.data.formulas.encoding import build
from simresid.data.outcomes import precision
from simresid.data.rows import Excluded, Rows
from simresid.data.table.columns import numbers
from simresid.data.table.frames import as_frame, has_labels, is_frame, plain_frame
from simresid.errors import DataError
from simresid.numerics.arrays import Array


def assemble_bounds(
    first: Any, second: Any, auxiliary: Mapping[str, Any], excluded: Excluded | None
) -> tuple[EquationData, Array, Array, Array]:
    """Return the `EquationData`, the design matrix and both bounds, infinite at an open end.

    A row that is open at both ends says nothing, and counts as missing.
    """
    read = _from_formula if isinstance(first, str) else _from_arrays
    equation, matrix, ends = read(first, second, auxiliary, excluded)
    lower, upper = ends[:, equation.rows.positions]
    if (same := precision.same_but_for_storage(lower, upper)).any():
        upper = np.where(same, lower, upper)
        equation = equation.noting(
            f"Counted as seen exactly: {counted(int(same.sum()), 'row')} whose bounds differ by "
            "rounding alone."
        )
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        row = int(np.argmax(crossed))
        raise DataError(
            f"The lower bound {lower[row]:g} is above the upper bound {upper[row]:g} in "
            f"{equation.rows.name(row)} ({int(crossed.sum()):,} such in all). The lower one comes "
            "first."
        )
    finite = np.column_stack([np.where(np.isinf(end), 0.0, end) for end in (lower, upper)])
    require_finite(finite, ["The lower bound", "The upper bound"], equation.rows)
    return equation, matrix, lower, upper


def _ends(lower: pd.Series, upper: pd.Series) -> tuple[Array, Array]:
    """Return the bounds as two rows, and which cases have neither."""
    low, high = (numbers(column, str(column.name)) for column in (lower, upper))
    ends = np.array([np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)])
    return ends, (ends[0] == -np.inf) & (ends[1] == np.inf)


def _from_formula(
    text: str, data: Any, auxiliary: Mapping[str, Any], excluded: Excluded | None
) -> tuple[EquationData, Array, Array]:
    everything = Rows(frame := as_frame(data))
    names, terms = formulas.parse(text, frame, 2)
    auxiliary = with_offset(given_auxiliary(auxiliary, frame), terms.offset, frame)
    columns = [everything.column(name, name) for name in names]
    for name, column in zip(names, columns, strict=True):
        undefined = column.isna().to_numpy()
        for gap in missing.outcome_gaps(everything, [name]).values():
            undefined = undefined & ~gap
        if undefined.any():
            raise DataError(
                f"{name!r} is undefined in {everything.name(int(np.argmax(undefined)))}."
            )
    ends, empty = _ends(*columns)
    gaps = missing.merged(
        {" and ".join(names): empty},
        missing.term_gaps(everything, terms),
        missing.auxiliary_gaps(everything, auxiliary),
    )
    chosen = CompleteRows.among(everything, names, [terms], auxiliary, gaps, excluded)
    outcome = chosen.rows.series(ends[0, chosen.rows.positions], names[0])
    return *chosen.equation(text, outcome, build(terms, chosen.rows), auxiliary), ends


def _from_arrays(
    bounds: Any, regressors: Any, auxiliary: Mapping[str, Any], excluded: Excluded | None
) -> tuple[EquationData, Array, Array]:
    is_labelled = has_labels(bounds)
    if is_frame(bounds) or isinstance(bounds, Mapping):
        bounds = plain_frame(as_frame(bounds))
    if np.ndim(bounds) != 2 or np.shape(bounds)[1] != 2:
        raise DataError("Give the formula 'lo + hi ~ x', or two columns of bounds and a matrix.")
    table = bounds if isinstance(bounds, pd.DataFrame) else pd.DataFrame(np.asarray(bounds))
    ends, empty = _ends(table.iloc[:, 0], table.iloc[:, 1])
    marker = pd.Series(np.where(empty, np.nan, 0.0), table.index, name="bounds")
    outcome = marker if is_labelled else marker.to_numpy()
    equation, matrix = assemble(outcome, regressors, auxiliary, excluded)
    frame = equation.rows.frame.drop(columns="bounds" if is_labelled else "y")
    if is_labelled and not table.index.equals(frame.index):
        ends = ends[:, table.index.get_indexer(frame.index)]
    low, high = (name + "_" * (name in frame.columns) for name in ("lo", "hi"))
    rows = replace(equation.rows, source=frame.assign(**{low: ends[0], high: ends[1]}))
    formula, code = (
        f"{low} + {high} ~{str(text).partition('~')[2]}"
        for text in (equation.formula, equation.code)
    )
    equation = replace(
        equation, rows=rows, outcome_variables=(low, high), formula=formula, code=code
    )
    return equation, matrix, ends
