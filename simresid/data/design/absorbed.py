"""Interactions that the effects of factors partly absorb, as a unit's do ``educ:C(year)``."""

from collections.abc import Collection, Sequence

import numpy as np

from simresid.common.options import listing
from simresid.data.design import aliasing
from simresid.data.design.design import Design, Term
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.dummies import Dummies

# About so many rows are tried first, and this many more for each column.
_ROWS, _PER_COLUMN = 1_000, 30
_ZERO = 1e-7


def redundant_columns(
    design: Design,
    matrix: Array,
    parts: Sequence[Collection[int]],
    factors: Collection[int],
    first: Collection[int],
) -> tuple[dict[int, Array], str]:
    """Return the columns to leave out, as `aliasing.dependent_columns` does, and a note on them.

    `parts` numbers the variables of each term, and says which are `factors`. What may go is a part
    of an interaction, or all of a lower term of one if factors absorb that. A design with any other
    redundant term gets no columns here, and is refused by the fit. Columns among the `first` go
    before others.
    """
    products = [set(variables) for variables in parts]
    interactions = [k for k, variables in enumerate(products) if len(variables) > 1]
    if not (interactions and factors) or _is_plainly_regular(matrix):
        return {}, ""
    if not (relations := aliasing.dependent_columns(matrix, range(len(design.names)))):
        return {}, ""
    lower = [k for k, part in enumerate(products) if any(part < p for p in products)]
    effects = [k for k, variables in enumerate(products) if variables <= set(factors)]
    sizes = np.sqrt(linalg.row_products(matrix.T, matrix.T) / len(matrix))
    sizes = np.where(sizes > 0, sizes, 1.0)
    null = _NullSpace(design.terms, np.array(list(relations.values())) * sizes)
    aliases: dict[int, Array] = {}
    for k in sorted(lower, key=lambda k: len(design.terms[k].columns)):
        absorbing = [j for j in effects if not products[k] <= products[j]]
        if products[k] and null.absorbs(absorbing, k):
            aliases |= null.eliminate(design.terms[k].columns)
    others = [k for k in range(len(products)) if k not in lower]
    if any(null.absorbs(range(len(products)), k) for k in others):
        return {}, ""
    shared = null.terms_involved()
    for k in reversed(interactions):
        aliases |= null.eliminate(sorted(design.terms[k].columns, key=lambda j: j not in first))
    if len(aliases) < len(relations):
        return {}, ""
    note = (
        f"Left out {listing((design.names[j] for j in sorted(aliases)), 20)}, which other terms "
        "absorb. The fit is the same."
    )
    if shared:
        note += f" The coefficients of {listing(shared)} are relative to what was left out."
    return {j: aliases[j] / sizes for j in sorted(aliases)}, note


def _is_plainly_regular(matrix: Array) -> bool:
    """Say whether a few rows show that the columns are independent, as they mostly do."""
    if dummies := Dummies.of(matrix):
        wanted = _ROWS + _PER_COLUMN * dummies.others.shape[1]
        rows = np.flatnonzero(dummies.levels.codes[0] % max(len(matrix) // wanted, 1) == 0)
        seen = dummies.others[rows]
        columns = dummies.levels.take(rows).demeaned(seen)[0]
        if (np.abs(columns).max(axis=0) <= _ZERO * np.abs(seen).max(axis=0)).any():
            return False
    else:
        count = _ROWS + _PER_COLUMN * matrix.shape[1]
        # The golden ratio spreads the rows over any order or period.
        places = np.arange(count) * 0.6180339887498949 % 1 * len(matrix)
        columns = matrix if len(matrix) < 4 * count else matrix[places.astype(np.intp)]
    return linalg.is_benign(columns.T @ columns)


class _NullSpace:
    """The combinations of the columns of some `terms` that are zero, one in each row of `basis`."""

    def __init__(self, terms: Sequence[Term], basis: Array) -> None:
        self._terms, self._basis = terms, np.linalg.qr(basis.T)[0].T

    def _split(self, columns: Sequence[int]) -> tuple[Array, Array]:
        """Return the combinations that involve some columns, and those that do not."""
        if not (len(columns) and len(self._basis)):
            return self._basis[:0], self._basis
        part = self._basis[:, columns]
        turn, values, _ = np.linalg.svd(part, full_matrices=len(columns) < len(part))
        turned, rank = turn.T @ self._basis, int((values > _ZERO).sum())
        return turned[:rank], turned[rank:]

    def absorbs(self, others: Collection[int], term: int) -> bool:
        """Say whether the terms with these numbers span all the columns of another."""
        columns = list(self._terms[term].columns)
        outside = (t for k, t in enumerate(self._terms) if k != term and k not in others)
        within = self._split([j for t in outside for j in t.columns])[1][:, columns]
        enough = 0 < len(columns) <= len(within)
        return enough and bool(np.linalg.matrix_rank(within, _ZERO) == len(columns))

    def terms_involved(self) -> list[str]:
        """Name the terms, but for the intercept, whose coefficients are not unique."""
        used = np.linalg.norm(self._basis, axis=0) > _ZERO
        return [term.name for term in self._terms if term.variables and used[[*term.columns]].any()]

    def eliminate(self, columns: Sequence[int]) -> dict[int, Array]:
        """Take out each of these columns in turn that is redundant, with a combination for it."""
        aliases = {}
        for j in columns:
            involving, self._basis = self._split([j])
            if len(involving):
                aliases[j] = involving[0] / involving[0, j]
        return aliases
