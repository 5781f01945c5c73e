"""Changes to the text of a formula, which leave the rest as it was typed."""

import re
from collections.abc import Iterable

from simresid.data.names import quoted

_TOKEN = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"|[][(){}+-]")
_INSTRUMENTED = re.compile(r"\[([^~\]]+)~([^~\]]+)\]")


def _signed_terms(text: str) -> list[tuple[str, str]]:
    """Split a sum into its terms, each after its sign."""
    pieces, depth, start, sign = [], 0, 0, "+"
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] in "+-" and not depth:
            pieces.append((sign, text[start : token.start()].strip()))
            start, sign = token.end(), token[0]
    return [piece for piece in (*pieces, (sign, text[start:].strip())) if piece[1]]


def _plain(term: str) -> str:
    return term.replace(" ", "").replace('"', "'")


def _sides(formula: str) -> tuple[str, str]:
    left, tilde, right = formula.partition("~")
    return (left + tilde, right) if tilde else ("", formula)


def _joined(left: str, terms: Iterable[tuple[str, str]]) -> str:
    right = " ".join(f"{sign} {term}" for sign, term in terms).removeprefix("+ ")
    return f"{left} {right or '1'}".strip()


def with_term(formula: str, old: str, new: str | None) -> str:
    """Put a term in the place of another, or take that out."""
    left, right = _sides(formula)
    terms = _signed_terms(right)
    same = [sign == "+" and _plain(term) == _plain(old) for sign, term in terms]
    # A product such as x*z would bring the old term back.
    if sum(same) != 1 or re.search(r"(?<!\*)\*(?!\*)", right):
        return f"{formula} - {old}" + f" + {new}" * (new is not None)
    terms[same.index(True) : same.index(True) + 1] = [("+", new)] if new else []
    return _joined(left, terms)


def with_intercept(formula: str) -> str:
    """Take out what removes the intercept."""
    left, right = _sides(formula)
    return _joined(
        left, (own for own in _signed_terms(right) if own not in (("+", "0"), ("-", "1")))
    )


def with_added(formula: str, terms: str, variables: Iterable[str]) -> str:
    """Add terms in some variables.

    Terms in an endogenous one go inside the brackets, with the same terms in the first instrument.
    """
    if found := _INSTRUMENTED.search(formula):
        endogenous, instruments = (side.strip() for side in found.groups())
        first, extra = _signed_terms(instruments)[0][1], terms
        for name in variables:
            word = re.compile(rf"(?<![\w.`]){re.escape(quoted(name))}(?![\w(`])")
            # An exogenous variable can be inside the brackets too, in an interaction.
            if word.search(endogenous) and not word.search(instruments):
                extra = word.sub(lambda _: first, extra)
        if extra != terms:
            brackets = f"[{endogenous} + {terms} ~ {instruments} + {extra}]"
            return formula[: found.start()] + brackets + formula[found.end() :]
    return f"{formula} + {terms}"
