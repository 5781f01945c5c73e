"""Which rows lack what a model needs, and the rows that remain."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted, listing
from simresid.data.auxiliary import LABELS, frequencies, sampling_weights
from simresid.data.conditions import condition
from simresid.data.design.design import Design
from simresid.data.design.spread import SpreadFormula, spread_terms
from simresid.data.formulas.expressions import Expression, Read
from simresid.data.formulas.terms import Terms
from simresid.data.rows import Excluded, Rows
from simresid.data.table import cells, dates, names, spellings
from simresid.errors import DataError, IdentificationError, warn
from simresid.numerics.arrays import Mask

# Which rows lack a value, for each column that has any such
Gaps = dict[str, Mask]
# What counts the observations of a row, and how a row without any is described
_NONE = {"freq_weights": "a frequency weight of 0", "trials": "no trials"}
# A factor with so many levels is taken for the units of a panel.
_MANY_UNITS = 20


def merged(*parts: Mapping[str, Mask]) -> Gaps:
    """Join several masks of missing rows by column name, leaving out columns that lack nothing."""
    gaps: Gaps = {}
    for name, missing in (pair for part in parts for pair in part.items()):
        if missing.any():
            gaps[name] = missing | gaps.get(name, False)
    return gaps


def _of(columns: Iterable[pd.Series]) -> Gaps:
    return merged(
        *({str(column.name): column.isna().to_numpy()} for column in columns if column.hasnans)
    )


def column_gaps(rows: Rows, wanted: Iterable[str], factors: Collection[str] = ()) -> Gaps:
    """Return the gaps of named columns."""
    wanted = dict.fromkeys(wanted)
    for name in wanted:
        names.locate(rows.frame, name)
    return _of(rows.column(name, name, labels=name in factors) for name in wanted)


def design_gaps(rows: Rows, design: Design) -> Gaps:
    """Return the gaps, in new rows, of the columns that a fitted design reads."""

    def variable_gaps(name: str) -> Gaps:
        try:
            return column_gaps(rows, [name], design.factors)
        except DataError:  # A term may read such text in a way of its own. If not, it will refuse.
            return column_gaps(rows, [name], [name])

    return merged(*map(variable_gaps, design.variables))


def auxiliary_gaps(rows: Rows, auxiliary: Mapping[str, Any]) -> Gaps:
    """Return the gaps of the auxiliary variables."""
    specs = (
        (role, spec)
        for role, spec in auxiliary.items()
        if not isinstance(spec, Real | SpreadFormula) and role != "subpopulation"
    )
    columns = _of(rows.column(spec, role, labels=role in LABELS) for role, spec in specs)
    return merged(columns, *(term_gaps(rows, terms) for terms in spread_terms(auxiliary)))


def outcome_gaps(rows: Rows, outcomes: Iterable[str]) -> Gaps:
    """Return the gaps of the columns behind some outcomes."""
    parts = []
    for outcome in outcomes:
        if rows.is_name(outcome):
            parts.append(column_gaps(rows, [outcome]))
        else:
            parts.append(_expression_gaps(rows, [rows.parse(outcome)]))
    return merged(*parts)


def term_gaps(rows: Rows, terms: Terms) -> Gaps:
    """Return the gaps of the columns behind the terms."""
    return _expression_gaps(rows, terms.variables.values())


def _expression_gaps(rows: Rows, expressions: Iterable[Expression]) -> Gaps:
    """Return the missing rows of each column that the expressions read.

    A lag lacks its value where an earlier row does, so it is evaluated to find its own gaps.
    """
    lagged, reads = Gaps(), dict[Read, None]()
    for expression in expressions:
        if expression.follows_order:
            lagged[expression.text] = rows.learn(expression)[1].undefined
        else:
            reads |= dict.fromkeys(expression.reads.values())
    return merged(_of(rows.read(*read) for read in reads), lagged)


def without_gaps(rows: Rows, missing: Mapping[str, Mask]) -> Rows:
    """Return the rows that have no gap."""
    if not missing:
        return rows
    return rows.take(np.flatnonzero(~np.logical_or.reduce(list(missing.values()))))


def complete_rows(
    everything: Rows,
    missing: Mapping[str, Mask],
    auxiliary: Mapping[str, Any],
    excluded: Excluded | None,
) -> tuple[Rows, tuple[str, ...]]:
    """Leave out the rows with a missing value, a weight of zero or `excluded`, and say so.

    Rows outside a subpopulation are left out as the user asked, so that note is no warning.
    """
    if excluded is not None and excluded.required:
        _require_complete(everything, missing, ~excluded.rows)
    notes, asked = list[str](), list[str]()
    if "subpopulation" in auxiliary:
        inside, unknown = condition(everything, auxiliary["subpopulation"], "subpopulation")
        asked.append(f"The subpopulation has {inside.sum():,} of the {len(everything):,} rows.")
        gaps = merged(missing, {"subpopulation": unknown})
        everything = everything.take(places := np.flatnonzero(inside | unknown))
        missing = merged({name: gap[places] for name, gap in gaps.items()})
    rows = without_gaps(everything, missing)
    if missing:
        counts = ", ".join(f"{name}: {int(mask.sum()):,}" for name, mask in missing.items())
        notes.append(
            f"Dropped {counted(len(everything) - len(rows), 'row')} of {len(everything):,} for "
            f"missing values ({counts})."
        )
    for role in (role for role in _NONE if role in auxiliary):
        weights = frequencies(rows, auxiliary[role], role)
        rows = rows.weighted(weights if rows.weights is None else weights * rows.weights)
        if zeros := int((weights == 0).sum()):
            rows = rows.take(np.flatnonzero(weights))
            notes.append(f"Dropped {counted(zeros, 'row')} with {_NONE[role]}.")
    if "sampling_weights" in auxiliary:
        weights = sampling_weights(rows, auxiliary["sampling_weights"])
        rows = replace(rows, sampled=weights)
        if zeros := int((weights == 0).sum()):
            rows = rows.take(np.flatnonzero(weights))
            notes.append(f"Dropped {counted(zeros, 'row')} with a sampling weight of 0.")
    if excluded is not None:
        left_out = excluded.rows[rows.positions]
        if (count := int(left_out.sum())) and excluded.required:
            notes.append(f"Left out {counted(count, 'row')}, to keep to those of the earlier fit.")
        rows = rows.take(np.flatnonzero(~left_out)) if count else rows
        rows = replace(rows, separated=excluded.separated)
        notes += excluded.notes
    if not len(rows):
        raise IdentificationError(" ".join(["There are no rows to fit.", *asked, *notes]))
    warn(*notes)
    return rows, (*asked, *notes)


def _require_complete(rows: Rows, missing: Mapping[str, Mask], needed: Mask) -> None:
    for name, gap in missing.items():
        if (lacking := gap & needed).any():
            raise DataError(
                f"{name!r} is missing in {counted(int(lacking.sum()), 'row')} of the fit, first in "
                f"{rows.name(int(np.argmax(lacking)))}, so the refit cannot use the same rows. "
                f"Make both fits on data.dropna(subset=[{name!r}])."
            )


def reading_notes(
    rows: Rows, outcomes: Iterable[str], terms: Sequence[Terms], auxiliary: Mapping[str, Any]
) -> tuple[str, ...]:
    """Say which columns differ in letter case or hold dates, and which clusters look alike."""
    text_specs = {role: spec for role, spec in auxiliary.items() if isinstance(spec, str)}
    reads = [
        read
        for right_side in terms
        for expression in right_side.variables.values()
        for read in expression.reads.values()
    ]
    reads += [Read(name, "numbers") for spec in outcomes for name in rows.sources(spec)]
    reads += [
        Read(name, "labels" if role in LABELS or not rows.is_name(spec) else "numbers")
        for role, spec in text_specs.items()
        for name in rows.sources(spec)
    ]
    notes = []
    for name, mode in dict.fromkeys(reads):
        if not names.look_same(label := names.locate(rows.frame, name), name):
            notes.append(f"The column {label!r} was used for {name!r}.")
        counts = mode == "numbers" and not rows.is_numeric(name)
        if counts and (unit := dates.unit(rows.dated(name, name))):
            notes.append(f"{name!r} is counted in {unit}. For a dummy each, write C({name}).")
    for role in (role for role in LABELS if role in auxiliary):
        groups = rows.column(auxiliary[role], role, labels=True)
        notes += spellings.warn_if_alike(str(groups.name), groups)
    return tuple(dict.fromkeys([*notes, *_lags_across_units(rows, terms, auxiliary)]))


def _lags_across_units(
    rows: Rows, terms: Sequence[Terms], auxiliary: Mapping[str, Any]
) -> list[str]:
    """Warn of a lag in the order of the table, if the fit has groups that look like units."""
    expressions = [value for right_side in terms for value in right_side.variables.values()]
    if not (lags := [expression.text for expression in expressions if expression.ignores_units]):
        return []
    groups = [auxiliary[role] for role in ("random", "cluster") if role in auxiliary]
    # A computed cluster is more often a block of time than a unit.
    units = [name for spec in groups if _is_plain(rows, spec) for name in rows.sources(spec)]
    factors = (name for expression in expressions for name in sorted(expression.factors))
    units += [name for name in factors if names.lookup(rows.frame, name).nunique() >= _MANY_UNITS]
    if not units and all(isinstance(spec, str) for spec in groups):
        return []
    unit = units[0] if units else "unit"
    note = (
        f"{listing(dict.fromkeys(lags))} follows the order of the whole table, so it runs from one "
        f"{unit!r} into the next. For a lag within the units of a panel, write "
        f"lag(x, by={names.quoted(unit)}). For one series, write lag(x, time=t)."
    )
    warn(note)
    return [note]


def _is_plain(rows: Rows, spec: Any) -> bool:
    return not isinstance(spec, str) or rows.is_name(spec) or bool(cells.parts(spec, rows.frame))
