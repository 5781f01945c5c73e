"""The statsmodels fits that simresid does not repeat, and checks by the outcomes they predict."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from simresid.common import size_limits
from simresid.data.equation_data import EquationData
from simresid.data.predictive import laws
from simresid.data.predictive.classes import Classes
from simresid.data.predictive.outcome import Observed
from simresid.data.predictive.variables import usable_variables
from simresid.errors import ConvergenceError, LimitError, warn
from simresid.models.adapters.statsmodels import mixed
from simresid.models.adapters.statsmodels.rows import column_with, imported_sample
from simresid.models.predictive import Estimation, default_draws, drawn_from, predictive_of
from simresid.numerics.arrays import Array
from simresid.results.fits.predictive import Predictive

_STEP, _TAIL, _MOST_CHANCES = 1e-6, 1e-6, 30_000_000
# In standard deviations of a score
_CONVERGED = 0.3
_NOT_CONVERGED = (
    "The statsmodels fit did not converge, so its residuals would show faults that the model does "
    "not have. Fit it again with a larger maxiter, or with another method."
)
_MARGINAL = (
    "The residuals include the random effects, so a row that is far only from the rest of its own "
    "group can go unseen. For those, look at result.resid."
)
_CLUSTERED = (
    "The fit has clustered standard errors, but these checks take the rows to be independent. If "
    "they are not, the checks fail too often. To test that, give the clusters as group=."
)

# The parameters -> the log-likelihood of each of some draws, shaped like them
LogChances = Callable[[Array], Array]


def as_predictive(result: Any, kind: str) -> Predictive:
    """Return the outcomes of a fit beside those of its fitted distribution."""
    model, params = result.model, np.ravel(result.params, order="F")
    if not np.isfinite(params).all():
        raise ConvergenceError(_NOT_CONVERGED)
    sample = imported_sample(model, {})[0]
    if str(getattr(result, "cov_type", "")).lower() == "cluster":
        warn(_CLUSTERED)
        sample = sample.noting(_CLUSTERED)
    y, labels = sample.outcome.to_numpy(), None
    if kind == "classes":
        labels = pd.Index([model._ynames_map[j] for j in range(model.J)])
        sample = replace(sample, outcome=sample.outcome.rename(_outcome_name(model)))
    outcome, law = Observed(sample, True, labels, kind != "classes"), None
    if kind == "slopes":
        size_limits.require_draws(len(y), count := default_draws(len(y)), 0)
        draws, scores = mixed.simulated(result, count)
        sample = sample.noting(_MARGINAL)
    else:
        law, draws, log_chances = (_beta if kind == "beta" else _tabulated)(result, outcome)
        scores = np.hstack(list(_scores(log_chances, params, _designs(model, len(params)))))
    if not np.all(getattr(result, "mle_retvals", {}).get("converged", True)):
        _require_near_maximum(scores)
    sample, columns = _variables(sample, model)
    estimation = Estimation(scores, tuple(sample.design.variables), kind == "counts")
    return predictive_of(replace(outcome, sample=sample), draws, columns, False, law, estimation)


def _require_near_maximum(scores: Array) -> None:
    """Refuse a fit whose scores are undefined, or not much nearer zero than in fresh samples."""
    gaps, spreads = scores[0] - scores[1:].mean(axis=0), scores[1:].std(axis=0)
    if not (np.abs(gaps) < _CONVERGED * spreads).all():
        raise ConvergenceError(_NOT_CONVERGED)


def _outcome_name(model: Any) -> str:
    return str(
        model.formula.partition("~")[0].strip() if hasattr(model, "formula") else model.endog_names
    )


def _beta(result: Any, outcome: Observed) -> tuple[laws.Law, Array, LogChances]:
    def shapes(params: Array) -> tuple[Array, Array]:
        mean, precision = (result.model.predict(params, which=w) for w in ("mean", "precision"))
        return mean * precision, (1 - mean) * precision

    law = laws.law_of(stats.beta(*shapes(np.asarray(result.params))), outcome)
    draws = drawn_from(law, outcome)
    every = np.vstack([outcome.y, draws]).clip(1e-300, 1 - 1e-16)
    logs = np.log(every), np.log1p(-every)

    def log_chances(params: Array) -> Array:
        # The normalising constant is the same in every draw.
        first, second = shapes(params)
        return np.asarray(first * logs[0] + second * logs[1])

    return law, draws, log_chances


def _tabulated(result: Any, outcome: Observed) -> tuple[laws.Law, Array, LogChances]:
    """Take the chance of each count or class from statsmodels' own predictions."""
    model, rows = result.model, len(outcome.y)
    params = np.ravel(result.params, order="F")

    def chances(at: Array, size: int) -> Array:
        with np.errstate(all="ignore"):
            if outcome.classes is not None:
                return np.asarray(model.predict(at.reshape(model.K, -1, order="F")))
            if hasattr(model, "family"):
                return np.column_stack([1 - (chance := model.predict(at)), chance]).clip(0, 1)
            table: Array = model.predict(at, which="prob", y_values=np.arange(size))
            return np.nan_to_num(table)

    size = int(outcome.y.max()) + 10
    while True:
        if rows * size > _MOST_CHANCES:
            raise LimitError(
                f"The chances of the counts up to {size:,} in {rows:,} rows are too many to "
                "tabulate. Use sr.from_cdf(result.model.endog, result.get_distribution(), data)."
            )
        table = chances(params, size)
        if (1 - table.sum(axis=1)).mean() < _TAIL or table.shape[1] != size:
            break
        if size > 20 * (outcome.y.max() + 10):  # A generalized Poisson need not add up to one.
            break
        size *= 2
    law = Classes(np.arange(table.shape[1], dtype=float), table / table.sum(axis=1, keepdims=True))
    law = law.in_own_order(outcome.y) if outcome.classes is not None else law
    draws = drawn_from(law, outcome)
    every = np.vstack([outcome.y, draws]).astype(np.intp)

    def log_chances(at: Array) -> Array:
        logs = np.log(np.maximum(chances(at, max(int(every.max()) + 1, 2)), 1e-300))
        return np.asarray(logs[np.arange(rows), every])

    return law, draws, log_chances


def _designs(model: Any, count: int) -> list[Array]:
    """Return the design of each index, in the order of the parameters."""
    exog, one = model.exog, np.ones((len(model.exog), 1))
    designs = [exog]
    if hasattr(model, "exog_infl"):
        designs = [model.exog_infl, exog]
    elif hasattr(model, "exog_precision"):
        designs = [exog, np.asarray(model.exog_precision)]
    elif hasattr(model, "model1"):  # a hurdle
        designs = [exog, *[one] * model.k_extra1, exog]
    elif hasattr(model, "J"):
        designs = [exog] * (model.J - 1)
    return designs + [one] * (count - sum(design.shape[1] for design in designs))


def _scores(log_chances: LogChances, params: Array, designs: list[Array]) -> Iterator[Array]:
    """Yield the total scores of every data set, by one difference for each index if it can be."""
    centre, start = log_chances(params), 0
    for design in designs:
        constant = np.flatnonzero((np.ptp(design, axis=0) == 0) & (design[0] != 0))
        for j in constant[:1] if constant.size else range(design.shape[1]):
            moved = params.copy()
            moved[start + j] += _STEP / np.abs(design[:, j]).max()
            change = log_chances(moved) - centre
            yield change @ design if constant.size else change.sum(axis=1, keepdims=True)
        start += design.shape[1]


def _variables(sample: EquationData, model: Any) -> tuple[EquationData, dict[str, pd.Series]]:
    """Return the variables of every part of the model, with notes on any that cannot be checked."""
    rows, names, unnamed = sample.rows, list(sample.design.variables), {}
    for part in ("infl", "precision", "re"):
        design = getattr(model, f"exog_{part}", None)
        for j, values in enumerate(() if design is None else np.asarray(design).T, 1):
            if np.ptp(values) and (name := column_with(values, rows, sample.outcome_variables)):
                names.append(name)
            elif np.ptp(values) and not any(np.array_equal(values, x) for x in model.exog.T):
                unnamed[f"exog_{part}[{j}]"] = rows.series(values, f"exog_{part}[{j}]")
    columns, notes = usable_variables(sample, list(dict.fromkeys(names)))
    return sample.noting(*notes), columns | unnamed
