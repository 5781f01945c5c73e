"""The variables of a model: which are continuous, which have levels, and what each may be."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.data import names
from simresid.data.names import quoted
from simresid.data.options import counted, listing, suggestion
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.errors import DataError, LimitError, OptionError
from simresid.numerics import weighted
from simresid.numerics.arrays import Indices
from simresid.results.predictions.indices import Index

_MOST_GROUPS = 100
# So many rows of up to so many variables are searched for columns that others make.
_PROBED, _MOST_PROBED = 120, 25


@dataclass(frozen=True)
class Regressor:
    """A variable, its standard deviation if it is continuous, and else its `levels`, base first.

    The levels are values as the table holds them, by their labels. A `dummy` is two numbers.
    """

    name: str
    spread: float = np.nan
    levels: Mapping[str, Any] = field(default_factory=dict)
    is_dummy: bool = False

    def label(self, level: str) -> str:
        """Name the change from the base to a level."""
        return self.name if self.is_dummy else f"{self.name}[T.{level}]"


def variables_of(indices: Sequence[Index], rows: Rows) -> dict[str, Regressor]:
    """Describe every variable that some index reads."""
    designs = [index.design for index in indices if index.design]
    factors = {name for design in designs for name in design.factors}
    known = {column for design in designs for column in design.names}
    wanted = dict.fromkeys(name for design in designs for name in design.variables)
    return {name: _described(name, name in factors, known, rows) for name in wanted}


def _described(name: str, is_factor: bool, columns: Collection[str], rows: Rows) -> Regressor:
    try:
        column = rows.column(name, name, labels=is_factor)
    except DataError:  # A term reads this text in a way of its own.
        column, is_factor = rows.column(name, name, labels=True), True
    if not is_factor and weighted.more_than(2, values := column.to_numpy()):
        return Regressor(
            name,
            float(
                values.std()
                if rows.population is None
                else weighted.mean_and_spread(values, rows.population)[1]
            ),
        )
    codes, seen = pd.factorize(column, sort=True)
    given = names.lookup(rows.frame, name).iloc[
        rows.positions[np.unique(codes, return_index=True)[1]]
    ]
    levels = dict(zip(map(level_label, seen), given, strict=True))
    # With treatment contrasts, the base is the level that has no column.
    coded = {part for c in columns if name in c for part in _bracketed(c)}
    base = [label for label in levels if label not in coded]
    first = {base[0]: levels[base[0]]} if len(base) == 1 else {}
    return Regressor(name, levels=first | levels, is_dummy=not is_factor)


def _bracketed(column: str) -> list[str]:
    """Return every text that could be a level in the name of a column."""
    starts = [found.end() for found in re.finditer(r"\[T\.", column)]
    return [column[j:k] for j in starts for k in range(j, len(column)) if column[k] == "]"]


def level_label(level: Any) -> str:
    """Write a level as the names of the terms do."""
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def settings(at: Any, variables: Mapping[str, Regressor]) -> dict[str, list[Any]]:
    """Return the values that `at` gives each variable, refusing any that it cannot take."""
    if not isinstance(at, Mapping | pd.Series):
        raise OptionError(f"at is 'mean', or a dict of values such as {{'age': 40}}, not {at!r}.")
    found = {}
    for name, given in at.items():
        variable = require_variable(name, variables)
        values = list(given) if np.ndim(given) else [given]
        if variable.levels and not variable.is_dummy:
            if not values or any(level_label(value) not in variable.levels for value in values):
                raise OptionError(
                    f"In at, {name!r} takes the levels {listing(variable.levels)}, not {given!r}."
                )
        elif not values or not all(
            isinstance(v, Real | np.bool_) and np.isfinite(float(v)) for v in values
        ):
            raise OptionError(f"In at, {name!r} takes finite numbers, not {given!r}.")
        found[variable.name] = values
    return found


def as_stored(variable: Regressor, value: Any) -> Any:
    """Return a value that the user gave as the table would hold it."""
    return variable.levels.get(level_label(value), value)


def require_variable(name: Any, variables: Mapping[str, Regressor]) -> Regressor:
    """Return a variable of the model by its name."""
    if not isinstance(name, str) or name not in variables:
        raise OptionError(f"The model has no variable {name!r}. {suggestion(str(name), variables)}")
    return variables[name]


def groups_of(sample: Sample, by: Any) -> tuple[Indices, pd.Index]:
    """Return the number of each row's group, and the groups."""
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
    return codes, pd.Index(list(groups), name=column.name)


def derived_columns(variables: Mapping[str, Regressor], rows: Rows) -> dict[str, str]:
    """Return the term of each column that is a square, a log or a product of others."""
    some = rows.take(np.unique(np.linspace(0, len(rows) - 1, _PROBED).astype(np.intp)))
    numeric = [name for name, own in variables.items() if own.is_dummy or not own.levels]
    if len(numeric) > _MOST_PROBED or len(some) < _PROBED // 4:
        return {}
    columns = {name: some.column(name, name).to_numpy() for name in numeric}
    made = {
        (a, b): (f"{quoted(a)}:{quoted(b)}", columns[a] * columns[b])
        for a, b in combinations(numeric, 2)
    }
    for name in (name for name in numeric if not variables[name].levels):
        with np.errstate(all="ignore"):
            made[name, "2"] = f"I({quoted(name)}**2)", columns[name] ** 2
            made[name, "log"] = f"np.log({quoted(name)})", np.log(columns[name])
    terms = {}
    for name, column in columns.items():
        for sources, (term, values) in made.items() if np.count_nonzero(column) >= 8 else ():
            size = float(np.abs(values).sum() / np.abs(column).sum())
            if (
                name not in sources
                and 0 < size < np.inf
                and np.allclose(column * size, values, rtol=1e-5, atol=0)
            ):
                terms[name] = term
                break
    return terms
