"""A treatment that starts at different dates, beside the effects of units and of periods."""

from contextlib import suppress
from itertools import permutations

import numpy as np
import pandas as pd

from simresid.data.equation_data import EquationData
from simresid.errors import DataError
from simresid.numerics import weighted
from simresid.numerics.arrays import Indices, Mask

_FEWEST_LEVELS = 3
_WARNING = (
    "The first {time} with {name} is not the same for every {unit}. The one coefficient of {name} "
    "then uses units that are treated already as controls. It is the average effect only if the "
    "effect is the same in all cohorts and periods, and otherwise can even have the wrong sign. "
    "Give each an effect of its own, with {name}:C(cohort):C({time}) in the place of {name}, where "
    "cohort is each unit's first {time} with {name}, or 0 if it has none. The average effect on "
    "the treated is then the marginal effect of {name} among the rows that have it."
)


def staggered_treatments(sample: EquationData) -> dict[str, str]:
    """Return a warning for each dummy that has one coefficient, but starts at several dates."""
    design, rows, notes = sample.design, sample.rows, {}
    alone = [term for term in design.terms if len(term.variables) == 1]
    factors = [
        term.variables[0]
        for term in alone
        if term.variables[0] in design.factors
        and max(term.levels, len(term.columns) + 1) >= _FEWEST_LEVELS
    ]
    dummies = [term.variables[0] for term in alone if len(term.columns) == 1]
    for name in dummies if len(factors) > 1 else ():
        with suppress(DataError):
            column = rows.column(name, name, labels=name in design.factors)
            if name not in design.factors and weighted.more_than(2, column.to_numpy()):
                continue
            is_on = pd.factorize(column, sort=True)[0] == 1
            codes = {
                n: pd.factorize(c, sort=True)[0]
                for n, c in zip(factors, rows.labels(factors), strict=True)
            }
            for unit, time in permutations(codes, 2):
                varies = any({name, time} <= set(term.variables) for term in design.terms)
                if not varies and _is_staggered(is_on, codes[unit], codes[time]):
                    notes[name] = _WARNING.format(name=name, time=time, unit=unit)
    return notes


def _is_staggered(is_on: Mask, units: Indices, periods: Indices) -> bool:
    """Say whether a dummy stays on once it is, and no one date of its start fits all units."""
    first_on, last_off = np.full(units.max() + 1, np.inf), np.full(units.max() + 1, -np.inf)
    np.minimum.at(first_on, units[is_on], periods[is_on].astype(float))
    np.maximum.at(last_off, units[~is_on], periods[~is_on].astype(float))
    switches = np.isfinite(first_on) & np.isfinite(last_off)
    if not switches.any() or (last_off >= first_on).any():
        return False
    return bool(last_off[switches].max() >= first_on[switches].min())
