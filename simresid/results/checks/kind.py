"""What identifies a check, what it finds, and the record that describes each kind of check."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

from simresid.diagnostics.checks import MomentCheck
from simresid.estimation.design.parameters import JOINT, dotted_name
from simresid.estimation.specification import Specification
from simresid.likelihoods.protocol import HasLimits
from simresid.likelihoods.traits import Traits
from simresid.results.base.view import FitView
from simresid.results.checks.examination import Examination

# A check's variables, with its moment or the reason why it has none
Moments = Iterable[tuple[tuple[str, ...], MomentCheck | str]]
# A check's variables, with its finished row
RowsOfChecks = Iterable[tuple[tuple[str, ...], "CheckRow"]]
NO_FREEDOM = "The data leave no freedom to test it."
_MOST_VARIABLES = 5


class Words(NamedTuple):
    """A finding without a fitted repair: what is wrong, how much, and what to do about it."""

    title: str
    size: str
    advice: str
    is_small: bool = False


class SimulatedWords(NamedTuple):
    """The `Words` for outside simulations, with places such as ``{effect}``, and their picture.

    An effect that `is_ratio` is small near one, and any other near zero.
    """

    title: str
    size: str
    advice: str
    picture: str = "pooled_trend"
    is_ratio: bool = False


@dataclass(frozen=True, eq=False)
class CheckKind:
    """All that the package knows of one kind of check.

    Attributes
    ----------
    name
        Its name in the table of checks, before any variables.
    order
        Its place in that table. The lowest comes first.
    concerns
        What a failure contradicts. A quasi-likelihood claims no spread and no shape, and
        dependence is settled first, since it inflates every other check.
    cause
        The cause of a finding on it.
    fault
        What it tests for, in words that can follow "the test for". ``{}`` stands for its variables,
        and what is in square brackets is left out without any. The default is made of its name.
    moments
        Yields its checks in the main family, which the bootstrap calibrates together.
    rows
        Yields its checks that make their own p-values. It is called after the main family.
    words, simulated
        Its finding after a fit, and after outside simulations.
    picture
        The name of its finding's picture in `tables/findings.py`.
    share
        The share of the significance level that it has to itself. Without one, it is in the main
        family, which has what the others leave.
    reported_with
        The name of the kind whose finding it is a part of, if it has none of its own.
    joins_variables
        Whether its failures in several variables are one finding.
    is_screened
        Whether it is one of so many that a failure counts only if a refit confirms it.
    is_joint
        Whether it concerns the whole model, and not each equation.
    on_request
        Whether only a likelihood that names it in its traits gets it. It then takes the place of
        any general kind of the same name, and compares equal to that.
    """

    name: str
    order: int
    concerns: Literal["mean", "spread", "shape", "dependence", "other"]
    cause: str
    moments: Callable[[Examination], Moments] | None = None
    rows: Callable[[Examination], RowsOfChecks] | None = None
    words: Callable[["Failure"], Words] | None = None
    simulated: SimulatedWords | None = None
    picture: str = "trend"
    share: float = 0.0
    reported_with: str | None = None
    joins_variables: bool = False
    is_screened: bool = False
    is_joint: bool = False
    on_request: bool = False
    fault: str = ""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CheckKind):
            return False
        return other.name == self.name and other.is_joint == self.is_joint

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<check {self.name}>"

    @property
    def is_of_errors(self) -> bool:
        """Whether it tests the spread or the shape of the errors."""
        return self.concerns in ("spread", "shape")

    def is_claimed_by(self, traits: Traits) -> bool:
        """Say whether a likelihood claims what this kind of check tests."""
        return not (traits.is_quasi and self.is_of_errors)


class CheckId(NamedTuple):
    """One check: its kind, the variables that it concerns, and the name of its equation."""

    kind: CheckKind
    variables: tuple[str, ...] = ()
    equation: str = ""

    @property
    def name(self) -> str:
        """The check's name in the user's table, such as ``nonlinearity:age``. No code parses it."""
        return ":".join([self.kind.name, *self.variables])

    @property
    def label(self) -> str:
        """The check's name after that of any equation, such as ``amount.normality``."""
        return dotted_name(self.equation, self.name)

    @property
    def in_words(self) -> str:
        """What the check tests for, such as 'a curve in age in the amount equation'."""
        text = self.kind.fault or self.kind.name.replace("_", " ") + "[ in {}]"
        text = re.sub(r"\[(.*?)]", r"\1" * bool(self.variables), text)
        where = f" in the {self.equation} equation" * (self.equation not in ("", JOINT))
        return text.replace("{}", " and ".join(self.variables)) + where

    def in_equation(self, equation: str) -> Self:
        """Return the same check of another equation."""
        return self._replace(equation=equation)


@dataclass(frozen=True)
class CheckRow:
    """The result of one check. One that does not apply has only a `note`.

    Unless it `is_fault`, a low p-value is information, and gets no adjusted p-value.
    """

    statistic: float = math.nan
    df: float = math.nan
    pvalue: float = math.nan
    adjusted_pvalue: float = math.nan
    effect: float = math.nan
    unit: str = ""
    note: str = ""
    is_fault: bool = field(default=True, kw_only=True)

    @classmethod
    def not_applicable(cls, reason: object) -> Self:
        """Return the row of a check that does not apply, with the reason as a sentence."""
        return cls(note=f"Does not apply. {reason}")

    @property
    def excess(self) -> float:
        """The statistic less its mean under the model. Rounding makes equal tests tie."""
        return round(self.statistic - (0.0 if math.isnan(self.df) else self.df), 6)


@dataclass(frozen=True, eq=False)
class Failure:
    """The failed `checks` that make one finding, worst first, among all `rows` of a fit."""

    checks: Sequence[CheckId]
    rows: Mapping[CheckId, CheckRow]
    view: FitView
    specification: Specification

    def row(self, kind: CheckKind) -> CheckRow:
        """Return the check of this kind, without variables, in the same equation."""
        return self.rows[CheckId(kind, (), self.checks[0].equation)]

    @property
    def variables(self) -> tuple[str, ...]:
        """The first few variables that the checks name."""
        names = dict.fromkeys(name for check in self.checks for name in check.variables)
        return tuple(names)[:_MOST_VARIABLES]

    @property
    def effect(self) -> float:
        """The size of the departure in the worst check, of those that name a variable if any do."""
        return self.rows[min(self.checks, key=lambda check: not check.variables)].effect

    @property
    def errors(self) -> str:
        """The adjective for the fitted errors, such as 'logistic'."""
        view = self.view
        return view.likelihood.error_distribution(view.estimate.at, view.equation).adjective

    @property
    def on_own_units(self) -> str:
        """After least squares in logs, a sentence on what does depend on the errors."""
        text = " Predictions and effects in the outcome's own units do depend on the errors."
        return text * (self.view.traits.effects_rest_on != "mean")

    @property
    def nearest_flexible(self) -> str | None:
        """Name the nearest model that takes a spread and a distribution, unless this one does."""
        view = self.view
        if self.specification.arguments.get("distribution") is not None and not view.equation:
            return None
        if view.traits.nearest_flexible:
            return view.traits.nearest_flexible
        name = "tobit" if isinstance(view.likelihood, HasLimits) else "linear"
        name = "probit" if view.likelihood.is_hidden(view.equation).all() else name
        if view.estimate.first_stage_effect:
            return f"sr.{name} does, but it ignores that a regressor is endogenous"
        return f"the nearest that does is sr.{name}, on this equation alone"
