"""Leaving out the columns of a design that the rows in use cannot tell from the others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.linalg import solve_triangular

from simresid.data.design import Design, Encodes
from simresid.data.rows import Rows
from simresid.errors import DataError
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.dummies import Dummies
from simresid.numerics.implicit import by_columns


def dependent_columns(matrix: Array, among: Sequence[int]) -> dict[int, Array]:
    """Return each column that earlier ones span, with the coefficients that cancel it out."""
    if (dummies := Dummies.of(matrix)) and not dummies.first_dependency():
        return {}
    places = np.array(among)
    empty = np.array([not matrix[:, j].any() for j in places])
    found = {int(j): np.eye(1, matrix.shape[1], j)[0] for j in places[empty]}
    places = places[~empty]
    factor = linalg.triangular_factor(matrix[:, places])
    basis, triangle, kept = np.zeros_like(factor), np.zeros_like(factor), list[int]()
    for j, column in zip(places, factor.T, strict=True):
        count, rest = len(kept), column
        shares = np.zeros(count)
        for _ in range(2):  # The second round removes what rounding left.
            step = basis[:count] @ rest
            rest, shares = rest - step @ basis[:count], shares + step
        if (length := np.linalg.norm(rest)) > linalg.DEPENDENT * np.linalg.norm(column):
            basis[count], triangle[: count + 1, count] = rest / length, [*shares, length]
            kept.append(j)
        else:
            relation = np.eye(1, matrix.shape[1], j)[0]
            relation[kept] = -solve_triangular(triangle[:count, :count], shares)
            found[int(j)] = relation / np.sqrt(np.mean(matrix[:, j] ** 2))
    return dict(sorted(found.items()))


@dataclass(frozen=True, eq=False)
class _Estimable:
    """The mean without some columns. The coefficients `null` give zero in every fitted row."""

    whole: Callable[[Rows, Array], Array]
    kept: Indices
    null: Array

    def _require_estimable(self, rows: Rows) -> None:
        if (beyond := np.abs(self.whole(rows, self.null)) > 1e-6).any():
            raise DataError(
                f"The fit cannot predict for {rows.name(int(np.argmax(beyond)))} "
                f"({int(beyond.sum()):,} such in all): it has a combination of values that the "
                "fit never saw, and whose term was left out."
            )

    def encode(self, rows: Rows) -> Array:
        self._require_estimable(rows)
        return cast(Encodes, self.whole).encode(rows)[:, self.kept]

    def __call__(self, rows: Rows, coefficients: Array) -> Array:
        self._require_estimable(rows)
        every = np.zeros(len(self.null))
        every[self.kept] = coefficients
        return self.whole(rows, every)


def without(design: Design, matrix: Array, aliases: Mapping[int, Array]) -> tuple[Design, Array]:
    """Leave out `dependent_columns`. New rows that would need them are then refused."""
    kept = np.delete(np.arange(len(design.names)), list(aliases))
    places = {int(old): new for new, old in enumerate(kept)}
    terms = tuple(
        replace(term, columns=tuple(places[j] for j in term.columns if j in places))
        for term in design.terms
    )
    # With irrational weights, no row breaks some of the relations and yet meets their sum.
    null = linalg.irrational_weights(len(aliases)) @ np.array(list(aliases.values()))
    names, mean = tuple(design.names[j] for j in kept), _Estimable(design.mean, kept, null)
    return Design(names, terms, design.factors, mean), by_columns(matrix[:, kept])
