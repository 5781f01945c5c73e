"""`diagnose`: the checks, findings and charts of one fit."""

from dataclasses import replace
from numbers import Integral
from typing import Any, overload

import numpy as np
import pandas as pd

from simresid.common import options, size_limits
from simresid.data.table.sharing import sharing
from simresid.errors import OptionError
from simresid.estimation.design.parameters import by_row
from simresid.models.adapters.registry import adapted
from simresid.models.two_stage_tobit import full_tobit, two_stage_tobit
from simresid.numerics.arrays import Seed
from simresid.numerics.blocks import serial_blas
from simresid.numerics.caching import cached_property
from simresid.report import layout
from simresid.report.contents import Choices, Contents
from simresid.report.fit_report import FitReport
from simresid.report.formats.document import Document
from simresid.report.predictive import PredictiveDiagnosis
from simresid.results.checks.dependence import Dependence
from simresid.results.fits.fit import Fit
from simresid.results.fits.predictive import Predictive
from simresid.results.fits.simulation import Simulation
from simresid.results.fits.system_fit import SystemFit
from simresid.results.fits.two_stage_fit import TwoStageFit
from simresid.tables.sources import resolve


class Diagnosis(FitReport):
    """The diagnostics of one fit. Get one from `diagnose`.

    Attributes
    ----------
    findings
        A `Finding` for each cause of failed checks, worst first.
    conclusion
        What is wrong, what repairs it and which effects move, in a few sentences.
    checks
        A DataFrame with one row a check, and the columns ``statistic``, ``df``, ``pvalue``,
        ``adjusted_pvalue``, ``effect``, its ``unit`` and a ``note``.
    caveats
        Sentences on what these data cannot reveal.
    repaired
        The fit with all the repairs, on all the rows, or the original if there is no repair.
    focus
        A DataFrame of the effects in focus, or None. It has the columns of `Fit.debiased_effects`,
        the effect in the ``repaired`` fit, and a ``verdict``: a word of `impact`, or
        "extrapolated". ``attrs["to_report"]`` holds the figure to report for each row.
    paragraph
        Text for the paper, on the checks and on what becomes of the effects.
    effect_table
        An `EffectTable` of the focus, or else of all effects, under each model.
    impact
        A DataFrame of the average marginal effects ``before`` and ``after`` the repairs, with their
        ``change``, ``std_error_before``, ``std_error_after`` and a ``verdict``.
        If there is a finding, ``debiased``, ``std_error_debiased`` and ``bias_pvalue`` come from
        `Fit.debiased_effects`, where that applies. Fixed effects have no rows.
    remaining
        The names of the checks that still fail after the repairs.
    skipped
        A dict that says why each repair that could not be fitted, or used, was passed over.
    tests
        The corrected and the naive t-test of each coefficient of the regression on the draws.
    fit
        The `Fit` that was checked.
    simulation
        The `Simulation` whose draws the charts and the `tests` use.
    seed
        The seed of the draws, or None if a simulation was given.
    alpha
        The significance level of the findings, taken together, and of each band.

    See Also
    --------
    diagnose : Make this report.
    Finding : One cause, with its evidence and its repair.

    Notes
    -----
    The checks and the findings involve no draw, so only the charts and the `tests` change with the
    seed. A default bootstrap stops once it is settled whether there is a finding, so the p-values
    in `checks` can be coarser than those of `Fit.check`. Bands make no findings: among many charts,
    a few curves will leave theirs by chance.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.
    """

    def __init__(self, sim: Simulation, seed: int | None, choices: Choices) -> None:
        self.fit: Fit = sim.fit
        self.simulation = sim
        names = [sim.view.samples[k].name for k in sim.view.equations]
        sims = [sim.equation(name) if name else sim for name in names]
        # The matrices of a search are so small that BLAS's own threads would only slow it down.
        with sharing(sim.fit.record.rows.source), serial_blas():
            super().__init__(Contents.of(sim.fit, sims, seed, choices))

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The corrected and the naive t-test of each second-stage coefficient, with the verdict.

        The columns are ``estimate``, ``std_error``, ``naive_std_error``, ``t``, ``pvalue``,
        ``naive_t`` and ``verdict``. The effects of a factor with over 2,000 levels are left out.
        """
        sim = self.simulation
        sim.view.traits.require_distribution()
        wide = sim.view.sample.design.names_of_wide_terms(size_limits.MAX_LEVELS)
        effects = {name for names in wide.values() for name in names}
        slopes = sim.shown.where(
            lambda param: param.role in ("coefficient", "spread") and param.name not in effects
        )
        tests = [
            (sim.equation(param.equation) if param.equation else sim).t_test(
                drop=[param.name], alpha=self.alpha
            )
            if param.has_error
            else None
            for param in slopes.items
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
            Only text, numbers, None, lists and dicts, ready for JSON. Its keys include ``fit``,
            ``checks``, ``findings``, ``conclusion``, ``impact`` and ``second_stage``.
        """
        sim, second = self.simulation, None
        if self.contents.first.draws:
            second = {"draws": sim.draws, "rsquared": sim.rsquared, "tests": by_row(self.tests)}
        stages = self.contents.two_stage
        return super().to_dict() | {
            "second_stage": second,
            "two_stage": stages and stages.to_dict(),
        }

    def _compose(self) -> Document:
        contents, sim = self.contents, self.simulation
        tests = layout.second_stage(contents, sim, self.tests) if contents.first.draws else []
        return layout.document(contents, tests)


class SystemDiagnosis(FitReport):
    """The diagnostics of a `SystemFit`, which involve no draws. Get one from `diagnose`.

    Attributes
    ----------
    findings
        A `Finding` for each cause of failed checks, worst first.
    conclusion
        What is wrong, what repairs it and which effects move, in a few sentences.
    checks
        A DataFrame with one row a check, and the columns ``statistic``, ``df``, ``pvalue``,
        ``adjusted_pvalue``, ``effect``, its ``unit`` and a ``note``.
    caveats
        Sentences on what these data cannot reveal.
    repaired
        The fit with all the repairs, on all the rows, or the original if there is no repair.
    focus
        A DataFrame of the effects in focus, or None. It has the columns of `Fit.debiased_effects`,
        the effect in the ``repaired`` fit, and a ``verdict``: a word of `impact`, or
        "extrapolated". ``attrs["to_report"]`` holds the figure to report for each row.
    paragraph
        Text for the paper, on the checks and on what becomes of the effects.
    effect_table
        An `EffectTable` of the focus, or else of all effects, under each model.
    impact
        A DataFrame of the average marginal effects ``before`` and ``after`` the repairs, with their
        ``change``, ``std_error_before``, ``std_error_after`` and a ``verdict``.
        If there is a finding, ``debiased``, ``std_error_debiased`` and ``bias_pvalue`` come from
        `Fit.debiased_effects`, where that applies. Fixed effects have no rows.
    remaining
        The names of the checks that still fail after the repairs.
    skipped
        A dict that says why each repair that could not be fitted, or used, was passed over.
    fit
        The `SystemFit` that was checked.
    seed
        None, since nothing is drawn.
    alpha
        The significance level of the findings, taken together, and of each band.
    """

    def __init__(self, fit: SystemFit, choices: Choices) -> None:
        self.fit = fit
        sims = [equation.simulate(0) for equation in fit.equation_fits]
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
    focus: Any = None,
    among: Any = None,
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
        A fit, a simulation or a statsmodels result. It gives a `Diagnosis`, and a `SystemFit` gives
        a `SystemDiagnosis`. A two-stage Tobit is judged at the Tobit's maximum. A `Predictive`
        gives a `PredictiveDiagnosis`, without repairs.
    focus
        The variable whose average effect the paper is about, or two with a colon for a double
        difference, as in ``"after:treated"``; or a list of such. The report then opens with that
        effect: whether the residuals show it to be biased, and the figure to report. The findings
        are ranked by how much of the bias they account for.
    among
        The rows over which the focus is averaged: a condition such as ``"treat == 1"``, or a column
        or an array of True and False. The default is all rows.
    add
        Variables that may have been omitted: names, formula terms or values. Each is checked alone,
        and tried as a repair.
    time
        The time of each row, as numbers or dates, for a check of serial correlation between rows
        that are one period apart, within `group` if that is given. Gaps are allowed.
    group
        The label of each row's group, for a check of an effect that the rows of a group share.
    coordinates
        One to three columns, or their values, for a check of spatial correlation.
    neighbors
        How many of the nearest places count as neighbours in that check, by default 5; or a sparse
        matrix of weights between the rows, which needs no coordinates.
    distance
        How the nearest places are found: ``"euclidean"``, or ``"great_circle"`` for longitude and
        latitude in degrees, which is the default for columns that are named like those.
    repair
        Whether to search for causes by refitting, as is the default. If False, the failed checks
        are the findings.
    charts
        ``"main"``, the default, for at most 14 figures in the report, or ``"all"``.
    rng
        The seed of the draws in the charts and the corrected tests: a whole number, by default 0,
        or a ``numpy.random.Generator``. The checks and the findings do not depend on it. Leave it
        out if `source` is a simulation.
    alpha
        The probability that a correct model gets any finding, and that it leaves any one band, 0.05
        by default.
    bootstrap
        How many samples to draw from the model and refit, for the p-values and the bands, or 0 for
        the large-sample distributions. By default the checks use up to 999 in a small sample, such
        as one below 1,000 observations, and stop early once it is settled whether there is a
        finding.
    n_jobs
        The number of joblib workers for the bootstrap and the repairs, or -1 for all cores.
    progress
        Whether to show a progress bar for the bootstrap and the repairs from the start. On a
        terminal or in a notebook, one shows anyway after two seconds.

    Returns
    -------
    Diagnosis, SystemDiagnosis or PredictiveDiagnosis
        The report, with the table of ``checks``, the ``findings`` and a ``conclusion`` in words. It
        displays with its charts in a notebook, and ``save`` writes it to a file.

    See Also
    --------
    Fit.check : The table of checks alone.
    Fit.debiased_effects : The debiased effects alone.
    compare : Reports on several fits, side by side.
    Finding : One cause, with its evidence and its repair.
    plot.finding : The picture of a finding.

    Notes
    -----
    Most checks are score or conditional moment tests on the generalized residuals, and their
    p-values are adjusted for their number. If none is at most `alpha`, there is no finding.

    One fault can set off several checks, so the cause is sought by refitting. Rows that are far out
    are set aside, and dependence between the rows is settled before any other cause. The strongest
    candidate repairs are then fitted and ranked by the p-value of their likelihood ratio or Wald
    test. This is repeated on the repaired model while a check fails, for up to four repairs. Last,
    the average marginal effects before and after the repairs are compared. An effect is said to
    change only if the residuals show that the fitted one is biased, where they can.

    The standard errors of a repaired fit ignore the search that chose it. A model can pass every
    check and still be wrong, for example because a regressor is endogenous.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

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
    source, seed = adapted(source), None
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
    choices = Choices(add, band, repair, charts == "all", dependence, None, focus, among)
    if isinstance(source, Predictive):
        if focus is not None or among is not None:
            raise OptionError(
                "A focus is an average effect of a fit, and simulations have none. Leave out focus "
                "and among."
            )
        return PredictiveDiagnosis(source, seed or 0, choices)
    if isinstance(source, SystemFit):
        return SystemDiagnosis(source, choices)
    if (
        isinstance(source, TwoStageFit)
        and (call := source.record.specification).constructor is two_stage_tobit
    ):
        choices, source = replace(choices, two_stage=source), full_tobit(call)
    return Diagnosis(resolve(source).whole_simulation(rng if seed is None else seed), seed, choices)
