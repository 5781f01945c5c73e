"""The charts that a report shows for a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simresid.repairs.answer import Answer
from simresid.repairs.shown_effects import ShownEffects
from simresid.report.findings.finding import Finding
from simresid.report.formats.figures import NARROW, WIDE, Chart
from simresid.results.checks.dependence import Dependence
from simresid.results.fits.fit import Fit
from simresid.results.fits.predictive import Predictive
from simresid.results.fits.simulation import Simulation
from simresid.results.fits.system_fit import SystemFit
from simresid.tables.overview import Panel

# Beyond this many observations, charts that repeat all the work many times are left out.
_CROWDED = 2_000
# The titles of the charts of an overview, which name their files too
_TITLES = {
    "residuals": "Residuals against {}",
    "trend": "Trend against {}",
    "spread": "Spread against {}",
    "qq": "Normal QQ plot",
    "worm": "Worm plot",
    "calibration": "Calibration",
    "rootogram": "Rootogram",
    "outcomes": "Observed and simulated outcomes",
    "influence": "Influence",
    "latent": "Simulated latent values",
    "intercepts": "Random intercepts",
}
# The charts of dependence: the title, and the options of `diagnose` that it takes
_DEPENDENCE = {
    "correlogram": ("Correlogram", ("time", "group")),
    "group_means": ("Means of the groups", ("group",)),
    "residual_map": ("Map of the residuals", ("coordinates", "distance")),
}


def _of(title: str, name: str, *arguments: Any, width: float = NARROW, **options: Any) -> Chart:
    return Chart(title, name, lambda: arguments, options, width)


@dataclass(frozen=True, eq=False)
class Charts:
    """Makes each chart of a simulation once. `band` holds the options of every band."""

    sim: Simulation
    band: Mapping[str, Any]
    seed: int
    _made: dict[str, Chart] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the figures out of a pickle."""
        return {**vars(self), "_made": {}}

    @property
    def crowded(self) -> bool:
        """Whether the sample is too large for charts that repeat all its points."""
        return self.sim.view.nobs > _CROWDED

    @property
    def draws(self) -> bool:
        """Whether the residuals come from draws."""
        return self.sim.view.draws_residuals and self.sim.view.traits.has_distribution

    @property
    def hides(self) -> bool:
        """Whether any latent value of the equation is hidden."""
        return bool(self.sim.view.likelihood.is_hidden(self.sim.view.equation).any())

    def _chart(self, title: str, name: str, *args: Any, **options: Any) -> Chart:
        outcome = self.sim.view.sample.outcome
        chart = Chart(
            self._titled(title), name, lambda: (self.sim, *args), options, outcome=outcome
        )
        return self._made.setdefault(title, chart)

    def _titled(self, title: str) -> str:
        equation = self.sim.view.sample.name
        return f"{title} ({equation})" if equation else title

    def panel(self, chart: str, x: Any = None, name: str | None = None) -> Chart:
        """One of the charts of an overview, against any variable `x`, which may have a `name`."""
        name = name or ("the index" if x is None else "row order" if x == "row" else x)
        options = Panel(chart).options(self.band, None)
        return self._chart(_TITLES[chart].format(name), chart, *[x] * (x is not None), **options)

    def joint(self) -> Chart:
        """One equation's errors against the other's."""
        return self._made.setdefault("joint", _of("One error against the other", "joint", self.sim))

    def pairs(self) -> Chart:
        """The chart of the errors of every pair of equations."""
        return _of("The errors in pairs", "pairs", self.sim, width=WIDE)

    def generalized(self) -> Chart:
        """The chart of the generalized residuals against the index."""
        return self._chart("Generalized residuals", "residuals", kind="generalized", trend=False)

    def dependence(self, name: str, layout: Dependence) -> Chart:
        """The chart of one of the checks that the rows are independent."""
        title, wanted = _DEPENDENCE[name]
        options = {key: value for key, value in layout.options.items() if key in wanted}
        return self._chart(title, name, alpha=self.band["alpha"], **options)

    def seed_spread(self, term: str) -> Chart:
        """How a simulated p-value moves with the seed."""
        title = f"The p-value of {term} over seeds"
        return self._chart(title, "seed_spread", drop=[term], seeds=100)

    def verdict(self, term: str) -> Chart:
        """A naive t-statistic on its three-outcome scale."""
        title, alpha = self._titled(f"Three-outcome test of {term}"), self.band["alpha"]
        return Chart(title, "verdict", lambda: [self.sim.t_test(drop=[term], alpha=alpha)])

    def intervals(self) -> Chart:
        """Naive beside corrected intervals."""
        return self._chart("Naive and corrected intervals", "intervals", alpha=self.band["alpha"])

    def estimators(self) -> Chart:
        """The coefficients by each method of estimation."""
        return self._chart("Estimators", "iv_methods", alpha=self.band["alpha"])

    def lineup(self) -> Chart:
        """The real residual plot among null plots."""
        return _of(self._titled("Lineup"), "lineup", self.sim, width=WIDE, rng=self.seed)


def predictive_chart(source: Predictive, panel: Panel, seed: int, band: Mapping[str, Any]) -> Chart:
    """One of the charts of a model that is known by its simulations."""
    arguments = [source, *([source.columns[panel.x].rename(panel.x)] if panel.x else [])]
    title = _TITLES[panel.chart].format(panel.x or "the prediction")
    options = panel.options(band, seed)
    return Chart(title, panel.chart, lambda: arguments, options, outcome=source.observed)


def covariance_chart(fit: Fit | SystemFit, alpha: float) -> Chart:
    """A system's observed covariance against the implied one."""
    return _of("Observed and implied covariance", "covariance", fit, alpha=alpha)


def finding_chart(finding: Finding, band: Mapping[str, Any]) -> Chart:
    """A finding's picture."""
    return _of(finding.title, "finding", finding, **band)


def effects_chart(fits: Mapping[str, Any], alpha: float) -> Chart:
    """The average marginal effects of some fits."""
    return _of("Average marginal effects", "marginal_effects", fits, alpha=alpha)


def impact_chart(effects: ShownEffects) -> Chart:
    """The average effects before and after the repairs."""
    return _of("The effects before and after", "impact", effects, width=4.0)


def focus_charts(answer: Answer) -> list[Chart]:
    """The effect in focus under each model, where its bias builds up, and the overlap."""
    others = [_of("Where the bias builds up", "bias", answer), _of("Overlap", "overlap", answer)]
    return [
        _of("The effect under each model", "focus", answer, width=6.5),
        *others * bool(answer.debiased),
    ]
