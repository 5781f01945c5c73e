"""The user's bootstrap options, and the samples in which the bootstrap is the default."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from simresid.data import limits, options
from simresid.diagnostics.bootstrap import Plan
from simresid.likelihoods.protocol import Hermite

if TYPE_CHECKING:
    from simresid.results.fit import Fit

_REPLICATIONS = 999
# Beyond this many observations a default bootstrap would keep the user waiting too long.
_AFFORDABLE = 20_000
_ROWS_PER_EFFECT = 12


def bands_need_bootstrap(fit: "Fit") -> bool:
    """Say whether the rows reveal less about their errors than 150 fully observed ones would."""
    estimate = fit._estimate
    return fit.nobs < _AFFORDABLE and any(
        estimate.total_variance(Hermite(1, k)) < 150 for k in fit._equations
    )


def checks_need_bootstrap(fit: "Fit") -> bool:
    """Say whether the sample is too small for χ² tests of the third and fourth moments."""
    few_clusters = (fit._estimate.cluster_count or 100) < 100
    return fit.nobs < (5_000 if few_clusters else 1_000) or bands_need_bootstrap(fit)


@dataclass(frozen=True)
class BootstrapOptions:
    """The options ``bootstrap``, ``n_jobs`` and ``progress``."""

    bootstrap: int | None = None
    n_jobs: int | None = None
    progress: bool = False

    def plan(self, fit: "Fit", by_default: bool) -> tuple["Fit", Plan | None]:
        """Return the plan, if any, and the fit that it needs: one row for each observation."""
        if self.n_jobs is not None and self.n_jobs != -1:
            options.whole_number("n_jobs (or -1 for all cores)", self.n_jobs)
        # With a few rows to each effect, the estimates are too biased to sample from.
        effects = fit._estimate.effects
        too_few = effects.bias_estimates and effects.nobs < _ROWS_PER_EFFECT * effects.count
        by_default = by_default and not too_few
        wanted = (
            by_default and fit._model.knows_outcomes if self.bootstrap is None else self.bootstrap
        )
        if isinstance(wanted, bool):
            wanted = _REPLICATIONS * wanted
        if wanted == 0:
            return fit, None
        replications = options.whole_number("bootstrap (or 0 for none)", wanted, 19)
        limits.require_replications(replications)
        return fit._cases, Plan(replications, self.n_jobs, self.progress, self.bootstrap is None)
