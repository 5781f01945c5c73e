"""In an ordered model, a variable's effect differs between the cutpoints."""

from dataclasses import dataclass

import numpy as np

from simresid.common.formatting import number
from simresid.common.options import in_words
from simresid.repairs.options import OptionTerms, usual_range
from simresid.repairs.state import EquationState
from simresid.results.checks.interactions import own_terms, term_code
from simresid.results.checks.kinds.parallel_lines import PARALLEL_LINES
from simresid.results.predictions.indices import indices_of


@dataclass(frozen=True)
class ParallelLines(OptionTerms):
    """Lets the cutpoints depend on the variables."""

    cause = "parallel_lines"
    checks = (PARALLEL_LINES,)
    option = "nominal"

    @classmethod
    def ways(cls, part: EquationState, variable: str) -> list[str]:
        terms, taken = own_terms(part.view, variable), part.view.sample.nominal
        free = [term_code(term) for term in terms if term.columns[0] not in taken]
        return [" + ".join(free)] if free else []

    @property
    def remedy(self) -> str:
        return f"let the cutpoints vary, with nominal={' + '.join(self.terms)!r}"

    def title(self, after: EquationState) -> str:
        return f"The effect of {in_words(self.variables)} differs between the cutpoints"

    def size(self, before: EquationState, after: EquationState) -> str:
        sample, moves = after.view.sample, []
        cutpoints = [index for index in indices_of(after.view)[1:] if index.design is sample.design]
        for name in self.variables:
            places = [j for term in own_terms(after.view, name) for j in term.columns]
            columns = after.view.mean.original(places)
            shifts = np.array([np.zeros(len(places)), *(i.coefficients[places] for i in cutpoints)])
            gaps = (columns @ (a - b) for j, a in enumerate(shifts) for b in shifts[:j])
            widest = max(usual_range(gap, sample.population) for gap in gaps)
            most = widest / after.view.estimate.scale(0)
            moves.append(f"{number(most, 2)} standard deviations of the error with {name}")
        return f"Over the usual range, two cutpoints move apart by up to {in_words(moves)}."
