"""Signs that an outcome is not the continuous one that a model takes it for."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from simresid.data.equation_data import EquationData
from simresid.numerics.arrays import Array, Mask

Side = Literal["left", "right"]

# A pile has this many observations, and this many times as many as each of the values next to it.
_FEWEST, _RATIO, _NEIGHBOURS = 5, 3, 3


def is_binary(values: Array) -> bool:
    """Say whether there are exactly two values."""
    low, high = values.min(), values.max()
    return bool(low < high and all(((p == low) | (p == high)).all() for p in (values[:64], values)))


def at_ends(
    values: Array, weights: Array, censored: Mask | None = None
) -> Iterator[tuple[Side, float, int]]:
    """Yield the side, the value and the count of any pile at an end that is not `censored`."""
    ends: dict[Side, float] = {"left": values.min(), "right": values.max()}
    for side, end in ends.items():
        there = values == end
        if censored is not None and (there & censored).any():
            continue
        if (count := weights[there].sum()) < _FEWEST:
            continue
        distinct, places = np.unique(values, return_inverse=True)
        counts = np.bincount(places, weights)[:: 1 if side == "left" else -1]
        if len(distinct) > 2 and count >= _RATIO * counts[1 : 1 + _NEIGHBOURS].max():
            yield side, float(end), int(count)


def pile_notes(values: Array, weights: Array, name: str, censored: Mask | None = None) -> list[str]:
    """Describe the piles of an outcome in a model that has no limits to set."""
    return [
        f"{count:,} rows have {name} = {value!r}, its "
        f"{'lowest' if side == 'left' else 'highest'} value. If it is censored there, this model "
        "does not allow for that, and its estimates are biased."
        for side, value, count in at_ends(values, weights, censored)
    ]


def of_linear(equation: EquationData, y: Array) -> list[str]:
    """Describe the piles of a linear model's outcome. Its projection stays valid, so none warns."""
    return pile_notes(y, equation.weights, str(equation.outcome.name))
