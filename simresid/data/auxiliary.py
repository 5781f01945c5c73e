"""The auxiliary variables of a model: weights, offsets, clusters and limits."""

import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.design.design import require_finite
from simresid.data.design.spread import SpreadFormula
from simresid.data.formulas import evaluation, expressions
from simresid.data.rows import Rows
from simresid.data.table import cells, dates, names
from simresid.data.table.columns import numbers
from simresid.errors import DataError, OptionError
from simresid.numerics import blocks
from simresid.numerics.arrays import Array, Mask

_MAX_TOTAL_WEIGHT = 1e12
_FREQUENCIES = (
    "Frequency weights count identical cases, so they are whole numbers from 0 up. For the "
    "weights of a survey, use sampling_weights."
)
SECOND_CLUSTER = "second cluster"
# The roles whose values are labels, and all those that say how the rows were sampled
LABELS = ("cluster", SECOND_CLUSTER, "strata", "random")
OF_THE_SAMPLE = ("freq_weights", "trials", "sampling_weights", "subpopulation", *LABELS)
# The roles that add to the index
OFFSETS = ("offset", "exposure")


def given_auxiliary(auxiliary: Mapping[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """Return the options that were given, with constants as numbers and a spread as its terms."""
    clusters = _kinds_of_cluster(auxiliary.get("cluster"), frame)
    if len(clusters) > 2:
        raise OptionError(f"cluster takes one column or two, not {len(clusters)}.")
    refuse_arithmetic(auxiliary.get("strata"), "strata", frame)
    _require_one_kind_of_group(auxiliary.get("random"), frame)
    specs = {**auxiliary, **dict(zip(("cluster", SECOND_CLUSTER), clusters, strict=False))}
    return {
        role: spec if role in LABELS else _resolved(spec, role, frame)
        for role, spec in specs.items()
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
    if Rows(frame).is_name(spec):
        return spec
    if (expression := expressions.parse(spec, frame)).columns:
        return expressions.Resolved.of(spec, expression)
    return evaluation.constant(expression)


def refuse_arithmetic(spec: Any, role: str, frame: pd.DataFrame) -> None:
    """Refuse groups such as ``a / b``, whose values would merge some cells by chance."""
    if (columns := cells.joined(spec, frame)) and columns.is_arithmetic:
        raise OptionError(
            f"{role}={spec!r} would compute with the columns. For the cells of "
            f"{listing(columns.parts)}, write {role}={columns.crossed!r}. For the computed values, "
            f"write {role}={f'I({spec})'!r}."
        )


def _require_one_kind_of_group(spec: Any, frame: pd.DataFrame) -> None:
    """Refuse a list of columns, which elsewhere means a random intercept for each."""
    refuse_arithmetic(spec, "random", frame)
    if (columns := cells.joined(spec, frame)) and columns.is_listed:
        named = columns if columns.are_names else cells.Joined(["a", "b"])
        raise OptionError(
            "simresid fits one random intercept, not crossed or nested ones. For one by "
            f"{named.parts[0]!r} with a fixed effect for each {named.parts[1]!r}, write "
            f"random={named.parts[0]!r} and add C({names.quoted(named.parts[1])}) to the formula. "
            f"For one in each cell of the columns, write random={named.crossed!r}."
        )


def _kinds_of_cluster(spec: Any, frame: pd.DataFrame) -> list[Any]:
    """Split two-way clusters. An interaction is one kind of cluster, the cells of its columns."""
    refuse_arithmetic(spec, "cluster", frame)
    if (columns := cells.joined(spec, frame)) is None:
        return [spec]
    if columns.is_crossed:
        return [term.strip() for term in re.split(r"\+(?=(?:[^`]*`[^`]*`)*[^`]*$)", spec)]
    return columns.parts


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
    """Return the offset of every row, with the log of any exposure. It is zero where `unknown`."""
    offset = auxiliary_values(rows, auxiliary.get("offset", 0), "offset")
    if "exposure" in auxiliary:
        offset = offset + np.log(_exposure(rows, auxiliary["exposure"]))
    offset = offset if unknown is None else np.where(unknown, 0.0, offset)
    require_finite(offset.reshape(-1, 1), ["offset"], rows)
    return np.broadcast_to(offset, len(rows))


def _exposure(rows: Rows, spec: Any) -> Array:
    values = np.broadcast_to(auxiliary_values(rows, spec, "exposure"), len(rows))
    if (bad := (values <= 0) | np.isinf(values)).any():
        row = int(np.argmax(bad))
        raise DataError(
            f"exposure is {values[row]:g} in {rows.name(row)} ({int(bad.sum()):,} such in all). It "
            "is the time or the size at risk, not its log, and must be positive and finite. Leave "
            "out rows that were never at risk."
        )
    return values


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


def sampling_weights(rows: Rows, spec: Any) -> Array:
    """Return sampling weights, refusing any that is negative or infinite."""
    weights = np.broadcast_to(auxiliary_values(rows, spec, "sampling_weights"), len(rows))
    if (bad := (weights < 0) | np.isinf(weights)).any():
        row = int(np.argmax(bad))
        raise DataError(
            f"sampling_weights is {weights[row]:g} in {rows.name(row)} ({int(bad.sum()):,} such in "
            "all). A weight is the inverse of a chance of being sampled: finite, and not negative."
        )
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
