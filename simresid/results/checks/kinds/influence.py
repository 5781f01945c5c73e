"""The check that no few rows move a coefficient further than chance explains."""

from dataclasses import replace

import numpy as np

from simresid.common.options import in_words
from simresid.data.rows import Rows
from simresid.diagnostics import influence
from simresid.numerics.arrays import Indices
from simresid.results.base.view import FitView
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import (
    NO_FREEDOM,
    CheckKind,
    CheckRow,
    Failure,
    RowsOfChecks,
    Words,
)
from simresid.results.checks.standing_out import values_of

_MOST_LEVELS = 20


def slopes(view: FitView) -> list[int]:
    """Return the columns of the coefficients that are of interest: no constant, no large factor."""
    terms = [term for term in view.sample.design.terms if not term.is_fixed_effect]
    return [j for t in terms if t.variables and len(t.columns) <= _MOST_LEVELS for j in t.columns]


def influential(view: FitView) -> influence.Influence:
    """Return the rows that move one of the `slopes` further than chance explains."""
    return influence.most_influential(view.estimate, view.equation, slopes(view))


def row_names(rows: Rows, chosen: Indices) -> str:
    """Name some rows as the user knows them: 'rows 3, 12 and 40'."""
    names = sorted(map(rows.name, chosen.tolist()), key=lambda name: (len(name), name))
    if len(names) > 1 and all(name.startswith("row ") for name in names):
        return "rows " + in_words([name.removeprefix("row ") for name in names])
    return in_words(names)


def _rows(case: Examination) -> RowsOfChecks:
    if not slopes(case.view):
        return
    if case.is_saturated:
        yield (), CheckRow.not_applicable(NO_FREEDOM)
    else:
        worst, unit = influential(case.view), "standard errors, move of a slope"
        names = row_names(case.view.sample.rows, np.unique(worst.rows))
        note = f"The most influential: {names}." * bool(len(worst.rows))
        row = CheckRow(worst.statistic, max(1, len(worst.rows)), worst.pvalue)
        yield (), replace(row, effect=worst.move, unit=unit, note=note)


def _words(failure: Failure) -> Words:
    values = values_of(failure.view, np.unique(influential(failure.view).rows))
    return Words(
        "A few rows move a coefficient on their own",
        f"{failure.row(INFLUENCE).note} {values} Only a refit can say how far.",
        "Look for an error there, and refit without them to see what changes.",
    )


INFLUENCE = CheckKind(
    "influence",
    210,
    "other",
    "influence",
    rows=_rows,
    words=_words,
    picture="influence",
    share=0.05,
    fault="rows that move a coefficient alone",
)
