"""Treatments beside the effects of units and periods, whose average effect can mislead."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations, product

import numpy as np
import pandas as pd

from simresid.data.equation_data import EquationData
from simresid.errors import DataError
from simresid.numerics import weighted
from simresid.numerics.arrays import Indices, Mask

_FEWEST_LEVELS, _BOTH = 3, (True, False)
_WARNING = (
    "The first {time} with {treated} is not the same for every {unit}. The one coefficient of "
    "{name} then uses units that are treated already as controls. It is the average effect only if "
    "the effect is the same in all cohorts and periods, and otherwise can even have the wrong "
    "sign. {recode}Give each cohort and period an effect of its own, with {name}:C(cohort):"
    "C({time}) in the place of {name}, where cohort is each unit's first treated {time}, or 0 if "
    "it has none. The average effect on the treated is then the marginal effect of {name} among "
    "the treated rows."
)


def _factors(sample: EquationData) -> list[str]:
    """Return the variables that give each of several levels an effect of its own."""
    return [
        term.variables[0]
        for term in sample.design.terms
        if len(term.variables) == 1
        and term.variables[0] in sample.design.factors
        and max(term.levels, len(term.columns) + 1) >= _FEWEST_LEVELS
    ]


def staggered_treatments(sample: EquationData) -> dict[str, str]:
    """Return a warning for each dummy that has one coefficient, but starts at several dates."""
    alone = (term for term in sample.design.terms if len(term.variables) == len(term.columns) == 1)
    notes = {}
    for (name,) in (term.variables for term in alone) if len(_factors(sample)) > 1 else ():
        with suppress(DataError, StopIteration):
            notes[name] = next(_warnings(sample, name))
    return notes


def _warnings(sample: EquationData, name: str) -> Iterator[str]:
    """Try each value as the treatment, and the periods as they sort and as they appear."""
    design, rows, factors = sample.design, sample.rows, _factors(sample)
    column = rows.column(name, name, labels=name in design.factors)
    if name not in design.factors and weighted.more_than(2, column.to_numpy()):
        return
    states, values = pd.factorize(column, sort=True)
    labels = dict(zip(factors, rows.labels(factors), strict=True))
    codes = {(n, sort): pd.factorize(labels[n], sort=sort)[0] for n in labels for sort in _BOTH}
    for sort, on, (unit, time) in product(_BOTH, (1, 0), permutations(factors, 2)):
        varies = any({name, time} <= set(term.variables) for term in design.terms)
        if not varies and _is_staggered(states == on, codes[unit, True], codes[time, sort]):
            is_dummy = on and name not in design.factors and list(values) == [0, 1]
            yield _WARNING.format(
                name=name,
                time=time,
                unit=unit,
                treated=name if is_dummy else f"{name} = {values[on]}",
                recode="" if is_dummy else f"Code {name} as 1 in treated rows and 0 in others. ",
            )


def _is_staggered(is_on: Mask, units: Indices, periods: Indices) -> bool:
    """Say whether a dummy stays on once it is, and no one date of its start fits all units."""
    first_on, last_off = np.full(units.max() + 1, np.inf), np.full(units.max() + 1, -np.inf)
    np.minimum.at(first_on, units[is_on], periods[is_on].astype(float))
    np.maximum.at(last_off, units[~is_on], periods[~is_on].astype(float))
    switches = np.isfinite(first_on) & np.isfinite(last_off)
    if not switches.any() or (last_off >= first_on).any():
        return False
    return bool(last_off[switches].max() >= first_on[switches].min())


def absorbing_factor(sample: EquationData, name: str) -> str | None:
    """Return a factor with effects of its own, within whose levels a variable never changes."""
    for factor in (other for other in _factors(sample) if other != name):
        with suppress(DataError):
            levels, values = (pd.factorize(c)[0] for c in sample.rows.labels([factor, name]))
            of_level = np.zeros(levels.max() + 1, np.intp)
            of_level[levels] = values
            if np.array_equal(of_level[levels], values):
                return factor
    return None
