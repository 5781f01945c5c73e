"""The diagnostics of linear regression, on the latent scale."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.common.docstrings import shares
from simresid.common.facts import facts_of
from simresid.common.options import suggestion
from simresid.errors import NotApplicableError, OptionError
from simresid.likelihoods.residuals import Hermite, Score
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Seed
from simresid.results.base.view import FitView
from simresid.results.inference import hypotheses
from simresid.tables import classes
from simresid.tables.covariate import Covariate
from simresid.tables.observations import drawn_scores, per_observation, scale_facts
from simresid.tables.parameter_texts import FITTED
from simresid.tables.sources import resolve, view_of


def own_columns(view: FitView, variable: str) -> list[int]:
    """Return the design columns of the terms that read this variable and no other."""
    terms = view.sample.design.terms
    return [j for term in terms if term.variables == (variable,) for j in term.columns]


def own_effect(view: FitView, variable: str) -> Array:
    """Return what the terms in this variable alone add to each row's index, centred."""
    columns, block = own_columns(view, variable), view.estimate.regression.blocks[view.equation]
    effect = (
        view.mean.original(columns) @ (view.mean.transform @ view.estimate.theta[block])[columns]
    )
    return np.asarray(effect - effect.mean())


@shares(FITTED)
def component(source: Any, x: str, *, rng: Seed = None) -> pd.DataFrame:
    """Return a regressor's fitted ``component``, centred, and the ``partial_residual``.

    The component sums the terms in `x` alone, such as ``x + I(x**2)``. The partial residual adds
    the first draw of the error. Both are at the estimates of the fit. With a spread, or errors that
    are not normal, the error is its normal score times the size of a typical one.

    Parameters
    ----------
    x
        The name of a variable that has terms of its own in the model.

    Returns
    -------
    DataFrame
        One row an observation, with the variable ``x``, and ``component`` and ``partial_residual``
        in the units of the index. ``hidden`` says whether the latent value was unobserved, and
        ``outcome`` is the place of the row's label in ``attrs["outcomes"]``.
    """
    sim = resolve(source).simulation(rng)
    view = sim.view
    if not isinstance(x, str) or not own_columns(view, x):
        alone = [name for name in view.sample.design.variables if own_columns(view, name)]
        raise OptionError(f"The model has no term in {x!r} alone. {suggestion(str(x), alone)}")
    if not view.draws_residuals:
        raise NotApplicableError(
            "A system has no component plot. Plot its residuals against the regressor."
        )
    effect = own_effect(view, x)
    partial = effect + view.score_unit * drawn_scores(sim) - view.selection_bias
    table = per_observation(view, Covariate.of(view, x), component=effect, partial_residual=partial)
    facts_of(table)["trend_factor"] = view.score_unit / view.chart_unit
    return table


@shares(FITTED)
def added_variable(source: Any, x: Any, *, rng: Seed = None) -> pd.DataFrame:
    """Return one term and the first draw of the latent value, both net of the other terms.

    ``attrs["slope"]`` is the term's coefficient in the regression on the draw. With a spread, or
    errors that are not normal, the drawn error is its normal score times the size of a typical one.

    Parameters
    ----------
    x
        A term of the model, or a candidate for it: a name, a formula term or values. It must have a
        single coefficient.

    Returns
    -------
    DataFrame
        One row an observation, with the net term ``x`` and the net latent value ``residual``, each
        in its own units. ``hidden`` says whether the latent value was unobserved, and ``outcome``
        is the place of the row's label in ``attrs["outcomes"]``.
    """
    sim = resolve(source).simulation(rng)
    view = sim.view
    equation, weights = view.mean, view.estimate.weights
    design, inside = equation.design, _in_model(view, x)
    if inside:
        # The row of the transform is the one direction that the other terms do not span.
        row = equation.transform[inside[0]]
        direction = linalg.solve(linalg.weighted_cross(design, weights, design), row)
        columns = (design @ direction / (row @ direction))[:, None]
        name = view.sample.design.names[inside[0]]
    else:
        view.addition(x)  # refuses what the model spans already
        columns, name = hypotheses.added(view.sample, x)
    if max(len(inside), columns.shape[1]) > 1:
        raise OptionError(f"An added-variable plot shows one coefficient, but {x!r} has several.")
    net = columns[:, 0] if inside else _net(columns[:, 0], design, weights)
    if inside and not view.draws_residuals:
        raise NotApplicableError(
            "For a system, an added-variable plot takes only a term outside it."
        )
    latent = sim.stage.regressand[view.equation, 0] - equation.offset - view.selection_bias
    if view.on_normal_scores:
        index = view.estimate.at.index[view.equation] - equation.offset
        latent = index + view.score_unit * drawn_scores(sim)
    slope = float(weights @ (net * latent) / (weights @ net**2))
    residual = _net(latent, design, weights) + (slope * net if inside else 0.0)
    table = per_observation(view, Covariate(name, view.sample.masked(net)), residual=residual)
    facts_of(table)["slope"] = slope
    return table


def _in_model(view: FitView, x: Any) -> list[int]:
    try:
        return hypotheses.term_columns(view.sample, x) if isinstance(x, str) else []
    except OptionError:
        return []


def _net(values: Array, design: Array, weights: Array) -> Array:
    gram = linalg.weighted_cross(design, weights, design)
    return np.asarray(values - design @ linalg.solve(gram, (weights * values) @ design))


@shares(FITTED)
def influence(source: Any) -> pd.DataFrame:
    """Return each row's ``leverage``, generalized ``residual`` over σ, and ``cooks_distance``.

    With `J` the information on the `k` coefficients and `s` the row's score in them, the leverage
    is ``h = E[s'J⁻¹s]`` and Cook's distance ``s'J⁻¹s / (k (1 − h)²)``, for one observation of the
    row.

    Returns
    -------
    DataFrame
        One row for each row of the fit, with ``leverage``, ``residual`` and ``cooks_distance``.
        ``hidden`` says whether the latent value was unobserved, and ``outcome`` is the place of the
        row's label in ``attrs["outcomes"]``.
    """
    view = view_of(source)
    estimate, equation = view.estimate, view.equation
    design, block = estimate.regression.designs[equation], estimate.regression.blocks[equation]
    design = estimate.net_of_groups(design, slice(None))
    inverse = linalg.inverse(estimate.expected_information[block, block])
    weights = estimate.sampling.case_weights
    distance = linalg.distances(design, inverse) * weights
    leverage = distance * estimate.variance(Score(equation))
    # A row with a parameter of its own is fitted exactly, and moves no other.
    room = np.where(leverage < 1 - 1e-8, 1 - leverage, np.inf)
    columns = {
        "leverage": leverage,
        "residual": estimate.expected_error(Hermite(1, equation)),
        "cooks_distance": distance
        * (estimate.residual(Score(equation)) / room) ** 2
        * (weights / estimate.sampling.design_effect / len(inverse)),
        "hidden": view.likelihood.is_hidden(equation),
        "outcome": (kinds := classes.of_rows(view)).codes,
    }
    table = pd.DataFrame(columns, view.sample.rows.index)
    facts_of(table).update({**scale_facts(view), "outcomes": list(kinds.categories)})
    return table
