"""One variable's effect depends on another."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from simresid.data.columns import is_factor
from simresid.repairs.model import Part
from simresid.repairs.terms import NewTerms, effect_by
from simresid.results import interactions
from simresid.results.regressors import regressors


@dataclass(frozen=True)
class Interaction(NewTerms):
    """The product of two variables' leading terms."""

    cause = "interaction"
    checks = ("interaction",)

    @classmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        suspects = part.suspects("interaction") if part.has_formula else []
        pairs = interactions.pairs(part.view) if suspects else {}
        for a, b in (pairs[f"interaction:{name}"] for name in suspects):
            # Beside a factor, a term without a main effect of its own would take every level.
            terms = f"{a.whole if b.is_factor else a.code}:{b.whole if a.is_factor else b.code}"
            yield cls(part.number, part.name, (a.variable, b.variable), terms)

    def _roles(self, part: Part) -> list[str]:
        """Return the variable whose effect is described, and the one that it depends on."""
        known = regressors(part.view)

        def is_discrete(name: str) -> bool:
            return name in known and (is_factor(known[name]) or known[name].nunique() <= 2)

        return sorted(self.variables, key=is_discrete)

    def title(self, after: Part) -> str:
        return "The effect of {} depends on {}".format(*self._roles(after))

    def size(self, before: Part, after: Part) -> str:
        return super().size(before, after) + effect_by(after, *self._roles(after))
