"""A fit as the search sees it, and each of its equations."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.data.formatting import number
from simresid.data.rows import Excluded
from simresid.errors import NotApplicableError
from simresid.estimation.parameters import by_equation
from simresid.estimation.specification import Specification
from simresid.likelihoods.residuals import Score
from simresid.numerics import linalg
from simresid.numerics.arrays import Indices
from simresid.numerics.caching import cached_property
from simresid.results.dependence import KINDS, Dependence
from simresid.results.fit import Fit
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.system_fit import SystemFit
from simresid.results.view import View

# A check with a p-value above this is no reason to try its repair.
_PROMISING = 0.05


@dataclass(frozen=True)
class Scale:
    """How the outcome of a fit differs from the user's.

    For a log, the `jacobian` is added to the log-likelihood. For the distance below a limit,
    `mirrored` holds the names of the new outcome and of the old one.
    """

    jacobian: float | None = None
    mirrored: tuple[str, str] | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """A `fit`, the candidates that were offered in `add`, and its checks if they are `known`.

    If a repair has transformed the outcome, `scale` leads back to the user's own. `dependence`
    says which rows might be alike, and `refusals` why a kind of prediction has no effects.
    """

    fit: Fit | SystemFit
    add: Any = None
    known: pd.DataFrame | None = None
    scale: Scale = field(default_factory=Scale)
    dependence: Dependence = field(default_factory=Dependence)
    refusals: dict[str | None, str] = field(default_factory=dict)
    _effects: dict[str | None, pd.DataFrame | None] = field(default_factory=dict)

    @cached_property
    def parts(self) -> list["Part"]:
        """The equations that are under diagnosis."""
        if isinstance(self.fit, SystemFit):
            return [Part(self, k, own.view) for k, own in enumerate(self.fit.equation_fits)]
        view = self.fit.view
        return [Part(self, k, view.of_equation(k)) for k in view.equations]

    def part(self, number: int) -> "Part":
        """Return an equation by its place in the whole model."""
        return next(part for part in self.parts if part.number == number)

    @property
    def view(self) -> View:
        """That of the first equation."""
        return self.parts[0].view

    @property
    def has_likelihood(self) -> bool:
        """Whether its log-likelihood can be compared with that of another fit."""
        return isinstance(self.fit, Fit) and not self.view.estimate.first_stage_effect

    @cached_property
    def checks(self) -> dict[str, pd.DataFrame]:
        """The checks by equation. Those of a refit take their large-sample distribution."""
        if (table := self.known) is None:
            table = self.fit.check(self.add, bootstrap=0, **self.dependence.options)
        return by_equation(table, self.view.sample.name)

    def failing(self, alpha: float) -> dict[tuple[str, str], float]:
        """Return the adjusted p-value of each failed check by equation and name, worst first."""
        found = [
            (row.adjusted_pvalue, -row.statistic + np.nan_to_num(row.df), equation, str(row.Index))
            for equation, table in self.checks.items()
            for row in list[Any](table[table["adjusted_pvalue"] <= alpha].itertuples())
        ]
        found.sort(key=lambda item: round(item[1], 6))
        return {(equation, name): pvalue for pvalue, _, equation, name in found}

    def dependent(self, alpha: float) -> list[tuple[str, str]]:
        """Return the failed checks of the rows' independence."""
        return [key for key in self.failing(alpha) if key[1] in KINDS]

    @cached_property
    def statistics(self) -> dict[tuple[str, str], float]:
        """The statistic of each check that applies, by equation and name."""
        return {
            (equation, str(name)): statistic
            for equation, table in self.checks.items()
            for name, statistic in table["statistic"][table["adjusted_pvalue"].notna()].items()
        }

    @property
    def check_count(self) -> int:
        """The number of checks that apply."""
        return len(self.statistics)

    def averages(self, kind: str | None = None, at: Any = None) -> MarginalEffects:
        """Set up the marginal effects."""
        return MarginalEffects(self.fit.predictor(kind), at, None, 0.05)

    def effects(self, kind: str | None = None) -> pd.DataFrame | None:
        """Return the average marginal effects, if there are any."""
        if kind not in self._effects:
            self._effects[kind] = None
            try:
                averages = self.averages(kind)
                table = self._effects[kind] = averages.marginal(averages.usual)
                self._effects[table.attrs["kind"]] = table
                if self.scale.mirrored:
                    table["estimate"] *= -1
                    label = table.attrs["prediction"]
                    table.attrs["prediction"] = label.replace(*self.scale.mirrored)
            except NotApplicableError as error:
                self.refusals[kind] = str(error)
        return self._effects[kind]

    @cached_property
    def specification(self) -> Specification:
        """The call, kept to the rows of this fit."""
        record = self.fit.record
        return record.specification.refitted(record.rows, 0, None, None, {})

    def refitted(self, specification: Specification, scale: Scale | None = None) -> Self:
        """Fit another call, and show it from the same equation."""
        fit = specification.fit()
        if isinstance(self.fit, Fit) and self.fit.view.only is not None:
            fit = fit.equation(self.view.sample.name)
        return type(self)(fit, self.add, None, scale or self.scale, self.dependence)

    def without(self, positions: Indices) -> Self:
        """Fit it again without some rows of the table."""
        call, mask = self.specification, np.zeros(len(self.fit.record.rows.source.index), bool)
        mask[positions] = True
        dropped = Excluded(mask, (), separated=False, required=True)
        return self.refitted(replace(call, excluded=dropped.joined(call.excluded or dropped)))


@dataclass(frozen=True, eq=False)
class Part:
    """The equation of a `model` that has this `number`."""

    model: Model
    number: int
    view: View

    @property
    def name(self) -> str:
        """Its name; empty if it is the only one."""
        return self.view.sample.name

    @property
    def has_formula(self) -> bool:
        """Whether terms can be added to it."""
        return self.model.specification.arguments.get("mean") is None

    def takes(self, argument: str) -> bool:
        """Say whether the constructor has an argument, which concerns the first equation."""
        if (counts := self.view.counts) and argument in ("distribution", "spread"):
            return argument == "spread" and counts.family.has_alpha
        return argument in self.model.specification.arguments and not self.number

    def suspects(self, kind: str, most: int = 3, level: float = _PROMISING) -> list[str]:
        """Return what follows ``kind:`` in the names of the checks with the lowest p-values."""
        table = self.model.checks[self.name]
        own = table[table.index.str.startswith(f"{kind}:") & (table["pvalue"] <= level)]
        strength = (own["statistic"] - own["df"]).round(6)
        names = strength.sort_values(ascending=False, kind="stable").index[:most]
        return [name.partition(":")[2] for name in names]

    def doubts(self, *checks: str) -> bool:
        """Say whether any of these checks has a low p-value."""
        pvalues = self.model.checks[self.name]["pvalue"]
        return bool((pvalues.reindex(checks) <= _PROMISING).any())

    def shift_text(self, before: "Part") -> str:
        """Say in a sentence how far the mean was off."""
        words, shift = self.view.words, number(self.shift_from(before), 2)
        return f"The {words.mean} was typically off by {shift}{words.unit}."

    def shift_from(self, before: "Part") -> float:
        """Return the RMS, in σ, of what the old terms cannot express of the latent mean."""
        estimate, k = self.view.estimate, self.view.equation
        root = np.sqrt(estimate.weights * np.maximum(estimate.variance(Score(k)), 0))
        scale = root * estimate.at.scale[k]
        design, index = before.view.mean.design, estimate.at.index[k] - before.view.mean.offset
        rest = (index - design @ linalg.least_squares(design, index, root**2)) * root
        return float(np.sqrt(rest @ rest / (scale @ scale)))
