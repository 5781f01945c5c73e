"""The rows of a group share an effect."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from simresid.data.formatting import number
from simresid.data.names import quoted
from simresid.data.neighbours.links import group_codes
from simresid.estimation.random_effects.estimate import GroupedEstimate
from simresid.estimation.specification import Specification
from simresid.repairs.dependence import Dependent, group_name, is_serial
from simresid.repairs.formula_edits import with_added
from simresid.repairs.model import Part
from simresid.repairs.terms import is_new

# So few groups say too little about a variance, and a dummy for each costs little.
_FEW = 10


@dataclass(frozen=True)
class Groups(Dependent):
    """A random intercept, or else clusters. A few groups get `dummies`."""

    dummies: str = ""

    cause = "groups"
    checks = ("groups",)

    @classmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        group, sample = part.model.dependence.group, part.view.sample
        if part.doubts("serial") and is_serial(part):
            return
        name, variables = group_name(part, group)
        if isinstance(group, str) and len(group_codes(sample.rows, group)[1]) < _FEW:
            terms = f"C({quoted(group) if sample.rows.is_name(group) else group})"
            if part.has_formula and is_new(part, terms):
                yield cls(part.number, part.name, variables, f"add {terms}", {}, terms)
        is_plain = sample.auxiliary.keys().isdisjoint(["random", "sampling_weights", "cluster"])
        if part.takes("random") and part.has_formula and is_plain:
            yield cls(
                0, part.name, variables, f"give each {name} a random intercept", {"random": group}
            )
        yield from cls.clustered(part, variables, group, name)

    def apply(self, call: Specification) -> Specification:
        if not self.dummies:
            return super().apply(call)
        return call.with_formula(
            self.number, lambda text: with_added(text, self.dummies, self.variables), alone=True
        )

    def title(self, after: Part) -> str:
        name = group_name(after, after.model.dependence.group)[0]
        return f"Rows with the same {name} share an effect"

    def size(self, before: Part, after: Part) -> str:
        estimate = after.view.estimate
        if self.options.get("random") is not None and isinstance(estimate, GroupedEstimate):
            return (
                f"It makes up {estimate.intraclass_correlation:.0%} of the variance of the latent "
                f"error: sigma_group is {number(estimate.spread, 3)}."
            )
        return f"Two rows of one group have a correlation of about {self.correlation(before)}."
