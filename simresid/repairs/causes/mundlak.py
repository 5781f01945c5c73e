"""The random intercept is related to the regressors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from simresid.data.formatting import number
from simresid.estimation.specification import Specification
from simresid.repairs.change import Change
from simresid.repairs.model import Part


@dataclass(frozen=True)
class Mundlak(Change):
    """Adds the groups' means of the regressors."""

    cause = "mundlak"
    checks = ("mundlak",)

    @classmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        if part.doubts("mundlak"):
            yield cls(0, part.name, ())

    def apply(self, call: Specification) -> Specification:
        return call.changed(mundlak=True)

    @property
    def remedy(self) -> str:
        return "add the groups' means of the regressors, with mundlak=True"

    def title(self, after: Part) -> str:
        return "The random intercept is related to the regressors"

    def size(self, before: Part, after: Part) -> str:
        old, new = before.model.fit, after.model.fit
        mean = str(new.tvalues.drop(old.params.index, errors="ignore").abs().round(9).idxmax())
        text = f"The clearest is {mean}, with t = {new.tvalues[mean]:.1f}."
        if (name := mean.removeprefix("mean(")[:-1]) not in old.params:
            return text
        first, second = (number(fit.params[name], 3) for fit in (old, new))
        return f"{text} Within groups the coefficient of {name} is {second}, and not {first}."
