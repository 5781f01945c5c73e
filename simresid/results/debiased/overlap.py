"""The rows on which an effect can be estimated, when over all rows it is an extrapolation."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from simresid.common.formatting import number
from simresid.data.table.names import quoted
from simresid.errors import SimresidError
from simresid.numerics import weighted
from simresid.numerics.arrays import Mask
from simresid.results.debiased.effects import DebiasedEffects, DebiasedTable
from simresid.results.debiased.propensity import compared_groups
from simresid.results.debiased.scope import Effect

# A range leaves out this share of each group at either end. The wider one is tried first.
_TRIMMED = (0.025, 0.1)
_MOST_VARIABLES = 8


def estimable(
    source: DebiasedEffects, row: int, effect: Effect, within: Mask | None, alpha: float
) -> Iterator[tuple[str, int, DebiasedTable]]:
    """Yield a group and a range in which an effect is no extrapolation, if there are such.

    Each is a condition on the rows `within`, with the number of its rows and its table. The effect
    has this `row` of the table.
    """
    sample, counts = source.view.sample, source.units.sampling.counts

    def tried(condition: str) -> tuple[str, int, DebiasedTable] | None:
        with suppress(SimresidError):
            mask = np.zeros(len(sample.rows.frame), bool)
            mask[sample.rows.positions] = sample.rows.column(condition, "among").to_numpy() == 1
            mask = mask if within is None else mask & within
            result = source.table(mask, alpha)
            if (
                np.isfinite(result.table["std_error"].iloc[row])
                and not result.details["extrapolated"].iloc[row]
            ):
                return condition, round(float(counts @ mask[sample.rows.positions])), result
        return None

    groups = compared_groups(source.regressors, effect)
    for label in sorted(groups, key=lambda label: groups[label].sum())[:1]:
        value = effect.variable.levels[label]
        value = value.item() if isinstance(value, np.generic) else value
        yield from filter(None, [tried(f"{quoted(effect.variable.name)} == {value!r}")])
    for share in _TRIMMED:
        if ranges := list(filter(None, map(tried, _ranges(source, effect, groups, share)))):
            yield max(ranges, key=lambda option: option[1])
            return


def _ranges(
    source: DebiasedEffects, effect: Effect, groups: dict[str, Mask], share: float
) -> list[str]:
    """Return conditions that keep one variable to where each group has rows, tightest first."""
    weights, rows, kept = source.view.estimate.weights, source.view.sample.rows, dict[str, float]()
    for name in source.regressors.numbers:
        if source.effects.variables[name].levels or not rows.is_numeric(name):
            continue
        values, levels = source.regressors.values(name), np.array([share, 1 - share])
        parts = groups.values() or [np.ones(len(values), bool)]
        ends = np.array([weighted.quantiles(values[part], weights[part], levels) for part in parts])
        low, high = (float(number(end, 4)) for end in (ends[:, 0].max(), ends[:, 1].min()))
        sides = [f"{quoted(name)} >= {low:.10g}"] * bool(low > values.min())
        sides += [f"{quoted(name)} <= {high:.10g}"] * bool(high < values.max())
        if sides and low < high:
            condition = sides[0] if len(sides) == 1 else "({}) & ({})".format(*sides)
            inside = (values >= low) & (values <= high)
            kept[condition] = -1.0 if name == effect.variable.name else float(inside.mean())
    return sorted(kept, key=kept.__getitem__)[:_MOST_VARIABLES]
