"""What a table of debiased effects says about itself."""

from collections.abc import Iterator

import pandas as pd

from simresid.common.options import listing
from simresid.diagnostics.debiasing.design import FlexibleDesign
from simresid.likelihoods.protocol import HasLimits
from simresid.results.base.view import FitView
from simresid.results.debiased.scope import EffectScope

FORM_ONLY = (
    "Debiasing mends a wrong functional form in the variables of the fit. It cannot mend an "
    "omitted confounder."
)


def _names(rows: pd.DataFrame) -> str:
    return listing(dict.fromkeys(rows.index.get_level_values(0)))


def on_extrapolation(table: pd.DataFrame, details: pd.DataFrame) -> Iterator[str]:
    """Name the effects that are extrapolated."""
    if len(rows := table[details["extrapolated"]]):
        yield (
            f"The effect of {_names(rows)} is extrapolated: a few rows carry it, or most rows "
            "have no counterparts, so these data cannot settle it. Choose other rows with "
            "among=, or let diagnose(focus=) suggest some."
        )


def on_few_rows(table: pd.DataFrame, details: pd.DataFrame, few_rows: int) -> Iterator[str]:
    """Name the other effects that few rows carry."""
    is_blind = table["estimate"].notna() & table["std_error"].isna()
    is_rough = (table["effective_rows"] < few_rows) & ~details["extrapolated"] & ~is_blind
    if len(rows := table[is_rough]):
        yield (
            f"The effect of {_names(rows)} rests on fewer than {few_rows} effective rows, so its "
            "interval is rough."
        )
    if is_blind.any():
        yield (
            f"A single row or cluster decides the effect of {_names(table[is_blind])}, so it has "
            "no standard error."
        )


def on_method(view: FitView, design: FlexibleDesign, scope: EffectScope) -> Iterator[str]:
    """Say what was assumed, and what debiasing cannot do."""
    if scope.unlisted:
        yield (
            f"The levels of {listing(scope.unlisted)} are taken for fixed effects, and get no rows."
        )
    if not (design.dictionary.is_whole or scope.focus):
        yield (
            "With so many regressors, some of their products were left out. Ask for one variable "
            "at a time to keep those that matter most to it."
        )
    if isinstance(view.likelihood, HasLimits):
        yield (
            "These effects are on the censored outcome as it was seen, and not on its latent value."
        )
    if view.estimate.intercepts:
        yield (
            "The groups of the random intercept count as clusters, and the effects are "
            "population averages."
        )
    yield FORM_ONLY
