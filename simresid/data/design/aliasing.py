"""Leaving out the columns of a design that the rows in use cannot tell from the others."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.linalg import solve_triangular

from simresid.data.design.design import Design, Encodes, Term
from simresid.data.rows import Rows
from simresid.errors import DataError
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.dummies import Dummies
from simresid.numerics.implicit import by_columns


def dependent_columns(matrix: Array, among: Sequence[int]) -> dict[int, Array]:
    """Return each column that earlier ones span, with the coefficients that cancel it out.

    The dummies of a factor that is kept as codes count as the earliest.
    """
    if (dummies := Dummies.of(matrix)) and not dummies.first_dependency():
        return {}
    if dummies and dummies.levels.sizes.all() and len(among) == matrix.shape[1]:
        return _beside_dummies(dummies, among)
    places = np.array(among)
    empty = np.array([not matrix[:, j].any() for j in places])
    relations = {int(j): np.eye(1, matrix.shape[1], j)[0] for j in places[empty]}
    places = places[~empty]
    factor = linalg.triangular_factor(matrix[:, places])
    for j, shares in _relations(factor, np.linalg.norm(factor, axis=0)).items():
        relations[int(places[j])] = relation = np.zeros(matrix.shape[1])
        relation[places] = shares / np.sqrt(np.mean(matrix[:, places[j]] ** 2))
    return dict(sorted(relations.items()))


def effects_first(design: Design) -> list[int]:
    """Order the columns so that a regressor is left out, and not a dummy that spans it."""

    def rank(term: Term) -> int:
        is_factor = len(term.variables) < 2 and design.factors.issuperset(term.variables)
        return 0 if term.is_fixed_effect or not term.variables else 2 - is_factor

    return [j for term in sorted(design.terms, key=rank) for j in term.columns]


def _beside_dummies(dummies: Dummies, order: Sequence[int]) -> dict[int, Array]:
    """Find the dependent columns within the levels, and cancel what is left by the effects."""
    ranked = np.argsort(np.argsort(order)[dummies.other_places])
    others, places = dummies.others[:, ranked], dummies.other_places[ranked]
    within, means = dummies.levels.demeaned(others)
    lengths, relations = np.linalg.norm(others, axis=0), {}
    for j, shares in _relations(linalg.triangular_factor(within), lengths).items():
        relation = np.zeros(len(order))
        relation[places], relation[dummies.places] = shares, -dummies.coefficients(means) @ shares
        relations[int(places[j])] = relation / (lengths[j] / len(within) ** 0.5 or 1)
    return relations


def _relations(factor: Array, lengths: Array) -> dict[int, Array]:
    """Return the `dependent_columns` of a triangular factor, judged against these lengths."""
    basis, triangle, kept = np.zeros_like(factor), np.zeros_like(factor), list[int]()
    relations = {}
    for j, rest in enumerate(factor.T):
        count = len(kept)
        shares = np.zeros(count)
        for _ in range(2):  # The second round removes what rounding left.
            step = basis[:count] @ rest
            rest, shares = rest - step @ basis[:count], shares + step
        if (length := np.linalg.norm(rest)) > linalg.DEPENDENT * lengths[j]:
            basis[count], triangle[: count + 1, count] = rest / length, [*shares, length]
            kept.append(j)
        else:
            relations[j] = np.eye(1, len(factor), j)[0]
            if kept:
                relations[j][kept] = -solve_triangular(triangle[:count, :count], shares)
    return relations


NEVER_SEEN = "a combination of values that the fit never saw, and whose term was left out."


@dataclass(frozen=True, eq=False)
class _Estimable:
    """The linear index of a design whose collinear columns were left out.

    The coefficients `null` give zero in every fitted row. A new row where they do not is refused.
    The `tolerance` is so small that the step of a numerical derivative exceeds it.
    """

    whole: Callable[[Rows, Array], Array]
    kept: Indices
    null: Array
    tolerance: float

    def _require_estimable(self, rows: Rows) -> None:
        refuse_unseen(rows, np.abs(self.whole(rows, self.null)) > self.tolerance)

    def encode(self, rows: Rows) -> Array:
        self._require_estimable(rows)
        return cast(Encodes, self.whole).encode(rows)[:, self.kept]

    def __call__(self, rows: Rows, coefficients: Array) -> Array:
        self._require_estimable(rows)
        every = np.zeros(len(self.null))
        every[self.kept] = coefficients
        return self.whole(rows, every)


def refuse_unseen(rows: Rows, beyond: Mask) -> None:
    """Refuse the rows whose index would need a column that was left out."""
    if beyond.any():
        raise DataError(
            f"The fit cannot predict for {rows.name(int(np.argmax(beyond)))} "
            f"({int(beyond.sum()):,} such in all): it has {NEVER_SEEN}"
        )


def mixture(relations: Sequence[Array]) -> Array:
    """Return a sum of relations that no row meets unless it meets each, by irrational weights."""
    return np.asarray(linalg.irrational_weights(len(relations)) @ np.array(relations))


def narrowed(design: Design, aliases: Collection[int]) -> tuple[Design, Indices]:
    """Return the names and terms of a design without some columns, and the places of the rest."""
    kept = np.delete(np.arange(len(design.names)), list(aliases))
    places = {int(old): new for new, old in enumerate(kept)}
    terms = tuple(
        replace(term, columns=tuple(places[j] for j in term.columns if j in places))
        for term in design.terms
    )
    return replace(design, names=tuple(design.names[j] for j in kept), terms=terms), kept


def without(design: Design, matrix: Array, aliases: Mapping[int, Array]) -> tuple[Design, Array]:
    """Leave out `dependent_columns`. New rows that would need them are then refused."""
    return without_columns(design, matrix, aliases, mixture(list(aliases.values())))


def without_columns(
    design: Design, matrix: Array, columns: Collection[int], null: Array
) -> tuple[Design, Array]:
    """Leave out some columns, given a `mixture` of the combinations that cancel them."""
    narrow, kept = narrowed(design, columns)
    tolerance = min(1e-6, 1e-11 + 100 * float(np.abs(matrix @ null).max()))
    mean = _Estimable(design.mean, kept, null, tolerance)
    return replace(narrow, mean=mean), by_columns(matrix[:, kept])
