"""The whole search on one fit: far rows first, then the repairs, and what is left."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import Self

import numpy as np

from simresid.data import progress
from simresid.data.names import quoted
from simresid.numerics.arrays import Indices
from simresid.repairs import code
from simresid.repairs.evidence import Evidence
from simresid.repairs.far_rows import FarRows, far_rows
from simresid.repairs.formula_edits import with_term
from simresid.repairs.model import Model
from simresid.repairs.ranking import CONFIRMS
from simresid.repairs.refits import Chain, Log, Refits
from simresid.repairs.search import search
from simresid.results.predictions.variables import derived_columns


@dataclass(frozen=True, eq=False)
class Outcome:
    """The `chain` of repairs, as fitted on `all_rows` and as `judged`, which is without `far` rows.

    The repairs account for the rows that are `explained`. `rewritten` holds the columns for which
    their terms were put, and `dropped` the rows that the printed code must leave out.
    """

    all_rows: Refits
    judged: Refits
    log: Log
    chain: Chain = ()
    far: tuple[FarRows, ...] = ()
    explained: tuple[FarRows, ...] = ()
    rewritten: dict[str, str] = field(default_factory=dict)
    dropped: Indices = field(default_factory=lambda: np.zeros(0, np.intp))

    @classmethod
    def of(cls, model: Model, log: Log | None = None) -> Self:
        """Leave a model as it is."""
        return cls(refits := Refits(model), refits, log or Log())

    @property
    def repaired(self) -> Model:
        """The fit with all repairs, on all rows."""
        return self.all_rows[self.chain]


def investigate(
    model: Model, alpha: float, shows_progress: bool = False, n_jobs: int | None = None
) -> Outcome:
    """Search a model whose checks are known. If none of them fails, nothing is fitted."""
    log = Log()
    if model.failing(alpha):
        with (
            progress.bar("repairs", None, shows_progress) as bar,
            log.attempt("fit the model again"),
        ):
            if model.fit.record.specification.is_imported:
                model.fit.refit()  # refuses a formula that means something else here
            return _investigated(
                model, alpha, log, partial(Refits, on_fit=bar.update, n_jobs=n_jobs)
            )
    return Outcome.of(model, log)


def _investigated(
    model: Model, alpha: float, log: Log, refits_of: Callable[[Model], Refits]
) -> Outcome:
    dropped, far = code.left_out(model), tuple(far_rows(model, alpha, log))
    base, rewritten = _with_true_terms(model)
    all_rows = refits_of(base)
    judged = _without(all_rows, far)
    chain = search(judged, alpha, log)
    # A row may be far only from the wrong model. One that decides a coefficient is always named.
    decisive = tuple(takewhile(lambda own: own.is_decisive, far))
    outcome = Outcome(all_rows, judged, log, chain, far, (), rewritten, dropped)
    if lesser := far[len(decisive) :]:
        with Log().attempt("put back the rows that the repairs account for"):
            refits = _without(all_rows, decisive)
            chain = chain or _confirmed(search(refits, alpha, log), judged)
            if chain and not any(own.persists_in(refits[chain], alpha) for own in lesser):
                refits.checked(chain)
                outcome = replace(
                    outcome, judged=refits, chain=chain, far=decisive, explained=lesser
                )
    while outcome.chain and not _can_fit(all_rows, outcome.chain, log):
        outcome = replace(outcome, chain=outcome.chain[:-1])
    if outcome.chain:
        return outcome
    return Outcome(Refits(model), judged, log, far=far, dropped=dropped)


def _confirmed(chain: Chain, without: Refits) -> Chain:
    """Return the changes if the other rows bear them out, though too weakly to have found them."""
    if not chain or any(change.comes_first for change in chain):
        return ()
    return chain if Evidence.of(without.base, without[chain]).pvalue <= CONFIRMS else ()


def _without(refits: Refits, far: tuple[FarRows, ...]) -> Refits:
    if not far:
        return refits
    rest = refits.base.without(np.concatenate([own.positions for own in far]))
    return Refits(rest, refits.on_fit, refits.n_jobs)


def _can_fit(refits: Refits, chain: Chain, log: Log) -> bool:
    with log.attempt(f"{chain[-1].remedy}, on all rows"):
        return bool(refits.checked(chain))
    return False


def _with_true_terms(model: Model) -> tuple[Model, dict[str, str]]:
    """Write a column such as ``expersq`` as its term, so that effects and repairs know of it."""
    with Log().attempt("rewrite columns"):
        averages, call = model.averages(), model.specification
        terms = derived_columns(averages.variables, averages.rows)
        # Of a product and its factors, the last is taken for the product.
        terms = {
            k: v for k, v in terms.items() if not any(quoted(o) in v.split(":") for o in terms)
        }
        for part in model.parts if terms else ():
            for name in terms.keys() & {term.name for term in part.view.sample.design.terms}:
                edit = partial(with_term, old=quoted(name), new=terms[name])
                call = call.with_formula(part.number, edit, alone=True)
        if terms and abs((same := model.refitted(call)).fit.llf - model.fit.llf) < 1e-2:
            return same, terms
    return model, {}
