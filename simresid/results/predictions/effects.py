"""Marginal effects and average predictions, with delta-method standard errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from simresid.data import limits
from simresid.data.options import listing, significance
from simresid.errors import DataError, LimitError, NotApplicableError, warn
from simresid.estimation.parameters import by_row
from simresid.estimation.reference import Reference, reference_tail
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.results.predictions.averages import Average, Averages
from simresid.results.predictions.counterfactual import Changes, Shift
from simresid.results.predictions.predictor import Predictor
from simresid.results.predictions.variables import (
    Regressor,
    as_stored,
    derived_columns,
    groups_of,
    require_variable,
    settings,
    variables_of,
)

_MOST_SETTINGS, _MOST_LEVELS = 1_000, 20


class MarginalEffects:
    """The averages that the options `at` and `by` ask for."""

    def __init__(self, predictor: Predictor, at: Any, by: Any, alpha: float) -> None:
        self._predictor, self._alpha, pooled = (
            predictor,
            significance(alpha),
            isinstance(at, str) and at == "mean",
        )
        grouped = None if by is None else groups_of(predictor.samples[0], by)
        codes, self._groups = grouped and grouped[0], None if grouped is None else grouped[1]
        self._averages = Averages(predictor, codes, pooled)
        self.rows = self._averages.data.rows
        self.variables = variables_of(self._averages.indices, self.rows)
        if pooled:
            at = {
                name: np.average(self.rows.column(name, name), weights=self.rows.population)
                for name, own in self.variables.items()
                if not own.levels and (self._groups is None or name != self._groups.name)
            }
        self._at = settings({} if at is None else at, self.variables)
        if math.prod(map(len, self._at.values())) > _MOST_SETTINGS:
            raise LimitError(f"at gives more than {_MOST_SETTINGS:,} combinations of values.")

    @property
    def usual(self) -> list[str]:
        """The variables that a report or a chart shows: all but large factors."""
        return [name for name, own in self.variables.items() if len(own.levels) <= _MOST_LEVELS]

    def _settings(self) -> Iterator[tuple[tuple[Any, ...], Changes]]:
        """Yield each combination of the values in `at`, after the key that tells it apart."""
        for values in product(*self._at.values()):
            given = dict(zip(self._at, values, strict=True))
            key = tuple(value for name, value in given.items() if len(self._at[name]) > 1)
            yield key, {name: as_stored(self.variables[name], v) for name, v in given.items()}

    def marginal(self, wanted: Any) -> pd.DataFrame:
        """Tabulate the derivative in each continuous variable, and the change to each level."""
        names = (
            [wanted] if isinstance(wanted, str) else self.variables if wanted is None else wanted
        )
        chosen = [require_variable(name, self.variables) for name in names]
        if not chosen:
            raise NotApplicableError("There is no variable to give the marginal effect of.")
        found: dict[str, dict[tuple[Any, ...], Average | None]] = {}
        doubts = dict.fromkeys(
            f"The column {name!r} is {term}, up to its unit, but these effects hold the one fixed "
            "as the other moves. Write that term in the formula, in place of the column."
            for name, term in derived_columns(self.variables, self.rows).items()
        )
        for own in [own for own in chosen if len(own.levels) > limits.MAX_LEVELS]:
            note = f"{own.name!r} has over {limits.MAX_LEVELS:,} levels, which get no effects."
            if wanted is not None or len(chosen) == 1:
                raise LimitError(f"{note} For some of them, compare predictions.")
            chosen, doubts[note] = [other for other in chosen if other is not own], None
        for key, changes in self._settings():
            for label, average in self._contrasts(chosen, changes, doubts):
                found.setdefault(label, {})[key] = average
        for doubt in doubts:
            warn(doubt)
        table = self._table(
            {(label, *key): own for label in found for key, own in found[label].items()},
            ["variable"],
        )
        table.attrs["notes"] = list(doubts)
        # An equation that does not read a variable has no effect of it to show.
        return table[(table["std_error"] != 0) | (table["estimate"] != 0)]

    def _contrasts(
        self, chosen: Sequence[Regressor], changes: Changes, doubts: dict[str, None]
    ) -> Iterator[tuple[str, Average | None]]:
        averages, slopes = self._averages, {}
        for variable in (own for own in chosen if not own.levels):
            with _noting(doubts, variable.name):
                slopes[variable.name] = self._index_slopes(variable.name, changes, doubts)
        derivatives = dict(
            zip(slopes, averages.slopes(changes, list(slopes.values())), strict=True)
        )
        for variable in chosen:
            if not variable.levels:
                yield variable.name, derivatives.get(variable.name)
                continue
            levels: dict[str, Average] = {}
            for label, value in variable.levels.items():
                with _noting(doubts, variable.name):
                    levels[label] = averages.level({**changes, variable.name: value})
            base, *others = variable.levels
            for label in others:
                first, second = levels.get(base), levels.get(label)
                yield (
                    variable.label(label),
                    first and second and (second[0] - first[0], second[1] - first[1]),
                )

    def _index_slopes(
        self, name: str, changes: Changes, doubts: dict[str, None]
    ) -> list[Shift | None]:
        indices = self._averages.indices
        slopes = [self._averages.data.slope(index, changes, name) for index in indices]
        steps, smooth = [], False
        for index, slope in zip(indices, slopes, strict=True):
            if slope and index.design:
                moving = np.asarray(slope.columns.any(axis=0))
                smooth |= bool(moving.any() or slope.rest.any())
                terms = (t for t in index.design.terms if t.variables == (name,) and t.columns)
                steps += [
                    t.name for t in terms if not moving[np.isin(slope.places, t.columns)].any()
                ]
        if steps and not smooth and name not in changes:
            raise DataError(
                "It enters only through steps, which have no derivative. Make those a column of "
                "the table, for the discrete change."
            )
        if steps and name not in changes:
            doubts[
                f"The effect of {name!r} leaves out the jumps of {listing(dict.fromkeys(steps))}."
            ] = None
        return slopes

    def predictions(self) -> pd.DataFrame:
        """Tabulate the average prediction."""
        table = self._table({key: self._averages.level(own) for key, own in self._settings()}, [])
        return table.drop(columns="pvalue")

    def _table(
        self, found: Mapping[tuple[Any, ...], Average | None], leading: list[str]
    ) -> pd.DataFrame:
        predictor, groups = self._predictor, [None] if self._groups is None else list(self._groups)
        shape = len(groups), len(predictor.labels)
        nothing = np.full(shape, np.nan), np.full((*shape, len(predictor.covariance)), np.nan)
        values, gradients = (
            np.array([(own or nothing)[k] for own in found.values()]) for k in (0, 1)
        )
        if not np.isfinite(values[[own is not None for own in found.values()]]).all():
            raise NotApplicableError(
                f"In some rows {predictor.subject} is not finite, so it has no average. See the "
                "notes of the fit, or choose another kind."
            )
        columns = delta_method_columns(
            values, gradients, predictor.covariance, predictor.clusters, self._alpha
        )
        keys = [
            (*key, group, label) for key in found for group in groups for label in predictor.labels
        ]
        levels = [*leading, *(name for name, own in self._at.items() if len(own) > 1)]
        levels += [
            "group" if self._groups is None else str(self._groups.name),
            predictor.label_name,
        ]
        unused = [len(levels) - 2] * (self._groups is None) + [len(levels) - 1] * (
            predictor.labels == [None]
        )
        index = pd.MultiIndex.from_tuples(keys, names=levels)
        table = pd.DataFrame(
            columns, index.droplevel(unused) if len(unused) < len(levels) else None
        )
        table.attrs = {
            "kind": predictor.kind,
            "prediction": predictor.subject,
            "alpha": self._alpha,
        }
        return table


def delta_method_columns(
    values: Array, gradients: Array, covariance: Array, clusters: int | None, alpha: float
) -> dict[str, Array]:
    """Return some functions of the parameters with their errors, p-values and intervals."""
    estimate = values.ravel()
    error = np.sqrt(np.abs(linalg.variances(gradients, covariance))).ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalue = reference_tail((estimate / error) ** 2, np.array(1), clusters)
    margin = error * math.sqrt(Reference(1, clusters).critical(alpha))
    ends = {"lower": estimate - margin, "upper": estimate + margin}
    return {"estimate": estimate, "std_error": error, "pvalue": pvalue, **ends}


@contextmanager
def _noting(doubts: dict[str, None], name: str) -> Iterator[None]:
    """Go on without an effect that cannot be evaluated, and say why."""
    try:
        yield
    except DataError as error:
        doubts[f"An effect of {name!r} cannot be estimated. {error}"] = None


def effects_dict(table: pd.DataFrame) -> dict[str, Any]:
    """Return marginal effects as plain values, ready for JSON."""
    keys = table.index.to_frame().astype(str).to_dict("records")
    numbers = by_row(table.reset_index(drop=True)).values()
    return {
        **{str(k): v for k, v in table.attrs.items()},
        "effects": [key | own for key, own in zip(keys, numbers, strict=True)],
    }
