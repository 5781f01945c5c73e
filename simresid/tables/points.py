"""One point for each observation: residuals, latent values and lineups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.common.facts import facts_of, with_facts
from simresid.errors import NotApplicableError, OptionError
from simresid.numerics.arrays import Seed
from simresid.tables import classes
from simresid.tables.covariate import Covariate
from simresid.tables.observations import per_observation
from simresid.tables.parameter_texts import FITTED, RESIDUALS
from simresid.tables.sources import resolve

_MOST_PANELS = 36


@shares(RESIDUALS)
def residuals(
    source: Any, x: Any = None, *, by: Any = None, kind: str = "simulated", rng: Seed = None
) -> pd.DataFrame:
    """Return the residual of each observation beside a variable.

    With a spread, or errors that are not normal, the residuals are normal scores ``Φ⁻¹(F(e))``.
    They are then standard normal under the model, and ``attrs["normal_scores"]`` says so.

    Parameters
    ----------
    kind
        ``"simulated"``, the default, gives the residuals of the first draw of the latent values.
        ``"generalized"`` gives the mean of each error given the outcome, which needs no `rng`.

    Returns
    -------
    DataFrame
        One row an observation, with ``x``, the ``residual`` in the units of the latent variable or
        as a normal score, and whether the latent value was ``hidden``. ``outcome`` is the place of
        the row's label in ``attrs["outcomes"]``. With `by`, ``by`` names its group, and with
        sampling weights there is a ``weight``.
    """
    options.choice("kind", kind, ["simulated", "generalized"])
    resolved = resolve(source)
    if resolved.draws_residuals and kind != "simulated" and rng is not None:
        raise OptionError("Generalized residuals involve no draw. Leave out rng.")
    resolved, values = resolved.residuals(kind == "simulated", rng)
    if by is None:
        return resolved.points(resolved.axis(x), residual=values)
    groups, axis = resolved.groups(by), resolved.axis(x)
    axis = replace(axis, values=np.where(groups.codes < 0, np.nan, axis.values))
    return with_facts(resolved.points(axis, residual=values, by=groups.column), by=groups.label)


@shares(FITTED)
def latent(source: Any, *, rng: Seed = None) -> pd.DataFrame:
    """Return the fitted index ``x`` and the first draw of the ``latent`` value.

    ``attrs["thresholds"]`` holds the limits or the cutpoints, unless they vary between the rows.

    Returns
    -------
    DataFrame
        One row an observation, with ``x`` and ``latent`` in the units of the latent variable.
        ``hidden`` says whether the latent value was unobserved, and ``outcome`` is the place of the
        row's label in ``attrs["outcomes"]``.
    """
    sim = resolve(source).simulation(rng)
    sim.view.traits.require_distribution()
    if not sim.view.traits.response.has_latent_value:
        raise NotApplicableError("A count has no latent value. See its rootogram or its residuals.")
    index = replace(Covariate.of(sim.view, None), groups=None)
    table = per_observation(sim.view, index, latent=sim.stage.latent[sim.view.equation, 0])
    facts_of(table)["thresholds"] = classes.thresholds(sim.view)
    return table


@shares(RESIDUALS)
def qq(source: Any, *, rng: Seed = None) -> pd.DataFrame:
    """Return the first draw of the ``error`` as a normal score, sorted, with quantiles ``x``.

    Returns
    -------
    DataFrame
        One row an observation, from the lowest ``error`` up, with the standard normal quantile
        ``x`` of its rank. ``hidden`` says whether the latent value was unobserved, and ``outcome``
        is the place of the row's label in ``attrs["outcomes"]``.
    """
    return resolve(source).qq(rng)


@shares(RESIDUALS)
def lineup(source: Any, x: Any = None, *, panels: int = 20, rng: Seed = None) -> pd.DataFrame:
    """Return the simulated residuals of the real sample, and of samples from the fitted model.

    Each is fitted and simulated in the same way. ``attrs["real_panel"]`` says which is real.

    Parameters
    ----------
    panels
        The number of panels, counting the real one: from 2 to 36, and by default 20.
    rng
        The seed of the draws, of the other samples and of the place of the real panel: a whole
        number or a ``numpy.random.Generator``, by default 0.

    Returns
    -------
    DataFrame
        One row for each observation of each ``panel``, which is numbered from 1, with ``x``, the
        ``residual`` and whether the latent value was ``hidden``.
    """
    if options.whole_number("panels", panels, 2) > _MOST_PANELS:
        raise OptionError(f"panels must be at most {_MOST_PANELS}, not {panels}.")
    return resolve(source).lineup(x, panels, options.generator(0 if rng is None else rng))
