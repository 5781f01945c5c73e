"""Tables with one row for each observation, and the facts that label their residuals."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.common.facts import TableFacts, facts_of
from simresid.likelihoods.random_intercept import without_intercept
from simresid.likelihoods.single.linear import LogLinear
from simresid.likelihoods.single.two_part import TwoPart
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.fits.simulation import Simulation
from simresid.tables import classes
from simresid.tables.covariate import Covariate

_LONGEST_UNIT = 14


def drawn_scores(sim: Simulation, equation: int | None = None) -> Array:
    """Return the normal scores of the first draw, at the estimates of the fit."""
    equation = sim.view.equation if equation is None else equation
    return np.asarray(sim.stage.normal_scores(equation, sim.stage.estimate.theta)[0])


def scale_facts(view: FitView) -> TableFacts:
    """Return what a chart needs to label its residuals."""
    facts: TableFacts = {"equation": view.sample.name, "normal_scores": view.on_normal_scores}
    if view.traits.response.has_latent_value:
        return facts | {"unit": _unit(view)}
    facts |= {"quantile_residuals": view.traits.has_distribution, "pearson": view.traits.is_quasi}
    return facts | {"index": view.words.shift.removeprefix("shift of the ")}


def _unit(view: FitView) -> str:
    """Name the unit of the residuals: that of the outcome, of its log, or the latent error's σ."""
    if view.on_normal_scores:
        return "normal scores"
    if not any(
        p.role == "scale" and p.equation == view.equation for p in view.likelihood.ancillary
    ):
        return "σ"
    amount = view.likelihood.amount if isinstance(view.likelihood, TwoPart) else view.likelihood
    name = str(view.sample.outcome.name)
    name = name if len(name) <= _LONGEST_UNIT else "the outcome"
    return f"log {name}" if isinstance(without_intercept(amount), LogLinear) else f"units of {name}"


def weight_column(view: FitView) -> dict[str, Array]:
    """Return the column ``weight``, if the rows have sampling weights."""
    weights = view.estimate.sampling.sampling_weights
    return {} if weights is None else {"weight": weights}


def per_observation(view: FitView, covariate: Covariate, **columns: Any) -> pd.DataFrame:
    """Tabulate values beside a covariate, on the rows that have it, labelled like the data."""
    hidden = view.likelihood.is_hidden(view.equation)
    shown = {"x": covariate.shown(covariate.values), **columns, "hidden": hidden}
    shown["outcome"] = (kinds := classes.of_rows(view)).codes
    shown |= weight_column(view)
    table, gaps = pd.DataFrame(shown, view.sample.rows.index), np.isnan(covariate.values)
    table = table[~gaps] if gaps.any() else table
    facts_of(table).update({**covariate.facts, "sigma": view.chart_unit, **scale_facts(view)})
    facts_of(table)["outcomes"] = list(kinds.categories)
    return table
