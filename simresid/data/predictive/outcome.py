"""The observed outcome with its table, and the signs that simulations do not belong with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.design.design import from_columns
from simresid.data.equation_data import EquationData
from simresid.data.predictive import coding, labels
from simresid.data.rows import Rows
from simresid.data.table.columns import is_factor, numbers
from simresid.data.table.frames import as_series, own_frame
from simresid.errors import DataError, warn
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices

_FEWEST_ROWS = 10
# Predictions that follow the outcome by fewer standard errors than this may be unrelated to it,
# and draws that follow them by more are clearly related.
_UNRELATED, _RELATED = 3.0, 5.0


@dataclass(frozen=True)
class Observed:
    """The outcome with its table. Its rows have labels of the user's own if it `is_labelled`.

    An outcome of words has been numbered in the order of its `classes`. Whether its values are
    `ordered` is None if neither the user nor their type has said.
    """

    sample: EquationData
    is_labelled: bool
    classes: pd.Index | None
    ordered: bool | None = None

    @property
    def y(self) -> Array:
        """The outcome as numbers."""
        return self.sample.outcome.to_numpy()

    def places_in(self, values: Any, role: str) -> Indices:
        """Return the place of each row in `values`: by label, or else by position."""
        return labels.row_places(values, self.sample.rows.frame, self.is_labelled, role)


def observed_of(
    observed: Any,
    data: Any,
    recorded: Any = None,
    classes: pd.Index | None = None,
    ordered: bool | None = None,
) -> Observed:
    """Pair the outcome with the table.

    It may have been `recorded` with the simulations. The predictions may name its `classes`.
    """
    frame = None if data is None else own_frame(data)
    if isinstance(observed, str) and recorded is not None and observed == recorded.name:
        observed = observed if frame is not None and observed in frame.columns else recorded
    if frame is None and isinstance(observed, str):
        raise DataError(f"observed={observed!r} names a column, so it needs data.")
    name = observed if isinstance(observed, str) else getattr(observed, "name", None)
    name = str(name or ("y" if recorded is None else recorded.name))
    index, is_labelled = labels.labels_of(observed), isinstance(data, pd.DataFrame)
    if frame is None:
        is_labelled, size = index is not None, len(as_series(observed, "observed"))
        frame = pd.DataFrame(index=pd.RangeIndex(size) if index is None else index)
    elif index is not None and not (is_labelled and isinstance(observed, pd.Series | pd.DataFrame)):
        places = labels.row_places(observed, frame, is_labelled, "observed")
        observed = as_series(observed, "observed").iloc[places].set_axis(frame.index).rename(name)
    rows = Rows(frame)
    column = rows.column(observed, "observed")
    if ordered is None and classes is not None and len(classes) > 2 and is_factor(column):
        ordered = bool(column.cat.ordered)
    y, classes = _numbered(column, name, classes, bool(ordered))
    if (bad := ~np.isfinite(y)).any():
        raise DataError(
            f"{name!r} is {y[bad][0]} in {rows.name(int(np.argmax(bad)))} ({int(bad.sum()):,} such "
            "in all). Drop those rows, here and in the simulations."
        )
    if len(y) < _FEWEST_ROWS:
        raise DataError(f"There are {len(y)} rows, and at least {_FEWEST_ROWS} are needed.")
    sources = rows.sources(observed)
    if not sources and getattr(observed, "name", None) in rows.frame.columns:
        if not is_factor(column := rows.column(name, name)):
            require_same_order(y, numbers(column, name), rows, f"the data's {name!r}")
        sources = (name,)
    design, outcome = from_columns((), rows)[0], rows.series(y, name)
    sample = EquationData(name, rows, outcome, rows.spelled(sources), design, {})
    return Observed(sample, is_labelled, classes, ordered)


def _numbered(
    column: pd.Series, name: str, classes: pd.Index | None, needs_order: bool
) -> tuple[Array, pd.Index | None]:
    """Return the outcome as numbers. Words are numbered if the predictions name their classes."""
    try:
        return numbers(column, name).copy(), None
    except DataError as error:
        if classes is None or not is_factor(column):
            raise DataError(
                f"{error} Give the outcome and the predictions the same numeric codes. For "
                "from_cdf, the columns of the probabilities may be labelled with the words instead."
            ) from error
    words = column.cat.categories
    if labels.places_of(words, classes) is None or not words.isin(classes).all():
        raise DataError(
            f"{name!r} holds {listing(words)}, but the columns of the probabilities are "
            f"{listing(classes)}. Label each column with its own class."
        )
    if needs_order and len(classes) > 2 and not (column.cat.ordered and len(words) == len(classes)):
        raise DataError(
            f"The residuals need an order of all the classes {listing(classes)}, which {name!r} "
            "does not show. Number them in their order, in the outcome and in the columns' labels, "
            "or use pd.Categorical(y, classes, ordered=True) if each class occurs. If they have no "
            "order, pass ordered=False."
        )
    words = words.append(classes.difference(words))
    return np.where(column.isna(), np.nan, column.cat.codes), words


def require_same_order(y: Array, other: Array, rows: Rows, where: str) -> None:
    """Refuse the same values in another order. Other values may be a transformation."""
    differs = ~np.isclose(y, other, rtol=1e-6, atol=0)
    if differs.any() and np.allclose(np.sort(y), np.sort(other), rtol=1e-6, atol=0):
        raise DataError(
            f"The rows are misaligned: observed has the values of {where} in another order, first "
            f"in {rows.name(int(np.argmax(differs)))}. Put them in the order that the model saw."
        )


def clearly_closer(y: Array, predicted: Array, rival: Array) -> bool:
    """Say whether the outcome follows some predictions clearly more than their `rival`."""
    return bool(_agreement(y, predicted) - _agreement(y, rival) > _RELATED)


def _agreement(outcomes: Array, predicted: Array) -> Array:
    """Return the correlation of each set of outcomes with the predictions, in standard errors."""
    ranks = pd.Series(predicted).rank().to_numpy() - (len(predicted) + 1) / 2
    spread = outcomes.std(axis=-1) * np.linalg.norm(ranks)
    return np.asarray(outcomes @ ranks / np.where(spread > 0, spread, np.inf))


def require_belonging(y: Array, draws: Array, held_out: bool) -> None:
    """Refuse draws that are no outcomes, or not those of these rows."""
    if (draws == draws[0]).all():
        raise DataError("Every draw is the same. Simulate outcomes, with their random error.")
    coding.require_same_coding(y, draws)
    is_whole = coding.is_whole(y) and not weighted.more_than(coding.FEW_VALUES, y)
    if is_whole and (draws[0] != np.round(draws[0])).all():
        warn(
            "The outcome has a few whole values, and the draws do not. If they are expected "
            "values, simulate outcomes from them. If it was rounded, round them too."
        )
    agreement = _agreement(y, draws.mean(axis=0))
    if agreement >= _UNRELATED:
        return
    if draws.shape[0] == len(y) and _agreement(y, draws.mean(axis=1)) > _RELATED:
        raise DataError("simulated is square, and seems to be rows × draws. Pass simulated.T.")
    # One half of the draws predicts, so that the other half is as new to it as the outcome is.
    predicted, others = draws[::2].mean(axis=0), draws[1::2][:200]
    expected, agreement = _agreement(others, predicted), _agreement(y, predicted)
    if expected.mean() > _RELATED and agreement < expected.mean() - _RELATED * expected.std():
        text = (
            "The outcome is unrelated to the predictions, though by the simulations it should "
            "follow them closely. The rows seem misaligned: see that observed and simulated are "
            "in the same order."
        )
        if agreement < -_RELATED:
            text = (
                "The outcome runs against the predictions, though by the simulations it should "
                "follow them closely. They seem to be coded the other way round: see that both "
                "have the same event, or the same order of classes."
            )
        if not held_out:
            raise DataError(f"{text} If the model was not fitted to them, pass held_out=True.")
        warn(text)
