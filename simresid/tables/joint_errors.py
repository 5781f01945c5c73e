"""The errors of several latent equations, one against another."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from simresid.data import options
from simresid.diagnostics.checks import joint_normality
from simresid.diagnostics.moments import moment_sums
from simresid.errors import NotApplicableError, OptionError
from simresid.numerics.arrays import Seed
from simresid.results.simulation import Simulation
from simresid.results.view import View
from simresid.tables.points import weight_column
from simresid.tables.sources import drawn_scores, simulation_of


def _drawn(source: Any, rng: Seed) -> Simulation:
    sim = simulation_of(source, rng)
    if len(sim.view.samples) < 2:
        raise NotApplicableError(
            "This chart needs two latent equations, and a single equation has no second residual."
        )
    if not sim.view.model.has_joint_errors:
        raise NotApplicableError(
            "The two parts are separate, so their errors have no joint distribution."
        )
    return sim


def joint(source: Any, equations: Sequence[str] | None = None, *, rng: Seed = None) -> pd.DataFrame:
    """Return the first draw of two standardised errors: ``x`` of one equation, and ``y``.

    A row is ``hidden`` if neither latent value was seen. ``attrs["rho"]`` is the fitted ρ.

    Parameters
    ----------
    source
        A fit with several latent equations, or its simulation.
    equations
        The names of two of them. By default they are the first two.
    rng
        The seed of the draw, if `source` is not a simulation.

    Returns
    -------
    DataFrame
        One row an observation.
    """
    sim = _drawn(source, rng)
    view, estimate, names = sim.view, sim.stage.estimate, list(sim.fit.equations)
    pair = names[:2] if equations is None else equations
    if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise OptionError(f"equations takes two of {options.listing(names)}, not {equations!r}.")
    for name in pair:
        options.choice("The equation", name, names)
    j, k = map(names.index, pair)
    columns = {"x": drawn_scores(sim, j), "y": drawn_scores(sim, k)}
    hidden = view.model.is_hidden(j) & view.model.is_hidden(k)
    table = pd.DataFrame(
        {**columns, "hidden": hidden, **weight_column(view)}, view.sample.rows.index
    )
    rho = float(estimate.regression.correlations(estimate.theta)[j, k])
    table.attrs = {"x": names[j], "y": names[k], "rho": rho}
    return table


def pairs(source: Any, *, rng: Seed = None) -> pd.DataFrame:
    """Return `joint` for every pair of equations, which ``first`` and ``second`` name.

    ``attrs["correlations"]`` holds the fitted ρ of each pair.

    Parameters
    ----------
    source, rng
        As for `joint`.

    Returns
    -------
    DataFrame
        One row an observation and a pair.
    """
    sim = _drawn(source, rng)
    parts = {pair: joint(sim, pair) for pair in combinations(sim.fit.equations, 2)}
    table = pd.concat([own.assign(first=a, second=b) for (a, b), own in parts.items()])
    table.attrs = {"correlations": {pair: own.attrs["rho"] for pair, own in parts.items()}}
    return table[["first", "second", *table.columns[:-2]]]


def least_normal(view: View) -> list[str]:
    """Return the pair of equations whose errors are furthest from jointly normal."""
    every = list(combinations(range(len(view.samples)), 2))
    sums = moment_sums(view.estimate, [joint_normality(view.nobs, [own]).moment for own in every])
    worst = np.argmax(np.round([own.statistic - own.df for own in sums], 6))
    return [view.samples[k].name for k in every[worst]]
