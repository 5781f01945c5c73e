"""Fits made with statsmodels, taken over with their rows and options."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data.design import refuse_constant, with_intercept
from simresid.data.statsmodels_rows import imported_sample
from simresid.errors import ConvergenceError, DataError, OptionError
from simresid.estimation.problem import Options
from simresid.estimation.sampling import CovType
from simresid.models.ordered_probit import fit_ordered
from simresid.models.probit import fit_probit
from simresid.numerics.arrays import Array
from simresid.results.fit import Fit
from simresid.results.ordered_fit import OrderedFit

# Distance from the maximum, in standard errors, up to which a fit counts as converged.
_CONVERGED = 0.02


def is_statsmodels(source: Any) -> bool:
    """Say whether an object comes from statsmodels, without importing it."""
    return any(kind.__module__.startswith("statsmodels.") for kind in type(source).__mro__)


def from_statsmodels(result: Any) -> Fit:
    """Take over a ``Probit``, a binomial ``GLM`` with a probit link, or a probit ``OrderedModel``.

    The rows used, the offset, frequency weights and a robust or clustered covariance carry over.
    After a formula fit, the other columns of its table can be used in checks and charts. The
    maximum is located again to full precision, so the last digits may differ.

    Raises
    ------
    SimresidError
        For another kind of model, a penalised or unconverged fit, or an option with no equal here.
    """
    if not is_statsmodels(result) or not hasattr(result, "params"):
        raise OptionError(
            f"Expected the result of a statsmodels .fit(), not {type(result).__name__}."
        )
    if getattr(result.model, "exog", None) is None:
        raise OptionError("A fit without regressors cannot be imported. Fit 'y ~ 1' with simresid.")
    _require_probit(result)
    options, clusters = _covariance(result)
    sample, matrix = imported_sample(result.model, {**_auxiliary(result.model), **clusters})
    values = np.asarray(result.params)
    if "OrderedModel" in _kinds(result.model):
        refuse_constant(sample.design, matrix)
        design, matrix = with_intercept(sample.design, matrix)
        labels = pd.Categorical.from_codes(
            sample.outcome.astype(int), result.model.labels, ordered=True
        )
        sample = replace(
            sample,
            design=design,
            outcome=pd.Series(labels, sample.outcome.index, name=sample.outcome.name),
        )
        fit: Fit = fit_ordered(sample, matrix, None, options)
        cuts = result.model.transform_threshold_params(values)[1:-1]
        gap = np.append(
            values[: len(fit.params)] - fit.params, cuts - cast(OrderedFit, fit).thresholds
        )
    else:
        fit = fit_probit(sample, matrix, None, options)
        gap = values - fit.params.to_numpy()
    _require_converged(result, fit, gap)
    return fit


def _kinds(value: Any) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def _require_probit(result: Any) -> None:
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
    link = getattr(getattr(model, "family", None), "link", None)
    binomial = "GLM" in kinds and "GEE" not in kinds and "Binomial" in _kinds(model.family)
    distribution = (
        getattr(getattr(model, "distr", None), "name", "") if "OrderedModel" in kinds else ""
    )
    if (
        "Probit" in kinds
        or distribution == "norm"
        or (binomial and getattr(getattr(link, "dbn", None), "name", "") == "norm")
    ):
        return
    if (
        "Logit" in kinds
        or distribution == "logistic"
        or (binomial and type(link).__name__.lower() == "logit")
    ):
        raise OptionError(
            "A logit has logistic errors, and these diagnostics are for normal ones. Refit it with "
            "Probit, or with a probit link."
        )
    what = type(model).__name__
    if "GLM" in kinds:
        what += f" ({type(model.family).__name__} family, {type(link).__name__} link)"
    raise OptionError(
        f"A {what} fit cannot be imported. Use Probit, or a binomial GLM with a probit link."
    )


def _auxiliary(model: Any) -> dict[str, Array]:
    if np.ndim(model.data.endog) > 1 and (np.sum(model.data.endog, axis=1) != 1).any():
        raise DataError(
            "The outcome counts successes and failures. Give one row to each outcome, with its "
            "count in freq_weights."
        )
    if (np.asarray(getattr(model, "var_weights", 1)) != 1).any():
        raise OptionError("var_weights have no latent model. Use freq_weights for repeated cases.")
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


def _covariance(result: Any) -> tuple[Options, dict[str, Array]]:
    kind, keywords = str(result.cov_type).lower(), getattr(result, "cov_kwds", None) or {}
    if getattr(result, "scale", 1) != 1 or keywords.get("scaling_factor") not in (None, 1):
        raise OptionError(
            "The fit has a scale other than 1, which a probit cannot have. Refit without it."
        )
    if kind in ("nonrobust", "eim", "oim"):
        return Options(_information(result)), {}
    if kind in ("hc0", "hc1", "hc2", "hc3"):
        # For likelihood models statsmodels computes the same sandwich under all four names.
        return Options("robust"), {}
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
    return Options(
        "cluster", cluster_factor=factor if keywords.get("use_correction", True) else 1.0
    ), {"cluster": groups}


def _require_converged(result: Any, fit: Fit, gap: Array) -> None:
    gap = np.linalg.solve(fit._parameters.transform, gap)
    distance = float(np.sqrt(gap @ fit._estimate.observed_information @ gap))
    reported = (getattr(result, "mle_retvals", None) or {}).get("converged", True)
    if not (reported and getattr(result, "converged", True) and distance <= _CONVERGED):
        raise ConvergenceError(
            f"The statsmodels fit did not converge: it stopped {distance:.2g} standard errors from "
            "the maximum. Refit with a larger maxiter, or fit it with simresid."
        )
