"""A fit as the search sees it, and each of its equations."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.formatting import number
from simresid.errors import NotApplicableError
from simresid.estimation.solving import warm
from simresid.estimation.specification import Specification
from simresid.likelihoods.residuals import Score
from simresid.numerics import linalg
from simresid.numerics.arrays import Indices
from simresid.numerics.caching import cached_property
from simresid.repairs.focus import Focus
from simresid.results.base.view import FitView
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.kind import CheckId, CheckKind, CheckRow
from simresid.results.checks.table import CheckTable
from simresid.results.fits.fit import Fit
from simresid.results.fits.system_fit import SystemFit
from simresid.results.inference.bootstrap_options import BootstrapOptions
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.predictions.interest import Interest

# A check with a p-value above this is no reason to try its repair.
_PROMISING = 0.05
# All faults; all but those of the errors' spread and shape; or only those
Scope = Literal["all", "mean", "errors"]


@dataclass(frozen=True)
class Scale:
    """How the outcome of a fit differs from the user's.

    For a log, the `jacobian` is added to the log-likelihood. For the distance below a limit,
    `mirrored` holds the names of the new outcome and of the old one.
    """

    jacobian: float | None = None
    mirrored: tuple[str, str] | None = None


@dataclass(frozen=True, eq=False)
class SearchState:
    """A `fit`, the candidates that were offered in `add`, and its checks if they are `known`.

    If a repair has transformed the outcome, `scale` leads back to the user's own. `dependence`
    says which rows might be alike, and `refusals` why a kind of prediction has no effects. Only
    the faults within the `scope` are looked for.
    """

    fit: Fit | SystemFit
    add: Any = None
    known: CheckTable | None = None
    scale: Scale = field(default_factory=Scale)
    dependence: Dependence = field(default_factory=Dependence)
    scope: Scope = "all"
    refusals: dict[str | None, str] = field(default_factory=dict)
    memo: dict[str, str | None] = field(default_factory=dict)
    _effects: dict[tuple[str | None, Focus | None], pd.DataFrame | None] = field(
        default_factory=dict
    )

    @cached_property
    def parts(self) -> list["EquationState"]:
        """The equations that are under diagnosis."""
        return [EquationState(self, k, view) for k, view in self.fit.views.items()]

    def part(self, number: int) -> "EquationState":
        """Return an equation by its place in the whole model."""
        return next(part for part in self.parts if part.number == number)

    @property
    def view(self) -> FitView:
        """The view of the first equation under diagnosis."""
        return self.parts[0].view

    @property
    def has_likelihood(self) -> bool:
        """Whether the fit's log-likelihood can be compared with that of another fit."""
        return not self.fit.why_incomparable

    @cached_property
    def checks(self) -> CheckTable:
        """The checks of the fit. Those of a refit take their large-sample distribution."""
        return self.known or self.fit.check_table(self.add, BootstrapOptions(0), self.dependence)

    def failing(self, alpha: float) -> dict[CheckId, float]:
        """Return the adjusted p-value of each failed check within the scope, worst first."""
        failed = self.checks.failing(alpha).items()
        return {check: pvalue for check, pvalue in failed if self.covers(check.kind.is_of_errors)}

    def covers(self, is_of_errors: bool) -> bool:
        """Say whether a fault, of the errors' spread and shape or not, is within the scope."""
        return self.scope == "all" or is_of_errors == (self.scope == "errors")

    def within(self, scope: Scope) -> Self:
        """Return the same fit with another scope."""
        return replace(self, known=self.checks, scope=scope)

    @property
    def estimates_mean(self) -> bool:
        """Whether the coefficients need only the right mean, so that no repair may ask for more."""
        return all(part.view.traits.estimates_mean for part in self.parts)

    @property
    def has_robust_errors(self) -> bool:
        """Whether the standard errors are those of a sandwich."""
        return self.fit.cov_type in ("robust", "cluster")

    @property
    def needs_only_mean(self) -> bool:
        """Whether the standard errors too stand, whatever the spread and shape of the errors."""
        return self.estimates_mean and self.has_robust_errors

    @cached_property
    def robust(self) -> Self:
        """The same fit with robust standard errors."""
        if self.has_robust_errors:
            return self
        return self.refitted(self.specification.changed(cov_type="robust"))

    def dependent(self, alpha: float) -> list[CheckId]:
        """Return the failed checks of the rows' independence."""
        return [check for check in self.failing(alpha) if check.kind.concerns == "dependence"]

    @cached_property
    def statistics(self) -> dict[CheckId, float]:
        """The statistic of each check that applies and could fail."""
        rows = self.checks.rows.items()
        return {check: row.statistic for check, row in rows if not np.isnan(row.adjusted_pvalue)}

    @property
    def check_count(self) -> int:
        """The number of checks that apply."""
        return len(self.statistics)

    def averages(
        self, kind: str | None = None, at: Any = None, among: Any = None
    ) -> MarginalEffects:
        """Set up the marginal effects on a `kind` of prediction, at the values in `at`."""
        return MarginalEffects(self.fit.predictor(kind), at, None, 0.05, among)

    @cached_property
    def interest(self) -> Interest:
        """The effects that a report speaks of when it has no focus."""
        return Interest.of(self.averages(), self.view.sample)

    def effects(self, kind: str | None = None, focus: Focus | None = None) -> pd.DataFrame | None:
        """Return the average marginal effects, or those in a `focus`, if there are any."""
        if (kind, focus) not in self._effects:
            self._effects[kind, focus] = None
            try:
                averages = self.averages(kind, among=focus and focus.mask)
                names = list(filter(averages.has, focus.names)) if focus else averages.usual
                table = self._effects[kind, focus] = averages.marginal(names)
                self._effects[facts_of(table)["kind"], focus] = table
                if self.scale.mirrored:
                    table["estimate"] *= -1
                    label = facts_of(table)["prediction"]
                    facts_of(table)["prediction"] = label.replace(*self.scale.mirrored)
            except NotApplicableError as error:
                self.refusals[kind] = str(error)
        return self._effects[kind, focus]

    @cached_property
    def specification(self) -> Specification:
        """The call, kept to the rows of this fit."""
        record = self.fit.record
        return record.specification.refitted(record.rows, 0, None, None, {})

    def refitted(self, specification: Specification, scale: Scale | None = None) -> Self:
        """Fit another call, and show it from the same equation."""
        with warm.starting_from(self.maxima) as maxima:
            fit = specification.fit()
        if len(self.parts) < len(self.fit.equations):
            fit = fit.equation(self.view.sample.name)
        state = type(self)(fit, self.add, None, scale or self.scale, self.dependence, self.scope)
        vars(state)["maxima"] = maxima
        return state

    @cached_property
    def maxima(self) -> warm.Maxima:
        """Where the fit ended, for its refits to start from."""
        estimate = self.view.estimate
        if len(self.view.samples) > 1:  # It is not known whether it had a single peak.
            return {}
        return {warm.key_of(estimate.regression, [self.view.sample.name]): estimate.at}

    def without(self, positions: Indices) -> Self:
        """Fit the model again without the rows at these positions in the table."""
        return self.refitted(self.specification.without(positions))


@dataclass(frozen=True, eq=False)
class EquationState:
    """The equation of a `state` that has this `number`."""

    state: SearchState
    number: int
    view: FitView

    @property
    def name(self) -> str:
        """The name of the equation; empty if the model has only one."""
        return self.view.sample.name

    @property
    def has_formula(self) -> bool:
        """Whether the mean is a formula, to which terms can be added, and not a function."""
        return self.state.specification.mean is None

    def takes(self, argument: str) -> bool:
        """Say whether the constructor has an argument, which concerns the first equation."""
        response = self.view.traits.response
        offered = {"distribution": response.has_latent_value, "spread": response.has_free_spread}
        if not offered.get(argument, True):
            return False
        return self.state.specification.takes(argument) and not self.number

    def check(self, kind: CheckKind, *variables: str) -> CheckId:
        """Return the identifier of one of the equation's checks."""
        return CheckId(kind, variables, self.name)

    def row(self, kind: CheckKind, *variables: str) -> CheckRow:
        """Return the result of one of the equation's checks, which is blank if there is none."""
        return self.state.checks[self.check(kind, *variables)]

    def suspects(
        self, kind: CheckKind, most: int = 3, level: float = _PROMISING
    ) -> list[tuple[str, ...]]:
        """Return the variables of the checks of this kind with low p-values, the worst first."""
        table = self.state.checks
        low = [
            check for check in table.by_variable(self.name, kind) if table[check].pvalue <= level
        ]
        return [check.variables for check in sorted(low, key=lambda c: -table[c].excess)[:most]]

    def doubts(self, *kinds: CheckKind) -> bool:
        """Say whether the check of any of these kinds, without variables, has a low p-value."""
        return any(self.row(kind).pvalue <= _PROMISING for kind in kinds)

    def shift_text(self, before: "EquationState") -> str:
        """Say in a sentence how far the mean was off."""
        words, shift = self.view.words, number(self.shift_from(before), 2)
        return f"The {words.mean} was typically off by {shift}{words.unit}."

    def shift_from(self, before: "EquationState") -> float:
        """Return the RMS, in σ, of what the old terms cannot express of the latent mean."""
        estimate, k = self.view.estimate, self.view.equation
        root = np.sqrt(estimate.weights * np.maximum(estimate.variance(Score(k)), 0))
        scale = root * estimate.at.scale[k]
        design, index = before.view.mean.design, estimate.at.index[k] - before.view.mean.offset
        rest = (index - design @ linalg.least_squares(design, index, root**2)) * root
        return float(np.sqrt(rest @ rest / (scale @ scale)))
