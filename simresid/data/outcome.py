"""The coding of a binary outcome."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.data.frames import is_factor
from simresid.data.options import listing
from simresid.errors import DataError, IdentificationError, OptionError
from simresid.numerics.arrays import Mask


def binary(outcome: pd.Series, event: Any = None) -> tuple[Mask, str]:
    """Return which rows had the event, and the event's label.

    By default the event is the later of the two levels: the larger number, True, the last
    category, or the label that sorts last.
    """
    levels = _levels(outcome)
    fractions = not is_factor(outcome) and any(level != int(level) for level in levels)
    if len(levels) > 2 or fractions:
        raise DataError(
            f"The outcome {outcome.name!r} is not binary: it takes the values "
            f"{listing(levels, 5)}. "
            "A probit needs two whole numbers or two labels. Recode it, or use a Tobit."
        )
    if len(levels) < 2:
        raise IdentificationError(
            f"The outcome {outcome.name!r} is constant: it is {listing(levels)} in every row used."
        )
    chosen = (
        [level for level in levels if event in (level, str(level))] if event is not None else levels
    )
    if not chosen:
        raise OptionError(
            f"event must be one of the outcome's levels {listing(levels)}, not {event!r}."
        )
    return np.asarray(outcome == chosen[-1]), str(chosen[-1])


def _levels(outcome: pd.Series) -> list[Any]:
    if is_factor(outcome):
        return list(outcome.cat.categories)
    values = np.sort(outcome.unique()).tolist()
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in values]
