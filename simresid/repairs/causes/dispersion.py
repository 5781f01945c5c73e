"""The counts vary more than Poisson ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from simresid.common.formatting import number
from simresid.estimation.specification import Specification
from simresid.likelihoods.counts.response import count_response
from simresid.models import counts
from simresid.repairs.change import Change
from simresid.repairs.state import EquationState
from simresid.results.checks.kinds.counts import DISPERSION, ZEROS
from simresid.results.checks.kinds.shape import KURTOSIS, OUTLIERS, SKEWNESS
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY

# Every check that a wrong distribution of counts sets off
SYMPTOMS = (DISPERSION, ZEROS, SKEWNESS, KURTOSIS, HETEROSCEDASTICITY, OUTLIERS)


@dataclass(frozen=True)
class Overdispersion(Change):
    """The negative binomial distribution in the place of the Poisson one."""

    cause = "dispersion"
    checks = (DISPERSION,)

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        traits, call = part.view.traits, part.state.specification
        is_poisson = call.constructor is counts.poisson or call.arguments.get("amount") == "poisson"
        if (
            is_poisson
            and DISPERSION.name in traits.checks
            and not traits.is_quasi
            and part.doubts(*SYMPTOMS)
        ):
            yield cls(0, part.name, ())

    def apply(self, call: Specification) -> Specification:
        if call.takes("amount"):
            return call.changed(amount="negative_binomial")
        return call.passed_to(counts.negative_binomial, counts.estimate)

    @property
    def remedy(self) -> str:
        return "fit a negative binomial model"

    @property
    def alternative(self) -> str:
        return "For the probabilities of single counts, fit a negative binomial model"

    def title(self, after: EquationState) -> str:
        return "The counts are overdispersed"

    def size(self, before: EquationState, after: EquationState) -> str:
        response = count_response(after.view.traits)
        if response.family.has_infinite_alpha:
            return "They are as dispersed as a negative binomial can be: alpha is infinite."
        index, alpha = response.parameters(after.view.estimate.at)
        weights, variance = after.view.estimate.weights, response.family.variance
        ratio = float(weights @ variance(index, alpha) / (weights @ variance(index, 1e-12 * alpha)))
        return f"Their variance is {number(ratio, 2)} times that of Poisson counts."
