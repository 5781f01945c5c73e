"""The errors have another distribution."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from simresid.data.formatting import number
from simresid.distributions import registry
from simresid.estimation.specification import Specification
from simresid.repairs.change import Change
from simresid.repairs.model import Part

_FAR, _QUARTILE = float(special.ndtri(0.99)), float(special.ndtri(0.75))
# The distance of the 99th percentile of normal errors, and a ratio of two that shows a skew
_NORMAL, _NOTICEABLE = _FAR / (2 * _QUARTILE), 1.15
# Tails as light as those of a uniform distribution give the tail weight no estimate.
_ALL_BUT_BOUNDED = "sinh_arcsinh(0, 10)"


@dataclass(frozen=True)
class OtherErrors(Change):
    """The distribution with this `name`, in the place of `former` errors."""

    name: str
    former: str

    cause = "distribution"
    checks = ("normality", "skewness", "kurtosis")

    @classmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        if not (part.takes("distribution") and part.doubts(*cls.checks, "outliers")):
            return
        current = part.model.specification.distribution
        effect = part.model.checks[part.name]["effect"]
        names = ["sinh_arcsinh", "logistic", "normal"]
        if part.doubts("kurtosis", "outliers") and not effect["kurtosis"] < 0:
            names.append("t")
        if part.doubts("kurtosis") and effect["kurtosis"] < 0:
            names.append(_ALL_BUT_BOUNDED)
        if part.doubts("skewness"):
            names.append("gumbel_max" if effect["skewness"] > 0 else "gumbel_min")
        for name in names:
            if not registry.named(name).is_within(current):
                yield cls(0, part.name, (), name, current.adjective)

    def apply(self, call: Specification) -> Specification:
        return call.changed(distribution=self.name)

    @property
    def remedy(self) -> str:
        return f"use distribution={self.name!r}"

    def title(self, after: Part) -> str:
        below, above = _reaches(after)
        if self.former != "normal":
            return f"The errors are not {self.former}"
        if max(below, above) > _NOTICEABLE * min(below, above):
            return f"The errors are skewed to the {'right' if above > below else 'left'}"
        weight = "heavier" if below + above > 2 * _NORMAL else "lighter"
        return f"The errors have {weight} tails than normal"

    def size(self, before: Part, after: Part) -> str:
        now, then = ([number(reach, 2) for reach in _reaches(part)] for part in (after, before))
        was = then[0] if then[0] == then[1] else " and ".join(then)
        return (
            f"Their 1st percentile is {now[0]} interquartile ranges below the median and their "
            f"99th {now[1]} above it, against {was} for {self.former} errors."
        )


def _reaches(part: Part) -> tuple[float, float]:
    """Return the distances of the 1st and 99th percentiles from the median, over the IQR."""
    errors = part.view.model.error_distribution(part.view.estimate.at, 0)
    scores = np.array([-_FAR, -_QUARTILE, 0.0, _QUARTILE, _FAR])
    low, first, median, third, high = errors.from_normal(scores)
    return float((median - low) / (third - first)), float((high - median) / (third - first))
