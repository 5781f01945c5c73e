"""The random intercept is related to the regressors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from simresid.common.formatting import number
from simresid.estimation.specification import Specification
from simresid.repairs.change import Change
from simresid.repairs.state import EquationState
from simresid.results.checks.kinds.intercepts import MUNDLAK


@dataclass(frozen=True)
class Mundlak(Change):
    """Adds the groups' means of the regressors."""

    cause = "mundlak"
    checks = (MUNDLAK,)

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        if part.doubts(MUNDLAK):
            yield cls(0, part.name, ())

    def apply(self, call: Specification) -> Specification:
        return call.changed(mundlak=True)

    @property
    def remedy(self) -> str:
        return "add the groups' means of the regressors, with mundlak=True"

    @property
    def adds_controls(self) -> bool:
        return True

    def title(self, after: EquationState) -> str:
        return "The random intercept is related to the regressors"

    def size(self, before: EquationState, after: EquationState) -> str:
        old, new = (
            p.state.fit.equation(p.name) if p.name else p.state.fit for p in (before, after)
        )
        mean = str(new.tvalues.drop(old.params.index, errors="ignore").abs().round(9).idxmax())
        text = f"The clearest is {mean}, with t = {new.tvalues[mean]:.1f}."
        if (name := mean.removeprefix("mean(")[:-1]) not in old.params:
            return text
        first, second = (number(fit.params[name], 3) for fit in (old, new))
        return f"{text} Within groups the coefficient of {name} is {second}, and not {first}."
