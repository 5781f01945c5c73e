"""How much better one fit is than another."""

from dataclasses import dataclass, replace

import numpy as np

from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.reference import log_chi2_tail, reference_tail
from simresid.repairs.state import SearchState
from simresid.results.inference import nesting
from simresid.results.inference.model_tests import lr_weights, row_loglike


@dataclass(frozen=True)
class Evidence:
    """A χ² `statistic` for the `added` parameters, and the `gain` in log-likelihood if it has one.

    A model that is not nested counts as if it were, with one parameter more at least.
    """

    statistic: float
    added: int
    gain: float | None
    clusters: int | None

    @classmethod
    def of(cls, before: SearchState, after: SearchState) -> "Evidence":
        """Compare two fits by the LR test, scaled for a sandwich covariance, or else by Wald's."""
        clusters = after.fit.record.sampling.cluster_count
        # A term of the mean must stand whatever the spread of the errors is.
        doubts_spread = before.scope == "mean" and not after.has_robust_errors
        if not after.has_likelihood:
            after = after.robust if doubts_spread else after
            new = after.fit.params.index.difference(before.fit.params.index, sort=False)
            values = after.fit.params.loc[new].to_numpy()
            covariance = after.fit.cov_params().loc[new, new].to_numpy()
            return cls(
                float(values @ np.linalg.solve(covariance, values)), len(new), None, clusters
            )
        small, large = before.view.estimate, after.view.estimate
        gain = (
            after.fit.llf
            + (after.scale.jacobian or 0)
            - before.fit.llf
            - (before.scale.jacobian or 0)
        )
        added, scale = len(large.theta) - len(small.theta), 1.0
        if doubts_spread and large.intercepts:  # Its sandwich is that of the groups.
            small, large = (state.robust.view.estimate for state in (before, after))
        elif doubts_spread:
            small, large = (_with_sandwich(estimate) for estimate in (small, large))
        if large.sampling.is_sandwich:
            is_nested = added > 0 and nesting.why_not_nested(before.view, after.view) is None
            scale = (
                lr_weights(small, large, added).mean()
                if is_nested
                else _design_effect(small, large)
            )
        scale *= after.view.traits.dispersion
        return cls(max(2 * gain / float(scale), 0.0), added, gain, clusters)

    def on_scale_of(self, other: "Evidence") -> "Evidence":
        """Scale the LR statistic as another one was, so that only their gains tell them apart."""
        if not (self.gain and other.gain and other.gain > 0):
            return self
        return replace(self, statistic=max(self.gain, 0.0) * other.statistic / other.gain)

    @property
    def log_pvalue(self) -> float:
        """The log of the χ² p-value, by which repairs are ranked. Rounding does not order them."""
        return round(log_chi2_tail(self.statistic, max(self.added, 1)), 5)

    @property
    def pvalue(self) -> float:
        """The p-value, allowing for the number of clusters."""
        df = np.array(max(self.added, 1))
        return float(reference_tail(np.array(self.statistic), df, self.clusters))


def _with_sandwich(estimate: FittedRegression) -> FittedRegression:
    regression = replace(estimate.regression, sampling=estimate.sampling.as_sandwich())
    return FittedRegression(regression, estimate.theta)


def _design_effect(first: FittedRegression, second: FittedRegression) -> float:
    """Return the variance of the gain in log-likelihood, over that with independent rows."""
    ratio = first.likelihood.traits().dispersion / second.likelihood.traits().dispersion
    gaps, sampling = row_loglike(second) - ratio * row_loglike(first), second.sampling
    gaps -= sampling.weights @ gaps / sampling.nobs
    return max(1.0, sampling.outer_product(gaps[:, None])[0, 0] / (sampling.weights @ gaps**2))
