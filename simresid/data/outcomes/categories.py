"""The coding of a binary or an ordered outcome."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.table.columns import is_factor
from simresid.data.table.names import quoted
from simresid.errors import DataError, IdentificationError, OptionError
from simresid.numerics.arrays import Indices, Mask

_MOST_LEVELS = 50
_FOR_AMOUNTS = (
    "This model takes two whole numbers or two labels. Recode it, or for an amount use tobit or "
    "linear."
)


def binary(
    outcome: pd.Series, event: Any = None, call: Callable[[str], str] | None = None
) -> tuple[Mask, str]:
    """Return which rows had the event, and the event's label.

    By default the event is the later of the two levels: the larger number, True, the last
    category, or the label that sorts last. `call` writes the user's call for the outcome that is
    true where this one has a given value, for the advice on one with more than two.
    """
    levels = _levels(outcome)
    fractions = not is_factor(outcome) and any(level != int(level) for level in levels)
    if len(levels) > 2 or fractions:
        raise DataError(
            f"The outcome {outcome.name!r} is not binary: it takes the values "
            f"{listing(levels, 5)}. "
            + (_FOR_AMOUNTS if fractions else _for_classes(outcome, levels, event, call))
        )
    _require_variation(outcome, levels)
    chosen = (
        [level for level in levels if event in (level, str(level))] if event is not None else levels
    )
    if not chosen:
        raise OptionError(
            f"event must be one of the outcome's levels {listing(levels)}, not {event!r}."
        )
    values = outcome.array if is_factor(outcome) else outcome.to_numpy()
    return np.asarray(values == chosen[-1]), str(chosen[-1])


def _for_classes(
    outcome: pd.Series, levels: list[Any], event: Any, call: Callable[[str], str] | None
) -> str:
    """Say how to fit an outcome with more than two classes."""
    commonest = levels[int(outcome.value_counts().loc[levels].argmax())]
    level = next((level for level in levels if event in (level, str(level))), commonest)
    level, name = level.item() if isinstance(level, np.generic) else level, str(outcome.name)
    if not isinstance(level, str | int | float):  # such as an interval, which has no literal
        level, spelled = str(level), ".astype(str)"
    else:
        spelled = ""
    comparison = f"{spelled} == {level!r}"
    if call is None:
        text = name if re.fullmatch(r"[\w.]+\(.*\)", name) else quoted(name)
        how = f"make the outcome I({text}{comparison})" + ", without event=" * (event is not None)
    else:
        how = f"call {call(comparison)}"
    if not is_factor(outcome):
        other = "use ordered_probit for ranks, poisson for counts, or tobit or linear for amounts"
    elif outcome.cat.ordered:
        other = "use ordered_probit or ordered_logit, since the classes have an order"
    else:
        other = (
            "if the classes have an order, give it as levels= to ordered_probit or ordered_logit. "
            "There is no multinomial model for classes without one"
        )
    return f"This model takes two classes. To set {level!r} against the rest, {how}. Or {other}."


def other_level(outcome: pd.Series, event: str) -> str:
    """Return the label of the level of a binary outcome that is not the event."""
    return next(str(level) for level in _levels(outcome) if str(level) != event)


def events_by_equation(event: Any, names: Sequence[str]) -> list[Any]:
    """Return the level that was chosen as each equation's event, or None."""
    if event is not None and not (isinstance(event, Mapping) and event.keys() <= set(names)):
        raise OptionError(
            f"With several equations, event is a dict with keys among {listing(names)}, such as "
            f"{{{names[0]!r}: 1}}."
        )
    return [(event or {}).get(name) for name in names]


def binary_outcomes(
    outcomes: Mapping[str, pd.Series], event: Any
) -> tuple[list[Mask], tuple[str, ...]]:
    """Return which rows had each equation's event, and the names of the events."""
    chosen = events_by_equation(event, list(outcomes))
    happened, levels = zip(*map(binary, outcomes.values(), chosen), strict=True)
    return list(happened), tuple(map("{} = {}".format, outcomes, levels))


def _levels(outcome: pd.Series) -> list[Any]:
    if is_factor(outcome):
        return list(outcome.cat.remove_unused_categories().cat.categories)
    if not len(observed := outcome.to_numpy()):
        return []
    values = np.array([observed[:64].min(), observed[:64].max()])
    if values[0] == values[1] or not ((observed == values[0]) | (observed == values[1])).all():
        values = np.sort(outcome.unique())
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in values.tolist()]


def _require_variation(outcome: pd.Series, levels: list[Any]) -> None:
    if len(levels) < 2:
        raise IdentificationError(
            f"The outcome {outcome.name!r} is constant: it is {listing(levels)} in every row used."
        )


def ordered(
    outcome: pd.Series, levels: Sequence[Any] | None
) -> tuple[Indices, list[Any], list[Any]]:
    """Return each row's rank among the levels that occur, those levels, and the empty ones."""
    seen = _levels(outcome)
    if len(seen) > _MOST_LEVELS:
        raise DataError(
            f"The outcome {outcome.name!r} has {len(seen):,} values, and an ordered probit takes "
            f"at most {_MOST_LEVELS}. Group them, or use a Tobit."
        )
    _require_variation(outcome, seen)
    if levels is None and is_factor(outcome) and not outcome.cat.ordered:
        raise DataError(
            f"The levels {listing(seen)} of {outcome.name!r} have no order. Give levels= from low "
            "to high, or make the column an ordered categorical."
        )
    if levels is None:
        levels = list(outcome.cat.categories) if is_factor(outcome) else seen
    # Levels typed on the command line are text.
    declared = [
        next((level for level in seen if name in (level, str(level))), name) for name in levels
    ]
    unknown = [level for level in seen if level not in declared]
    if unknown or len(set(declared)) < len(declared):
        raise OptionError(
            f"levels must name each level once. Not among them: {listing(unknown) or 'none'}."
        )
    used = [level for level in declared if level in seen]
    codes = sum(rank * (outcome == level).to_numpy() for rank, level in enumerate(used))
    return np.asarray(codes), used, [level for level in declared if level not in seen]
