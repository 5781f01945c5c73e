"""Which effects are debiased, what each is made of, and which variables the dictionary may use."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from simresid.data.equation_data import EquationData
from simresid.data.formulas.terms import parse_terms
from simresid.errors import NotApplicableError, SimresidError
from simresid.results.predictions.counterfactual import Changes
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.predictions.variables import Regressor, derived_columns, hidden_in_offsets

# A factor with more levels than this is a set of fixed effects, and enters only as in the fit.
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Variation:
    """Some variables are set to other values, and the one that is `nudged` moves a little."""

    changes: tuple[tuple[str, object], ...] = ()
    nudged: str | None = None


@dataclass(frozen=True, eq=False)
class Effect:
    """The sum of the average means in some variations, each with its sign.

    The effect of a continuous `variable` is that sum over the size of the nudge.
    """

    label: str
    variable: Regressor
    signs: Mapping[Variation, float]


@dataclass(frozen=True, eq=False)
class EffectScope:
    """The names that are `wanted`, and their `effects`, but for those that have `refusals`.

    The dictionary favours the variables in the `focus`, and does without those `left_out` and
    the `fixed_effects`. Large factors are `unlisted` unless they were asked for.
    """

    wanted: Sequence[str]
    effects: Sequence[Effect]
    focus: Sequence[str]
    left_out: frozenset[str]
    fixed_effects: frozenset[str]
    refusals: Sequence[str]
    unlisted: Sequence[str]

    @classmethod
    def of(cls, effects: MarginalEffects, samples: Sequence[EquationData], wanted: Any) -> Self:
        """Resolve what is wanted: a name, several, or None for all but large factors."""
        is_several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        names = effects.usual if wanted is None else list(wanted) if is_several else [wanted]
        asked = [item if isinstance(item, tuple) else (item,) for item in effects.asked(names)]
        tied, left_out = _tied(effects, samples)
        keys = [[*(v.name for v in item), _crossed(v.name for v in item)] for item in asked]
        refusals = [
            f"There is no debiased effect of {name!r}. {tied[name]}"
            for name in dict.fromkeys(name for item in keys for name in item)
            if name in tied
        ]
        unlisted = [name for name in effects.listed if wanted is None and name not in names]
        if not asked:
            raise NotApplicableError("There is no variable to give the debiased effect of.")
        free = [item for item, key in zip(asked, keys, strict=True) if tied.keys().isdisjoint(key)]
        focus = [] if wanted is None else [v.name for item in asked for v in item]
        fixed = {name for name, v in effects.variables.items() if len(v.levels) > _MOST_LEVELS}
        for group in (group for group in effects.dummies.sets if len(group.members) > _MOST_LEVELS):
            fixed |= set(group.members) - set(focus)
        made = [effect for item in free for effect in _effects(effects, *item)]
        return cls(names, made, focus, frozenset(left_out), frozenset(fixed), refusals, unlisted)


def _crossed(names: Iterable[str]) -> str:
    return ":".join(sorted(names))


def _tied(
    effects: MarginalEffects, samples: Sequence[EquationData]
) -> tuple[dict[str, str], set[str]]:
    """Say why some variables cannot move alone, and which have no place in a dictionary.

    A product of two dummies may move alone: its effect is a difference in differences.
    """
    reasons, rows = dict[str, str](), effects.rows
    # With curves and products of its own, an exposure would carry the mean far beyond the data.
    left_out = {name for name, variable in effects.variables.items() if variable.is_offset}
    for name, term in derived_columns(effects.variables, rows).items():
        left_out.add(name)
        sources = parse_terms(term, rows.frame).columns
        if all(effects.variables[source].levels for source in sources):
            reasons[_crossed(sources)] = (
                f"The column {name!r} is {term}. Ask for its effect, or write that term in the "
                "formula."
            )
        else:
            reason = (
                f"The column {name!r} is {term}, so neither can move alone. Write that term in "
                "the formula."
            )
            reasons |= dict.fromkeys([name, *sources], reason)
    for sample in samples:
        for role, name, term in hidden_in_offsets(effects.variables, sample):
            reasons[name] = f"The {role} is {term}. Write {role}= as an expression in {name}."
        for term_of_fit in sample.design.terms:
            with suppress(SimresidError):
                expressions = parse_terms(term_of_fit.name, rows.frame).variables.values()
                if any(expression.follows_order for expression in expressions):
                    left_out.update(term_of_fit.variables)
                    reason = f"{term_of_fit.name} reads other rows. Make it a column of the table."
                    reasons |= dict.fromkeys(term_of_fit.variables, reason)
    return reasons, left_out


def _effects(
    effects: MarginalEffects, variable: Regressor, other: Regressor | None = None
) -> Iterator[Effect]:
    """Yield each effect of a variable, or how each changes with the levels of an `other`."""
    if other is None:
        yield from _given(effects, variable, {})
        return
    base, others = effects.levels(other, {})
    for level, changes in zip(list(other.levels)[1:], others, strict=False):
        pairs = zip(
            _given(effects, variable, base), _given(effects, variable, changes), strict=True
        )
        for before, after in pairs:
            taken_off = {variation: -sign for variation, sign in before.signs.items()}
            signs = {**taken_off, **after.signs}
            yield Effect(f"{after.label}:{other.label(level)}", variable, signs)


def _given(effects: MarginalEffects, variable: Regressor, changes: Changes) -> Iterator[Effect]:
    if not variable.levels:
        held = tuple(changes.items())
        yield Effect(
            variable.name, variable, {Variation(held, variable.name): 1, Variation(held): -1}
        )
        return
    base, others = effects.levels(variable, {})
    for level, setting in zip(list(variable.levels)[1:], others, strict=False):
        ends = (Variation(tuple({**changes, **end}.items())) for end in (setting, base))
        yield Effect(variable.label(level), variable, dict(zip(ends, (1, -1), strict=True)))
