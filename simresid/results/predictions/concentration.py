"""Whether most of an average comes from a few of its rows."""

from collections.abc import Callable

import numpy as np

from simresid.numerics.arrays import Array, Indices

# An average is lopsided if at most this share of the rows gives that share of it.
FEW_GIVE_MOST, HALF_GIVE_ALL = (0.02, 0.5), (0.5, 0.99)
Rule = tuple[float, float]


def lopsided(
    terms: Array, shares: Array, codes: Indices, rules: list[Rule], name: Callable[[int], str]
) -> str | None:
    """Say how few rows give how much of the mean of some `terms`, in the first group where few do.

    The terms are by label and row, and count by their size. The `shares` of a group's rows sum to
    one. Rows whose terms are zero have no part in it. A single row is given its `name`.
    """
    sizes = np.abs(terms).sum(axis=0)
    if not 0 < (largest := sizes.max()) < np.inf:
        return None
    sizes /= largest
    parts = shares * sizes
    totals, squares, counted = (
        np.bincount(codes, values) if codes.any() else values.sum(keepdims=True)
        for values in (parts, parts * sizes, shares * (sizes > 0))
    )
    # By Cauchy and Schwarz no other group can meet a rule, so most need no sorting.
    bound = min(most**2 / few for few, most in rules)
    for group in np.flatnonzero(squares * counted > bound * totals**2):
        rows = np.flatnonzero((codes == group) & (shares > 0))
        order = rows[np.argsort(-sizes[rows])]
        given, held = np.cumsum(parts[order]) / totals[group], np.cumsum(shares[order])
        for few, most in rules:
            if held[last := int(np.searchsorted(given, most))] <= few * counted[group]:
                who = f"{last + 1:,} of the {len(rows):,} rows{' of a group' * (len(totals) > 1)}"
                who += f", {name(int(order[0]))}," * (not last)
                return f"{who} give{'s' * (not last)} {int(100 * given[last])}%"
    return None
