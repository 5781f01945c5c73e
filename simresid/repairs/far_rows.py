"""Rows that move an estimate on their own, or lie too far out. They are looked for first."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simresid.diagnostics import checks
from simresid.numerics.arrays import Indices
from simresid.repairs.refits import Log
from simresid.repairs.state import EquationState, SearchState
from simresid.results.checks.kind import CheckKind
from simresid.results.checks.kinds import influence
from simresid.results.checks.kinds.influence import INFLUENCE, row_names
from simresid.results.checks.kinds.shape import NORMALITY, OUTLIERS

# More far rows than these are no accident, but a tail of the distribution.
_MOST_INFLUENTIAL, _MOST_OUTLIERS = 5, 3
# A few far outcomes move a slope by fewer robust standard errors than this.
# Rows with leverage can move it further.
_ALLOWED_FOR = 1.5


@dataclass(frozen=True, eq=False)
class FarRows:
    """Rows at some `positions` in the table, which fail a `check` of the equation with a `number`.

    `without` is the fit that lacks them, and any far rows that were found earlier.
    """

    check: CheckKind
    number: int
    positions: Indices
    before: SearchState
    without: SearchState

    @property
    def places(self) -> Indices:
        """The places of the rows among those of the fit that has them."""
        return np.flatnonzero(np.isin(self.before.fit.record.rows.positions, self.positions))

    @property
    def names(self) -> str:
        """The rows as the user knows them."""
        return names_in(self.before, [self])

    def followed_by(self, later: "FarRows") -> "FarRows":
        """Add the rows that were found once these were left out."""
        positions = np.union1d(self.positions, later.positions)
        return replace(self, positions=positions, without=later.without)

    def persists_in(self, state: SearchState, alpha: float) -> bool:
        """Say whether some of these rows still fail their check in another fit."""
        return any(
            part.check(self.check) in state.checks.failing(alpha)
            and np.isin(self.positions, suspects(part, self.check)[0]).any()
            for part in state.parts
        )

    @property
    def move(self) -> tuple[str, float, float, float]:
        """The slope that moves most, with and without the rows, and its move in standard errors."""
        return largest_move(self.before.part(self.number), self.without.part(self.number))

    @property
    def is_decisive(self) -> bool:
        """Whether the rows move a slope by over half its size, and by over 3 standard errors."""
        _, old, new, errors = self.move
        return errors > 3 and abs(new - old) > max(abs(old), abs(new)) / 2


def names_in(state: SearchState, far: Iterable[FarRows]) -> str:
    """Name some far rows of a fit as the user knows them."""
    rows, positions = state.fit.record.rows, np.concatenate([some.positions for some in far])
    return row_names(rows, np.flatnonzero(np.isin(rows.positions, positions)))


def largest_move(before: EquationState, after: EquationState) -> tuple[str, float, float, float]:
    """Compare two fits' slopes. A far row can swell either standard error, so the lesser counts."""
    names = [before.view.sample.design.names[j] for j in influence.slopes(before.view)]
    tables: list[Any] = []
    for state in (before.state, after.state):
        # Most counts vary more than Poisson ones, so the model's own errors are no yardstick.
        is_free = before.view.traits.response.has_free_spread or not state.estimates_mean
        fit = (state if is_free else state.robust).fit
        table = fit.params.to_frame("value").assign(error=fit.bse)
        tables.append((table.loc[before.name] if table.index.nlevels > 1 else table).reindex(names))
    old, new = tables
    moves = ((new["value"] - old["value"]).abs() / np.minimum(old["error"], new["error"])).dropna()
    if moves.empty:
        return "", 0.0, 0.0, 0.0
    name = moves.round(9).idxmax()
    return name, float(old["value"][name]), float(new["value"][name]), float(moves[name])


def far_rows(state: SearchState, alpha: float, log: Log) -> list[FarRows]:
    """Return the influential rows and the outliers of each equation that a refit confirms."""
    confirmed: list[FarRows] = []
    failing = state.checks.failing(alpha)
    for check, look in ((INFLUENCE, _influential), (OUTLIERS, _outlying)):
        for part in (equation for equation in state.parts if equation.check(check) in failing):
            current = confirmed[-1].without if confirmed else state
            with log.attempt(f"leave out the rows that the check {check.name!r} names"):
                # The first rows have failed their check already.
                level = alpha / state.check_count
                steps = look(current.part(part.number), level if confirmed else 1.0, level)
                if steps and all(_is_tail(step, steps[-1].without, level) for step in steps):
                    log.has_tail_rows, steps = True, []
                confirmed += steps
    return confirmed


def suspects(part: EquationState, check: CheckKind) -> tuple[Indices, float]:
    """Return the positions in the table of the rows that a check names, and its p-value."""
    view = part.view
    if check == INFLUENCE:
        worst = influence.influential(view)
        rows, pvalue = worst.rows, worst.pvalue
    else:
        family = checks.run(view.estimate, [], [view.equation], None)
        rows, pvalue = family.surprising[view.equation], float(family.pvalue[0])
    return np.unique(view.sample.rows.positions[rows]), pvalue


def _influential(part: EquationState, level: float, later: float) -> list[FarRows]:
    """Take influential rows out in turn, keeping those that decide a slope apart from the rest."""
    steps: list[FarRows] = []
    while sum(len(far.positions) for far in steps) < _MOST_INFLUENTIAL:
        positions, pvalue = suspects(part, INFLUENCE)
        if pvalue > level or not len(positions):
            break
        step = FarRows(INFLUENCE, part.number, positions, part.state, part.state.without(positions))
        if step.move[-1] < 1:
            break
        if steps and (step.is_decisive or not steps[-1].is_decisive):
            step = steps.pop().followed_by(step)
        steps.append(step)
        part, level = step.without.part(part.number), later
    return steps


def _is_tail(far: FarRows, without: SearchState, level: float) -> bool:
    """Say whether some rows are only the end of a long tail, in a model of the mean.

    Such rows belong to the mean that is estimated, and robust errors allow for them.
    """
    rest = without.part(far.number)
    if not far.before.estimates_mean or far.is_decisive or rest.row(NORMALITY).pvalue > level:
        return False
    name, old, new, _ = far.move
    errors = far.before.robust.fit.bse
    error = errors[rest.name, name] if errors.index.nlevels > 1 else errors[name]
    return bool(abs(new - old) < _ALLOWED_FOR * error)


def _outlying(part: EquationState, level: float, later: float) -> list[FarRows]:
    steps: list[FarRows] = []
    while (named := suspects(part, OUTLIERS))[1] <= level:
        rows, count = part.view.sample.rows, sum(len(far.positions) for far in steps)
        weights = part.view.estimate.sampling.counts[np.isin(rows.positions, named[0])]
        if count + len(named[0]) > _MOST_OUTLIERS or (weights != 1).any():
            return []
        step = FarRows(OUTLIERS, part.number, named[0], part.state, part.state.without(named[0]))
        steps = [steps[0].followed_by(step) if steps else step]
        part, level = step.without.part(part.number), later
    # If the others are not normal either, these rows are only the end of their tail.
    return [] if not steps or part.row(NORMALITY).pvalue <= later else steps
