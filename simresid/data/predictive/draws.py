"""Simulated outcomes in any of their forms, as one array of draws by rows."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted, listing
from simresid.data.predictive import labels
from simresid.data.predictive.outcome import Observed, clearly_closer, require_same_order
from simresid.data.rows import Rows
from simresid.data.table.frames import as_frame
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices

# A test at the 1% level needs this many.
FEWEST_DRAWS = 99
_DRAW_DIMENSIONS = ("chain", "draw", "sample")


def _group(source: Any, name: str) -> Any:
    """Return a group of an ArviZ InferenceData or DataTree, or None."""
    return getattr(source, name, None) if hasattr(source, "groups") else None


def _variable(group: Any, name: str | None) -> Any:
    names = list(group.data_vars)
    if name not in names and len(names) != 1:
        raise DataError(
            f"The posterior predictive holds {listing(names) or 'nothing'}. Pass the one for the "
            "outcome, as in idata.posterior_predictive['y']."
        )
    return group[name if name in names else names[0]]


def unpacked(simulated: Any, name: str | None) -> tuple[Any, Any]:
    """Take the outcome's draws out of an ArviZ object, with any outcomes that it was fitted to."""
    if isinstance(simulated, pd.DataFrame) or not (
        hasattr(simulated, "data_vars") or hasattr(simulated, "groups")
    ):
        return simulated, None
    group = _group(simulated, "posterior_predictive")
    if group is None and not len(getattr(simulated, "data_vars", ())):
        raise DataError(
            "The ArviZ object has no posterior_predictive group. Draw one first: with "
            "pm.sample_posterior_predictive(idata, extend_inferencedata=True) in PyMC, or "
            "model.predict(idata, kind='response') in bambi."
        )
    draws = _variable(simulated if group is None else group, name)
    known = _group(simulated, "observed_data")
    if known is None or draws.name not in known.data_vars:
        return draws, None
    seen = known[draws.name]
    return draws, seen if seen.ndim == 1 else seen.squeeze(drop=True)


def _from_xarray(draws: Any) -> tuple[Any, pd.Index | None]:
    others = [name for name in draws.dims if name not in _DRAW_DIMENSIONS]
    if len(others) != 1 or len(draws.dims) == 1:
        raise DataError(
            f"simulated has the dimensions {listing(draws.dims)}. It needs one for the rows, and "
            f"else only {listing(_DRAW_DIMENSIONS)}. Stack or select the others."
        )
    return draws.transpose(..., others[0]).values, draws.indexes.get(others[0])


def _labelled(simulated: Any, rows: Rows) -> tuple[Array, pd.Index | None]:
    """Return the draws as numbers, and any labels of their columns."""
    names = None
    if isinstance(simulated, list | tuple) and {type(draw) for draw in simulated} == {pd.Series}:
        try:
            simulated = pd.DataFrame(list(simulated))
        except (ValueError, pd.errors.InvalidIndexError) as error:
            raise DataError(
                "The draws repeat their row labels in different orders. Pass plain arrays, each in "
                "the order of the data."
            ) from error
    if hasattr(simulated, "columns"):
        names = (simulated := as_frame(simulated)).columns
        is_turned = simulated.index.equals(rows.index) and rows.index.dtype.kind != "i"
        if is_turned and labels.places_of(rows.index, names) is None:
            raise DataError("simulated is labelled as rows × draws. Pass simulated.T.")
    elif hasattr(simulated, "dims"):
        simulated, names = _from_xarray(simulated)
    try:
        return np.ma.filled(np.ma.asarray(simulated, dtype=float), np.nan), names
    except (TypeError, ValueError) as error:
        raise DataError(
            "simulated must be numbers, with one row a draw. Give ordered categories as codes, "
            "the same as those of the outcome."
        ) from error


def as_draws(simulated: Any, observed: Observed, recorded: Any = None) -> Array:
    """Return the draws with a column for each row. The model may have `recorded` its outcome."""
    rows = observed.sample.rows
    values, names = _labelled(simulated, rows)
    size = values.shape[-1] if values.ndim else 0
    by_label, by_position = labels.readings(names, size, rows.frame, observed.is_labelled)
    _require_shape(values.shape, len(rows) if by_label is None else size)
    values, seen = values.reshape(-1, size), _beside(recorded, names, size)
    places = _chosen(by_label, by_position, observed.y, values, seen)
    if places is None:
        raise labels.unpaired("simulated", names, size, rows.frame)
    if seen is not None:
        require_same_order(observed.y, seen[places], rows, "the observed_data of the draws")
    if not np.array_equal(places, np.arange(size)):
        values = values[:, places]
    if (bad := ~np.isfinite(values)).any():
        draw, row = np.unravel_index(np.argmax(bad), bad.shape)
        raise DataError(
            f"simulated is {values[draw, row]} in draw {draw} of {rows.name(int(row))} "
            f"({int(bad.sum()):,} such in all). Every draw needs a finite value for every row."
        )
    return np.asarray(values)


def _beside(recorded: Any, names: pd.Index | None, size: int) -> Array | None:
    """Return the recorded outcome of each column of the draws, unless those are of other rows."""
    if recorded is None or recorded.ndim != 1 or recorded.dtype.kind not in "fiub":
        return None
    seen, known = np.asarray(recorded, dtype=float), labels.labels_of(recorded)
    if names is None or known is None:
        return seen if len(seen) == size else None
    # Predictions for new rows are numbered from zero again.
    is_new = len(seen) != size and labels.counts_up(names)
    return None if is_new or (places := labels.places_of(names, known)) is None else seen[places]


def _chosen(
    by_label: Indices | None,
    by_position: Indices | None,
    y: Array,
    draws: Array,
    seen: Array | None,
) -> Indices | None:
    """Return the reading that is meant. If both can be, the outcome shows which."""

    def is_borne_out(places: Indices) -> bool:
        return seen is not None and np.allclose(y, seen[places], rtol=1e-6, atol=0)

    if by_label is None:
        in_order = np.arange(len(y))
        return in_order if draws.shape[1] == len(y) and is_borne_out(in_order) else by_position
    if by_position is None or (by_label == by_position).all():
        return by_label
    if is_borne_out(by_label) != is_borne_out(by_position):
        return by_label if is_borne_out(by_label) else by_position
    with np.errstate(invalid="ignore"):
        means = draws.mean(axis=0)
    if clearly_closer(y, means[by_label], means):
        return by_label
    if not clearly_closer(y, means, means[by_label]):
        labels.warn_of_doubt("simulated")
    return by_position


def _require_shape(shape: tuple[int, ...], rows: int) -> None:
    if len(shape) not in (2, 3):
        raise DataError(
            f"simulated has the shape {shape}, and must be draws × rows. If it is one prediction "
            "for each row, see from_cdf."
        )
    if shape[-1] != rows and shape[0] == rows and len(shape) == 2:
        raise DataError(
            f"simulated is {shape[0]:,} × {shape[1]:,}, which is rows × draws. Pass simulated.T."
        )
    if shape[-1] != rows:
        raise DataError(
            f"simulated has {shape[-1]:,} values a draw, but there are {rows:,} observed ones. If "
            "the model dropped rows with missing values, drop them here too."
        )
    if (draws := int(np.prod(shape[:-1]))) < FEWEST_DRAWS:
        raise DataError(
            f"simulated has {counted(draws, 'draw')}, and at least {FEWEST_DRAWS} are needed. With "
            "1,000 the checks have nearly their full power."
        )
