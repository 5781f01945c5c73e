"""A formula with its names resolved against a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simresid.data import names
from simresid.data.formulas import expressions, syntax
from simresid.data.formulas.expressions import Expression
from simresid.data.formulas.syntax import Doubt, Product, Variable
from simresid.data.options import listing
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
        return frozenset(name for item in self.variables.values() for name in item.factors)

    def reads(self, product: Product) -> tuple[str, ...]:
        """Return the columns that one term reads."""
        found = (name for j in product.variables for name in self.variables[j].columns)
        return tuple(dict.fromkeys(found))

    def name(self, product: Product) -> str:
        """Return the name of a term, which is "1" for the intercept."""
        parts = (self.variables[j] for j in product.variables)
        shown = [
            f"`{item.text}`"
            if item.is_column and (":" in item.text or item.text == "1")
            else item.text
            for item in parts
        ]
        return ":".join([f"{product.scale:g}"] * (product.scale != 1) + shown) or "1"

    def with_intercept(self) -> "Terms":
        """Return the same terms, with an intercept whether or not they had one."""
        return replace(self, products=tuple(dict.fromkeys([Product(()), *self.products])))

    def without_offset(self, where: str) -> "Terms":
        """Return the terms, if they have no offset."""
        if self.offset is not None:
            raise DataError(f"{where} takes no offset().")
        return self


def parse(formula: str, frame: pd.DataFrame, count: int | None) -> tuple[list[str], Terms]:
    """Split ``"y ~ x"`` into the expressions on the left, `count` if given, and the terms."""
    found = syntax.read(formula, frame)
    if not found.outcomes:
        raise DataError(f"The formula {formula!r} needs an outcome, as in 'y ~ x1 + x2'.")
    outcomes = [_resolved(found.variables[j], frame).text for j in found.outcomes]
    if count not in (None, len(outcomes)):
        wanted = "one outcome" if count == 1 else "two bounds, as in 'lo + hi ~ x'"
        raise DataError(f"This model takes {wanted}, but the formula has {listing(outcomes)}.")
    return outcomes, _terms(found, frame)


def parse_terms(terms: str, frame: pd.DataFrame) -> Terms:
    """Parse a right-hand side alone."""
    if (found := syntax.read(terms, frame)).outcomes:
        raise DataError(f"Give the terms alone, without an outcome, in place of {terms!r}.")
    return _terms(found, frame)


def _resolved(variable: Variable, frame: pd.DataFrame) -> Expression:
    if variable.is_code:
        return expressions.parse(variable.text, frame)
    names.locate(frame, variable.text)
    return Expression.column(variable.text)


def _terms(found: syntax.Syntax, frame: pd.DataFrame) -> Terms:
    offsets = {
        j: text.removeprefix("offset")
        for j, (text, is_code) in enumerate(found.variables)
        if is_code and text.startswith("offset(")
    }
    products, summed = [], []
    for product in found.terms:
        if not offsets.keys() & set(product.variables):
            products.append(product)
        elif product == Product(product.variables[:1]):
            summed.append(offsets[product.variables[0]])
        else:
            raise DataError("offset() must be a term of its own, and not part of an interaction.")
    used = dict.fromkeys(j for product in products for j in product.variables)
    variables = {j: _resolved(found.variables[j], frame) for j in used}
    offset = summed[0][1:-1].strip() if len(summed) == 1 else " + ".join(summed)
    doubts = tuple(doubt for doubt in found.doubts if used.keys() >= set(doubt.variables))
    return Terms(variables, tuple(products), doubts, offset or None)


def as_sum(given: Any, frame: pd.DataFrame, wanted: str) -> str:
    """Join a name, some terms or a list of those into one text. `wanted` says what fits."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items or not all(isinstance(item, str) and item.strip() for item in items):
        shown = repr(given) if isinstance(given, str | list) and not given else type(given).__name__
        raise OptionError(
            f"{wanted}, not {shown}. Values must first be made a column of the table."
        )
    return " + ".join(names.quoted(item) if names.matches(frame, item) else item for item in items)
