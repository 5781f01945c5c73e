"""The periods of rows in time, and the rows that are so many periods apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from simresid.common.formatting import number
from simresid.data.neighbours.links import Links, group_codes
from simresid.data.rows import Rows
from simresid.data.table import dates, names
from simresid.data.table.columns import is_factor
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices


class RepeatedTimeError(DataError):
    """Two rows of one series have the same time."""


@dataclass(frozen=True, eq=False)
class Periods:
    """Each row's place among the increasing `keys`, which count periods and jump between series.

    `length` says how long a period is, in the unit of the `times`.
    """

    cells: Indices
    keys: Indices
    times: Array
    length: str

    @classmethod
    def of(cls, rows: Rows, time: Any, group: Any, most: int) -> "Periods":
        """Read the times, within any groups, for lags up to `most`."""
        times, name, unit = _times(rows, time)
        series = np.zeros(len(rows), np.intp) if group is None else group_codes(rows, group)[0]
        known = np.flatnonzero(np.isfinite(times) & (series >= 0))
        order = known[np.lexsort([times[known], series[known]])]
        gaps, is_same = np.diff(times[order]), np.diff(series[order]) == 0
        is_tied = is_same & (gaps == 0)
        # Grouped trials, and the cases of a frequency, share one row of the table.
        if (repeats := is_tied & (np.diff(rows.positions[order]) != 0)).any():
            first, second = (rows.name(int(order[np.argmax(repeats) + j])) for j in (0, 1))
            advice = (
                ". For a panel, give group= too." if group is None else ", which share a group."
            )
            raise RepeatedTimeError(f"{name!r} is the same in {first} and {second}{advice}")
        step = _step(gaps[is_same & ~is_tied])
        periods = np.where(is_same, np.clip(np.rint(gaps / step), 1, most + 1), most + 1)
        cells = np.full(len(rows), -1)
        cells[order] = np.append(0, np.cumsum(~is_tied))[: len(order)]
        keys = np.append(0, np.cumsum(periods[~is_tied], dtype=np.int64))
        return cls(cells, keys, times, f"{float(number(step, 3)):g} {unit or f'in {name}'}")

    def links(self, lag: int) -> Links:
        """Link the rows of a series that are this many periods apart."""
        later = np.searchsorted(self.keys, self.keys + lag).clip(max=len(self.keys) - 1)
        earlier = np.flatnonzero(self.keys[later] == self.keys + lag)
        pairs = np.append(earlier, later[earlier]), np.append(later[earlier], earlier)
        matrix = sparse.coo_array((np.ones(len(pairs[0])), pairs), (len(self.keys),) * 2)
        return Links.of(
            self.cells, matrix, "a time or a group", f"A period is a step of {self.length}."
        )


def _times(rows: Rows, time: Any) -> tuple[Array, str, str]:
    """Return the times as numbers, their name, and their unit if they are dates."""
    if isinstance(time, str) and time == "row" and not names.matches(rows.frame, time):
        return 1.0 * rows.positions, "the order of the rows", ""
    column = dates.as_numbers(dated := rows.dated(time, "time"))
    if not is_factor(column):
        unit = (dates.unit(dated) or "").split(" ")[0]
        return column.to_numpy(dtype=float), str(column.name), unit
    if not column.cat.ordered:
        raise DataError(
            f"{column.name!r} holds labels without an order. time takes numbers, dates or an "
            "ordered categorical."
        )
    return np.where(column.cat.codes < 0, np.nan, column.cat.codes), str(column.name), ""


def _step(gaps: Array) -> float:
    """Return the shortest usual gap if the others are near its multiples, and else the median."""
    if not gaps.size:
        return 1.0
    multiples = gaps / np.quantile(gaps, 0.1, method="lower")
    multiples = gaps / (step := float(gaps[np.abs(multiples - 1) < 0.25].mean()))
    is_regular = np.mean(np.abs(multiples - np.rint(multiples)) < 0.15) > 0.8
    return step if is_regular else float(np.median(gaps))
