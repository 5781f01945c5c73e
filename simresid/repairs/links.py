"""What the causes that link two markets have in common."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from simresid.data.formatting import number
from simresid.estimation.parameters import JOINT
from simresid.estimation.specification import Specification
from simresid.repairs.change import Change
from simresid.repairs.model import Part


@dataclass(frozen=True)
class Link(Change):
    """Switches on the `option` that estimates the parameters whose role is the cause."""

    option: ClassVar[str]

    @classmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        if part.takes(cls.option) and part.model.statistics.get((JOINT, cls.cause)):
            yield cls(0, JOINT, ())

    def apply(self, call: Specification) -> Specification:
        return call.changed(**{self.option: True, "start": None})

    @property
    def remedy(self) -> str:
        return f"estimate the {self.cause}s, with {self.option}=True"

    def size(self, before: Part, after: Part) -> str:
        fit = after.model.fit
        own = fit.shown.where(lambda item: item.role == self.cause)
        j = int(fit.tvalues[own.index].abs().round(9).argmax())
        value, error = (number(values[own.index[j]], 2) for values in (fit.params, fit.bse))
        return f"The clearest is {own.labels[j]}, at {value} with a standard error of {error}."
