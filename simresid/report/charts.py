"""The charts that a report shows for a fit, each with its line on how to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from simresid.errors import holding_warnings
from simresid.report.figures import Chart
from simresid.results.simulation import Simulation
from simresid.results.system_fit import SystemFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Beyond this many observations a band is too thin to see among the points, and is shown alone.
_CROWDED = 2_000
_INDEX = "the index"
_MISS = "Diamonds mark where it leaves the band."


def _plot() -> Any:
    """Import the charts, and with them matplotlib, only when one is drawn."""
    from simresid import plot

    return plot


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
        return self.sim.view.draws_residuals

    @property
    def hides(self) -> bool:
        """Whether any latent value of the equation is hidden."""
        return bool(self.sim.view.model.is_hidden(self.sim.view.equation).any())

    def _chart(self, title: str, reading: str, name: str, *args: Any, **options: Any) -> Chart:
        def draw(figure: "Figure") -> None:
            getattr(_plot(), name)(self.sim, *args, ax=figure.add_subplot(), **options)

        return self._made.setdefault(title, Chart(self._titled(title), reading, draw))

    def _titled(self, title: str) -> str:
        equation = self.sim.view.sample.name
        return f"{title} ({equation})" if equation else title

    def joint(self) -> Chart:
        """One equation's errors against the other's."""
        reading = "The cloud should be elliptical, with one point in twenty outside the line."
        return replace(
            self._chart("Both errors", reading, "joint"), title="One error against the other"
        )

    def residuals(self, x: Any = None, name: str = _INDEX) -> Chart:
        """Residuals with their trend."""
        reading = (
            "Read the points as after OLS; open ones were drawn from the model. The trend uses no "
            f"draws, and should stay in its band. {_MISS}"
        )
        reading = reading if self.hides else f"The trend should stay in its band. {_MISS}"
        return self._chart(f"Residuals against {name}", reading, "residuals", x, **self.band)

    def trend(self, x: Any = None, name: str = _INDEX) -> Chart:
        """The trend of the residuals, with the points if there are not too many."""
        if not self.crowded:
            return self.residuals(x, name)
        reading = f"The mean residual should stay near zero. {_MISS}"
        return self._chart(f"Trend against {name}", reading, "trend", x, **self.band)

    def row_order(self) -> Chart:
        """The trend along the rows."""
        reading = (
            "A drift suggests a change over time or between parts of the file. If the file is "
            "sorted by the outcome, the step that it shows says nothing about the model."
        )
        return replace(self.trend("row", "row order"), reading=reading)

    def spread(self, x: Any = None, name: str = _INDEX) -> Chart:
        """The spread of the residuals."""
        reading = f"If σ is as modelled, the root mean square (RMS) stays near 1. {_MISS}"
        options = {"points": not self.crowded, **self.band}
        return self._chart(f"Spread against {name}", reading, "spread", x, **options)

    def component(self, x: str) -> Chart:
        """A regressor's fitted effect plus the residuals."""
        reading = (
            f"The dashes are the fitted effect, and the trend bends towards a better one. {_MISS}"
        )
        return self._chart(f"Shape of the effect of {x}", reading, "component", x, **self.band)

    def generalized(self) -> Chart:
        """The generalized residuals."""
        reading = (
            "Each hidden error is replaced by its expectation. The curves that the points form "
            "come from the model itself: look only for points far from zero."
        )
        options = {"kind": "generalized", "trend": False}
        return self._chart("Generalized residuals", reading, "residuals", **options)

    def qq(self) -> Chart:
        """The QQ plot of one draw."""
        reading = (
            "Points should follow the line. Drawn ones do so by construction, so the worm says "
            "more."
        )
        reading = (
            reading
            if self.hides
            else "Points should follow the line."
            if self.sim.view.model.assumes_normality
            else "Normal errors would follow the line. The coefficients do not need them to."
        )
        return self._chart("Normal QQ plot", reading, "qq", **self.band)

    def worm(self) -> Chart:
        """The seed-free worm plot."""
        reading = f"A U means errors skewed to the right, and a rising S heavy tails. {_MISS}"
        return self._chart("Worm plot", reading, "worm", **self.band)

    def calibration(self) -> Chart:
        """Observed against fitted shares."""
        reading = "In each bin the observed share should lie on the grey bar round its fitted one."
        return self._chart("Calibration", reading, "calibration", **self.band)

    def influence(self) -> Chart:
        """Residuals against leverage."""
        reading = (
            "Rows far to the right and far from zero move the estimates most. The five that do "
            "are named."
        )
        return self._chart("Influence", reading, "influence")

    def latent(self) -> Chart:
        """The latent values against the index."""
        reading = "One version of the data as they might look if nothing were hidden."
        return self._chart("Simulated latent values", reading, "latent")

    def seed_spread(self, term: str) -> Chart:
        """How a simulated p-value moves with the seed."""
        reading = "A test on one draw moves with the seed. The checks and the findings do not."
        options = {"drop": [term], "seeds": 100}
        return self._chart(f"The p-value of {term} over seeds", reading, "seed_spread", **options)

    def verdict(self, term: str) -> Chart:
        """A naive t-statistic on its three-outcome scale."""

        def draw(figure: "Figure") -> None:
            test = self.sim.t_test(drop=[term], alpha=self.band["alpha"])
            _plot().verdict(test, ax=figure.add_subplot())

        reading = "The naive statistic settles the test only outside the hatched range."
        return Chart(self._titled(f"Three-outcome test of {term}"), reading, draw, (3.5, 1.7))

    def intervals(self, terms: int) -> Chart:
        """Naive beside corrected intervals."""

        def draw(figure: "Figure") -> None:
            _plot().intervals(self.sim, alpha=self.band["alpha"], ax=figure.add_subplot())

        reading = "Naive intervals take the draws for data, and so are too short."
        return Chart(
            self._titled("Naive and corrected intervals"),
            reading,
            draw,
            (3.5, max(1.8, 1 + 0.26 * terms)),
        )

    def estimators(self) -> Chart:
        """The coefficients by each method of estimation."""
        reading = "All are consistent under the model, so they should agree within their intervals."
        chart = self._chart("Estimators", reading, "iv_methods", alpha=self.band["alpha"])
        return replace(chart, size=(3.5, 1.2 + 0.42 * min(len(self.sim.params), 12)))

    def lineup(self) -> Chart:
        """The real residual plot among null plots."""
        reading = (
            "One panel shows your data, and the others samples from the fitted model. If one "
            "stands out, see whether it is the one named in the record."
        )
        return Chart(
            self._titled("Lineup"),
            reading,
            lambda figure: _plot().lineup(self.sim, rng=self.seed, figure=figure),
            (7.0, 5.6),
        )


def covariance_chart(fit: SystemFit, alpha: float) -> Chart:
    """A system's observed covariance against the implied one."""

    def draw(figure: "Figure") -> None:
        _plot().covariance(fit, alpha=alpha, ax=figure.add_subplot())

    reading = "Each mark should lie in its interval, as unrestricted ones do by construction."
    pairs = min(len(fit.equations) * (len(fit.equations) + 1) // 2, 36)
    return Chart("Observed and implied covariance", reading, draw, (3.5, max(1.8, 1 + 0.2 * pairs)))


def ranked_variables(checks: pd.DataFrame) -> list[str]:
    """Return the regressors that have checks of their own, most suspect first."""
    own = checks.loc[checks.index.str.match("(nonlinearity|heteroscedasticity):"), "pvalue"]
    names = own.round(9).sort_values(kind="stable").index
    return list(dict.fromkeys(name.partition(":")[2] for name in names))


def effects_chart(fits: Mapping[str, Any], rows: int, alpha: float) -> Chart:
    """The average marginal effects of some fits."""

    def draw(figure: "Figure") -> None:
        with holding_warnings():
            _plot().marginal_effects(fits, alpha=alpha, ax=figure.add_subplot())

    reading = "A continuous variable's effect is for one standard deviation (SD)."
    height = max(1.9, 1.25 + min(rows, 40) * (0.17 + 0.07 * len(fits)))
    return Chart("Average marginal effects", reading, draw, (3.5, height))
