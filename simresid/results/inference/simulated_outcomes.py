"""Outcomes simulated from a fit, labelled like the data, and a test of any statistic of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.common import options, size_limits
from simresid.common.formatting import number, p_equals
from simresid.diagnostics.replicas import Replicas, net_of_estimation
from simresid.errors import OptionError
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Seed
from simresid.results.base.view import FitView
from simresid.results.inference.hypothesis_tests import HypothesisTest

Statistic = Callable[[pd.Series], Any]


@dataclass(frozen=True, repr=False)
class OutcomeTest(HypothesisTest):
    """A statistic of the observed outcomes, set among those of simulated ones.

    Attributes
    ----------
    name, null, method
        Which test this is, its null hypothesis, and where the p-value comes from.
    statistic, df, pvalue
        The statistic of the observed outcomes, the number 1, and the p-value.
    expected
        The mean of the statistic over the simulated samples.
    lower, upper
        The central 95% of the statistics that the p-value compares it with.
    simulated
        The statistic of each simulated sample, before the allowance for the estimation.
    """

    expected: float
    lower: float
    upper: float
    simulated: tuple[float, ...] = field(compare=False)

    def __repr__(self) -> str:
        return (
            f"{self.name} of {self.null}\n  observed {number(self.statistic)}; the model gives "
            f"{number(self.expected)}, and 95% of the time {number(self.lower)} to "
            f"{number(self.upper)}\n  {p_equals(self.pvalue)} ({self.method})"
        )


def _replicas(view: FitView, draws: int, corrects: bool) -> Replicas:
    return Replicas.of(view.cases.estimate, view.equation, draws, corrects)


def _labelled(view: FitView, values: Array) -> pd.DataFrame:
    """Label values, shaped (sample, observation). Grouped trials get the events of each row."""
    sample = view.cases.sample
    table = pd.DataFrame(values.T, sample.rows.index)
    if "trials" not in sample.auxiliary:
        return table
    first = np.unique(sample.rows.positions, return_index=True)[1]
    return table.groupby(sample.rows.positions).sum().set_axis(sample.rows.index[first])


def simulate_outcomes(view: FitView, rng: Seed, draws: int) -> pd.DataFrame:
    """Return fresh outcomes, with one row an observation and one column a draw."""
    draws = options.whole_number("draws", draws)
    size_limits.require_draws(view.nobs, draws, 0)
    batches = _replicas(view, draws, corrects=False).batches(options.generator(rng))
    values = np.concatenate([batch.values for batch in batches])
    return _labelled(view, values).rename_axis(columns="draw")


def outcome_test(
    view: FitView, statistic: Statistic, alternative: str, rng: Seed, draws: int
) -> OutcomeTest:
    """Test that a statistic of the outcomes is as large as the model makes it."""
    options.choice("alternative", alternative, ["two-sided", "greater", "less"])
    if not callable(statistic):
        raise OptionError(
            "statistic is a function that takes the outcomes and returns one number, such as "
            f"lambda y: (y == 0).mean(), not {statistic!r}."
        )
    size_limits.require_replications(options.whole_number("draws", draws, 19))
    replicas, name = _replicas(view, draws, corrects=True), str(view.sample.outcome.name)

    def evaluate(values: Array, whose: str) -> list[float]:
        columns = _labelled(view, values).items()
        return [_one_number(statistic(y.rename(name)), whose) for _, y in columns]

    (observed,) = evaluate(replicas.observed[None], "the observed outcomes")
    simulated, scores = list[float](), []
    for batch in replicas.batches(options.generator(rng)):
        simulated += evaluate(batch.values, "a simulated sample")
        scores.append(batch.scores)
    # As normal scores, even a very skewed statistic is close to linear in the score.
    values = np.array([observed, *simulated])
    levels, places, counts = np.unique(
        values.round(12 - _digits(values)), return_inverse=True, return_counts=True
    )
    deviates = normal.quantile((counts.cumsum() - counts / 2) / len(values))
    seen, null = deviates[places[0]], deviates[places[1:], None]
    null = net_of_estimation(null, np.concatenate(scores))[:, 0]
    above, below = (
        (1 + int(beyond.sum())) / (1 + draws)
        for beyond in (null >= seen - 1e-9, null <= seen + 1e-9)  # A tie counts against rejection.
    )
    pvalue = {"greater": above, "less": below}.get(alternative, min(1.0, 2 * min(above, below)))
    lower, upper = map(float, np.interp(np.quantile(null, [0.025, 0.975]), deviates, levels))
    label = getattr(statistic, "__name__", "")
    return OutcomeTest(
        "Simulation test",
        view.in_equation(f"{label if label.isidentifier() else 'a statistic'} of {name}"),
        observed,
        1,
        pvalue,
        f"{alternative}; {replicas.method}",
        float(np.mean(simulated)),
        lower,
        upper,
        tuple(simulated),
    )


def _digits(values: Array) -> int:
    """Return the digits before the decimal point of the median size, or else the largest."""
    sizes = np.abs(values)
    return int(np.log10((np.median(sizes) or sizes.max()) + 1e-290))


def _one_number(value: Any, whose: str) -> float:
    if isinstance(value, Real | np.bool_) and np.isfinite(float(value)):
        return float(value)
    shown = repr(value) if np.ndim(value) == 0 else f"{np.size(value):,} values"
    raise OptionError(f"The statistic must return one finite number, and gave {shown} for {whose}.")
