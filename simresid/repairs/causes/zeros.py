"""The zeros of a count follow another model than its positive values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from simresid.data.formulas.syntax import sides
from simresid.diagnostics.counts import expected_zeros
from simresid.estimation.specification import Specification
from simresid.likelihoods.counts.hurdle import Hurdle
from simresid.likelihoods.counts.response import HasCounts
from simresid.likelihoods.point import Point
from simresid.likelihoods.random_intercept import over_intercept, without_intercept
from simresid.models import two_part
from simresid.numerics.arrays import Array
from simresid.repairs.causes.dispersion import SYMPTOMS
from simresid.repairs.change import Change
from simresid.repairs.offsets import Offsets
from simresid.repairs.state import EquationState
from simresid.results.checks.kinds.counts import ZEROS

_NOTICEABLE = 1.1


@dataclass(frozen=True)
class Zeros(Change):
    """A hurdle model. Its logit takes the `offsets` of the count as terms of its own."""

    offsets: Offsets

    cause = "zeros"
    checks = (ZEROS,)
    another_model = True

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        traits = part.view.traits
        if ZEROS.name not in traits.checks or traits.is_quasi or not part.doubts(*SYMPTOMS):
            return
        counts = cast(HasCounts, part.view.likelihood).y
        if counts.min() == 0 and counts.max() > 1:
            yield cls(0, part.name, (), Offsets.of(part))

    def apply(self, call: Specification) -> Specification:
        call, formula = self.offsets.as_terms(call)
        has_offset = call["offset"] is not None and not self.offsets.is_zero
        return call.passed_to(two_part.two_part, two_part.estimate).changed(
            amount=call.constructor.__name__,
            link="logit",
            participation=None if formula == call["formula"] else sides(formula)[1],
            offset={"amount": call["offset"]} if has_offset else None,
            exposure=None if self.offsets.is_zero else call["exposure"],
        )

    @property
    def remedy(self) -> str:
        return "fit a hurdle model"

    @property
    def alternative(self) -> str:
        return "For the probability of a zero, or of any single count, fit a hurdle model"

    def title(self, after: EquationState) -> str:
        observed, implied = _zeros(after)
        if max(observed, implied) < _NOTICEABLE * min(observed, implied):
            return "The zeros follow another model than the positive counts"
        side = "more" if observed > implied else "fewer"
        return f"There are {side} zeros than the positive counts imply"

    def size(self, before: EquationState, after: EquationState) -> str:
        observed, implied = _zeros(after)
        return (
            f"There are {observed:,.0f} zeros. The model expected "
            f"{expected_zeros(before.view.estimate):,.0f}, and the positive counts alone imply "
            f"{implied:,.0f}."
        )


def _zeros(part: EquationState) -> tuple[float, float]:
    """Return the observed number of zeros, and the number expected without the hurdle."""
    estimate, hurdle = part.view.estimate, cast(Hurdle, without_intercept(part.view.likelihood))

    def without_hurdle(at: Point) -> Array:
        return np.exp(hurdle.amount.family.log_zero(*hurdle.amount.parameters(at)))

    chances = over_intercept(estimate.likelihood, estimate.at, without_hurdle)
    return float(estimate.weights @ ~hurdle.above), float(estimate.weights @ chances)
