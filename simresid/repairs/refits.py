"""The fits that a search for repairs has made, and its record of those that failed."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd

from simresid.common.portable import Portable
from simresid.errors import NotApplicableError, holding_warnings
from simresid.repairs import usability
from simresid.repairs.change import Change
from simresid.repairs.evidence import Evidence
from simresid.repairs.focus import Focus
from simresid.repairs.state import SearchState
from simresid.results.checks.kind import CheckId

Chain = tuple[Change, ...]
# Fits that may be asked for again are kept up to so many values, of which each row has some more.
_KEPT_VALUES, _PER_ROW = 10_000_000, 20


@dataclass
class Log:
    """Why candidates were `skipped`, by their remedy, and the causes `tried` in each equation.

    `obstacles` says, by cause and equation, why a repair could not be fitted.
    The search `was_cut_short` if it had a further repair at hand when it reached its limit. It
    ended at a failed check that is `beyond_repair` if no repair accounts for most of that. It
    `has_tail_rows` if it kept influential rows, as robust errors allow for them. Given a `focus`,
    it keeps the `effects` in it under the first fit of each candidate.
    """

    skipped: dict[str, str] = field(default_factory=dict)
    tried: set[tuple[str, str]] = field(default_factory=set)
    rivals: dict[Change, list["Trial"]] = field(default_factory=dict)
    was_cut_short: bool = False
    obstacles: dict[tuple[str, str], str] = field(default_factory=dict)
    beyond_repair: CheckId | None = None
    has_tail_rows: bool = False
    focus: Focus | None = None
    effects: dict[Change, pd.DataFrame | None] = field(default_factory=dict)

    def note_trial(self, change: Change, after: SearchState) -> None:
        """Record that a change was fitted."""
        self.tried.add((change.cause, change.equation))
        if self.focus and change not in self.effects:
            with Log().attempt("find the effect"):
                self.effects[change] = after.effects(None, self.focus)

    @contextmanager
    def attempt(self, what: str, cause: tuple[str, str] | None = None) -> Iterator[None]:
        """Record a failure of the work inside, for any `cause` and equation, and go on."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (ValueError, ArithmeticError) as error:
            self.skipped[what] = str(error)
            if cause:
                self.obstacles.setdefault(cause, str(error))


@dataclass(frozen=True, eq=False)
class Step:
    """A `change`, the fits `before` and `after` it, and any `obstacle` to offering it."""

    change: Change
    before: SearchState
    after: SearchState
    obstacle: str | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """A `change`, the `state` that it gives, and the `evidence` for it."""

    change: Change
    state: SearchState
    evidence: Evidence


def _changed(before: SearchState, *changes: Change) -> SearchState:
    call = before.specification
    for change in changes:
        call = change.apply(call)
    after = before.refitted(call, changes[0].scale(before))
    after.view.estimate.require_interior()
    if after.fit.nobs != before.fit.nobs:
        raise NotApplicableError("It cannot be fitted on the same rows.")
    return after


def _attempted(work: Portable[tuple[SearchState, Change]]) -> Portable[SearchState] | None:
    with Log().attempt(""), holding_warnings():
        return Portable(_changed(*work.value))
    return None


class Refits:
    """The models that chains of changes make of a `base`. Each is fitted once.

    `on_fit` is called before each fit. `n_jobs` is that of joblib.
    """

    def __init__(
        self, base: SearchState, on_fit: Callable[[], object] = int, n_jobs: int | None = None
    ) -> None:
        self.on_fit, self.n_jobs = on_fit, n_jobs
        self.base, self._models = base, dict[Chain, SearchState]({(): base})

    def __getitem__(self, chain: Chain) -> SearchState:
        if (state := self._models.pop(chain, None)) is None:
            # The models on the way need no fit of their own, unless they are of another kind.
            place = len(chain) - 1
            while chain[:place] not in self._models and not any(
                c.another_model for c in chain[place - 1 :]
            ):
                place -= 1
            before = self[chain[:place]]
            self.on_fit()
            state = _changed(before, *chain[place:])
        return self._models.setdefault(chain, state)  # It is now the last one used.

    def fit_ahead(self, chain: Chain, changes: Iterable[Change]) -> None:
        """Fit the first of some changes on each worker, if there are several.

        A fit that fails is left for whoever asks for it, so the workers change no result.
        """
        if self.n_jobs is None and "joblib" not in sys.modules:  # No backend can have been chosen.
            return
        from joblib import Parallel, delayed, effective_n_jobs

        workers = effective_n_jobs(self.n_jobs)
        wanted = list(islice(changes, workers)) if workers > 1 else []
        if len(wanted) < 2 or (*chain, wanted[0]) in self._models:
            return
        jobs = (delayed(_attempted)(Portable((self[chain], change))) for change in wanted)
        for change, after in zip(wanted, Parallel(self.n_jobs)(jobs), strict=True):
            if after is not None:
                self.on_fit()
                self._models.setdefault((*chain, change), after.value)

    def obstacle(self, chain: Chain) -> str | None:
        """Say why the model that a chain gives cannot be offered, if it cannot."""
        state = self[chain]
        # Another model starts afresh, without the errors that were chosen for the old one.
        last = max((j for j, change in enumerate(chain) if change.another_model), default=0)
        if state.view.traits.infinite_parameters > self.base.view.traits.infinite_parameters:
            return "The best fit lies on the edge of its range, where a parameter is infinite."
        reasons = (change.obstacle(state.part(change.number)) for change in chain[last:])
        return next(filter(None, reasons), None) or usability.why_unusable(self.base, state)

    def step(self, chain: Chain, place: int) -> Step:
        """Return one step of a chain."""
        done = chain[: place + 1]
        return Step(chain[place], self[chain[:place]], self[done], self.obstacle(done))

    def checked(self, chain: Chain) -> Chain:
        """Return a chain, once every model on the way to it has been fitted and checked."""
        for count in range(len(chain)):
            self[chain[: count + 1]].failing(1.0)
        return chain

    def forget_all_but(self, chain: Chain) -> None:
        """Free the memory of the fits that do not lead to a chain, but for the last ones used."""
        view = self[chain].view
        size = len(view.estimate.weights) * (len(view.estimate.theta) - view.mean.levels + _PER_ROW)
        recent = list(self._models)[::-1][: _KEPT_VALUES // size]
        self._models = {
            k: state for k, state in self._models.items() if k == chain[: len(k)] or k in recent
        }
