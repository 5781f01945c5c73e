"""Which rows lack what a model needs, and the rows that remain."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.data import dates, names, spellings
from simresid.data.auxiliary import LABELS, frequencies, sampling_weights
from simresid.data.design import Design
from simresid.data.formulas.expressions import Expression, Read
from simresid.data.formulas.terms import Terms
from simresid.data.options import counted
from simresid.data.rows import Excluded, Rows
from simresid.data.spread import SpreadFormula, spread_terms
from simresid.errors import DataError, IdentificationError, warn
from simresid.numerics.arrays import Mask

# Which rows lack a value, for each column that has any such
Gaps = dict[str, Mask]
# What counts the observations of a row, and how a row without any is described
_NONE = {"freq_weights": "a frequency weight of 0", "trials": "no trials"}


def merged(*parts: Mapping[str, Mask]) -> Gaps:
    """Join the gaps that several uses of the columns find."""
    found: Gaps = {}
    for name, missing in (item for part in parts for item in part.items()):
        if missing.any():
            found[name] = missing | found.get(name, False)
    return found


def _of(columns: Iterable[pd.Series]) -> Gaps:
    return merged(*({str(item.name): item.isna().to_numpy()} for item in columns if item.hasnans))


def column_gaps(rows: Rows, wanted: Iterable[str], factors: Collection[str] = ()) -> Gaps:
    """Return the gaps of named columns."""
    wanted = dict.fromkeys(wanted)
    for name in wanted:
        names.locate(rows.frame, name)
    return _of(rows.column(name, name, labels=name in factors) for name in wanted)


def design_gaps(rows: Rows, design: Design) -> Gaps:
    """Return the gaps, in new rows, of the columns that a fitted design reads."""

    def own(name: str) -> Gaps:
        try:
            return column_gaps(rows, [name], design.factors)
        except DataError:  # A term may read such text in a way of its own. If not, it will refuse.
            return column_gaps(rows, [name], [name])

    return merged(*map(own, design.variables))


def auxiliary_gaps(rows: Rows, auxiliary: Mapping[str, Any]) -> Gaps:
    """Return the gaps of the auxiliary variables."""
    given = (
        (role, spec)
        for role, spec in auxiliary.items()
        if not isinstance(spec, Real | SpreadFormula)
    )
    columns = _of(rows.column(spec, role, labels=role in LABELS) for role, spec in given)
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
    """A lag lacks its value where an earlier row does, so it is asked itself."""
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
    """Leave out the rows with a missing value, a weight of zero or `excluded`, and say so."""
    if excluded is not None and excluded.required:
        _require_complete(everything, missing, ~excluded.rows)
    rows, notes = without_gaps(everything, missing), []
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
        raise IdentificationError(" ".join(["There are no rows to fit.", *notes]))
    for note in notes:
        warn(note)
    return rows, tuple(notes)


def _require_complete(rows: Rows, missing: Mapping[str, Mask], needed: Mask) -> None:
    for name, gap in missing.items():
        if (lacking := gap & needed).any():
            raise DataError(
                f"{name!r} is missing in {counted(int(lacking.sum()), 'row')} of the fit, first in "
                f"{rows.name(int(np.argmax(lacking)))}, so the refit cannot use the same rows. "
                f"Make both fits on data.dropna(subset=[{name!r}])."
            )


def reading_notes(
    rows: Rows, outcomes: Iterable[str], terms: Iterable[Terms], auxiliary: Mapping[str, Any]
) -> tuple[str, ...]:
    """Say which columns differ in letter case or hold dates, and which clusters look alike."""
    given = {role: spec for role, spec in auxiliary.items() if isinstance(spec, str)}
    reads = [
        read for own in terms for item in own.variables.values() for read in item.reads.values()
    ]
    reads += [Read(name, "numbers") for spec in outcomes for name in rows.sources(spec)]
    reads += [
        Read(name, "labels" if role in LABELS or not rows.is_name(spec) else "numbers")
        for role, spec in given.items()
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
    return tuple(dict.fromkeys(notes))
