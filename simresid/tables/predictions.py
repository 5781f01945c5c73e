"""Predictions against one variable, and marginal effects, of one fit or of several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simresid.errors import NotApplicableError, OptionError
from simresid.numerics import weighted
from simresid.results.predicting import Predicting
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.predictions.variables import Regressor, require_variable
from simresid.results.system_fit import SystemFit
from simresid.tables.sources import whole_fit

_GRID = 25


def _named(source: Any) -> dict[str, Predicting]:
    """Return the fits by their names. A single one has none."""
    if isinstance(source, list | tuple):
        source = {f"({number})": fit for number, fit in enumerate(source, 1)}
    fits = source if isinstance(source, Mapping) else {"": source}
    if not fits:
        raise OptionError("Give a fit, or several as a list or a dict.")
    return {
        str(name): fit if isinstance(fit, SystemFit) else whole_fit(fit)
        for name, fit in fits.items()
    }


def _joined(tables: Mapping[str, pd.DataFrame], **attrs: Any) -> pd.DataFrame:
    """Stack the fits' tables, which must be about the same prediction."""
    subjects = {name: table.attrs["prediction"] for name, table in tables.items()}
    if len(set(subjects.values())) > 1:
        each = "; ".join(f"{name}: {subject}" for name, subject in subjects.items())
        raise NotApplicableError(
            f"The fits predict different things ({each}). Give a kind that all have."
        )
    joined = pd.concat(tables, names=["fit", None]).reset_index("fit").reset_index(drop=True)
    joined.attrs = dict(next(iter(tables.values())).attrs)
    joined.attrs.update(attrs)
    return joined


def _flat(table: pd.DataFrame, first: str) -> pd.DataFrame:
    """Make columns of the index: the `first` level, and any further one as ``outcome``."""
    levels = table.index.to_frame(index=False).set_axis(
        [first, "outcome"][: table.index.nlevels], axis=1
    )
    flat = pd.concat([levels, table.reset_index(drop=True)], axis=1)
    flat.attrs = table.attrs
    return flat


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
    source
        A fit, or several as a list or a dict by name.
    x
        A variable of the model.
    kind, alpha
        As for `Fit.marginal_effects`.
    at
        A dict with one value for each further variable to hold fixed.
    values
        Those of `x`. The default is its levels, or a grid over the central 98% of its values.

    Returns
    -------
    DataFrame
        ``fit``, ``x``, any level or equation as ``outcome``, the ``estimate``, its ``std_error``
        and the pointwise interval from ``lower`` to ``upper``.
    """
    if at is not None and (
        not isinstance(at, Mapping) or x in at or any(map(np.ndim, at.values()))
    ):
        raise OptionError("at is a dict with one value for each variable other than x.")
    predictors = {name: fit.predictor(kind) for name, fit in _named(source).items()}
    known = [MarginalEffects(own, None, None, alpha) for own in predictors.values()]
    having = [own for own in known if isinstance(x, str) and x in own.variables]
    variable = require_variable(x, (having or known)[0].variables)
    grid = _grid(having[0], variable) if values is None else list(np.atleast_1d(values))
    if len(grid) < 2:
        raise OptionError("values must hold two or more values of x.")
    tables = {}
    for (name, predictor), own in zip(predictors.items(), known, strict=True):
        held = {
            key: value
            for key, value in (at or {}).items()
            if key in own.variables or own is having[0]
        }
        if x in own.variables:
            table = MarginalEffects(predictor, {**held, x: grid}, None, alpha).predictions()
        else:  # A fit without the variable predicts the same at every value.
            level = MarginalEffects(predictor, held, None, alpha).predictions()
            table = pd.concat(dict.fromkeys(grid, level))
            table, table.attrs = table if len(level) > 1 else table.droplevel(1), level.attrs
        if "probability" in predictor.subject:
            table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
        tables[name] = _flat(table, "x")
    return _joined(tables, x=x, discrete=bool(variable.levels))


def _grid(found: MarginalEffects, variable: Regressor) -> list[Any]:
    if variable.levels:
        return sorted(map(float, variable.levels)) if variable.is_dummy else list(variable.levels)
    values = found.rows.column(variable.name, variable.name).to_numpy()
    if not weighted.more_than(_GRID, values):
        return list(np.unique(values))
    low, high = np.quantile(values, [0.01, 0.99])
    return list(np.linspace(*((low, high) if low < high else (values.min(), values.max())), _GRID))


def marginal_effects(
    source: Any, kind: str | None = None, *, variables: Any = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Return the average marginal effects of one fit, or of several on the same prediction.

    Parameters
    ----------
    source
        A fit, or several as a list or a dict by name.
    kind, alpha
        As for `Fit.marginal_effects`.
    variables
        Which to take. The default is all but factors with over 20 levels.

    Returns
    -------
    DataFrame
        ``fit``, ``variable``, any level or equation as ``outcome``, the columns of
        `Fit.marginal_effects`, and as ``unit`` the variable's standard deviation in the first fit
        that has it, or 1 for a change of level.
    """
    tables, units, offered = {}, dict[str, float](), dict[str, Regressor]()
    wanted = [variables] if isinstance(variables, str) else variables
    for name, fit in _named(source).items():
        own = MarginalEffects(fit.predictor(kind), None, None, alpha)
        units = {key: item.spread for key, item in own.variables.items() if not item.levels} | units
        offered |= own.variables
        if (
            chosen := own.usual
            if wanted is None
            else [key for key in wanted if key in own.variables]
        ):
            tables[name] = _flat(own.marginal(chosen), "variable")
    for key in wanted or ():
        require_variable(key, offered)
    if not tables:
        raise NotApplicableError("There is no variable to give the marginal effect of.")
    table = _joined(tables)
    table["unit"] = table["variable"].map(units).fillna(1.0)
    return table
