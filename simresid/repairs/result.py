"""The whole search on one fit: far rows first, then the repairs, and what is left."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import Self

import numpy as np

from simresid.common import progress
from simresid.data.table.names import quoted
from simresid.numerics.arrays import Indices
from simresid.numerics.caching import cached_property
from simresid.repairs import code, impact
from simresid.repairs.evidence import Evidence
from simresid.repairs.far_rows import FarRows, far_rows
from simresid.repairs.focus import Focus
from simresid.repairs.formula_edits import with_term
from simresid.repairs.ranking import CONFIRMS
from simresid.repairs.referee import Referee
from simresid.repairs.refits import Chain, Log, Refits, Step
from simresid.repairs.robust_errors import ErrorFaults, with_robust_errors
from simresid.repairs.search import offered, search
from simresid.repairs.state import SearchState
from simresid.results.predictions.variables import derived_columns


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The `chain` of repairs, as fitted on `all_rows` and as `judged`, which is without `far` rows.

    The repairs account for the rows that are `explained`. `rewritten` holds the columns for which
    their terms were put, and `dropped` the rows that the printed code must leave out. The
    `blocked` causes have no repair to offer. After a model of the mean, `errors` names the faults
    of spread and shape.
    """

    all_rows: Refits
    judged: Refits
    log: Log
    chain: Chain = ()
    far: tuple[FarRows, ...] = ()
    explained: tuple[FarRows, ...] = ()
    rewritten: dict[str, str] = field(default_factory=dict)
    dropped: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    blocked: tuple[Step, ...] = ()
    errors: ErrorFaults | None = None

    @classmethod
    def of(cls, state: SearchState, log: Log | None = None) -> Self:
        """Return the result of a search that leaves the model as it is."""
        return cls(refits := Refits(state), refits, log or Log())

    @property
    def repaired(self) -> SearchState:
        """The fit with all repairs, on all rows."""
        return self.all_rows[self.chain]

    @property
    def final(self) -> SearchState:
        """The fit with all repairs, without any far rows."""
        return self.judged[self.chain]

    @cached_property
    def referee(self) -> Referee:
        """What the residuals of all rows say of the effects."""
        return Referee(self.all_rows, self.chain)

    @cached_property
    def judged_referee(self) -> Referee:
        """What the residuals say without any far rows."""
        return Referee(self.judged, self.chain) if self.far else self.referee

    def decided_by_rows(self, alpha: float) -> list[Hashable]:
        """Return the effects whose conclusion changes without the far rows."""
        tables = (impact.impact(far.before, far.without, alpha) for far in self.far)
        return [key for table in tables for key in impact.movers(table).index]

    def dropped_from(self, state: SearchState) -> Indices:
        """Return the rows that the code of one of the search's fits must leave out."""
        everything, kept = (side.fit.record.rows.positions for side in (self.all_rows.base, state))
        return np.union1d(self.dropped, np.setdiff1d(everything, kept))


def investigate(
    state: SearchState,
    alpha: float,
    shows_progress: bool = False,
    n_jobs: int | None = None,
    focus: Focus | None = None,
) -> SearchResult:
    """Search a model whose checks are known. If none of them fails, nothing is fitted."""
    log = Log(focus=focus)
    if state.failing(alpha):
        state = state.within("mean") if state.estimates_mean else state
        with (
            progress.bar("repairs", None, shows_progress) as bar,
            log.attempt("fit the model again"),
        ):
            if state.fit.record.specification.origin:
                state.fit.refit()  # refuses a formula that means something else here
            return _investigated(
                state, alpha, log, partial(Refits, on_fit=bar.update, n_jobs=n_jobs)
            )
    return SearchResult.of(state, log)


def _investigated(
    state: SearchState, alpha: float, log: Log, refits_of: Callable[[SearchState], Refits]
) -> SearchResult:
    written = code.as_written(state, dropped := code.left_out(state))
    far = tuple(far_rows(written, alpha, log))
    base, rewritten = with_true_terms(written, log.focus)
    all_rows = refits_of(base)
    judged = _without(all_rows, far)
    chain = search(judged, alpha, log)
    # A row may be far only from the wrong model. One that decides a coefficient is always named.
    decisive = tuple(takewhile(lambda rows: rows.is_decisive, far))
    result = SearchResult(all_rows, judged, log, chain, far, (), rewritten, dropped)
    if lesser := far[len(decisive) :]:
        with Log().attempt("put back the rows that the repairs account for"):
            refits = _without(all_rows, decisive)
            chain = chain or _confirmed(search(refits, alpha, log), judged)
            if chain and not any(rows.persists_in(refits[chain], alpha) for rows in lesser):
                refits.checked(chain)
                result = replace(result, judged=refits, chain=chain, far=decisive, explained=lesser)
    chain, blocked = offered(result.judged, result.chain, log)
    result = replace(result, chain=chain, blocked=blocked)
    if state.scope == "mean":
        with log.attempt("use robust standard errors"):
            chain, errors = with_robust_errors(result.judged, chain, alpha)
            result = replace(result, chain=chain, errors=errors)
    while result.chain and not _can_fit(all_rows, result.chain, log):
        result = replace(result, chain=result.chain[:-1])
    if result.chain:
        return result
    return replace(
        result, all_rows=Refits(state), judged=judged, far=far, explained=(), rewritten={}
    )


def _confirmed(chain: Chain, without: Refits) -> Chain:
    """Return the changes if the other rows bear them out, though too weakly to have found them."""
    if not chain or any(change.comes_first for change in chain):
        return ()
    return chain if Evidence.of(without.base, without[chain]).pvalue <= CONFIRMS else ()


def _without(refits: Refits, far: tuple[FarRows, ...]) -> Refits:
    if not far:
        return refits
    rest = refits.base.without(np.concatenate([rows.positions for rows in far]))
    return Refits(rest, refits.on_fit, refits.n_jobs)


def _can_fit(refits: Refits, chain: Chain, log: Log) -> bool:
    with log.attempt(f"{chain[-1].remedy}, on all rows"):
        return bool(refits.checked(chain))
    return False


def with_true_terms(state: SearchState, focus: Focus | None) -> tuple[SearchState, dict[str, str]]:
    """Write a column such as ``expersq`` as its term, so that effects and repairs know of it.

    A column that is itself in the `focus` stays as it is.
    """
    with Log().attempt("rewrite columns"):
        averages, call = state.averages(), state.specification
        terms = derived_columns(averages.variables, averages.rows)
        # Of a product and its factors, the last is taken for the product.
        terms = {
            k: v for k, v in terms.items() if not any(quoted(o) in v.split(":") for o in terms)
        }
        terms = {k: v for k, v in terms.items() if not (focus and k in focus.variables)}
        for part in state.parts if terms else ():
            for name in terms.keys() & {term.name for term in part.view.sample.design.terms}:
                edit = partial(with_term, old=quoted(name), new=terms[name])
                call = call.with_formula(part.number, edit, alone=True)
        if terms and abs((same := state.refitted(call)).fit.llf - state.fit.llf) < 1e-2:
            return same, terms
    return state, {}
