"""A variable that was offered in ``add=`` belongs in the model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from simresid.data.formulas.terms import as_sum, parse_terms
from simresid.repairs.model import Part
from simresid.repairs.terms import NewTerms
from simresid.results.check_table import named_candidates


@dataclass(frozen=True)
class Omitted(NewTerms):
    """The candidate with this `name`. Values that are no column of the data cannot be added."""

    name: str = ""

    cause = "omitted"
    checks = ("omitted",)

    @classmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        suspects, rows = part.suspects("omitted") if part.has_formula else [], part.view.sample.rows
        offered = named_candidates(part.view, part.model.add) if suspects else {}
        for name in suspects:
            spec = offered[name].spec
            if given := spec if isinstance(spec, str) else list(rows.sources(spec)):
                terms = as_sum(given, rows.frame, "add takes terms")
                variables = rows.spelled(parse_terms(terms, rows.frame).columns)
                yield cls(part.number, part.name, variables, terms, name=name)

    def title(self, after: Part) -> str:
        return f"{self.name} belongs in the model"

    @property
    def remedy(self) -> str:
        return f"add {self.terms}, unless it is a consequence of the outcome"

    def is_checked_by(self, check: str) -> bool:
        return check == f"omitted:{self.name}"
