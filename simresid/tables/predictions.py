"""Predictions against one variable, and marginal effects, of one fit or of several."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from simresid.common.docstrings import shares
from simresid.common.facts import TableFacts, facts_of, with_facts
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.sampling.reference import critical_t
from simresid.numerics import weighted
from simresid.repairs.shown_effects import ShownEffects
from simresid.results.predictions.course import Course
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.predictions.predicting import Predicting
from simresid.results.predictions.variables import Regressor, require_variable
from simresid.tables.banded import stacked
from simresid.tables.parameter_texts import PREDICTIONS
from simresid.tables.sources import resolve

_GRID = 25
_FITS = {"before": "as fitted", "after": "repaired", "debiased": "debiased"}


def _named(source: Any) -> dict[str, Predicting]:
    """Return the fits by their names. A single fit gets the empty name."""
    if isinstance(source, list | tuple):
        source = {f"({number})": fit for number, fit in enumerate(source, 1)}
    fits = source if isinstance(source, Mapping) else {"": source}
    if not fits:
        raise OptionError("Give a fit, or several as a list or a dict.")
    return {str(name): resolve(fit).estimates for name, fit in fits.items()}


def _joined(tables: Mapping[str, pd.DataFrame], **facts: Unpack[TableFacts]) -> pd.DataFrame:
    """Stack the fits' tables, which must be about the same prediction."""
    subjects = {name: facts_of(table)["prediction"] for name, table in tables.items()}
    if len(set(subjects.values())) > 1:
        each = "; ".join(f"{name}: {subject}" for name, subject in subjects.items())
        raise NotApplicableError(
            f"The fits predict different things ({each}). Give a kind that all have."
        )
    return with_facts(stacked(tables, "fit"), **facts)


def _flat(table: pd.DataFrame, first: str) -> pd.DataFrame:
    """Make columns of the index: the `first` level, and any further one as ``outcome``."""
    names = [first, "outcome"][: table.index.nlevels]
    levels = table.index.to_frame(index=False).set_axis(names, axis=1)
    return with_facts(pd.concat([levels, table.reset_index(drop=True)], axis=1), **facts_of(table))


@shares(PREDICTIONS)
def effects(
    source: Any,
    x: str,
    kind: str | None = None,
    at: Any = None,
    *,
    values: Any = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Return the prediction with `x` set to each of some values, averaged over the rows.

    Parameters
    ----------
    x
        The name of the variable of the model that is varied.
    at
        A dict with one value for each further variable to hold fixed. By default every other
        variable keeps its value in each row.
    values
        Two or more values to give to `x`. The default is its levels, its distinct values if there
        are at most 25, or else a grid over the central 98% of its values.

    Returns
    -------
    DataFrame
        One row for each ``fit``, each value ``x`` and any level or equation, named in ``outcome``.
        It has the average prediction as ``estimate``, its ``std_error``, and the pointwise interval
        from ``lower`` to ``upper``. ``attrs["prediction"]`` says what is predicted.
    """
    if at is not None and (
        not isinstance(at, Mapping) or x in at or any(map(np.ndim, at.values()))
    ):
        raise OptionError("at is a dict with one value for each variable other than x.")
    predictors = {name: fit.predictor(kind) for name, fit in _named(source).items()}
    ames = [MarginalEffects(model, None, None, alpha) for model in predictors.values()]
    having = [ame for ame in ames if isinstance(x, str) and x in ame.variables]
    variable = require_variable(x, (having or ames)[0].variables)
    grid = _grid(having[0], variable) if values is None else list(np.atleast_1d(values))
    if len(grid) < 2:
        raise OptionError("values must hold two or more values of x.")
    tables, courses = {}, list[Course]()
    for (name, predictor), ame in zip(predictors.items(), ames, strict=True):
        held = {
            key: value
            for key, value in (at or {}).items()
            if key in ame.variables or ame is having[0]
        }
        if x in ame.variables:
            margins = MarginalEffects(predictor, {**held, x: grid}, None, alpha)
            table, judged = margins.curves(is_ordered=not variable.levels)
            courses += judged
        else:  # A fit without the variable predicts the same at every value.
            level = MarginalEffects(predictor, held, None, alpha).predictions()
            table = pd.concat(dict.fromkeys(grid, level))
            table = table if len(level) > 1 else table.droplevel(1)
            facts_of(table).update(facts_of(level))
            courses.append(Course("flat", 1.0))
        if "probability" in predictor.subject:
            table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
        tables[name] = _flat(table, "x")
    return _joined(tables, x=x, discrete=bool(variable.levels), courses=tuple(courses))


def _grid(margins: MarginalEffects, variable: Regressor) -> list[Any]:
    if variable.levels:
        return sorted(map(float, variable.levels)) if variable.is_dummy else list(variable.levels)
    values = margins.rows.column(variable.name, variable.name).to_numpy()
    if not weighted.more_than(_GRID, values):
        return list(np.unique(values))
    low, high = np.quantile(values, [0.01, 0.99])
    return list(np.linspace(*((low, high) if low < high else (values.min(), values.max())), _GRID))


@shares(PREDICTIONS)
def marginal_effects(
    source: Any, kind: str | None = None, *, variables: Any = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Return the average marginal effects of one fit, or of several on the same prediction.

    Parameters
    ----------
    variables
        The name of a variable, or a list of names. The default is all the variables but factors
        with over 20 levels.

    Returns
    -------
    DataFrame
        One row for each ``fit``, each ``variable`` and any level or equation, named in ``outcome``.
        ``estimate`` is the effect of one unit of the variable, or of a change of level, with its
        ``std_error``, its ``pvalue`` and the interval from ``lower`` to ``upper``. ``unit`` is the
        variable's standard deviation in the first fit that has it, or 1 for a change of level.
    """
    tables, units, offered = {}, dict[str, float](), dict[str, Regressor]()
    wanted = [variables] if isinstance(variables, str) else variables
    for name, fit in _named(source).items():
        ame = MarginalEffects(fit.predictor(kind), None, None, alpha)
        units = {key: var.spread for key, var in ame.variables.items() if not var.levels} | units
        offered |= ame.variables
        chosen = ame.usual if wanted is None else [key for key in wanted if key in ame.variables]
        if chosen:
            tables[name] = _flat(ame.marginal(chosen), "variable")
    for key in wanted or ():
        require_variable(key, offered)
    if not tables:
        raise NotApplicableError("There is no variable to give the marginal effect of.")
    table = _joined(tables)
    table["unit"] = table["variable"].map(units).fillna(1.0)
    return table


def impact(source: Any) -> pd.DataFrame:
    """Return a report's average effects as fitted, after the repairs and debiased, with intervals.

    These are the figures that the report shows. If the repaired model cannot be used with some
    rows that the report names, all figures are without those rows, and ``attrs["notes"]`` says so.

    Parameters
    ----------
    source
        A report from `diagnose` that has a finding.

    Returns
    -------
    DataFrame
        One row for each ``fit``, each ``variable`` and any level or equation, named in ``outcome``.
        It has the ``estimate``, its ``std_error``, the interval from ``lower`` to ``upper``, and
        the ``verdict`` of ``report.impact``. ``unit`` is the variable's standard deviation, or 1
        for a change of level.
    """
    comparison = getattr(getattr(source, "contents", None), "shown_effects", source)
    if comparison is not None and not isinstance(comparison, ShownEffects):
        raise OptionError(f"Give a report from sr.diagnose on a fit, not {type(source).__name__}.")
    if comparison is None or comparison.table["change"].isna().all():
        raise NotApplicableError(
            "The report has no repaired or debiased effects on the scale of the fitted ones. Use "
            "sr.plot.marginal_effects."
        )
    table, parts = comparison.table, {}
    reach = critical_t(comparison.alpha, comparison.state.view.estimate.cluster_count)
    for column in comparison.columns:
        estimate, error = table[column], table[f"std_error_{column}"]
        ends = {"lower": estimate - reach * error, "upper": estimate + reach * error}
        part = pd.DataFrame(
            {"estimate": estimate, "std_error": error, **ends, "verdict": table["verdict"]}
        )
        parts[_FITS[column]] = _flat(
            with_facts(part, prediction=facts_of(table)["prediction"]), "variable"
        )
    joined = _joined(
        parts, alpha=comparison.alpha, notes=[f"All are {comparison.rows}."] * comparison.lacks_rows
    )
    variables = comparison.state.averages().variables
    units = {name: variable.spread for name, variable in variables.items() if not variable.levels}
    return joined.assign(unit=joined["variable"].map(units).fillna(1.0))
