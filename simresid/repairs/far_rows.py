"""Rows that move an estimate on their own, or lie too far out. They are looked for first."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simresid.diagnostics import checks
from simresid.numerics.arrays import Indices
from simresid.repairs.model import Model, Part
from simresid.repairs.refits import Log
from simresid.results import further_checks

# More far rows than these are no accident, but a tail of the distribution.
_MOST_INFLUENTIAL, _MOST_OUTLIERS = 5, 3


@dataclass(frozen=True, eq=False)
class FarRows:
    """Rows at some `positions` in the table, which fail a `check` of the equation with a `number`.

    `without` is the fit that lacks them, and any far rows that were found earlier.
    """

    check: str
    number: int
    positions: Indices
    before: Model
    without: Model

    def followed_by(self, later: "FarRows") -> "FarRows":
        """Add the rows that were found once these were left out."""
        positions = np.union1d(self.positions, later.positions)
        return replace(self, positions=positions, without=later.without)

    def persists_in(self, model: Model, alpha: float) -> bool:
        """Say whether some of them still fail their check in another fit."""
        return any(
            (part.name, self.check) in model.failing(alpha)
            and np.isin(self.positions, suspects(part, self.check)[0]).any()
            for part in model.parts
        )

    @property
    def move(self) -> tuple[str, float, float, float]:
        """The slope that moves most, with and without them, and that move in standard errors."""
        return largest_move(self.before.part(self.number), self.without.part(self.number))

    @property
    def is_decisive(self) -> bool:
        """Whether they make up more than half of a coefficient, and several standard errors."""
        _, old, new, errors = self.move
        return errors > 3 and abs(new - old) > max(abs(old), abs(new)) / 2


def largest_move(before: Part, after: Part) -> tuple[str, float, float, float]:
    """Compare two fits' slopes. A far row can swell either standard error, so the lesser counts."""
    names = [before.view.sample.design.names[j] for j in further_checks.slopes(before.view)]
    tables: list[Any] = []
    for fit in (before.model.fit, after.model.fit):
        table = fit.params.to_frame("value").assign(error=fit.bse)
        tables.append((table.loc[before.name] if table.index.nlevels > 1 else table).reindex(names))
    old, new = tables
    moves = ((new["value"] - old["value"]).abs() / np.minimum(old["error"], new["error"])).dropna()
    if moves.empty:
        return "", 0.0, 0.0, 0.0
    name = moves.round(9).idxmax()
    return name, float(old["value"][name]), float(new["value"][name]), float(moves[name])


def far_rows(model: Model, alpha: float, log: Log) -> list[FarRows]:
    """Return the influential rows and the outliers of each equation that a refit confirms."""
    found: list[FarRows] = []
    failing = model.failing(alpha)
    for check, look in (("influence", _influential), ("outliers", _outlying)):
        for part in (own for own in model.parts if (own.name, check) in failing):
            current = found[-1].without if found else model
            with log.attempt(f"leave out the rows that the check {check!r} names"):
                # The first rows have failed their check already.
                level = alpha / model.check_count
                found += look(current.part(part.number), level if found else 1.0, level)
    return found


def suspects(part: Part, check: str) -> tuple[Indices, float]:
    """Return the positions in the table of the rows that a check names, and its p-value."""
    view = part.view
    if check == "influence":
        rows, pvalue = (own := further_checks.influential(view)).rows, own.pvalue
    else:
        found = checks.run(view.estimate, [], [view.equation], None)
        rows, pvalue = found.surprising[view.equation], float(found.pvalue[0])
    return np.unique(view.sample.rows.positions[rows]), pvalue


def _influential(part: Part, level: float, later: float) -> list[FarRows]:
    """Take rows out in turn. Those that decide a coefficient are kept apart from lesser ones."""
    found: list[FarRows] = []
    while sum(len(own.positions) for own in found) < _MOST_INFLUENTIAL:
        positions, pvalue = suspects(part, "influence")
        if pvalue > level or not len(positions):
            break
        step = FarRows(
            "influence", part.number, positions, part.model, part.model.without(positions)
        )
        if step.move[-1] < 1:
            break
        if found and (step.is_decisive or not found[-1].is_decisive):
            step = found.pop().followed_by(step)
        found.append(step)
        part, level = step.without.part(part.number), later
    return found


def _outlying(part: Part, level: float, later: float) -> list[FarRows]:
    found: list[FarRows] = []
    while (own := suspects(part, "outliers"))[1] <= level:
        rows, count = part.view.sample.rows, sum(len(far.positions) for far in found)
        weights = part.view.estimate.sampling.counts[np.isin(rows.positions, own[0])]
        if count + len(own[0]) > _MOST_OUTLIERS or (weights != 1).any():
            return []
        step = FarRows("outliers", part.number, own[0], part.model, part.model.without(own[0]))
        found = [found[0].followed_by(step) if found else step]
        part, level = step.without.part(part.number), later
    # If the others are not normal either, these rows are only the end of their tail.
    return (
        found
        if found and part.model.checks[part.name]["pvalue"].fillna(1)["normality"] > later
        else []
    )
