"""From terms to a design matrix, for the fitted rows and for new ones."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product as combinations
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms.contrasts import TreatmentContrasts

from simresid.common import size_limits
from simresid.common.options import listing
from simresid.data.design import absorbed, aliasing, fixed_effects
from simresid.data.design.design import Design, LinearMean, Stack, Term, require_finite
from simresid.data.formulas.evaluation import Learnt
from simresid.data.formulas.syntax import Product
from simresid.data.formulas.terms import Terms
from simresid.data.formulas.values import Factor, NumericColumns, Value
from simresid.data.rows import Rows
from simresid.data.table import spellings
from simresid.errors import DataError
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.dummies import with_dummies

# A factor is kept as codes from this many levels, and from this many entries in its dummies.
FEWEST_CODED, FEWEST_ENTRIES = 50, 2**18

_NOTHING = pd.Series([], dtype="category")

# The variables of a block of columns, each with whether it gives up a column to the intercept
Block = tuple[tuple[int, bool], ...]


class Built(NamedTuple):
    """The description and the values of a design matrix, and notes on how it was made."""

    design: Design
    matrix: Array
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Coded:
    """The design columns of one variable: the rows of `table`, looked up at any level `codes`."""

    names: list[str]
    table: Any
    codes: Indices | None = None

    def column(self, j: int) -> Array:
        return np.asarray(self.table[j] if self.codes is None else self.table[j].take(self.codes))


@dataclass(frozen=True, eq=False)
class _Variable:
    """A variable as it was fitted. `form` is its value on no rows; a factor also has `levels`."""

    learnt: Learnt
    form: Value
    levels: list[Any]

    def coded(self, value: Value, reduced: bool, rows: Rows) -> _Coded:
        text = self.learnt.expression.text
        if isinstance(value, Factor) and isinstance(self.form, Factor):
            return self._contrasts(self.form.contrasts, self._codes(value, rows), reduced)
        if isinstance(value, Factor):
            raise DataError(f"{text!r} held numbers in the fit, but holds text here.")
        if isinstance(self.form, Factor) or list(value.columns) != list(self.form.columns):
            raise DataError(f"{text!r} gives other columns here than it did in the fit.")
        return _Coded([text + key for key in value.columns][reduced:], value.arrays[reduced:])

    def dummies(self, value: Value, reduced: bool, rows: Rows) -> tuple[list[str], Indices]:
        """Return the names of a factor's dummies, and which one each row has, or −1."""
        text, contrasts = self.learnt.expression.text, cast(Factor, self.form).contrasts
        if not isinstance(value, Factor):
            raise DataError(f"{text!r} gives other columns here than it did in the fit.")
        table = self._table(contrasts, reduced, sparse=True)
        places = (table @ np.arange(1, table.shape[1] + 1)).astype(np.intp) - 1
        return self._names(contrasts, reduced), places.take(self._codes(value, rows))

    def _codes(self, value: Factor, rows: Rows) -> Indices:
        text, row_codes = self.learnt.expression.text, value.column.cat.codes.to_numpy()
        if (row_codes < 0).any():
            raise DataError(f"{text!r} gives no level in {rows.name(int(np.argmin(row_codes)))}.")
        places = {level: j for j, level in enumerate(self.levels)}
        if new := [level for level in value.seen if level not in places]:
            if rows.fitted is None:
                raise DataError(f"The levels of {text!r} leave out {listing(new)}.")
            raise DataError(f"{text!r} has levels that the fit never saw: {listing(new)}.")
        return np.array([places[level] for level in value.seen], np.intp).take(row_codes)

    def _contrasts(self, contrasts: Any, codes: Indices, reduced: bool) -> _Coded:
        if reduced and len(self.levels) == 1:
            return _Coded([], [])
        table = self._table(contrasts, reduced, sparse=False).to_numpy(dtype=float)
        return _Coded(self._names(contrasts, reduced), np.ascontiguousarray(table.T), codes)

    def _table(self, contrasts: Any, reduced: bool, sparse: bool) -> Any:
        try:
            return contrasts.get_coding_matrix(self.levels, reduced_rank=reduced, sparse=sparse)
        except (ValueError, TypeError, IndexError) as error:
            raise DataError(
                f"The contrasts of {self.learnt.expression.text!r} do not suit its levels "
                f"{listing(self.levels)}: {error}"
            ) from error

    def _names(self, contrasts: Any, reduced: bool) -> list[str]:
        form = contrasts.get_factor_format(self.levels, reduced_rank=reduced)
        fields = contrasts.get_coding_column_names(self.levels, reduced_rank=reduced)
        return [form.format(name=self.learnt.expression.text, field=field) for field in fields]


@dataclass(frozen=True, eq=False)
class _Encoder:
    """Encodes rows as the fitted ones were: same levels, knots and centring.

    The dummies of the terms with the numbers in `large` are not stored in full.
    """

    variables: Mapping[int, _Variable]
    products: tuple[Product, ...]
    blocks: tuple[tuple[Block, ...], ...]
    large: tuple[int, ...] = ()

    def __call__(self, rows: Rows) -> Array:
        values = {j: variable.learnt.predict(rows) for j, variable in self.variables.items()}
        return self.encode(values, rows)[1]

    def some_terms(self, rows: Rows, terms: Collection[int]) -> Array:
        """Return the columns of the terms with these numbers, and evaluate no other."""
        blocks = tuple(
            term_blocks if k in terms else () for k, term_blocks in enumerate(self.blocks)
        )
        variables = {j: self.variables[j] for k in terms for j in self.products[k].variables}
        large = tuple(k for k in self.large if k in terms)
        return type(self)(variables, self.products, blocks, large)(rows)

    def dummies(
        self, term: int, values: Mapping[int, Value], rows: Rows
    ) -> tuple[list[str], Indices]:
        """Return the names of the dummies that are a term, and which one each row has, or −1."""
        (((j, cut),),) = self.blocks[term]
        return self.variables[j].dummies(values[j], cut, rows)

    def _with_large(self, values: Mapping[int, Value], rows: Rows) -> tuple[list[list[str]], Array]:
        blocks = tuple(() if k in self.large else blocks for k, blocks in enumerate(self.blocks))
        names, others = replace(self, blocks=blocks, large=()).encode(values, rows)
        factors = {k: self.dummies(k, values, rows) for k in self.large}
        count, codes, places = sum(len(labels) for labels, _ in factors.values()), [], list[int]()
        for k, (names[k], of_term) in factors.items():
            codes.append(np.where(of_term < 0, count, of_term + len(places)))
            places += range(start := sum(map(len, names[:k])), start + len(names[k]))
        return names, with_dummies(others, codes, np.ones(count), np.array(places))

    def encode(self, values: Mapping[int, Value], rows: Rows) -> tuple[list[list[str]], Array]:
        """Return the names of each term's columns, and the matrix."""
        if self.large:
            return self._with_large(values, rows)
        parts = {part for blocks in self.blocks for block in blocks for part in block}
        coded = {(j, cut): self.variables[j].coded(values[j], cut, rows) for j, cut in parts}
        terms = [
            [column for block in blocks for column in _columns([coded[part] for part in block])]
            for blocks in self.blocks
        ]
        matrix = np.empty((len(rows), sum(map(len, terms))), order="F")
        targets = iter(matrix.T)
        with np.errstate(all="ignore"):
            for product, columns in zip(self.products, terms, strict=True):
                for (first, *rest), target in zip(map(_padded, columns), targets, strict=False):
                    target[:] = first[0].column(first[1])
                    for coding, j in rest:
                        target *= coding.column(j)
                    if product.scale != 1:
                        target *= product.scale
        names = [
            [":".join(coding.names[j] for coding, j in _padded(column)) for column in columns]
            for columns in terms
        ]
        return names, matrix


def _columns(parts: list[_Coded]) -> Iterator[list[tuple[_Coded, int]]]:
    """Yield the factors of each column of a block. The first variable runs fastest."""
    for places in combinations(*(range(len(part.names)) for part in reversed(parts))):
        yield list(zip(parts, reversed(places), strict=True))


def _padded(column: list[tuple[_Coded, int]]) -> list[tuple[_Coded, int]]:
    return column or [(_Coded(["Intercept"], [1.0]), 0)]


@lru_cache(maxsize=32)
def _blocks(
    terms: tuple[tuple[int, ...], ...], spans: frozenset[int]
) -> tuple[tuple[Block, ...], ...]:
    """Ask formulaic, on a table of two rows, how each term avoids repeating the earlier ones."""
    if not spans:
        return tuple((tuple((j, False) for j in term),) for term in terms)
    table = pd.DataFrame(
        {f"v{j}": pd.Categorical([0, 1]) if j in spans else [0.0, 1.0] for t in terms for j in t}
    )
    formula = Formula([":".join(f"v{j}" for j in term) or "1" for term in terms])
    return tuple(
        tuple(
            tuple((int(part.factor.expr[1:]), part.reduced) for part in block.factors)
            for block in term.scoped_terms
        )
        for term in formula.get_model_matrix(table).model_spec.structure
    )


def build(terms: Terms, rows: Rows, *, coded: bool = False, in_full: Collection[str] = ()) -> Built:
    """Return the design on complete rows.

    If `coded`, large factors are kept as codes, but for the terms that are named `in_full`.
    """
    if _is_plain(terms, rows):
        return _build_plain(terms, rows)
    learnt = {j: rows.learn(expression) for j, expression in terms.variables.items()}
    values = {j: value for j, (_, value) in learnt.items()}
    plain = _plain_factors(terms, values)
    codable = {k: f for k, f in plain.items() if terms.name(terms.products[k]) not in in_full}
    large = _large_factors(codable, rows) if coded else ()
    _require_sense(terms, values, rows, large)
    variables = {
        j: _Variable(fitted, _on_no_rows(value), value.levels if isinstance(value, Factor) else [])
        for j, (fitted, value) in learnt.items()
    }
    spans = frozenset(j for j, value in values.items() if value.spans)
    blocks = _blocks(tuple(product.variables for product in terms.products), spans)
    encoder = _Encoder(variables, terms.products, blocks, large)
    by_term, matrix = encoder.encode(values, rows)
    names = tuple(name for term_names in by_term for name in term_names)
    places = iter(range(len(names)))
    described = tuple(
        Term(
            terms.name(product),
            tuple(next(places) for _ in term_names),
            terms.reads(product),
            levels=plain[k].width if k in plain and plain[k].is_fixed_effect else 0,
        )
        for k, (product, term_names) in enumerate(zip(terms.products, by_term, strict=True))
    )
    require_finite(matrix, names, rows)
    factors = terms.factors | set(filter(rows.holds_levels, set(terms.columns) - terms.factors))
    design = Design(names, described, factors, LinearMean(encoder))
    notes = tuple(
        note
        for j, value in values.items()
        if isinstance(value, Factor)
        for note in spellings.warn_if_alike(terms.variables[j].text, value.column)
    )
    effects = {k: factor for k, factor in plain.items() if factor.is_fixed_effect or k in large}
    for k, factor in effects.items():
        if factor.is_fixed_effect:
            counts = np.bincount(factor.column.cat.codes, rows.weights)
            notes += fixed_effects.singleton_notes(described[k], factor.seen, counts)
    if len(effects) > 1 and terms.products[0] == Product(()):
        codes = {described[k]: encoder.dummies(k, values, rows)[1] for k in effects}
        design, matrix, more = fixed_effects.without_redundant(design, matrix, codes)
        notes += more
    built = _without_empty_cells(terms, values, Built(design, matrix, notes))
    return _without_absorbed(terms, values, built)


def _on_no_rows(value: Value) -> Value:
    if isinstance(value, Factor):
        return replace(value, column=_NOTHING)
    return replace(value, columns=dict.fromkeys(value.columns, _NOTHING))


def _is_plain(terms: Terms, rows: Rows) -> bool:
    """Say whether every term is the intercept or a column of numbers, which need no encoding."""
    return (
        not terms.doubts
        and all(len(product.variables) < 2 and product.scale == 1 for product in terms.products)
        and all(
            expression.is_column and rows.is_numeric(expression.text)
            for expression in terms.variables.values()
        )
    )


def _build_plain(terms: Terms, rows: Rows) -> Built:
    size_limits.require_design(len(rows), len(terms.products))
    described = tuple(
        Term(terms.name(product), (j,), terms.reads(product))
        for j, product in enumerate(terms.products)
    )
    encode = Stack(tuple(term.variables[0] if term.variables else None for term in described))
    names = tuple("Intercept" if name is None else name for name in encode.names)
    require_finite(matrix := encode(rows), names, rows)
    return Built(Design(names, described, frozenset(), LinearMean(encode)), matrix)


def _is_continuous(value: Value) -> bool:
    return isinstance(value, NumericColumns) and (
        value.width > 1 or weighted.more_than(2, value.arrays[0])
    )


def is_large(levels: int, rows: int) -> bool:
    """Say whether to keep a factor as codes. One with under two rows a level is an identifier."""
    return max(FEWEST_CODED, FEWEST_ENTRIES / rows) <= levels <= rows / 2


def _plain_factors(terms: Terms, values: Mapping[int, Value]) -> dict[int, Factor]:
    """Return the factors that enter by plain dummies alone, by the numbers of their terms.

    With any intercept, the dummies must give each level an effect of its own.
    """
    products, factors = terms.products, {}
    uses = [j for product in products for j in product.variables]
    has_intercept = any(not term.variables and term.scale == 1 for term in products)
    for k, product in enumerate(products):
        if len(product.variables) == 1 == product.scale == uses.count(product.variables[0]):
            value = values[product.variables[0]]
            if isinstance(value, Factor) and isinstance(value.contrasts, TreatmentContrasts):
                is_first = not any(
                    not term.variables or all(values[j].spans for j in term.variables)
                    for term in products[:k]
                )
                if value.spans and (has_intercept or is_first):
                    factors[k] = value
    return factors


def _large_factors(factors: Mapping[int, Factor], rows: Rows) -> tuple[int, ...]:
    """Return the terms to keep as codes. A fixed effect is never taken for an identifier."""
    count = len(rows)
    widths = {
        k: min(f.width, count // 2) if f.is_fixed_effect else f.width for k, f in factors.items()
    }
    return tuple(k for k, width in widths.items() if is_large(width, count))


def _require_sense(
    terms: Terms, values: Mapping[int, Value], rows: Rows, large: Collection[int]
) -> None:
    """Refuse a mistake that only the values show, and a design that is too large to build."""
    for doubt in terms.doubts:
        if all(_is_continuous(values[j]) for j in doubt.variables):
            raise DataError(doubt.message)
    factors = {terms.variables[j].text: v for j, v in values.items() if isinstance(v, Factor)}
    coded = [values[terms.products[k].variables[0]] for k in large]
    for text, factor in factors.items():
        most = size_limits.MAX_CODED_LEVELS if factor in coded else size_limits.MAX_LEVELS
        size_limits.require_levels(text, factor.width, most)
    in_full = (product for k, product in enumerate(terms.products) if k not in large)
    widths = (math.prod(values[j].width for j in product.variables) for product in in_full)
    size_limits.require_design(len(rows), sum(widths))
    for text, factor in factors.items():
        if len(factor.seen) == 1 and not rows.separated and not factor.undefined.any():
            raise DataError(
                f"{text!r} has the single level {listing(factor.seen)} in the rows used. Remove it."
            )


def _without_empty_cells(terms: Terms, values: Mapping[int, Value], built: Built) -> Built:
    """Leave out the columns of an interaction that no combination of levels in the data sets."""
    design, matrix, notes = built
    aliases: dict[int, Array] = {}
    for product, term in zip(terms.products, design.terms, strict=True):
        if len(product.variables) > 1 and _has_empty_cell([values[j] for j in product.variables]):
            within = [
                j
                for other, other_term in zip(terms.products, design.terms, strict=True)
                if set(other.variables) <= set(product.variables)
                for j in other_term.columns
            ]
            dependent = aliasing.dependent_columns(matrix, within)
            aliases |= {j: relation for j, relation in dependent.items() if j in term.columns}
    if not aliases:
        return built
    note = (
        f"Left out {listing((design.names[j] for j in aliases), 20)}, because some combinations of "
        "levels have no rows."
    )
    return Built(*aliasing.without(design, matrix, aliases), (*notes, note))


def _without_absorbed(terms: Terms, values: Mapping[int, Value], built: Built) -> Built:
    """Leave out the columns of interactions that the effects of factors make redundant."""
    design, matrix, notes = built
    parts = [product.variables for product in terms.products]
    factors = {j: value for j, value in values.items() if isinstance(value, Factor)}
    if all(len(part) < 2 for part in parts):
        return built
    # Where the user chose a reference level, its column is the one to go.
    chosen = {j: getattr(factor.contrasts, "base", None) for j, factor in factors.items()}
    marks = [f"{terms.variables[j].text}[{base}]" for j, base in chosen.items()]
    first = {j for j, name in enumerate(design.names) if any(mark in name for mark in marks)}
    aliases, note = absorbed.redundant_columns(design, matrix, parts, factors, first)
    return Built(*aliasing.without(design, matrix, aliases), (*notes, note)) if aliases else built


def _has_empty_cell(values: list[Value]) -> bool:
    discrete = [
        pd.factorize(value.column if isinstance(value, Factor) else value.arrays[0])
        for value in values
        if not _is_continuous(value)
    ]
    if len(discrete) < 2:
        return False
    shape = [len(levels) for _, levels in discrete]
    cells = np.ravel_multi_index([codes for codes, _ in discrete], shape)
    return len(pd.unique(cells)) < math.prod(shape)
