"""Stata's way of writing a model, turned into ours for the message that refuses it."""

import re
from collections import Counter
from math import comb

_PREFIXED = re.compile(
    r"(?P<prefix>[ic]|i?b(?P<base>\d+)|[lfd](?P<steps>\d*))\.(?P<name>\w+)", re.I
)


def is_prefixed(word: str) -> bool:
    """Say whether a word is like ``i.g``, ``c.x`` or ``L.x``."""
    return _PREFIXED.fullmatch(word) is not None


def translate(formula: str) -> str:
    """Return our spelling of a formula or a list of variables."""
    outcome, sign, terms = formula.rpartition("~" if "~" in formula else "=")
    terms = re.sub(
        r"\b([ic])\.\(([\w\s+]*)\)",
        lambda match: " ".join(f"{match[1]}.{name}" for name in re.findall(r"\w+", match[2])),
        re.sub(r"\s*(#+)\s*", r"\1", terms),
    )
    words = [_term(word) for word in re.findall(r"(?:\([^()]*\)|`[^`]*`|[^\s+])+", terms)]
    if not sign and "+" not in formula and len(words) > 1:
        outcome, *words = words
    return (f"{outcome.strip()} ~ " if outcome else "") + " + ".join(words).replace("+ - +", "-")


def _term(word: str) -> str:
    parts, crossed = re.split("#+", word), "##" in word
    spelled = []
    for name, power in Counter(_variable(part, len(parts) > 1) for part in parts).items():
        powers = [name if k == 1 else f"I({name}**{k})" for k in range(1, power + 1)]
        spelled.append(" + ".join(powers) if crossed else powers[-1])
    grouped = (f"({piece})" if " + " in piece and len(spelled) > 1 else piece for piece in spelled)
    return (" * " if crossed else ":").join(grouped)


def _variable(word: str, interacts: bool) -> str:
    if not (match := _PREFIXED.fullmatch(word)):
        # Within an interaction, Stata takes a bare variable for a factor.
        return f"C({word})" if interacts and word.isidentifier() else word
    name, kind, steps = match["name"], match["prefix"][0].lower(), int(match["steps"] or 1)
    if match["base"]:
        return f"C({name}, Treatment({match['base']}))"
    if kind == "d":
        return _difference(name, steps)
    spellings = {"i": f"C({name})", "c": name}
    return spellings.get(kind) or f"lag({name}, {steps if kind == 'l' else -steps})"


def _difference(name: str, order: int) -> str:
    """Spell ``D.x``, or ``D2.x``, which is the difference of that difference."""
    text = name
    for k in range(1, order + 1):
        times = f"{comb(order, k)} * " if k < order else ""
        text += f" {'-' if k % 2 else '+'} {times}lag({name}{f', {k}' if k > 1 else ''})"
    return f"I({text})"
