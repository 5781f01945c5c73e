"""Python expressions inside formulas: the names they use, and their values.

Only text that the user typed is evaluated. Names and cells of a table are looked up, never run.
"""

import ast
import builtins
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from simresid.data.options import suggestion
from simresid.errors import DataError, caller

_CONSTANTS = (ModuleType, int, float, str, list, tuple, dict, range, np.number)


@dataclass(frozen=True)
class Names:
    """What an expression refers to: `columns`, those among them inside ``C()``, and the rest."""

    columns: tuple[str, ...]
    factors: frozenset[str]
    context: Mapping[str, Any]


def names_in(expression: str, columns: Collection[Any]) -> Names:
    """Resolve each name to a column, a formula function or an object of the calling code."""
    tree = _parse(expression)
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    found: dict[str, None] = {}
    factors, context = set(), {}
    for node in ast.walk(tree):
        if _is_call(node, "C"):
            factors.add(_name(getattr(node, "args", [None])[0]))
        name = _name(node)
        if name is None:
            continue
        if name in columns and id(node) not in called:
            found[name] = None
        elif name not in TRANSFORMS and not hasattr(builtins, name):
            context[name] = _callers_object(name, columns)
    return Names(tuple(found), frozenset(name for name in factors if name), context)


def _parse(expression: str) -> ast.AST:
    quoted = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", expression)
    try:
        return ast.parse(quoted.strip(), mode="eval")
    except SyntaxError as error:
        raise DataError(f"{expression!r} is not a valid expression: {error.msg}.") from error


def _is_call(node: ast.AST | None, function: str) -> bool:
    return isinstance(node, ast.Call) and bool(node.args) and _name(node.func) == function


def _name(node: ast.AST | None) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _is_call(node, "Q"):
        return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None
    return None


def _callers_object(name: str, columns: Collection[Any]) -> Any:
    """Return a function or constant of the calling code. Its arrays could not be kept paired."""
    frame = caller()[0]
    value = {**frame.f_globals, **frame.f_locals}.get(name)
    if not (callable(value) or isinstance(value, _CONSTANTS)):
        raise DataError(f"The data have no column {name!r}. {suggestion(name, columns)}")
    return value


def evaluate(expression: str, frame: pd.DataFrame, context: Mapping[str, Any]) -> Any:
    """Return the value of an expression on the columns of `frame`."""
    columns = {name: frame[name] for name in frame.columns}
    scope = {**TRANSFORMS, **context, **columns, "Q": columns.__getitem__}
    try:
        with np.errstate(all="ignore"):
            value = stateful_eval(expression, scope, None, {}, None)
    except Exception as error:
        raise DataError(f"{expression!r} cannot be evaluated: {error}") from error
    if not isinstance(value, dict) and np.shape(value)[:1] != (len(frame),):
        raise DataError(f"{expression!r} does not give one value for each row.")
    return value
