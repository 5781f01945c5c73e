"""The numbers that show a finding, before and after its repair."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Protocol, Unpack, cast, runtime_checkable

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.common.facts import TableFacts, facts_of, with_facts
from simresid.data.design.group_means import informative_means
from simresid.diagnostics import checks
from simresid.diagnostics.moments import moment_sums
from simresid.diagnostics.screening import CandidateTerms, screen
from simresid.diagnostics.trials import TrialCounts
from simresid.errors import NotApplicableError, OptionError
from simresid.likelihoods.protocol import HasLinks
from simresid.numerics import normal, weighted
from simresid.numerics.arrays import Array
from simresid.results.base.regressors import regressors
from simresid.results.base.view import FitView
from simresid.results.checks.kinds import influence
from simresid.tables import curves, dependence, joint_errors, points, regression, systems
from simresid.tables.axis_scale import scale_of
from simresid.tables.banded import BandOptions, stacked
from simresid.tables.covariate import ChartGroups, Covariate
from simresid.tables.parameter_texts import BAND
from simresid.tables.sources import view_of

BEFORE, AFTER = "before", "after"
_MOST_TERMS, _SHAPE_POINTS, _MOST_SHIFT = 8, 120, 2.0
_Z = float(normal.quantile(0.975))


@runtime_checkable
class Shown(Protocol):
    """What a picture needs of a finding.

    `fits` holds the fit that has the fault and, if there is a repair, the repaired fit.
    """

    @property
    def cause(self) -> str: ...
    @property
    def picture(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def variables(self) -> tuple[str, ...]: ...
    @property
    def equation(self) -> str | None: ...
    @property
    def rows(self) -> tuple[Any, ...]: ...
    @property
    def fits(self) -> tuple[Any, ...]: ...
    @property
    def candidate(self) -> Any: ...


@dataclass(frozen=True)
class _Case:
    """A finding's fits, each seen from its equation, and the options of the bands."""

    finding: Shown
    fits: Mapping[str, Any]
    band: BandOptions

    @property
    def before(self) -> Any:
        return self.fits[BEFORE]

    @property
    def alpha(self) -> float:
        return self.band.get("alpha", 0.05)

    @property
    def variables(self) -> list[str]:
        """The finding's variables that are regressors of its equation."""
        known = regressors(view_of(self.before))
        return [name for name in self.finding.variables if name in known]

    def each(
        self, tabulate: Callable[..., pd.DataFrame], *args: Any, **named: Any
    ) -> dict[str, pd.DataFrame]:
        """Tabulate a curve for each fit. The repaired fit is left out if it has no such curve."""
        tables = {BEFORE: tabulate(self.before, *args, **named, **self.band)}
        if AFTER in self.fits:
            with suppress(NotApplicableError):
                tables[AFTER] = tabulate(self.fits[AFTER], *args, **named, **self.band)
        return tables


def _stacked(
    drawing: str, parts: Mapping[str, pd.DataFrame], **facts: Unpack[TableFacts]
) -> pd.DataFrame:
    """Join tables under the column ``series``. The first gives the facts.

    `drawing` names the function of `plot/findings.py` that draws them.
    """
    table = with_facts(stacked(parts, "series"), kind=drawing, absorbed=False)
    return with_facts(table, **facts)


def _trends(case: _Case, x: Any, by: Any = None) -> dict[str, pd.DataFrame]:
    """Return the trends in units of σ, so that the fits share an axis."""
    parts = case.each(curves.trend, x, by=by)
    for name, table in parts.items():
        table[["estimate", "lower", "upper"]] /= view_of(case.fits[name]).chart_unit
    return parts


def _index(case: _Case) -> pd.Series:
    view = view_of(case.before)
    return view.sample.rows.series(Covariate.of(view, None).values, "Fitted index")


def _trend(case: _Case) -> pd.DataFrame:
    x = case.finding.candidate
    return _stacked("trend", _trends(case, _index(case) if x is None else x))


def _curve(case: _Case) -> pd.DataFrame:
    if not case.variables:
        return _trend(case)
    name, before = case.variables[0], view_of(case.before)
    parts, axis = _trends(case, name), Covariate.of(before, name)
    is_linear = before.draws_residuals and regression.own_columns(before, name)
    if not is_linear or axis.levels is not None:
        return _stacked("trend", parts)
    known = np.flatnonzero(~np.isnan(axis.values))
    tail = 0.01 * (axis.groups is None)
    levels = np.linspace(tail, 1 - tail, _SHAPE_POINTS)
    spaced = np.quantile(axis.values[known], levels)
    # The picture shows no points, so a few far rows need not decide its scale.
    scale = scale_of(spaced) if "ranks" in axis.facts else {}
    if scale.get("xscale", "linear") == "linear":
        spaced = np.linspace(spaced[0], spaced[-1], _SHAPE_POINTS)
    places, first = np.unique(axis.values[known], return_index=True)
    wanted = np.unique(np.searchsorted(places, spaced).clip(0, len(places) - 1))
    shapes = {}
    for when, fit in case.fits.items():
        effect = regression.own_effect(view := view_of(fit), name) / view.latent_unit
        shapes[when] = effect[known[first]]
        columns = {"x": axis.shown(places[wanted]), "estimate": shapes[when][wanted]}
        parts[f"shape {when}"] = pd.DataFrame(columns)
    trend = parts[BEFORE]
    fitted = np.interp(axis.smoother(before).x, places, shapes[BEFORE])
    # One step from a group of a few rows can land anywhere.
    is_wild = (trend["shift"].abs() > _MOST_SHIFT) & trend["lower"].isna()
    shifted = (fitted + trend["shift"]).mask(is_wild)
    parts["data"] = pd.DataFrame({"x": trend["x"], "estimate": shifted})
    return _stacked("curve", parts, **scale)


def _interaction(case: _Case) -> pd.DataFrame:
    view = view_of(case.before)
    known = regressors(view)
    # Of two variables, the one with more values makes the better axis.
    names = sorted(case.variables, key=lambda name: -min(known[name].nunique(), 11))
    if len(names) < 2:
        return _trend(case)
    if isinstance(known[names[1]].dtype, pd.CategoricalDtype) and known[names[1]].nunique() > 6:
        names.reverse()
    by = view.sample.rows.series(ChartGroups.of(view, names[1], 3).column, names[1])
    return _stacked("groups", _trends(case, names[0], by))


def _spread(case: _Case) -> pd.DataFrame:
    x = case.variables[0] if case.variables else None
    view, table = view_of(case.before), curves.spread(case.before, x, **case.band)
    parts = {BEFORE: curves.as_ratios(table)}
    if AFTER in case.fits:
        weights, smoother = view.estimate.weights, Covariate.of(view, x).smoother(view)
        old, new = (_spread_of(view_of(fit)) for fit in case.fits.values())
        logs = smoother.means(np.log(new / old) * np.ones(len(weights)), weights)
        # A binary model fixes the level of σ, so only its changes can be compared.
        width = np.log(table["ratio_upper"] / table["ratio_lower"]).fillna(np.inf).clip(lower=1e-3)
        level = np.average(np.log(table["ratio"]) - logs, weights=1 / width**2 + 1e-12)
        parts[AFTER] = pd.DataFrame({"x": table["x"], "estimate": np.exp(logs + level)})
    return _stacked("spread", parts)


def _joint(case: _Case) -> pd.DataFrame:
    pair = joint_errors.least_normal(view_of(case.before))
    return _errors_of(case.before, pair)


def _errors_of(fit: Any, pair: Any) -> pd.DataFrame:
    table = joint_errors.joint(fit, pair)
    return _stacked("joint", {BEFORE: table.assign(row=table.index.to_flat_index())})


def _worm(case: _Case) -> pd.DataFrame:
    return _stacked("worm", case.each(curves.worm))


def _rootogram(case: _Case) -> pd.DataFrame:
    return _stacked("rootogram", case.each(curves.rootogram))


def _spread_of(view: FitView) -> Array:
    return view.traits.response.spread(view.estimate.at, view.equation)


def _strongest_link(case: _Case) -> int:
    """Return the number of the parameter that a check of links finds furthest from zero."""
    view, role = view_of(case.before), case.finding.cause
    moment = checks.link(role, cast(HasLinks, view.likelihood).links[role]).moment
    (sums,) = moment_sums(view.estimate, [moment])
    return int(np.argmax((sums.total**2 / np.maximum(sums.covariance.diagonal(), 1e-300)).round(6)))


def _spillover(case: _Case) -> pd.DataFrame:
    view, k = view_of(case.before), _strongest_link(case)
    index, names = view.estimate.at.index, case.before.equations
    x = view.sample.rows.series(
        index[3 - k] - index[(3 - k) ^ 1], f"Fitted excess of {names[3 - k]}"
    )
    fits = {when: fit.equation(names[k]) for when, fit in case.fits.items()}
    return _stacked("trend", _trends(replace(case, fits=fits), x))


def _correlation(case: _Case) -> pd.DataFrame:
    """Tabulate two errors of the repaired fit, since draws follow the fitted correlation."""
    pair = list(combinations(case.before.equations, 2))[_strongest_link(case)]
    return _errors_of(case.finding.fits[-1], pair)


def _log_outcome(case: _Case) -> pd.DataFrame:
    parts, x = {}, _index(case)
    for when, fit in case.fits.items():
        parts[when] = table = points.residuals(fit, x)
        table["residual"] /= facts_of(table)["sigma"]
        table["row"] = table.index.to_flat_index()
    return _stacked("clouds", parts)


def _coefficients(fit: Any, equation: str | None, names: list[str], unit: Any) -> pd.DataFrame:
    """Return some coefficients and their 95% intervals, in a unit of each."""
    values, errors = (
        (series[equation] if series.index.nlevels > 1 else series).reindex(names)
        for series in (fit.params, fit.bse)
    )
    ends = {"estimate": values, "lower": values - _Z * errors, "upper": values + _Z * errors}
    return pd.DataFrame(ends).div(unit, axis=0).rename_axis("x").reset_index()


def _slopes(fit: Any) -> dict[str, int]:
    view = view_of(fit)
    return {view.sample.design.names[j]: j for j in influence.slopes(view)}


def _largest(parts: dict[str, pd.DataFrame], gaps: pd.Series) -> dict[str, pd.DataFrame]:
    order = np.argsort(-gaps.abs().fillna(0).round(9).to_numpy(), kind="stable")[:_MOST_TERMS]
    return {name: table.iloc[order] for name, table in parts.items()}


def _two_part(case: _Case) -> pd.DataFrame:
    if AFTER not in case.fits or not (slopes := _slopes(case.before)):
        return _stacked("calibration", {BEFORE: curves.calibration(case.before, **case.band)})
    view, fit, parts = view_of(case.before), case.finding.fits[1], {}
    columns = view.mean.original(list(slopes.values())).T
    spread = np.array([weighted.mean_and_spread(col, view.estimate.weights)[1] for col in columns])
    for label, equation in (
        ("whether above the limit", "participation"),
        ("how far above", "amount"),
    ):
        unit = view_of(fit.equation(equation)).latent_unit / spread
        parts[label] = _coefficients(fit, equation, list(slopes), unit)
    first, second = parts.values()
    widths = np.hypot(first["upper"] - first["lower"], second["upper"] - second["lower"])
    gaps = (first["estimate"] - second["estimate"]) / widths
    return _stacked(
        "forest", _largest(parts, gaps), x="Effect of one standard deviation on the index, in σ"
    )


def _influence(case: _Case) -> pd.DataFrame:
    if AFTER not in case.fits:
        return _outlier(case)
    names, equation = list(_slopes(case.before)), case.finding.equation
    both = pd.concat(_coefficients(fit, equation, names, 1.0) for fit in case.finding.fits)
    unit = ((both["upper"] - both["estimate"]) / _Z).groupby(level=0).min().to_numpy()
    every, without = (_coefficients(fit, equation, names, unit) for fit in case.finding.fits)
    parts = {"all rows": every, "without the named rows": without}
    gaps = every["estimate"] - without["estimate"]
    return _stacked(
        "forest", _largest(parts, gaps), x="Coefficient ÷ the smaller of its standard errors"
    )


def _outlier(case: _Case) -> pd.DataFrame:
    table = points.residuals(case.before, kind="generalized")
    table["residual"] /= facts_of(table)["sigma"]
    view, sizes = view_of(case.before), table["residual"].abs().to_numpy()
    table["row"], table["far"] = table.index, sizes == sizes.max()
    if AFTER in case.fits:
        is_kept = np.isin(
            view.sample.rows.positions, view_of(case.fits[AFTER]).sample.rows.positions
        )
        table["far"] = ~is_kept[~np.isnan(Covariate.of(view, None).values)]
    return _stacked("rows", {BEFORE: table})


def _parallel_lines(case: _Case) -> pd.DataFrame:
    if AFTER not in case.fits:
        return _spread(case)
    view, fit, parts = view_of(case.before), case.fits[AFTER], {}
    for column in regression.own_columns(view, case.finding.variables[0])[:3]:
        term = view.sample.design.names[column]
        cuts = list(fit.thresholds.index) if column in view_of(fit).sample.nominal else []
        names = [f"{cut}:{term}" for cut in cuts]
        # To lower a cutpoint is to raise the index.
        table = _coefficients(fit, None, names, -1.0).rename(
            columns={"lower": "upper", "upper": "lower"}
        )
        parts[term] = table.assign(x=cuts, parallel=case.before.params.get(term, np.nan))
    return _stacked("cutpoints", parts, x="Cutpoint")


def _overidentification(case: _Case) -> pd.DataFrame:
    view = view_of(case.before)
    if (effect := view.estimate.first_stage_effect) is None:
        return _trend(case)
    x = view.sample.rows.series(effect.overidentifying[:, 0], "The instruments' disagreement")
    return _stacked("trend", _trends(case, x))


def _covariance(case: _Case) -> pd.DataFrame:
    table = systems.covariance(case.before, alpha=case.alpha)
    return with_facts(table, kind="covariance")


def _correlogram(case: _Case) -> pd.DataFrame:
    layout = case.finding.candidate
    table = dependence.correlogram(case.before, layout.time, layout.group, alpha=case.alpha)
    return _stacked("correlogram", {BEFORE: table})


def _group_means(case: _Case) -> pd.DataFrame:
    table = dependence.group_means(case.before, case.finding.candidate.group, alpha=case.alpha)
    return _stacked("group means", {BEFORE: table.assign(label=table.index)})


def _residual_map(case: _Case) -> pd.DataFrame:
    if (layout := case.finding.candidate).coordinates is None:
        raise NotApplicableError("A map needs coordinates.")
    table = dependence.residual_map(
        case.before, layout.coordinates, distance=layout.distance, alpha=case.alpha
    )
    return _stacked("map", {BEFORE: table})


def _intercepts(case: _Case) -> pd.DataFrame:
    table = dependence.intercepts(case.before, alpha=case.alpha)
    return _stacked("intercepts", {BEFORE: table.assign(label=table.index)})


def _trials(case: _Case) -> pd.DataFrame:
    """Tabulate each row's count of events, in binomial standard deviations from the fitted one."""
    view = view_of(case.before)
    counts = TrialCounts.of(view.estimate, view.sample)
    shown = (counts.trials > 1) & (counts.shares > 1e-6)
    columns = {
        "x": counts.chances[shown],
        "estimate": counts.residuals[shown] / np.sqrt(counts.shares[shown]),
        "lower": -2.0,
        "upper": 2.0,
    }
    table, test = pd.DataFrame(columns), counts.dispersion()
    table["outside"] = table["estimate"].abs() > table["upper"]
    table["reach"] = 2 * np.sqrt(test.ratio if test else np.nan)
    table["label"] = view.sample.rows.index[counts.places[shown]].to_flat_index()
    return _stacked("trials", {BEFORE: table}, x="Fitted probability")


def _mundlak(case: _Case) -> pd.DataFrame:
    """Show the residuals along the group mean that says most about the intercept."""
    view = view_of(case.before)
    columns, means = informative_means(view.sample, view.mean.matrix)
    tests = screen(view.estimate, 0, [CandidateTerms(means.__getitem__, [1] * len(columns))])
    j = int(np.argmax([round(test.statistic, 6) if test else 0.0 for test in tests]))
    name = f"Group mean of {view.sample.design.names[columns[j]]}"
    return _stacked("trend", _trends(case, view.sample.rows.series(means[:, j], name)))


def _pooled_trend(case: _Case) -> pd.DataFrame:
    """Show a finding on simulations. Its `candidate` holds the columns that it concerns."""
    x, by = (*case.finding.candidate, None, None)[:2]
    return _stacked("trend" if by is None else "groups", case.each(curves.trend, x, by=by))


def _pooled_dependence(case: _Case) -> pd.DataFrame:
    if not case.finding.candidate:
        raise NotApplicableError("There is no chart of it.")
    return _pooled_trend(case)


def _pooled_spread(case: _Case) -> pd.DataFrame:
    table = curves.spread(case.before, *case.finding.candidate, **case.band)
    return _stacked("spread", {BEFORE: curves.as_ratios(table)})


def _pooled_outlier(case: _Case) -> pd.DataFrame:
    table = points.residuals(case.before, kind="generalized")
    table["row"], table["far"] = table.index, table.index.isin(case.finding.rows)
    return _stacked("rows", {BEFORE: table})


def _pooled_distribution(case: _Case) -> pd.DataFrame:
    return _rootogram(case) if case.before.tally.bins.are_counts else _worm(case)


def _pooled_zeros(case: _Case) -> pd.DataFrame:
    if not case.before.tally.bins.are_counts and case.before.pool.is_low[:, 1:].any():
        return _stacked("calibration", case.each(curves.calibration))
    return _pooled_distribution(case)


# By the names under which the kinds of check, and the causes, ask for them
PICTURES = {
    tabulate.__name__.removeprefix("_"): tabulate
    for tabulate in (
        *(_trend, _curve, _interaction, _mundlak, _overidentification),
        *(_spread, _worm, _rootogram, _joint, _log_outcome, _two_part, _parallel_lines),
        *(_influence, _outlier, _covariance, _spillover, _correlation),
        *(_correlogram, _group_means, _residual_map, _intercepts, _trials),
        *(_pooled_trend, _pooled_dependence, _pooled_spread, _pooled_outlier),
        *(_pooled_distribution, _pooled_zeros),
    )
}


def _chosen(source: Any, number: int | None) -> Shown:
    """Return `source` if it is a finding, and else the report's finding of that `number`."""
    if isinstance(source, Shown) and source.fits:
        if number is not None:
            raise OptionError("number picks a finding from a report, and this is one already.")
        return source
    if not isinstance(findings := getattr(source, "findings", None), tuple):
        raise OptionError(
            f"Expected a finding or a report from diagnose, not {type(source).__name__}."
        )
    if (place := options.whole_number("number", number or 0, 0)) >= len(findings):
        raise NotApplicableError(
            f"The report has {options.counted(len(findings), 'finding')}, counted from 0."
        )
    return _chosen(findings[place], None)


@shares(BAND)
def finding(source: Any, number: int | None = None, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the numbers of a finding's picture.

    Parameters
    ----------
    source
        A `Finding`, or a report from `diagnose`.
    number
        Which of a report's findings to show, counting from 0. The default is the first. Leave it
        out if `source` is a finding.

    Returns
    -------
    DataFrame
        The parts of the picture, one below the other and named in ``series``: usually the tables of
        the fits ``before`` and ``after`` the repair. ``attrs["kind"]`` says which picture they
        make. The columns depend on it; a curve has ``x``, ``estimate``, ``lower``, ``upper`` and
        ``outside``. A finding on a system's covariance gives the table of `covariance`.
    """
    shown, fits = _chosen(source, number), {}
    for when, fit in zip((BEFORE, AFTER), shown.fits, strict=False):
        has_equation = shown.equation is not None and shown.equation in fit.equations
        fits[when] = fit.equation(shown.equation) if has_equation else fit
    return with_facts(PICTURES[shown.picture](_Case(shown, fits, band)), title=shown.title)
