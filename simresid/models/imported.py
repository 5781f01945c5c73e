"""Fits made with statsmodels, taken over with their rows and options."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data.design import as_terms, refuse_constant, with_intercept
from simresid.data.names import quoted
from simresid.data.sample import Sample
from simresid.data.statsmodels_rows import imported_sample
from simresid.errors import ConvergenceError, DataError, OptionError
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.models.ordered_probit import (
    fit_ordered,
    ordered_estimator,
    ordered_logit,
    ordered_probit,
)
from simresid.models.probit import binary_estimator, fit_binary, logit, probit
from simresid.numerics.arrays import Array
from simresid.results.fit import Fit
from simresid.results.ordered_fit import OrderedFit

# Distance from the maximum, in standard errors, up to which a fit counts as converged.
_CONVERGED = 0.02
_SYMMETRIC = {"probit": "normal", "norm": "normal", "logit": "logistic", "logistic": "logistic"}
# An ordered model names the distribution of the error, and a binary link that of its negative.
_ORDERED = {**_SYMMETRIC, "gumbel_l": "gumbel_min", "gumbel_r": "gumbel_max"}
_BINARY = {**_SYMMETRIC, "cloglog": "gumbel_max", "loglog": "gumbel_min"}


def is_statsmodels(source: Any) -> bool:
    """Say whether an object comes from statsmodels, without importing it."""
    return any(kind.__module__.startswith("statsmodels.") for kind in type(source).__mro__)


def from_statsmodels(result: Any) -> Fit:
    """Take over a ``Probit``, a ``Logit``, a binomial ``GLM`` or an ``OrderedModel``.

    The link may be probit, logit, complementary log-log or log-log.

    The rows used, the offset, frequency weights and a robust or clustered covariance carry over.
    After a formula fit, the other columns of its table can be used in checks and charts. The
    maximum is located again to full precision, so the last digits may differ.

    Parameters
    ----------
    result
        What the model's ``fit()`` returned.

    Returns
    -------
    Fit
        The same model, which is an `OrderedFit` for an ordered one.

    Raises
    ------
    SimresidError
        For another kind of model, a penalised or unconverged fit, or an option with no equal here.

    Examples
    --------
    >>> import simresid as sr
    >>> import statsmodels.formula.api as smf
    >>> result = smf.logit("inlf ~ educ + age", sr.datasets.mroz()).fit(disp=0)
    >>> sr.from_statsmodels(result)
    <Logit fit of 'inlf ~ educ + age', 753 observations>
    """
    if not is_statsmodels(result) or not hasattr(result, "params"):
        raise OptionError(
            f"Expected the result of a statsmodels .fit(), not {type(result).__name__}."
        )
    if getattr(result.model, "exog", None) is None:
        raise OptionError("A fit without regressors cannot be imported. Fit 'y ~ 1' with simresid.")
    _require_plain(result)
    distribution = _distribution(result.model)
    cov_type, clusters, factor = _covariance(result)
    sample, matrix = imported_sample(result.model, {**_auxiliary(result.model), **clusters})
    arguments: dict[str, Any] = {
        **sample.auxiliary,
        "cov_type": cov_type,
        "distribution": distribution,
    }
    values = np.asarray(result.params)
    if "OrderedModel" in _kinds(result.model):
        refuse_constant(sample.design, matrix)
        constructor = ordered_logit if distribution == "logistic" else ordered_probit
        design, matrix = with_intercept(sample.design, matrix)
        labels = pd.Categorical.from_codes(
            sample.outcome.astype(int), result.model.labels, ordered=True
        )
        sample = replace(
            sample,
            design=design,
            outcome=pd.Series(labels, sample.outcome.index, name=sample.outcome.name),
        )
        fit: Fit = fit_ordered(
            sample, matrix, _call(constructor, result.model, sample, arguments, factor)
        )
        cuts = result.model.transform_threshold_params(values)[1:-1]
        gap = np.append(
            values[: len(fit.params)] - fit.params, cuts - cast(OrderedFit, fit).thresholds
        )
    else:
        if (
            name := sample.formula.partition("~")[0].strip()
        ) in sample.outcome_variables and sample.rows.holds_levels(name):
            # Of two labels, a GLM takes the first for the event.
            own = sample.rows.outcome(name)
            sample, arguments["event"] = (
                replace(sample, outcome=own),
                own.iloc[int(np.argmax(sample.outcome))],
            )
        call = _call(
            logit if distribution == "logistic" else probit, result.model, sample, arguments, factor
        )
        fit = fit_binary(sample, matrix, call)
        gap = values - fit.params.to_numpy()
    _require_converged(result, fit, gap)
    return fit


def _call(
    constructor: Callable[..., Fit],
    model: Any,
    sample: Sample,
    arguments: Mapping[str, Any],
    factor: float | None,
) -> Specification:
    """Return the call that should give the same fit. A refit makes sure that it does."""
    formula, data = sample.formula, sample.rows.frame
    if not hasattr(model.data, "frame"):
        name = str(sample.outcome.name)
        outcome = sample.outcome.set_axis(sample.rows.positions).reindex(range(len(data)))
        formula, data = (
            f"{quoted(name)} ~ {as_terms(sample.design)}",
            data.assign(**{name: outcome.array}),
        )
    given = {"formula": formula, "data": data, **(constructor.__kwdefaults__ or {}), **arguments}
    estimator = ordered_estimator if "levels" in given else binary_estimator
    return Specification(constructor, estimator, given, is_imported=True, cluster_factor=factor)


def _kinds(value: Any) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def _require_plain(result: Any) -> None:
    model = result.model
    kinds, inner = _kinds(model), _kinds(getattr(result, "_results", result))
    penalised = {"PenalizedMixin", "L1BinaryResults", "RegularizedResults"}
    if (kinds | inner) & penalised or getattr(result, "regularized", False):
        raise OptionError(
            "The fit is penalised. The diagnostics assume the maximum of the plain likelihood: "
            "refit with .fit()."
        )
    if getattr(result, "constraints", None) is not None:
        raise OptionError("The fit is constrained. Write the constraint as an offset and refit.")


def _distribution(model: Any) -> str:
    """Return the error distribution that goes with a model's link."""
    kinds, link = _kinds(model), getattr(getattr(model, "family", None), "link", None)
    names: list[str] = []
    if "OrderedModel" in kinds:
        names = [getattr(model.distr, "name", "")]
    elif "GLM" in kinds and "GEE" not in kinds and "Binomial" in _kinds(model.family):
        # Every link with a distribution is a subclass of the logit's.
        names = [getattr(getattr(link, "dbn", None), "name", type(link).__name__.lower())]
    elif "GLM" not in kinds:
        names = [kind.lower() for kind in kinds & {"Probit", "Logit"}]
    for name in names:
        if found := (_ORDERED if "OrderedModel" in kinds else _BINARY).get(name):
            return found
    what = type(model).__name__
    if "OrderedModel" in kinds:
        what += f" ({names[0] or 'own'} distribution)"
    if "GLM" in kinds:
        what += f" ({type(model.family).__name__} family, {type(link).__name__} link)"
    raise OptionError(
        f"A {what} fit cannot be imported. Use Probit, Logit, OrderedModel or a binomial GLM, with "
        "a probit, logit, complementary log-log or log-log link."
    )


def _auxiliary(model: Any) -> dict[str, Array]:
    if np.ndim(model.data.endog) > 1 and (np.sum(model.data.endog, axis=1) != 1).any():
        raise DataError(
            "The outcome counts successes and failures. Give one row to each outcome, with its "
            "count in freq_weights."
        )
    if (np.asarray(getattr(model, "var_weights", 1)) != 1).any():
        raise OptionError(
            "var_weights have no latent model. Use freq_weights for repeated cases, or fit "
            "with sampling_weights in simresid."
        )
    auxiliary = {}
    if (np.asarray(getattr(model, "freq_weights", 1)) != 1).any():
        auxiliary["freq_weights"] = np.asarray(model.freq_weights, dtype=float)
    if getattr(model, "offset", None) is not None:
        auxiliary["offset"] = np.asarray(model.offset, dtype=float)
    return auxiliary


def _information(result: Any) -> CovType:
    """Say which information a fit inverted. A GLM keeps no record of that, so one is tried."""
    if "GLM" not in _kinds(result.model):
        return "observed"
    if getattr(result, "method", "") == "IRLS":
        return "expected"
    variances = np.diag(result.cov_params())
    with np.errstate(all="ignore"):
        hessian = result.model.hessian(np.asarray(result.params), observed=False)
    is_expected = np.allclose(np.diag(np.linalg.inv(-hessian)), variances, rtol=1e-9, atol=0)
    return "expected" if is_expected else "observed"


def _covariance(result: Any) -> tuple[CovType, dict[str, Array], float | None]:
    """Return the type of covariance, any clusters, and their small-sample factor."""
    kind, keywords = str(result.cov_type).lower(), getattr(result, "cov_kwds", None) or {}
    if getattr(result, "scale", 1) != 1 or keywords.get("scaling_factor") not in (None, 1):
        raise OptionError(
            "The fit has a scale other than 1, which a binary model cannot have. Refit without it."
        )
    if kind in ("nonrobust", "eim", "oim"):
        return _information(result), {}, None
    if kind in ("hc0", "hc1", "hc2", "hc3"):
        # For likelihood models statsmodels computes the same sandwich under all four names.
        return "robust", {}, None
    if kind != "cluster":
        raise OptionError(
            f"cov_type={result.cov_type!r} cannot be carried over. Refit with 'nonrobust', 'HC0' "
            "or 'cluster'."
        )
    groups = np.squeeze(np.asarray(keywords["groups"]))
    if groups.ndim != 1:
        raise OptionError("Two-way clustering cannot be carried over. Cluster on one column.")
    rows, columns, count = len(groups), len(result.params), len(pd.unique(groups))
    factor = count / max(count - 1, 1) * (rows - 1) / (rows - columns)
    return "cluster", {"cluster": groups}, factor if keywords.get("use_correction", True) else 1.0


def _require_converged(result: Any, fit: Fit, gap: Array) -> None:
    gap = np.linalg.solve(fit.view.parameters.transform, gap)
    distance = float(np.sqrt(gap @ fit.view.estimate.observed_information @ gap))
    reported = (getattr(result, "mle_retvals", None) or {}).get("converged", True)
    if not (reported and getattr(result, "converged", True) and distance <= _CONVERGED):
        raise ConvergenceError(
            f"The statsmodels fit did not converge: it stopped {distance:.2g} standard errors from "
            "the maximum. Refit with a larger maxiter, or fit it with simresid."
        )
