"""One step of the search: refit the candidates, and choose among them."""

from simresid.errors import NotApplicableError
from simresid.repairs import impact
from simresid.repairs.change import Change, causes
from simresid.repairs.evidence import Evidence
from simresid.repairs.model import Model
from simresid.repairs.refits import Chain, Log, Refits, Trial

# In log p-values: causes this close are rivals, and of variants this close the simpler wins.
_RIVAL, _CLOSE = 3.0, 2.0
# With overwhelming evidence no repair is exact, so this share of it, up to a limit, is near.
_NEAR_SHARE, _NEAR_MOST = 0.05, 12.0
# The p-value that the first repair needs, if it removes the worst symptom
CONFIRMS = 0.02
# A candidate is not refitted if another's LR statistic is this many times its score statistic.
_PROMISE = 3.0
# The most that a repair may leave of the statistic of its rival's check
_LEFT = 0.6
# From this many rows, other forms of a repair are not fitted if no check fails at this level.
_LARGE, _TRACE = 100_000, 0.05


def _described(change: Change) -> str:
    """Return a remedy, with its equation if there is a choice."""
    return f"{change.remedy} ({change.equation})" if change.equation else change.remedy


def _strength(model: Model, change: Change) -> float:
    """Return the largest statistic of the checks that look for a change's fault."""
    return max((model.statistics[key] for key in change.checks_among(model.statistics)), default=0)


def _is_urgent(base: Model, change: Change) -> bool:
    """Least squares does not rest on normal errors, so there every other fault matters more."""
    return base.view.model.assumes_normality or change.cause != "distribution"


def _is_outdone(base: Model, statistic: float, trials: list[Trial]) -> bool:
    """Say whether a trial that could be chosen has a statistic above this one."""
    return any(
        own.evidence.statistic - own.evidence.added > statistic
        and _is_urgent(base, own.change)
        and not impact.why_unusable(base, own.model)
        for own in sorted(trials, key=lambda own: own.evidence.log_pvalue)
    )


def _is_mended(trials: list[Trial], change: Change) -> bool:
    """Say whether, in a large sample, the first form of this repair left no trace of the fault."""
    first = next((own.model for own in trials if own.change.key == change.key), None)
    if first is None or not change.checks or len(first.view.estimate.weights) < _LARGE:
        return False
    return not first.failing(_TRACE)


def trials_of(refits: Refits, chain: Chain, log: Log, like: Change | None = None) -> list[Trial]:
    """Refit every candidate, or only those in the variables of one, and put the best first."""
    model, done, trials = refits[chain], {change.key for change in chain}, list[Trial]()
    changes: list[Change] = []
    for part in model.parts:
        for kind in (own for own in causes() if not own.comes_first):
            with log.attempt(f"look for the cause {kind.cause!r}"):
                changes += kind.candidates(part)
    if like:
        changes = [own for own in changes if own.key[1:] == like.key[1:]]
    promise = {own: _strength(model, own) for own in changes if own.key not in done}
    ordered = sorted(promise, key=lambda own: -round(promise[own], 6))

    def is_worth_fitting(change: Change) -> bool:
        is_screened = change.checks and not change.another_model
        is_outdone = is_screened and _is_outdone(refits.base, _PROMISE * promise[change], trials)
        return not (is_outdone or _is_mended(trials, change))

    for place, change in enumerate(ordered):
        with log.attempt(_described(change)):
            if not is_worth_fitting(change):
                continue
            refits.fit_ahead(chain, filter(is_worth_fitting, ordered[place:]))
            after = refits[*chain, change]
            trials.append(Trial(change, after, Evidence.of(model, after)))
            log.tried.add((change.cause, change.equation))
    return sorted(trials, key=lambda trial: trial.evidence.log_pvalue)


def next_change(refits: Refits, chain: Chain, alpha: float, log: Log) -> Change | None:
    """Return the next change, and log its rivals."""
    model, trials = refits[chain], trials_of(refits, chain, log)
    level, failing = alpha / model.check_count, model.failing(alpha)
    clear = [own for own in trials if own.evidence.pvalue <= level]
    # A failed check has paid for the search already, so the first repair has only to confirm it.
    is_first = all(change.comes_first for change in chain)
    weak = [own for own in trials if is_first and level < own.evidence.pvalue <= CONFIRMS]
    aimed = [own for own in weak if own.change.checks_among(failing)]
    urgent = [own for own in clear if _is_urgent(refits.base, own.change)]
    passed_over: list[Trial] = []
    for group in (urgent, clear, aimed, weak):
        while left := [own for own in group if own not in passed_over]:
            passed_over.append(best := preferred(left))
            with log.attempt(_described(best.change)):
                if reason := impact.why_unusable(refits.base, best.model):
                    raise NotApplicableError(reason)
                removes_worst = next(iter(failing)) not in best.model.failing(alpha)
                if removes_worst or best in clear:
                    others = [own for own in (*clear, *weak) if own not in passed_over]
                    return _settled(refits.base, model, [best, *others], alpha, log)
    return None


def _settled(base: Model, model: Model, trials: list[Trial], alpha: float, log: Log) -> Change:
    """Take the first trial, unless it leaves a fault and one of its rivals leaves none."""
    best = trials[0]
    if best.model.failing(alpha):
        for rival in _rivals(model, best, trials):
            with log.attempt(_described(rival.change)):
                if not rival.model.failing(alpha) and not impact.why_unusable(base, rival.model):
                    best = rival
                    break
    log.rivals[best.change] = _rivals(model, best, trials)
    return best.change


def _is_near(own: Trial, top: Trial) -> bool:
    best = top.evidence.log_pvalue
    return own.evidence.log_pvalue <= best + min(-_NEAR_SHARE * best, _NEAR_MOST)


def preferred(trials: list[Trial]) -> Trial:
    """Return the best cause, or a likelier one near it, in the simplest of its close forms."""
    likelier = (
        t for t in trials if trials[0].change.yields_to(t.change) and _is_near(t, trials[0])
    )
    top = next(likelier, trials[0])
    close = [
        own
        for own in trials
        if own.change.key == top.change.key
        and own.evidence.on_scale_of(top.evidence).log_pvalue <= top.evidence.log_pvalue + _CLOSE
    ]
    return min(close, key=lambda own: own.evidence.added)


def _rivals(model: Model, best: Trial, others: list[Trial]) -> list[Trial]:
    """Return the causes that fit about as well, and are no faults beside the best one."""
    found: dict[object, Trial] = {}
    for own in others:
        is_close = own.evidence.log_pvalue <= best.evidence.log_pvalue + _RIVAL
        is_removed = _strength(best.model, own.change) <= _LEFT * _strength(model, own.change)
        if own.change.key != best.change.key and is_close and is_removed:
            found.setdefault(own.change.key, own)
    return list(found.values())
