"""A positive outcome belongs in logs."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from simresid.data.formatting import number
from simresid.data.names import quoted
from simresid.estimation.specification import Specification
from simresid.likelihoods.protocol import HasLimits
from simresid.numerics import weighted
from simresid.repairs.change import Change
from simresid.repairs.model import Model, Part, Scale

_LIMITS = ("left", "right")


@dataclass(frozen=True)
class LogOutcome(Change):
    """Takes the log of the `outcome`: by the model's own option, or else in the formula."""

    outcome: str
    in_formula: bool

    cause = "log_outcome"
    checks = ("functional_form", "skewness")
    another_model = True

    @classmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        call, sample = part.model.specification, part.view.sample
        has_option, name = part.takes("log"), str(sample.outcome.name)
        has_limits = (
            isinstance(part.view.model, HasLimits) and part.takes("right") and part.takes("spread")
        )
        if not (has_option or has_limits) or call.arguments.get("log") or not part.has_formula:
            return
        if "offset" in sample.auxiliary or (name,) != sample.outcome_variables:
            return
        values = sample.outcome.to_numpy(dtype=float)
        are_plain = all(isinstance(call.arguments.get(side), Real | str | None) for side in _LIMITS)
        is_positive = values.min() > 0 and weighted.more_than(2, values)
        if are_plain and is_positive and part.doubts(*cls.checks, "heteroscedasticity"):
            yield cls(0, part.name, (), name, not has_option)

    def apply(self, call: Specification) -> Specification:
        # Errors that suited the outcome say nothing about those of its log.
        call = call.changed(distribution="normal")
        if not self.in_formula:
            return call.changed(log=True)
        right = call["formula"].partition("~")[2]
        limits = {side: _log(call[side]) for side in _LIMITS}
        return call.changed(formula=f"np.log({quoted(self.outcome)}) ~{right}", **limits)

    def scale(self, before: Model) -> Scale:
        if not self.in_formula:
            return before.scale
        view = before.view
        logs = np.log(view.sample.outcome.to_numpy(dtype=float))
        return Scale(-float((view.estimate.weights * ~view.model.is_hidden(0)) @ logs))

    @property
    def remedy(self) -> str:
        return f"model the log of {self.outcome}"

    def title(self, after: Part) -> str:
        return f"Effects and errors are proportional to the level of {self.outcome}"

    def size(self, before: Part, after: Part) -> str:
        old, new = (number(part.view.latent_unit, 3) for part in (before, after))
        return f"In logs sigma is {new}. The model had errors of {old} at every level."


def _log(limit: Any) -> Any:
    if isinstance(limit, str):
        return f"np.log({limit if '(' in limit else quoted(limit)})"
    return float(np.log(limit)) if limit is not None and 0 < limit < np.inf else None
