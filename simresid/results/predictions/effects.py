"""Marginal effects and average predictions, with delta-method standard errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from simresid.common import size_limits
from simresid.common.facts import facts_of, with_facts
from simresid.common.options import counted, flag, in_words, listing, significance
from simresid.errors import DataError, LimitError, NotApplicableError, OptionError, warn
from simresid.estimation.design.parameters import by_row
from simresid.estimation.sampling.reference import critical_t, reference_tail
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property
from simresid.results.predictions.averages import Average, Averages
from simresid.results.predictions.counterfactual import Changes, Slope
from simresid.results.predictions.course import Course, course
from simresid.results.predictions.derivatives import Fault
from simresid.results.predictions.exclusive import DummySet, ExclusiveDummies
from simresid.results.predictions.predictor import Predictor
from simresid.results.predictions.variables import (
    Regressor,
    as_stored,
    crossed_variables,
    derived_columns,
    groups_of,
    hidden_in_offsets,
    require_variable,
    rows_among,
    settings,
    variables_of,
)

_MOST_SETTINGS, _MOST_LEVELS, _MOSTLY = 1_000, 20, 0.5
# Sentences on a table, and whether each is a warning too
_Notes = dict[str, bool]
_ELASTICITIES = (
    "For a continuous variable this is the elasticity, the per cent by which the prediction "
    "changes for one per cent of the variable. For a dummy or a factor it is the change in its log."
)
_FAULTS = {
    Fault.JUMP: "The effect of {name} leaves out the jumps of {terms}.",
    Fault.KINK: "The slope of {terms} changes {where}. There the effect of {name} is the mean of "
    "those on the two sides.",
    Fault.ROUGH: "Rounding in {terms} blurs its derivative {where}, so the effect of {name} is "
    "only approximate.",
    Fault.UNKNOWN: "The effect of {name} is NaN: the derivative of {terms} cannot be computed "
    "accurately {where}. Compare predictions at two values of it.",
    Fault.INFINITE: "The effect of {name} is NaN: the derivative of {terms} is infinite {where}. "
    "Hold it at another value with at=, or compare predictions at two values of it.",
}


class MarginalEffects:
    """Marginal effects and average predictions, at the values in `at` and by the groups in `by`.

    They are averaged over the rows that are `among`. An `elasticity` is an effect on the log of
    the prediction, and for a continuous variable that of its own log.
    """

    def __init__(
        self,
        predictor: Predictor,
        at: Any,
        by: Any,
        alpha: float,
        among: Any = None,
        elasticity: bool = False,
    ) -> None:
        self._alpha, self._is_elastic = significance(alpha), flag("elasticity", elasticity)
        self._predictor = predictor = predictor.in_logs() if elasticity else predictor
        pooled, sample = isinstance(at, str) and at == "mean", predictor.samples[0]
        grouped, self._among = None if by is None else groups_of(sample, by), None
        if among is not None:
            self._among, grouped = rows_among(sample, among, grouped)
        codes = None if grouped is None else grouped[0]
        self._groups = None if grouped is None else grouped[1]
        self._averages = Averages(predictor, codes, pooled, self._among)
        self.rows = self._averages.rows
        self.variables = variables_of(self._averages.indices, self.rows)
        if pooled:
            at = {
                name: np.average(self.rows.column(name, name), weights=self._averages.weights)
                for name, v in self.variables.items()
                if not v.levels and (self._groups is None or name not in self._groups.names)
            }
        self._at = settings({} if at is None else at, self.variables)
        if math.prod(map(len, self._at.values())) > _MOST_SETTINGS:
            raise LimitError(f"at gives more than {_MOST_SETTINGS:,} combinations of values.")

    @property
    def usual(self) -> list[str]:
        """The variables that a report or a chart shows: all but large factors."""
        return [name for name in self.listed if len(self.variables[name].levels) <= _MOST_LEVELS]

    @property
    def listed(self) -> list[str]:
        """The variables that get effects unless others are named: all but the fixed effects."""
        return [name for name, variable in self.variables.items() if not variable.is_fixed_effect]

    @cached_property
    def dummies(self) -> ExclusiveDummies:
        """The sets of dummies that are never on together."""
        return ExclusiveDummies(self.variables, self.rows)

    def _settings(self, notes: _Notes) -> Iterator[tuple[tuple[Any, ...], Changes]]:
        """Yield each combination of the values in `at`, after the key that tells it apart."""
        held = list(self._held_sets(notes))
        for values in product(*self._at.values()):
            setting = dict(zip(self._at, values, strict=True))
            key = tuple(value for name, value in setting.items() if len(self._at[name]) > 1)
            changes = {name: as_stored(self.variables[name], v) for name, v in setting.items()}
            for group in held:
                if len(on := group.switched_on(changes)) > 1:
                    notes[f"at switches on {listing(on)} together, which no row has."] = True
                changes = group.completed(changes)
            yield key, changes

    def _held_sets(self, notes: _Notes) -> Iterator[DummySet]:
        """Yield the sets of dummies in which `at` decides the members that it does not name too."""
        named = [name for name in self._at if len(self.variables[name].levels) == 2]
        for group in self.dummies.sets if named else ():
            given = [(n, v) for n in named if n in group.members for v in self._at[n]]
            stored = ({name: as_stored(self.variables[name], value)} for name, value in given)
            if given and (group.is_whole or any(map(group.switched_on, stored))):
                if free := [name for name in group.members if name not in self._at]:
                    rest = f", or else {free[0]!r} is the one that is on" * group.is_whole
                    note = f"{group.described} Those that at does not name are off{rest}."
                    notes[note] = bool(group.doubtful)
                yield group

    def _noted(self, table: pd.DataFrame, notes: _Notes) -> pd.DataFrame:
        """Give the warnings, and put all notes on the table, with one on whose average it is."""
        samples, rows = self._predictor.samples, counted(len(self.rows), "row")
        if any(sample.rows.separated for sample in samples):
            whose = (
                f"These averages are over the {rows} that the fit kept. They say nothing of those "
                "that it dropped because their outcome is predicted perfectly."
            )
            notes[whose] = False
        if len(self.rows) < len(samples[0].rows):
            whose = (
                f"These averages are over {rows} of the fit's {len(samples[0].rows):,}. The others "
                "have no prediction in one of the equations."
            )
            notes[whose] = False
        if self._among is not None:
            count = len(np.unique(samples[0].rows.positions[self._among]))
            whose = f"These averages are over the {counted(count, 'row')} that among chooses."
            notes[whose] = False
        if self._is_elastic:
            notes[_ELASTICITIES] = False
        notes |= dict.fromkeys(facts_of(table)["notes"], False)
        warn(*filter(notes.__getitem__, notes))
        return with_facts(table, notes=list(notes))

    def has(self, name: str) -> bool:
        """Say whether the model has a variable, or both of those in a double difference."""
        with suppress(OptionError):
            return bool(self.asked(name))
        return False

    def asked(self, wanted: Any) -> list[Regressor | tuple[Regressor, Regressor]]:
        """Return the variables that are wanted, and the pairs for double differences."""
        names = [wanted] if isinstance(wanted, str) else self.listed if wanted is None else wanted
        return [
            crossed_variables(name, self.variables) or require_variable(name, self.variables)
            for name in names
        ]

    def marginal(self, wanted: Any) -> pd.DataFrame:
        """Tabulate the derivative in each continuous variable, and the change to each level."""
        asked = self.asked(wanted)
        chosen = [variable for variable in asked if isinstance(variable, Regressor)]
        pairs = [pair for pair in asked if isinstance(pair, tuple)]
        if not asked:
            raise NotApplicableError("There is no variable to give the marginal effect of.")
        effects: dict[str, dict[tuple[Any, ...], Average | None]] = {}
        notes = {
            f"The column {name!r} is {term}, up to its unit, but these effects hold the one fixed "
            "as the other moves. Write that term in the formula, in place of the column.": True
            for name, term in derived_columns(self.variables, self.rows).items()
        }
        for sample in self._predictor.samples:
            for role, name, term in hidden_in_offsets(self.variables, sample):
                notes[
                    f"The {role} is {term}, up to its unit, but the effect of {name!r} holds it "
                    f"fixed. For the effect through both, write {role}= as an expression in {name}."
                ] = True
        for big in [big for big in chosen if len(big.levels) > size_limits.MAX_LEVELS]:
            note = f"{big.name!r} has over {size_limits.MAX_LEVELS:,} levels, which get no effects."
            if wanted is not None or len(chosen) == 1:
                raise LimitError(f"{note} For some of them, compare predictions.")
            chosen, notes[note] = [other for other in chosen if other is not big], True
        lopsided: dict[str, str] = {}
        for key, changes in self._settings(notes):
            for label, average, few in self._contrasts(chosen, changes, notes):
                effects.setdefault(label, {})[key] = average
                if few:
                    lopsided.setdefault(label, few)
            for pair in pairs:
                for label, average in self._double_differences(*pair, changes, notes):
                    effects.setdefault(label, {})[key] = average
        if lopsided:
            first, few = next(iter(lopsided.items()))
            note = (
                f"The average effect of {listing(lopsided)} is not that of a typical row: {few} "
                f"of {'it' if len(lopsided) == 1 else f'that of {first!r}'}, whatever their "
                "signs. See the effect at chosen values, with at=."
            )
            notes[note] = True
        if not effects:
            raise NotApplicableError(
                f"There is no effect of {listing(variable.name for variable in chosen)}: it has "
                "one value, or is the base that other dummies are compared with."
            )
        table = self._table(
            {(label, *key): effect for label in effects for key, effect in effects[label].items()},
            ["variable"],
        )
        # An equation that does not read a variable has no effect of it to show.
        return self._noted(table[(table["std_error"] != 0) | (table["estimate"] != 0)], notes)

    def _contrasts(
        self, chosen: Sequence[Regressor], changes: Changes, notes: _Notes
    ) -> Iterator[tuple[str, Average | None, str | None]]:
        """Yield each effect with its label, and how few rows give most of it, if few do."""
        averages, slopes = self._averages, {}
        for variable in (regressor for regressor in chosen if not regressor.levels):
            with _noting(notes, variable.name):
                slopes[variable.name] = self._index_slopes(variable.name, changes, notes)
        derivatives = dict(
            zip(slopes, averages.slopes(changes, list(slopes.values())), strict=True)
        )
        for variable in chosen:
            if variable.levels:
                yield from self._changes_of_level(variable, changes, notes)
            else:
                average, few = derivatives.get(variable.name, (None, None))
                yield variable.name, average, few

    def _double_differences(
        self, variable: Regressor, other: Regressor, changes: Changes, notes: _Notes
    ) -> Iterator[tuple[str, Average | None]]:
        """Yield how each effect of a variable changes from the base of another to its levels."""
        size_limits.require_levels(
            f"{variable.name}:{other.name}", max(len(variable.levels), 1) * len(other.levels)
        )
        base, others = self.levels(other, notes)
        before = list(self._contrasts([variable], {**changes, **base}, notes))
        for level, setting in zip(list(other.levels)[1:], others, strict=False):
            after = self._contrasts([variable], {**changes, **setting}, notes)
            for (label, first, _), (_, second, _) in zip(before, after, strict=True):
                change = first and second and (second[0] - first[0], second[1] - first[1])
                yield f"{label}:{other.label(level)}", change

    def levels(self, variable: Regressor, notes: _Notes) -> tuple[Changes, Sequence[Changes]]:
        """Return the settings that give a variable's base, and each of its other levels."""
        name = variable.name
        base, *others = ({name: value} for value in variable.levels.values())
        if len(others) == 1 and (never := self.dummies.across.get(name)):
            note = (
                f"No row has {name!r} together with {listing(never)}, but they are not one factor. "
                f"So the effect of {name!r} switches it on beside them too."
            )
            notes[note] = True
        if len(others) == 1 and (group := self.dummies.set_of(name)):
            start = repr(group.base) if group.base else "having none of them"
            note = f"{group.described} The effect of each is the change from {start}."
            notes[note] = bool(group.doubtful)
            base, others = group.only(group.base), [group.only(name)] * (name != group.base)
        return base, others

    def _changes_of_level(
        self, variable: Regressor, changes: Changes, notes: _Notes
    ) -> Iterator[tuple[str, Average | None, str | None]]:
        """Yield the change from the base to each other level, and whether few rows give it."""
        name, averages = variable.name, self._averages
        base, others = self.levels(variable, notes)
        first, before, after = None, averages.blank(), averages.blank()
        with _noting(notes, name):
            first = averages.level({**changes, **base}, before) if others else None
        for label, setting in zip(list(variable.levels)[1:], others, strict=False):
            change, few = None, None
            with _noting(notes, name):
                second = averages.level({**changes, **setting}, after)
                if first:
                    change = second[0] - first[0], second[1] - first[1]
                    if np.isfinite(change[0]).all():
                        few = averages.lopsided(after - before)
            yield variable.label(label), change, few

    def _index_slopes(self, name: str, changes: Changes, notes: _Notes) -> list[Slope | None]:
        slopes = [self._averages.data.slope(i, changes, name) for i in self._averages.indices]
        moving = [slope for slope in slopes if slope]
        faults = {fault for slope in moving for fault in slope.faults}
        if faults == {Fault.JUMP} and not any(s.columns.any() or s.rest.any() for s in moving):
            raise DataError(
                f"{'At this value it' if name in changes else 'It'} enters only through steps, "
                "which have no derivative. Make those a column of the table, for the discrete "
                "change."
            )
        for fault in sorted(faults):
            parts = [slope.faults[fault] for slope in moving if fault in slope.faults]
            terms = in_words(list(dict.fromkeys(term for names, _ in parts for term in names)))
            rows = np.any(
                [np.broadcast_to(mask, len(self._averages.data.rows)) for _, mask in parts], axis=0
            )
            where = self._where(name, changes, rows) if rows.any() else ""
            notes[_FAULTS[fault].format(name=repr(name), terms=terms, where=where)] = True
        if not self._is_elastic:
            return slopes
        x = self._averages.data.values(name, changes)
        return [s and replace(s, columns=s.columns * x[:, None], rest=s.rest * x) for s in slopes]

    def _where(self, name: str, changes: Changes, rows: Mask) -> str:
        if name in changes:
            return f"at {name} = {changes[name]:g}"
        values = np.unique(self._averages.data.rows.column(name, name).to_numpy()[rows])
        value = f", where {name} = {values[0]:g}" * (len(values) == 1)
        return f"in {counted(int(rows.sum()), 'row')}{value}"

    def predictions(self) -> pd.DataFrame:
        """Tabulate the average prediction."""
        notes: _Notes = {}
        means = {key: self._averages.level(at) for key, at in self._settings(notes)}
        return self._noted(self._table(means, []).drop(columns="pvalue"), notes)

    def curves(self, is_ordered: bool) -> tuple[pd.DataFrame, list[Course]]:
        """Tabulate the average prediction at the values of one variable, with each one's course."""
        notes: _Notes = {}
        means = {key: self._averages.level(at) for key, at in self._settings(notes)}
        table, predictor = self._table(means, []).drop(columns="pvalue"), self._predictor
        values, gradients = (np.array([mean[k][0] for mean in means.values()]) for k in (0, 1))
        is_blind = table["std_error"].isna().to_numpy().reshape(values.shape)
        gradients[is_blind] = np.nan
        courses = [
            course(y, g @ predictor.covariance @ g.T, predictor.clusters, self._alpha, is_ordered)
            for y, g in zip(values.T, gradients.swapaxes(0, 1), strict=True)
        ]
        return self._noted(table, notes), courses

    def _table(
        self, means: Mapping[tuple[Any, ...], Average | None], leading: list[str]
    ) -> pd.DataFrame:
        predictor = self._predictor
        by = pd.Index([None], name="group") if self._groups is None else self._groups
        groups = [group if by.nlevels > 1 else (group,) for group in by]
        shape = len(groups), len(predictor.labels)
        nothing = np.full(shape, np.nan), np.full((*shape, len(predictor.covariance)), np.nan)
        values, gradients = (
            np.array([np.ma.filled((mean or nothing)[k], np.nan) for mean in means.values()])
            for k in (0, 1)
        )
        gradients[np.isnan(values)] = np.nan
        if not all(
            np.isfinite(np.ma.filled(mean[0], 0.0)).all() for mean in means.values() if mean
        ):
            raise NotApplicableError(
                f"In some rows {predictor.subject} is not finite, so it has no average. See the "
                "notes of the fit, or choose another kind."
            )
        notes, confined = [], predictor.confined
        if confined and confined.count:
            flat = np.nan_to_num(gradients.reshape(-1, gradients.shape[-1]))
            # An average over all rows touches every fixed effect a little, and that does no harm.
            if (is_blind := confined.involves(flat, _MOSTLY).reshape(values.shape)).any():
                gradients[is_blind] = np.nan
                notes.append(f"A standard error that is NaN has this reason. {confined.reason}")
        columns = delta_method_columns(
            values, gradients, predictor.covariance, predictor.clusters, self._alpha
        )
        keys = [
            (*key, *group, label) for key in means for group in groups for label in predictor.labels
        ]
        levels = [*leading, *(name for name, held in self._at.items() if len(held) > 1)]
        levels += [*map(str, by.names), predictor.label_name]
        unused = [len(levels) - 2] * (self._groups is None)
        unused += [len(levels) - 1] * (predictor.labels == [None])
        index = pd.MultiIndex.from_tuples(keys, names=levels)
        table = pd.DataFrame(
            columns, index.droplevel(unused) if len(unused) < len(levels) else None
        )
        return with_facts(
            table, kind=predictor.kind, prediction=predictor.subject, alpha=self._alpha, notes=notes
        )


def delta_method_columns(
    values: Array, gradients: Array, covariance: Array, clusters: int | None, alpha: float
) -> dict[str, Array]:
    """Return some functions of the parameters with their errors, p-values and intervals."""
    estimate = values.ravel()
    error = np.sqrt(np.abs(linalg.variances(gradients, covariance))).ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalue = reference_tail((estimate / error) ** 2, np.array(1), clusters)
    margin = error * critical_t(alpha, clusters)
    ends = {"lower": estimate - margin, "upper": estimate + margin}
    return {"estimate": estimate, "std_error": error, "pvalue": pvalue, **ends}


@contextmanager
def _noting(notes: _Notes, name: str) -> Iterator[None]:
    """Go on without an effect that cannot be evaluated, and say why."""
    try:
        yield
    except DataError as error:
        notes[f"An effect of {name!r} cannot be estimated. {error}"] = True


def effects_dict(table: pd.DataFrame) -> dict[str, Any]:
    """Return marginal effects as plain values, ready for JSON."""
    keys = table.index.to_frame().astype(str).to_dict("records")
    numbers = by_row(table.reset_index(drop=True)).values()
    return {
        **{str(k): v for k, v in facts_of(table).items()},
        "effects": [key | row for key, row in zip(keys, numbers, strict=True)],
    }


def effect_name(key: object, index: pd.Index) -> str:
    """Name a row of a table of effects, with any level or equation."""
    if not isinstance(key, tuple):
        return str(key)
    return f"{key[0]} at level {key[1]}" if index.names[1] == "level" else f"{key[0]} ({key[1]})"
