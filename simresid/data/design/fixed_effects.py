"""The fixed effects of a design: which are redundant, and which regressors they absorb."""

from collections.abc import Mapping

import numpy as np

from simresid.common.options import counted, listing
from simresid.data.design import aliasing
from simresid.data.design.design import Design, Term
from simresid.errors import CollinearityError
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.levels import Levels, redundant_levels


def without_redundant(
    design: Design, matrix: Array, codes: Mapping[Term, Indices]
) -> tuple[Design, Array, tuple[str, ...]]:
    """Leave out the effects that those of other factors account for, with a note on them.

    `codes` says which of a term's columns each row has, and is −1 for its base. The design's first
    column is the intercept.
    """
    first, *others = sorted(codes, key=lambda term: -len(term.columns))
    factors = [codes[term] for term in (first, *others)]
    redundant = redundant_levels(factors)
    places = [np.array(term.columns, np.intp) for term in others]
    left_out = np.concatenate([p[levels] for p, levels in zip(places, redundant, strict=True)])
    if not left_out.size:
        return design, matrix, ()
    null = np.zeros(len(design.names))
    null[left_out] = linalg.irrational_weights(len(left_out))
    effects = Levels.of(factors, redundant).demeaned((matrix @ null)[:, None])[1][:, 0]
    effects[1 : len(first.columns) + 1] -= effects[0]
    null[[0, *first.columns, *np.concatenate(list(map(np.delete, places, redundant)))]] = -effects
    notes = tuple(
        f"The other fixed effects account for "
        f"{'all' if len(levels) == len(term.columns) else f'{len(levels):,}'} of those of "
        f"{term.label}. These were left out, and the fit is the same."
        for term, levels in zip(others, redundant, strict=True)
        if len(levels)
    )
    return *aliasing.without_columns(design, matrix, left_out.tolist(), null), notes


def singleton_notes(term: Term, levels: list[object], counts: Array) -> tuple[str, ...]:
    """Name the levels of a factor that have one observation."""
    if not (single := [levels[j] for j in np.flatnonzero(counts == 1)]):
        return ()
    return (
        f"{counted(len(single), 'level')} of {term.label} {'has' if len(single) == 1 else 'have'} "
        f"a single observation, which its effect fits exactly: {listing(single, 20)}. Such rows "
        "are kept, but add no variation for the slopes.",
    )


def refuse_absorbed(design: Design, matrix: Array) -> None:
    """Name any regressor that the fixed effects leave no variation to."""
    if not (terms := [term for term in design.terms if term.is_fixed_effect]):
        return
    effects = design.fixed_effect_columns
    for j, relation in aliasing.dependent_columns(matrix, aliasing.effects_first(design)).items():
        sizes = np.abs(relation) * np.sqrt(linalg.row_products(matrix.T, matrix.T) / len(matrix))
        used = set(np.flatnonzero(sizes > 1e-6).tolist()) - {j}
        if j in effects or used.isdisjoint(effects - {0}):
            return
        factors = listing(term.label for term in terms if not used.isdisjoint(term.columns))
        others = [design.names[k] for k in sorted(used - effects)]
        raise CollinearityError(
            f"The fixed effects of {factors}{f', with {listing(others)},' if others else ''} "
            f"account for all the variation in {design.names[j]!r}, so it has no coefficient. "
            "Remove it, or those effects."
        )
