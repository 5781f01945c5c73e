"""The spellings of R's fixest and lme4, which put effects after a vertical bar."""

import re
from itertools import pairwise

from simresid.data.formulas.expressions import QUOTED
from simresid.data.formulas.syntax import masked
from simresid.data.formulas.vocabulary import FIXED_EFFECT
from simresid.data.table import names
from simresid.errors import DataError

_NAME = rf"`[^`]+`|(?:{names.LETTER}|\.)+"
_FROM_OUTSIDE = (
    "Or fit that model in another package, simulate its outcomes with new group effects, and call "
    "sr.diagnose(sr.from_simulations(observed, simulated, data))."
)


def without_bars(formula: str) -> tuple[str, str | None]:
    """Return a formula in plain terms, and the groups of any random intercept that it had.

    ``y ~ x | firm + year`` has fixed effects, and ``y ~ x + (1 | firm)`` a random intercept.
    """
    if "|" not in formula:
        return formula, None
    first, *parts = _split(formula, "|")
    terms, random = _without_random(first, formula)
    if parts and "~" in masked(parts[-1]):
        terms += f" + [{parts.pop()}]"
    if len(parts) > 1 or not all([first, *parts]):
        raise DataError(
            f"The formula {formula!r} cannot be read. Write it as 'y ~ x | firm + year', with the "
            "fixed effects after one bar."
        )
    effects = [
        _effect(text, formula) for part in parts if part != "0" for text in _split(part, "+")
    ]
    return " + ".join([terms, *dict.fromkeys(effects)]), random


def with_bars(formula: str) -> str:
    """Spell the fixed effects of a formula after a bar, as `without_bars` found them."""
    if FIXED_EFFECT not in formula:
        return formula
    rest, effects = formula, list[str]()
    for match in reversed(
        list(re.finditer(rf"\s*\+\s*({FIXED_EFFECT}_+)(?=\s*([-+]|$))", masked(formula)))
    ):
        effects.insert(0, formula[slice(*match.span(1))])
        rest = rest[: match.start()] + rest[match.end() :]
    if not effects or FIXED_EFFECT in rest:
        return formula
    factors = ("^".join(_split(term[len(FIXED_EFFECT) + 1 : -1], ",")) for term in effects)
    return f"{rest} | {' + '.join(factors)}"


def _split(text: str, sign: str) -> list[str]:
    """Split at a sign, except within quotes or brackets."""
    plain = re.sub(r"\{[^{}]*}|\[[^][]*]", lambda match: "_" * len(match[0]), masked(text))
    cuts = [-1, *(j for j, letter in enumerate(plain) if letter == sign), len(text)]
    return [text[start + 1 : stop].strip() for start, stop in pairwise(cuts)]


def _effect(text: str, formula: str) -> str:
    """Spell a factor, or the cells of several as in ``firm^year``."""
    factors = [factor for crossed in _split(text, "^") for factor in _split(crossed, ":")]
    if re.search(r"\[|\*|/|-", masked(text)) or not all(factors):
        raise DataError(
            f"After the bar of {formula!r}, {text!r} is no factor. For a slope in each group, "
            "write a term such as C(firm):year before the bar."
        )
    return f"{FIXED_EFFECT}({', '.join(factors)})"


def _without_random(text: str, formula: str) -> tuple[str, str | None]:
    outcome, *rest = _split(text, "~")
    sums = _split(rest[0], "+") if len(rest) == 1 else []
    terms = [term for part in sums for term in _split(part, "-")]
    bracketed = [term for term in terms if term[:1] == "(" and not masked(term).strip("_")]
    random = [term for term in bracketed if len(_split(term[1:-1], "|")) > 1]
    if not random:
        return text, None
    effect, *groups = _split(random[0][1:-1], "|")
    if len(random) > 1 or "/" in re.sub(QUOTED, "", groups[-1]):
        raise DataError(
            f"{formula!r} has random effects of several groups, and simresid fits one. Keep one, "
            f"and write the others as C(g) or give them as cluster=. {_FROM_OUTSIDE}"
        )
    if effect != "1" or len(groups) > 1:
        raise DataError(
            f"{formula!r} has a random slope, and simresid fits only a random intercept, written "
            f"(1 | {groups[-1]}). {_FROM_OUTSIDE}"
        )
    group = names.unquoted(groups[0]) if re.fullmatch(_NAME, groups[0]) else groups[0]
    term = re.escape(random[0])
    plain = re.sub(rf"\s*\+\s*{term}|^{term}\s*\+\s*", "", rest[0]).replace(random[0], "1")
    return f"{outcome} ~ {plain}", group
