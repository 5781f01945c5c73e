"""The trials of one row depend on each other, so that its count is not binomial."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simresid.common.formatting import number
from simresid.data.table.names import quoted
from simresid.diagnostics.trials import TrialCounts
from simresid.errors import SimresidError
from simresid.repairs.dependence import Dependent, can_add_intercept, group_name, with_intercept
from simresid.repairs.state import EquationState
from simresid.results.base.view import FitView
from simresid.results.checks.kinds import trials

# The checks of a random intercept simulate every trial. Beyond so many in a row, or in all, each
# refit would take several seconds.
_MOST_EACH, _MOST_IN_ALL = 500, 150_000


@dataclass(frozen=True)
class TrialDispersion(Dependent):
    """Allows for a variance of `ratio` times the binomial one, by random intercepts or clusters."""

    ratio: float = 1.0

    cause = "dispersion"
    checks = (trials.TRIAL_DISPERSION,)

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        view, ratio = part.view, part.row(trials.TRIAL_DISPERSION).effect
        if not trials.has_trials(view):
            return
        counts, intercepts = TrialCounts.of(view.estimate, view.sample), view.estimate.intercepts
        if intercepts and intercepts.groups.count < counts.cases.sum():
            group = view.sample.auxiliary["random"]
            changes = cls.clustered(part, (), group, group_name(part, group)[0])
        elif counts.cases.max() > 1:  # The cases of a frequency would be taken for one row.
            return
        else:
            numbers = _row_numbers(view)
            is_quick = view.nobs <= min(_MOST_IN_ALL, _MOST_EACH * len(counts.trials))
            if ratio > 1 and is_quick and can_add_intercept(part):
                order = "give each row a random intercept"
                yield cls(0, part.name, (), order, with_intercept(part, numbers), ratio)
            changes = cls.clustered(part, (), numbers, "row")
        yield from (cls(0, part.name, (), one.order, one.options, ratio) for one in changes)

    def title(self, after: EquationState) -> str:
        return trials.title(self.ratio)

    def size(self, before: EquationState, after: EquationState) -> str:
        text = trials.size(before.row(trials.TRIAL_DISPERSION).effect, before.view)
        if self.options.get("random") is not None and (random := after.view.estimate.intercepts):
            text += (
                f" The rows' intercepts have a standard deviation of {number(random.spread, 3)}."
            )
        return text


def _row_numbers(view: FitView) -> Any:
    """Return an expression that counts the rows, which code can print whatever the table is."""
    rows, count = view.sample.rows, len(view.sample.distinct)
    for name in (*view.sample.outcome_variables, *map(str, rows.frame.columns)):
        running = f"{quoted(name)}.notna().cumsum()"
        with suppress(SimresidError):
            if rows.column(running, "cluster").nunique() == count:
                return running
    return np.arange(len(rows.frame))
