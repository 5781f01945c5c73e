"""Fits made with statsmodels, taken over with their rows and options."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simresid.data.design.design import as_terms, refuse_constant, with_intercept
from simresid.data.equation_data import EquationData
from simresid.data.table.names import quoted
from simresid.errors import OptionError, warn
from simresid.estimation.specification import Origin, Specification
from simresid.models import counts, mean_models, quasi_glm
from simresid.models.adapters import agreement
from simresid.models.adapters.registry import package_of
from simresid.models.adapters.statsmodels import options
from simresid.models.adapters.statsmodels.distributions import as_predictive
from simresid.models.adapters.statsmodels.rows import imported_sample
from simresid.models.linear import fit_linear, linear, linear_estimator
from simresid.models.ordered_probit import (
    fit_ordered,
    ordered_estimator,
    ordered_logit,
    ordered_probit,
)
from simresid.models.probit import binary_estimator, fit_binary, logit, probit
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit

_REML = (
    "statsmodels used restricted maximum likelihood, and this fit uses maximum likelihood. Its "
    "variances are a little smaller, and with groups of unequal size the coefficients differ too."
)


def from_statsmodels(result: Any) -> Any:
    """Convert a statsmodels result to a simresid fit of the same model, or to its predictions.

    `diagnose`, `compare`, `trend`, `tidy` and the charts do this conversion by themselves.

    Parameters
    ----------
    result
        What the ``fit()`` method of a statsmodels model returned. An ``OLS``, ``Probit``,
        ``Logit``, ``OrderedModel``, ``Poisson`` or ``NegativeBinomial`` (NB2), a ``MixedLM`` with
        only a random intercept, and a ``GLM`` that is one of those become the same model here. A
        ``WLS``, any other ``GLM``, a logit or probit of shares and a Poisson fit of amounts become
        models of the mean, and get robust standard errors if they have none. Other models of
        counts, ``BetaModel``, ``MNLogit`` and any other ``MixedLM`` are checked through the
        outcomes that they predict.

    Returns
    -------
    Fit or Predictive
        The same model as a simresid fit, which is an `OrderedFit` for an ordered model. For a model
        that simresid does not fit, it is a `Predictive`, which has checks and charts but no
        repairs or effects.

    Raises
    ------
    SimresidError
        If the model is of another kind, the fit is penalised, constrained or not converged, it
        used an option that simresid lacks, or its table has been changed since.

    See Also
    --------
    from_simulations : Checks for any other model, from its simulated outcomes.
    from_cdf : Checks for any other model, from its predictive distribution.

    Notes
    -----
    The rows used, the offset, the exposure, frequency weights and the type of covariance carry
    over. The standard errors stay the same, and a note says if the p-values have noticeably other
    degrees of freedom. If the model was fitted from a formula, the other columns of its table can
    be used in checks and charts, as they are now.

    The likelihood is maximised again to full precision, so the last digits of the estimates may
    differ. A result that is more than 0.02 standard errors from that maximum is refused. So is one
    whose formula no longer gives the same rows from its table, or whose standard errors differ from
    simresid's by more than 1% for no known cause. A known cause gets a note, as does a keyword that
    statsmodels ignored.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> import statsmodels.formula.api as smf
    >>> result = smf.logit("inlf ~ educ + age", sr.datasets.mroz()).fit(disp=0)
    >>> sr.from_statsmodels(result)
    <Logit fit of 'inlf ~ educ + age', 753 observations>
    """
    if package_of(result) != "statsmodels" or not hasattr(result, "params"):
        raise OptionError(
            f"Expected the result of a statsmodels .fit(), not {type(result).__name__}."
        )
    kind = options.kind_of(result.model)
    if result.model.endog is None:
        raise OptionError("The result has lost its data to remove_data(). Fit the model again.")
    if result.model.exog is None:
        raise OptionError("A fit without regressors cannot be imported. Fit 'y ~ 1' with simresid.")
    options.require_plain(result)
    if kind.is_predicted:
        return as_predictive(result, kind.name)
    auxiliary = options.auxiliary_of(result.model, kind)
    if "exposure" in auxiliary and kind.distribution:
        raise OptionError("A binary model has no exposure. Give its log as the offset.")
    cov_type, clusters, factor = options.covariance_of(result, kind, auxiliary)
    sample, matrix = imported_sample(result.model, auxiliary | clusters)
    arguments = {**sample.auxiliary, "cov_type": cov_type}
    arguments |= {"distribution": kind.distribution} if kind.distribution else {}
    for note in options.ignored_keywords(result.model):
        warn(note)
        sample = sample.noting(note)
    fit, gap = _MODELS[kind.name](_Import(result, sample, matrix, arguments, factor))
    # The convergence flag of statsmodels is no guide: BFGS often reports a loss of precision at
    # the maximum.
    agreement.require_same_estimates(
        "statsmodels",
        np.linalg.solve(fit.view.parameters.transform[: len(gap)], gap),
        fit.view.estimate.observed_information,
        "Fit it again, with method='newton' or a larger maxiter",
    )
    notes = _compare_inference(result, fit, options.why_errors_differ(result, kind, cov_type))
    return type(fit)(fit.view, replace(fit.record, notes=(*fit.notes, *notes))) if notes else fit


# The name under which the registry looks for it
adapt = from_statsmodels


@dataclass(frozen=True, eq=False)
class _Import:
    """A statsmodels `result`, its rows, and the `arguments` with which simresid fits it.

    `factor` is the small-sample factor of its covariance, if that differs from simresid's.
    """

    result: Any
    sample: EquationData
    matrix: Array
    arguments: dict[str, Any]
    factor: float | None

    @property
    def values(self) -> Array:
        return np.asarray(self.result.params)

    def call(
        self, constructor: Callable[..., Fit], estimator: Callable[..., Fit]
    ) -> tuple[EquationData, Array, Specification]:
        """Return the sample, the design matrix, and the simresid call that matches the result."""
        sample = self.sample
        formula, data = sample.formula, sample.rows.frame
        if not hasattr(self.result.model.data, "frame"):
            name = str(sample.outcome.name)
            outcome = sample.outcome.set_axis(sample.rows.positions).reindex(range(len(data)))
            formula = f"{quoted(name)} ~ {as_terms(sample.design)}"
            data = data.assign(**{name: outcome.array})
        defaults = {"formula": formula, "data": data, **(constructor.__kwdefaults__ or {})}
        origin = Origin("statsmodels", self.factor)
        call = Specification(constructor, estimator, defaults | self.arguments, origin=origin)
        return sample, self.matrix, call


def _binary(imported: _Import) -> tuple[Fit, Array]:
    sample, name = imported.sample, imported.sample.formula.partition("~")[0].strip()
    if name in sample.outcome_variables and sample.rows.holds_levels(name):
        # Of two labels, a GLM takes the first for the event.
        labels = sample.rows.outcome(name)
        event = {"event": labels.iloc[int(np.argmax(sample.outcome))]}
        imported = replace(
            imported, sample=replace(sample, outcome=labels), arguments=imported.arguments | event
        )
    constructor = logit if imported.arguments["distribution"] == "logistic" else probit
    fit = fit_binary(*imported.call(constructor, binary_estimator))
    return fit, imported.values - fit.params.to_numpy()


def _fractional(imported: _Import) -> tuple[Fit, Array]:
    arguments = dict(imported.arguments)
    arguments["link"] = "logit" if arguments.pop("distribution") == "logistic" else "probit"
    call = replace(imported, arguments=arguments).call(mean_models.fractional, mean_models.estimate)
    fit = mean_models.fit_fraction(*call)
    return fit, imported.values - fit.params.to_numpy()


def _mean(imported: _Import) -> tuple[Fit, Array]:
    arguments = imported.arguments | options.family_of(imported.result.model)
    call = replace(imported, arguments=arguments).call(quasi_glm.quasi_glm, quasi_glm.estimate)
    fit = quasi_glm.fit_glm(*call)
    return fit, imported.values - fit.params.to_numpy()


def _mixed(imported: _Import) -> tuple[Fit, Array]:
    """Fit by maximum likelihood. A REML fit is held to that of the same statsmodels model."""
    sample, matrix, call = imported.call(linear, linear_estimator)
    result = imported.result
    if result.reml:
        sample = sample.noting(_REML)
        warn(_REML)
        with warnings.catch_warnings(action="ignore"):
            result = copy.deepcopy(result.model).fit(result.params_object, reml=False)
    fit = fit_linear(sample, matrix, call)
    return fit, np.append(np.asarray(result.fe_params) - fit.params.to_numpy()[:-2], [0.0, 0.0])


def _ordered(imported: _Import) -> tuple[Fit, Array]:
    sample, model = imported.sample, imported.result.model
    refuse_constant(sample.design, imported.matrix)
    design, matrix = with_intercept(sample.design, imported.matrix)
    labels = pd.Categorical.from_codes(sample.outcome.astype(int), model.labels, ordered=True)
    outcome = pd.Series(labels, sample.outcome.index, name=sample.outcome.name)
    imported = replace(
        imported, sample=replace(sample, design=design, outcome=outcome), matrix=matrix
    )
    constructor = (
        ordered_logit if imported.arguments["distribution"] == "logistic" else ordered_probit
    )
    fit = fit_ordered(*imported.call(constructor, ordered_estimator))
    cuts = model.transform_threshold_params(imported.values)[1:-1]
    return fit, np.append(imported.values[: len(fit.params)] - fit.params, cuts - fit.thresholds)


def _linear(imported: _Import) -> tuple[Fit, Array]:
    fit = fit_linear(*imported.call(linear, linear_estimator))
    return fit, np.append(imported.values - fit.params.to_numpy()[:-1], 0.0)


def _counts(constructor: Callable[..., Fit], imported: _Import) -> tuple[Fit, Array]:
    fit = counts.fit_counts(*imported.call(constructor, counts.estimate))
    # An alpha of zero is no parameter.
    return fit, (imported.values - fit.params.to_numpy())[: len(fit.view.estimate.theta)]


# Each returns the fit, and how far statsmodels stopped from its parameters.
_MODELS: dict[str, Callable[[_Import], tuple[Fit, Array]]] = {
    "binary": _binary,
    "fractional": _fractional,
    "mean": _mean,
    "mixed": _mixed,
    "ordered": _ordered,
    "linear": _linear,
    "poisson": partial(_counts, counts.poisson),
    "negative_binomial": partial(_counts, counts.negative_binomial),
}


def _compare_inference(result: Any, fit: Fit, cause: str) -> list[str]:
    """Return notes on how the coefficients' errors and intervals differ, or refuse the fit."""
    size = result.model.exog.shape[1]
    theirs, ours = np.asarray(result.bse)[:size], fit.bse.to_numpy()[:size]
    names = list(fit.params.index[:size])
    notes = agreement.compare_errors("statsmodels", names, theirs, ours, fit.nobs, cause)
    if not (usable := np.flatnonzero((theirs > 0) & (ours > 0))).size:
        return notes
    reaches = (
        float(np.ptp(np.asarray(side.conf_int())[usable[0]]) / 2 / errors[usable[0]])
        for side, errors in ((result, theirs), (fit, ours))
    )
    return notes + agreement.compare_intervals("statsmodels", *reaches)
