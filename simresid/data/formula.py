"""Formulas to design matrices, through formulaic."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError

from simresid.data import expressions, limits
from simresid.data.design import Design, LinearMean, Stack, Term, require_finite
from simresid.data.frames import is_factor, lookup
from simresid.data.options import listing
from simresid.data.rows import Rows
from simresid.errors import DataError


@dataclass(frozen=True, eq=False)
class Terms:
    """One side of a formula, with its names resolved against a table."""

    formula: Any
    uses: Mapping[str, tuple[str, ...]]
    factors: frozenset[str]
    context: Mapping[str, Any]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the table that the terms read."""
        return tuple(dict.fromkeys(name for names in self.uses.values() for name in names))


def parse(formula: str, frame: pd.DataFrame, count: int | None) -> tuple[list[str], Terms]:
    """Split ``"y ~ x"`` into the expressions on the left, `count` if given, and the terms."""
    parsed = _parsed(formula, frame)
    if not hasattr(parsed, "lhs") or not len(parsed.lhs):
        raise DataError(f"The formula {formula!r} needs an outcome, as in 'y ~ x1 + x2'.")
    outcomes = [factor.expr for term in _simple(parsed.lhs, formula) for factor in term.factors]
    if count not in (None, len(outcomes)):
        wanted = "one outcome" if count == 1 else "two bounds, as in 'lo + hi ~ x'"
        raise DataError(f"This model takes {wanted}, but the formula has {listing(outcomes)}.")
    return outcomes, _resolve(_simple(parsed.rhs, formula), frame)


def parse_terms(terms: str, frame: pd.DataFrame) -> Terms:
    """Parse a right-hand side alone."""
    return _resolve(_simple(_parsed(terms, frame), terms), frame)


def _parsed(formula: str, frame: pd.DataFrame) -> Any:
    if "^" in re.sub(r"`[^`]*`", "", formula) or re.search(r"(^|[~+])\s*\w+\s*\*\*", formula):
        raise DataError(
            f"In {formula!r} a power would be read as an interaction and vanish. "
            "Write I(x**2) for a square, or (a + b)**2 for interactions."
        )
    try:
        return _cached_formula(formula, tuple(map(str, frame.columns.tolist())))
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = str(error).split("\n")[0]
        raise DataError(
            f"The formula {formula!r} cannot be read: {reason} Put `backticks` round a name that "
            "has spaces or signs in it."
        ) from error


@lru_cache(maxsize=32)
def _cached_formula(formula: str, columns: tuple[str, ...]) -> Any:
    return Formula.from_spec(formula, context={"__formulaic_variables_available__": list(columns)})


def _simple(side: Any, formula: str) -> Any:
    if isinstance(side, tuple) or not all(hasattr(term, "factors") for term in side):
        raise DataError(
            f"The formula {formula!r} has several parts; only 'y ~ terms' is supported."
        )
    return side


def _resolve(side: Any, frame: pd.DataFrame) -> Terms:
    uses: dict[str, tuple[str, ...]] = {}
    factors: set[str] = set()
    context: dict[str, Any] = {}
    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup":
            lookup(frame, factor.expr)
            uses[factor.expr] = (factor.expr,)
        elif factor.eval_method.value == "python":
            names = expressions.names_in(factor.expr, frame.columns)
            uses[factor.expr] = names.columns
            factors |= names.factors
            context |= names.context
    return Terms(side, uses, frozenset(factors), context)


@dataclass(frozen=True, eq=False)
class _Encoder:
    """Encodes new rows as the fitted ones were: same levels, knots and centring."""

    terms: Terms
    spec: ModelSpec
    levels: Mapping[str, pd.Index]

    def __call__(self, rows: Rows) -> np.ndarray[Any, Any]:
        table = rows.columns(self.terms.columns, self.terms.factors)
        for expression, known in self.levels.items():
            seen = pd.Index(
                pd.unique(np.asarray(_value(expression, self.terms, table), dtype=object))
            )
            if len(new := seen[~seen.isin(list(known))]):
                raise DataError(
                    f"{expression!r} has levels that the fit never saw: {listing(new)}."
                )
        for name in self.terms.uses.keys() & set(table.columns) - self.levels.keys():
            if is_factor(table[name]) and name not in self.terms.factors:
                raise DataError(f"{name!r} held numbers in the fit, but holds text here.")
        return np.asarray(_materialize(self.spec, self.terms, table), dtype=float)


def build(terms: Terms, rows: Rows) -> tuple[Design, np.ndarray[Any, Any]]:
    """Return the description and the values of the design matrix on complete rows."""
    if _is_plain(terms, rows):
        return _build_plain(terms, rows)
    table = rows.columns(terms.columns, terms.factors)
    levels = _checked_levels(terms, table, rows)
    matrix = _materialize(terms.formula, terms, table)
    spec, values = matrix.model_spec, np.asarray(matrix, dtype=float)
    described = tuple(
        Term(str(term), tuple(columns), _variables(term, terms))
        for term, columns in spec.term_indices.items()
    )
    factors = terms.factors | {name for name in table.columns if is_factor(table[name])}
    design = Design(
        tuple(spec.column_names), described, factors, LinearMean(_Encoder(terms, spec, levels))
    )
    require_finite(values, design.names, rows)
    return design, values


def _is_plain(terms: Terms, rows: Rows) -> bool:
    """Say whether every term is the intercept or a column of numbers, which need no encoding."""
    names = [term.factors[0].expr for term in terms.formula if len(term.factors) == 1]
    return len(names) == len(terms.formula) and all(
        name == "1"
        if name not in terms.uses
        else (
            terms.uses[name] == (name,)
            and name not in ("1", "Intercept")
            and rows.frame[name].dtype.kind in "fiub"
        )
        for name in names
    )


def _build_plain(terms: Terms, rows: Rows) -> tuple[Design, np.ndarray[Any, Any]]:
    limits.require_design(len(rows), len(terms.formula))
    described = tuple(
        Term(str(term), (j,), _variables(term, terms)) for j, term in enumerate(terms.formula)
    )
    encode = Stack(tuple(term.variables[0] if term.variables else None for term in described))
    names, values = (
        tuple("Intercept" if name is None else name for name in encode.names),
        encode(rows),
    )
    require_finite(values, names, rows)
    return Design(names, described, frozenset(), LinearMean(encode)), values


def _variables(term: Any, terms: Terms) -> tuple[str, ...]:
    names = (name for factor in term.factors for name in terms.uses.get(factor.expr, ()))
    return tuple(dict.fromkeys(names))


def _value(expression: str, terms: Terms, table: pd.DataFrame) -> Any:
    if expression in table.columns:
        return table[expression]
    return expressions.evaluate(expression, table, terms.context)


def _checked_levels(terms: Terms, table: pd.DataFrame, rows: Rows) -> dict[str, pd.Index]:
    """Find each factor's levels, and refuse a design that is too large before it is built."""
    levels, widths = {}, {}
    for expression in terms.uses:
        value = _value(expression, terms, table)
        if _is_categorical(value):
            labels = pd.Series(getattr(value, "__wrapped__", value))
            if labels.isna().any():
                where = rows.name(int(np.argmax(labels.isna().to_numpy())))
                raise DataError(f"{expression!r} gives no level in {where}.")
            levels[expression] = pd.Index(list(labels.unique()))
            widths[expression] = len(levels[expression])
            limits.require_levels(expression, widths[expression])
        else:
            widths[expression] = (
                len(value) if isinstance(value, dict) else math.prod(np.shape(value)[1:])
            )
    columns = sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in terms.formula)
    limits.require_design(len(table), columns)
    for expression, found in levels.items():
        if len(found) == 1:
            raise DataError(
                f"{expression!r} has the single level {listing(found)} in the rows used. Remove it."
            )
    return levels


def _is_categorical(value: Any) -> bool:
    kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    declared = getattr(kind, "value", None) == "categorical"
    return declared or getattr(getattr(value, "dtype", None), "kind", "") in ("O", "U", "T")


def _materialize(source: Any, terms: Terms, table: pd.DataFrame) -> Any:
    try:
        with np.errstate(all="ignore"):
            matrix = source.get_model_matrix(
                table, context=dict(terms.context), output="numpy", na_action="ignore"
            )
    except (FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"The formula cannot be evaluated: {error}") from error
    for factor, state in matrix.model_spec.factor_contrasts.items():
        given = np.asarray(_value(factor.expr, terms, table), dtype=object)
        if lost := set(given.tolist()) - set(state.levels):
            raise DataError(f"The levels of {factor.expr!r} leave out {listing(lost)}.")
    return matrix
