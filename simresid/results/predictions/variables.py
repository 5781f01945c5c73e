"""The variables of a model: which are continuous, which have levels, and what each may be."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted, listing, suggestion
from simresid.data.auxiliary import OFFSETS, auxiliary_values
from simresid.data.conditions import condition
from simresid.data.equation_data import EquationData
from simresid.data.formulas.values import level_label
from simresid.data.rows import Rows
from simresid.data.table import cells, names
from simresid.data.table.names import quoted
from simresid.errors import DataError, LimitError, OptionError
from simresid.numerics import weighted
from simresid.numerics.arrays import Indices, Mask
from simresid.results.predictions.indices import Index

_MOST_GROUPS = 100
# So many rows of up to so many variables are searched for columns that others make.
_PROBED, _MOST_PROBED = 120, 25


@dataclass(frozen=True)
class Regressor:
    """A variable, its standard deviation if it is continuous, and else its `levels`, base first.

    The levels are values as the table holds them, by their labels. A `dummy` is two numbers.
    One that `is_offset` has no coefficient: only an offset or an exposure reads it. One that
    `is_fixed_effect` stands after the bar of a formula.
    """

    name: str
    spread: float = np.nan
    levels: Mapping[str, Any] = field(default_factory=dict)
    is_dummy: bool = False
    is_offset: bool = False
    is_fixed_effect: bool = False

    def label(self, level: str) -> str:
        """Name the change from the base to a level."""
        return self.name if self.is_dummy else f"{self.name}[T.{level}]"


def variables_of(indices: Sequence[Index], rows: Rows) -> dict[str, Regressor]:
    """Describe every variable that some index reads."""
    designs = [index.design for index in indices if index.design]
    factors = {name for design in designs for name in design.factors}
    known = {column for design in designs for column in design.names}
    wanted = dict.fromkeys(name for design in designs for name in design.variables)
    variables = {name: _described(name, name in factors, known, rows) for name in wanted}
    for name in wanted:
        if any(t.is_fixed_effect and name in t.variables for d in designs for t in d.terms):
            variables[name] = replace(variables[name], is_fixed_effect=True)
    for text in (text for index in indices for text in index.offsets.values()):
        for name in _movable(text, rows):
            if rows.spelled([name])[0] not in rows.spelled(variables):
                described = _described(name, rows.holds_levels(name), known, rows)
                variables[name] = replace(described, is_offset=True)
    return variables


def _movable(text: str, rows: Rows) -> tuple[str, ...]:
    """Return the columns that an offset reads, unless it takes them as dates or in their order."""
    if rows.is_name(text):
        return (text,)
    expression = rows.parse(text)
    is_dated = any(read.mode == "calendar" for read in expression.reads.values())
    return () if is_dated or expression.follows_order else expression.columns


def level_codes(variable: Regressor, rows: Rows) -> Indices:
    """Return the place of each row's level among those of the variable."""
    column = rows.column(variable.name, variable.name, labels=not variable.is_dummy)
    if variable.is_dummy:
        return np.asarray(column.to_numpy() > (column.min() + column.max()) / 2, np.intp)
    codes, seen = pd.factorize(column)
    places = {label: place for place, label in enumerate(variable.levels)}
    return np.asarray(np.array([places[level_label(level)] for level in seen])[codes])


def _described(name: str, is_factor: bool, columns: Collection[str], rows: Rows) -> Regressor:
    try:
        column = rows.column(name, name, labels=is_factor)
    except DataError:  # A term reads this text in a way of its own.
        column, is_factor = rows.column(name, name, labels=True), True
    if not is_factor and weighted.more_than(2, values := column.to_numpy()):
        if rows.population is None:
            return Regressor(name, float(values.std()))
        return Regressor(name, float(weighted.mean_and_spread(values, rows.population)[1]))
    codes, seen = pd.factorize(column, sort=True)
    firsts = np.unique(codes, return_index=True)[1]
    stored = names.lookup(rows.frame, name).iloc[rows.positions[firsts]]
    levels = dict(zip(map(level_label, seen), stored, strict=True))
    # With treatment contrasts, the base is the level that has no column.
    coded = {part for c in columns if name in c for part in _bracketed(c)}
    base = [label for label in levels if label not in coded]
    first = {base[0]: levels[base[0]]} if len(base) == 1 else {}
    return Regressor(name, levels=first | levels, is_dummy=not is_factor)


def _bracketed(column: str) -> list[str]:
    """Return every text that could be a level in the name of a column."""
    starts = [match.end() for match in re.finditer(r"\[T\.", column)]
    return [column[j:k] for j in starts for k in range(j, len(column)) if column[k] == "]"]


def settings(at: Any, variables: Mapping[str, Regressor]) -> dict[str, list[Any]]:
    """Return the values that `at` gives each variable, refusing any that it cannot take."""
    if not isinstance(at, Mapping | pd.Series):
        raise OptionError(f"at is 'mean', or a dict of values such as {{'age': 40}}, not {at!r}.")
    by_name = {}
    for name, setting in at.items():
        variable = require_variable(name, variables)
        values = list(setting) if np.ndim(setting) else [setting]
        if variable.levels and not variable.is_dummy:
            if not values or any(level_label(value) not in variable.levels for value in values):
                raise OptionError(
                    f"In at, {name!r} takes the levels {listing(variable.levels)}, not {setting!r}."
                )
        elif not values or not all(
            isinstance(v, Real | np.bool_) and np.isfinite(float(v)) for v in values
        ):
            raise OptionError(f"In at, {name!r} takes finite numbers, not {setting!r}.")
        by_name[variable.name] = values
    return by_name


def as_stored(variable: Regressor, value: Any) -> Any:
    """Return a value that the user gave as the table would hold it."""
    return variable.levels.get(level_label(value), value)


def require_variable(name: Any, variables: Mapping[str, Regressor]) -> Regressor:
    """Return a variable of the model by its name."""
    if not isinstance(name, str) or name not in variables:
        raise OptionError(f"The model has no variable {name!r}. {suggestion(str(name), variables)}")
    return variables[name]


def groups_of(sample: EquationData, by: Any) -> tuple[Indices, pd.Index]:
    """Return the number of each row's group, and the groups. Several columns give a level each."""
    column = sample.rows.column(by, "by", labels=True)
    if column.hasnans:
        raise DataError(
            f"{column.name!r} is missing in {counted(int(column.isna().sum()), 'row')} of the fit."
        )
    codes, groups = pd.factorize(
        column if sample.unknown is None else column.mask(sample.unknown), sort=True
    )
    if len(groups) > _MOST_GROUPS:
        raise LimitError(
            f"{column.name!r} has {len(groups):,} values, and by takes up to {_MOST_GROUPS}."
        )
    if len(parts := cells.parts(by, sample.rows.frame)) < 2:
        return codes, pd.Index(list(groups), name=column.name)
    firsts = np.unique(codes, return_index=True)[1][-len(groups) :]
    columns = [sample.rows.column(part, "by", labels=True).iloc[firsts] for part in parts]
    return codes, pd.MultiIndex.from_arrays(
        [pd.Index(part.tolist(), name=part.name) for part in columns]
    )


def rows_among(
    sample: EquationData, among: Any, grouped: tuple[Indices, pd.Index] | None
) -> tuple[Mask, tuple[Indices, pd.Index] | None]:
    """Return the rows of the fit that meet a condition, and the groups that have any of them."""
    # A level that only rows outside the fit have is no mistake, so text is read on the whole table.
    rows = Rows(sample.rows.source) if isinstance(among, str) else sample.rows
    inside, unknown = condition(rows, among, "among")
    if rows is not sample.rows:
        inside, unknown = inside[sample.rows.positions], unknown[sample.rows.positions]
    if unknown.any():
        raise DataError(
            f"among is missing in {counted(int(unknown.sum()), 'row')} of the fit, first in "
            f"{sample.rows.name(int(np.argmax(unknown)))}. Fill such gaps, as by x.fillna(0)."
        )
    inside = inside if sample.unknown is None else inside & ~sample.unknown
    if not inside.any():
        raise DataError("No row of the fit meets the condition in among.")
    if grouped is None:
        return inside, None
    present, places = np.unique(grouped[0][inside], return_inverse=True)
    codes = np.zeros(len(inside), np.intp)
    codes[inside] = places
    return inside, (codes, grouped[1][present])


def crossed_variables(
    text: Any, variables: Mapping[str, Regressor]
) -> tuple[Regressor, Regressor] | None:
    """Return the two variables in text such as ``after:treated``, with any continuous one first."""
    if not isinstance(text, str) or text in variables or ":" not in text:
        return None
    parts = [part.strip().strip("`") for part in re.split(r":(?=(?:[^`]*`[^`]*`)*[^`]*$)", text)]
    if len(parts) != 2 or parts[0] == parts[1]:
        raise OptionError(f"A double difference is of two different variables, not {text!r}.")
    first, second = (require_variable(part, variables) for part in parts)
    if not (first.levels or second.levels):
        raise OptionError(
            f"In {text!r} both variables are continuous. For the effect of one at two values of "
            f"the other, write variables={first.name!r}, at={{{second.name!r}: [low, high]}}."
        )
    return (first, second) if second.levels else (second, first)


def _probed(rows: Rows) -> Rows:
    """Return a few evenly spaced rows, which are enough to see how columns are related."""
    return rows.take(np.unique(np.linspace(0, len(rows) - 1, _PROBED).astype(np.intp)))


def derived_columns(variables: Mapping[str, Regressor], rows: Rows) -> dict[str, str]:
    """Return the term of each column that is a square, a log or a product of others."""
    some = _probed(rows)
    numeric = [name for name, v in variables.items() if v.is_dummy or not v.levels]
    if len(numeric) > _MOST_PROBED or len(some) < _PROBED // 4:
        return {}
    columns = {name: some.column(name, name).to_numpy() for name in numeric}
    candidates = {
        (a, b): (f"{quoted(a)}:{quoted(b)}", columns[a] * columns[b])
        for a, b in combinations(numeric, 2)
    }
    for name in (name for name in numeric if not variables[name].levels):
        with np.errstate(all="ignore"):
            candidates[name, "2"] = f"I({quoted(name)}**2)", columns[name] ** 2
            candidates[name, "log"] = f"np.log({quoted(name)})", np.log(columns[name])
    terms, listed = dict[str, str](), list(candidates.items())
    values = np.reshape([column for _, column in candidates.values()], (len(listed), len(some)))
    sizes = np.abs(values).sum(axis=1, keepdims=True)
    for name, column in columns.items():
        if variables[name].is_offset or np.count_nonzero(column) < 8:
            continue
        with np.errstate(all="ignore"):
            gaps = np.abs(column / np.abs(column).sum() * sizes - values)
            is_same = (gaps <= 1e-5 * np.abs(values)).all(axis=1)
        for j in np.flatnonzero(is_same & (sizes[:, 0] > 0) & (sizes[:, 0] < np.inf)):
            sources, (term, _) = listed[j]
            if name not in sources:
                terms.setdefault(name, term)
    return terms


def hidden_in_offsets(
    variables: Mapping[str, Regressor], sample: EquationData
) -> Iterator[tuple[str, str, str]]:
    """Yield each offset that is a regressor or its log without saying so, with how to say it."""
    some = _probed(sample.rows)
    numeric = [name for name, v in variables.items() if not (v.levels or v.is_offset)]
    for role in (role for role in OFFSETS if role in sample.auxiliary):
        spec = sample.auxiliary[role]
        values = np.broadcast_to(auxiliary_values(some, spec, role), len(some))
        for name in (name for name in numeric if name not in some.sources(spec) and np.ptp(values)):
            column, code = some.column(name, name).to_numpy(), quoted(name)
            with np.errstate(all="ignore"):
                for term, other in ((code, column), (f"log({code})", np.log(column))):
                    if np.corrcoef(values, other)[0, 1] ** 2 > 1 - 1e-9:
                        yield role, name, term
                        break
