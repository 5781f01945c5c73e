"""From several formulas to equations on the same complete rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from simresid.data import formula
from simresid.data.frames import as_frame
from simresid.data.options import listing
from simresid.data.rows import Rows
from simresid.data.sample import Sample, complete_rows, gaps, outcome_sources
from simresid.errors import DataError, OptionError
from simresid.numerics.arrays import Array, Mask

# (all rows, the outcomes, where the regressors are missing) -> where the outcomes count as missing
OutcomeGaps = Callable[[Rows, Sequence[str], Mapping[str, Mask]], dict[str, Mask]]


def offsets_by_equation(offset: Any, names: Sequence[str]) -> list[dict[str, Any]]:
    """Return each equation's offset as a mapping of sides, empty where it has none."""
    if offset is None or len(names) == 1:
        return [{} if offset is None else {"offset": offset} for _ in names]
    if not isinstance(offset, Mapping) or not offset.keys() <= set(names):
        raise OptionError(
            f"With two equations, offset is a dict with keys among {listing(names)}, such as "
            f"{{{names[0]!r}: 'column'}}."
        )
    return [{"offset": offset[name]} if name in offset else {} for name in names]


def _any_gap(rows: Rows, outcomes: Sequence[str], _: Mapping[str, Mask]) -> dict[str, Mask]:
    sources = (name for outcome in outcomes for name in rows.sources(outcome))
    return gaps(rows, tuple(sources), frozenset(), {})


def assemble_system(
    formulas: Sequence[Any],
    names: Sequence[str] | None,
    data: Any,
    sides: Mapping[str, Any],
    outcome_gaps: OutcomeGaps = _any_gap,
) -> list[tuple[Sample, Array]]:
    """Return each equation's sample and design matrix. `names` default to the outcomes."""
    frame = as_frame(data)
    outcomes, terms = zip(*(_parse(text, frame) for text in formulas), strict=True)
    names = names or outcomes
    if len(set(names) - {"joint"}) < len(names):
        raise DataError(
            f"The outcomes {listing(names)} must differ, and none may be called 'joint'."
        )
    sources = outcome_sources(
        Rows.all(frame), outcomes, [name for t in terms for name in t.columns]
    )
    shared = {role: spec for role, spec in sides.items() if spec is not None and role != "offset"}
    offsets = offsets_by_equation(sides.get("offset"), names)
    missing: dict[str, Mask] = {}
    for own, offset in zip(terms, offsets, strict=True):
        for name, rows_without in gaps(
            Rows.all(frame), own.columns, own.factors, shared | offset
        ).items():
            missing[name] = missing.get(name, False) | rows_without
    rows, notes = complete_rows(
        frame, outcome_gaps(Rows.all(frame), outcomes, missing) | missing, shared
    )
    equations = []
    for text, name, outcome, own, offset in zip(
        formulas, names, outcomes, terms, offsets, strict=True
    ):
        design, matrix = formula.build(own, rows)
        values, dropped = rows.outcome(outcome), len(frame) - len(rows)
        sample = Sample(text, rows, values, sources, design, shared | offset, dropped, notes)
        equations.append((replace(sample, name=name), matrix))
    return equations


def assemble_outcomes(text: Any, data: Any, sides: Mapping[str, Any]) -> list[Sample]:
    """Return a sample for each outcome of ``"y1 + y2 ~ x"``, all with the same terms."""
    if not isinstance(text, str):
        raise OptionError(f"Give a formula such as 'y1 + y2 ~ x + z', not {type(text).__name__}.")
    outcomes, terms = formula.parse(text, frame := as_frame(data), None)
    if "joint" in outcomes:
        raise DataError("No outcome may be called 'joint'. Rename the column.")
    everything, given = (
        Rows.all(frame),
        {role: spec for role, spec in sides.items() if spec is not None},
    )
    sources = outcome_sources(everything, outcomes, terms.columns)
    missing = _any_gap(everything, outcomes, {}) | gaps(
        everything, terms.columns, terms.factors, given
    )
    rows, notes = complete_rows(frame, missing, given)
    design, dropped = formula.build(terms, rows)[0], len(frame) - len(rows)
    return [
        Sample(text, rows, rows.outcome(name), sources, design, given, dropped, notes, name)
        for name in outcomes
    ]


def _parse(text: Any, frame: pd.DataFrame) -> tuple[str, formula.Terms]:
    if not isinstance(text, str):
        raise OptionError(f"Each equation is a formula such as 'y ~ x', not {type(text).__name__}.")
    (outcome,), terms = formula.parse(text, frame, 1)
    return outcome, terms
