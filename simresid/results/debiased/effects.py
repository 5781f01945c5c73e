"""Debiased effects: one flexible fit of the mean, and the table that it gives for any rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from simresid.common.facts import facts_of, with_facts
from simresid.errors import NotApplicableError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.reference import reference_tail
from simresid.likelihoods.seen import ANOTHER_TARGET, seen_outcome
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property
from simresid.results.base.view import FitView
from simresid.results.debiased import notes as wording
from simresid.results.debiased.estimates import Estimated, FlexibleModel, Numbers
from simresid.results.debiased.propensity import propensities, share_alone
from simresid.results.debiased.regressors import Regressors
from simresid.results.debiased.residual_sums import ResidualSums, fitted_means
from simresid.results.debiased.scope import Effect, EffectScope
from simresid.results.debiased.target import Target
from simresid.results.debiased.units import Units
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.predictions.predictor import Predictor
from simresid.results.predictions.variables import Regressor, rows_among

COLUMNS = [
    "estimate",
    "std_error",
    "pvalue",
    "lower",
    "upper",
    "fitted",
    "bias_pvalue",
    "effective_rows",
]
DETAILS = ["bias", "bias_error", "freedom", "extrapolated"]
# An effect can be extrapolated only if its standard error is over so many times the fit's.
_WIDER = 2.0
# It then is if it rests on a handful of effective rows, and under this share of those behind a
# plain comparison of the same groups; or if most of its rows have no counterparts.
_HANDFUL, _SHARE_OF_PLAIN, _MOST = 10, 0.2, 0.5
# With fewer effective rows than these, an interval is said to be rough.
FEW_ROWS = 15


@dataclass(frozen=True, eq=False)
class DebiasedTable:
    """The `table` that users get, the user's own `fitted` effects, and `details` of the same rows.

    The details are the ``bias`` that the residuals show and its ``bias_error``, the interval's
    degrees of ``freedom``, and whether the effect is ``extrapolated``. `rows` has what lies behind
    each row that has an estimate, by its number. The `warnings` are among the table's notes.
    """

    table: pd.DataFrame
    fitted: pd.DataFrame
    details: pd.DataFrame
    rows: Mapping[int, Estimated]
    warnings: list[str]


class DebiasedEffects:
    """The debiased effects of the `wanted` variables of a fit, by default all but large factors.

    The flexible mean conditions on what the fit `view` does. The fit that is `checked` is the same
    one, unless that lacked some controls. The errors follow the sampling of the estimate
    `sampled_like`. The variables `as_factors` get changes between levels, and not derivatives.
    """

    def __init__(
        self,
        view: FitView,
        wanted: Any,
        checked: FitView | None = None,
        sampled_like: FittedRegression | None = None,
        as_factors: Mapping[str, Regressor] | None = None,
    ) -> None:
        estimate, self._as_factors = view.estimate, as_factors or {}
        if estimate.first_stage_effect or any(s.unknown is not None for s in view.samples):
            raise NotApplicableError(ANOTHER_TARGET)
        self.target = Target.of(seen_outcome(view.likelihood, estimate.at))
        if len(view.equations) < len(view.samples):
            raise NotApplicableError(
                "One part of a model says nothing of the mean of the outcome. Use the whole fit, "
                "or fit that part as a model of its own."
            )
        self._arguments = view, wanted, checked, sampled_like, as_factors
        self._propensities = dict[str, Array]()
        self.view, self.units = view, Units(sampled_like or estimate)
        self._predictor = Predictor.of(view, None)
        self.sums = ResidualSums(
            Predictor.of(checked, None) if checked else self._predictor,
            (checked or view).estimate,
            self.units,
            self.target.outcomes,
        )
        self.effects = self._averages(self._predictor, None, 0.05)
        self.scope = EffectScope.of(self.effects, view.samples, wanted)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the flexible fit out of a pickle."""
        return type(self), self._arguments

    def _averages(self, predictor: Predictor, among: Any, alpha: float) -> MarginalEffects:
        effects = MarginalEffects(predictor, None, None, alpha, among)
        effects.variables |= {k: v for k, v in self._as_factors.items() if k in effects.variables}
        return effects

    @cached_property
    def regressors(self) -> Regressors:
        """The flexible design."""
        view = self.view
        is_count = len(view.samples) == 1 and view.traits.response.is_log_mean
        return Regressors(
            self._predictor, self.effects, view.estimate.weights, self.scope, is_count
        )

    @cached_property
    def _model(self) -> FlexibleModel:
        is_same = self.sums.predictor is self._predictor
        means = self.sums.means if is_same else fitted_means(self._predictor)
        return FlexibleModel(self.target, self.regressors, self.sums, means)

    def table(self, among: Any, alpha: float) -> DebiasedTable:
        """Estimate and check the effects, averaged over the rows that are `among`."""
        checked = self._averages(self.sums.predictor, among, alpha)
        fitted = checked.marginal([name for name in self.scope.wanted if checked.has(name)])
        shares = self.view.estimate.weights
        if among is not None:
            shares = shares * rows_among(self.view.sample, among, None)[0]
        names, labels = fitted.index.get_level_values(0), self._labels(fitted)
        known = set(names[fitted["estimate"].notna()])
        effects = [effect for effect in self.scope.effects if effect.label in known]
        numbers = pd.Index([effect.label for effect in effects]).get_indexer(names)
        rows = np.flatnonzero(numbers >= 0)
        by_label = np.zeros((len(self.target.outcomes), len(effects)))
        by_label[labels[rows], numbers[rows]] = fitted["estimate"].iloc[rows]
        results = list(self._model.estimated(effects, shares, by_label)) if effects else []
        by_row = {row: results[labels[row]][numbers[row]] for row in rows.tolist()}
        return self._finished(by_row, fitted, shares, alpha)

    def effect_in(self, table: pd.DataFrame, row: int) -> Effect:
        """Return the effect in a row of a table."""
        label = table.index.get_level_values(0)[row]
        return next(effect for effect in self.scope.effects if effect.label == label)

    def label_of(self, table: pd.DataFrame, row: int) -> int:
        """Return which of the predictions a row of a table is about."""
        return int(self._labels(table)[row])

    def _labels(self, table: pd.DataFrame) -> Indices:
        if table.index.nlevels == 1:
            return np.zeros(len(table), np.intp)
        return np.array([self._predictor.labels.index(key[-1]) for key in table.index])

    def propensities(self, effect: Effect) -> Array:
        """Return each row's chance of an effect's level and not its base."""
        if effect.label not in self._propensities:
            self._propensities[effect.label] = propensities(
                self.regressors, effect, self.view.estimate.weights
            )
        return self._propensities[effect.label]

    def _extrapolated(self, results: pd.DataFrame, fitted: pd.DataFrame, shares: Array) -> Array:
        """Say which effects owe their precision to the fit's form, and have little without it."""
        is_wider = results["std_error"] > _WIDER * fitted["std_error"]
        is_few = results["effective_rows"] < np.minimum(
            _HANDFUL, _SHARE_OF_PLAIN * results["plain_rows"]
        )
        is_lost = np.array(is_wider & is_few)
        for row in np.flatnonzero(is_wider & ~is_lost).tolist():
            if (effect := self.effect_in(fitted, row)).variable.levels:
                with suppress(NotApplicableError):
                    is_lost[row] = share_alone(self.propensities(effect), shares) > _MOST
        return is_lost

    def _finished(
        self, rows: Mapping[int, Estimated], fitted: pd.DataFrame, shares: Array, alpha: float
    ) -> DebiasedTable:
        fields = list(Numbers.__annotations__)
        blank = [np.nan] * len(fields)
        numbers = [rows[row].numbers if row in rows else blank for row in range(len(fitted))]
        results = pd.DataFrame(np.array(numbers), fitted.index, fields)
        # No sandwich can see an effect that one row or one cluster has to itself.
        is_blind = fitted["std_error"].isna() | (results["effective_rows"] < 1.5)
        results.loc[is_blind, ["std_error", "bias_error"]] = np.nan
        estimate, error, freedom = (results[name] for name in ("estimate", "std_error", "freedom"))
        margin = error * special.stdtrit(freedom, 1 - alpha / 2)
        bias, bias_error = results["bias"], results["bias_error"]
        squares = (bias / bias_error).where(bias_error != 0, 0.0) ** 2
        table = results.assign(
            pvalue=2 * special.stdtr(freedom, -(estimate / error).abs()),
            lower=estimate - margin,
            upper=estimate + margin,
            fitted=fitted["estimate"],
            bias_pvalue=reference_tail(
                squares.to_numpy(), np.array(1), self.units.sampling.cluster_count
            ),
        )[COLUMNS]
        details = results[DETAILS[:-1]].assign(
            extrapolated=self._extrapolated(results, fitted, shares)
        )
        facts = facts_of(fitted)
        warnings = [*self.scope.refusals, *wording.on_extrapolation(table, details)]
        notes = [*facts["notes"], *warnings, *wording.on_few_rows(table, details, FEW_ROWS)]
        if rows:
            notes += wording.on_method(self.view, self.regressors.design, self.scope)
        with_facts(
            table, kind=facts["kind"], prediction=facts["prediction"], alpha=alpha, notes=notes
        )
        return DebiasedTable(table, fitted, details, rows, warnings)
