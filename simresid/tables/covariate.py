"""The variable on the horizontal axis of a chart."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.common.facts import TableFacts
from simresid.common.formatting import number
from simresid.common.options import counted, listing
from simresid.data.design.design import require_finite
from simresid.data.equation_data import EquationData
from simresid.data.table import cells, dates, names
from simresid.data.table.columns import is_factor, without_unused
from simresid.diagnostics import smoothing
from simresid.errors import DataError, NotApplicableError, warn
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.results.base.view import FitView
from simresid.results.inference import hypotheses
from simresid.tables.axis_scale import scale_of

# A numeric variable with no more distinct values than this is shown in groups.
_DISCRETE = 10
_MOST_GROUPS, _MOST_COLOURS = 100, 6
_INDEX = "the fitted index"


@dataclass(frozen=True, eq=False)
class Covariate:
    """Each row's place on the axis, NaN where it is missing, and any groups by their places.

    The places of a factor are the numbers of its `levels`, and those of dates are days since 1970.
    An axis that is no variable of the user's is called `in_words` within a sentence.
    """

    label: str
    values: Array
    groups: dict[float, str] | None = None
    levels: pd.Index | None = None
    is_date: bool = False
    in_words: str | None = None

    @classmethod
    def of(cls, view: FitView, x: Any) -> Self:
        """Make the axis from None or ``"index"``, ``"row"``, a column, an expression or values."""
        sample = view.sample
        keyword = x if isinstance(x, str) and x not in sample.rows.frame.columns else None
        if x is None or keyword == "index":
            index = sample.masked(view.estimate.finite_index(view.equation))
            return cls.numeric("Fitted index", index, _INDEX)
        is_term = keyword != "row" and keyword in sample.design.names
        if is_term and not names.matches(sample.rows.frame, x):
            values = view.mean.original([sample.design.names.index(x)])[:, 0]
            digits = 12 - int(np.log10(np.abs(values).max()))
            return cls.numeric(x, sample.masked(np.round(values, digits)))
        return cls.in_sample(sample, x)

    @property
    def is_index(self) -> bool:
        """Whether the axis is the fitted index."""
        return self.in_words == _INDEX

    @classmethod
    def of_cells(cls, sample: EquationData, by: Any) -> Self | None:
        """Make an axis of the cells of several columns, if `by` names several."""
        if len(cells.parts(by, sample.rows.frame)) < 2:
            return None
        hypotheses.refuse_outcome(sample, sample.rows.sources(by))
        return cls._of_column(sample, sample.rows.column(by, "by", labels=True))

    @classmethod
    def in_sample(cls, sample: EquationData, x: Any) -> Self:
        """Make an axis that needs no model: ``"row"``, a column, an expression or values."""
        if isinstance(x, str) and x == "row" and x not in sample.rows.frame.columns:
            return cls.numeric("Row order", sample.masked(sample.rows.positions + 1.0), "the row")
        hypotheses.refuse_outcome(sample, sample.rows.sources(x))
        labels = isinstance(x, str) and x in sample.design.factors
        column = sample.rows.dated(x, "x", labels=labels)
        if labels or (days := dates.on_calendar(column)) is None:
            return cls._of_column(sample, column if labels else dates.as_numbers(column))
        axis = cls._of_column(sample, sample.rows.series(days, str(column.name)))
        groups = axis.groups and {
            day: str(dates.from_days(np.array(day)))[:10] for day in axis.groups
        }
        return replace(axis, groups=groups, is_date=True)

    @classmethod
    def _of_column(cls, sample: EquationData, column: pd.Series) -> Self:
        name, unknown = str(column.name), sample.unknown
        gaps = int((column if unknown is None else column[~unknown]).isna().sum())
        column = column if unknown is None else without_unused(column.mask(unknown))
        if column.isna().all():
            raise DataError(f"{name!r} is missing in every row of the fit.")
        if gaps:
            warn(
                f"{name!r} is missing in {counted(gaps, 'row')}, which the chart leaves out. Its "
                "band holds only if the gaps have nothing to do with the outcome."
            )
        if not is_factor(column):
            require_finite(column.fillna(0).to_numpy()[:, None], [name], sample.rows)
            return cls.numeric(name, column.to_numpy())
        levels = column.cat.categories
        if len(levels) > _MOST_GROUPS:
            raise NotApplicableError(
                f"{name!r} has {len(levels):,} levels, and a chart shows at most {_MOST_GROUPS}."
            )
        codes = column.cat.codes.to_numpy()
        groups = {float(place): _label(level) for place, level in enumerate(levels)}
        return cls(name, np.where(codes < 0, np.nan, codes), groups, levels)

    @classmethod
    def numeric(cls, label: str, values: Array, in_words: str | None = None) -> Self:
        """Make a numeric axis, in groups if the numbers take few values."""
        present = values[~np.isnan(values)]
        if weighted.more_than(_DISCRETE, present):
            return cls(label, values, in_words=in_words)
        levels = weighted.distinct(present)[0]
        groups = {float(level): _label(level) for level in levels}
        return cls(label, values, groups, in_words=in_words)

    @cached_property
    def facts(self) -> TableFacts:
        """What a chart needs to label the axis, and to name it in a title."""
        facts: TableFacts = {"x": self.label, "x_in_words": self.in_words or self.label}
        if self.groups:
            return facts | {"groups": self.groups}
        return facts if self.is_date else facts | scale_of(self.values)

    def shown(self, places: Array) -> Any:
        """Return places as the user's own values."""
        if self.levels is None:
            return dates.from_days(places) if self.is_date else places
        return pd.Categorical.from_codes(np.nan_to_num(places, nan=-1).astype(int), self.levels)

    def within(self, members: Mask) -> Self:
        """Return the axis for the rows in `members` alone, with the groups that they are in."""
        subset = replace(self, values=np.where(members, self.values, np.nan))
        if self.groups is None:
            return subset
        present = set(np.unique(subset.codes))
        groups = {k: name for j, (k, name) in enumerate(self.groups.items()) if j in present}
        return replace(subset, groups=groups)

    def smoother(self, view: FitView) -> smoothing.Smoother:
        """Return the weights of the local means along the axis."""
        if self.groups is None:
            return smoothing.local(view.estimate, view.equation, self.values)
        return smoothing.grouped(
            view.estimate, view.equation, np.array(list(self.groups)), self.codes
        )

    @property
    def codes(self) -> Indices:
        """The number of each row's group, or −1."""
        places = np.array(list(self.groups or ()))
        codes = np.searchsorted((places[1:] + places[:-1]) / 2, self.values)
        return np.where(np.isnan(self.values), -1, codes)


@dataclass(frozen=True, eq=False)
class ChartGroups:
    """The few groups of ``by=``: their `names`, and each row's number, or −1 where it has none."""

    label: str
    names: list[str]
    codes: Indices

    @classmethod
    def of(cls, view: FitView, by: Any, most: int = _MOST_COLOURS) -> Self:
        """Group the rows by a factor's levels, by up to `most` values, or else into thirds."""
        axis = Covariate.of_cells(view.sample, by) or Covariate.of(view, by)
        return cls.along(axis, view.estimate.weights, most)

    @classmethod
    def along(cls, axis: Covariate, weights: Array, most: int = _MOST_COLOURS) -> Self:
        """Group the rows by a `Covariate`: its levels, up to `most` values, or else its thirds."""
        if axis.groups and len(axis.groups) <= (most if axis.levels is None else _MOST_COLOURS):
            axis = axis.within(~np.isnan(axis.values))
            return cls(axis.label, list((axis.groups or {}).values()), axis.codes)
        if axis.levels is not None:
            raise NotApplicableError(
                f"{axis.label!r} has {len(axis.levels)} levels, and by= tells at most "
                f"{_MOST_COLOURS} apart. Merge some."
            )
        known = ~np.isnan(axis.values)
        values, weights = axis.values[known], weights[known]
        cuts = np.unique(weighted.quantiles(values, weights, np.array([1, 2]) / 3))
        if not len(cuts := cuts[cuts < values.max()]):
            cuts = values[values < values.max()].max(keepdims=True)
        ends = [str(axis.shown(cut))[:10] if axis.is_date else _label(float(cut)) for cut in cuts]
        names = [f"≤ {ends[0]}", *[f"{ends[0]} to {ends[-1]}"] * (len(ends) - 1), f"> {ends[-1]}"]
        return cls(axis.label, names, np.where(known, np.searchsorted(cuts, axis.values), -1))

    @property
    def column(self) -> Any:
        """Each row's group."""
        # Values can differ by less than their labels show.
        is_distinct = len(set(self.names)) == len(self.names)
        names = [name if is_distinct else f"{name} ({j})" for j, name in enumerate(self.names, 1)]
        return pd.Categorical.from_codes(self.codes, pd.Index(names))


def chartable(columns: Mapping[str, pd.Series]) -> list[str]:
    """Return the names of some variables, with a warning about factors too large for a chart."""
    large = [k for k, v in columns.items() if is_factor(v) and len(v.cat.categories) > _MOST_GROUPS]
    if large:
        warn(
            f"The grid leaves out {listing(large)}, as a chart shows at most {_MOST_GROUPS} levels."
        )
    return [name for name in columns if name not in large]


def _label(level: Any) -> str:
    if not isinstance(level, float):
        return str(level)
    return str(int(level)) if level.is_integer() else f"{float(number(level, 3)):g}"
