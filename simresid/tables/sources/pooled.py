"""The tables of a model that is known by its simulations. Every band is an envelope of those."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.facts import TableFacts, facts_of, with_facts
from simresid.diagnostics import smoothing
from simresid.diagnostics.ecdf import TailShares
from simresid.diagnostics.predictive.pool import Pool
from simresid.diagnostics.predictive.ranking import envelope, net_of
from simresid.errors import NotApplicableError, OptionError
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Seed
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.table import CheckTable
from simresid.results.fits.predictive import Predictive, checked
from simresid.tables.banded import (
    BandOptions,
    curve_table,
    in_groups,
    shape_facts,
    split_level,
    with_ratios,
)
from simresid.tables.classes import DRAWN, OBSERVED
from simresid.tables.covariate import ChartGroups, Covariate, chartable
from simresid.tables.frequencies import NOT_COUNTS, frequency_table, in_envelope
from simresid.tables.overview import Panel, predictive_panels
from simresid.tables.sources.base import ResidualSource, no_qq_band

_FACTS: TableFacts = {
    "equation": "",
    "normal_scores": True,
    "quantile_residuals": True,
    "sigma": 1.0,
}
_BINARY = "A binary outcome has nothing but its mean. See the trend, or the calibration."


def level_of(band: Mapping[str, Any]) -> float:
    """Return the level of a band, and refuse the options of a bootstrap."""
    alpha, others = split_level(band)
    for name in sorted(name for name, value in others.items() if value):
        raise OptionError(f"{name}= does not apply. The simulations take the bootstrap's place.")
    return alpha


def _simulated_facts(table: pd.DataFrame, samples: Array) -> pd.DataFrame:
    """Give a table the facts of an envelope of some `samples`, of which the first is real."""
    facts_of(table).update(_FACTS)
    return with_facts(table, method=f"{len(samples) - 1:,} simulated data sets")


def _banded(
    pool: Pool, x: Any, curves: Array, alpha: float, scale: Callable[[Array], Array] = np.asarray
) -> pd.DataFrame:
    """Tabulate the first curve in the envelope of all, in the units that `scale` gives."""
    lower, upper, pvalue = envelope(pool.net_of_estimation(curves), alpha)
    ends, outside = (scale(lower), scale(upper)), (curves[0] < lower) | (curves[0] > upper)
    table = with_facts(curve_table(x, scale(curves[0]), ends, outside), alpha=alpha, pvalue=pvalue)
    return _simulated_facts(table, curves)


def _quantiles(pool: Pool, tails: TailShares, shares: Array, alpha: float) -> pd.DataFrame:
    """Tabulate the normal quantiles of tail shares, in an envelope of their power 2/3."""
    roots = np.maximum(1 + tails.relative(shares), 0) ** (2 / 3)
    return _banded(
        pool, tails.points, roots, alpha, lambda r: tails.quantiles(r.clip(0) ** 1.5 - 1)
    )


@dataclass(frozen=True, eq=False)
class PooledSource(ResidualSource):
    """A `predictive` distribution, whose observed outcomes are ranked among the simulated ones."""

    predictive: Predictive

    @property
    def pool(self) -> Pool:
        """The observed and the simulated outcomes, as ranks."""
        return self.predictive.pool

    @property
    def table(self) -> pd.DataFrame:
        return self.predictive.sample.rows.frame

    def regressors(self) -> list[str]:
        return chartable({k: v for k, v in self.predictive.columns.items() if k in self.table})

    def with_one_draw(self, rng: Seed) -> tuple[Self, Seed]:
        is_seed = isinstance(rng, int | None)
        return self, rng if is_seed else int(options.generator(rng).integers(2**32))

    def checks(self) -> CheckTable:
        return checked(self.predictive, None, Dependence()).table

    def panels(self, checks: CheckTable) -> list[Panel]:
        return predictive_panels(self.predictive, checks)

    def residuals(self, drawn: bool, rng: Seed) -> tuple[Self, Array]:
        source = self.predictive
        values = source.residuals(rng or 0) if drawn else source.generalized_residuals()
        return self, values.to_numpy()

    def axis(self, x: Any) -> Covariate:
        if x is None or (isinstance(x, str) and x == "index" and x not in self.table):
            return Covariate.numeric("Predicted mean", self.pool.means, "the prediction")
        return Covariate.in_sample(self.predictive.sample, x)

    def groups(self, by: Any) -> ChartGroups:
        axis = Covariate.of_cells(self.predictive.sample, by) or self.axis(by)
        return ChartGroups.along(axis, np.ones(self.predictive.nobs))

    def _outcomes(self) -> tuple[Array, list[str]]:
        """Return each row's kind of outcome, and the names of the kinds."""
        y, is_low = self.predictive.observed, self.pool.is_low[:, 0]
        if self.pool.is_binary:
            ends = (y.min(), y.max()) if y.nunique() > 1 else (0, 1)
            return 1 * ~is_low, [f"{y.name} = {end:g}" for end in ends]
        return 1 * ~is_low, [f"{y.name} = 0", f"{y.name} {'>' if y.min() >= 0 else '≠'} 0"]

    def points(self, axis: Covariate, **columns: Any) -> pd.DataFrame:
        pool, (codes, names) = self.pool, self._outcomes()
        hidden = pool.upto[:, 0] - pool.below[:, 0] > 1
        if not pool.is_binary and (codes.all() or not self.predictive.tally.bins.are_counts):
            codes, names = 1 * ~hidden, [DRAWN, OBSERVED]
        data = {"x": axis.shown(axis.values), **columns, "hidden": hidden, "outcome": codes}
        table = pd.DataFrame(data, self.predictive.sample.rows.index)[~np.isnan(axis.values)]
        facts_of(table).update(_FACTS | axis.facts | {"outcomes": names})
        return table

    def qq(self, rng: Seed) -> pd.DataFrame:
        order = np.argsort(scores := self.predictive.residuals(rng or 0).to_numpy())
        axis = Covariate(
            "Normal quantile", normal.quantile((np.argsort(order) + 0.5) / self.predictive.nobs)
        )
        return self.points(axis, error=scores).iloc[order]

    def lineup(self, x: Any, panels: int, generator: np.random.Generator) -> pd.DataFrame:
        pool, axis, tables = self.pool, self.axis(x), []
        real = (int(generator.integers(panels)) + int(pool.upto[:, 0].sum())) % panels + 1
        chosen = np.insert(
            1 + generator.choice(self.predictive.draws, panels - 1, replace=False), real - 1, 0
        )
        for number, j in enumerate(chosen, 1):
            levels = pool.levels(np.s_[:, j], normal.uniforms(generator, (self.predictive.nobs,)))
            panel = self.points(axis, residual=normal.quantile(levels)).drop(columns="outcome")
            panel["hidden"] = (pool.upto[:, j] - pool.below[:, j] > 1)[~np.isnan(axis.values)]
            panel.insert(0, "panel", number)
            tables.append(panel)
        table = pd.concat(tables)
        facts_of(table).update(_FACTS | axis.facts | {"real_panel": real})
        return table

    def _along(self, x: Any, by: Any, band: BandOptions, order: int) -> pd.DataFrame:
        pool, alpha, ones = self.pool, level_of(band), np.ones(self.predictive.nobs)
        axis, groups = self.axis(x), None if by is None else self.groups(by)
        level = alpha / (len(groups.names) if groups else 1)

        def tabulate(part: Covariate) -> pd.DataFrame:
            if part.groups is None:
                means = smoothing.kernel_means(part.values, pool.variance(1) + 1e-12, ones, ones)
            else:
                means = smoothing.group_means(np.array(list(part.groups)), part.codes, ones)
            curves = pool.total(lambda r: pool.hermite(order, r).T @ means.kernel[means.cells[r]])
            variance = np.maximum(means.means(pool.variance(order), ones), 1e-9)
            if order == 1:
                table = _banded(pool, part.shown(means.x), curves, level)
                return table.assign(shift=table["estimate"] / variance)
            roots = np.cbrt(1 + curves)
            table = _banded(
                pool, part.shown(means.x), roots, level, lambda root: root.clip(0) ** 1.5
            )
            return with_ratios(table, variance)

        table = in_groups(axis, groups, tabulate) if groups else tabulate(axis)
        facts_of(table).update({**axis.facts, "alpha": alpha, "absorbed": False})
        return table

    def trend(self, x: Any, by: Any, band: BandOptions) -> pd.DataFrame:
        return self._along(x, by, band, 1)

    def spread(self, x: Any, by: Any, band: BandOptions) -> pd.DataFrame:
        if self.pool.is_binary:
            raise NotApplicableError(_BINARY)
        return self._along(x, by, band, 2)

    def worm(self, band: BandOptions) -> pd.DataFrame:
        if self.pool.is_binary:
            raise NotApplicableError(_BINARY)
        tails = TailShares.of_size(self.predictive.nobs)
        qq = _quantiles(self.pool, tails, self.pool.shares_below(tails.points), level_of(band))
        x = qq["x"]
        worm = qq.assign(estimate=x - qq["estimate"], lower=x - qq["upper"], upper=x - qq["lower"])
        return with_facts(worm, shape=self._shape())

    def _shape(self) -> dict[str, float]:
        """Return the checks of the residuals' second, third and fourth moments."""
        ones = np.ones((self.predictive.nobs, 1))
        sums = np.column_stack([self.pool.sums(order, ones) for order in (1, 2, 3, 4)])
        # A wrong mean or spread moves the higher moments too, so those are taken net of them.
        sums = np.column_stack([sums[:, 1], net_of(sums[:, 2:], sums[:, :2], slice(1, None))])
        return shape_facts(sums[0] - sums[1:].mean(axis=0), np.cov(sums[1:].T), len(ones))

    def qq_band(self, rng: Seed, band: BandOptions) -> pd.DataFrame:
        pool, alpha, generator = self.pool, level_of(band), options.generator(rng or 0)
        scores = self.predictive.residuals(generator).to_numpy()
        try:
            tails = TailShares.of_size(self.predictive.nobs)
        except NotApplicableError:
            return no_qq_band()

        def counts(rows: slice) -> Array:
            levels = pool.levels(rows, generator.random(pool.below[rows].shape))
            levels[:, 0] = normal.cdf(scores[rows])
            return np.array([(levels <= level).sum(axis=0) for level in normal.cdf(tails.points)]).T

        rows = self.predictive.nobs
        table = _quantiles(pool, tails, pool.total(counts) / rows, alpha)
        return with_facts(table.rename(columns={"x": "error"}), rows=rows, shape=self._shape())

    def calibration(self, bins: int | None, band: BandOptions) -> pd.DataFrame:
        pool, y = self.pool, self.predictive.observed
        chance = np.abs(pool.is_binary - pool.is_low.mean(axis=1))
        if (mass := chance * (1 - chance)).sum() < 0.5:
            raise NotApplicableError(
                "The model has no zeros to speak of, so no share to calibrate."
            )
        means = smoothing.equal_bins(
            chance, mass, np.ones(len(y)), bins or smoothing.bin_count(mass)
        )
        shares = pool.total(
            lambda r: (pool.is_low[r] ^ pool.is_binary).T @ means.kernel[means.cells[r]]
        )
        table = _banded(pool, means.x, shares, level_of(band), lambda share: share.clip(0, 1))
        facts_of(table)["event"] = self._outcomes()[1][pool.is_binary]
        return table

    def rootogram(self, band: BandOptions) -> pd.DataFrame:
        if not self.predictive.tally.bins.are_counts:
            raise NotApplicableError(NOT_COUNTS)
        return self.outcomes(None, level_of(band), None)

    def outcomes(self, draws: int | None, alpha: float, rng: Seed) -> pd.DataFrame:
        if draws is not None or rng is not None:
            raise OptionError("The model has its simulations already. Leave out draws and rng.")
        bins, counts = self.predictive.tally
        name = str(self.predictive.observed.name)
        table = frequency_table(bins, counts[0], counts[1:].mean(axis=0), name, {})
        roots = self.pool.net_of_estimation(np.sqrt(counts))
        return in_envelope(_simulated_facts(table, counts), roots, alpha, 0.0)
