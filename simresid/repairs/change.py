"""What a cause must offer: changes to a call, and words for what they found."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import ClassVar, Self

from simresid.estimation.specification import Specification
from simresid.repairs.model import Model, Part, Scale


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
    checks: ClassVar[tuple[str, ...]]
    another_model: ClassVar[bool] = False
    comes_first: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def candidates(cls, part: Part) -> Iterator[Self]:
        """Yield the few changes that the equation's checks make worth a refit."""

    @abstractmethod
    def apply(self, call: Specification) -> Specification:
        """Return the changed call."""

    @property
    @abstractmethod
    def remedy(self) -> str:
        """What to do, as an order without a capital or a full stop: 'add I(age**2)'."""

    @abstractmethod
    def title(self, after: Part) -> str:
        """Say what was wrong."""

    @abstractmethod
    def size(self, before: Part, after: Part) -> str:
        """Say how much, in a sentence with figures from the refit."""

    def scale(self, before: Model) -> Scale:
        """Return how the outcome then differs from the user's."""
        return before.scale

    @property
    def changes_likelihood(self) -> bool:
        """Whether it has a gain in log-likelihood to report."""
        return True

    def yields_to(self, other: "Change") -> bool:
        """Say whether another change, if it fits nearly as well, is the likelier cause."""
        return False

    def merged(self, later: "Change") -> Self | None:
        """Return one change that does a later one's work too, if they are one finding."""
        return None

    @property
    def key(self) -> tuple[str, str, frozenset[str]]:
        """What it says is wrong. Changes with one key are variants of one repair."""
        return self.cause, self.equation, frozenset(self.variables)

    def checks_among(self, checks: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
        """Return those that look for this very fault, the ones that name a variable if any do."""
        own = [key for key in checks if key[0] == self.equation and self.is_checked_by(key[1])]
        return [key for key in own if ":" in key[1]] or own

    def is_checked_by(self, check: str) -> bool:
        """Say whether a row of the checks looks for this very fault."""
        kind, _, subject = check.partition(":")
        return kind in self.checks and subject in ("", ":".join(self.variables), *self.variables)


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
    ]
