"""A positive outcome belongs in logs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from simresid.common.formatting import number
from simresid.data.formulas.syntax import sides
from simresid.data.table.names import quoted
from simresid.estimation.specification import Specification
from simresid.likelihoods.protocol import HasLimits
from simresid.numerics import weighted
from simresid.repairs.change import Change
from simresid.repairs.offsets import Offsets, in_table
from simresid.repairs.state import EquationState, Scale, SearchState
from simresid.repairs.terms import require_formula
from simresid.results.checks.kinds.mean import FUNCTIONAL_FORM
from simresid.results.checks.kinds.shape import SKEWNESS
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY

_LIMITS = ("left", "right")


@dataclass(frozen=True)
class LogOutcome(Change):
    """Takes the log of the `outcome`: by the model's own option, or else in the formula.

    The `offsets` were in the outcome's units, so they become terms.
    """

    outcome: str
    in_formula: bool
    offsets: Offsets = field(default_factory=Offsets)

    cause = "log_outcome"
    checks = (FUNCTIONAL_FORM, SKEWNESS)
    another_model = True
    picture = "log_outcome"

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        call, sample = part.state.specification, part.view.sample
        has_option, name = part.takes("log"), str(sample.outcome.name)
        has_limits = (
            isinstance(part.view.likelihood, HasLimits)
            and part.takes("right")
            and part.takes("spread")
        )
        if not (has_option or has_limits) or call.arguments.get("log"):
            return
        if not sample.rows.is_name(name):  # The user has chosen a scale.
            return
        values = sample.outcome.to_numpy(dtype=float)
        is_positive = values.min() > 0 and weighted.more_than(2, values)
        if is_positive and part.doubts(*cls.checks, HETEROSCEDASTICITY):
            require_formula(part)
            yield cls(0, part.name, (), name, not has_option, Offsets.of(part))

    def apply(self, call: Specification) -> Specification:
        # Errors that suited the outcome say nothing about those of its log.
        call = self.offsets.freed(call).changed(distribution="normal")
        if not self.in_formula:
            return call.changed(log=True)
        for side in _LIMITS:
            call, limit = in_table(call, side)
            call = call.changed(**{side: _log(limit)})
        return call.changed(formula=f"np.log({quoted(self.outcome)}) ~ {sides(call['formula'])[1]}")

    def scale(self, before: SearchState) -> Scale:
        if not self.in_formula:
            return before.scale
        view = before.view
        logs = np.log(view.sample.outcome.to_numpy(dtype=float))
        return Scale(-float((view.estimate.weights * ~view.likelihood.is_hidden(0)) @ logs))

    @property
    def remedy(self) -> str:
        return f"model the log of {self.outcome}{self.offsets.words()}"

    @property
    def alternative(self) -> str:
        return (
            f"A model of the log of {self.outcome} fits better. It answers another question, since "
            "its coefficients are proportional changes"
        )

    def title(self, after: EquationState) -> str:
        return f"The model fits the log of {self.outcome} better than its level"

    def size(self, before: EquationState, after: EquationState) -> str:
        old, new = (number(part.view.latent_unit, 3) for part in (before, after))
        return (
            f"In logs the errors have a standard deviation of {new}. Your model gave them one of "
            f"{old} at every level of the outcome."
        )


def _log(limit: Any) -> Any:
    if isinstance(limit, str):
        return f"np.log({limit})"
    return float(np.log(limit)) if limit is not None and 0 < limit < np.inf else None
