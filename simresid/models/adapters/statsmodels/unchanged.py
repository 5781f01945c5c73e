"""Whether the user's table still gives the outcome and the design that statsmodels fitted.

statsmodels keeps the table itself and no copy, so each term is evaluated on it again, by the
formula library that made the fit.
"""

from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.rows import Rows
from simresid.models.adapters import agreement
from simresid.numerics.arrays import Array, Indices

# Only patsy keeps the names that a formula used, and only those of its right side.
_MODULES = {"np": np, "numpy": np, "pd": pd}


def spec_of(model: Any) -> Any:
    """Return the record of the formula's terms that patsy or formulaic made."""
    return getattr(model.data, "model_spec", None) or model.data.design_info


def term_text(term: Any) -> str:
    """Return a term of either library as it is written."""
    return str(term.name() if hasattr(term, "name") else term)


def require_unchanged(model: Any, rows: Rows, names: tuple[str, ...], total: int) -> list[str]:
    """Refuse a table that has changed, and return a note on any terms that cannot show it.

    The table had a `total` of rows, and the design has the columns `names`.
    """
    kept, frame, spec = rows.positions, rows.frame.iloc[:total], spec_of(model)
    if kept[-1] >= len(frame) or not rows.index.equals(pd.Index(model.data.row_labels)):
        raise agreement.changed_table("statsmodels", "its rows have other labels")
    # A multinomial model has turned its outcome into dummies.
    fitted = (
        model.data.orig_endog
        if hasattr(model, "wendog") and hasattr(model, "J")
        else model.data.endog
    )
    outcomes = np.asarray(fitted, dtype=float).reshape(len(kept), -1)
    left, places = str(model.formula).partition("~")[0].strip(), pd.Index(names)
    parts = [(left, None, list(model.data.orig_endog.columns), outcomes)]
    for term, span in spec.term_slices.items():
        # The fit lacks the columns that drop_cols named.
        columns = [name for name in spec.column_names[span] if name in places]
        if columns and term_text(term) not in ("1", "Intercept"):
            fitted = model.exog[:, places.get_indexer(pd.Index(columns))]
            parts.append((term_text(term), term, columns, fitted))
    unknown = []
    for text, term, columns, fitted in parts:
        try:
            now = _evaluated(spec, text, term, frame, kept, columns)
        except Exception as error:
            if not _lacks_a_name(error):
                raise agreement.changed_table(
                    "statsmodels", f"{text!r} no longer gives the columns of the fit"
                ) from error
            unknown.append(text)
        else:
            agreement.require_same_rows("statsmodels", columns, fitted, now, rows.name)
    note = (
        f"{listing(unknown)} could not be evaluated again, for lack of a column or a function, so "
        "a change to the table since the fit may have gone unseen."
    )
    return [note] if unknown else []


def _evaluated(
    spec: Any, text: str, term: Any, frame: pd.DataFrame, kept: Indices, columns: list[str]
) -> Array:
    """Return the `columns` of a term, or else of the outcome, in the rows that were `kept`.

    The whole table is evaluated, since a statistic such as ``x.mean()`` was taken over all of it.
    """
    if columns == [text] and text in frame.columns:
        return frame[[text]].iloc[kept].to_numpy(dtype=float, na_value=np.nan)
    part = f"0 + {text}" if term is None else spec.subset([term])
    with np.errstate(all="ignore"):
        if hasattr(spec, "get_model_matrix"):
            from formulaic import model_matrix

            dropped = set(np.delete(np.arange(len(frame)), kept).tolist())
            matrix = model_matrix(part, frame, context=_MODULES, drop_rows=dropped)
            made = matrix.model_spec.column_names
        else:
            from patsy import EvalEnvironment, NAAction, dmatrix

            action = NAAction()
            action.handle_NA = lambda values, *_: [value[kept] for value in values]
            matrix = dmatrix(part, frame, EvalEnvironment([_MODULES]), NA_action=action)
            made = matrix.design_info.column_names
    places = {name: place for place, name in enumerate(made)}
    return np.asarray(matrix, dtype=float)[:, [places[name] for name in columns]]


def _lacks_a_name(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, NameError):
        error = error.__cause__ or error.__context__
    return error is not None
