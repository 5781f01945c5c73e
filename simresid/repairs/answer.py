"""What becomes of the effects in focus: under each repair, debiased, and on other rows."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of, with_facts
from simresid.data.design.staggered import absorbing_factor, staggered_treatments
from simresid.data.formulas.terms import parse_terms
from simresid.errors import DataError, NotApplicableError, SimresidError
from simresid.estimation.design.parameters import by_row
from simresid.estimation.sampling.reference import critical_t
from simresid.repairs import impact
from simresid.repairs.far_rows import FarRows
from simresid.repairs.focus import Focus
from simresid.repairs.judgement import FIGURE, Figures, Judgement
from simresid.repairs.referee import Referee
from simresid.repairs.refits import Refits
from simresid.repairs.result import SearchResult, with_true_terms
from simresid.repairs.state import SearchState
from simresid.results.debiased import overlap
from simresid.results.debiased.effects import COLUMNS, DETAILS, DebiasedEffects, DebiasedTable

_NO_COUNTERFACTUAL = (
    "A debiased figure needs a prediction for every row at each value of the focus, and this fit "
    "lacks some."
)


@dataclass(frozen=True, eq=False)
class Variant:
    """The `effects` in focus under one model, with its `name` and its `role` in the search."""

    name: str
    role: Literal["fitted", "kept", "tried", "debiased"]
    effects: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Answer:
    """The `focus` as `fitted`, as `repaired` and as `debiased`, or else why that has a `refusal`.

    Each effect has one of the `judgements`. The `lead` is the number of the one that the report
    speaks of first. If that is extrapolated, it is `estimable` on other rows. `rewritten` holds the
    columns that move with the focus. The model `is_rejected` if a check fails that its effects
    rest on. Where some `far_rows` decide an effect, `without_rows` has it without them, and
    elsewhere NaN. The design may raise `objections` to an effect, whatever the residuals say.
    `sound_errors` names the standard errors that the findings leave standing.
    """

    focus: Focus
    alpha: float
    rests_on_mean: bool
    is_rejected: bool
    fitted: pd.DataFrame
    repaired: pd.DataFrame
    variants: tuple[Variant, ...]
    source: DebiasedEffects | None
    debiased: DebiasedTable | None
    refusal: str
    judgements: tuple[Judgement, ...]
    lead: int
    estimable: tuple[dict[str, Any], ...]
    rewritten: dict[str, str]
    far_rows: str
    without_rows: pd.DataFrame
    objections: tuple[str, ...]
    sound_errors: str

    @classmethod
    def of(
        cls,
        state: SearchState,
        result: SearchResult,
        focus: Focus,
        alpha: float,
        has_findings: bool,
    ) -> Self:
        """Gather the figures, and read them."""
        referee, rewritten = result.referee, result.rewritten
        if not result.chain:
            base, rewritten = with_true_terms(state, focus)
            referee = Referee(Refits(base), ())
        refits, chain = referee.refits, referee.chain
        if (like := refits.base.effects(None, focus)) is None:
            raise NotApplicableError(refits.base.refusals[None])

        def under(other: SearchState) -> pd.DataFrame:
            return aligned(other.effects(facts_of(like)["kind"], focus), like, other, alpha)

        source, debiased, refusal = _debiased(referee, focus, alpha)
        fitted, repaired = under(refits.base), under(refits[chain])
        variants = (
            Variant("as fitted", "fitted", fitted),
            *(
                Variant(c.remedy, "kept", under(refits[chain[: j + 1]]))
                for j, c in enumerate(chain)
            ),
            *_not_kept(result, fitted, refits[chain], alpha),
            *([Variant("debiased", "debiased", debiased.table[FIGURE])] if debiased else []),
        )
        rests_on_mean = state.view.traits.effects_rest_on == "mean"
        is_rejected = has_findings and bool(
            state.within("mean" if rests_on_mean else "all").failing(alpha)
        )
        with_errors = _with_sound_errors(referee, is_rejected or (has_findings and not chain))
        sound = under(with_errors) if with_errors else None
        # With too few rows for a sandwich, the larger standard error counts.
        if result.errors and result.errors.obstacle:
            robust = under(refits.base.robust)
            sound = robust.where(robust["std_error"] > fitted["std_error"], fitted, axis=0)
        checked = _with_details(debiased, fitted.index)
        judgements = tuple(
            Judgement.of(
                Figures(
                    fitted.iloc[row],
                    None if sound is None else sound.iloc[row],
                    repaired.iloc[row] if chain else None,
                    checked.iloc[row],
                ),
                len(fitted),
                is_rejected,
                alpha,
            )
            for row in range(len(fitted))
        )
        lead, estimable = _lead(judgements, fitted.index), tuple[dict[str, Any], ...]()
        if source and judgements[lead].case == "extrapolated":
            estimable = tuple(_estimable(source, fitted, lead, focus, alpha))
        moving = {
            k: v for k, v in rewritten.items() if set(focus.variables) & set(_sources(state, v))
        }
        far, without = "", fitted * np.nan
        if result.far:
            every, before = reduce(FarRows.followed_by, result.far), under(state)
            far, after = every.names, under(every.without)
            is_moved = (after["estimate"] - before["estimate"]).abs() > after["std_error"]
            is_moved &= np.isclose(before["estimate"], fitted["estimate"])
            without = after[is_moved].reindex(fitted.index)
        objections = _objections(state, fitted)
        judgements = tuple(
            judgement.withheld() if objection else judgement
            for judgement, objection in zip(judgements, objections, strict=True)
        )
        if any(objections):
            lead, estimable = next(j for j, text in enumerate(objections) if text), ()
        is_clustered = with_errors is not None and with_errors.fit.cov_type == "cluster"
        return cls(
            focus,
            alpha,
            rests_on_mean,
            is_rejected,
            fitted,
            repaired,
            variants,
            source,
            debiased,
            refusal,
            judgements,
            lead,
            estimable,
            moving,
            far,
            without,
            objections,
            "clustered" if is_clustered else "robust",
        )

    @property
    def table(self) -> pd.DataFrame:
        """The debiased effects, with the repairs' figure and a verdict."""
        facts = facts_of(self.debiased.table if self.debiased else self.fitted)
        judgements = self.judgements
        table = _with_details(self.debiased, self.fitted.index)[COLUMNS].assign(
            fitted=self.fitted["estimate"],
            repaired=self.repaired["estimate"],
            verdict=[judgement.verdict for judgement in judgements],
        )
        table = impact.withheld(table, self.without_rows["estimate"].notna().to_numpy())
        reported = pd.DataFrame([{"source": r.source, **r.reported} for r in judgements])
        return with_facts(
            table,
            kind=facts["kind"],
            prediction=facts["prediction"],
            alpha=self.alpha,
            notes=[*facts["notes"], *[self.refusal] * (self.debiased is None)],
            among=self.focus.condition,
            to_report=list(by_row(reported).values()),
            detectable_bias=[None if np.isnan(r.detectable) else r.detectable for r in judgements],
            estimable=list(self.estimable),
        )


def _sources(state: SearchState, term: str) -> tuple[str, ...]:
    return parse_terms(term, state.view.sample.rows.frame).columns


def _objections(state: SearchState, fitted: pd.DataFrame) -> tuple[str, ...]:
    """Say of each effect what keeps it from being reported, if anything does."""
    sample = state.view.sample
    staggered = staggered_treatments(sample)

    def objection(label: str) -> str:
        name = "" if ":" in label else label.partition("[T.")[0]
        if name in staggered:
            return (
                "the treatment starts at different dates, and that figure assumes one effect in "
                "all cohorts and periods"
            )
        if name in sample.design.variables and (factor := absorbing_factor(sample, name)):
            return (
                f"{name} never changes within {factor}, so that figure depends on the reference "
                "level of its interactions, whose coefficients are what the data show"
            )
        return ""

    return tuple(objection(str(label)) for label in fitted.index.get_level_values(0))


def _debiased(
    referee: Referee, focus: Focus, alpha: float
) -> tuple[DebiasedEffects | None, DebiasedTable | None, str]:
    """Debias the focus, and say why any of it cannot be."""
    try:
        source = referee.effects(focus.names)
        return source, source.table(focus.mask, alpha), " ".join(source.scope.refusals)
    except DataError:
        return None, None, _NO_COUNTERFACTUAL
    except SimresidError as error:
        return None, None, str(error)


def _with_details(debiased: DebiasedTable | None, index: pd.Index) -> pd.DataFrame:
    if debiased is None:
        return pd.DataFrame(np.nan, index, [*COLUMNS, *DETAILS])
    return debiased.table.join(debiased.details).reindex(index).astype(float)


def aligned(
    effects: pd.DataFrame | None, like: pd.DataFrame, state: SearchState, alpha: float
) -> pd.DataFrame:
    """Return some effects in the rows of others, with intervals at the report's level."""
    if effects is None or facts_of(effects)["prediction"] != facts_of(like)["prediction"]:
        return with_facts(like * np.nan, **facts_of(like))
    table = effects.reindex(like.index)
    margin = table["std_error"] * critical_t(alpha, state.view.estimate.cluster_count)
    return table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)


def _not_kept(
    result: SearchResult, fitted: pd.DataFrame, final: SearchState, alpha: float
) -> list[Variant]:
    """Return the effects under the repairs that were fitted and are not offered."""
    kept, variants = {change.remedy for change in result.chain}, dict[str, Variant]()
    for change, effects in result.log.effects.items():
        if change.remedy not in kept:
            variant = Variant(change.label, "tried", aligned(effects, fitted, final, alpha))
            variants.setdefault(variant.name, variant)
    return list(variants.values())


def _with_sound_errors(referee: Referee, needs_sandwich: bool) -> SearchState | None:
    """Return the user's fit with standard errors that the findings leave standing, if any."""
    of_errors = tuple(change for change in referee.chain if change.comes_first)
    if any(change.changes_likelihood for change in of_errors):
        return None
    with suppress(SimresidError):
        state = referee.refits[of_errors]
        with suppress(SimresidError):
            return state.robust if needs_sandwich and not state.estimates_mean else state
        return state
    return None


def _lead(judgements: tuple[Judgement, ...], index: pd.Index) -> int:
    """Return the first effect that does not hold, or else the first; of levels, the highest."""
    order = np.arange(len(index))
    if index.names[-1] == "level":
        order = np.lexsort((-order, pd.factorize(index.get_level_values(0))[0]))
    return int(min(order, key=lambda row: judgements[row].verdict == impact.HOLDS))


def _estimable(
    source: DebiasedEffects, fitted: pd.DataFrame, row: int, focus: Focus, alpha: float
) -> Iterator[dict[str, Any]]:
    effect = source.effect_in(fitted, row)
    for condition, count, result in overlap.estimable(source, row, effect, focus.mask, alpha):
        figures = by_row(result.table.iloc[[row]].reset_index(drop=True)).popitem()[1]
        among = f"({focus.condition}) & ({condition})" if focus.condition else condition
        yield {"among": among, "rows": count, **figures}
