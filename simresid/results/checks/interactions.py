"""The pairs of variables whose interaction a model lacks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from simresid.data.design.design import Term
from simresid.data.formulas.vocabulary import FIXED_EFFECT
from simresid.data.table.names import quoted
from simresid.diagnostics.screening import CandidateTerms
from simresid.errors import DataError
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView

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


def own_terms(view: FitView, variable: str) -> list[Term]:
    """Return the terms that read this variable alone."""
    return [t for t in view.sample.design.terms if t.variables == (variable,) and t.columns]


def term_code(term: Term) -> str:
    """Return a term as a formula writes it."""
    if term.is_fixed_effect:
        return "C" + term.name.removeprefix(FIXED_EFFECT)
    return quoted(term.name) if term.name in term.variables else term.name


def main_effects(view: FitView) -> dict[str, MainEffect]:
    """Return the main effect of each variable that has one, but for large factors."""
    sample, effects = view.sample, {}
    for name in sample.design.variables:
        terms = sorted(own_terms(view, name), key=lambda term: term.name != name)
        if not terms or terms[0].is_generated or len(terms[0].columns) > _MOST_COLUMNS:
            continue
        code, places = term_code(terms[0]), list(terms[0].columns)
        is_factor = name in sample.design.factors or "[T." in sample.design.names[places[0]]
        if is_factor or len(places) == 1:
            effects[name] = MainEffect(
                name, code, code, len(places), partial(_of_design, view, places), is_factor
            )
            continue
        try:
            values = sample.filled(sample.rows.column(name, name).to_numpy(dtype=float)[:, None])
        except DataError:
            continue
        effects[name] = MainEffect(name, quoted(name), code, 1, values.__getitem__, False)
    return effects


def _of_design(view: FitView, places: list[int], rows: slice) -> Array:
    return view.mean.take(rows).original(places)


def pairs(view: FitView) -> dict[tuple[str, ...], tuple[MainEffect, MainEffect]]:
    """Return each pair that no term joins, by the names of its two variables."""
    joined = {
        frozenset(pair) for t in view.sample.design.terms for pair in combinations(t.variables, 2)
    }
    return {
        (a.variable, b.variable): (a, b)
        for a, b in combinations(main_effects(view).values(), 2)
        if frozenset((a.variable, b.variable)) not in joined and a.width * b.width <= _MOST_COLUMNS
    }


def products(
    view: FitView, chosen: Sequence[tuple[MainEffect, MainEffect]]
) -> list[CandidateTerms]:
    """Return the columns of the interactions, in batches."""
    # Without the means, a product would be lost in the rounding of a year times an age. They
    # change the test of a model that has no constant.
    some = slice(None, None, 1 + len(view.estimate.weights) // _PROBED)
    mean = view.mean.take(some)
    has_constant = not mean.new_directions(np.ones((len(mean.offset), 1))).size
    effects = {main for pair in chosen for main in pair}
    centres = {main: main.columns(some).mean(axis=0) * has_constant for main in effects}
    batches = (chosen[start : start + _BATCH] for start in range(0, len(chosen), _BATCH))
    return [
        CandidateTerms(partial(_products, batch, centres), [a.width * b.width for a, b in batch])
        for batch in batches
    ]


def _products(
    chosen: Sequence[tuple[MainEffect, MainEffect]], centres: dict[MainEffect, Array], rows: slice
) -> Array:
    effects = {e for pair in chosen for e in pair}
    centred = {e: np.ascontiguousarray((e.columns(rows) - centres[e]).T) for e in effects}
    return np.array([u * v for a, b in chosen for u in centred[a] for v in centred[b]]).T
