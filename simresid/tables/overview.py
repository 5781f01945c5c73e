"""The choice of the charts that say most about one equation, given its checks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from simresid.numerics.arrays import Seed
from simresid.results.base.view import FitView
from simresid.results.checks.kind import CheckId
from simresid.results.checks.kinds.influence import INFLUENCE
from simresid.results.checks.kinds.mean import NONLINEARITY, OMITTED
from simresid.results.checks.kinds.screened import STEP
from simresid.results.checks.kinds.shape import NORMALITY, OUTLIERS
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.checks.table import CheckTable
from simresid.results.fits.predictive import Predictive
from simresid.tables.classes import is_sorted_by_outcome, of_rows

_MOST_SIMULATED = 20_000


class Panel(NamedTuple):
    """The name of a chart in `simresid.plot`, and its variable if it has one."""

    chart: str
    x: str | None = None

    def options(self, band: Mapping[str, Any], rng: Seed) -> dict[str, Any]:
        """Return those of the options of a band, and the seed of the draw, that the chart takes."""
        if self.chart in ("latent", "influence", "intercepts", "outcomes"):
            return {"alpha": band["alpha"]} if self.chart == "outcomes" and "alpha" in band else {}
        return {**band, "rng": rng} if self.chart in ("residuals", "spread", "qq") else dict(band)


def main_panels(view: FitView, checks: CheckTable) -> list[Panel]:
    """Return the charts for one equation's overview, the most informative first."""
    hidden, name = view.likelihood.is_hidden(view.equation), view.sample.name
    curved = checks.by_suspicion(name, NONLINEARITY, STEP)
    if not view.traits.has_distribution:
        against = [None, *curved, *["row"] * has_row_order(view)]
        panels = [Panel("residuals", x) for x in dict.fromkeys(against)]
        return [*panels[:2], Panel("influence"), *panels[2:]]
    uneven = checks.by_suspicion(name, HETEROSCEDASTICITY)
    *far, normality = (
        checks[CheckId(k, (), name)].pvalue for k in (INFLUENCE, OUTLIERS, NORMALITY)
    )
    has_shares = hidden.any() and view.estimate.has_expected_moments and view.draws_residuals
    # A rootogram shows counts already, and the calibration chart a binary outcome.
    has_outcomes = (
        view.traits.response.has_latent_value
        and view.traits.knows_outcomes
        and not (view.traits.is_slow or view.traits.estimates_mean)
        and len(view.samples) < 3
        and view.nobs <= _MOST_SIMULATED
        and view.sample.outcome.nunique() > 2
        and len(of_rows(view).categories) + (not hidden.all()) > 2
    )
    picture = Panel(view.traits.response.picture)
    panels = [
        # With many equations, a report has room for only one or two charts of each.
        *[picture] * bool(hidden.any() and len(view.samples) < 3),
        Panel("outcomes" if has_outcomes else "residuals"),
        *[Panel("intercepts")] * bool(view.intercepts),
        *(Panel("residuals", name) for name in curved[:1]),
        *[Panel("influence")] * any(pvalue < 0.05 for pvalue in far),
        Panel("spread", uneven[0] if uneven else None),
        *[Panel("worm")] * bool(view.draws_residuals and pd.notna(normality)),
        Panel("residuals"),
        *[Panel("calibration")] * bool(has_shares),
        *[Panel("qq")] * (not hidden.all()),
        Panel("influence"),
        *(Panel("residuals", name) for name in curved[1:2]),
        *[Panel("residuals", "row")] * has_row_order(view),
        Panel("qq"),
        Panel("spread"),
        picture,
        Panel("trend"),
    ]
    return list(dict.fromkeys(panels))


def predictive_panels(source: Predictive, checks: CheckTable) -> list[Panel]:
    """Return the charts for the overview of a `Predictive`, the most informative first."""
    curved, uneven = (
        [name for name in checks.by_suspicion("", *kinds) if name in source.variables]
        for kinds in ((NONLINEARITY, OMITTED), (HETEROSCEDASTICITY,))
    )
    shape = [Panel("spread", uneven[0] if uneven else None), Panel("worm")]
    panels = [
        Panel("rootogram" if source.tally.bins.are_counts else "outcomes"),
        Panel("residuals"),
        *(Panel("residuals", name) for name in curved[:1]),
        *shape * (not source.pool.is_binary),
        *[Panel("calibration")] * bool(source.pool.is_low.mean() > 0.01),
        Panel("qq"),
        *(Panel("residuals", name) for name in curved[1:]),
        *[Panel("spread")] * (not source.pool.is_binary),
    ]
    return list(dict.fromkeys(panels))


def has_row_order(view: FitView) -> bool:
    """Say whether a chart against the order of the rows could show anything."""
    return "row" not in view.sample.rows.frame.columns and not is_sorted_by_outcome(view)
