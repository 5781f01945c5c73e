"""The model and the options of a statsmodels result, in the terms of our own constructors."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.rows import Rows
from simresid.errors import OptionError
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import YOURS
from simresid.likelihoods.quasi.powers import LINKS
from simresid.models.adapters.elsewhere import advice_on
from simresid.models.adapters.statsmodels.rows import column_with
from simresid.numerics.arrays import Array

_SYMMETRIC = {"probit": "normal", "norm": "normal", "logit": "logistic", "logistic": "logistic"}
# An ordered model names the distribution of the error, and a binary link that of its negative.
_ORDERED = {**_SYMMETRIC, "gumbel_l": "gumbel_min", "gumbel_r": "gumbel_max"}
_BINARY = {**_SYMMETRIC, "cloglog": "gumbel_max", "loglog": "gumbel_min"}
_FRACTIONS, _MODEL_BASED = ("logistic", "normal"), ("nonrobust", "eim", "oim")
_GLMS = {("Poisson", "log"): "poisson", ("Gaussian", "identity"): "linear"}
_POWERS = {"Gaussian": 0, "Poisson": 1, "NegativeBinomial": 1, "Gamma": 2, "InverseGaussian": 3}
# The classes that are checked by the outcomes that they predict, and what those are
_PREDICTED = {
    "MNLogit": "classes",
    "BetaModel": "beta",
    "MixedLM": "slopes",
    "CountModel": "counts",
    "GLM": "events",
}
# The keywords that each class of model reads. It keeps any other as an attribute, and ignores it.
_KEYWORDS = {
    "Model": {"formula", "design_info", "model_spec", "missing_idx", "hasconst"},
    "GLM": {"family", "offset", "exposure", "freq_weights", "var_weights", "n_trials"},
    "WLS": {"weights"},
    "MixedLM": {"groups", "exog_re", "exog_vc", "use_sqrt"},
    "DiscreteModel": {"offset", "check_rank"},
    "CountModel": {"exposure", "loglike_method", "p"},
    "OrderedModel": {"offset", "distr", "loglike", "score", "hessian", "extra_params_names"},
}


class Kind(NamedTuple):
    """The simresid model that matches a statsmodels model, and any error distribution.

    `name` is binary, fractional, ordered, linear, mixed, poisson, negative_binomial or mean. A fit
    that simresid does not repeat `is_predicted`, and has the name of its outcomes.
    """

    name: str
    distribution: str | None = None

    @property
    def is_predicted(self) -> bool:
        """Whether the fit is checked through its fitted distribution."""
        return self.name in _PREDICTED.values()


class Covariance(NamedTuple):
    """A covariance's type, any clusters, and its small-sample factor if that is unusual."""

    cov_type: CovType
    clusters: dict[str, Array]
    factor: float | None


def _classes(value: Any) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def require_plain(result: Any) -> None:
    """Refuse a result that is not the maximum of the plain likelihood."""
    classes = _classes(result.model) | _classes(getattr(result, "_results", result))
    penalised = {"PenalizedMixin", "RegularizedResults"}
    is_lasso = any(name.startswith("L1") for name in classes)
    if classes & penalised or is_lasso or getattr(result, "regularized", False):
        raise OptionError(
            "The fit is penalised. The diagnostics assume the maximum of the plain likelihood: "
            "refit with .fit()."
        )
    if getattr(result, "constraints", None) is not None:
        raise OptionError("The fit is constrained. Write the constraint as an offset and refit.")


def kind_of(model: Any) -> Kind:
    """Return the simresid model that matches a statsmodels model, or refuse that model."""
    classes, kind, detail = _classes(model), None, ""
    if "OrderedModel" in classes:
        errors = getattr(model.distr, "name", "own")
        kind = errors in _ORDERED and Kind("ordered", _ORDERED[errors])
        detail = f"{errors} distribution"
    elif "GLM" in classes:
        detail = f"{type(model.family).__name__} family, {type(model.family.link).__name__} link"
        kind = "GEE" not in classes and _glm(model)
    elif matches := classes & {"Probit", "Logit"}:
        kind = Kind("binary", _BINARY[matches.pop().lower()])
    elif matches := classes & {"OLS", "Poisson"}:
        kind = Kind("linear" if "OLS" in matches else "poisson")
    elif "WLS" in classes:
        kind = Kind("mean")
    elif getattr(model, "loglike_method", "") == "nb2" or (
        "NegativeBinomialP" in classes and model.parameterization == 2
    ):
        kind = Kind("negative_binomial")
    elif "MixedLM" in classes and model.k_re == 1 and not model.k_vc and (model.exog_re == 1).all():
        kind = Kind("mixed")
    elif matches := classes & _PREDICTED.keys():
        kind = Kind(_PREDICTED[matches.pop()])
    if kind and kind.distribution in _FRACTIONS and kind.name == "binary" and _has_shares(model):
        return Kind("fractional", kind.distribution)
    if kind:
        return kind
    raise OptionError(
        f"A {type(model).__name__}{f' ({detail})' * bool(detail)} fit cannot be imported. "
        + (_without_correlation(model) if "GEE" in classes else advice_on(model))
    )


def _without_correlation(model: Any) -> str:
    """Offer the call for the mean of a GEE, with independent rows in its weights."""
    kind = _glm(model)
    if (
        not (kind and hasattr(model, "formula"))
        or kind.is_predicted
        or type(model).__name__ != "GEE"
    ):
        return advice_on(model)
    frame = model.data.frame
    rows = Rows(frame.loc[model.data.row_labels])
    same = (
        name
        for name in frame.columns
        if np.array_equal(frame[name].loc[model.data.row_labels], model.groups)
    )
    options = {
        "cluster": repr(group) if (group := next(same, None)) is not None else f"{YOURS}groups"
    }
    name = {"mean": "quasi_glm"}.get(kind.name, kind.name)
    if kind.name == "mean":
        options |= {key: repr(value) for key, value in family_of(model).items()}
    elif kind.name == "binary" and _has_shares(model):
        if kind.distribution not in _FRACTIONS:
            return advice_on(model)
        name = "fractional"
        options["link"] = repr("logit" if kind.distribution == "logistic" else "probit")
    elif kind.name == "binary":
        name = "logit" if kind.distribution == "logistic" else "probit"
        if kind.distribution not in _FRACTIONS:
            options["distribution"] = repr(kind.distribution)
    for role in ("offset", "exposure", "sampling_weights"):
        given = role.removeprefix("sampling_")
        if (values := getattr(model, given, None)) is not None:
            values = np.exp(values) if role == "exposure" else np.asarray(values, float)
            column = column_with(values, rows, ())
            options[role] = repr(column) if column else YOURS + given
    keywords = ", ".join(f"{key}={value}" for key, value in options.items())
    return (
        "The same mean with clustered standard errors is a GEE whose working correlation is zero. "
        f"Check that, with `sr.diagnose(sr.{name}({str(model.formula)!r}, data, {keywords}))`."
    ) + f" A name that starts with {YOURS} stands for the values that you gave." * (
        YOURS in keywords
    )


def family_of(model: Any) -> dict[str, Any]:
    """Return a model's link and variance as `quasi_glm` takes them, if it can."""
    if (family := getattr(model, "family", None)) is None:
        return {"link": "identity", "power": 0}
    is_log = type(family.link).__name__.lower() == "log"
    exponent = 0 if is_log else getattr(family.link, "power", None)
    link = next((name for name, power in LINKS.items() if power == exponent), None)
    power = getattr(family, "var_power", _POWERS.get(type(family).__name__))
    alpha = {"overdispersion": family.alpha} if hasattr(family, "alpha") else {}
    return {} if link is None or power is None else {"link": link, "power": power, **alpha}


def _has_shares(model: Any) -> bool:
    return np.ndim(model.data.endog) == 1 and not np.isin(model.endog, (0, 1)).all()


def needs_sandwich(result: Any, kind: Kind) -> bool:
    """Say whether a fit claims only its mean, and yet has errors from its variance function."""
    if kind.name == "poisson":
        y = result.model.endog
        is_quasi = getattr(result, "scale", 1) != 1 or (y != np.floor(y)).any()
    else:
        is_quasi = kind.name in ("fractional", "mean")
    return bool(is_quasi) and str(result.cov_type).lower() in _MODEL_BASED


def _glm(model: Any) -> Kind | None:
    # Every link with a distribution is a subclass of the logit's.
    family = model.family
    link = getattr(getattr(family.link, "dbn", None), "name", type(family.link).__name__.lower())
    if "Binomial" in _classes(family):
        if link in _BINARY:
            return Kind("binary", _BINARY[link])
        is_plain = (
            np.ndim(model.data.endog) == 1
            and not _has_shares(model)
            and (model.iweights == 1).all()
        )
        return Kind("events") if is_plain else None
    name = _GLMS.get((type(family).__name__, link))
    if name and (model.var_weights == 1).all():
        return Kind(name)
    return Kind("mean") if family_of(model) else None


def _keywords(model: Any) -> set[str]:
    return {name for kind in _classes(model) for name in _KEYWORDS.get(kind, ())}


def _ignored(model: Any) -> list[str]:
    # statsmodels has no public record of its keywords, so a later version may lack this one.
    given = set(getattr(model, "_init_keys", ()))
    unread = given - _keywords(model)
    if "OLS" in _classes(model) and np.ptp(model.weights):
        unread.add("weights")
    return sorted(name for name in unread if getattr(model, name, None) is not None)


def ignored_keywords(model: Any) -> list[str]:
    """Return a note on any keywords that the model was given, and made no use of."""
    ignored = _ignored(model)
    # A subclass of the user's may read anything.
    if not ignored or not type(model).__module__.startswith("statsmodels."):
        return []
    return [
        f"The {type(model).__name__} of statsmodels ignores {listing(ignored)}, and so does this "
        "fit. A GLM takes freq_weights, offset and exposure, and cov_type belongs in .fit(). Or "
        "fit the model with simresid, which also takes sampling_weights."
    ]


def auxiliary_of(model: Any, kind: Kind) -> dict[str, Array]:
    """Return any trials, weights, offset and exposure, with one value for each row used."""
    given = {
        role: np.asarray(values, dtype=float)
        for role in _keywords(model) & {"var_weights", "freq_weights", "offset", "exposure"}
        if (values := getattr(model, role, None)) is not None
    }
    auxiliary, weights = {}, given.get("var_weights", getattr(model, "weights", 1))
    if kind.name == "mean" and np.ptp(weights):
        auxiliary["var_weights"] = np.asarray(weights, dtype=float)
    elif kind.name != "mean" and (given.get("var_weights", np.ones(1)) != 1).any():
        raise OptionError(
            "A binomial model takes no var_weights here. Give it successes and failures, or "
            "freq_weights for repeated cases. Or fit it with simresid and sampling_weights."
        )
    if np.ndim(model.data.endog) > 1 and ((trials := model.data.endog.sum(axis=1)) != 1).any():
        auxiliary["trials"] = np.asarray(trials, dtype=float)
    if (given.get("freq_weights", np.ones(1)) != 1).any():
        auxiliary["freq_weights"] = given["freq_weights"]
    for role, restore in (("offset", np.asarray), ("exposure", np.exp)):
        if role in given:
            auxiliary[role] = restore(given[role])
    return auxiliary


def why_errors_differ(result: Any, kind: Kind, cov_type: CovType) -> str:
    """Return a known cause for which statsmodels has other standard errors, and ours are right."""
    if not np.isfinite(np.asarray(result.bse)).all():
        return "statsmodels could not compute its covariance."
    if needs_sandwich(result, kind):
        return (
            "This is a model of the mean, so its standard errors here are robust ones. Those of "
            "statsmodels take its variance function for granted."
        )
    if cov_type == "robust" and "freq_weights" in _ignored(result.model):
        return "statsmodels divides its sandwich by the freq_weights that its estimates ignore."
    if kind.name == "mixed" and result.reml:
        return "statsmodels used restricted maximum likelihood."
    if "OrderedModel" in _classes(result.model):
        return (
            "statsmodels takes the derivatives of an ordered model numerically, and less exactly."
        )
    return ""


def _information(result: Any) -> CovType:
    """Say which information a fit inverted. A GLM keeps no record of that, so one is tried."""
    if "GLM" not in _classes(result.model):
        return "observed"
    if getattr(result, "method", "") == "IRLS":
        return "expected"
    variances = np.diag(result.cov_params())
    with np.errstate(all="ignore"):
        hessian = result.model.hessian(np.asarray(result.params), observed=False)
    is_expected = np.allclose(np.diag(np.linalg.inv(-hessian)), variances, rtol=1e-9, atol=0)
    return "expected" if is_expected else "observed"


def _require_usual_scale(result: Any, kind: Kind) -> None:
    scale, usual = getattr(result, "scale", 1), 1.0
    if kind.name == "linear":
        residuals = np.ravel(result.model.endog) - np.ravel(result.fittedvalues)
        weights = result.model.freq_weights if "GLM" in _classes(result.model) else 1
        usual = np.sum(weights * residuals**2) / result.df_resid
    factor = (getattr(result, "cov_kwds", None) or {}).get("scaling_factor")
    if not np.isclose(scale, usual, rtol=1e-6, atol=0) or factor not in (None, 1):
        raise OptionError(
            f"The fit has a scale other than {'that of its residuals' if usual != 1 else 1}, which "
            "its likelihood cannot have. Refit without it."
        )


def covariance_of(result: Any, kind: Kind, auxiliary: Collection[str]) -> Covariance:
    """Return the covariance options that reproduce a statsmodels result's standard errors."""
    if kind.name == "mixed":
        return Covariance("observed", {"random": np.asarray(result.model.groups)}, None)
    if needs_sandwich(result, kind):
        return Covariance("robust", {}, None)
    if kind.name != "mean":
        _require_usual_scale(result, kind)
    name, model = str(result.cov_type).lower(), result.model
    rows, columns, is_ols = len(model.exog), len(result.params), "WLS" in _classes(model)
    unbiased = 1 + columns / result.df_resid if kind.name == "linear" or is_ols else None
    if name in _MODEL_BASED:
        return Covariance("observed" if unbiased else _information(result), {}, unbiased)
    # For likelihood models statsmodels computes the same sandwich under all four names.
    if name in ("hc0", "hc1") or (name in ("hc2", "hc3") and not is_ols):
        if "trials" in auxiliary and "freq_weights" in auxiliary:
            raise OptionError(
                "Robust errors cannot be carried over for successes and failures that also have "
                "freq_weights. Repeat each row, as with data.loc[data.index.repeat(weights)], and "
                "refit without freq_weights."
            )
        if "trials" in auxiliary:  # Its unit is the row, and not the trial.
            return Covariance("cluster", {"cluster": np.arange(rows)}, 1.0)
        return Covariance("robust", {}, unbiased if is_ols and name == "hc1" else None)
    if name != "cluster":
        raise OptionError(
            f"cov_type={result.cov_type!r} cannot be carried over. Refit with 'nonrobust', 'HC0', "
            "'HC1' or 'cluster'. For a panel, clusters of its units allow for serial correlation."
        )
    groups = np.squeeze(np.asarray(result.cov_kwds["groups"]))
    if groups.ndim != 1:
        raise OptionError(
            "Two-way clustering cannot be carried over. Cluster on one column, or fit the model "
            "with simresid and both, as in cluster=['firm', 'year']."
        )
    count, is_corrected = len(pd.unique(groups)), result.cov_kwds.get("use_correction", True)
    factor = count / max(count - 1, 1) * (rows - 1) / (rows - columns)
    return Covariance("cluster", {"cluster": groups}, factor if is_corrected else 1.0)
