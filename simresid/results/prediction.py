"""Predictions, for the rows of the fit or for new ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from simresid.data import missing, names, options
from simresid.data.auxiliary import given_auxiliary, limits_of, offset_values
from simresid.data.frames import as_new_rows, is_table
from simresid.data.matrices import regressor_frame
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.data.system import offsets_by_equation
from simresid.errors import OptionError, warn
from simresid.likelihoods.protocol import LatentModel, Point
from simresid.numerics.arrays import Array
from simresid.results.view import View


@runtime_checkable
class _HasLimits(Protocol):
    """A model whose predictions depend on each row's limits."""

    def with_limits(self, left: Array, right: Array) -> LatentModel: ...


def predict(
    view: View,
    new: Any,
    kind: str,
    overrides: Mapping[str, Any],
    adjust: Callable[[Point], Point] = lambda at: at,
) -> pd.Series | pd.DataFrame:
    """Predict for a table or a matrix. Rows with a missing value get NaN, with a warning.

    `adjust` may change the row parameters first.
    """
    options.choice("kind", kind, view.model.predictions(view.estimate.at, view.equation))
    if new is None:
        if overrides:
            raise OptionError(f"{options.listing(overrides)} can be given only with new rows.")
        at = view.estimate.at
        at = replace(at, index=tuple(map(Sample.masked, view.samples, at.index)))
        return _labelled(view, view.model, adjust(at), kind).set_axis(view.sample.rows.index)
    frame = _frame(view, new)
    auxiliary = _auxiliary(view, kind, overrides, frame)
    # An equation that the fit could do without in some rows can be done without here too.
    needed = [pair for pair in zip(view.samples, auxiliary, strict=True) if pair[0].unknown is None]
    rows = complete(frame, needed)
    if len(rows):
        model, at = _for_rows(view, rows, auxiliary)
        found = _labelled(view, model, adjust(at), kind)
    else:
        found = predict(view, None, kind, {}).iloc[:0]
    return found.set_axis(rows.positions).reindex(range(len(frame))).set_axis(frame.index)


def complete(frame: pd.DataFrame, equations: Sequence[tuple[Sample, Mapping[str, Any]]]) -> Rows:
    """Return the new rows that have all that a prediction needs, with a warning if some do not."""
    everything = equations[0][0].rows.others(frame)
    gaps = missing.merged(*(_gaps(everything, *equation) for equation in equations))
    rows = missing.without_gaps(everything, gaps)
    if gaps:
        count = options.counted(len(frame) - len(rows), "row")
        warn(f"No prediction for {count} with missing {', '.join(gaps)}.")
    return rows


def _gaps(rows: Rows, sample: Sample, auxiliary: Mapping[str, Any]) -> missing.Gaps:
    others = {role: spec for role, spec in auxiliary.items() if role != "spread"}
    spread = sample.spread if "spread" in auxiliary else None
    return missing.merged(
        *(missing.design_gaps(rows, design) for design in (sample.design, spread) if design),
        missing.auxiliary_gaps(rows, others),
    )


def _frame(view: View, new: Any) -> pd.DataFrame:
    design = view.sample.design
    columns = tuple(
        name for name in design.names if name in view.parameters.within(view.sample.name).labels
    )
    if isinstance(new, pd.Series) and len(design.variables) == 1:
        # Unless it is labelled like a row, a Series holds the one regressor of several rows.
        (name,) = design.variables
        new = new if names.matches(as_new_rows(new[:1_000]), name) else new.to_frame(name)
    if is_table(new):
        return as_new_rows(new)
    one_case = np.ndim(new) == 1 and len(new) == len(columns) > 1
    return regressor_frame(np.asarray(new)[None] if one_case else new, columns)


def _auxiliary(
    view: View, kind: str, overrides: Mapping[str, Any], frame: pd.DataFrame
) -> list[dict[str, Any]]:
    """Return the auxiliary variables that this prediction needs for the new rows, by equation."""
    offsets = offsets_by_equation(overrides.get("offset"), [sample.name for sample in view.samples])
    others = {role: spec for role, spec in overrides.items() if role != "offset"}
    return [
        given_auxiliary(_own_auxiliary(sample, kind, others | own), frame)
        | ({"spread": sample.spread} if sample.spread and kind != "latent" else {})
        for sample, own in zip(view.samples, offsets, strict=True)
    ]


def _own_auxiliary(sample: Sample, kind: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    unused = ("freq_weights", "cluster", "spread")
    auxiliary = {role: spec for role, spec in sample.auxiliary.items() if role not in unused}
    if unknown := overrides.keys() - auxiliary.keys():
        raise OptionError(f"The fit has no {min(unknown)} that predict could replace.")
    needed = [role for role in auxiliary if kind != "latent" or role == "offset"]
    for role in needed:
        if role not in overrides and not isinstance(auxiliary[role], str | Real):
            raise OptionError(
                f"The fit was given {role} as values. Pass {role}= for the new rows too."
            )
    return {role: overrides.get(role, auxiliary[role]) for role in needed}


def _for_rows(view: View, rows: Rows, auxiliary: list[dict[str, Any]]) -> tuple[LatentModel, Point]:
    regression, model = view.estimate.regression, view.model
    values = regression.transform @ view.estimate.theta
    index = tuple(
        _index(rows, sample, own, values[block])
        for sample, block, own in zip(view.samples, regression.blocks, auxiliary, strict=False)
    )
    at, spread = view.estimate.at, auxiliary[0].get("spread", ())
    # The index needs no σ, and so none of its variables.
    ancillary = [
        np.ones(1) if j in regression.varying else own for j, own in enumerate(at.ancillary)
    ]
    for j in regression.varying if spread else ():
        slopes = values[regression.blocks[len(index) + j]]
        ancillary[j] = np.exp(
            spread.mean(rows, np.pad(slopes, (len(spread.names) - len(slopes), 0)))
        )
    if isinstance(model, _HasLimits):
        model = model.with_limits(*limits_of(rows, auxiliary[0]))
    return model, regression.point([*index, *ancillary])


def _index(rows: Rows, sample: Sample, auxiliary: Mapping[str, Any], coefficients: Array) -> Array:
    """Return an equation's mean, which is NaN in the rows that lack its regressors."""
    index, known = np.full(len(rows), np.nan), np.ones(len(rows), bool)
    for gap in _gaps(rows, sample, auxiliary).values() if sample.unknown is not None else ():
        known &= ~gap
    if known.any():
        own = rows if known.all() else rows.take(np.flatnonzero(known))
        index[known] = sample.design.mean(own, coefficients) + offset_values(own, auxiliary)
    return index


def _labelled(view: View, model: LatentModel, at: Point, kind: str) -> pd.Series | pd.DataFrame:
    by_name = {view.samples[k].name: model.predictions(at, k)[kind] for k in view.equations}
    values = by_name if len(by_name) > 1 else by_name.popitem()[1]
    if isinstance(values, Mapping):
        return pd.DataFrame(dict(values))
    return pd.Series(values, name=kind, copy=True)
