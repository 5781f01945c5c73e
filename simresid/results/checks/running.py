"""Running every check in the catalogue that a fit gets."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.common import options, progress
from simresid.common.facts import TableFacts
from simresid.data.rows import Rows
from simresid.diagnostics import checks
from simresid.diagnostics.bootstrap import describe
from simresid.diagnostics.moments import can_judge
from simresid.estimation.design.parameters import JOINT
from simresid.estimation.random_effects.simulated_groups import NEEDS_OUTCOMES
from simresid.estimation.sampling.survey import design_facts
from simresid.numerics.arrays import Indices
from simresid.results.base.view import FitView
from simresid.results.checks.catalogue import kinds_for
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckId, CheckKind, CheckRow
from simresid.results.checks.kinds.shape import OUTLIERS
from simresid.results.checks.table import CheckTable, adjusted
from simresid.results.inference.bootstrap_options import BootstrapOptions, checks_need_bootstrap

SATURATED = "The model leaves these data no freedom to show this."


def check_options(
    *,
    time: Any = None,
    group: Any = None,
    coordinates: Any = None,
    neighbors: Any = None,
    distance: str | None = None,
    bootstrap: int | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> tuple[BootstrapOptions, Dependence]:
    """Sort the keywords of `Fit.check` into their two groups."""
    dependence = Dependence(time, group, coordinates, neighbors, distance).checked()
    return BootstrapOptions(bootstrap, n_jobs, progress), dependence


def _examinations(view: FitView, **fields: Any) -> Iterator[tuple[CheckKind, Examination, str]]:
    """Yield each kind of check with what it examines, and the equation that it is listed under."""
    for k in view.equations:
        examination = Examination(view.of_equation(k), **fields)
        for kind in kinds_for(examination.view.traits).values():
            yield kind, examination, view.samples[k].name
    owner = JOINT if len(view.equations) > 1 else view.sample.name
    for kind in kinds_for(view.traits, joint=True).values():
        yield kind, Examination(view, **fields), owner


def run_checks(
    view: FitView, add: Any, resampling: BootstrapOptions, dependence: Dependence
) -> CheckTable:
    """Run the main family of checks together, then those that make their own p-values."""
    with progress.of_rows("checking"):
        view.estimate.require_interior()
        links = dict(dependence.links(view.sample))
        rows, family = _main_family(view, add, resampling)
        pvalues = family.pvalue[: len(family.pvalue) - len(family.surprising)]  # less the outliers
        known = {"family_size": len(pvalues), "is_saturated": bool(np.isnan(pvalues).all())}
        for kind, examination, equation in _examinations(view, links=links, **known):
            for variables, row in kind.rows(examination) if kind.rows else ():
                rows[CheckId(kind, variables, equation)] = row
    owners = [*(sample.name for sample in view.samples), JOINT]
    order = sorted(rows, key=lambda check: (owners.index(check.equation), check.kind.order))
    claimed = [check for check in order if check.kind.is_claimed_by(view.traits)]
    faults = (check for check in claimed if rows[check].is_fault)
    rows = adjusted({check: rows[check] for check in order}, faults, keeps_main=claimed == order)
    return CheckTable(rows, pvalue_source(view, family) | {"variance": variance_source(view)})


def _main_family(
    view: FitView, add: Any, resampling: BootstrapOptions
) -> tuple[dict[CheckId, CheckRow], checks.FamilyResults]:
    """Run the checks that are moments. Their columns are large, and are freed on return."""
    cases, plan = resampling.plan(view, checks_need_bootstrap(view))
    rows, moments = dict[CheckId, CheckRow](), dict[CheckId, checks.MomentCheck]()
    for kind, examination, equation in _examinations(cases, add=add):
        for variables, moment in kind.moments(examination) if kind.moments else ():
            check = CheckId(kind, variables, equation)
            if isinstance(moment, str):
                rows[check] = CheckRow.not_applicable(moment)
            elif can_judge(view.estimate, moment.moment):
                # The blank row holds the check's place in the table.
                rows[check], moments[check] = CheckRow(), moment
            else:
                rows[check] = CheckRow.not_applicable(NEEDS_OUTCOMES)
    outliers = view.equations if view.traits.has_distribution else ()
    family = checks.run(cases.estimate, list(moments.values()), outliers, plan)
    return rows | dict(_main_rows(cases, moments, family)), family


def _main_rows(
    view: FitView, moments: Mapping[CheckId, checks.MomentCheck], family: checks.FamilyResults
) -> Iterator[tuple[CheckId, CheckRow]]:
    """Yield the row of each moment, and then that of each equation's most surprising outcome."""
    texts = {
        check: (moment.unit, _reason(view, df))
        for (check, moment), df in zip(moments.items(), family.df, strict=False)
    }
    for k, tied in family.surprising.items():
        note = _most_surprising(view.sample.rows, tied)
        texts[CheckId(OUTLIERS, (), view.samples[k].name)] = "sigma, its generalized residual", note
    df = np.where(np.isnan(family.statistic), np.nan, family.df)
    numbers = np.column_stack([family.statistic, df, family.pvalue, family.adjusted, family.effect])
    for (check, (unit, note)), values in zip(texts.items(), numbers.tolist(), strict=True):
        yield check, replace(CheckRow(*values), unit=unit, note=note)


def _reason(view: FitView, df: float) -> str:
    clusters = view.estimate.cluster_count
    if clusters and df >= clusters:
        return f"Does not apply. {clusters} clusters are too few for {df:g} degrees of freedom."
    return "" if df else f"Does not apply. {SATURATED}"


def _most_surprising(rows: Rows, tied: Indices) -> str:
    tied = tied[np.unique(rows.take(tied).positions, return_index=True)[1]]
    first = tied[np.argmin(rows.take(tied).index.map(str).to_numpy(dtype=object))]
    others = f", tied with {options.counted(len(tied) - 1, 'other')}" if len(tied) > 1 else ""
    return f"The most surprising is {rows.name(int(first))}{others}."


def pvalue_source(view: FitView, family: checks.FamilyResults) -> TableFacts:
    """Say where the p-values come from."""
    described, effects = describe(family.replicates), view.estimate.effects
    if family.replicates is None and effects.bias_checks:
        described["method"] += f", made conservative for the bias from {effects.count:,} effects"
    return cast(TableFacts, described)


def variance_source(view: FitView) -> str:
    """Say how the covariance type enters the tests."""
    source = (
        "expected moments"
        if view.estimate.has_expected_moments
        else "the observed Hessian, averaged with the outer product for spread and shape"
    )
    if not view.traits.has_distribution:
        source = "the model's variance function"
    if view.estimate.unit_sums:
        source = view.estimate.unit_sums.source
    sampling = view.estimate.sampling
    source += ", scaled for the sampling weights" * (sampling.sampling_weights is not None)
    if sampling.clusters:
        return (
            f"{source}, plus observed products within {design_facts(sampling)['Clusters']} clusters"
        )
    return source + ", raised to the observed ones in tests of the mean" * (
        view.estimate.cov_type == "robust" or view.traits.estimates_mean
    )
