"""From several formulas to equations on the same complete rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from simresid.common.options import listing
from simresid.data import missing
from simresid.data.auxiliary import given_auxiliary, with_offset
from simresid.data.equation_data import CompleteRows, EquationData
from simresid.data.formulas import terms as formulas
from simresid.data.formulas.encoding import Built, build
from simresid.data.formulas.terms import Terms
from simresid.data.missing import Gaps
from simresid.data.rows import Excluded, Rows
from simresid.data.table.frames import as_frame
from simresid.errors import DataError, OptionError
from simresid.numerics.arrays import Array


def offsets_by_equation(offset: Any, names: Sequence[str]) -> list[dict[str, Any]]:
    """Return each equation's offset as a mapping by its role, empty where it has none."""
    if offset is None or len(names) == 1:
        return [{} if offset is None else {"offset": offset} for _ in names]
    if not isinstance(offset, Mapping) or not offset.keys() <= set(names):
        raise OptionError(
            f"With several equations, offset is a dict with keys among {listing(names)}, such as "
            f"{{{names[0]!r}: 'column'}}."
        )
    return [{"offset": offset[name]} if name in offset else {} for name in names]


@dataclass(frozen=True, eq=False)
class Equations:
    """Several formulas on one table, with the columns that they share and the offset of each."""

    everything: Rows
    formulas: Sequence[str]
    names: Sequence[str]
    outcomes: Sequence[str]
    terms: Sequence[Terms]
    shared: Mapping[str, Any]
    offsets: Sequence[Mapping[str, Any]]

    @classmethod
    def parse(
        cls,
        texts: Sequence[Any],
        names: Sequence[str] | None,
        data: Any,
        auxiliary: Mapping[str, Any],
    ) -> Self:
        """Read the formulas. `names` default to the outcomes."""
        frame = as_frame(data)
        for text in texts:
            if not isinstance(text, str):
                raise OptionError(
                    f"Each equation is a formula such as 'y ~ x', not {type(text).__name__}."
                )
        parsed = [formulas.parse(text, frame, 1) for text in texts]
        outcomes, terms = [left[0] for left, _ in parsed], [right_side for _, right_side in parsed]
        names = names or outcomes
        if len(set(names) - {"joint"}) < len(names):
            raise DataError(
                f"The outcomes {listing(names)} must differ, and none may be called 'joint'."
            )
        if "offset" not in auxiliary:
            terms = [right_side.without_offset("This model") for right_side in terms]
        offsets = [
            with_offset(given_auxiliary(offset_option, frame), right_side.offset, frame)
            for offset_option, right_side in zip(
                offsets_by_equation(auxiliary.get("offset"), names), terms, strict=True
            )
        ]
        shared = given_auxiliary({**auxiliary, "offset": None}, frame)
        return cls(Rows(frame), texts, names, outcomes, terms, shared, offsets)

    def regressor_gaps(self, equation: int) -> Gaps:
        """Return the gaps of one equation's terms and offset."""
        return missing.merged(
            missing.term_gaps(self.everything, self.terms[equation]),
            missing.auxiliary_gaps(self.everything, self.offsets[equation]),
        )

    def complete(
        self, gaps: Gaps, excluded: Excluded | None, treatment: int | None = None
    ) -> CompleteRows:
        """Return the rows without these gaps, or any in the shared columns."""
        gaps = missing.merged(gaps, missing.auxiliary_gaps(self.everything, self.shared))
        return CompleteRows.among(
            self.everything, self.outcomes, self.terms, self.shared, gaps, excluded, treatment
        )

    def samples(
        self, chosen: CompleteRows, designs: Sequence[Built]
    ) -> list[tuple[EquationData, Array]]:
        """Return each equation's data and design matrix. Each gets the notes of all equations."""
        parts = zip(self.formulas, self.outcomes, designs, self.offsets, self.names, strict=True)
        equations = [
            chosen.equation(text, chosen.rows.outcome(y), built, {**self.shared, **offset}, name)
            for text, y, built, offset, name in parts
        ]
        notes = tuple(dict.fromkeys(note for equation, _ in equations for note in equation.notes))
        return [(replace(equation, notes=notes), matrix) for equation, matrix in equations]

    def assemble(
        self, excluded: Excluded | None, treatment: int | None = None
    ) -> list[tuple[EquationData, Array]]:
        """Return the `samples` on the rows that are complete for all equations."""
        gaps = missing.merged(
            missing.outcome_gaps(self.everything, self.outcomes),
            *map(self.regressor_gaps, range(len(self.formulas))),
        )
        chosen = self.complete(gaps, excluded, treatment)
        return self.samples(chosen, [build(terms, chosen.rows) for terms in self.terms])


def assemble_system(
    texts: Sequence[Any],
    names: Sequence[str] | None,
    data: Any,
    auxiliary: Mapping[str, Any],
    excluded: Excluded | None = None,
) -> list[tuple[EquationData, Array]]:
    """Return each equation's data and design matrix. `names` default to the outcomes."""
    return Equations.parse(texts, names, data, auxiliary).assemble(excluded)


def assemble_outcomes(
    text: Any, data: Any, auxiliary: Mapping[str, Any], excluded: Excluded | None
) -> list[EquationData]:
    """Return the `EquationData` of each outcome of ``"y1 + y2 ~ x"``, all with the same terms."""
    if not isinstance(text, str):
        raise OptionError(f"Give a formula such as 'y1 + y2 ~ x + z', not {type(text).__name__}.")
    outcomes, terms = formulas.parse(text, frame := as_frame(data), None)
    if "joint" in outcomes:
        raise DataError("No outcome may be called 'joint'. Rename the column.")
    auxiliary = given_auxiliary(auxiliary, frame)
    terms = terms.without_offset("This model")
    chosen = CompleteRows.of(frame, outcomes, [terms], auxiliary, excluded)
    built = build(terms, chosen.rows)
    return [chosen.equation(text, chosen.rows.outcome(y), built, auxiliary, y)[0] for y in outcomes]
