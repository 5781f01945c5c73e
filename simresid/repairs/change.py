"""The base class of repairs: a change to a model's call, and the words for its finding."""

import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import ClassVar, Self

from simresid.estimation.specification import Specification
from simresid.repairs.state import EquationState, Scale, SearchState
from simresid.results.checks.kind import CheckId, CheckKind


@dataclass(frozen=True)
class Change(ABC):
    """One repair of a `cause` in some `variables`, for the equation with this `number` and name.

    `checks` are the kinds of check that look for the cause. A change that gives `another_model`
    cannot be taken back, since later ones build on it. One that `comes_first` is for a fault that
    inflates every other check, and is judged by its own checks and not by the likelihood.
    """

    number: int
    equation: str
    variables: tuple[str, ...]

    cause: ClassVar[str]
    checks: ClassVar[tuple[CheckKind, ...]]
    another_model: ClassVar[bool] = False
    comes_first: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def candidates(cls, part: EquationState) -> Iterator[Self]:
        """Yield the few changes that the equation's checks make worth a refit."""

    @abstractmethod
    def apply(self, call: Specification) -> Specification:
        """Return the model's call with this repair made."""

    @property
    @abstractmethod
    def remedy(self) -> str:
        """What to do, as an order without a capital or a full stop: 'add I(age**2)'."""

    @property
    def label(self) -> str:
        """The remedy, with its equation if there is a choice."""
        return f"{self.remedy} ({self.equation})" if self.equation else self.remedy

    @abstractmethod
    def title(self, after: EquationState) -> str:
        """Return the title of the finding, which says what was wrong with the model."""

    @abstractmethod
    def size(self, before: EquationState, after: EquationState) -> str:
        """Say how large the fault was, in a sentence with figures from the refit."""

    def scale(self, before: SearchState) -> Scale:
        """Return how the repaired model's outcome differs from the user's, as by a log."""
        return before.scale

    @property
    def changes_likelihood(self) -> bool:
        """Whether the repair has a gain in log-likelihood to report."""
        return True

    @property
    def adds_controls(self) -> bool:
        """Whether the effects then hold more things fixed, and so answer another question."""
        return False

    @classmethod
    def is_of_errors(cls) -> bool:
        """Say whether it changes what is assumed of the errors, and with that the estimator."""
        return bool(cls.checks) and cls.checks[-1].is_of_errors

    @property
    def alternative(self) -> str | None:
        """After a model of the mean, which it may not replace: what its own model is good for."""
        return None

    def obstacle(self, after: EquationState) -> str | None:
        """Say why the repair cannot be offered, though it has been fitted."""
        return None

    def cited(self, after: EquationState) -> tuple[CheckKind, ...]:
        """Return the kinds of check that bear out the `title`."""
        return self.checks

    def yields_to(self, other: "Change") -> bool:
        """Say whether another change, if it fits nearly as well, is the likelier cause."""
        return False

    def merged(self, later: "Change") -> Self | None:
        """Return one change that does a later one's work too, if they are one finding."""
        return None

    @property
    def key(self) -> tuple[str, str, frozenset[str]]:
        """The cause, equation and variables. Changes with one key are variants of one repair."""
        return self.cause, self.equation, frozenset(self.variables)

    @property
    def picture(self) -> str:
        """The name of the finding's picture, by default that of the first of the `checks`."""
        return self.checks[0].picture if self.checks else "trend"

    def checks_among(self, checks: Iterable[CheckId]) -> list[CheckId]:
        """Return the checks that look for this fault; only those that name a variable if any do."""
        aimed = [c for c in checks if c.equation == self.equation and self.is_checked_by(c)]
        return [check for check in aimed if check.variables] or aimed

    def is_checked_by(self, check: CheckId) -> bool:
        """Say whether a check looks for this very fault."""
        return check.kind in self.checks and set(check.variables) <= set(self.variables)


@cache
def causes() -> list[type[Change]]:
    """Return every kind of change, in the order of their names."""
    folder = Path(__file__).parent / "causes"
    modules = [
        import_module(f"{__package__}.causes.{module.name}")
        for module in pkgutil.iter_modules([str(folder)])
    ]
    return [
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type)
        and issubclass(kind, Change)
        and kind.__module__ == module.__name__
        and not inspect.isabstract(kind)
    ]
