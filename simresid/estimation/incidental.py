"""Many effects with few observations each: the incidental-parameter problem."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from simresid.estimation.regression import Regression
from simresid.numerics.arrays import Array

# An effect is a column that is zero in all but this share of the rows.
_SHARE, _FEWEST = 0.15, 15
# With this many observations an effect, a probit's slopes are about 5% too large.
_PER_EFFECT = 25
# The bias of a standardised score grows as effects/√n. In simulations it stays below this multiple.
_BIAS = 0.25
_NOTICEABLE = 0.75
# A test of each effect's own spread gains about this multiple of effects/n for each of them.
_EXCESS = 3.0


@dataclass(frozen=True)
class Effects:
    """The `count` of effects in the equation that has the most, and the observations."""

    count: int
    nobs: int

    @classmethod
    def of(cls, regression: Regression) -> Self:
        """Count the columns that concern few rows, such as the dummies of a large factor."""
        counts = [0]
        designs = *regression.equations, *regression.varying.values()
        for equation in (item for item in designs if item.size >= _FEWEST):
            used = equation.rows_used(regression.sampling.counts)
            counts.append(int((used <= _SHARE * regression.nobs).sum()))
        return cls(max(counts), regression.nobs)

    @property
    def bias_estimates(self) -> bool:
        """Whether they are many enough to bias the other estimates of a non-linear model."""
        return self.count >= _FEWEST and self.nobs <= _PER_EFFECT * self.count

    @property
    def bias_checks(self) -> bool:
        """Whether they shift the checks. A large sample shows even a small bias."""
        return self.bias_estimates or self._shift > _NOTICEABLE

    @property
    def _shift(self) -> float:
        return _BIAS * self.count / math.sqrt(self.nobs)

    def discounted(self, statistic: Array, df: Array) -> Array:
        """Return χ² statistics less as much as the effects could have added to them."""
        if self.count >= _FEWEST:
            excess = _EXCESS * self.count / self.nobs * np.where(df >= _FEWEST, df, 0)
            statistic = np.maximum(statistic - excess, 0)
        if not self.bias_checks:
            return statistic
        root = np.sqrt(statistic) * (1 - self.count / self.nobs)
        return np.asarray(np.maximum(root - self._shift, 0) ** 2)

    @property
    def note(self) -> str:
        """Say what they do to the estimates."""
        return (
            f"The model has {self.count:,} effects, with {self.nobs / self.count:.1f} observations "
            "for each. So few give the incidental-parameter bias, which more groups do not cure: "
            "with four each, a probit's slopes are about 50% too large, and a Tobit's sigma is too "
            "small. The checks allow for that, and lose power. In the place of the dummies, "
            "consider a random intercept with the groups' means of the regressors: random= with "
            "mundlak=True, or those means as terms with cluster=."
        )
