"""The spread of the errors varies with some variables."""

from dataclasses import dataclass

import numpy as np

from simresid.common.formatting import number
from simresid.common.options import in_words
from simresid.data.table.names import quoted
from simresid.numerics import weighted
from simresid.repairs.change import Change
from simresid.repairs.formula_edits import is_column
from simresid.repairs.options import OptionTerms, usual_range
from simresid.repairs.state import EquationState
from simresid.repairs.terms import NewTerms, seen_values
from simresid.results.checks.interactions import main_effects
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.predictions.indices import indices_of


@dataclass(frozen=True)
class VaryingSpread(OptionTerms):
    """Makes log σ linear in a variable or in its log, or quadratic."""

    cause = "spread"
    checks = (HETEROSCEDASTICITY,)
    option = "spread"

    @classmethod
    def ways(cls, part: EquationState, variable: str) -> list[str]:
        sample, main = part.view.sample, main_effects(part.view).get(variable)
        if sample.spread and variable in sample.spread.variables:
            return []
        if main is None:  # Of these, a large factor would need too many parameters.
            is_usable = (
                variable in sample.design.variables and variable not in sample.design.factors
            )
            return [quoted(variable)] * is_usable
        seen, terms = seen_values(part, variable), [main.code]
        if seen and not main.is_factor and seen[0].min() > 0 and seen[0].max() > 5 * seen[0].min():
            x = main.code if is_column(main.code, variable) else quoted(variable)
            terms += [x, f"np.log({x})"]
        # A binary outcome says too little of σ for a square.
        is_rich = sample.outcome.nunique() > 2 and is_column(main.code, variable)
        if seen and is_rich and weighted.more_than(2, seen[0]):
            terms.append(f"{main.code} + I({main.code}**2)")
        return list(dict.fromkeys(terms))

    def yields_to(self, other: Change) -> bool:
        """A varying σ bends the mean outcome too, so a wrong mean is ruled out first."""
        return isinstance(other, NewTerms) and self.variables == other.variables

    @property
    def remedy(self) -> str:
        return f"let the spread vary, with spread={' + '.join(self.terms)!r}"

    @property
    def alternative(self) -> str:
        return "For prediction intervals, or for more precision, let the spread vary"

    def title(self, after: EquationState) -> str:
        return f"The {after.view.words.varying} varies with {in_words(self.variables)}"

    def size(self, before: EquationState, after: EquationState) -> str:
        sample = after.view.sample
        index = next(i for i in indices_of(after.view) if i.design and i.design is sample.spread)
        matrix, ratios = index.matrix(slice(None)), []
        for name in self.variables:
            terms = index.design.terms if index.design else ()
            places = [j for term in terms if term.variables == (name,) for j in term.columns]
            log_sd = matrix[:, places] @ index.coefficients[places]
            ratio, seen = np.exp(usual_range(log_sd, sample.population)), seen_values(after, name)
            how = "differs"
            if seen and len(places) == 1 and len(seen[0]) == len(log_sd):
                how = "rises" if np.cov(seen[0], log_sd)[0, 1] > 0 else "falls"
            ratios.append(f"{how} by a factor of {number(ratio, 3)} with {name}")
        return f"Over the usual range, {after.view.words.parameter} {in_words(ratios)}."
