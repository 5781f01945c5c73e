"""The errors are correlated over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from simresid.data.table.names import quoted
from simresid.repairs.dependence import Dependent, block_width, group_name, is_serial
from simresid.repairs.state import EquationState
from simresid.results.checks.kinds.dependence import GROUPS, LAGGED_OUTCOME, SERIAL


@dataclass(frozen=True)
class Serial(Dependent):
    """Clusters the standard errors by the series of a panel, or by blocks of time."""

    cause = "serial"
    checks = (SERIAL,)

    @classmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        dependence, sample = part.state.dependence, part.view.sample
        if part.doubts(GROUPS) and not is_serial(part):
            return
        rows, time = sample.rows, dependence.time
        is_column = not isinstance(time, str) or time != "row" or time in rows.frame
        variables = rows.spelled(rows.sources(time)) if is_column else ()
        random = part.state.specification.random_effect.random
        if (group := random if dependence.group is None else dependence.group) is not None:
            yield from cls.clustered(part, variables, group, group_name(part, group)[0])
        if isinstance(time, str) and is_column:
            width = block_width(dependence.periods(sample).times[:, None])
            blocks = f"np.floor({quoted(time) if rows.is_name(time) else f'({time})'} / {width:g})"
            yield from cls.clustered(part, variables, blocks, "blocks of time")

    def title(self, after: EquationState) -> str:
        return "The errors are correlated over time"

    def size(self, before: EquationState, after: EquationState) -> str:
        beyond = ", beyond the random intercept" * bool(before.view.estimate.intercepts)
        size = f"One period apart, their correlation is about {self.correlation(before)}{beyond}."
        return f"{size} {LAGGED_OUTCOME}"
