"""A curve of a fit in its simultaneous band under the model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.common.facts import TableFacts, facts_of, with_facts
from simresid.diagnostics import bands
from simresid.diagnostics.bootstrap import describe
from simresid.diagnostics.checks import MomentCheck
from simresid.diagnostics.moments import moment_sums
from simresid.errors import NotApplicableError
from simresid.estimation.sampling.reference import Reference
from simresid.likelihoods.residuals import Hermite, Residual, Score
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.inference.bootstrap_options import BootstrapOptions, bands_need_bootstrap
from simresid.tables import chart_checks, classes
from simresid.tables.banded import BandOptions, curve_table, in_groups, split_level, with_ratios
from simresid.tables.covariate import ChartGroups, Covariate
from simresid.tables.observations import scale_facts


class BandRequest:
    """A fit and the options of a band. Under a bootstrap, `view` has a row an observation."""

    def __init__(self, view: FitView, band: BandOptions) -> None:
        self._alpha, rest = split_level(band)
        view.estimate.require_interior()
        self.view, self._plan = BootstrapOptions(**rest).plan(view, bands_need_bootstrap(view))

    def table(
        self, curve: bands.CurveMoment, x: Any, scale: Callable[[Array], Array]
    ) -> pd.DataFrame:
        """Tabulate a band, with `scale` taking departures to the units of the chart."""
        band = bands.simultaneous(self.view.estimate, curve, self._alpha, self._plan)
        ends = scale(band.lower), scale(band.upper)
        table = curve_table(x, scale(band.estimate), ends, band.outside)
        with_facts(table, alpha=self._alpha, pvalue=band.pvalue)
        facts = scale_facts(self.view) | cast(TableFacts, describe(band.replicates))
        return with_facts(table, **facts)

    def add_check(self, table: pd.DataFrame, fault: str, check: MomentCheck | None) -> None:
        """Give a table the p-value of a check, unless the sample is too small for that."""
        if check is None or self._plan or bands_need_bootstrap(self.view):
            return
        with suppress(NotApplicableError):
            (sums,) = moment_sums(self.view.estimate, [check.moment])
            if sums.df:
                reference = Reference(int(sums.df), self.view.estimate.cluster_count)
                of_mean = np.array(check.moment.concerns_mean)
                scope = sums.df, of_mean & (check.columns is not None), of_mean
                statistic = self.view.estimate.effects.discounted(sums.statistic, *scope)
                facts_of(table)["check"] = fault, reference.sf(float(statistic))

    def along(
        self,
        x: Any,
        by: Any,
        tabulate: Callable[[Covariate], pd.DataFrame],
        check: chart_checks.Builder,
    ) -> pd.DataFrame:
        """Tabulate along a variable, in all rows or in each group. The groups share the level."""
        covariate, alpha = Covariate.of(self.view, x), self._alpha
        if by is None:
            table = tabulate(covariate)
        else:
            groups = ChartGroups.of(self.view, by)
            self._alpha = alpha / len(groups.names)
            table = in_groups(covariate, groups, tabulate)
            facts_of(table)["alpha"] = alpha
        if table["lower"].notna().all() and not np.isnan(covariate.values).any():
            self.add_check(table, *check(self.view, covariate))
        facts_of(table).update({**covariate.facts, "sigma": self.view.chart_unit})
        if isinstance(x, str) and x == "row" and covariate.label != x:
            facts_of(table)["sorted_by_outcome"] = classes.is_sorted_by_outcome(self.view)
        return table

    def local(
        self,
        covariate: Covariate,
        residual: Residual,
        power: float,
        scale: Callable[[Array], Array],
    ) -> tuple[pd.DataFrame, Array]:
        """Tabulate a generalized residual's local means. Return its local variance too."""
        smoother, estimate = covariate.smoother(self.view), self.view.estimate
        # The residual of a count is bent by its fitted mean, and so by the errors of many effects.
        is_plain = self.view.traits.is_least_squares and not covariate.is_index
        curve = replace(smoother.curve(residual, power), is_along_data=is_plain)
        table = self.table(curve, covariate.shown(smoother.x), scale)
        if covariate.groups and estimate.clusters:
            # A clustered band would take any departure of such a group for chance.
            alone = estimate.sampling.confining(covariate.codes)
            table.loc[alone, ["lower", "upper", "outside"]] = np.nan, np.nan, False
        return table, np.maximum(
            smoother.means(estimate.variance(residual), estimate.weights), 1e-9
        )

    def trend(self, covariate: Covariate) -> pd.DataFrame:
        """Tabulate the mean residual, and the shift of the latent mean that would give it."""
        view, residual = self.view, self.view.traits.mean_residual(self.view.equation)
        table, slope = self.local(covariate, residual, 1.0, lambda mean: view.chart_unit * mean)
        if not view.traits.response.has_latent_value:
            # A shift of the log mean moves a large count's residual further.
            pair = residual, Score(view.equation)
            rows = np.concatenate(
                view.estimate.each(lambda part, _: part.moments.covariance(*pair))
            )
            rows = rows * view.estimate.regression.unit
            slope = np.maximum(covariate.smoother(view).means(rows, view.estimate.weights), 1e-9)
        table["shift"] = table["estimate"] / (view.chart_unit * slope)
        facts_of(table)["absorbed"] = _is_absorbed(self.view, covariate)
        return table

    def spread(self, covariate: Covariate) -> pd.DataFrame:
        """Tabulate the errors' local root mean square, and the ratio of σ that would give it."""
        residual = Hermite(2, self.view.equation)
        table, variance = self.local(
            covariate, residual, 1 / 3, lambda m: np.sqrt(np.maximum(1 + m, 0))
        )
        return with_ratios(table, variance)


def _is_absorbed(view: FitView, covariate: Covariate) -> bool:
    """Say whether each group has a coefficient, so that its mean is zero by construction."""
    if not covariate.groups or np.isnan(covariate.values).any() or not view.draws_residuals:
        return False
    if not view.traits.has_distribution:  # There is no spread to show in the place of the means.
        return False
    terms = (
        term for term in view.sample.design.terms if term.variables in ((), (covariate.label,))
    )
    return sum(len(term.columns) for term in terms) >= len(covariate.groups) > 1
