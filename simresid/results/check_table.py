"""The seed-free tests of a fit, in the user's terms."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd

from simresid.data import limits, options, progress
from simresid.data.columns import is_factor
from simresid.data.design import require_finite
from simresid.data.group_means import informative_means
from simresid.data.rows import Rows
from simresid.diagnostics import checks, multiplicity
from simresid.diagnostics.bootstrap import Plan, describe
from simresid.diagnostics.group_sums import NEEDS_OUTCOMES
from simresid.diagnostics.moments import can_judge, fixed
from simresid.diagnostics.replicates import Replicates
from simresid.diagnostics.user_moment import user_sums
from simresid.errors import DataError, NotApplicableError, OptionError
from simresid.estimation.parameters import JOINT, two_level
from simresid.estimation.random_effects.estimate import GroupedEstimate
from simresid.estimation.reference import Reference
from simresid.estimation.survey import design_facts
from simresid.likelihoods.protocol import HasLinks, Point
from simresid.likelihoods.residuals import Event
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.results import count_checks, dependence, further_checks, hypotheses, weights_check
from simresid.results.bootstrap_options import BootstrapOptions, checks_need_bootstrap
from simresid.results.hypothesis_tests import HypothesisTest
from simresid.results.regressors import regressors, twentieths
from simresid.results.view import IN_ONE_CLUSTER, View

MomentFunction = Callable[[Array, pd.DataFrame], Any]

_SATURATED = "The model leaves these data no freedom to show this."
JUST_IDENTIFIED = "There are only as many instruments as endogenous regressors, so F = 0."
_LEAST_EVENT_VARIANCE = 3.0
_MOST_SLOPES = 200
# The shares of the level that go to these families. The rest is for all other checks.
SHARES = {
    "interaction": 0.15,
    "step": 0.1,
    "influence": 0.05,
    **dict.fromkeys(dependence.KINDS, 0.1),
}


@runtime_checkable
class _Hurdled(Protocol):
    """A model in which one index decides whether the outcome passes a limit, and by how much."""

    def has_one_limit(self) -> bool: ...

    def hurdle_weights(self, at: Point) -> Array: ...


class Candidate(NamedTuple):
    """A possibly omitted variable as the user gave it, and its columns on the rows of the fit."""

    spec: Any
    columns: Array


def named_candidates(view: View, add: Any) -> dict[str, Candidate]:
    """Return each candidate by its name. Those that share one, as arrays do, are numbered."""
    found, seen = {}, Counter[str]()
    for spec in [] if add is None else hypotheses.candidates(add):
        own, name = candidate(view, spec)
        seen[name] += 1
        found[name if seen[name] == 1 else f"{name} ({seen[name]})"] = own
    return found


def candidate(view: View, spec: Any) -> tuple[Candidate, str]:
    """Evaluate one. What only the other equation can take has no columns here.

    That is what is known only where that one needs it, or what reads this one's outcome.
    """
    try:
        columns, name = hypotheses.added(view.sample, spec)
    except (DataError, OptionError):
        own = view.sample.outcome_variables
        others = [s for s in view.samples if s.unknown is not None or s.outcome_variables != own]
        if not others:
            raise
        columns, name = hypotheses.added(others[0], spec)
        columns = columns[:, :0]
    return Candidate(spec, columns), name


def _family(view: View, add: Any) -> Iterator[tuple[str, checks.Check | str]]:
    """Yield each row's name, with its check or the reason why there is none."""
    estimate, variables = view.estimate, regressors(view)
    build = checks.Checks(estimate, view.equation)
    yield "functional_form", build.functional_form()
    for name, column in variables.items():
        if not is_factor(column) and weighted.more_than(2, column.to_numpy()):
            yield (
                f"nonlinearity:{name}",
                build.nonlinearity(column.to_numpy(), twentieths(view, name, column)),
            )
    confined, block = estimate.confined, estimate.regression.blocks[view.equation]
    hidden = estimate.clusters and confined.concern(block) and IN_ONE_CLUSTER
    yield "heteroscedasticity", hidden or build.heteroscedasticity(None) or "No regressor varies."
    for name, column in variables.items():
        yield f"heteroscedasticity:{name}", _spread_by(view, build, column)
    yield "normality", build.normality()
    yield "skewness", build.skewness()
    yield "kurtosis", build.kurtosis()
    yield from count_checks.checks_of(view)
    if isinstance(estimate.model, _Hurdled) and estimate.model.has_one_limit():
        informed = estimate.total_variance(Event()) >= _LEAST_EVENT_VARIANCE
        check = build.one_index(lambda model, at: cast(_Hurdled, model).hurdle_weights(at))
        yield (
            "one_index",
            check if informed else "The model all but settles which rows are censored.",
        )
    if build.cutpoints:
        yield from _parallel_lines(view, build)
    if first_stage_effect := estimate.first_stage_effect:
        yield (
            "overidentification",
            build.omitted(fixed(first_stage_effect.overidentifying))
            if first_stage_effect.overidentifying.size
            else JUST_IDENTIFIED,
        )
    if isinstance(estimate, GroupedEstimate):
        means = view.mean.new_directions(informative_means(view.sample, view.mean.design)[1])
        reason = "No regressor has group means that the terms do not hold already."
        yield "mundlak", build.omitted(fixed(means)) if means.size else reason
        yield (
            "intercept_normality",
            build.intercept_normality() if estimate.spread else "sigma_group is 0.",
        )
    for name, own in named_candidates(view, add).items():
        if not own.columns.size and view.samples[0].unknown is not None:
            yield f"omitted:{name}", "It is not known in every row of this equation."
            continue
        if not own.columns.size and estimate.regression.counterfactual:
            yield f"omitted:{name}", "It reads the outcome of this equation."
            continue
        columns = estimate.regression.equations[view.equation].new_directions(own.columns)
        reason = "It is in the model already, or is a combination of its terms."
        omitted = build.omitted(fixed(columns)) if columns.size else reason
        yield f"omitted:{name}", view.hidden_by_clusters(columns) or omitted


def _spread_by(view: View, build: checks.Checks, column: pd.Series) -> checks.Check | str:
    if _confines(view, column):
        return IN_ONE_CLUSTER
    if is_factor(column) and len(column.cat.categories) > limits.MAX_LEVELS:
        return f"It would compare over {limits.MAX_LEVELS:,} levels."
    return build.heteroscedasticity(hypotheses.as_columns(column)) or "It does not vary."


def _parallel_lines(view: View, build: checks.Checks) -> Iterator[tuple[str, checks.Check | str]]:
    """Yield the check for all terms together, and then that for the terms of each variable."""
    design = view.sample.design
    groups = {"parallel_lines": list(range(1, len(design.names)))}
    for name in design.variables:
        terms = [term for term in design.terms if name in term.variables]
        alone = [term for term in terms if len(term.variables) == 1]
        groups[f"parallel_lines:{name}"] = [j for term in alone or terms for j in term.columns]
    for name, columns in groups.items():
        if not 0 < len(columns) * len(build.cutpoints) <= _MOST_SLOPES:
            yield (
                name,
                f"It would test over {_MOST_SLOPES} slopes." if columns else "No regressor varies.",
            )
        elif (
            view.estimate.clusters
            and view.estimate.confined.involves(view.estimate.regression.transform[columns]).any()
        ):
            yield name, IN_ONE_CLUSTER
        else:
            yield name, build.parallel_lines(view.mean.original(columns))


def _confines(view: View, column: pd.Series) -> bool:
    """Say whether a level of a factor or a dummy lies in a single cluster."""
    sampling = view.estimate.sampling
    if not sampling.clusters or not (
        is_factor(column) or not weighted.more_than(2, column.to_numpy())
    ):
        return False
    return bool(sampling.confining(pd.factorize(column)[0]).any())


def check(
    view: View, add: Any, resampling: BootstrapOptions, neighbours: dependence.Dependence
) -> pd.DataFrame:
    """Tabulate the checks of a fit."""
    with progress.of_rows("checking"):
        return _table(view, add, resampling, neighbours)


def _table(
    view: View, add: Any, resampling: BootstrapOptions, neighbours: dependence.Dependence
) -> pd.DataFrame:
    view.estimate.require_interior()
    dependent = dict(dependence.rows_of(view, neighbours))
    cases, plan = resampling.plan(view, checks_need_bootstrap(view))
    family = {
        (view.samples[k].name, name): item
        if isinstance(item, str) or can_judge(view.estimate, item.moment)
        else NEEDS_OUTCOMES
        for k in view.equations
        for name, item in _family(cases.of_equation(k), add)
    }
    if len(view.equations) > 1 and view.model.has_joint_errors:
        family[JOINT, "normality"] = checks.joint_normality(
            view.nobs, list(combinations(view.equations, 2))
        )
    if len(view.equations) > 1 and isinstance(view.model, HasLinks):
        family |= {(JOINT, role): checks.link(role, own) for role, own in view.model.links.items()}
    active = {key: item for key, item in family.items() if isinstance(item, checks.Check)}
    found = checks.run(cases.estimate, list(active.values()), view.equations, plan)
    outliers = {
        (view.samples[k].name, "outliers"): _most_surprising(cases.sample.rows, rows)
        for k, rows in found.surprising.items()
    }
    columns: dict[str, Any] = {
        "statistic": found.statistic,
        "df": np.where(np.isnan(found.statistic), np.nan, found.df),
        "pvalue": found.pvalue,
        "adjusted_pvalue": found.adjusted,
        "effect": found.effect,
        "unit": [item.unit for item in active.values()]
        + ["sigma, its generalized residual"] * len(outliers),
        "note": [*(_reason(view, df) for df in found.df[: len(active)]), *outliers.values()],
    }
    entries: dict[tuple[str, str], dict[str, Any]] = {
        key: {} if key in active else {"note": f"Does not apply. {why}"}
        for key, why in family.items()
    }
    for j, key in enumerate([*active, *outliers]):
        entries[key] = {name: values[j] for name, values in columns.items()}
    for k in view.equations:
        rows = further_checks.rows_of(
            view.of_equation(k), bool(np.isnan(found.pvalue[: len(active)]).all())
        )
        rare = count_checks.rare_zeros(view.of_equation(k), len(active) + 2)
        entries |= {(view.samples[k].name, name): row for name, row in (*rare, *rows)}
    entries |= dependent
    if view.estimate.sampling.sampling_weights is not None:
        owner = JOINT if len(view.equations) > 1 else view.sample.name
        entries[owner, weights_check.NAME] = weights_check.row_of(view)
    owners = [*(sample.name for sample in view.samples), JOINT]
    keys = sorted(entries, key=lambda key: (owners.index(key[0]), _place(key[1])))
    table = pd.DataFrame([entries[key] for key in keys], two_level(keys, "check"), list(columns))
    claimed = np.array([count_checks.is_claimed(view, name) for _, name in keys])
    counts = claimed & [entries[key].get("is_fault", True) for key in keys]
    known = table["adjusted_pvalue"].to_numpy() if claimed.all() else None
    table["adjusted_pvalue"] = adjusted_pvalues(table, counts, known)
    table = table if len(view.equations) > 1 else table.droplevel("equation")
    table["unit"] = table["unit"].where(table["effect"].notna(), "")
    table.attrs = _method(view, found) | {"variance": _variance(view)}
    return table


def _place(name: str) -> int:
    return {"omitted": 1, "influence": 2, "step": 3, "interaction": 4}.get(name.split(":")[0], 0)


def adjusted_pvalues(table: pd.DataFrame, counts: Mask, known: Array | None = None) -> Array:
    """Adjust each row that `counts` within its family, and then by the family's share of the level.

    `known` holds those of the main family, if they are adjusted within it already.
    """
    kinds = table.index.get_level_values(-1).str.partition(":").get_level_values(0)
    families = np.where(kinds.isin(SHARES), kinds, "")
    pvalues, adjusted = table["pvalue"].to_numpy(dtype=float), np.full(len(table), np.nan)
    applies = ~np.isnan(pvalues) & counts
    shares = {name: share for name, share in SHARES.items() if (applies & (families == name)).any()}
    for name, share in {**shares, "": 1 - sum(shares.values())}.items():
        if (own := applies & (families == name)).any():
            within = multiplicity.holm(pvalues[own]) if name or known is None else known[own]
            adjusted[own] = np.minimum(within / share, 1.0)
    return adjusted


def _reason(view: View, df: float) -> str:
    clusters = view.estimate.cluster_count
    if clusters and df >= clusters:
        return f"Does not apply. {clusters} clusters are too few for {df:g} degrees of freedom."
    return "" if df else f"Does not apply. {_SATURATED}"


def _most_surprising(rows: Rows, tied: Indices) -> str:
    tied = tied[np.unique(rows.take(tied).positions, return_index=True)[1]]
    first = tied[np.argmin(rows.take(tied).index.map(str).to_numpy(dtype=object))]
    others = f", tied with {options.counted(len(tied) - 1, 'other')}" if len(tied) > 1 else ""
    return f"The most surprising is {rows.name(int(first))}{others}."


def _method(view: View, found: checks.CheckResults) -> dict[str, Any]:
    """Say where the p-values come from."""
    described, effects = describe(found.replicates), view.estimate.effects
    if found.replicates is None and effects.bias_checks:
        described["method"] += f", made conservative for the bias from {effects.count:,} effects"
    return described


def _variance(view: View) -> str:
    """Say how the covariance type enters the tests."""
    source = (
        "expected moments"
        if view.estimate.has_expected_moments
        else "the observed Hessian, averaged with the outer product for spread and shape"
    )
    if isinstance(view.estimate, GroupedEstimate):
        source = "the outer product over the groups"
        if view.estimate.has_expected_moments:
            source = (
                f"expected moments, over {Replicates.of(view.estimate).groups:,} simulated groups"
            )
    sampling = view.estimate.sampling
    source += ", scaled for the sampling weights" * (sampling.sampling_weights is not None)
    if sampling.clusters:
        return (
            f"{source}, plus observed products within {design_facts(sampling)['Clusters']} clusters"
        )
    return source + ", raised to the observed ones in tests of the mean" * (
        view.estimate.cov_type == "robust"
    )


def score_test(view: View, add: Any, resampling: BootstrapOptions) -> HypothesisTest:
    """Test that terms do not belong in the mean."""
    cases, plan = resampling.plan(view, False)
    test = omitted_test(cases, *cases.addition(add), plan)
    return replace(test, method=f"{test.method}; {_variance(view)}")


def omitted_test(view: View, columns: Array, null: str, plan: Plan | None = None) -> HypothesisTest:
    """Return the score test that some columns do not belong in the mean."""
    Reference(columns.shape[1], view.estimate.cluster_count)  # refuses too few clusters
    omitted = checks.Checks(view.estimate, view.equation).omitted(fixed(columns))
    found = checks.run(view.estimate, [omitted], [], plan)
    if np.isnan(found.pvalue[0]):
        raise NotApplicableError(f"The test of {null} does not apply. {_SATURATED}")
    statistic, df, pvalue = float(found.statistic[0]), int(found.df[0]), float(found.pvalue[0])
    return HypothesisTest("Score test", null, statistic, df, pvalue, _method(view, found)["method"])


def moment_test(view: View, function: MomentFunction, errors: Array | None) -> HypothesisTest:
    """Test a function of the errors: seed-free, or on drawn `errors` shaped (draw, row)."""
    if not callable(function):
        raise OptionError("Give a function h(e, data), such as lambda e, data: e * data['age'].")
    sample = view.sample
    data = sample.rows.table().drop(columns=list(sample.outcome_variables))

    def evaluate(values: Array) -> Array:
        result = _called(function, values, data, sample.outcome_variables)
        require_finite(result, ["The moment function"] * result.shape[1], sample.rows)
        limits.require_moments(*result.shape)
        return result

    sums = user_sums(view.estimate, view.equation, evaluate, errors)
    if not sums.df:
        raise NotApplicableError(
            "The moment test does not apply: the function is constant, or the fit already makes "
            "its sum zero."
        )
    statistic, reference = (
        float(sums.statistic),
        Reference(int(sums.df), view.estimate.cluster_count),
    )
    how = "seed-free" if errors is None else f"on {options.counted(len(errors), 'draw')}"
    null = view.in_equation("the mean that the model implies")
    return HypothesisTest(
        "Moment test", null, statistic, reference.df, reference.sf(statistic), how
    )


def _called(
    function: MomentFunction, errors: Array, data: pd.DataFrame, outcome: tuple[str, ...]
) -> Array:
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(function(errors.copy(), data), dtype=float)
    except (KeyError, AttributeError) as error:
        if any(repr(name) in str(error) for name in outcome):
            raise OptionError(
                f"The moment function cannot use the outcome {options.listing(outcome)}. It sees "
                "the outcome only through the error e."
            ) from error
        raise
    if result.ndim not in (1, 2) or len(result) != len(data) or not result.size:
        raise OptionError(
            f"The moment function must return {len(data):,} values, or that many rows of several "
            f"moments, not an array of shape {result.shape}."
        )
    return result.reshape(len(data), -1)
