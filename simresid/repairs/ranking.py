"""One step of the search: refit the candidates, and choose among them."""

from collections.abc import Callable
from functools import partial

from simresid.errors import NotApplicableError
from simresid.estimation.sampling.reference import log_chi2_tail
from simresid.repairs.change import Change, causes
from simresid.repairs.evidence import Evidence
from simresid.repairs.refits import Chain, Log, Refits, Trial
from simresid.repairs.state import SearchState
from simresid.results.checks.kind import CheckId

# In log p-values: causes this close are rivals, and of variants this close the simpler wins.
_RIVAL, _CLOSE = 3.0, 2.0
# With overwhelming evidence no repair is exact, so this share of it, up to a limit, is near.
_NEAR_SHARE, _NEAR_MOST = 0.05, 12.0
# The p-value that the first repair needs, if it removes the worst symptom
CONFIRMS = 0.02
# The share of the significance level below which a repair's own p-value shows that it is needed
NEEDED = 0.1
# A candidate is not refitted if another's LR statistic is this many times its score statistic.
_PROMISE = 3.0
# Beyond so many degrees of freedom, most of a statistic is chance.
_MANY = 50
# The most that a repair may leave of the statistic of its rival's check
_LEFT = 0.6
# From this many rows, other forms of a repair are not fitted if no check fails at this level.
_LARGE, _TRACE = 100_000, 0.05


def _strength(state: SearchState, change: Change) -> float:
    """Return the largest statistic of the checks that look for a change's fault."""
    return max((state.statistics[key] for key in change.checks_among(state.statistics)), default=0)


def _promise(state: SearchState, change: Change) -> float:
    """Return the `_strength`. A test of very many parameters counts by its p-value."""
    rows = [state.checks[key] for key in change.checks_among(state.statistics)]
    if any(row.df > _MANY for row in rows):
        return max(-2 * log_chi2_tail(row.statistic, int(row.df)) for row in rows if row.df > 0)
    return _strength(state, change)


def _is_outdone(statistic: float, trials: list[Trial], is_usable: Callable[[Trial], bool]) -> bool:
    """Say whether a usable trial has a statistic above this one."""
    ranked = sorted(trials, key=lambda trial: trial.evidence.log_pvalue)
    # The preferred one comes first, since whether it can be offered has to be found out anyway.
    return any(
        trial.evidence.statistic - trial.evidence.added > statistic and is_usable(trial)
        for trial in (ranked and [preferred(ranked), *ranked])
    )


def _is_mended(trials: list[Trial], change: Change) -> bool:
    """Say whether, in a large sample, the first form of this repair left no trace of the fault."""
    first = next((trial.state for trial in trials if trial.change.key == change.key), None)
    if first is None or not change.checks or change.another_model:
        return False
    return len(first.view.estimate.weights) >= _LARGE and not first.failing(_TRACE)


def _candidates(state: SearchState, log: Log) -> list[Change]:
    changes: list[Change] = []
    kinds = [
        kind for kind in causes() if not kind.comes_first and state.covers(kind.is_of_errors())
    ]
    for part in state.parts:
        for kind in kinds:
            with log.attempt(f"look for the cause {kind.cause!r}", (kind.cause, part.name)):
                changes += kind.candidates(part)
    return changes


def trials_of(refits: Refits, chain: Chain, log: Log, like: Change | None = None) -> list[Trial]:
    """Refit every candidate, or only those in the variables of one, and put the best first."""
    changes = _candidates(refits[chain], log)
    if like:
        changes = [c for c in changes if c.key[1:] == like.key[1:]]
    return _fitted(refits, chain, changes, log)


def _fitted(refits: Refits, chain: Chain, changes: list[Change], log: Log) -> list[Trial]:
    state, done, trials = refits[chain], {change.key for change in chain}, list[Trial]()
    promise = {c: _promise(state, c) for c in changes if c.key not in done}
    ordered = sorted(promise, key=lambda c: -round(promise[c], 6))

    def is_worth_fitting(is_usable: Callable[[Trial], bool], change: Change) -> bool:
        # Another model can gain far more than its check promises, but it needs all the dummies.
        is_screened = change.checks and (not change.another_model or state.view.mean.levels)
        is_outdone = is_screened and _is_outdone(_PROMISE * promise[change], trials, is_usable)
        return not (is_outdone or _is_mended(trials, change))

    # Whether a trial can be offered is slow to find out, so the first round takes it for granted.
    for is_usable in (bool, lambda trial: not refits.obstacle((*chain, trial.change))):
        waiting, ordered, is_worth = ordered, [], partial(is_worth_fitting, is_usable)
        for place, change in enumerate(waiting):
            with log.attempt(change.label, (change.cause, change.equation)):
                if not is_worth(change):
                    ordered.append(change)
                    continue
                refits.fit_ahead(chain, filter(is_worth, waiting[place:]))
                after = refits[*chain, change]
                trials.append(Trial(change, after, Evidence.of(state, after)))
                log.note_trial(change, after)
    return sorted(trials, key=lambda trial: trial.evidence.log_pvalue)


def next_change(refits: Refits, chain: Chain, alpha: float, log: Log) -> Change | None:
    """Return the next change, and log its rivals."""
    state, trials = refits[chain], trials_of(refits, chain, log)
    level, failing = alpha / state.check_count, state.failing(alpha)
    clear = [trial for trial in trials if trial.evidence.pvalue <= level]
    # A failed check has paid for the search already, so the first repair has only to confirm it.
    is_first = all(change.comes_first for change in chain)
    weak = [trial for trial in trials if is_first and level < trial.evidence.pvalue <= CONFIRMS]
    aimed = [trial for trial in weak if trial.change.checks_among(failing)]
    passed_over: list[Trial] = []
    for group in (clear, aimed, weak):
        while left := [trial for trial in group if trial not in passed_over]:
            best = preferred(left)
            with log.attempt(best.change.label):
                passed_over.append(best)
                if reason := refits.obstacle((*chain, best.change)):
                    if best not in clear:  # The evidence is too weak to name a cause by.
                        raise NotApplicableError(reason)
                    stand_ins = [t for t in left if t is not best and _stands_in(t, best, alpha)]
                    if not all(refits.obstacle((*chain, t.change)) for t in stand_ins):
                        passed_over += [trial for trial in left if trial not in stand_ins]
                        raise NotApplicableError(reason)
                worst = next(iter(failing))
                if _is_beyond_repair(state, worst, best, log):
                    log.beyond_repair = worst
                    return None
                if worst not in best.state.failing(alpha) or best in clear:
                    others = [trial for trial in (*clear, *weak) if trial not in passed_over]
                    return _settled(refits, chain, [best, *others], alpha, log)
    return None


def _stands_in(trial: Trial, best: Trial, alpha: float) -> bool:
    """Say whether a trial may take the place of a better one that cannot be offered.

    Any other would only mend a symptom, and move the effects on the strength of a wrong model.
    """
    if trial.evidence.log_pvalue <= best.evidence.log_pvalue + _RIVAL:
        return True
    is_term = not (trial.change.is_of_errors() or trial.change.another_model)
    return trial.change.key == best.change.key and (is_term or not trial.state.failing(alpha))


def _is_beyond_repair(state: SearchState, worst: CheckId, best: Trial, log: Log) -> bool:
    """Say whether a fault whose repair could not be fitted promises more than the best one gives.

    The statistic of a check of shape is no such promise, as a few rows can make it huge.
    """
    cause = worst.kind.cause, worst.equation
    has_repair = any(kind.cause == worst.kind.cause for kind in causes())
    is_rival = has_repair and best.change.equation == worst.equation
    if cause in log.tried or not is_rival or worst.kind.concerns == "shape":
        return False
    is_left = best.state.statistics.get(worst, 0) > _LEFT * state.statistics[worst]
    return is_left and state.checks[worst].excess > best.evidence.statistic


def hidden_change(refits: Refits, chain: Chain, alpha: float, log: Log) -> Change | None:
    """Return the repair of a fault whose check passes only since the search added clusters.

    Clusters widen the checks until few can fail. A refit's own test, with the clusters, decides.
    """
    plain = tuple(change for change in chain if change.changes_likelihood)
    if plain == chain:
        return None
    changes = []
    with log.attempt("check the fit without the clusters"):
        failing = refits[plain].failing(alpha)
        changes = [c for c in _candidates(refits[plain], log) if c.checks_among(failing)]
    confirmed = [
        trial
        for trial in _fitted(refits, chain, changes, log)
        if trial.evidence.pvalue <= NEEDED * alpha and not refits.obstacle((*chain, trial.change))
    ]
    return preferred(confirmed).change if confirmed else None


def _settled(refits: Refits, chain: Chain, trials: list[Trial], alpha: float, log: Log) -> Change:
    """Take the first trial, unless it leaves a fault and one of its rivals leaves none."""
    best, state = trials[0], refits[chain]

    def usable_rivals(chosen: Trial) -> list[Trial]:
        rivals = _rivals(state, chosen, trials)
        return [rival for rival in rivals if not refits.obstacle((*chain, rival.change))]

    if best.state.failing(alpha):
        for rival in usable_rivals(best):
            with log.attempt(rival.change.label):
                if not rival.state.failing(alpha):
                    best = rival
                    break
    log.rivals[best.change] = usable_rivals(best)
    return best.change


def _is_near(trial: Trial, top: Trial) -> bool:
    best = top.evidence.log_pvalue
    return trial.evidence.log_pvalue <= best + min(-_NEAR_SHARE * best, _NEAR_MOST)


def preferred(trials: list[Trial]) -> Trial:
    """Return the best cause, or a likelier one near it, in the simplest of its close forms."""
    likelier = (
        t for t in trials if trials[0].change.yields_to(t.change) and _is_near(t, trials[0])
    )
    top = next(likelier, trials[0])
    close = [
        trial
        for trial in trials
        if trial.change.key == top.change.key
        and trial.evidence.on_scale_of(top.evidence).log_pvalue <= top.evidence.log_pvalue + _CLOSE
    ]
    return min(close, key=lambda trial: trial.evidence.added)


def _rivals(state: SearchState, best: Trial, others: list[Trial]) -> list[Trial]:
    """Return the causes that fit about as well, and are no faults beside the best one."""
    rivals: dict[object, Trial] = {}
    for trial in others:
        is_close = trial.evidence.log_pvalue <= best.evidence.log_pvalue + _RIVAL
        is_removed = _strength(best.state, trial.change) <= _LEFT * _strength(state, trial.change)
        if trial.change.key != best.change.key and is_close and is_removed:
            rivals.setdefault(trial.change.key, trial)
    return list(rivals.values())
