"""What all tables of curves in bands share: their options, their columns, and their groups."""

from collections.abc import Callable, Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.facts import facts_of, with_facts
from simresid.errors import OptionError
from simresid.numerics.arrays import Array, Mask
from simresid.tables.covariate import ChartGroups, Covariate

# Beyond this factor, a ratio of σ means only that the rows reveal almost nothing of it.
_MOST_RATIO = 1e3


class BandOptions(TypedDict, total=False):
    """The level of a band, and the options of its bootstrap."""

    alpha: float
    bootstrap: int | None
    n_jobs: int | None
    progress: bool


def split_level(band: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
    """Return the level of a band, and its other options."""
    rest = dict(band)
    for name in rest.keys() - BandOptions.__annotations__.keys():
        hint = options.suggestion(name, BandOptions.__annotations__)
        raise OptionError(f"There is no option {name!r}. {hint}")
    return options.significance(rest.pop("alpha", 0.05)), rest


def curve_table(x: Any, estimate: Array, ends: tuple[Array, Array], outside: Mask) -> pd.DataFrame:
    """Tabulate a curve in its band, whose two `ends` may come in either order."""
    band = {"lower": np.minimum(*ends), "upper": np.maximum(*ends), "outside": outside}
    return pd.DataFrame({"x": x, "estimate": estimate, **band})


def stacked(parts: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """Put tables one below the other, with their names in a `column`. The first gives the facts."""
    table = pd.concat(parts, names=[column, None]).reset_index(column).reset_index(drop=True)
    return with_facts(table, **facts_of(next(iter(parts.values()))))


def in_groups(
    covariate: Covariate, groups: ChartGroups, tabulate: Callable[[Covariate], pd.DataFrame]
) -> pd.DataFrame:
    """Tabulate along a variable within each group, and name the group in the column ``by``."""
    names = groups.column.categories
    axes = {name: covariate.within(groups.codes == j) for j, name in enumerate(names)}
    parts = {name: tabulate(axis) for name, axis in axes.items() if not np.isnan(axis.values).all()}
    table = stacked(parts, "by")
    table["by"] = pd.Categorical(table["by"], names)
    least = min(facts_of(part)["pvalue"] for part in parts.values())
    return with_facts(table, by=groups.label, pvalue=min(1.0, len(names) * least))


def with_ratios(table: pd.DataFrame, variance: Array) -> pd.DataFrame:
    """Add the ratios of σ that would give a table's root mean squares."""
    # What is hidden dilutes the mean square. A row that is seen has a variance of 2.
    for old, new in (("estimate", "ratio"), ("lower", "ratio_lower"), ("upper", "ratio_upper")):
        logs = np.log(np.maximum(table[old], 1e-6)) * np.maximum(2 / variance, 1)
        table[new] = np.exp(logs.clip(-np.log(_MOST_RATIO), np.log(_MOST_RATIO)))
    return table


def shape_facts(sums: Array, covariance: Array, rows: float) -> dict[str, float]:
    """Standardise the sums of the second, third and fourth Hermite residuals."""
    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    facts = dict(zip(("spread", "skewness", "kurtosis"), map(float, sums / spread), strict=True))
    return facts | {
        "excess variance": float(sums[0] / rows),
        "correlation": float(covariance[1, 2] / spread[1] / spread[2]),
    }
