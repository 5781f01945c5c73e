"""Whether the outcome leaves its limit, and how far, follow different models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from simresid.common.formatting import number
from simresid.data.auxiliary import limits_of
from simresid.data.formulas.syntax import sides
from simresid.errors import NotApplicableError
from simresid.estimation.specification import Specification
from simresid.models import two_part
from simresid.models.tobit import tobit
from simresid.repairs.change import Change
from simresid.repairs.offsets import Offsets, in_table
from simresid.repairs.state import EquationState, Scale, SearchState
from simresid.results.checks.kinds import influence
from simresid.results.checks.kinds.one_index import ONE_INDEX
from simresid.results.checks.kinds.shape import SKEWNESS

_AMOUNTS = {
    "truncated": "Cragg's two-part model",
    "lognormal": "a two-part model with a log-normal amount",
}


@dataclass(frozen=True)
class TwoParts(Change):
    """A two-part model with this kind of `amount`, in the place of a Tobit with one limit.

    Below an upper `limit`, the `outcome` becomes the `shortfall` from it. The `offsets` stay those
    of a truncated amount, and are terms wherever the scale is another.
    """

    amount: str
    limit: float
    shortfall: str | None
    offsets: Offsets
    outcome: str

    cause = "two_part"
    checks = (ONE_INDEX,)
    another_model = True

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        call, sample = part.state.specification, part.view.sample
        if ONE_INDEX.name not in part.view.traits.checks or not part.doubts(ONE_INDEX, SKEWNESS):
            return
        left, right = limits_of(sample.rows, sample.auxiliary)
        limits = [limit for limit in (left, right) if np.isfinite(limit).any()]
        lacks = {
            "instruments": part.view.estimate.first_stage_effect is not None,
            "mean= function": not part.has_formula,
            "limit that differs between the rows": any(x.min() < x.max() for x in limits),
        }
        lacking = [what for what, applies in lacks.items() if applies]
        if lacking and part.doubts(ONE_INDEX):
            raise NotApplicableError(f"A two-part model takes no {' and no '.join(lacking)}.")
        if lacking or len(limits) != 1 or call.constructor is not tobit:
            return
        limit, shortfall = float(limits[0].max()), None
        if limits[0] is right:
            shortfall = f"I({repr(limit).removesuffix('.0')} - {sides(call['formula'])[0]})"
        offsets, name = Offsets.of(part), str(sample.outcome.name)
        yield from (
            cls(0, part.name, (), kind, limit, shortfall, offsets, name) for kind in _AMOUNTS
        )

    def apply(self, call: Specification) -> Specification:
        changes: dict[str, Any] = {"amount": self.amount}
        if self.amount == "lognormal" or self.offsets.is_zero:
            call = self.offsets.freed(call)
        else:
            call, formula = self.offsets.as_terms(call)
            call, offset = in_table(call, "offset")
            negative = f"-({offset})" if isinstance(offset, str) else -offset
            changes["offset"] = {"amount": negative if self.shortfall else call["offset"]}
            changes["participation"] = None if formula == call["formula"] else sides(formula)[1]
        # Errors that suited the outcome say nothing about those of its log, or of its negative.
        if self.amount == "lognormal" or self.shortfall:
            changes["distribution"] = "normal"
        if self.shortfall:
            changes |= {"formula": f"{self.shortfall} ~ {sides(call['formula'])[1]}", "left": 0}
        else:
            changes["left"] = self.limit or 0
        return call.passed_to(two_part.two_part, two_part.estimate).changed(**changes)

    def scale(self, before: SearchState) -> Scale:
        names = self.shortfall and (self.shortfall, str(before.view.sample.outcome.name))
        return replace(before.scale, mirrored=names or None)

    @property
    def remedy(self) -> str:
        model = _AMOUNTS[self.amount] + f" to {self.shortfall}" * bool(self.shortfall)
        where = " of the participation" if self.amount == "truncated" else " of both parts"
        return f"fit {model}{self.offsets.words(where)}"

    def title(self, after: EquationState) -> str:
        side, name = "below" if self.shortfall else "above", self.outcome
        return (
            f"What decides whether {name} is {side} {self.limit:g} differs from what decides its "
            "size"
        )

    def size(self, before: EquationState, after: EquationState) -> str:
        fit, design = after.state.fit, after.view.sample.design
        # Beside an interaction, a coefficient is the effect where the other variable is zero.
        joined = {
            name for term in design.terms if len(term.variables) > 1 for name in term.variables
        }
        alone = {
            j for term in design.terms if joined.isdisjoint(term.variables) for j in term.columns
        }
        every = influence.slopes(after.view)
        slopes = [design.names[j] for j in [j for j in every if j in alone] or every]
        # Each equation's coefficients in units of its own σ, as in the finding's picture
        units = {view.sample.name: view.latent_unit for view in fit.views.values()}
        b, errors = (
            {k: column[k].reindex(slopes) / unit for k, unit in units.items()}
            for column in (fit.params, fit.bse)
        )
        spread = np.hypot(errors["participation"], errors["amount"])
        gaps = ((b["participation"] - b["amount"]) / spread).abs().dropna()
        if gaps.empty:
            return "The share of rows at the limit is not the one that the amounts imply."
        name = gaps.round(9).idxmax()
        whether, much = (
            f"{number(b[equation][name], 2)} (t = {fit.tvalues[equation, name]:.1f})"
            for equation in ("participation", "amount")
        )
        amount = "the log of the amount" if self.amount == "lognormal" else "the amount"
        return (
            f"The two equations differ most in {name}, whose coefficient over sigma is {whether} "
            f"for participation and {much} for {amount}."
        ) + f" Both are those of {self.shortfall}." * bool(self.shortfall)
