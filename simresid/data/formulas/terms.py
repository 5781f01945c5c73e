"""A formula with its names resolved against a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simresid.common.options import listing
from simresid.data.formulas import expressions, syntax
from simresid.data.formulas.expressions import Expression
from simresid.data.formulas.syntax import Doubt, Product, Variable
from simresid.data.formulas.vocabulary import FIXED_EFFECT
from simresid.data.table import names
from simresid.errors import DataError, OptionError


@dataclass(frozen=True, eq=False)
class Terms:
    """The right side of a formula: `products` of the `variables`, and any ``offset()``."""

    variables: Mapping[int, Expression]
    products: tuple[Product, ...]
    doubts: tuple[Doubt, ...]
    offset: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the table that the terms read."""
        return self.reads(Product(tuple(self.variables)))

    @property
    def factors(self) -> frozenset[str]:
        """The columns that some term makes a factor of."""
        return frozenset(
            name for expression in self.variables.values() for name in expression.factors
        )

    def reads(self, product: Product) -> tuple[str, ...]:
        """Return the columns that one term reads."""
        columns = (name for j in product.variables for name in self.variables[j].columns)
        return tuple(dict.fromkeys(columns))

    def name(self, product: Product) -> str:
        """Return the name of a term, which is "1" for the intercept."""
        parts = (self.variables[j] for j in product.variables)
        shown = [
            names.quoted(expression.text)
            if expression.is_column and (":" in expression.text or expression.text == "1")
            else expression.text
            for expression in parts
        ]
        return ":".join([f"{product.scale:g}"] * (product.scale != 1) + shown) or "1"

    def with_intercept(self) -> "Terms":
        """Return these terms with an intercept first, whether or not they had one."""
        return replace(self, products=tuple(dict.fromkeys([Product(()), *self.products])))

    def without_offset(self, where: str) -> "Terms":
        """Return these terms, refusing an ``offset()``. `where` names what takes none."""
        if self.offset is not None:
            raise DataError(f"{where} takes no offset().")
        return self


def parse(formula: str, frame: pd.DataFrame, count: int | None) -> tuple[list[str], Terms]:
    """Split ``"y ~ x"`` into the expressions on the left, `count` if given, and the terms."""
    parsed = syntax.read(formula, frame)
    if not parsed.outcomes:
        raise DataError(f"The formula {formula!r} needs an outcome, as in 'y ~ x1 + x2'.")
    outcomes = [_resolved(parsed.variables[j], frame).text for j in parsed.outcomes]
    if count not in (None, len(outcomes)):
        wanted = "one outcome" if count == 1 else "two bounds, as in 'lo + hi ~ x'"
        raise DataError(f"This model takes {wanted}, but the formula has {listing(outcomes)}.")
    return outcomes, _terms(parsed, frame)


def parse_terms(terms: str, frame: pd.DataFrame) -> Terms:
    """Parse a right-hand side alone."""
    if (parsed := syntax.read(terms, frame)).outcomes:
        raise DataError(f"Give the terms alone, without an outcome, in place of {terms!r}.")
    return _terms(parsed, frame)


def _resolved(variable: Variable, frame: pd.DataFrame) -> Expression:
    if variable.is_code:
        return expressions.parse(variable.text, frame)
    names.locate(frame, variable.text)
    return Expression.column(variable.text)


def _terms(parsed: syntax.Syntax, frame: pd.DataFrame) -> Terms:
    offsets = {
        j: text.removeprefix("offset")
        for j, (text, is_code) in enumerate(parsed.variables)
        if is_code and text.startswith("offset(")
    }
    products, summed = [], []
    for product in parsed.terms:
        if not offsets.keys() & set(product.variables):
            products.append(product)
        elif product == Product(product.variables[:1]):
            summed.append(offsets[product.variables[0]])
        else:
            raise DataError("offset() must be a term of its own, and not part of an interaction.")
    used = dict.fromkeys(j for product in products for j in product.variables)
    variables = {j: _resolved(parsed.variables[j], frame) for j in used}
    if any(expression.text.startswith(f"{FIXED_EFFECT}(") for expression in variables.values()):
        products = list(dict.fromkeys([Product(()), *products]))  # The effects span a constant.
    offset = summed[0][1:-1].strip() if len(summed) == 1 else " + ".join(summed)
    doubts = tuple(doubt for doubt in parsed.doubts if used.keys() >= set(doubt.variables))
    return Terms(variables, tuple(products), doubts, offset or None)


def as_sum(spec: Any, frame: pd.DataFrame, wanted: str) -> str:
    """Join a name, some terms or a list of those into one text. `wanted` says what fits."""
    terms = list(spec) if isinstance(spec, list | tuple) else [spec]
    if not terms or not all(isinstance(term, str) and term.strip() for term in terms):
        shown = repr(spec) if isinstance(spec, str | list) and not spec else type(spec).__name__
        raise OptionError(
            f"{wanted}, not {shown}. Values must first be made a column of the table."
        )
    return " + ".join(names.quoted(term) if names.matches(frame, term) else term for term in terms)
