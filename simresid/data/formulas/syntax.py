"""From the text of a formula to its terms, refusing whatever would be lost on the way.

Formulaic expands the operators. It is given a symbol for each variable, so no name can upset it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize

from simresid.data.formulas import stata
from simresid.data.formulas.expressions import QUOTED
from simresid.data.table import names
from simresid.errors import DataError

_PARSER = DefaultFormulaParser()
_IN_NAME = rf"(?:{names.LETTER}|\.)"


class Variable(NamedTuple):
    """What a formula has between its operators: the `text` of a column's name, or of code."""

    text: str
    is_code: bool


class Product(NamedTuple):
    """A term: the product of some variables, by their numbers, and of a constant."""

    variables: tuple[int, ...]
    scale: float = 1.0


class Doubt(NamedTuple):
    """A spelling that is right for factors, and a mistake if these variables are continuous."""

    variables: tuple[int, ...]
    message: str


@dataclass(frozen=True)
class Syntax:
    """A formula as its variables, and the outcomes and terms that they make."""

    variables: tuple[Variable, ...]
    outcomes: tuple[int, ...]
    terms: tuple[Product, ...]
    doubts: tuple[Doubt, ...]


def read(formula: str, frame: pd.DataFrame) -> Syntax:
    """Read a formula, or its right side alone."""
    return _read(formula, tuple(frame.columns.tolist()), tuple(frame.index.names))


def masked(formula: str) -> str:
    """Blank out what is quoted or in round brackets, to leave only a formula's own signs."""
    plain = re.sub(QUOTED, lambda match: "_" * len(match[0]), formula)
    while (flatter := re.sub(r"\([^()]*\)", lambda match: "_" * len(match[0]), plain)) != plain:
        plain = flatter
    return plain


def sides(formula: str) -> tuple[str, str]:
    """Return the text of a formula's outcome, which is empty if it has none, and of its terms."""
    place = masked(formula).find("~")
    return formula[: max(place, 0)].strip(), formula[place + 1 :].strip()


@lru_cache(maxsize=32)
def _read(formula: str, columns: tuple[Any, ...], levels: tuple[Any, ...]) -> Syntax:
    index = pd.MultiIndex.from_arrays([[]] * len(levels), names=levels)
    try:
        return _Reader(formula, pd.DataFrame(index=index, columns=list(columns))).syntax()
    except FormulaicError as error:
        raise DataError(
            f"The formula {formula!r} cannot be read. {_hint(formula, error)}"
        ) from None


def _hint(formula: str, error: Exception) -> str:
    plain = re.sub(QUOTED, "q", formula)
    while (flatter := re.sub(r"(?<=\w)\([^()]*\)|\{[^{}]*\}", "", plain)) != plain:
        plain = flatter
    if plain.count("(") != plain.count(")"):
        return "Its brackets do not match."
    if "|" in plain:
        return "For a fixed effect of each group write C(g), and for a random one give random='g'."
    if re.search(r"\[.*~", plain):
        return "Instruments in square brackets need iv_probit, iv_tobit or iv_linear."
    if re.fullmatch(r"\s*[\w.]+\s*(=[^=<>~]+|~?[\w.\s+]*\w\s+\w[\w.\s+]*)", plain):
        return (
            f"Write {stata.translate(formula)!r}, or put `backticks` round a name that has spaces."
        )
    if re.search(r"[<>=&!]|(?<![\w.])\d|\)\.", plain):
        return "Put arithmetic and comparisons inside I(), as in I(x / 100) or I(x > 0)."
    reason = re.sub(r"`?\bv\d+\b`?", "a term", str(error).split("\n")[0])
    return f"{reason} Put `backticks` round a name that has spaces or signs in it."


class _Reader:
    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        self._formula, self._frame = formula, frame
        self._variables: list[Variable] = []
        self._numbers: dict[object, int] = {}
        self._doubts: list[Doubt] = []

    def syntax(self) -> Syntax:
        symbols = list(self._symbols())
        left = symbols[: symbols.index("~")] if "~" in symbols else []
        if any(not re.fullmatch(r"v\d+|[+()]", symbol) for symbol in left):
            code = sides(self._formula)[0]
            raise DataError(
                f"In {self._formula!r} the outcome would not be computed as written. Write "
                f"I({code})."
            )
        outcomes = tuple(dict.fromkeys(int(symbol[1:]) for symbol in left if symbol[0] == "v"))
        right = symbols[len(left) :]
        text = " ".join(self._rest(outcomes) if token == "." else token for token in right)
        tree = _PARSER.get_ast(text)
        for node in _nodes(tree):
            self._check(node, outcomes)
        terms = sorted(map(_product, _PARSER.get_terms(text).root), key=lambda t: len(t.variables))
        return Syntax(tuple(self._variables), outcomes, tuple(terms), tuple(self._doubts))

    def _symbols(self) -> Iterator[str]:
        quoted: dict[str, str] = {}

        def hidden(match: re.Match[str]) -> str:
            quoted[symbol := f"_quoted{len(quoted)}_"] = match[0]
            return symbol

        def shown(text: str) -> str:
            return re.sub(r"_quoted\d+_", lambda match: quoted.get(match[0], match[0]), text)

        plain = re.sub(QUOTED, hidden, self._formula)
        if "#" in plain or re.search(r"(?<![\w.])[ic]\.\(", plain):
            raise self._from_stata()
        for token in tokenize(plain, re.compile(_IN_NAME)):
            kind, text = token.kind.value, shown(token.token)
            if kind == "python":
                yield self._symbol(Variable(text, True))
            elif kind == "name":
                yield self._named(text)
            else:
                yield "%in%" if text == "in" else text

    def _from_stata(self) -> DataError:
        ours = stata.translate(self._formula)
        hint = " In a panel, give each lag by= and time= too." if "lag(" in ours else ""
        return DataError(f"{self._formula!r} is in Stata's notation. Write {ours!r}.{hint}")

    def _named(self, text: str) -> str:
        if text[0] in "'\"":
            raise DataError(f"In {self._formula!r}, write the name {text} as `{text[1:-1]}`.")
        name = names.unquoted(text)
        if not names.matches(self._frame, name) and stata.is_prefixed(text):
            raise self._from_stata()
        return self._symbol(Variable(name, False))

    def _symbol(self, variable: Variable) -> str:
        if variable.is_code:
            key: object = Variable(re.sub(rf"({QUOTED})|\s+", r"\1", variable.text), True)
        else:
            key = names.locate(self._frame, variable.text)
        if key not in self._numbers:
            self._numbers[key] = len(self._variables)
            self._variables.append(variable)
        return f"v{self._numbers[key]}"

    def _rest(self, outcomes: tuple[int, ...]) -> str:
        """Spell out the dot: the columns that no outcome names."""
        named = rf"{QUOTED}|{_IN_NAME}+(?!{_IN_NAME}|\()|{names.LETTER}+(?=\.)"
        words = (
            word[1:-1] if word[0] in "'\"" else names.unquoted(word)
            for text, is_code in (self._variables[j] for j in outcomes)
            for word in (re.findall(named, text) if is_code else [names.quoted(text)])
        )
        used = {label for word in words for label in names.matches(self._frame, word)}
        rest = [Variable(str(label), False) for label in self._frame.columns if label not in used]
        if not rest:
            raise DataError(f"In {self._formula!r} the dot stands for no column.")
        return f"({' + '.join(map(self._symbol, rest))})"

    def _spelled(self, node: Any, above: float = 0) -> str:
        """Return a part of the formula much as it was typed."""
        if not hasattr(node, "operator"):
            return self._typed(int(node.token[1:])) if node.token[0] == "v" else str(node.token)
        sign, rank = node.operator.symbol, node.operator.precedence
        parts = [self._spelled(operand, rank + j / 2) for j, operand in enumerate(node.args)]
        text = f" {sign} ".join(parts) if len(parts) > 1 else sign + parts[0]
        text = text.replace(" ^ ", "**").replace(" ** ", "**")
        return f"({text})" if rank < above else text

    def _typed(self, number: int) -> str:
        text, is_code = self._variables[number]
        return text if is_code or re.fullmatch(f"{_IN_NAME}+", text) else names.quoted(text)

    def _check(self, node: Any, outcomes: tuple[int, ...]) -> None:
        """Refuse an operator that would drop a term, where arithmetic must have been meant."""
        sign, where = node.operator.symbol, f"In {self._formula!r},"
        if sign == "|":
            raise DataError(
                f"{self._formula!r} has a bar, which only a model's first formula may have. For "
                "an intercept in each group, add the term C(g)."
            )
        if sign in ("+", "~"):
            return
        *others, last = ([_product(term) for term in operand.to_terms()] for operand in node.args)
        first = others[0] if others else []
        if sign == "-":
            there = {frozenset(term.variables) for term in first}
            there |= {frozenset([j]) for j in outcomes}
            for term in last:
                is_there = term.variables and frozenset(term.variables) in there
                if term != Product(()) and not is_there:
                    absent = self._spelled(node.args[-1])
                    raise DataError(
                        f"{where} the minus sign removes {absent}, which is not among the terms. "
                        f"For a difference, write it inside I(), as in I(x - {absent}). A name "
                        "with a hyphen needs `backticks`."
                    )
            return
        typed = self._spelled(node)
        if sign in ("**", "^"):
            if sum(bool(term.variables) for term in first) < 2 or Product(()) in first:
                raise DataError(
                    f"{where} a power would be read as an interaction and vanish. Write "
                    f"I({typed}) for a power, or (a + b)**2 for interactions."
                )
            return
        left, right = ({j for term in side for j in term.variables} for side in (first, last))
        if sign == "/":
            message = (
                f"{where} {typed} would nest one term in the other. For a ratio, write I({typed})"
            )
            if not (left and right):
                raise DataError(f"{message}.")
            self._doubts.append(Doubt(tuple(left | right), f"{message}; to nest, write a + a:b."))
        for j in left & right:
            square = f"I({self._typed(j)}**2)"
            message = (
                f"{where} the product of {self._typed(j)} with itself would vanish. Write {square} "
                "for its square, or (a + b)**2 for interactions alone."
            )
            self._doubts.append(Doubt((j,), message))


def _nodes(tree: Any) -> Iterator[Any]:
    """Yield the operators, outer ones first. A long sum is too deep for recursion."""
    waiting = [tree]
    while waiting:
        if hasattr(node := waiting.pop(), "operator"):
            yield node
            waiting += node.args


def _product(term: Any) -> Product:
    texts = [factor.expr for factor in term.factors]
    try:
        scale = prod(float(text) for text in texts if text[0] != "v")
    except ValueError as error:
        raise FormulaicError(str(error)) from error
    return Product(tuple(int(text[1:]) for text in texts if text[0] == "v"), scale)
