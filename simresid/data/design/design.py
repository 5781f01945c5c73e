"""What the columns of a design matrix stand for."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, cast, runtime_checkable

import numpy as np

from simresid.data.rows import Rows
from simresid.data.table.columns import numbers
from simresid.data.table.names import quoted
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.low_rank import SparsePlusLowRank

_HUGE = 1e100


@dataclass(frozen=True)
class Term:
    """A term of a formula: its columns in the matrix, and the variables that it reads.

    A first-stage residual `is_generated`: the user's table has no such column. A factor after the
    bar of a formula has the number of its `levels`, and any other term has zero.
    """

    name: str
    columns: tuple[int, ...]
    variables: tuple[str, ...]
    is_generated: bool = False
    levels: int = 0

    @property
    def is_fixed_effect(self) -> bool:
        """Whether the term stands for effects that results do not list."""
        return self.levels > 0

    @property
    def label(self) -> str:
        """The name of the term, which for a fixed effect is what follows the bar."""
        return "^".join(self.variables) if self.is_fixed_effect else self.name


@dataclass(frozen=True, eq=False)
class Design:
    """Column names and terms, the variables used as factors, and the mean of new rows."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    factors: frozenset[str]
    mean: Callable[[Rows, Array], Array]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of the table that the design reads."""
        return tuple(dict.fromkeys(name for term in self.terms for name in term.variables))

    @property
    def fixed_effect_columns(self) -> set[int]:
        """The columns of any fixed effects, and then of the intercept, which is one of them."""
        if not any(term.is_fixed_effect for term in self.terms):
            return set()
        return {j for t in self.terms if t.is_fixed_effect or not t.variables for j in t.columns}

    @property
    def fixed_effect_variables(self) -> set[str]:
        """The columns of the table that only fixed effects read."""
        others = (term for term in self.terms if not term.is_fixed_effect)
        return set(self.variables).difference(*(term.variables for term in others))

    def names_of_wide_terms(self, columns: int) -> dict[str, list[str]]:
        """Return the names of the columns of each term that has more than this many."""
        wide = (t for t in self.terms if len(t.columns) > columns and not t.is_fixed_effect)
        return {term.name: [self.names[j] for j in term.columns] for term in wide}

    @property
    def generated(self) -> set[str]:
        """The generated regressors, such as first-stage residuals, which no formula can name."""
        return {name for term in self.terms if term.is_generated for name in term.variables}


@runtime_checkable
class Encodes(Protocol):
    """A mean that is linear in its coefficients."""

    def encode(self, rows: Rows, /) -> Array:
        """Return the design matrix of some rows."""


@runtime_checkable
class _ByTerm(Protocol):
    def some_terms(self, rows: Rows, terms: Collection[int]) -> Array: ...


def term_columns(design: Design, terms: Sequence[Term], rows: Rows) -> Array:
    """Return the columns of some terms of a linear mean, in their order, on any rows."""
    places, mean = [j for term in terms for j in term.columns], design.mean
    if isinstance(mean, LinearMean) and isinstance(mean.encode, _ByTerm):
        matrix = mean.encode.some_terms(rows, [design.terms.index(term) for term in terms])
        require_finite(matrix, [design.names[j] for j in places], rows)
        return matrix
    require_finite(matrix := cast(Encodes, mean).encode(rows), design.names, rows)
    return matrix[:, places]


@dataclass(frozen=True, eq=False)
class LinearMean:
    """Encodes rows as a matrix, and multiplies it by the coefficients."""

    encode: Callable[[Rows], Array]

    def __call__(self, rows: Rows, coefficients: Array) -> Array:
        """Return the linear index ``x'β`` of each row."""
        with np.errstate(invalid="ignore"):
            mean = self.encode(rows) @ coefficients
        require_finite(mean[:, None], ["The index"], rows)
        return np.asarray(mean)


@dataclass(frozen=True, eq=False)
class _PlusIntercept:
    rest: Callable[[Rows, Array], Array]

    def __call__(self, rows: Rows, coefficients: Array) -> Array:
        return np.asarray(coefficients[0] + self.rest(rows, coefficients[1:]))

    def encode(self, rows: Rows) -> Array:
        return np.column_stack([np.ones(len(rows)), cast(Encodes, self.rest).encode(rows)])


def refuse_constant(design: Design, matrix: Array) -> None:
    """Refuse a constant column in a model whose cutpoints stand in for one."""
    if (constant := constant_columns(matrix)).any():
        raise DataError(
            f"{design.names[int(np.argmax(constant))]!r} is constant, and the cutpoints take the "
            "place of a constant. Remove it."
        )


def with_intercept(design: Design, matrix: Array) -> tuple[Design, Array]:
    """Put a column of ones first."""
    moved = (replace(term, columns=tuple(j + 1 for j in term.columns)) for term in design.terms)
    names, terms = ("Intercept", *design.names), (Term("1", (0,), ()), *moved)
    wider = Design(names, terms, design.factors, _PlusIntercept(design.mean))
    return wider, np.vstack([np.ones(len(matrix)), matrix.T]).T


@dataclass(frozen=True)
class Stack:
    """Encodes rows as their own columns, side by side.

    None names a column of ones. One of the `constants` is supplied if the rows lack it.
    """

    names: tuple[str | None, ...]
    constants: dict[str, float] = field(default_factory=dict)

    def __call__(self, rows: Rows) -> Array:
        """Return the design matrix of the rows."""
        matrix = np.empty((len(rows), len(self.names)), order="F")
        for j, name in enumerate(self.names):
            if name is None or (name in self.constants and name not in rows.frame.columns):
                matrix[:, j] = 1.0 if name is None else self.constants[name]
            else:
                matrix[:, j] = numbers(rows.column(name, name), name)
        return matrix


def from_columns(
    names: Sequence[str], rows: Rows, matrix: Array | None = None
) -> tuple[Design, Array]:
    """Use columns of the table as they are. `matrix` holds them, if they are known to be finite."""
    if matrix is None:
        matrix = Stack(tuple(names))(rows)
        require_finite(matrix, names, rows)
    fixed = constant_columns(matrix)
    constants = {name: float(matrix[0, j]) for j, name in enumerate(names) if fixed[j]}
    terms = tuple(Term(name, (j,), () if fixed[j] else (name,)) for j, name in enumerate(names))
    mean = LinearMean(Stack(tuple(names), constants))
    return Design(tuple(names), terms, frozenset(), mean), matrix


def constant_columns(matrix: Array) -> Mask:
    """Say which columns are constant. The first rows rule out most."""
    fixed = (matrix[:32] == matrix[:1]).all(axis=0)
    for j in fixed.nonzero()[0]:
        fixed[j] = (matrix[:, j] == matrix[0, j]).all()
    return np.asarray(fixed)


def _values(matrix: object) -> Array:
    """Return a design's columns, but for any dummies that are not stored in full."""
    return matrix.left if isinstance(matrix, SparsePlusLowRank) else np.asarray(matrix)


def is_finite(matrix: Array) -> bool:
    """Say whether all values can be computed with."""
    matrix = _values(matrix)
    return not matrix.size or (float(matrix.min()) > -_HUGE and float(matrix.max()) < _HUGE)


def require_finite(matrix: Array, names: Sequence[str], rows: Rows) -> None:
    """Refuse an infinite, undefined or overflowing value, naming its term and row."""
    if not is_finite(matrix):
        if isinstance(implicit := cast(object, matrix), SparsePlusLowRank):
            matrix, names = implicit.left, [names[j] for j in implicit.right.argmax(axis=0)]
        usable = np.abs(matrix) < _HUGE
        row, column = (int(position) for position in np.argwhere(~usable)[0])
        raise DataError(
            f"{names[column]!r} is {matrix[row, column]} in {rows.name(row)} "
            f"({int((~usable[:, column]).sum()):,} such in all). Correct the value, change the "
            "transformation or remove the row."
        )


def as_terms(design: Design) -> str:
    """Return the right side of a formula for a design that is made of plain columns."""
    others = [t.name for t in design.terms if t.variables or t.name not in ("1", "Intercept")]
    return " + ".join(["1" if len(others) < len(design.terms) else "0", *map(quoted, others)])
