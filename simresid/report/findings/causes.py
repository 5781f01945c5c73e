"""From the result of the search to findings, each with its repair."""

from dataclasses import replace

from simresid.common.formatting import number, p_equals, sentence
from simresid.estimation.design.parameters import JOINT
from simresid.repairs import impact
from simresid.repairs.code import code
from simresid.repairs.evidence import Evidence
from simresid.repairs.far_rows import FarRows
from simresid.repairs.refits import Chain, Refits, Step
from simresid.repairs.result import SearchResult
from simresid.repairs.robust_errors import RobustErrors
from simresid.repairs.state import SearchState
from simresid.report.findings import effects, evidence, mean_models, symptoms
from simresid.report.findings.finding import Finding, Repair, Rival, in_equation
from simresid.results.checks.kind import CheckId
from simresid.results.checks.kinds.influence import INFLUENCE
from simresid.results.checks.kinds.intercepts import INTERCEPT_NORMALITY, MUNDLAK
from simresid.results.checks.kinds.mean import FUNCTIONAL_FORM
from simresid.results.checks.kinds.shape import JOINT_NORMALITY, NORMALITY, OUTLIERS
from simresid.results.checks.standing_out import values_of

# What no repair is meant to remove on its own
_UNSPECIFIC = (FUNCTIONAL_FORM.cause, OUTLIERS.cause, INFLUENCE.cause)
# Checks that a repair can bring with it
_OF_INTERCEPTS = (MUNDLAK, INTERCEPT_NORMALITY)
# Repairs that leave less than this share of a statistic were aimed at the right fault.
_MOSTLY_GONE = 0.05


def findings(original: SearchState, result: SearchResult, alpha: float) -> tuple[Finding, ...]:
    """Return dependence and influential rows first, then the repairs as found, then all else."""
    far = [_far_rows(original, rows, result, alpha) for rows in result.far]
    places = (j for j, change in enumerate(result.chain) if not isinstance(change, RobustErrors))
    repairs = [_repaired(original, result, place, alpha) for place in places]
    errors = mean_models.error_findings(original, result, alpha)
    blocked = [_blocked(original, step, alpha) for step in result.blocked]
    others = _unrepaired(original, result, alpha)
    # A fault that this model cannot repair may be what the repairs are making up for.
    worst = [check for check in original.failing(alpha) if check.equation != JOINT][:1]
    final, stays = result.final, list[CheckId]()
    if not original.estimates_mean:
        stays = [
            c for c in worst if final.statistics.get(c, 0) > _MOSTLY_GONE * original.statistics[c]
        ]
    first = [finding for finding in others if finding.identifier in stays]
    # A blocked cause that was found first is the main one.
    leading = [
        f for f, s in zip(blocked, result.blocked, strict=True) if s.before is result.judged.base
    ]
    ranked = (
        *(f for f in far if f.cause == INFLUENCE.cause),
        *first,
        *leading,
        *repairs,
        *errors,
        *blocked[len(leading) :],
        *(f for f in far if f.cause != INFLUENCE.cause),
        *(f for f in others if f not in first),
    )
    return tuple(sorted(ranked, key=lambda f: not f.comes_first))


def _blocked(original: SearchState, step: Step, alpha: float) -> Finding:
    advice = (
        f"No repair is offered. The best that was tried is to {step.change.remedy}. "
        f"{step.obstacle} The fitted effects rest on an assumption that the data reject, so report "
        "them with care."
    )
    return replace(evidence.named(step, original, alpha), advice=advice)


def _repaired(original: SearchState, result: SearchResult, place: int, alpha: float) -> Finding:
    chain, change = result.chain[: place + 1], result.chain[place]
    step = Step(change, result.judged[chain[:-1]], result.judged[chain])
    finding, advice = evidence.named(step, original, alpha), f"{sentence(change.remedy)}."
    if finding.pvalue > alpha:
        advice += (
            " Its own test does not reject. Other failed tests led to it, and the refitted model "
            f"confirms it ({p_equals(Evidence.of(step.before, step.after).pvalue)})."
        )
    elif evidence.persists(step, finding.identifier, step.after, alpha):
        stays = evidence.persists(step, finding.identifier, result.final, alpha)
        advice += (
            " That repairs only a part of the fault: its check still fails."
            if stays
            else " Its check still fails, until the later repairs are made too."
        )
    whole, compared = result.all_rows[chain], _compared(result.judged, chain)
    impact_text, is_small = _impact(result, chain, compared, alpha)
    # A repair that gives another model renames the equation.
    taken = {(fix.cause, name, fix.key[2]) for fix in result.chain for name in (fix.equation, "")}
    rivals = tuple(
        Rival(
            trial.change.cause,
            trial.change.variables,
            in_equation(
                trial.change.title(trial.state.part(trial.change.number)), trial.change.equation
            ),
            code(trial.state, result.dropped_from(trial.state)),
        )
        for trial in result.log.rivals.get(change, ())
        if trial.change.key not in taken
    )
    return replace(
        finding,
        advice=advice,
        small=is_small,
        repair=Repair(whole.fit, code(whole, result.dropped), _gain(step, result)),
        impact=impact_text,
        rivals=rivals,
        fits=(step.before.fit, step.after.fit),
        compared=compared,
    )


def _gain(step: Step, result: SearchResult) -> float | None:
    """Return the gain in log-likelihood, unless that is no likelihood of the data."""
    is_weighted = result.final.fit.record.sampling.sampling_weights is not None
    if result.final.needs_only_mean or is_weighted or not step.change.changes_likelihood:
        return None
    return Evidence.of(step.before, step.after).gain


def _compared(refits: Refits, chain: Chain) -> tuple[SearchState, ...]:
    """Return the last usable fit before a change and the fit after it, if that is usable too."""
    if refits.obstacle(chain):
        return ()
    earlier = (chain[:count] for count in reversed(range(len(chain))))
    return next(refits[start] for start in earlier if not refits.obstacle(start)), refits[chain]


def _impact(
    result: SearchResult, chain: Chain, compared: tuple[SearchState, ...], alpha: float
) -> tuple[str, bool]:
    """Say what the last change does to the effects, and whether that is nothing of note."""
    if not compared:
        reason = result.judged.obstacle(chain)
        return f"This repair alone gives no usable effects. {reason}", False
    table = impact.impact(compared[0], compared[1], alpha, result.judged_referee)
    if chain[-1].comes_first and effects.has_wider_errors(table):
        return effects.on_errors(table), False
    return effects.on_effects(table), impact.all_hold(table)


def _size(far: FarRows) -> str:
    name, old, new, errors = far.move
    if not name:
        return f"Without {far.names}, no slope that has a standard error moves."
    return (
        f"Without {far.names}, the coefficient of {name} goes from {number(old, 3)} to "
        f"{number(new, 3)}, a move of {number(errors, 2)} standard errors."
    )


def _far_rows(original: SearchState, far: FarRows, result: SearchResult, alpha: float) -> Finding:
    part, rows = far.before.part(far.number), far.before.fit.record.rows
    is_one = len(far.positions) == 1
    who, size, name = sentence(far.names), _size(far), far.move[0]
    design, variables = part.view.sample.design, tuple[str, ...]()
    if far.check == INFLUENCE:
        title = (
            f"{who} move{'s' * is_one} the coefficient of {name} on "
            f"{'its' if is_one else 'their'} own"
        )
        terms = (t for t in design.terms if name in (design.names[j] for j in t.columns))
        variables = next(terms).variables
    else:
        title = f"{who} {'is' if is_one else 'are'} too far out for the model"
        distance = number(part.row(far.check).statistic, 2)
        worst = "It" if is_one else "The worst"
        size = (
            f"{worst} is as improbable as a normal error of {distance} standard deviations. {size}"
        )
    size = f"{values_of(part.view, far.places)} {size}".strip()
    table = impact.impact(far.before, far.without, alpha)
    removed = evidence.removed(original, far.before, far.without, alpha)
    return Finding(
        in_equation(title, part.name),
        size,
        f"Look for an error in {'that row' if is_one else 'those rows'}. If there is none, report "
        f"the estimates with and without {'it' if is_one else 'them'}.",
        far.check.name,
        original.checks[part.check(far.check)].adjusted_pvalue,
        impact.all_hold(table),
        part.name or None,
        far.check.cause,
        variables,
        Repair(far.without.fit, code(far.without, result.dropped_from(far.without))),
        effects.on_rows(table, is_one),
        symptoms=tuple(other.label for other in removed if other.kind != far.check),
        identifier=part.check(far.check),
        picture=far.check.picture,
        rows=tuple(rows.source.index[far.positions].tolist()),
        fits=(far.before.fit, far.without.fit),
        compared=(far.before, far.without),
    )


def _unrepaired(original: SearchState, result: SearchResult, alpha: float) -> list[Finding]:
    """Return what the checks find, both before and after the repairs, that no repair is for."""
    final, failed = result.final, original.failing(alpha)
    has_repairs = bool(result.chain or result.far or result.blocked or result.errors)
    state = final.within("mean" if result.errors else "all") if has_repairs else original
    every = symptoms.findings(state, alpha)
    if cause := next((f for f in every if f.identifier == result.log.beyond_repair), None):
        return [_beyond_repair(cause, state, result, alpha)]
    kept, explained = list[Finding](), set[CheckId]()
    for step in result.blocked:
        explained.update(evidence.removed(original, step.before, step.after, alpha))
    if result.errors and result.errors.belongs_in_logs:
        explained |= {check for check in state.statistics if check.kind.concerns == "mean"}
    for fault in (fault for fault in every if fault.identifier not in explained):
        equation = fault.equation or ""
        was_tried = (fault.cause, equation) in result.log.tried
        if has_repairs:
            is_news = not was_tried and fault.cause not in _UNSPECIFIC
        else:  # These have no bootstrap, and count only if a refit confirms them.
            is_refuted = was_tried and fault.identifier.kind.is_screened
            is_news = not is_refuted and fault.cause != INFLUENCE.cause
        if is_news and (fault.identifier in failed or fault.identifier.kind in _OF_INTERCEPTS):
            unconfirmed = was_tried and equation != JOINT
            reason = result.log.obstacles.get((fault.cause, equation), "")
            reason = "No repair that was tried removes it." if unconfirmed else reason
            advice = f"{reason} {fault.advice}".strip()
            kept.append(replace(fault, advice=advice))
    # An index of the wrong form is the symptom of almost any other fault.
    kept = [fault for fault in kept if fault.cause != FUNCTIONAL_FORM.cause] or kept
    for shape in [
        fault for fault in kept if fault.cause == NORMALITY.cause and fault.equation != JOINT
    ]:
        # Errors that are not normal have outliers, and are not jointly normal with any others.
        outliers = CheckId(OUTLIERS, (), shape.identifier.equation)
        joint = CheckId(JOINT_NORMALITY, (), JOINT)
        signs = {outliers: outliers.name, joint: joint.label}
        named = tuple(signs[other.identifier] for other in kept if other.identifier in signs)
        whole = replace(shape, symptoms=named)
        kept = [whole if f is shape else f for f in kept if f.identifier not in signs]
    return kept


def _beyond_repair(
    fault: Finding, state: SearchState, result: SearchResult, alpha: float
) -> Finding:
    """Return the finding at which the search ended, with the other failed checks under it."""
    reason = result.log.obstacles.get((fault.cause, fault.identifier.equation), "")
    others = tuple(check.label for check in state.failing(alpha) if check != fault.identifier)
    ending = "The other failed checks may be its symptoms, so they get no repair." * bool(others)
    advice = filter(None, ["Its repair cannot be fitted here.", reason, fault.advice, ending])
    return replace(fault, advice=" ".join(advice), symptoms=others)
