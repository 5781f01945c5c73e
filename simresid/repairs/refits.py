"""The fits that a search has made, and its record of those that failed."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from simresid.data.portable import Portable
from simresid.errors import NotApplicableError, holding_warnings
from simresid.repairs.change import Change
from simresid.repairs.evidence import Evidence
from simresid.repairs.model import Model

Chain = tuple[Change, ...]


@dataclass
class Log:
    """Why candidates were `skipped`, by their remedy, and the causes `tried` in each equation.

    The search `was_cut_short` if it had a further repair at hand when it reached its limit.
    """

    skipped: dict[str, str] = field(default_factory=dict)
    tried: set[tuple[str, str]] = field(default_factory=set)
    rivals: dict[Change, list["Trial"]] = field(default_factory=dict)
    was_cut_short: bool = False

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Record a failure of the work inside, and go on."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (ValueError, ArithmeticError) as error:
            self.skipped[what] = str(error)


@dataclass(frozen=True, eq=False)
class Trial:
    """A `change`, the `model` that it gives, and the `evidence` for it."""

    change: Change
    model: Model
    evidence: Evidence


def _changed(before: Model, change: Change) -> Model:
    after = before.refitted(change.apply(before.specification), change.scale(before))
    after.view.estimate.require_interior()
    if after.fit.nobs != before.fit.nobs:
        raise NotApplicableError("It cannot be fitted on the same rows.")
    return after


def _attempted(work: Portable[tuple[Model, Change]]) -> Portable[Model] | None:
    with Log().attempt(""), holding_warnings():
        return Portable(_changed(*work.value))
    return None


class Refits:
    """The models that chains of changes make of a `base`. Each is fitted once.

    `on_fit` is called before each fit. `n_jobs` is that of joblib.
    """

    def __init__(
        self, base: Model, on_fit: Callable[[], object] = int, n_jobs: int | None = None
    ) -> None:
        self.on_fit, self.n_jobs = on_fit, n_jobs
        self.base, self._models = base, dict[Chain, Model]({(): base})

    def __getitem__(self, chain: Chain) -> Model:
        if chain not in self._models:
            before = self[chain[:-1]]
            self.on_fit()
            self._models[chain] = _changed(before, chain[-1])
        return self._models[chain]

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

    def checked(self, chain: Chain) -> Chain:
        """Return a chain, once every model on the way to it has been fitted and checked."""
        for count in range(len(chain)):
            self[chain[: count + 1]].failing(1.0)
        return chain

    def forget_all_but(self, chain: Chain) -> None:
        """Free the memory of the fits that do not lead to a chain."""
        self._models = {k: model for k, model in self._models.items() if k == chain[: len(k)]}
