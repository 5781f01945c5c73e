"""`diagnose`: the checks, findings and charts of one fit."""

from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, overload

import numpy as np
import pandas as pd

from simresid.data import limits, options
from simresid.errors import OptionError
from simresid.estimation.parameters import by_row
from simresid.models.two_stage_tobit import full_tobit, two_stage_tobit
from simresid.numerics.arrays import Seed
from simresid.report import layout
from simresid.report.contents import Choices, Contents
from simresid.report.document import Document
from simresid.report.fit_report import FitReport
from simresid.report.predictive import PredictiveDiagnosis
from simresid.results.dependence import Dependence
from simresid.results.fit import Fit
from simresid.results.predictive import Predictive
from simresid.results.simulation import Simulation
from simresid.results.system_fit import SystemFit
from simresid.results.two_stage_fit import TwoStageFit
from simresid.tables.sources import whole_simulation


class Diagnosis(FitReport):
    """The diagnostics of one fit. Get one from `diagnose`.

    Attributes
    ----------
    fit, simulation
        The fit, and the draws that the charts show.
    checks
        The table of `Fit.check`, from fewer refits if those settle the verdict.
    findings
        A `Finding` for each cause, worst first. Like the checks, they do not depend on the seed.
    conclusion, repaired, impact, remaining, skipped
        What is wrong and whether it matters; see each.
    seed
        The seed of the draws, or None if a simulation was given.
    alpha
        The level of the findings, taken together, and of each band.
    """

    def __init__(self, sim: Simulation, seed: int | None, choices: Choices) -> None:
        self.fit: Fit = sim.fit
        self.simulation = sim
        names = [sim.view.samples[k].name for k in sim.view.equations]
        sims = [sim.equation(name) if name else sim for name in names]
        super().__init__(Contents.of(sim.fit, sims, seed, choices))

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The corrected and the naive t-test of each second-stage coefficient, with the verdict.

        The effects of a factor with over 2,000 levels are left out.
        """
        sim = self.simulation
        wide = sim.view.sample.design.names_of_wide_terms(limits.MAX_LEVELS)
        effects = {name for own in wide.values() for name in own}
        slopes = sim.shown.where(
            lambda item: item.role in ("coefficient", "spread") and item.name not in effects
        )
        tests = [
            (sim.equation(item.equation) if item.equation else sim).t_test(
                drop=[item.name], alpha=self.alpha
            )
            if item.has_error
            else None
            for item in slopes.items
        ]
        fields = {
            "t": "statistic",
            "pvalue": "pvalue",
            "naive_t": "naive_statistic",
            "verdict": "verdict",
        }
        columns = {
            column: [getattr(test, field, np.nan) for test in tests]
            for column, field in fields.items()
        }
        estimates = {"estimate": sim.params, "std_error": sim.bse, "naive_std_error": sim.naive_bse}
        return pd.DataFrame(estimates).loc[slopes.index].assign(**columns)

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values. What does not apply is None.

        Returns
        -------
        dict
            Only text, numbers, None, lists and dicts.
        """
        sim = self.simulation
        second = {"draws": sim.draws, "rsquared": sim.rsquared, "tests": by_row(self.tests)}
        stages = self.contents.two_stage
        return super().to_dict() | {
            "second_stage": second,
            "two_stage": stages and stages.to_dict(),
        }

    def _compose(self) -> Document:
        tests = layout.second_stage(self.contents, self.simulation, self.tests)
        return layout.document(self.contents, tests)


class SystemDiagnosis(FitReport):
    """The diagnostics of a `SystemFit`: a `Diagnosis` without draws, and so without `tests`."""

    def __init__(self, fit: SystemFit, choices: Choices) -> None:
        self.fit = fit
        sims = [own.simulate(0) for own in fit.equation_fits]
        super().__init__(Contents.of(fit, sims, None, choices))

    def _compose(self) -> Document:
        return layout.document(self.contents, [])


@overload
def diagnose(source: Fit | Simulation, **options: Any) -> Diagnosis: ...
@overload
def diagnose(source: SystemFit, **options: Any) -> SystemDiagnosis: ...
@overload
def diagnose(source: Predictive, **options: Any) -> PredictiveDiagnosis: ...
@overload
def diagnose(source: object, **options: Any) -> Any: ...
def diagnose(  # type: ignore[misc]
    source: Any,
    *,
    add: Any = None,
    time: Any = None,
    group: Any = None,
    coordinates: Any = None,
    neighbors: Any = None,
    distance: str | None = None,
    repair: bool = True,
    charts: str = "main",
    rng: Seed = None,
    alpha: float = 0.05,
    bootstrap: int | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Diagnosis | SystemDiagnosis | PredictiveDiagnosis:
    """Check a fit, name the causes of what fails, fit their repairs and say what they change.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result. It gives a `Diagnosis`, and a `SystemFit`
        gives a `SystemDiagnosis`. A two-stage Tobit is judged at the Tobit's maximum. A
        `Predictive` gives a `PredictiveDiagnosis`, without repairs.
    time, group, coordinates, neighbors, distance
        As for `Fit.check`. Dependence between the rows is settled before any other cause.
    repair
        Whether to search for causes by refitting. If not, each failed check is a finding.
    charts
        ``"main"`` for at most 14 figures in the report, or ``"all"``.
    rng
        The seed of the draws in the charts, by default 0. A Generator supplies one.
    alpha
        The chance of any false finding, and the level of each band.
    add, bootstrap, n_jobs, progress
        As for `Fit.check`. The last three apply to the bands too, and the last two to the
        repairs. The default bootstrap of the checks stops early once it is settled whether there
        is a finding.

    Returns
    -------
    Diagnosis, SystemDiagnosis or PredictiveDiagnosis
        The checks, the findings and the charts. It displays in a notebook, and can be saved.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> report = sr.diagnose(fit, add="kidslt6", bootstrap=0)
    >>> [finding.check for finding in report.findings][:1]
    ['omitted:kidslt6']
    """
    if not isinstance(repair, bool | np.bool_):
        raise OptionError(f"repair is True or False, not {repair!r}.")
    seed = None
    if not isinstance(source, Simulation):
        generator = options.generator(rng)
        seed = int(rng or 0) if isinstance(rng, Integral | None) else int(generator.integers(2**32))
    band = {
        "alpha": options.significance(alpha),
        "bootstrap": bootstrap,
        "n_jobs": n_jobs,
        "progress": progress,
    }
    options.choice("charts", charts, ["main", "all"])
    dependence = Dependence(time, group, coordinates, neighbors, distance).checked()
    choices = Choices(add, band, repair, charts == "all", dependence)
    if isinstance(source, Predictive):
        return PredictiveDiagnosis(source, seed or 0, choices)
    if isinstance(source, SystemFit):
        return SystemDiagnosis(source, choices)
    if (
        isinstance(source, TwoStageFit)
        and (call := source.record.specification).constructor is two_stage_tobit
    ):
        choices, source = replace(choices, two_stage=source), full_tobit(call)
    return Diagnosis(whole_simulation(source, rng if seed is None else seed), seed, choices)
