"""The rows of a group share an effect."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from simresid.common.formatting import number
from simresid.data.neighbours.links import group_codes, in_groups
from simresid.data.table import cells
from simresid.data.table.names import quoted
from simresid.diagnostics.dependence import Residuals
from simresid.estimation.specification import Specification
from simresid.repairs.dependence import (
    Dependent,
    as_one,
    can_add_intercept,
    group_name,
    is_serial,
    with_intercept,
)
from simresid.repairs.formula_edits import with_added
from simresid.repairs.state import EquationState
from simresid.repairs.terms import is_new
from simresid.results.checks.kinds.dependence import GROUPS, SERIAL
from simresid.results.checks.kinds.trials import TRIAL_DISPERSION, has_trials, table_rows

# So few groups say too little about a variance, and a dummy for each costs little.
_FEW = 10
# The normal deviate from which different rows of a group are taken to be alike
_ALIKE = 2.8


@dataclass(frozen=True)
class GroupEffects(Dependent):
    """Allows for group effects by a random intercept, by clusters or, if few, by `dummies`."""

    dummies: str = ""

    cause = "groups"
    checks = (GROUPS,)

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        group, sample = part.state.dependence.group, part.view.sample
        if (part.doubts(SERIAL) and is_serial(part)) or _is_only_dispersion(part):
            return
        name, variables = group_name(part, group)
        group, parts = as_one(sample.rows, group), cells.parts(group, sample.rows.frame) or [group]
        if isinstance(group, str) and len(group_codes(sample.rows, group)[1]) < _FEW:
            terms = " * ".join(
                f"C({quoted(column) if sample.rows.is_name(column) else column})"
                for column in parts
            )
            if part.has_formula and is_new(part, terms):
                yield cls(part.number, part.name, variables, f"add {terms}", {}, terms)
        # A random intercept assumes more than a model of the mean does.
        if can_add_intercept(part) and not part.state.estimates_mean:
            order = f"give each {name} a random intercept"
            yield cls(0, part.name, variables, order, with_intercept(part, group))
        yield from cls.clustered(part, variables, group, name)

    def apply(self, call: Specification) -> Specification:
        if not self.dummies:
            return super().apply(call)
        return call.with_formula(
            self.number, lambda text: with_added(text, self.dummies, self.variables), alone=True
        )

    @property
    def adds_controls(self) -> bool:
        return bool(self.dummies)

    def title(self, after: EquationState) -> str:
        name = group_name(after, after.state.dependence.group)[0]
        return f"Rows with the same {name} share an effect"

    def size(self, before: EquationState, after: EquationState) -> str:
        if self.options.get("random") is not None and (random := after.view.estimate.intercepts):
            if not after.view.traits.response.has_latent_value:
                return (
                    f"Its standard deviation, sigma_group, is {number(random.spread, 3)}. A group "
                    f"that far above the average has {number(np.exp(random.spread), 3)} times its "
                    "mean."
                )
            return (
                f"It makes up {random.intraclass_correlation:.0%} of the variance of the latent "
                f"error. Its standard deviation, sigma_group, is {number(random.spread, 3)}."
            )
        return f"Two rows of one group have a correlation of about {self.correlation(before)}."


def _is_only_dispersion(part: EquationState) -> bool:
    """Say whether the check of groups may fail only since the trials of each row are alike."""
    view, dispersion = part.view, part.row(TRIAL_DISPERSION)
    if not has_trials(view) or view.estimate.intercepts or not dispersion.effect > 1:
        return False
    if not dispersion.adjusted_pvalue <= part.row(GROUPS).adjusted_pvalue:
        return False
    links = in_groups(view.sample.rows, part.state.dependence.group)
    between = Residuals.of(view.estimate, view.equation).correlation(links, table_rows(view))
    return between is not None and between.deviate < _ALIKE
