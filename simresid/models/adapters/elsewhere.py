"""The calls that check the models of packages that have no adapter."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simresid.data.table.names import quoted

_HELD_OUT = "If it was not fitted to these rows, add held_out=True."
# The error of the log duration in each of lifelines' accelerated failure time models
_DURATIONS = {"Weibull": "gumbel_min", "LogNormal": "normal", "LogLogistic": "logistic"}


def _scikit_learn(model: Any) -> str:
    if hasattr(model, "predict_proba"):
        law = "pd.DataFrame(model.predict_proba(X), columns=model.classes_).set_axis(X.index)"
        call = f"sr.diagnose(sr.from_cdf(y, {law}, X))"
    elif hasattr(model, "classes_") or not hasattr(model, "predict"):
        return "Only a model that predicts a mean, or the probabilities of classes, can be checked."
    elif _is_for_counts(model):
        call = "sr.diagnose(sr.from_cdf(y, stats.poisson(model.predict(X)), X))"
    else:
        law = "stats.norm(model.predict(X), np.std(y - model.predict(X)))"
        call = f"sr.diagnose(sr.from_cdf(y, {law}, X))"
    scipy = ", and stats from SciPy" * ("stats." in call)
    return f"With its regressors in a DataFrame X{scipy}, call `{call}`. {_HELD_OUT}"


def _is_for_counts(model: Any) -> bool:
    """Say whether a model, or the last step of a pipeline or a search, has a Poisson loss."""
    if hasattr(model, "best_estimator_") or hasattr(model, "steps"):
        return _is_for_counts(getattr(model, "best_estimator_", None) or model.steps[-1][1])
    losses = (getattr(model, name, None) for name in ("loss", "criterion"))
    return "Poisson" in type(model).__name__ or "poisson" in losses


def _terms(mapping: Any) -> str:
    """Write the columns or the formula of one of lifelines' parameters, without its intercept."""
    if isinstance(mapping, list):
        return " + ".join(quoted(name) for name in mapping if name != "Intercept")
    return " + ".join(str(term) for term in mapping.formula if str(term) != "1")


def _lifelines(model: Any) -> str:
    name, time = type(model).__name__, getattr(model, "duration_col", None)
    if time is None:
        return "Only a fitted regression of lifelines has a counterpart here."
    if (
        getattr(model, "entry_col", None)
        or "right" not in str(getattr(model, "_censoring_type", "right")).lower()
    ):
        return "For durations with late entry, or censored on the left, see sr.interval_regression."
    terms, *spread = map(_terms, model.regressors.mappings.values())
    if strata := getattr(model, "strata", None):
        factors = " + ".join(f"C({quoted(name)})" for name in np.atleast_1d(strata).tolist())
        terms, spread = f"{terms} + {factors}", [factors]
    low, event = f"np.log({quoted(time)})", model.event_col
    high = f"np.where({quoted(event)} == 1, {low}, np.inf)" if event else f"I({low})"
    error = _DURATIONS.get(name.removesuffix("AFTFitter"))
    column = getattr(model, "weights_col", None)
    weights = f", freq_weights={column!r}" * bool(column)
    shape = f", spread={spread[0]!r}" if spread and spread[0] else ""
    call = (
        f"sr.diagnose(sr.interval_regression({f'{low} + {high} ~ {terms or 1}'!r}, data, "
        f"distribution={error or 'gumbel_min'!r}{weights}{shape}))"
    )
    which = "the same model" if error else "the nearest model with a distribution, a Weibull one,"
    return f"Fit and check {which} for the log of the duration, with `{call}`."


def _posterior(draws: Any) -> str:
    observed = list(getattr(getattr(draws, "observed_data", None), "data_vars", ["y"]))
    call = f"sr.diagnose(sr.from_simulations({(observed or ['y'])[0]!r}, idata, data))"
    before = (
        "Draw outcomes with pm.sample_posterior_predictive(idata, extend_inferencedata=True), "
        "and call"
    )
    return f"{'Call' if hasattr(draws, 'posterior_predictive') else before} `{call}`."


_ADVICE: dict[str, Callable[[Any], str]] = {
    "sklearn": _scikit_learn,
    "lifelines": _lifelines,
    **dict.fromkeys(("pymc", "bambi", "arviz", "xarray"), _posterior),
}


def advice_on(model: object) -> str:
    """Say how to check an object that no adapter takes."""
    homes = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    if (home := next((home for home in homes if home in _ADVICE), None)) is None:
        return "Any model can be checked through sr.from_simulations or sr.from_cdf."
    return _ADVICE[home](model)
