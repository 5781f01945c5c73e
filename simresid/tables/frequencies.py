"""How often each outcome occurs, beside how often the model expects it."""

from collections.abc import Mapping
from itertools import chain
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from simresid.common import options
from simresid.common.facts import facts_of, with_facts
from simresid.data.formulas.values import level_label
from simresid.diagnostics import bands
from simresid.diagnostics.counts import Frequencies, bin_chances
from simresid.diagnostics.outcome_bins import OutcomeBins
from simresid.diagnostics.predictive.ranking import envelope
from simresid.diagnostics.replicas import Replicas, net_of_estimation
from simresid.distributions.counts.poisson import POISSON
from simresid.errors import NotApplicableError
from simresid.likelihoods.counts.response import HasCounts
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Seed
from simresid.results.base.view import FitView
from simresid.tables import classes
from simresid.tables.band_request import BandRequest
from simresid.tables.banded import BandOptions

NOT_COUNTS = "A rootogram is for counts. For other outcomes, use sr.plot.outcomes."
# A frequency with a smaller mean than this is zero more often than a normal band allows.
_LEAST = 7.0
# Such bins together add at most this share to the level of the band.
_RARE_SHARE = 0.2
# The root of a frequency with this much added has nearly the same variance at any mean.
_ANSCOMBE = 3 / 8
_GROUPS = {
    1: ["all"],
    2: ["lower", "higher"],
    3: ["lowest", "middle", "highest"],
    4: ["lowest", "low", "high", "highest"],
    5: ["lowest", "low", "middle", "high", "highest"],
}


def _label(low: float, high: float, are_counts: bool) -> str:
    first, last = (f"{end + 0:.10g}".replace("-", "−") for end in (low, high))
    if low == high:
        return first
    if are_counts:
        return f"{first}+" if high == np.inf else f"{first}–{last}"
    if high == np.inf:
        return f"> {first}"
    return f"≤ {last}" if low == -np.inf else f"{first} to {last}"


def frequency_table(
    bins: OutcomeBins, observed: Array, expected: Array, name: str, names: Mapping[float, str]
) -> pd.DataFrame:
    """Label the bins, with any `names` of categories, beside their two frequencies."""
    labels = [
        names.get(low) or _label(low, high, bins.are_counts)
        for low, high in zip(bins.lower, bins.upper, strict=True)
    ]
    count = bins.group_count
    ends = {"from": np.tile(bins.lower, count), "to": np.tile(bins.upper, count)}
    x = pd.Categorical(labels * count, labels)
    table = pd.DataFrame({"x": x, **ends, "observed": observed, "expected": expected})
    if bins.groups is not None:
        table["prediction"] = np.repeat(_GROUPS[count], len(labels))
    groups = {float(j): label for j, label in enumerate(labels)}
    return with_facts(table, x=name, groups=groups, counts=bins.are_counts)


def in_envelope(table: pd.DataFrame, roots: Array, alpha: float, shift: float) -> pd.DataFrame:
    """Add a band from the roots of all samples' frequencies plus a `shift`, the real one first."""
    lower, upper, pvalue = envelope(roots, alpha)
    ends = {"lower": lower, "upper": upper}
    table = table.assign(
        **{name: np.maximum(end.clip(0) ** 2 - shift, 0) for name, end in ends.items()},
        outside=(roots[0] < lower) | (roots[0] > upper),
    )
    return with_facts(table, alpha=alpha, pvalue=pvalue, samples=len(roots) - 1)


def fitted_outcomes(view: FitView, draws: int, alpha: float, rng: Seed) -> pd.DataFrame:
    """Tabulate the frequencies of a fit's outcome, in the envelope of simulated ones."""
    view = view.cases
    estimate, weights = view.estimate, view.sample.population
    replicas = Replicas.of(estimate, view.equation, draws, corrects=True)
    y, batches = replicas.observed, replicas.batches(options.generator(0 if rng is None else rng))
    first, weights = next(batches), weights / weights.mean()
    if view.traits.response.has_latent_value:
        bins = OutcomeBins.of(y, first.values, estimate.at.index[view.equation])
    else:
        bins = OutcomeBins.of_counts(y, weights)
    tallies = [(bins.count(b.values, weights), b.scores) for b in chain([first], batches)]
    simulated, scores = map(np.concatenate, zip(*tallies, strict=True))
    observed, name = bins.count(y[None], weights), str(view.sample.outcome.name)
    names = {} if bins.groups is None else _category_names(view, y)
    table = frequency_table(bins, observed[0], simulated.mean(axis=0), name, names)
    roots = np.sqrt(observed + _ANSCOMBE), net_of_estimation(np.sqrt(simulated + _ANSCOMBE), scores)
    table = in_envelope(table, np.concatenate(roots), alpha, _ANSCOMBE)
    return with_facts(table, method=replicas.method, equation=view.sample.name)


def _category_names(view: FitView, y: Array) -> dict[float, str]:
    """Return what the user calls each value of the outcome."""
    values, rows = np.unique(y, return_index=True)
    kinds, outcome = classes.of_rows(view), view.sample.outcome
    rows = rows[~np.isnan(values)]
    names = [str(kind).removeprefix(f"{outcome.name} = ") for kind in kinds[rows]]
    if len(set(names)) < len(names) or classes.DRAWN in kinds.categories:
        names = list(map(level_label, outcome.iloc[rows]))
    return dict(zip(values, names, strict=False)) if len(set(names)) == len(names) else {}


def fitted_rootogram(view: FitView, band: BandOptions) -> pd.DataFrame:
    """Tabulate the frequencies of a fit of counts, with their band."""
    request = BandRequest(view.of_equation(0), band)
    estimate, likelihood = request.view.estimate, request.view.likelihood
    if not isinstance(likelihood, HasCounts):
        raise NotApplicableError(NOT_COUNTS)
    if likelihood.y.min() == likelihood.y.max():
        raise NotApplicableError("All counts are the same, so there are no frequencies to compare.")
    bins = OutcomeBins.of_counts(likelihood.y, estimate.weights)
    edges, (observed,) = bins.upper[:-1], bins.count(likelihood.y[None], estimate.weights)
    expected = estimate.total(
        lambda part, _: part.weights @ bin_chances(cast(HasCounts, part.likelihood), part.at, edges)
    )
    table = frequency_table(bins, observed, expected, str(request.view.sample.outcome.name), {})
    effect, alpha = estimate.sampling.design_effect, band.get("alpha", 0.05)
    is_rare = expected < min(_LEAST * effect, expected.max())
    kept, tails = np.flatnonzero(~is_rare), 2 * max(1, is_rare.sum()) / _RARE_SHARE
    ends = normal.quantile(alpha / tails) * np.array([[1], [-1]])
    lower, upper = effect * POISSON.quantile(ends, np.log(expected / effect + 1e-300), np.zeros(1))
    curve = bands.CurveMoment(Frequencies(edges, kept, 1 / expected[kept]), 2 / 3)
    banded = request.table(curve, kept, lambda gap: np.maximum(1 + gap, 0) * expected[kept])
    lower[kept], upper[kept] = banded["lower"], banded["upper"]
    outside = (observed < lower) | (observed > upper)
    outside[kept] = banded["outside"]
    count, mean = observed[is_rare] / effect, expected[is_rare] / effect + 1e-300
    rare = np.minimum(special.pdtr(count, mean), special.gammainc(np.ceil(count) + 1e-300, mean))
    table = table.assign(lower=lower, upper=upper, outside=outside)
    facts_of(table).update(facts_of(banded) | {"equation": ""})
    return with_facts(table, pvalue=float(np.min(tails * rare, initial=facts_of(banded)["pvalue"])))
