"""The search for causes: take the best repair, look back at the earlier ones, and repeat."""

from simresid.repairs import impact
from simresid.repairs.change import Change, causes
from simresid.repairs.evidence import Evidence
from simresid.repairs.ranking import next_change, preferred, trials_of
from simresid.repairs.refits import Chain, Log, Refits, Trial

# Several steps can be one finding, such as a spread in two variables.
MOST_FINDINGS, _MOST_STEPS = 4, 10


def search(refits: Refits, alpha: float, log: Log) -> Chain:
    """Return the changes that repair a model, in the order in which they were found."""
    chain = _independent(refits, alpha, log)
    if refits[chain].dependent(alpha):  # No other check can be trusted.
        return chain
    for _ in range(_MOST_STEPS):
        if (
            not refits[chain].failing(alpha)
            or (change := next_change(refits, chain, alpha, log)) is None
        ):
            break
        longer = _pruned(refits, (*chain, change), alpha)
        if len(_joined(longer)) > MOST_FINDINGS:
            log.was_cut_short = True
            break
        if longer == chain:
            break
        refits.forget_all_but(chain := longer)
    return _merged(refits, _revised(refits, chain, alpha), log)


def _independent(refits: Refits, alpha: float, log: Log) -> Chain:
    """Return the changes that allow for dependent rows. Each leaves the fewest failed checks."""
    chain: Chain = ()
    while failed := refits[chain].dependent(alpha):
        left, changes = dict[Change, int](), list[Change]()
        for kind in (own for own in causes() if own.comes_first):
            for equation in (
                own for own in refits[chain].parts if (own.name, kind.cause) in failed
            ):
                with log.attempt(f"look for the cause {kind.cause!r}"):
                    changes += kind.candidates(equation)
        for change in changes:
            with log.attempt(change.remedy):
                left[change] = len(refits[*chain, change].dependent(alpha))
                if not left[change]:
                    break
        if min(left.values(), default=len(failed)) >= len(failed):
            break
        chain = (*chain, min(left, key=left.__getitem__))
    return chain


def _is_needless(refits: Refits, chain: Chain, rest: Chain, change: Change, alpha: float) -> bool:
    if change.comes_first:  # A term that was missing can be all that the rows had in common.
        return not refits[rest].dependent(10 * alpha)
    return Evidence.of(refits[rest], refits[chain]).pvalue > alpha / 10


def _pruned(refits: Refits, chain: Chain, alpha: float) -> Chain:
    """Drop each change that the others have made needless."""
    for change in (own for own in chain if not own.another_model):
        if rest := tuple(own for own in chain if own != change):
            with Log().attempt("drop a repair"):
                if _is_needless(refits, chain, rest, change, alpha):
                    chain = refits.checked(rest)
    return chain


def _revised(refits: Refits, chain: Chain, alpha: float) -> Chain:
    """Choose each earlier change again, now that the faults found after it no longer mislead."""
    first = chain
    for change in (own for own in chain[:-1] if own.variables and not own.comes_first):
        with Log().attempt("revise a repair"):
            rest = tuple(own for own in chain if own != change)
            present = Trial(change, refits[chain], Evidence.of(refits[rest], refits[chain]))
            trials = [present, *trials_of(refits, rest, Log(), like=change)]
            best = preferred(sorted(trials, key=lambda own: own.evidence.log_pvalue))
            revised = tuple(best.change if own == change else own for own in chain)
            if not impact.why_unusable(refits.base, refits[revised]):
                chain = refits.checked(revised)
    return chain if chain == first else _pruned(refits, chain, alpha)


def _joined(chain: Chain) -> Chain:
    """Join the changes that are one finding."""
    joined: list[Change] = []
    for change in chain:
        for j, earlier in enumerate(joined):
            if both := earlier.merged(change):
                joined[j] = both
                break
        else:
            joined.append(change)
    return tuple(joined)


def _merged(refits: Refits, chain: Chain, log: Log) -> Chain:
    """Return the joined changes, if the fits on the way to them can be made."""
    with log.attempt("join the repairs of one cause"):
        return refits.checked(_joined(chain))
    return chain
