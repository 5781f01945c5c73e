"""The value of an expression, with whatever it takes from the fitted rows held fixed.

A mean, a knot or a quantile is learnt once, from the fitted rows with their frequency weights
expanded. The value for a new row then depends on that row alone, or it is refused.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any, Protocol

import numpy as np
import pandas as pd

from simresid.common.portable import Portable
from simresid.data.formulas.expressions import Expression, Mode
from simresid.data.formulas.transforms import LEARNING
from simresid.data.formulas.values import Value, value_of
from simresid.errors import DataError, LimitError, SimresidError
from simresid.numerics import memory
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property

Columns = Mapping[str, pd.Series]

_SCALARS = (Number, np.generic, str, pd.Timestamp, pd.Timedelta)
_COLLECTIONS = (np.ndarray, list, tuple, pd.Series, pd.Index)
_PROBES = 8
_HINTS = {
    "truth value": "Write np.maximum(a, b), np.where(a > 0, b, c) or (a > 0) & (b > 0).",
    "rand_": "Put each comparison in brackets, as in (a > 0) & (b == 1).",
    "ror_": "Put each comparison in brackets, as in (a > 0) | (b == 1). A group is named alone.",
    "for &": "Compare each side, as in (a == 1) & (b == 1).",
    "for |": "Compare each side, as in (a == 1) | (b == 1).",
    "invert": "For the negation of a column write a == 0. To name a column, leave out the tilde.",
    "extend beyond": "ns(x, 4) goes on as a line beyond the fitted range.",
}


class Table(Protocol):
    """Rows whose columns can be read."""

    @property
    def weights(self) -> Array | None:
        """The frequency weights, unless all are one."""

    def __len__(self) -> int: ...

    def read(self, name: str, mode: Mode) -> pd.Series:
        """Return a column, numbered from zero."""


@dataclass(frozen=True, eq=False)
class Learnt:
    """An `expression` as `code` in which each statistic is among the `objects`."""

    expression: Expression
    code: str
    objects: Portable[Mapping[str, Any]]
    table: Table

    def _columns(self, table: Table) -> Columns:
        used = {node.id for node in ast.walk(ast.parse(self.code)) if isinstance(node, ast.Name)}
        reads = self.expression.reads.items()
        return {symbol: table.read(*read) for symbol, read in reads if symbol in used}

    def _value(self, columns: Columns, rows: int) -> Value:
        evaluated = _run(self.code, {**self.objects.value, **columns}, self.expression.text)
        return _interpreted(evaluated, rows, self.expression.text)

    def _is_rowwise(self, columns: Columns, value: Value) -> bool:
        """Say whether some rows, the extreme ones among them, get the same value when alone."""
        count = len(self.table)
        numeric = (column.to_numpy() for column in columns.values() if column.dtype == float)
        extremes = [find(values) for values in numeric for find in (np.argmin, np.argmax)]
        for row in {*np.linspace(0, count - 1, _PROBES).astype(int), *extremes}:
            twice = np.array([row, row])
            try:
                if not value.take(twice).agrees(self._value(_taken(columns, twice), 2)):
                    return False
            except DataError:
                return False
        return True

    @cached_property
    def _carries_over(self) -> bool:
        """Whether a row's value depends on that row alone, as it must for new rows to have one."""
        fitted = self._columns(self.table)
        return not self.expression.follows_order and self._is_rowwise(
            fitted, self._value(fitted, len(self.table))
        )

    def predict(self, table: Table) -> Value:
        """Return the expression's value on new rows, with the statistics of the fitted ones."""
        new = self._columns(table)
        if self.code not in self.expression.reads and not self._carries_over:
            fitted = self._columns(self.table)
            if not all(new[symbol].equals(column) for symbol, column in fitted.items()):
                raise DataError(
                    f"The value of {self.expression.text!r} in a row depends on the other rows, so "
                    "it cannot be carried over to new ones. Make it a column of both tables, or "
                    "use center, scale, cut or a statistic such as x.mean(), which are carried."
                )
        return self._value(new, len(table))


def learn(expression: Expression, table: Table) -> tuple[Learnt, Value]:
    """Return the expression as fitted to a table, and its value there."""
    columns = {symbol: table.read(*read) for symbol, read in expression.reads.items()}
    if expression.code in columns:
        learnt = Learnt(expression, expression.code, expression.objects, table)
        return learnt, value_of(columns[expression.code], len(table), expression.text)
    learner = _Learner(expression, columns, table)
    code = ast.unparse(learner.visit(ast.parse(expression.code, mode="eval").body))
    evaluated = learner.last if learner.last_code == code else learner.run(code, columns)
    learnt = Learnt(expression, code, Portable(learner.objects), table)
    value = _interpreted(evaluated, len(table), expression.text)
    if table.weights is None or expression.follows_order or learnt._is_rowwise(columns, value):
        return learnt, value
    rows = learner.expanded_rows()
    every, firsts = learnt._value(_taken(columns, rows), len(rows)), np.searchsorted(rows, rows)
    if not every.agrees(every.take(firsts)):
        raise DataError(
            f"{expression.text!r} differs between the cases that one row stands for, so it cannot "
            "be used with frequency weights. Make it a column."
        )
    return learnt, every.take(np.unique(firsts))


def constant(expression: Expression) -> float:
    """Return the value of an expression that reads no column."""
    evaluated = _run(expression.code, expression.objects.value, expression.text)
    if not isinstance(evaluated, int | float | np.integer | np.floating):
        raise DataError(f"{expression.text!r} names no column, and is not a number.")
    return float(evaluated)


def _interpreted(evaluated: Any, rows: int, text: str) -> Value:
    return value_of(
        np.full(rows, evaluated) if isinstance(evaluated, _SCALARS) else evaluated, rows, text
    )


def _taken(columns: Columns, rows: Indices) -> Columns:
    return {symbol: column.iloc[rows].reset_index(drop=True) for symbol, column in columns.items()}


def _run(code: str, scope: Mapping[str, Any], text: str) -> Any:
    try:
        with np.errstate(all="ignore"):
            return eval(code, {"_weights": None, **scope})
    except SimresidError:
        raise
    except MemoryError as error:
        raise LimitError(
            f"{text!r} needs more memory than there is. Use a smaller term."
        ) from error
    except Exception as error:
        reason = str(error).split("\n")[0].rstrip(".")
        hint = next((f" {hint}" for mark, hint in _HINTS.items() if mark in reason), "")
        raise DataError(f"{text!r} cannot be evaluated: {reason}.{hint}") from error


class _Learner(ast.NodeTransformer):
    """Gives each transform its state, and swaps each statistic for its value, from inside out."""

    def __init__(self, expression: Expression, columns: Columns, table: Table) -> None:
        self._text, self._columns, self._table = expression.text, columns, table
        self.objects = dict(expression.objects.value)
        self.last_code, self.last = "", None

    def run(self, code: str, columns: Columns) -> Any:
        weights = self._table.weights if columns is self._columns else None
        return _run(code, {**self.objects, **columns, "_weights": weights}, self._text)

    def expanded_rows(self) -> Indices:
        weights = np.asarray(self._table.weights)
        memory.require_memory(
            (24 + 16 * len(self._columns)) * weights.sum(),
            f"Evaluating {self._text!r} on all {weights.sum():,.0f} cases",
            "Write the statistic in it as a number, or use center or scale.",
        )
        return np.repeat(np.arange(len(weights)), weights.astype(np.intp))

    def _on_cases(self, code: str) -> Any:
        return self.run(code, _taken(self._columns, self.expanded_rows()))

    def _kept(self, value: Any) -> ast.Name:
        self.objects[symbol := f"_learnt{len(self.objects)}"] = value
        return ast.Name(symbol, ast.Load())

    def _is_statistic(self, value: Any) -> bool:
        if isinstance(value, pd.Series):
            return len(value) != len(self._table) or not isinstance(value.index, pd.RangeIndex)
        if isinstance(value, _COLLECTIONS):
            return np.shape(value)[:1] != (len(self._table),)
        return isinstance(value, _SCALARS)

    def _fixed(self, node: ast.expr) -> ast.expr:
        if not any(getattr(child, "id", "") in self._columns for child in ast.walk(node)):
            return node
        self.last_code = code = ast.unparse(node)
        self.last = self.run(code, self._columns)
        if not self._is_statistic(self.last):
            return node
        return self._kept(self.last if self._table.weights is None else self._on_cases(code))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = self.objects.get(getattr(node.func, "id", ""))
        if isinstance(node.func, ast.Attribute):
            self.generic_visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        if getattr(function, "__is_stateful_transform__", False):
            context = ast.parse("{'weights': _weights}", mode="eval").body
            node.keywords += [
                ast.keyword("_state", self._kept({})),
                ast.keyword("_context", context),
            ]
            if self._table.weights is not None and function not in LEARNING.values():
                self._on_cases(ast.unparse(node))
        return self._fixed(node)

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        return self._fixed(node)

    visit_Subscript = visit_Attribute

    def visit_Lambda(self, node: ast.expr) -> ast.expr:
        """Leave lambdas and comprehensions unchanged, since they bind names of their own."""
        return node

    visit_ListComp = visit_GeneratorExp = visit_DictComp = visit_SetComp = visit_Lambda
