"""What a table says about itself beside its numbers.

Users read these facts in ``DataFrame.attrs``, where the keys are released and so stay. Inside the
package they go through `facts_of`, so that a type checker knows each key and its type.
"""

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack, cast

import pandas as pd


class TableFacts(TypedDict, total=False):
    """Every fact that a table can have. Each table has those that its chart or report needs."""

    # A file that was read, and any labels of its columns
    source: str
    detected: tuple[str, ...]
    variable_labels: dict[str, str]
    # Where p-values and bands come from, and their level
    method: str
    variance: str
    samples: int
    refits: int
    failed_refits: int
    alpha: float
    # The p-value of a curve: the least `alpha` at which it leaves its band
    pvalue: float
    # What the check that it stands for tests for, and its large-sample p-value
    check: tuple[str, float]
    # The axes: their labels, the horizontal one within a sentence, and its groups by their places
    x: str
    y: str
    x_in_words: str
    groups: dict[float, str]
    by: str
    # The scale that suits the horizontal variable, and some of its values with their ranks
    xscale: str
    ranks: tuple[tuple[float, ...], tuple[float, ...]]
    # The residuals: their equation, their scale, and the names of the outcomes that colour them
    equation: str
    sigma: float
    unit: str
    normal_scores: bool
    quantile_residuals: bool
    index: str
    pearson: bool
    outcomes: list[str]
    range: tuple[float, float]
    # The checks of the errors' shape, as signed normal deviates, and the correlation of two
    shape: dict[str, float]
    # Whether the outcomes in some bins are counts, and how many independent rows a QQ plot has
    counts: bool
    rows: float
    # Why a trend can show nothing: each group has a coefficient, or the file's order is no chance
    absorbed: bool
    only_spread: bool
    sorted_by_outcome: bool
    # Predictions and marginal effects: their kind, and what they are of, in words
    kind: str
    prediction: str
    prediction_after: str
    notes: list[str]
    discrete: bool
    courses: tuple[tuple[str, float], ...]
    # Debiased effects: the places of the rows whose verdicts the residuals decided
    overruled: list[int]
    missed: list[int]
    extrapolated: list[int]
    # A focus: its rows, what to report for each effect, and where else it can be estimated
    among: str | None
    to_report: list[dict[str, Any]]
    detectable_bias: list[float | None]
    estimable: list[dict[str, Any]]
    # One effect in focus: its name, what the residuals say of it, and the rows behind it
    effect: str
    case: str
    effective_rows: float
    # Groups of rows, and maps
    group: Any
    sigma_group: float
    intraclass_correlation: float
    cell: tuple[float, ...]
    aspect: float
    # Tests and estimators
    null: str
    statistic: float
    seed_free_pvalue: float
    scale: str | None
    endogenous: Sequence[str]
    rank_F: int
    rank_G: int
    # Single charts
    title: str
    event: str
    thresholds: list[float]
    real_panel: int
    slope: float
    trend_factor: float
    rho: float
    correlations: dict[Any, float]


def facts_of(table: pd.DataFrame) -> TableFacts:
    """Return a table's own facts. To change them changes the table."""
    return cast(TableFacts, table.attrs)


def with_facts(table: pd.DataFrame, **facts: Unpack[TableFacts]) -> pd.DataFrame:
    """Add some facts to a table, and return it."""
    facts_of(table).update(facts)
    return table
