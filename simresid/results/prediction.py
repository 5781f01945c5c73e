"""Predictions, for the rows of the fit or for new ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from simresid.data import missing, names, options
from simresid.data.auxiliary import given_auxiliary, offset_values
from simresid.data.frames import as_new_rows, is_table
from simresid.data.matrices import regressor_frame
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.data.system import offsets_by_equation
from simresid.errors import OptionError, warn
from simresid.likelihoods.protocol import LatentModel, Point
from simresid.numerics.arrays import Array

if TYPE_CHECKING:
    from simresid.results.fit import Fit


@runtime_checkable
class HasLimits(LatentModel, Protocol):
    """A model whose predictions depend on auxiliary variables, such as a Tobit's limits."""

    def for_rows(self, rows: Rows, auxiliary: Mapping[str, Any]) -> Self:
        """Return the model that predicts for other rows."""


def predict(
    fit: "Fit",
    new: Any,
    kind: str,
    overrides: Mapping[str, Any],
    adjust: Callable[[Point], Point] = lambda at: at,
) -> pd.Series | pd.DataFrame:
    """Predict for a table or a matrix. Rows with a missing value get NaN, with a warning.

    `adjust` may change the row parameters first.
    """
    options.choice("kind", kind, fit._model.predictions(fit._estimate.at, fit._equation))
    if new is None:
        if overrides:
            raise OptionError(f"{options.listing(overrides)} can be given only with new rows.")
        at = fit._estimate.at
        at = replace(at, index=tuple(map(Sample.masked, fit._samples, at.index)))
        return _labelled(fit, fit._model, adjust(at), kind).set_axis(fit._sample.rows.index)
    frame = _frame(fit, new)
    auxiliary = _auxiliary(fit, kind, overrides, frame)
    # An equation that the fit could do without in some rows can be done without here too.
    needed = [pair for pair in zip(fit._samples, auxiliary, strict=True) if pair[0].unknown is None]
    rows = complete(frame, needed)
    if len(rows):
        model, at = _for_rows(fit, rows, auxiliary)
        found = _labelled(fit, model, adjust(at), kind)
    else:
        found = predict(fit, None, kind, {}).iloc[:0]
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
    return missing.merged(
        missing.design_gaps(rows, sample.design), missing.auxiliary_gaps(rows, auxiliary)
    )


def _frame(fit: "Fit", new: Any) -> pd.DataFrame:
    design = fit._sample.design
    columns = tuple(name for name in design.names if name in fit._aliases)
    if isinstance(new, pd.Series) and len(design.variables) == 1:
        # Unless it is labelled like a row, a Series holds the one regressor of several rows.
        (name,) = design.variables
        new = new if names.matches(as_new_rows(new[:1_000]), name) else new.to_frame(name)
    if is_table(new):
        return as_new_rows(new)
    one_case = np.ndim(new) == 1 and len(new) == len(columns) > 1
    return regressor_frame(np.asarray(new)[None] if one_case else new, columns)


def _auxiliary(
    fit: "Fit", kind: str, overrides: Mapping[str, Any], frame: pd.DataFrame
) -> list[dict[str, Any]]:
    """Return the auxiliary variables that this prediction needs for the new rows, by equation."""
    offsets = offsets_by_equation(overrides.get("offset"), [sample.name for sample in fit._samples])
    others = {role: spec for role, spec in overrides.items() if role != "offset"}
    return [
        given_auxiliary(_own_auxiliary(sample, kind, others | own), frame)
        for sample, own in zip(fit._samples, offsets, strict=True)
    ]


def _own_auxiliary(sample: Sample, kind: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    unused = ("freq_weights", "cluster")
    auxiliary = {role: spec for role, spec in sample.auxiliary.items() if role not in unused}
    if unknown := overrides.keys() - auxiliary.keys():
        raise OptionError(f"The fit has no {min(unknown)}, so predict cannot take one.")
    needed = [role for role in auxiliary if kind != "latent" or role == "offset"]
    for role in needed:
        if role not in overrides and not isinstance(auxiliary[role], str | Real):
            raise OptionError(
                f"The fit was given {role} as values. Pass {role}= for the new rows too."
            )
    return {role: overrides.get(role, auxiliary[role]) for role in needed}


def _for_rows(fit: "Fit", rows: Rows, auxiliary: list[dict[str, Any]]) -> tuple[LatentModel, Point]:
    regression, model = fit._estimate.regression, fit._model
    values = regression.transform @ fit._estimate.theta
    index = tuple(
        _index(rows, sample, own, values[block])
        for sample, block, own in zip(fit._samples, regression.blocks, auxiliary, strict=False)
    )
    model = model.for_rows(rows, auxiliary[0]) if isinstance(model, HasLimits) else model
    return model, replace(fit._estimate.at, index=index)


def _index(rows: Rows, sample: Sample, auxiliary: Mapping[str, Any], coefficients: Array) -> Array:
    """Return an equation's mean, which is NaN in the rows that lack its regressors."""
    index, known = np.full(len(rows), np.nan), np.ones(len(rows), bool)
    for gap in _gaps(rows, sample, auxiliary).values() if sample.unknown is not None else ():
        known &= ~gap
    if known.any():
        own = rows if known.all() else rows.take(np.flatnonzero(known))
        index[known] = sample.design.mean(own, coefficients) + offset_values(own, auxiliary)
    return index


def _labelled(fit: "Fit", model: LatentModel, at: Point, kind: str) -> pd.Series | pd.DataFrame:
    by_name = {fit._samples[k].name: model.predictions(at, k)[kind] for k in fit._equations}
    values = by_name if len(by_name) > 1 else by_name.popitem()[1]
    if isinstance(values, Mapping):
        return pd.DataFrame(dict(values))
    return pd.Series(values, name=kind, copy=True)
