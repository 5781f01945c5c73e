"""From ``y ~ x + [d ~ z]`` to the structural design and the instruments, on the same rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted, listing
from simresid.data.auxiliary import given_auxiliary, with_offset
from simresid.data.design.design import Design, require_finite
from simresid.data.equation_data import CompleteRows, EquationData
from simresid.data.formulas import terms as formulas
from simresid.data.formulas.encoding import build
from simresid.data.formulas.syntax import masked
from simresid.data.rows import Excluded
from simresid.data.table.frames import as_frame
from simresid.errors import DataError, IdentificationError, OptionError
from simresid.numerics.arrays import Array
from simresid.numerics.dummies import Dummies

_FORM = "'y ~ x + [d ~ z]', for an endogenous d and an instrument z"


@dataclass(frozen=True, eq=False)
class Instrumented:
    """A structural equation, its `endogenous` columns, and the design of the first stage."""

    sample: EquationData
    matrix: Array
    endogenous: list[int]
    first_design: Design
    first_matrix: Array
    excluded: list[str]

    @property
    def names(self) -> list[str]:
        """The names of the endogenous columns."""
        return [self.sample.design.names[j] for j in self.endogenous]


def _split(text: Any) -> tuple[str, str, str, str]:
    """Return what precedes the brackets, their two sides, and what follows."""
    if not isinstance(text, str):
        raise OptionError(f"Give a formula such as {_FORM}.")
    match = re.fullmatch(
        r"([^~\[]+~(?:[^~\[]*\+)?\s*)\[([^~\]]+)~([^~\]]+)\](\s*(?:[-+][^~\[]*)?)", masked(text)
    )
    if not match or not (match[2].strip() and match[3].strip()):
        raise DataError(
            f"The formula {text!r} needs one pair of brackets, added like a term, as in {_FORM}. "
            "Write several as [d1 + d2 ~ z1 + z2]."
        )
    before, endogenous, instruments, after = (text[slice(*match.span(j))] for j in range(1, 5))
    return before, endogenous, instruments, after


def _bracketed(text: str, frame: pd.DataFrame) -> set[str]:
    """Return the names of the terms on one side within the brackets."""
    terms = formulas.parse_terms(text, frame).without_offset("The part in square brackets")
    return set(map(terms.name, terms.products)) - {"1"}


def assemble_instrumented(
    text: Any, data: Any, auxiliary: Mapping[str, Any], excluded: Excluded | None, coded: bool
) -> Instrumented:
    """Return the structural and first-stage designs, on the rows that are complete for both.

    If `coded`, large factors are kept as codes, unless they stand inside the brackets.
    """
    before, inside, instruments, after = _split(text)
    frame = as_frame(data)
    (outcome,), terms = formulas.parse(before + inside + after, frame, 1)
    first_terms = formulas.parse(before + instruments + after, frame, 1)[1]
    endogenous_terms = _bracketed(inside, frame)
    bracketed = endogenous_terms | _bracketed(instruments, frame)
    auxiliary = with_offset(given_auxiliary(auxiliary, frame), terms.offset, frame)
    chosen = CompleteRows.of(frame, [outcome], [terms, first_terms], auxiliary, excluded)
    rows, values = chosen.rows, chosen.rows.outcome(outcome)
    built = build(terms, rows, coded=coded, in_full=bracketed)
    equation, matrix = chosen.equation(text, values, built, auxiliary)
    design = equation.design
    first = chosen.estimable(build(first_terms, rows, coded=coded, in_full=bracketed))
    equation = equation.noting(*(note for note in first.notes if note not in equation.notes))
    if values.dtype == float:
        require_finite(values.to_numpy()[:, None], [outcome], rows)
    endogenous = _endogenous_columns(design, endogenous_terms, first.design)
    known = set(design.names)
    outside = [name for name in first.design.names if name not in known]
    first_matrix = first.matrix
    if coded and _coded_names(design, matrix) != _coded_names(first.design, first_matrix):
        matrix, first_matrix = np.asarray(matrix), np.asarray(first_matrix)
    iv_data = Instrumented(equation, matrix, endogenous, first.design, first_matrix, outside)
    if (count := len(first.design.names) - len(design.names) + len(endogenous)) < len(endogenous):
        raise IdentificationError(
            f"There are too few instruments: {count} for "
            f"{counted(len(endogenous), 'endogenous regressor')} ({listing(iv_data.names)}). Each "
            "needs one that is not a regressor itself."
        )
    return iv_data


def _coded_names(design: Design, matrix: Array) -> set[str]:
    dummies = Dummies.of(matrix)
    return {design.names[j] for j in dummies.places} if dummies else set()


def _endogenous_columns(design: Design, names: set[str], first: Design) -> list[int]:
    terms = [term for term in design.terms if term.name in names]
    if not terms:
        raise DataError(f"The brackets hold no endogenous regressor. Write {_FORM}.")
    for term in terms:
        if set(term.variables) <= set(first.variables):
            raise DataError(
                f"{term.name!r} is endogenous, but the exogenous terms or the instruments read it "
                "too. Put every term that uses it on the left inside the brackets."
            )
    return [j for term in terms for j in term.columns]
