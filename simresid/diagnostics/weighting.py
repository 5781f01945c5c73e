"""Whether the sampling weights matter: Hausman's test of weighted against unweighted estimates."""

from dataclasses import dataclass

import numpy as np

from simresid.diagnostics.moments import Expectations, moment_sums
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.sums import Sums
from simresid.likelihoods.residuals import Score
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array


@dataclass(frozen=True)
class _UnweightedScores:
    """The scores in the first `count` row parameters, with the sampling weights divided out."""

    count: int
    concerns_mean: bool

    def _columns(self, part: FittedRegression) -> list[Array]:
        weights = part.sampling.case_weights[:, None]
        return [design / weights for design in part.regression.designs[: self.count]]

    def values(self, part: FittedRegression, rows: slice) -> Array:
        columns = enumerate(self._columns(part))
        return np.concatenate([part.moments.value(Score(j))[..., None] * w for j, w in columns], -1)

    def expectations(self, part: FittedRegression, rows: slice) -> Expectations:
        columns, scores, upper, cross = self._columns(part), part.score_residuals, [], []
        for j, design in enumerate(columns):
            products = [part.moments.covariance(scores[j], other) for other in scores]
            pairs = zip(products[j:], columns[j:], strict=False)
            upper.append([linalg.weighted_cross(design, part.weights * p, w) for p, w in pairs])
            cross.append(part.cross([design] * len(scores), products))
        total = part.weights @ self.values(part, rows)
        return Expectations(total, assembly.symmetric_blocks(upper), np.vstack(cross))


def unweighted_scores(estimate: FittedRegression) -> tuple[Sums, Array]:
    """Return the unweighted scores' sums at the weighted estimate, and the step that they imply.

    The step leads towards the unweighted estimate. Least squares does not model more than the mean,
    so there only the coefficients are compared.
    """
    regression = estimate.regression
    means_only = not estimate.likelihood.traits().assumes_distribution
    count = len(regression.equations if means_only else regression.parts)
    (sums,) = moment_sums(estimate, [_UnweightedScores(count, means_only)])
    size, step = len(sums.total), np.zeros(len(estimate.theta))
    information = (sums.projection @ estimate.expected_information)[:, :size]
    step[:size] = np.linalg.lstsq(information, sums.total, rcond=None)[0]
    return sums, step
