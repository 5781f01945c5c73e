"""Predictions for rows that were not in the fit."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simresid.data.design import require_finite
from simresid.data.frames import as_frame
from simresid.data.options import counted
from simresid.data.rows import Rows
from simresid.data.sample import gaps, regressor_frame, side_values
from simresid.errors import OptionError, warn
from simresid.numerics.arrays import Array

if TYPE_CHECKING:
    from simresid.models.fit import Fit


def predict_new(fit: "Fit", new: Any, kind: str, overrides: Mapping[str, Any]) -> pd.Series:
    """Predict for a table or a matrix. Rows with a missing value get NaN, with a warning."""
    design = fit._sample.design
    labelled = hasattr(new, "columns") or isinstance(new, Mapping)
    frame = as_frame(new).rename(columns=str) if labelled else regressor_frame(new, design.names)
    sides = _sides(fit, kind, overrides)
    rows, result = Rows.all(frame), np.full(len(frame), np.nan)
    if missing := gaps(rows, design.variables, design.factors, sides):
        rows = rows.take(np.flatnonzero(~np.logical_or.reduce(list(missing.values()))))
        warn(
            f"No prediction for {counted(len(frame) - len(rows), 'row')} with missing "
            f"{', '.join(missing)}."
        )
    if len(rows):
        result[rows.positions] = _predict(fit, rows, kind, sides)
    return pd.Series(result, frame.index, name=kind)


def _sides(fit: "Fit", kind: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the side columns that this prediction needs, for the new rows."""
    unused = ("freq_weights", "cluster")
    sides = {role: spec for role, spec in fit._sample.sides.items() if role not in unused}
    if unknown := overrides.keys() - sides.keys():
        raise OptionError(f"The fit has no {min(unknown)}, so predict cannot take one.")
    needed = [role for role in sides if kind != "latent" or role == "offset"]
    for role in needed:
        if role not in overrides and not isinstance(sides[role], str | Real):
            raise OptionError(
                f"The fit was given {role} as values. Pass {role}= for the new rows too."
            )
    return {role: overrides.get(role, sides[role]) for role in needed}


def _predict(fit: "Fit", rows: Rows, kind: str, sides: Mapping[str, Any]) -> Array:
    design = fit._sample.design
    matrix = design.encode(rows)
    offset = np.broadcast_to(side_values(rows, sides.get("offset", 0), "offset"), len(rows))
    require_finite(np.column_stack([matrix, offset]), [*design.names, "offset"], rows)
    index = matrix @ fit.params.to_numpy()[: matrix.shape[1]] + offset
    at = replace(fit._estimate.at, index=(index,))
    return fit._model.for_rows(rows, sides).predictions(at)[kind]
