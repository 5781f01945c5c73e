"""The rows and the design of a statsmodels model, as an `EquationData`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted
from simresid.common.portable import Portable
from simresid.data.auxiliary import frequencies
from simresid.data.design.design import Design, LinearMean, Term, from_columns
from simresid.data.equation_data import EquationData
from simresid.data.formulas.encoding import build
from simresid.data.formulas.terms import parse_terms
from simresid.data.rows import Rows
from simresid.data.table.frames import own_frame
from simresid.data.table.names import LETTER
from simresid.errors import DataError
from simresid.models.adapters.statsmodels.unchanged import require_unchanged, spec_of, term_text
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property


def imported_sample(model: Any, auxiliary: Mapping[str, Array]) -> tuple[EquationData, Array]:
    """Return the sample and the design matrix. `auxiliary` have one value for each row used."""
    matrix = np.array(model.exog, dtype=float)
    # Models of two parts rename the columns, and list those of the other part too.
    labels = getattr(model.data.orig_exog, "columns", ())
    is_renamed = len(model.exog_names) > len(labels) == matrix.shape[1]
    first = getattr(model, "k_inflate", 0)
    names = tuple(
        map(str, labels if is_renamed else model.exog_names[first : first + matrix.shape[1]])
    )
    missing = list(getattr(model.data, "missing_row_idx", None) or [])
    kept = np.delete(np.arange(len(matrix) + len(missing)), missing)
    outcome = str(np.atleast_1d(model.endog_names)[0])
    notes = [f"statsmodels dropped {counted(len(missing), 'row')} for missing values."]
    notes = notes if missing else []
    if hasattr(model.data, "frame"):
        rows = Rows(own_frame(model.data.frame), kept)
        notes += require_unchanged(model, rows, names, len(kept) + len(missing))
        design, text = _formula_design(model, names, rows, matrix), str(model.formula)
        sources = _variables(text.split("~")[0], rows.frame)
        if "trials" in auxiliary:
            text, sources = f"{outcome} ~{text.partition('~')[2]}", _variables(outcome, rows.frame)
        sources = sources if len(sources) == 1 else ()
    else:
        rows = _array_rows(
            pd.DataFrame(matrix, columns=names), model.data.row_labels, kept, missing
        )
        design, text, sources = from_columns(names, rows)[0], f"{outcome} ~ {' + '.join(names)}", ()
    y = model.data.endog[:, 0] if "trials" in auxiliary else np.ravel(model.endog)
    values = pd.Series(np.asarray(y, dtype=float), rows.index, name=outcome)
    whole: dict[str, Any] = {
        role: pd.Series(side, rows.positions).reindex(range(len(rows.frame))).to_numpy()
        for role, side in auxiliary.items()
    }
    for role in whole.keys() & {"exposure", "trials", "var_weights"}:
        whole[role] = column_with(auxiliary[role], rows, sources) or whole[role]
    sample = EquationData(text, rows, values, sources, design, whole, len(missing), tuple(notes))
    weights = frequencies(rows, whole.get("freq_weights", 1))
    weights = weights * frequencies(rows, whole.get("trials", 1), "trials")
    sample, used = replace(sample, rows=rows.weighted(weights)), np.flatnonzero(weights)
    if zeros := len(rows) - len(used):
        others = ", or no trials" * ("trials" in whole)
        note = f"Dropped {counted(zeros, 'row')} with a frequency weight of 0{others}."
        sample = replace(sample.take(used), dropped=len(missing) + zeros).noting(note)
    return sample, matrix[used]


def column_with(values: Array, rows: Rows, outcome: tuple[str, ...]) -> str | None:
    """Return the name of a column with these values, which new rows and printed code can use."""
    for name, column in rows.frame.select_dtypes("number").items():
        candidate = column.to_numpy(dtype=float, na_value=np.nan)[rows.positions]
        if (
            isinstance(name, str)
            and name not in outcome
            and np.allclose(candidate, values, 1e-12, 0)
        ):
            return name
    return None


def _array_rows(frame: pd.DataFrame, labels: Any, kept: Indices, missing: list[int]) -> Rows:
    if labels is not None:
        return Rows(frame.set_axis(labels))
    return Rows(frame.set_axis(kept).reindex(range(len(kept) + len(missing))), kept)


def _variables(code: str, frame: pd.DataFrame) -> tuple[str, ...]:
    """Return the columns that the text of a term names."""
    word = rf"""(?<![\w.'"])({LETTER}+)(?!{LETTER}|[(.])"""
    matches = re.findall(rf"""Q\(['"](.*?)['"]\)|`(.*?)`|{word}""", code)
    names = [code] if code in frame.columns else ["".join(groups) for groups in matches]
    return tuple(dict.fromkeys(name for name in names if name in frame.columns))


@dataclass(frozen=True, eq=False)
class _ForeignEncoder:
    """Encodes new rows with the formula library that statsmodels used, where that is safe.

    The library would compute a statistic such as ``x.mean()`` from the new rows. For a formula with
    such a term simresid's encoding takes over, provided that it reproduces the design's `values`
    in the fitted `rows` at the positions `probed`.
    """

    spec: Portable[Any]
    names: tuple[str, ...]
    terms: str
    rows: Rows
    probed: Indices
    values: Array

    def __call__(self, rows: Rows) -> Array:
        return self._by_library(rows) if self._is_rowwise else self._by_ours(rows)

    def _by_library(self, rows: Rows) -> Array:
        spec = self.spec.value
        try:
            if hasattr(spec, "get_model_matrix"):
                matrix = spec.get_model_matrix(rows.table(), na_action="raise")
            else:
                from patsy import dmatrix

                matrix = dmatrix(spec, rows.table(), NA_action="raise")
        except Exception as error:
            raise DataError(f"The formula cannot be evaluated on the new rows: {error}") from error
        places = [list(spec.column_names).index(name) for name in self.names]
        return np.asarray(matrix, dtype=float)[:, places]

    @cached_property
    def _is_rowwise(self) -> bool:
        try:
            with np.errstate(all="ignore"):
                alone = [self._by_library(self.rows.take(np.array([j, j])))[0] for j in self.probed]
        except DataError:
            return False
        return np.allclose(alone, self.values, rtol=1e-9, atol=1e-12)

    def _by_ours(self, rows: Rows) -> Array:
        # Statistics are taken before the rows with gaps are dropped.
        for fitted in (self.rows, Rows(self.rows.frame)):
            try:
                design = build(parse_terms(self.terms, fitted.frame), fitted).design
                units = np.eye(len(design.names))
                encoded = np.array([design.mean(self.rows, unit)[self.probed] for unit in units])
            except DataError:
                continue
            same = np.isclose(self.values.T[:, None], encoded, rtol=1e-9, atol=1e-12).all(axis=-1)
            if (same.sum(axis=1) == 1).all():
                return np.column_stack([design.mean(rows, units[j]) for j in same.argmax(axis=1)])
        raise DataError(
            "The value of a term in a row depends on the other rows, so it cannot be carried over "
            "to new ones. Make it a column, or fit the formula with simresid."
        )


def _formula_design(model: Any, names: tuple[str, ...], rows: Rows, matrix: Array) -> Design:
    spec = spec_of(model)
    terms, factors = [], set()
    for term, place in spec.term_slices.items():
        text = term_text(term)
        variables = _variables(text, rows.frame)
        # The fit lacks the columns that drop_cols named.
        columns = tuple(names.index(name) for name in spec.column_names[place] if name in names)
        if not columns:
            continue
        terms.append(Term("1" if text == "Intercept" else text, columns, variables))
        factors |= {
            name
            for name in variables
            if re.search(rf"\bC\(\s*{re.escape(name)}\s*[,)]", text)
            or not pd.api.types.is_numeric_dtype(rows.frame[name])
        }
    probed = np.unique([*matrix.argmin(axis=0), *matrix.argmax(axis=0), len(matrix) // 2])
    right = str(model.formula).partition("~")[2]
    encoder = _ForeignEncoder(Portable(spec), names, right, rows, probed, matrix[probed])
    return Design(names, tuple(terms), frozenset(factors), LinearMean(encoder))
