"""A variable's effect has another shape than the one fitted."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from simresid.data.table.names import quoted
from simresid.numerics import weighted
from simresid.numerics.arrays import Array
from simresid.repairs.formula_edits import is_column
from simresid.repairs.state import EquationState
from simresid.repairs.terms import NewTerms, effect_by, is_new, require_formula, seen_values
from simresid.results.checks.interactions import own_terms, term_code
from simresid.results.checks.kinds.mean import NONLINEARITY
from simresid.results.checks.kinds.screened import STEP

_LOG = re.compile(r"(np\.)?log\w*\(")
_FEW_VALUES, _CLEAR = 8, 0.005
# The least share of zeros that makes a spike, and the fewest observations for a level's own effect
_SPIKE, _FEWEST = 0.05, 10


@dataclass(frozen=True)
class CurvedTerm(NewTerms):
    """Lets a variable enter by a power, a log, a dummy for zero, a spline or a factor."""

    cause = "curve"
    checks = (NONLINEARITY, STEP)

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        suspects = dict.fromkeys([*part.suspects(NONLINEARITY, 2), *part.suspects(STEP, 1)])
        for (name,) in suspects:
            require_formula(part)
            if seen := seen_values(part, name):
                for terms, replace in _shapes(part, name, *seen):
                    yield cls(part.number, part.name, (name,), terms, replace)

    def title(self, after: EquationState) -> str:
        return f"The effect of {self.variables[0]} has another shape than the one fitted"

    def size(self, before: EquationState, after: EquationState) -> str:
        (name,) = self.variables
        text = super().size(before, after) + effect_by(after, name, name)
        if _jumps(after, name):
            text += f" Part of it may be a jump. {after.row(STEP, name).note}"
        return text


def _jumps(part: EquationState, name: str) -> bool:
    return (name,) in part.suspects(STEP, level=_CLEAR)


def _shapes(
    part: EquationState, name: str, values: Array, weights: Array
) -> Iterator[tuple[str, tuple[str, ...]]]:
    present, levels = tuple(map(term_code, own_terms(part.view, name))), np.unique(values)
    x = next((term for term in present if is_column(term, name)), quoted(name))
    # Where x enters by its log, that is what to bend.
    base = present[0] if present and x not in present and _LOG.match(present[0]) else x
    powers = [x, f"I({base}**2)", f"I({base}**3)"]
    missing = [term for term in powers if term not in present and is_new(part, term)]
    simple = [*missing[: 1 + (x in missing)], *[f"np.log({x})"] * bool(levels[0] > 0)]
    if levels[0] == 0 and weights @ (values == 0) >= _SPIKE * weights.sum() and len(levels) > 3:
        simple.append(f"I({x} == 0)")
    if not part.state.has_likelihood:
        simple.append(" + ".join(missing[:2]))
    fresh = (term for term in dict.fromkeys(simple) if term)
    yield from ((term, ()) for term in fresh if term in missing or is_new(part, term))
    # A term can be taken out only if its variable is in no interaction, and the test is an LR test.
    joined = any(
        name in t.variables and len(t.variables) > 1 for t in part.view.sample.design.terms
    )
    if joined or not present or not part.state.has_likelihood:
        return
    if present == (x,) and levels[0] > 0 and not part.view.estimate.sampling.is_sandwich:
        yield f"np.log({x})", present
    if len(levels) > _FEW_VALUES:
        sizes = (3, 5, 7) if _jumps(part, name) else (3, 5)
        splines = (_spline(base, base == x, values, weights, df) for df in sizes)
        yield from ((term, present) for term in dict.fromkeys(splines) if term)
    elif len(levels) > 3 and min(weights @ (values == level) for level in levels) >= _FEWEST:
        yield f"C({x})", present


def _spline(base: str, is_plain: bool, values: Array, weights: Array, df: int) -> str:
    """Return a natural spline. If values are heaped, its knots are quantiles of the inner ones."""
    shares, low, high = np.arange(1, df) / df, values.min(), values.max()
    knots = weighted.quantiles(values, weights, shares)
    if (np.diff([low, *knots, high]) > 0).all():
        return f"ns({base}, df={df})"
    inner = (values > low) & (values < high)
    places = np.unique(weighted.quantiles(values[inner], weights[inner], shares))
    rounded = sorted({float(f"{knot:.6g}") for knot in places})
    return f"ns({base}, knots={rounded})" * is_plain
