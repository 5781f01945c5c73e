"""The pairs of variables whose interaction a model lacks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from simresid.data.design import Term
from simresid.data.names import quoted
from simresid.diagnostics.screening import Terms
from simresid.errors import DataError
from simresid.numerics.arrays import Array
from simresid.results.view import View

_MOST_COLUMNS, _BATCH, _PROBED = 12, 12, 20_000


@dataclass(frozen=True, eq=False)
class MainEffect:
    """A variable as it enters the model: the `code` of its leading term, and its `width`.

    `columns` makes them for some rows. For a spline they are the variable itself, and `whole` is
    the code of the spline.
    """

    variable: str
    code: str
    whole: str
    width: int
    columns: Callable[[slice], Array]
    is_factor: bool


def own_terms(view: View, variable: str) -> list[Term]:
    """Return the terms that read this variable alone."""
    return [t for t in view.sample.design.terms if t.variables == (variable,) and t.columns]


def term_code(term: Term) -> str:
    """Return a term as a formula writes it."""
    return quoted(term.name) if term.name in term.variables else term.name


def main_effects(view: View) -> dict[str, MainEffect]:
    """Return the main effect of each variable that has one, but for large factors."""
    sample, found = view.sample, {}
    for name in sample.design.variables:
        terms = sorted(own_terms(view, name), key=lambda term: term.name != name)
        if not terms or terms[0].is_generated or len(terms[0].columns) > _MOST_COLUMNS:
            continue
        code, places = term_code(terms[0]), list(terms[0].columns)
        is_factor = name in sample.design.factors or "[T." in sample.design.names[places[0]]
        if is_factor or len(places) == 1:
            found[name] = MainEffect(
                name, code, code, len(places), partial(_of_design, view, places), is_factor
            )
            continue
        try:
            values = sample.filled(sample.rows.column(name, name).to_numpy(dtype=float)[:, None])
        except DataError:
            continue
        found[name] = MainEffect(name, quoted(name), code, 1, values.__getitem__, False)
    return found


def _of_design(view: View, places: list[int], rows: slice) -> Array:
    return view.mean.take(rows).original(places)


def pairs(view: View) -> dict[str, tuple[MainEffect, MainEffect]]:
    """Return each pair that no term joins, by the name of its check."""
    joined = {
        frozenset(pair) for t in view.sample.design.terms for pair in combinations(t.variables, 2)
    }
    return {
        f"interaction:{a.variable}:{b.variable}": (a, b)
        for a, b in combinations(main_effects(view).values(), 2)
        if frozenset((a.variable, b.variable)) not in joined and a.width * b.width <= _MOST_COLUMNS
    }


def products(view: View, chosen: Sequence[tuple[MainEffect, MainEffect]]) -> list[Terms]:
    """Return the columns of the interactions, in batches."""
    # Without the means, a product would be lost in the rounding of a year times an age. They
    # change the test of a model that has no constant.
    some = slice(None, None, 1 + len(view.estimate.weights) // _PROBED)
    mean = view.mean.take(some)
    has_constant = not mean.new_directions(np.ones((len(mean.offset), 1))).size
    effects = {own for pair in chosen for own in pair}
    centres = {own: own.columns(some).mean(axis=0) * has_constant for own in effects}
    batches = (chosen[start : start + _BATCH] for start in range(0, len(chosen), _BATCH))
    return [
        Terms(partial(_products, batch, centres), [a.width * b.width for a, b in batch])
        for batch in batches
    ]


def _products(
    chosen: Sequence[tuple[MainEffect, MainEffect]], centres: dict[MainEffect, Array], rows: slice
) -> Array:
    effects = {own for pair in chosen for own in pair}
    centred = {own: np.ascontiguousarray((own.columns(rows) - centres[own]).T) for own in effects}
    return np.array([u * v for a, b in chosen for u in centred[a] for v in centred[b]]).T
