"""Ordered probit and logit: the latent value is seen as a category between cutpoints."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.data.formulas.terms import as_sum
from simresid.data.options import counted, listing
from simresid.data.outcome import ordered
from simresid.data.sample import Sample
from simresid.distributions.base import Distribution
from simresid.errors import ConvergenceError, IdentificationError, OptionError, warn
from simresid.estimation.cutpoints import refuse_separated_order, slopes_and_cutpoints
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.random_effects.fitting import with_mundlak_terms, with_random_intercept
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.starts import full_start, ordered_start
from simresid.likelihoods.ordered import Ordered
from simresid.likelihoods.random_intercept import rows_model
from simresid.numerics.arrays import Array
from simresid.results import hypotheses
from simresid.results.ordered_fit import OrderedFit

_NO_NOMINAL_MAXIMUM = (
    "With these cutpoints free, the likelihood has no maximum. Some level of the outcome may have "
    "no rows in a group of the nominal terms. Merge that level with the next, or leave the term "
    "out."
)


def ordered_probit(
    formula: Any,
    data: Any,
    *,
    levels: Sequence[Any] | None = None,
    nominal: str | Sequence[str] | None = None,
    distribution: str | Distribution = "normal",
    spread: str | Sequence[str] | None = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> OrderedFit:
    """Fit ``P(y ≤ j) = Φ(τ_j − x'b)`` by maximum likelihood.

    Parameters
    ----------
    formula, data
        As for `probit`. The cutpoints take the place of the intercept, so a matrix has no constant
        column, and factors keep their reference level.
    levels
        The outcome's levels from low to high. Numbers and ordered categoricals need none. A level
        that no row has is reported, and gets no cutpoint.
    nominal
        Terms on which the cutpoints depend, which relaxes the parallel lines. Each cutpoint gets
        its own slope, named like ``"low|high:age"``, in place of the term's one coefficient.
    params
        As for `probit`, with the cutpoints last.
    distribution, spread, offset, cov_type, maxiter, separation
        As for `probit`.
    freq_weights, sampling_weights, cluster, strata, random, nodes, mundlak
        As for `probit`.

    Returns
    -------
    OrderedFit
        The slopes as ``params``, and the cutpoints as ``thresholds``.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> data["kids"] = data["kidsge6"].clip(upper=2)
    >>> fit = sr.ordered_probit("kids ~ age", data)
    >>> fit.thresholds.round(2).to_dict()
    {'0|1': -3.36, '1|2': -2.63}
    """
    return cast(OrderedFit, Specification(ordered_probit, ordered_estimator, locals()).fit())


def ordered_logit(
    formula: Any,
    data: Any,
    *,
    levels: Sequence[Any] | None = None,
    nominal: str | Sequence[str] | None = None,
    distribution: str | Distribution = "logistic",
    spread: str | Sequence[str] | None = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> OrderedFit:
    """Fit ``P(y ≤ j) = 1/(1 + exp(x'b − τ_j))``, the proportional-odds model.

    This is `ordered_probit` with logistic errors.

    Parameters
    ----------
    formula, data, levels, nominal, distribution, spread, offset, cov_type
        As for `ordered_probit`.
    freq_weights, sampling_weights, cluster, strata, random, nodes, mundlak
        As for `probit`.
    params, maxiter, separation
        As for `ordered_probit`.

    Returns
    -------
    OrderedFit
        The slopes as ``params``, and the cutpoints as ``thresholds``.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> data["kids"] = data["kidsge6"].clip(upper=2)
    >>> fit = sr.ordered_logit("kids ~ age", data)
    >>> fit.thresholds.round(2).to_dict()
    {'0|1': -5.68, '1|2': -4.46}
    """
    return cast(OrderedFit, Specification(ordered_logit, ordered_estimator, locals()).fit())


def ordered_estimator(specification: Specification) -> OrderedFit:
    """Fit the call of an ordered model."""
    if (nominal := specification["nominal"]) is None:
        return fit_ordered(*specification.assemble(intercept=True), specification)
    wider = specification
    if isinstance(formula := specification["formula"], str):
        terms = as_sum(nominal, specification["data"], "nominal takes terms, such as 'age + city'")
        wider = specification.changed(formula=f"{formula} + {terms}")
    sample, matrix = wider.assemble(intercept=True)
    if 0 in (columns := hypotheses.term_columns(sample, nominal)):
        raise OptionError(
            "The cutpoints have their own intercepts already. Give nominal other terms."
        )
    text = formula if isinstance(formula, str) else sample.formula
    return fit_ordered(replace(sample, formula=text, nominal=tuple(columns)), matrix, specification)


def fit_ordered(sample: Sample, matrix: Array, specification: Specification) -> OrderedFit:
    """Fit to rows that are already assembled, with an intercept as their first column."""
    codes, seen, empty = ordered(sample.outcome, specification["levels"])
    if empty:
        sample = sample.noting(
            f"No row has {sample.outcome.name} = {listing(empty)}, which gets no cutpoint."
        )
        warn(sample.notes[-1])
    counts = np.bincount(codes, sample.weights)
    shares, distribution = np.cumsum(counts)[:-1] / counts.sum(), specification.distribution
    model = Ordered(
        codes,
        seen,
        middle=1 + int(np.argmin(np.abs(shares - 0.5 + 1e-9))),
        distribution=distribution if len(seen) > 2 else distribution.for_binary_outcome(),
        scale_varies="spread" in sample.auxiliary,
    )
    if sample.nominal and len(seen) < 3:
        raise OptionError("With two levels there is one cutpoint, so nominal would change nothing.")
    sample, matrix = with_mundlak_terms(sample, matrix, specification)
    problem = Problem.of(model, [(sample, matrix)], specification)
    regression = problem.regression
    try:
        estimate = problem.solve(
            full_start(regression, ordered_start(model, regression.equations[0], shares))
        )
    except ConvergenceError:
        refuse_separated_order(model, sample, matrix)
        if sample.nominal:
            raise IdentificationError(_NO_NOMINAL_MAXIMUM) from None
        raise
    problem, estimate = with_random_intercept(problem, estimate)
    problem = problem.noting(*_crossing_notes(estimate))
    levels = ", ".join(f"{level} ({count:,.0f})" for level, count in zip(seen, counts, strict=True))
    parameters = slopes_and_cutpoints(estimate, problem.samples[0])
    facts = {"Levels": levels}
    if sample.nominal:
        facts["Cutpoints vary with"] = ", ".join(sample.design.names[j] for j in sample.nominal)
    return OrderedFit.of(problem, estimate, facts, parameters)


def _crossing_notes(estimate: FittedRegression) -> list[str]:
    model, at = rows_model(estimate.model, estimate.at)
    if not (count := int(cast(Ordered, model).crossed(at).sum())):
        return []
    warn(
        note := f"The cutpoints cross in {counted(count, 'row')}, which gives a level a negative "
        "probability there. Those rows get no prediction, and the log-likelihood and the checks "
        "are too favourable. Merge rare levels, or give nominal fewer terms."
    )
    return [note]
