"""The opening of a report: what is wrong, what repairs it, and whether the answer changes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from simresid.data.formatting import number
from simresid.data.options import counted, in_words
from simresid.estimation.parameters import dotted_name
from simresid.likelihoods.counts.equations import is_quasi
from simresid.repairs import impact
from simresid.repairs.model import Model
from simresid.repairs.outcome import Outcome
from simresid.repairs.search import MOST_FINDINGS
from simresid.report import counts
from simresid.report.findings import Finding
from simresid.report.wording import tally
from simresid.results import weights_check
from simresid.results.further_checks import named

_MOST_NAMED, _POWER, _SUSPECT, _WIDER = 3, 0.8, 0.01, 1.15
_IN_WORDS = {
    "changes sign": " (the other sign)",
    "loses significance": " (no longer significant)",
    "gains significance": " (now significant)",
}


def on_effects(table: pd.DataFrame, subject: str = "This", is_plural: bool = False) -> str:
    """Say which average marginal effects a repair moves, or that it moves none."""
    if table.empty:
        return ""
    moved, prediction = impact.movers(table), table.attrs["prediction"]
    if table.attrs["prediction_after"] != prediction and table["change"].isna().all():
        names = tuple(dict.fromkeys(moved.index.get_level_values(0)))
        verdict = f"change for {in_words(names)}" if names else "hold for every variable"
        return f"Effects in logs compare only by sign and significance, which {verdict}."
    if moved.empty:
        return (
            f"{subject} {'are' if is_plural else 'is'} significant but harmless: no average effect "
            f"on {prediction} changes materially."
        )
    moved = moved[~moved.index.get_level_values(0).duplicated()]
    stays = np.allclose(moved["before"], moved["after"], rtol=1e-3, atol=0)
    parts = [
        (f"at {number(row['after'], 2)}" if stays else f"from {_ends(row)}")
        + f" for {_label(key, moved.index)}{_IN_WORDS.get(row['verdict'], '')}"
        for key, row in moved.head(_MOST_NAMED).iterrows()
    ]
    more = len(moved) - len(parts)
    rest = f" {counted(more, 'other effect')} change{'s' * (more == 1)} too." * (more > 0)
    return (
        f"{subject} change{'' if is_plural else 's'} the answer: the average effect on "
        f"{prediction} {'stays' if stays else 'goes'} {in_words(parts)}.{rest}"
    )


def has_wider_errors(table: pd.DataFrame) -> bool:
    """Say whether standard errors grow enough to matter, whatever becomes of the effects."""
    return not table.empty and impact.error_ratio(table) > _WIDER


def on_errors(table: pd.DataFrame, subject: str = "This", is_plural: bool = False) -> str:
    """Say the same as `on_effects` of a repair that also widens their standard errors."""
    growth = f"standard errors grow by a factor of up to {impact.error_ratio(table):.1f}."
    if not impact.movers(table).empty:
        return f"{on_effects(table, subject, is_plural)} The {growth}"
    return (
        f"{subject} leave{'' if is_plural else 's'} the average effects much as they were, but "
        f"their {growth}"
    )


def impact_caption(table: pd.DataFrame) -> str:
    """Say what the table of effects before and after shows."""
    before, after = table.attrs["prediction"], table.attrs["prediction_after"]
    if table["change"].isna().all():
        return f"Average marginal effects on {before} before the repairs, and on {after} after them"
    return f"Average marginal effects on {before}, before and after the repairs, on all rows"


def _ends(row: pd.Series) -> str:
    digits = 2 + (number(row["before"], 2) == number(row["after"], 2))
    return f"{number(row['before'], digits)} to {number(row['after'], digits)}"


def _label(key: object, index: pd.Index) -> str:
    if not isinstance(key, tuple):
        return str(key)
    return f"{key[0]} at level {key[1]}" if index.names[1] == "level" else f"{key[0]} ({key[1]})"


def paragraphs(
    model: Model, findings: Sequence[Finding], outcome: Outcome, alpha: float
) -> tuple[str, ...]:
    """Return the conclusion. Any advice on the choice of the model follows its lead."""
    lead, *others = _paragraphs(model, findings, outcome, alpha)
    advice = (*model.fit.record.advice, *outcome.repaired.fit.record.advice)
    return lead, *dict.fromkeys(advice), *others


def _paragraphs(
    model: Model, findings: Sequence[Finding], outcome: Outcome, alpha: float
) -> tuple[str, ...]:
    has_repairs = any(own.repair for own in findings)
    count = tally(len(findings), model.check_count, alpha, has_repairs=has_repairs)
    if not findings:
        others = _unconfirmed(model, alpha), _on_weights(model), _unseen(model, alpha)
        return (count, *filter(None, others))
    first = findings[0]
    lead = " ".join(filter(None, [f"{first.title}.", first.advice, first.impact]))
    if not has_repairs:
        return lead, count
    is_all_said = len(outcome.chain) == 1 and first.repair and not first.rows
    together = "" if is_all_said or not outcome.chain else _together(outcome, alpha)
    last = " ".join([count, *_after_the_search(model, outcome, alpha)])
    return tuple(filter(None, [lead, together, _on_weights(model), last]))


def _together(outcome: Outcome, alpha: float) -> str:
    """Say what all the repairs do to the effects."""
    base, count = outcome.judged.base, len(outcome.chain)
    if impact.why_unusable(base, outcome.judged[outcome.chain]):
        return ""
    subject = (
        "the fault that has a repair" if count == 1 else f"the {count} repaired faults together"
    )
    subject = f"Without the rows that are named, {subject}" if outcome.far else subject.capitalize()
    table = impact.impact(base, outcome.judged[outcome.chain], alpha)
    is_wider = outcome.chain[0].comes_first and has_wider_errors(table)
    return (on_errors if is_wider else on_effects)(table, subject, count > 1)


def _after_the_search(model: Model, outcome: Outcome, alpha: float) -> Iterator[str]:
    left = remaining(outcome, alpha)
    if not left:
        yield "After the last repair no check fails."
    else:
        fail = f"After the last repair {_some(left)} still fail{'s' * (len(left) == 1)}"
        yield (
            f"{fail}. The search stops at {MOST_FINDINGS} repairs: diagnose that fit to go on."
            if outcome.log.was_cut_short
            else f"{fail}, and no other repair that was tried fits clearly better."
        )
        if model.view.counts and not is_quasi(model.view.model):
            yield counts.ONLY_THE_MEAN
    if doubts := _weakened(model, outcome, alpha):
        verb = "fails" if len(doubts) == 1 else "fail"
        yield (
            f"Keep an eye on {_some(sorted(doubts))}, which no longer {verb} but would at the "
            f"{100 * _SUSPECT:g}% level if checked alone."
        )
    if outcome.explained:
        rows, positions = model.fit.record.rows, [own.positions for own in outcome.explained]
        who = named(rows, np.flatnonzero(np.isin(rows.positions, np.concatenate(positions))))
        yield f"The repairs account for {who}, which stood out before."
    if outcome.chain:
        yield "The standard errors of a repair ignore the search that chose it."
    for name, term in outcome.rewritten.items():
        yield f"The repairs write {name} as {term}."


def _weakened(model: Model, outcome: Outcome, alpha: float) -> list[str]:
    """Return the checks that failed, and now pass only by the allowance for their number."""
    final, failed = outcome.judged[outcome.chain], model.failing(alpha)
    return [
        dotted_name(equation, name)
        for equation, name in final.statistics.keys() - final.failing(alpha).keys()
        if ((equation, name) in failed or ("", name) in failed)
        and final.checks[equation]["pvalue"][name] < _SUSPECT
    ]


def _some(names: Sequence[str]) -> str:
    return in_words([*names[:4], *[counted(len(names) - 4, "other")] * (len(names) > 4)])


def _on_weights(model: Model) -> str:
    """Say whether any sampling weights matter."""
    rows = (
        own.loc[weights_check.NAME].to_dict()
        for own in model.checks.values()
        if weights_check.NAME in own.index
    )
    tested = [row for row in rows if pd.notna(row["pvalue"])]
    return str(min(tested, key=lambda row: float(row["pvalue"]))["note"]) if tested else ""


def _unconfirmed(model: Model, alpha: float) -> str:
    names = [dotted_name(part, name) for part, name in model.failing(alpha)]
    return f"A refit did not confirm what {_some(names)} suggested." if names else ""


def remaining(outcome: Outcome, alpha: float) -> tuple[str, ...]:
    """Return the checks that fail after all repairs, and without any far rows."""
    failing = outcome.judged[outcome.chain].failing(alpha)
    return tuple(dotted_name(equation, name) for equation, name in failing)


def detectable(model: Model, alpha: float) -> dict[str, float]:
    """Return the shift of the mean, and the ratio of σ, that a check finds four times in five.

    The size of a small departure is proportional to the root of its statistic. The median over the
    variables is taken.
    """
    table = pd.concat(model.checks.values()).dropna(subset=["statistic", "df"])
    level = alpha / max(1, int((~table.index.str.startswith(("interaction", "step"))).sum()))
    found = {}
    for name, kinds in {
        "shift": ("nonlinearity:", "functional_form"),
        "ratio": ("heteroscedasticity:",),
    }.items():
        own = table[table.index.str.startswith(kinds) & (table["statistic"] > 1e-8)]
        if len(own):
            df, effect = own["df"].to_numpy(), own["effect"].to_numpy()
            critical = special.chdtri(df, level)
            if model.known is None or not model.known.attrs.get("refits"):
                scope = own.index.str.startswith("nonlinearity"), np.array(name == "shift")
                critical = model.view.estimate.effects.needed(critical, df, *scope)
            needed = special.chndtrinc(critical, df, 1 - _POWER)
            sizes = (np.log(effect) if name == "ratio" else effect) * np.sqrt(
                needed / own["statistic"]
            )
            found[name] = float(
                np.exp(min(np.median(sizes), 50)) if name == "ratio" else np.median(sizes)
            )
    return found


def _unseen(model: Model, alpha: float) -> str:
    sizes, faults, words = detectable(model, alpha), [], model.view.words
    if "shift" in sizes:
        shift = sizes["shift"]
        amount = f"{number(shift, 2)}{words.unit}" if shift < 2 else f"2{words.unit} or more"
        faults.append(f"a curve that shifts the {words.mean} by {amount}")
    if "ratio" in sizes and not is_quasi(model.view.model):
        size = sizes["ratio"]
        ratio = number(size, 2 + (size < 1.05)) if size < 10 else "10 or more"
        faults.append(f"a {words.spread} that varies by a factor of {ratio}")
    if not faults:
        return ""
    return (
        f"These data would miss {', or '.join(faults)}, about one time in five, and smaller "
        "faults more often."
    )
