"""Fits made with pyfixest, made again here with their fixed effects, weights and clusters."""

import re
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data.formulas.values import level_label
from simresid.data.table.names import quoted
from simresid.errors import ConvergenceError, OptionError, holding_warnings, warn
from simresid.estimation.specification import Origin
from simresid.models.counts import poisson
from simresid.models.iv import iv_linear
from simresid.models.linear import linear
from simresid.models.probit import logit, probit
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit

_MODELS: dict[str, Any] = {
    "feols": linear,
    "feglm-gaussian": linear,
    "fepois": poisson,
    "feglm-poisson": poisson,
    "feglm-logit": logit,
    "feglm-probit": probit,
}
# Estimates agree within this many standard errors, and standard errors within this share.
_CONVERGED, _SAME = 0.02, 1e-3
# A level in the name of a column that pyfixest's i() made
_LEVEL = re.compile(r"([^:]+)::(.*?)(?::(?!:)|$)")


def adapt(result: Any) -> Fit:
    """Return our own fit of the model of a ``feols``, ``fepois`` or ``feglm`` result."""
    if hasattr(result, "fetch_model"):
        raise OptionError("This holds several fits. Take one, as with result.fetch_model(0).")
    if getattr(result, "_method", None) not in _MODELS:
        raise OptionError(
            f"Of pyfixest, the results of feols, fepois and feglm can be taken, not a "
            f"{getattr(result, '_method', type(result).__name__)} one."
        )
    if not isinstance(data := getattr(result, "_data", None), pd.DataFrame) or data.empty:
        raise OptionError("The result kept no data. Fit it without lean=True or store_data=False.")
    formula, names = _formula(result, data)
    constructor, (options, cause) = _MODELS[result._method], _options(result, data)
    fit = (iv_linear if result._is_iv else constructor)(formula, data, **options)
    ours = [names.get(name, name) for name in result.coef().index]
    estimates, errors = (values.reindex(ours).to_numpy() for values in (fit.params, fit.bse))
    theirs = result.se().to_numpy()
    if not (np.abs(estimates - result.coef().to_numpy()) <= _CONVERGED * theirs).all():
        raise ConvergenceError(
            f"simresid gets other estimates than pyfixest from {formula!r}. Either that fit did "
            "not converge, or a term depends on rows that it dropped. Fit the model with "
            "simresid."
        )
    return _with_errors_of(fit, (theirs / errors)[errors > 0], cause)


def _formula(result: Any, data: pd.DataFrame) -> tuple[str, dict[str, str]]:
    """Return the formula in our spelling, and our names for any columns that it renames."""
    spec, kept = result._model_spec["second_stage"].rhs, set(result.coef().index)
    first_stage, names = result.FixestFormula._first_stage, dict[str, str]()
    endogenous = {term.strip() for term in (first_stage or "").partition("~")[0].split("+")}
    terms = []
    for term, span in spec.term_slices.items():
        columns = [name for name in spec.column_names[span] if name in kept]
        if str(term) == "1" or str(term) in endogenous or not columns:
            continue
        if not re.search(r"\bi\(", str(term)):
            terms.append(":".join(map(_code, term.factors)))
            continue
        if (factor := _as_factor(columns, data)) is not None:
            terms.append(factor[0])
            names |= factor[1]
        else:
            names |= {name: _as_products(name, data) for name in columns}
            terms += [names[name] for name in columns]
    has_intercept = result._has_fixef or "Intercept" in kept
    right = " + ".join(["0"] * (not has_intercept) + terms) or "1"
    outcome = result._fml.partition("~")[0].strip()
    parts = [
        f"{outcome} ~ {right}",
        result._fixef if result._has_fixef else first_stage and "0",
        first_stage,
    ]
    return " | ".join(filter(None, parts)), names


def _code(factor: Any) -> str:
    return quoted(factor.expr) if factor.eval_method.value == "lookup" else str(factor.expr)


def _levels(name: str, data: pd.DataFrame) -> dict[str, Any]:
    if name not in data.columns:
        raise OptionError(
            f"i() of {name!r} cannot be carried over. Make that a column, and fit the model again."
        )
    return {str(level): level for level in data[name].unique().tolist()}


def _as_factor(columns: list[str], data: pd.DataFrame) -> tuple[str, dict[str, str]] | None:
    """Write the dummies of all levels of a column but one as a factor, and rename them."""
    matches = [_LEVEL.fullmatch(name) for name in columns]
    if not all(match and ":" not in match[2] for match in matches):
        return None
    name, shown = columns[0].partition("::")[0], [column.partition("::")[2] for column in columns]
    levels = _levels(name, data)
    if len(base := levels.keys() - set(shown)) != 1 or not levels.keys() >= set(shown):
        return None
    code = f"C({quoted(name)}, contr.treatment(base={levels[base.pop()]!r}))"
    pairs = zip(columns, shown, strict=True)
    return code, {column: f"{code}[T.{level_label(levels[level])}]" for column, level in pairs}


def _as_products(column: str, data: pd.DataFrame) -> str:
    """Write a column such as ``year::2001:treated`` as a product of conditions and variables."""

    def condition(match: re.Match[str]) -> str:
        if (level := _levels(match[1], data).get(match[2])) is None:
            raise OptionError(
                f"The column {column!r} of i() cannot be carried over. Make its bins a column, and "
                "fit the model again."
            )
        return f"I({quoted(match[1])} == {level!r}):"

    return _LEVEL.sub(condition, column).removesuffix(":")


def _options(result: Any, data: pd.DataFrame) -> tuple[dict[str, Any], str]:
    """Return the keywords of our call, and any known cause of other standard errors."""
    kind, cause = result._vcov_type_detail, ""
    if kind not in ("iid", "hetero", "HC1", "CRV1"):
        raise OptionError(
            f"vcov={kind!r} cannot be carried over. Use 'iid', 'hetero' or CRV1 clusters."
        )
    options: dict[str, Any] = {"cov_type": "robust"} if kind in ("hetero", "HC1") else {}
    if kind == "CRV1":
        clusters = [name.replace("^", ":") for name in result._clustervar]
        options["cluster"] = clusters if len(clusters) > 1 else clusters[0]
        cause = "Here each kind of cluster has its own G/(G − 1)." * (len(clusters) > 1)
    if name := result._weights_name:
        is_frequency = result._weights_type == "fweights"
        options["freq_weights" if is_frequency else "sampling_weights"] = name
        if kind == "iid" and not is_frequency:
            cause = "Under sampling weights, those here are robust ones."
    if result._offset_name:
        options["offset"] = result._offset_name
    y = np.asarray(result._Y_untransformed, float)
    if _MODELS[result._method] is poisson and kind == "iid" and (y != np.floor(y)).any():
        options["cov_type"] = "robust"
        cause = "The outcome is no count, so this is a model of the mean, with robust errors."
    if result._method == "feglm-probit" and kind == "iid":
        options["cov_type"] = "expected"
    elif result._method == "feglm-probit":
        cause = "Here the sandwich has the observed information, and there the expected one."
    return options, cause


def _with_errors_of(fit: Fit, ratios: Array, cause: str) -> Fit:
    """Take over pyfixest's small-sample factor, or say how the standard errors differ."""
    if not ratios.size or np.abs(ratios - 1).max() < 1e-5:
        return fit
    estimate = fit.view.estimate
    if np.ptp(ratios) < _SAME and not (cause or estimate.first_stage_effect):
        count = estimate.clusters.count if estimate.clusters else np.inf
        factor = float(ratios.mean() ** 2 * estimate.small_sample_factor / (1 - 1 / count))
        with holding_warnings():
            call = replace(fit.record.specification, origin=Origin("pyfixest", factor))
            return cast(Fit, call.fit())
    span = " to ".join(dict.fromkeys(f"{1 / ratio:.3f}" for ratio in (ratios.max(), ratios.min())))
    note = (
        f"The standard errors are {span} times those of pyfixest. "
        f"{cause or 'It counts the degrees of freedom otherwise.'}"
    )
    if np.abs(ratios - 1).max() > 0.05:
        warn(note)
    fit.record = replace(fit.record, notes=(*fit.notes, note))
    return fit
