"""The rows and the design of a statsmodels model, as a `Sample`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.data.design import Design, LinearMean, Term, from_columns
from simresid.data.frames import as_frame
from simresid.data.options import counted
from simresid.data.rows import Rows
from simresid.data.sample import Sample, frequencies
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices


def imported_sample(model: Any, sides: Mapping[str, Array]) -> tuple[Sample, Array]:
    """Return the sample and the design matrix. `sides` have one value for each row used."""
    matrix = np.array(model.exog, dtype=float)
    names = tuple(map(str, model.exog_names[: matrix.shape[1]]))
    missing = list(getattr(model.data, "missing_row_idx", None) or [])
    kept = np.delete(np.arange(len(matrix) + len(missing)), missing)
    outcome = str(np.atleast_1d(model.endog_names)[0])
    if hasattr(model.data, "frame"):
        rows = _formula_rows(model, kept, dict(zip(names, matrix.T, strict=True)))
        design, text = _formula_design(model, names, rows), str(model.formula)
        sources = _variables(text.split("~")[0], rows.frame)
        sources = sources if len(sources) == 1 else ()
    else:
        rows = _array_rows(
            pd.DataFrame(matrix, columns=names), model.data.row_labels, kept, missing
        )
        design, text, sources = from_columns(names, rows)[0], f"{outcome} ~ {' + '.join(names)}", ()
    notes = [f"statsmodels dropped {counted(len(missing), 'row')} for missing values."][
        : len(missing)
    ]
    values = pd.Series(np.asarray(model.endog, dtype=float), rows.index, name=outcome)
    whole = {
        role: pd.Series(side, rows.positions).reindex(range(len(rows.frame))).to_numpy()
        for role, side in sides.items()
    }
    sample = Sample(text, rows, values, sources, design, whole, len(missing), tuple(notes))
    used = np.flatnonzero(frequencies(rows, whole.get("freq_weights", 1)))
    if zeros := len(rows) - len(used):
        note = f"Dropped {counted(zeros, 'row')} with a frequency weight of 0."
        sample = replace(sample.take(used), dropped=len(missing) + zeros).noting(note)
    return sample, matrix[used]


def _array_rows(frame: pd.DataFrame, labels: Any, kept: Indices, missing: list[int]) -> Rows:
    if labels is not None:
        return Rows.all(frame.set_axis(labels))
    return Rows(frame.set_axis(kept).reindex(range(len(kept) + len(missing))), kept)


def _formula_rows(model: Any, kept: Indices, columns: Mapping[str, Array]) -> Rows:
    """Return the user's table, of which statsmodels keeps no copy of its own."""
    frame = as_frame(model.data.frame)
    same = kept[-1] < len(frame) and frame.index[kept].equals(pd.Index(model.data.row_labels))
    shared = [name for name in columns if name in frame.columns]
    if not same or any((frame[name].to_numpy()[kept] != columns[name]).any() for name in shared):
        raise DataError(
            "The table has been changed or reordered since statsmodels fitted it. Fit it again."
        )
    return Rows(frame, kept)


def _variables(code: str, frame: pd.DataFrame) -> tuple[str, ...]:
    """Return the columns that the text of a term names."""
    found = re.findall(r"""Q\(['"](.*?)['"]\)|`(.*?)`|(?<![\w.'"])(\w+)(?![\w(.])""", code)
    names = [code] if code in frame.columns else ["".join(groups) for groups in found]
    return tuple(dict.fromkeys(name for name in names if name in frame.columns))


@dataclass(frozen=True, eq=False)
class _Encoder:
    """Encodes new rows with the formula library that statsmodels used."""

    spec: Any

    def __call__(self, rows: Rows) -> Array:
        try:
            if hasattr(self.spec, "get_model_matrix"):
                return np.asarray(self.spec.get_model_matrix(rows.table()), dtype=float)
            from patsy import dmatrix

            return np.asarray(dmatrix(self.spec, rows.table(), NA_action="raise"), dtype=float)
        except Exception as error:
            raise DataError(f"The formula cannot be evaluated on the new rows: {error}") from error


def _formula_design(model: Any, names: tuple[str, ...], rows: Rows) -> Design:
    spec = getattr(model.data, "model_spec", None) or model.data.design_info
    terms, factors = [], set()
    for term, place in spec.term_slices.items():
        text = term.name() if hasattr(term, "name") else str(term)
        variables = _variables(text, rows.frame)
        columns = tuple(range(len(names))[place])
        terms.append(Term("1" if text == "Intercept" else text, columns, variables))
        factors |= {
            name
            for name in variables
            if re.search(rf"\bC\(\s*{re.escape(name)}\s*[,)]", text)
            or not pd.api.types.is_numeric_dtype(rows.frame[name])
        }
    return Design(names, tuple(terms), frozenset(factors), LinearMean(_Encoder(spec)))
