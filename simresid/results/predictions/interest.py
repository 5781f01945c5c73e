"""Which effects a report speaks of when the user has named none."""

import re
from dataclasses import dataclass, field
from typing import Self

from simresid.data.equation_data import EquationData
from simresid.data.table.names import quoted
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.predictions.variables import Regressor

# A factor with this many levels, or a set of dummies for as many, is there to hold something fixed.
_MANY_LEVELS = 8
_PERIOD = re.compile(r"year|yr|wave|quarter|month|week|period|time", re.IGNORECASE)
_YEAR_DUMMY = re.compile(r"(?:y|d|yr|year)_?(?:19|20)?\d\d", re.IGNORECASE)
_YEAR = re.compile(r"(?:19|20)\d\d")


@dataclass(frozen=True, eq=False)
class Interest:
    """The `names` of the effects of interest, which end with the double differences of `pairs`.

    The variables that are `hidden` are fixed effects. Each comes with the labels of its effects.
    """

    names: tuple[str, ...] = ()
    pairs: tuple[str, ...] = ()
    hidden: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, effects: MarginalEffects, sample: EquationData) -> Self:
        """Hide the fixed effects, unless the model has nothing else."""
        hidden = {v.name: list(map(v.label, v.levels)) for v in _nuisance(effects, sample)}
        hidden = {} if hidden.keys() >= set(effects.usual) else hidden
        pairs = tuple(_crossed_dummies(effects, sample))
        return cls((*(name for name in effects.usual if name not in hidden), *pairs), pairs, hidden)


def _nuisance(effects: MarginalEffects, sample: EquationData) -> list[Regressor]:
    """Return the fixed effects: periods, units of the design, and factors with many levels."""
    roles = (sample.auxiliary.get(role) for role in ("cluster", "strata", "random"))
    names = {name for spec in roles if spec is not None for name in sample.rows.sources(spec)}
    for group in effects.dummies.sets:
        if len(group.members) + (not group.is_whole) >= _MANY_LEVELS:
            names.update(group.members)
    return [
        variable
        for name, variable in effects.variables.items()
        if variable.levels and (name in names or _is_fixed_effect(variable))
    ]


def _is_fixed_effect(variable: Regressor) -> bool:
    if len(variable.levels) >= _MANY_LEVELS or all(map(_YEAR.fullmatch, variable.levels)):
        return True
    return bool((_YEAR_DUMMY if variable.is_dummy else _PERIOD).fullmatch(variable.name))


def _crossed_dummies(effects: MarginalEffects, sample: EquationData) -> list[str]:
    """Name the double difference of each term that is a product of two dummies."""
    pairs = (term.variables for term in sample.design.terms if len(term.variables) == 2)
    dummies = {name for name, variable in effects.variables.items() if len(variable.levels) == 2}
    crossed = (":".join(map(quoted, pair)) for pair in pairs if dummies.issuperset(pair))
    return list(dict.fromkeys(crossed))
