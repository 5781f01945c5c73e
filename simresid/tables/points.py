"""One point for each observation: residuals, latent values and lineups."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from simresid.data import limits, options
from simresid.diagnostics.ecdf import drawn_errors
from simresid.diagnostics.sampler import ModelSampler
from simresid.diagnostics.simulated.second_stage import SecondStage
from simresid.errors import ConvergenceError, NotApplicableError, OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Seed
from simresid.results.fit import Fit
from simresid.results.simulation import Simulation
from simresid.results.system_fit import SystemFit
from simresid.tables.covariate import Covariate
from simresid.tables.sources import fit_of, simulation_of

_MOST_PANELS = 36


def by_row(fit: Fit, covariate: Covariate, **columns: Array) -> pd.DataFrame:
    """Tabulate values beside a covariate, on the rows that have it, labelled like the data."""
    hidden = fit._model.is_hidden(fit._equation)
    shown = {"x": covariate.shown(covariate.values), **columns, "hidden": hidden}
    table = pd.DataFrame(shown, fit._sample.rows.index)[~np.isnan(covariate.values)]
    table.attrs.update({**covariate.attrs, "sigma": fit._scale, "equation": fit._sample.name})
    return table


def residuals(
    source: Any, x: Any = None, *, kind: str = "simulated", rng: Seed = None
) -> pd.DataFrame:
    """Return ``x``, the ``residual``, and whether the latent value was ``hidden``.

    Parameters
    ----------
    source, x
        As for `trend`.
    kind
        ``"simulated"``, from the first draw, or ``"generalized"``, which needs no draw.
    rng
        The seed of the draw, if `source` is not a simulation.
    """
    options.choice("kind", kind, ["simulated", "generalized"])
    if isinstance(source, Fit | Simulation | SystemFit) and not fit_of(source)._draws_residuals:
        fit = fit_of(source)
        values = fit.generalized_residuals().to_numpy()
    elif kind == "simulated":
        sim = simulation_of(source, rng)
        fit, values = sim._cases, sim._stage.residuals(sim.fit._equation)[0]
    elif rng is not None:
        raise OptionError("Generalized residuals involve no draw. Leave out rng.")
    else:
        fit = fit_of(source)
        values = fit.generalized_residuals().to_numpy()
    return by_row(fit, Covariate.of(fit, x), residual=values)


def latent(source: Any, *, rng: Seed = None) -> pd.DataFrame:
    """Return the fitted index ``x`` and the first draw of the ``latent`` value."""
    sim = simulation_of(source, rng)
    index = replace(Covariate.of(sim._cases, None), groups=None)
    return by_row(sim._cases, index, latent=sim._stage.latent[sim.fit._equation, 0])


def qq(source: Any, *, rng: Seed = None) -> pd.DataFrame:
    """Return the first draw of the standardised ``error``, sorted, with normal quantiles ``x``."""
    sim = simulation_of(source, rng)
    errors = sim._errors_drawn[0]
    order = np.argsort(errors)
    quantiles = normal.quantile((np.argsort(order) + 0.5) / len(errors))
    return by_row(sim._cases, Covariate("Normal quantile", quantiles), error=errors).iloc[order]


def joint(source: Any, *, rng: Seed = None) -> pd.DataFrame:
    """Return the first draw of both standardised errors: ``x`` of the first equation, and ``y``.

    A row is ``hidden`` if neither latent value was seen. ``attrs["rho"]`` is the fitted ρ.
    """
    sim = simulation_of(source, rng)
    fit, estimate = sim._cases, sim._stage.estimate
    if len(fit.equations) < 2:
        raise NotApplicableError(
            "This chart needs two latent equations, and a single equation has no second residual."
        )
    first, second = (drawn_errors(estimate, sim._stage.latent, k)[0] for k in (0, 1))
    hidden = fit._model.is_hidden(0) & fit._model.is_hidden(1)
    table = pd.DataFrame({"x": first, "y": second, "hidden": hidden}, fit._sample.rows.index)
    rho = float(estimate.theta[estimate.regression.having("correlation")].sum())
    table.attrs = {"x": fit.equations[0], "y": fit.equations[1], "rho": rho}
    return table


def lineup(source: Any, x: Any = None, *, panels: int = 20, rng: Seed = None) -> pd.DataFrame:
    """Return `residuals` for the real sample and for samples from the fitted model, by ``panel``.

    Each is fitted and simulated in the same way. ``attrs["real_panel"]`` says which is real.
    """
    if options.whole_number("panels", panels, 2) > _MOST_PANELS:
        raise OptionError(f"panels must be at most {_MOST_PANELS}, not {panels}.")
    generator = options.generator(0 if rng is None else rng)
    real = lineup_place(fit_of(source), generator, panels)
    sim = simulation_of(source, None if isinstance(source, Simulation) else generator)
    fit, equation = sim._cases, sim.fit._equation
    limits.require_draws(fit.nobs, 4 * panels, len(fit._theta))
    covariate = Covariate.of(fit, x)
    on_index = np.array_equal(covariate.values, fit._estimate.at.index[equation])
    covariate = replace(covariate, groups=None) if on_index else covariate
    stages = [SecondStage.draw(null, generator, 1) for null in _nulls(fit, generator, panels - 1)]
    stages.insert(real - 1, sim._stage)
    tables = []
    for number, stage in enumerate(stages, 1):
        own = stage.estimate
        axis = replace(covariate, values=own.at.index[equation]) if on_index else covariate
        table = by_row(fit, axis, residual=stage.residuals(equation)[0])
        table["hidden"] = own.model.is_hidden(equation)[~np.isnan(axis.values)]
        table.insert(0, "panel", number)
        tables.append(table)
    result = pd.concat(tables)
    result.attrs.update({**covariate.attrs, "real_panel": real, "equation": fit._sample.name})
    return result


def lineup_place(fit: Fit, rng: Seed, panels: int) -> int:
    """Return the number of the real panel. With one seed it still differs between data sets."""
    return (int(options.generator(rng).integers(panels)) + int(1e3 * abs(fit.llf))) % panels + 1


def _nulls(fit: Fit, rng: np.random.Generator, count: int) -> list[FittedRegression]:
    sampler = ModelSampler.of(fit._estimate)
    fits = (sampler.refit_one(rng) for _ in range(50 * count))
    found = list(islice(filter(None, fits), count))
    if len(found) < count:
        raise ConvergenceError("Too few samples from the model could be fitted to make a lineup.")
    return found
