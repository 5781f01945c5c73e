"""The auxiliary variables of a model: weights, offsets, clusters and limits."""

import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.data import dates, names
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.formulas import evaluation, expressions
from simresid.data.options import listing
from simresid.data.rows import Rows
from simresid.data.spread import SpreadFormula
from simresid.errors import DataError, OptionError
from simresid.numerics import blocks
from simresid.numerics.arrays import Array, Mask

_MAX_TOTAL_WEIGHT = 1e12
_FREQUENCIES = (
    "Frequency weights count identical cases, so they are whole numbers from 0 up. Sampling "
    "weights are not supported."
)


def given_auxiliary(auxiliary: Mapping[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """Return the options that were given, with constants as numbers and a spread as its terms."""
    _refuse_two_way(auxiliary.get("cluster"), frame)
    return {
        role: spec if role == "cluster" else _resolved(spec, role, frame)
        for role, spec in auxiliary.items()
        if spec is not None
    }


def _resolved(spec: Any, role: str, frame: pd.DataFrame) -> Any:
    if role == "spread":
        return SpreadFormula.parse(spec, frame)
    if isinstance(spec, str) and names.matches(frame, spec):
        return spec
    if hasattr(spec, "isoformat") or (isinstance(spec, str) and dates.look_like_dates([spec])):
        return float(numbers(pd.Series([spec]), role)[0])
    if not isinstance(spec, str):
        return spec
    with suppress(ValueError):
        return float(spec)
    if Rows.all(frame).is_name(spec):
        return spec
    if (expression := expressions.parse(spec, frame)).columns:
        return expressions.Resolved.of(spec, expression)
    return evaluation.constant(expression)


def _refuse_two_way(spec: Any, frame: pd.DataFrame) -> None:
    """Refuse a list of columns. Their sum or product would merge clusters by chance."""
    if isinstance(spec, str) and not names.matches(frame, spec):
        spec = re.findall(r"`[^`]*`|(?:C|factor)\(\s*[^()]*\)|[^-\s+*/,:;|#&~^()]+", spec)
        spec = [re.sub(r"^(?:C|factor)\((.*)\)$", r"\1", word).strip("` ") for word in spec]
    if (
        isinstance(spec, list | tuple)
        and len(spec) > 1
        and len(spec) != len(frame)
        and all(isinstance(word, str) and names.matches(frame, word) for word in spec)
    ):
        raise OptionError(
            f"cluster names {listing(spec)}, but two-way clusters are not supported. Cluster on "
            f"one of them, or for their combinations pass data.groupby({list(spec)!r}).ngroup()."
        )


def with_offset(
    auxiliary: Mapping[str, Any], offset: str | None, frame: pd.DataFrame
) -> dict[str, Any]:
    """Add the ``offset()`` of a formula to the auxiliary variables."""
    if offset is None:
        return dict(auxiliary)
    if "offset" in auxiliary:
        raise OptionError("The offset is given twice. Use either offset() or offset=.")
    return {**auxiliary, "offset": _resolved(offset, "offset", frame)}


def auxiliary_values(rows: Rows, spec: Any, role: str) -> Array:
    """Return an auxiliary variable as floats. A number gives an array without axes."""
    if isinstance(spec, Real):
        if np.isnan(float(spec)):
            raise DataError(f"{role} is NaN. Give a number, or leave it out.")
        return np.array(float(spec))
    return numbers(rows.column(spec, role), spec if isinstance(spec, str) else role)


def offset_values(rows: Rows, auxiliary: Mapping[str, Any], unknown: Mask | None = None) -> Array:
    """Return the offset of every row, which is zero unless one was given or where `unknown`."""
    offset = auxiliary_values(rows, auxiliary.get("offset", 0), "offset")
    offset = offset if unknown is None else np.where(unknown, 0.0, offset)
    require_finite(offset.reshape(-1, 1), ["offset"], rows)
    return np.broadcast_to(offset, len(rows))


def frequencies(rows: Rows, spec: Any, role: str = "freq_weights") -> Array:
    """Return frequency weights, refusing anything but whole numbers from zero up."""
    if isinstance(spec, int) and spec == 1:
        return np.ones(len(rows)) if len(rows) <= blocks.ROWS else np.broadcast_to(1.0, len(rows))
    weights = np.broadcast_to(auxiliary_values(rows, spec, role), len(rows))
    bad = (weights < 0) | (weights != np.round(weights)) | (weights > _MAX_TOTAL_WEIGHT)
    if bad.any():
        row = int(np.argmax(bad))
        rule = "Trials are whole numbers from 0 up." if role == "trials" else _FREQUENCIES
        raise DataError(f"{role} is {weights[row]:g} in {rows.name(row)}. {rule}")
    return weights.copy()


def limits_of(rows: Rows, auxiliary: Mapping[str, Any]) -> tuple[Array, Array]:
    """Return the left and the right limit, which are infinite where there is none."""
    left = auxiliary_values(rows, auxiliary.get("left", -np.inf), "left")
    right = auxiliary_values(rows, auxiliary.get("right", np.inf), "right")
    if (crossed := np.atleast_1d(left >= right)).any():
        row = int(np.argmax(crossed))
        low, high = (np.broadcast_to(limit, crossed.shape)[row] for limit in (left, right))
        where = f" in {rows.name(row)}" if crossed.size > 1 else ""
        raise DataError(
            f"The left limit {low:g} is not below the right limit {high:g}{where}. "
            "left is 0 unless you set it; use left=None for no left limit."
        )
    return left, right
