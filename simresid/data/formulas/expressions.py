"""Python expressions inside formulas and options: what each of their names refers to.

Only text that the user typed is evaluated. Names and cells of a table are looked up, never run.
"""

import ast
import builtins
import datetime
import inspect
import keyword
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import pandas as pd

from simresid.common.options import suggestion
from simresid.common.portable import Portable
from simresid.data.formulas import vocabulary
from simresid.data.formulas.vocabulary import OFFERED, RESERVED
from simresid.data.table import names
from simresid.data.table.sharing import memo_of
from simresid.errors import DataError, caller

# How a column is read: with dates as days, as categories, with dates as dates, or to be compared
# with text
Mode = Literal["numbers", "labels", "calendar", "compared"]

QUOTED = rf"{names.BACKTICKED}|'(?:\\.|[^'\\])*'|\"(?:\\.|[^\"\\])*\""
_WORD = re.compile(rf"{QUOTED}|(?<![\w.])[^\W\d](?:{names.LETTER}|\.)*|\^")
_DATES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_CONSTANTS = (int, float, str, list, tuple, dict, range, np.number, *_DATES)
_CALENDAR = ("dt", "Timestamp", "Timedelta", "datetime64", "timedelta64", *vocabulary.READ_TEXT)
_R_NAMES = {"as.factor": "factor", "as.numeric": "as_numeric", "as.integer": "as_integer"}
_ABSENT = object()
_KNOWN: ContextVar[dict[str, Any] | None] = ContextVar("known", default=None)


@contextmanager
def remembering(known: dict[str, Any]) -> Iterator[None]:
    """Add the objects of the calling code that formulas use to `known`, and prefer those there."""
    token = _KNOWN.set(known)
    try:
        yield
    finally:
        _KNOWN.reset(token)


class Read(NamedTuple):
    """A column, under the name that the user typed, and how it is read."""

    column: str
    mode: Mode


@dataclass(frozen=True, eq=False)
class Expression:
    """An expression whose `code` has a symbol for each of its `reads` and other `objects`.

    `factors` are the columns that it makes factors of. One that `follows_order` is like a lag,
    and it `ignores_units` unless it names them or a time.
    """

    text: str
    code: str
    reads: Mapping[str, Read]
    objects: Portable[Mapping[str, Any]] = field(default_factory=lambda: Portable({}))
    factors: frozenset[str] = frozenset()
    follows_order: bool = False
    is_column: bool = False
    ignores_units: bool = False

    @classmethod
    def column(cls, name: str) -> "Expression":
        """Return the expression that only reads the column `name`."""
        return cls(name, "_0", {"_0": Read(name, "numbers")}, is_column=True)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that the expression reads."""
        return tuple(dict.fromkeys(read.column for read in self.reads.values()))


class Resolved(str):
    """Text that keeps its `expression`, whatever becomes of the names in the calling code."""

    expression: Expression

    @classmethod
    def of(cls, text: str, expression: Expression) -> "Resolved":
        """Return `text` with the `expression` that it meant when it was given."""
        (resolved := cls(text)).expression = expression
        return resolved


def parse(text: str, frame: pd.DataFrame) -> Expression:
    """Resolve each name to a column, a function of formulas or an object of the calling code."""
    if isinstance(text, Resolved):
        return text.expression
    if (memo := memo_of(frame)) is None:
        return _parsed(text, frame)
    return cast(Expression, memo.get(text) or memo.setdefault(text, _parsed(text, frame)))


def _parsed(text: str, frame: pd.DataFrame) -> Expression:
    tree, quoted = _tree(text, frame)
    shown = re.sub(r"\b_quoted\d+_\b", lambda match: quoted[match[0]], ast.unparse(tree))
    resolver = _Resolver(tree, frame, quoted)
    code = ast.unparse(resolver.visit(tree))
    dated = resolver.words & set(_CALENDAR) or any(
        isinstance(value, _DATES) for value in resolver.objects.values()
    )
    reads = {
        symbol: read._replace(mode="calendar") if dated and read.mode == "numbers" else read
        for read, symbol in resolver.reads.items()
    }
    ordered = bool(resolver.words & set(vocabulary.FOLLOW_ORDER))
    objects, factors = Portable[Mapping[str, Any]](resolver.objects), frozenset(resolver.factors)
    ignores_units = ordered and resolver.words.isdisjoint({"groupby", "by=", "time="})
    return Expression(shown, code, reads, objects, factors, ordered, ignores_units=ignores_units)


def _tree(text: str, frame: pd.DataFrame) -> tuple[ast.Expression, dict[str, str]]:
    """Return the syntax tree of an expression, and the name that each symbol in it stands for.

    A name that Python could not read becomes a symbol, and ``^`` becomes a power.
    """
    quoted: dict[str, str] = {}

    def hidden(name: str) -> str:
        quoted[symbol := f"_quoted{len(quoted)}_"] = name
        return f" {symbol} "

    def readable(match: re.Match[str], keywords: bool) -> str:
        word = match[0]
        if word[0] in "`'\"^":
            return hidden(word) if word[0] == "`" else "**" if word == "^" else word
        is_called = text[match.end() :].lstrip().startswith("(")
        if word == "as.integer" and _is_whole(text[match.end() :], frame):
            word = "as.numeric"  # As released, such a term is called as_numeric.
        if is_called and word in _R_NAMES:
            return _R_NAMES[word]
        parts = word.split(".")
        for count in range(len(parts) - is_called, 0, -1):
            name = ".".join(parts[:count])
            awkward = count > 1 or not name.isascii() or (keywords and keyword.iskeyword(name))
            if awkward and names.matches(frame, name):
                return hidden(name) + word[len(name) :]
        return word

    def parsed(keywords: bool) -> ast.Expression:
        plain = _WORD.sub(lambda match: readable(match, keywords), text)
        return ast.parse(f"({plain}\n)", mode="eval")

    try:
        try:
            return parsed(False), quoted
        except SyntaxError:
            return parsed(True), quoted
    except (SyntaxError, ValueError) as error:
        raise DataError(f"{text!r} is not a valid expression. {_syntax_hint(text)}") from error


def _is_whole(call: str, frame: pd.DataFrame) -> bool:
    """Say whether some text opens with a comparison in brackets, or a column without decimals."""
    if not (match := re.match(r"\s*\(([^()]+)\)", call)):
        return False
    if not names.matches(frame, name := names.unquoted(match[1].strip())):
        return bool(re.fullmatch(r"[^<>=]+([<>]=?|[=!]=)[^<>=]+", name))
    values = pd.to_numeric(names.lookup(frame, name).dropna(), errors="coerce").astype(float)
    return bool((values % 1 == 0).all())


def _syntax_hint(text: str) -> str:
    hints = {
        "%in%": "Write x.isin([1, 2]) for R's %in%.",
        "&&": "Write (a > 1) & (b < 2).",
        "||": "Write (a > 1) | (b < 2).",
        "is.na": "Write x.isna().",
        "by=": "For several columns, write by=[a, b].",
    }
    usual = "Inside brackets the language is Python. Put `backticks` round a name with signs in it."
    return next((hint for mark, hint in hints.items() if mark in text), usual)


def _count(value: Any) -> Any:
    """Make truth values numbers. NumPy would add them as ``or``, and refuse to subtract them."""
    return value * 1 if getattr(getattr(value, "dtype", None), "kind", "") == "b" else value


def _holds_text(node: ast.AST) -> bool:
    elements = getattr(node, "elts", None) or getattr(node, "keys", None) or [node]
    return any(
        isinstance(element, ast.Constant) and isinstance(element.value, str) for element in elements
    )


class _Resolver(ast.NodeTransformer):
    """Swaps each name for a symbol, so that no column can shadow a function or another column."""

    def __init__(self, tree: ast.AST, frame: pd.DataFrame, quoted: Mapping[str, str]) -> None:
        self._frame, self._quoted = frame, quoted
        self.reads: dict[Read, str] = {}
        self.objects: dict[str, Any] = {}
        self.factors: set[str] = set()
        # The names of the attributes and the functions
        self.words: set[str] = set()
        # In C(g, contr.sum), no column called contr is being summed.
        self._contrasts: set[ast.AST] = set()
        nodes = list(ast.walk(tree))
        self._bound = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        scope = caller()[0]
        self._callers = {**scope.f_globals, **scope.f_locals, **(_KNOWN.get() or {})}

    def _object(self, value: Any) -> ast.Name:
        self.objects[symbol := f"_object{len(self.objects)}"] = value
        return ast.Name(symbol, ast.Load())

    def _read(self, name: str, mode: Mode) -> ast.Name:
        names.locate(self._frame, name)
        return ast.Name(self.reads.setdefault(Read(name, mode), f"_{len(self.reads)}"), ast.Load())

    def _column(self, node: ast.AST) -> str | None:
        """Return the column that a node names, if it names one."""
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                return name
            case ast.Name(name) if name in self._quoted:
                return names.unquoted(self._quoted[name])
            case ast.Name(name) if name not in self._bound:
                if names.is_exact(self._frame, name):
                    return name
                taken = isinstance(self._callers.get(name), _CONSTANTS) or _is_namespace(
                    RESERVED.get(name)
                )
                return name if not taken and names.matches(self._frame, name) else None
        return None

    def _in_mode(self, node: ast.expr, mode: Mode) -> ast.expr:
        name = self._column(node)
        return self.visit(node) if name is None else self._read(name, mode)

    def _elsewhere(self, name: str, wanted: Callable[[Any], bool]) -> Any:
        """Return what a name means outside the table. Arrays could not be kept paired with it."""
        from_caller = self._callers.get(name)
        # The functions of the math module take no columns, so ours stand in for them.
        if getattr(from_caller, "__module__", "") == "math" and name in OFFERED:
            from_caller = None
        candidates = (
            RESERVED.get(name),
            from_caller,
            OFFERED.get(name),
            getattr(builtins, name, None),
        )
        value = next(
            (candidate for candidate in candidates if candidate is not None and wanted(candidate)),
            _ABSENT,
        )
        if value is from_caller and (known := _KNOWN.get()) is not None:
            known[name] = from_caller
        return value

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._bound:
            return node
        if (name := self._column(node)) is not None:
            return self._read(name, "numbers")
        value = self._elsewhere(node.id, lambda candidate: isinstance(candidate, _CONSTANTS))
        if value is _ABSENT:
            value = self._elsewhere(
                node.id, lambda candidate: callable(candidate) or _is_namespace(candidate)
            )
        return self._read(node.id, "numbers") if value is _ABSENT else self._object(value)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.words.add(node.attr)
        is_method = hasattr(pd.Series, node.attr) and node not in self._contrasts
        if isinstance(node.value, ast.Name) and not is_method:
            owner = self._elsewhere(node.value.id, _is_namespace)
            if hasattr(owner, node.attr):
                return ast.Attribute(self._object(owner), node.attr, ast.Load())
        mode: Mode = "labels" if node.attr in ("str", "cat") else "numbers"
        return ast.Attribute(self._in_mode(node.value, mode), node.attr, ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (name := self._column(node)) is not None:
            return self._read(name, "numbers")
        word = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        self.words.add(word)
        function, arguments = self._function(node, word), list(node.args)
        if arguments and word in (*vocabulary.MAKE_FACTORS, *vocabulary.READ_TEXT):
            count = len(arguments) if word == vocabulary.FIXED_EFFECT else 1
            labels, rest = arguments[:count], arguments[count:]
            if word in vocabulary.MAKE_FACTORS:
                self.factors.update(filter(None, map(self._column, labels)))
            for argument in (*rest, *(option.value for option in node.keywords)):
                self._contrasts.add(getattr(argument, "func", argument))
            arguments = [*(self._in_mode(a, "labels") for a in labels), *map(self.visit, rest)]
        else:
            arguments = [self.visit(argument) for argument in arguments]
        visit_option = self._lag_option if word == "lag" else self.visit
        return ast.Call(function, arguments, list(map(visit_option, node.keywords)))

    def _lag_option(self, option: ast.keyword) -> Any:
        """Fix the columns that say which row comes before another. They are no regressors."""
        if option.arg not in ("by", "time"):
            return self.visit(option)
        self.words.add(f"{option.arg}=")
        columns = []
        for node in getattr(option.value, "elts", [option.value]):
            name = self._column(node) or getattr(node, "id", getattr(node, "value", None))
            if not isinstance(name, str):
                raise DataError("lag takes names of columns, as in lag(x, by=firm, time=year).")
            columns.append(names.lookup(self._frame, name).rename(name))
        return ast.keyword(option.arg, self._object(columns))

    def _function(self, node: ast.Call, word: str) -> ast.expr:
        match node.func:
            case ast.Name(name) if name not in self._bound:
                function = self._elsewhere(name, callable)
            case ast.Attribute(ast.Name(name)) if node.args and hasattr(
                owner := self._elsewhere(name, lambda candidate: isinstance(candidate, ModuleType)),
                word,
            ):
                function = getattr(owner, word)
            case ast.Attribute(value) if word in ("isin", "eq", "ne", "map") and any(
                map(_holds_text, node.args)
            ):
                return ast.Attribute(self._in_mode(value, "compared"), word, ast.Load())
            case _:
                return self.visit(node.func)  # type: ignore[no-any-return]
        if function is _ABSENT:
            raise DataError(f"Formulas have no function {word!r}. {_function_hint(word)}")
        # A further argument would be taken for the place to write the result in.
        if isinstance(function, np.ufunc) and len(node.args) > function.nin:
            hint = " For another base, write log(x, base)." if function is np.log else ""
            raise DataError(f"{word} takes {function.nin} argument(s), not {len(node.args)}.{hint}")
        return self._object(function)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        operands = [node.left, *node.comparators]
        mode: Mode = "compared" if any(map(_holds_text, operands)) else "numbers"
        left, *rest = (self._in_mode(operand, mode) for operand in operands)
        return ast.Compare(left, node.ops, rest)

    def _counted(self, node: ast.expr) -> ast.expr:
        return ast.Call(self._object(_count), [self.visit(node)], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.Pow) and isinstance(node.right, ast.Compare):
            raise DataError("In a formula ^ is a power. For 'one but not both', write a != b.")
        visit_operand = (
            self._counted if isinstance(node.op, ast.Add | ast.Sub | ast.Pow) else self.visit
        )
        return ast.BinOp(visit_operand(node.left), node.op, visit_operand(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        negative = isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant)
        return ast.UnaryOp(node.op, (self._counted if negative else self.visit)(node.operand))


def _is_namespace(value: Any) -> bool:
    return isinstance(value, ModuleType) or inspect.isclass(value)


def _function_hint(word: str) -> str:
    hints = {
        "offset": "An offset is a term of its own, as in 'y ~ x + offset(o)'.",
        "s": "For a spline, write ns(x, 4) or bs(x, df=4).",
        "cbind": "Give one row to each outcome, with its count in freq_weights.",
        "Surv": "Use tobit with its limits, or interval_regression.",
        "i": "For fixest's i(year, treated, ref=0), write C(year, Treatment(0)):treated.",
        "interaction": "Write C(a):C(b).",
        "ordered": "Write C(x), or C(x, Poly) for polynomial contrasts.",
    }
    return hints.get(word) or suggestion(word, [*RESERVED, *OFFERED])
