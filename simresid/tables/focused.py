"""The numbers behind the charts of the effect in focus."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.docstrings import shares
from simresid.common.facts import TableFacts, facts_of, with_facts
from simresid.common.options import listing
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.sampling.reference import critical_t
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices
from simresid.repairs.answer import Answer
from simresid.repairs.judgement import FIGURE
from simresid.results.debiased.effects import DebiasedEffects, DebiasedTable
from simresid.results.debiased.propensity import compared_groups
from simresid.results.predictions.effects import effect_name
from simresid.results.predictions.variables import require_variable
from simresid.tables.axis_scale import even_edges, scale_of

_STEPS, _BINS = 20, 20
FOCUS = """
source
    A report from ``diagnose(fit, focus=...)``.
effect
    Which effect to show, if the focus has several: a label of ``report.focus``, or its position
    from 0. The default is the one that the report opens with.
"""


def _answer(source: Any, effect: Any) -> tuple[Answer, int]:
    """Return what a report found of its focus, and the number of one effect in it."""
    answer = getattr(getattr(source, "contents", None), "answer", source)
    if not isinstance(answer, Answer):
        raise OptionError(
            "Give a report that has a focus, as from sr.diagnose(fit, focus='treat')."
        )
    labels = list(answer.fitted.index)
    if effect is None or (isinstance(effect, int) and 0 <= effect < len(labels)):
        return answer, answer.lead if effect is None else effect
    if effect not in labels:
        raise OptionError(f"The focus has no effect {effect!r}. It has {listing(labels)}.")
    return answer, labels.index(effect)


def _debiased(answer: Answer, row: int) -> tuple[DebiasedEffects, DebiasedTable]:
    if not (answer.source and answer.debiased and row in answer.debiased.rows):
        raise NotApplicableError(answer.refusal or "The fit gives no figure for this effect.")
    return answer.source, answer.debiased


def _described(table: pd.DataFrame, answer: Answer, row: int) -> pd.DataFrame:
    prediction, index = facts_of(answer.fitted)["prediction"], answer.fitted.index
    name, case = effect_name(index[row], index), answer.judgements[row].case
    return with_facts(table, effect=name, prediction=prediction, alpha=answer.alpha, case=case)


@shares(FOCUS)
def focus(source: Any, effect: Any = None) -> pd.DataFrame:
    """Return the effect in focus as fitted, under every repair that was tried, and debiased.

    Returns
    -------
    DataFrame
        One row for each ``model``, with the ``estimate``, its ``std_error``, its ``pvalue`` and the
        interval from ``lower`` to ``upper``. The ``role`` is "fitted", "kept" for a repair that is
        offered, "tried" for one that is not, or "debiased". A repair includes those that had been
        kept when it was fitted. A model that has no such effect has NaN.
    """
    answer, row = _answer(source, effect)
    rows = [
        {"model": v.name, "role": v.role, **v.effects[FIGURE].iloc[row]} for v in answer.variants
    ]
    return _described(pd.DataFrame(rows).set_index("model"), answer, row)


def _steps(source: DebiasedEffects, name: str, count: int) -> tuple[Indices, list[Any]]:
    """Cut a variable at its quantiles or its levels. Return each row's step, and the upper ends."""
    values, levels = source.regressors.values(name), source.effects.variables[name].levels
    if levels:
        return values.astype(np.intp), list(levels)
    shares_below = np.arange(1, count + 1) / count
    ends = np.unique(weighted.quantiles(values, source.view.estimate.weights, shares_below))
    return np.searchsorted(ends, values), ends.tolist()


def _most_telling(source: DebiasedEffects, terms: Array, candidates: Mapping[str, object]) -> str:
    """Return the variable along which the rows' terms of the bias differ most, beyond chance."""
    weights = source.view.estimate.weights

    def excess(name: str) -> float:
        steps = _steps(source, name, _STEPS // 2)[0]
        sums, squares = (np.bincount(steps, weights * part) for part in (terms, terms**2))
        return float((sums[squares > 0] ** 2 / squares[squares > 0] - 1).sum())

    continuous = [name for name in candidates if not source.effects.variables[name].levels]
    return max(continuous or candidates, key=excess)


@shares(FOCUS)
def bias(source: Any, x: str | None = None, effect: Any = None) -> pd.DataFrame:
    """Return how the bias of the effect in focus builds up along a regressor.

    Parameters
    ----------
    x
        The name of a variable of the model. The default is the one along which the weighted
        residuals differ most, and is continuous if any is.

    Returns
    -------
    DataFrame
        One row for each of up to 20 quantiles of `x`, or for each level, with the ``share`` of the
        rows up to it. ``estimate`` is the sum of those rows' weighted residuals, in the units of
        the effect. It climbs where the model misses the mean and also weights the rows wrongly, and
        its last value is what the fitted effect falls short by. A correct model keeps each sum
        between ``lower`` and ``upper`` with a probability of about ``1 − alpha`` or more.
    """
    answer, row = _answer(source, effect)
    effects, debiased = _debiased(answer, row)
    sums, label = effects.sums, effects.label_of(answer.fitted, row)
    (terms,) = sums.terms(debiased.rows[row].weights[None], label)
    if not debiased.details["bias_error"].iloc[row] > 0:
        raise NotApplicableError(
            "The residuals can show no bias in this effect, so none builds up."
        )
    if x is None:
        x = _most_telling(effects, terms, effects.regressors.numbers or effects.effects.variables)
    if len(require_variable(x, effects.effects.variables).levels) > 2 * _STEPS:
        raise NotApplicableError(
            f"{x!r} has too many levels for a running sum. Choose another variable."
        )
    steps, ends = _steps(effects, x, _STEPS)
    totals = np.bincount(steps, effects.view.estimate.weights * terms, len(ends)).cumsum()
    errors = np.sqrt([sums.variance(terms * (steps <= step)) for step in range(len(ends))])
    margin = errors * critical_t(answer.alpha, effects.units.sampling.cluster_count)
    counts = np.bincount(steps, effects.view.estimate.weights, len(ends))
    columns = {"x": ends, "share": counts.cumsum() / counts.sum(), "estimate": totals}
    table = pd.DataFrame({**columns, "lower": -margin, "upper": margin})
    is_discrete = bool(effects.effects.variables[x].levels)
    return with_facts(_described(table, answer, row), x=x, discrete=is_discrete)


@shares(FOCUS)
def overlap(source: Any, effect: Any = None) -> pd.DataFrame:
    """Return how far the rows that the effect in focus compares are alike.

    Returns
    -------
    DataFrame
        For a dummy or a factor, one row for each ``group`` and each bin of the propensity score,
        which is the chance of the effect's level and not its base, given the other variables. For a
        continuous variable the bins are of that variable, or of its logs or ranks if it is skewed,
        and there is one group. A bin runs from ``lower`` to ``upper``. It has this ``share`` of
        its group's rows, and the share ``variance`` of the debiased estimate's variance.
        ``attrs["effective_rows"]`` is that of `Fit.debiased_effects`.
    """
    answer, row = _answer(source, effect)
    effects, debiased = _debiased(answer, row)
    chosen, sampling = effects.effect_in(answer.fitted, row), effects.units.sampling
    name, groups = chosen.variable.name, compared_groups(effects.regressors, chosen)
    scale: TableFacts = {}
    if groups:
        values, edges = effects.propensities(chosen), np.linspace(0, 1, _BINS + 1)
    else:
        values, groups = effects.regressors.values(name), {"": np.ones(len(sampling.weights), bool)}
        if len(seen := weighted.distinct(values)[0]) > _BINS:
            edges = even_edges(values, scale := scale_of(values), _BINS)
        else:
            edges = np.append(seen, seen[-1] + np.diff(seen).min()) - np.diff(seen).min() / 2
    parts = debiased.rows[row].variances * sampling.weights * sampling.case_weights
    tables = []
    for label, inside in groups.items():
        rows, variance = (
            np.histogram(values, edges, weights=w * inside)[0] for w in (sampling.weights, parts)
        )
        columns = {"share": rows / rows.sum(), "variance": variance / parts.sum()}
        tables.append(
            pd.DataFrame({"group": label, "lower": edges[:-1], "upper": edges[1:], **columns})
        )
    return with_facts(
        with_facts(_described(pd.concat(tables, ignore_index=True), answer, row), **scale),
        x=name,
        discrete=len(groups) > 1,
        effective_rows=float(debiased.table["effective_rows"].iloc[row]),
    )
