"""A classifier's probabilities, with each column paired with its class."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.predictive import labels
from simresid.data.predictive.outcome import Observed
from simresid.data.predictive.unordered import by_frequency
from simresid.data.table.frames import as_frame
from simresid.errors import DataError
from simresid.numerics.arrays import Array

_FEW = 30


@dataclass(frozen=True)
class Classes:
    """The `chances` of the classes with these `codes`, one row an observation."""

    codes: Array
    chances: Array

    def tails(self, y: Array) -> tuple[Array, Array, Array]:
        """Return the probabilities of less than `y`, of `y` itself, and of more."""
        gaps = np.sign(self.codes - y[:, None])
        below, mass, above = ((self.chances * (gaps == side)).sum(axis=1) for side in (-1, 0, 1))
        return below, mass, above

    def in_own_order(self, y: Array) -> "Classes":
        """Return the same classes in an order that gives the same draws under any codes."""
        order = by_frequency(self.chances, y[:, None] == self.codes)
        return Classes(self.codes[order], self.chances[:, order])

    def only(self, code: float) -> "Classes":
        """Return the chances of any other class, coded 0, and of this one, coded 1."""
        sides = (
            self.chances[:, (self.codes == code) == side].sum(axis=1) for side in (False, True)
        )
        return Classes(np.arange(2.0), np.column_stack(list(sides)))

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        """Return outcomes, as draws by rows."""
        levels = rng.random((draws, len(self.chances)))
        places = np.zeros(levels.shape, np.min_scalar_type(len(self.codes)))
        edges = self.chances.cumsum(axis=1)[:, :-1]
        if len(self.codes) > _FEW:
            for row, of_row in enumerate(edges):
                places[:, row] = np.searchsorted(of_row, levels[:, row], "right")
        else:
            for edge in edges.T:
                places += levels >= edge
        return self.codes[places]


def class_labels(probabilities: Any) -> pd.Index | None:
    """Return the labels of the columns, if there are several and they have any."""
    if hasattr(probabilities, "columns"):
        names = pd.Index(list(probabilities.columns))
    elif len(getattr(probabilities, "dims", ())) == 2:
        names = probabilities.indexes.get(probabilities.dims[1])
    else:
        return None
    return names if names is not None and len(names) > 1 else None


def classes_of(probabilities: Any, observed: Observed) -> Classes:
    """Return the probabilities, unless they do not fit the rows or the outcome."""
    table, y, rows = _table(probabilities), observed.y, observed.sample.rows
    places = None
    if isinstance(probabilities, pd.Series | pd.DataFrame) and len(table) > len(y):
        places = labels.places_of(rows.index, probabilities.index)
    if places is None:
        places = observed.places_in(probabilities, "distribution")
    chances, width = table[places], table.shape[1]
    chances = np.hstack([1 - chances, chances]) if width == 1 else chances
    is_valid = ((chances >= 0) & (chances <= 1)).all(axis=1) & (abs(chances.sum(axis=1) - 1) < 1e-4)
    if not is_valid.all():
        row = int(np.argmin(is_valid))
        raise DataError(
            f"The probabilities of {rows.name(row)} are {listing(chances[row, -width:])}. "
            "Each must lie between 0 and 1, and those of all classes must add up to 1."
        )
    names = class_labels(probabilities)
    codes = np.arange(chances.shape[1], dtype=float) if names is None else _codes(names, observed)
    if (bad := ~np.isin(y, codes)).any():
        fault = f"observed is {y[bad][0]:g} in {rows.name(int(np.argmax(bad)))}, but"
        if names is None:
            raise DataError(
                f"{fault} it must number the {len(codes)} classes from 0, in the order of the "
                "columns. Or name the classes, as in pd.DataFrame(probabilities, columns=classes)."
            )
        raise DataError(
            f"{fault} the columns of the probabilities are the classes {listing(names)}. Label "
            "each column with the outcome's value for its class."
        )
    order = np.argsort(codes)
    return Classes(codes[order], (chances / chances.sum(axis=1, keepdims=True))[:, order])


def _table(probabilities: Any) -> Array:
    values = as_frame(probabilities) if hasattr(probabilities, "columns") else probabilities
    try:
        table = pd.DataFrame(values if isinstance(values, pd.DataFrame) else np.ma.asarray(values))
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if table.empty:
        raise DataError(
            "distribution must be a SciPy distribution, or a classifier's probabilities: one a "
            f"row, or one column a class. It is {type(probabilities).__name__}."
        )
    numbers = table.apply(pd.to_numeric, errors="coerce")
    if table.shape[1] == 1 and hasattr(table.iat[0, 0], "cdf"):
        raise DataError(
            "distribution holds one distribution for each row. Give one distribution with arrays "
            "as its parameters, as in scipy.stats.Normal() * sd + mean, with the variable first."
        )
    return np.asarray(numbers.to_numpy(dtype=float, na_value=np.nan))


def _codes(names: pd.Index, observed: Observed) -> Array:
    """Return the outcome's number for the class of each column."""
    if observed.classes is not None:
        return np.asarray(observed.classes.get_indexer(names), dtype=float)
    truths = {"false": 0, "true": 1}
    plain = pd.Series([truths.get(str(name).lower(), name) for name in names], dtype=object)
    codes = pd.to_numeric(plain.map(str), errors="coerce").to_numpy(dtype=float)
    if np.isnan(codes).any() and (numbers := labels.numbers_in(names)) is not None:
        # Names such as p1, p2 and p3 may be the classes, or may only count the columns.
        is_count = labels.counts_up(names) and not np.isin(observed.y, numbers).all()
        codes = np.asarray(np.arange(len(names)) if is_count else numbers, dtype=float)
    if np.isnan(codes).any() or len(set(codes)) < len(codes):
        raise DataError(
            f"The columns {listing(names)} of the probabilities cannot be paired with the "
            f"outcome's values {listing(np.unique(observed.y))}. Label each column with its own "
            "value, or pass .to_numpy() if they are the classes 0, 1, 2 and so on."
        )
    return codes
