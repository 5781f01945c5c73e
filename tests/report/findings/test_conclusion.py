"""What the opening of a report says of each verdict, and of each end of the search."""

import pytest

from simresid.repairs import result
from simresid.report.findings import causes, conclusion
from simresid.report.findings.effects import on_effects
from tests.repairs.scripted import (
    ALPHA,
    UNUSABLE,
    Model,
    additive,
    cases,
    chi2,
    compared,
    effects_table,
    scripted,  # noqa: F401
    start,
)

pytestmark = pytest.mark.usefixtures("scripted")

NOTHING = "no average effect on E[y] materially."
HARMLESS = f"This repair changes {NOTHING}"
CHANGES = "This changes the answer: the average effect on E[y]"
IN_LOGS = "Effects in logs compare only by sign and significance, which"
IGNORES = "The standard errors of a repair ignore the search that chose it."


def concluded(script):
    """Return the findings and the paragraphs of the conclusion."""
    state = start(script)
    outcome = result.investigate(state, ALPHA)
    findings = causes.findings(state, outcome, ALPHA)
    return findings, conclusion.paragraphs(state, findings, outcome, ALPHA)


@cases(
    ("before", "after", "sentence"),
    {
        "holds": ((5, 1), (5.2, 1), HARMLESS),
        "sign": ((5, 1), (-3, 1), f"{CHANGES} goes from 5.0 to -3.0 for x (the other sign)."),
        "loses": ((5, 1), (1, 1), f"{CHANGES} goes from 5.0 to 1.0 for x (no longer significant)."),
        "gains": ((1, 1), (5, 1), f"{CHANGES} goes from 1.0 to 5.0 for x (now significant)."),
        "size": ((5, 1), (8, 1), f"{CHANGES} goes from 5.0 to 8.0 for x."),
        "only the error": (
            (5, 1),
            (5, 4),
            f"{CHANGES} stays at 5.0 for x (no longer significant).",
        ),
        "ends that round alike": (
            (5.01, 1),
            (5.04, 4),
            f"{CHANGES} goes from 5.01 to 5.04 for x (no longer significant).",
        ),
    },
)
def test_the_sentence_for_each_verdict(before, after, sentence):
    assert on_effects(compared({"x": before}, {"x": after})) == sentence


def test_an_added_variable_does_not_change_the_answer():
    table = compared({"x": (5, 1)}, {"x": (5, 1), "w": (9, 1)})
    assert on_effects(table) == HARMLESS


def test_without_effects_nothing_is_called_harmless():
    assert on_effects(compared("None.", "None.")) == ""
    (finding,), _ = concluded({"": Model(curve_x=50, effects="None."), "square_x": Model(50)})
    assert (finding.impact, finding.small) == ("", False)


@pytest.mark.parametrize(
    ("count", "rest"),
    [(3, ""), (4, " 1 other effect changes too."), (5, " 2 other effects change too.")],
)
def test_the_three_effects_that_move_furthest_are_named(count, rest):
    after = dict(list({"a": 7, "b": 9, "c": 8, "d": 6.6, "e": 6.5}.items())[:count])
    table = compared(dict.fromkeys(after, (5, 1)), {name: (after[name], 1) for name in after})
    moves = "from 5.0 to 9.0 for b, from 5.0 to 8.0 for c and from 5.0 to 7.0 for a"
    assert on_effects(table) == f"{CHANGES} goes {moves}.{rest}"


def test_a_variable_is_named_once_at_the_level_that_moves_furthest():
    before, after = (
        effects_table({("x", 1): (low, 1), ("x", 2): (high, 1)}, "E[y]", ("variable", "level"))
        for low, high in [(-5, 5), (-7, 9)]
    )
    sentence = on_effects(compared(before, after))
    assert sentence == f"{CHANGES} goes from 5.0 to 9.0 for x at level 2."


@pytest.mark.parametrize(
    ("effect", "ending"), [(0.5, "hold for every variable"), (-0.5, "change for z")]
)
def test_effects_in_logs_are_not_compared_by_size(effect, ending):
    before, after = {"x": (50, 10), "z": (50, 10)}, {"x": (0.5, 0.1), "z": (effect, 0.1)}
    assert on_effects(compared(before, after, in_logs=True)) == f"{IN_LOGS} {ending}."


@cases(
    ("error", "sentence", "is_small"),
    {
        "by 14%": (1.14, HARMLESS, True),
        "by 16%": (
            1.16,
            "This leaves the average effects much as they were, but their standard errors grow "
            "by a factor of up to 1.2.",
            False,
        ),
        "so far that an effect is lost": (
            4,
            f"{CHANGES} stays at 5.0 for x (no longer significant). The standard errors grow by a "
            "factor of up to 4.0.",
            False,
        ),
    },
)
def test_dependence_is_not_harmless_if_standard_errors_grow(error, sentence, is_small):
    script = {
        "": Model(groups=50, effects={"x": (5, 1), "z": (5, 1)}),
        "clusters": Model(effects={"x": (5, error), "z": (5, 1)}, clusters=20),
    }
    (finding,), (lead, _) = concluded(script)
    assert (finding.impact, finding.small) == (sentence, is_small)
    assert lead == f"Needs clusters. Clusters. {sentence}"


def test_a_curve_is_judged_by_its_effects_and_not_by_their_errors():
    script = {"": Model(curve_x=50), "square_x": Model(50, effects={"x": (1, 0.2)})}
    (finding,), _ = concluded(script)
    assert (finding.impact, finding.small) == (HARMLESS, True)


def two_curves(first, both):
    """Return a script in which the effect of x is 1, then `first`, and then `both`."""
    return additive({"square_x": 60, "square_z": 30}) | {
        "square_x": Model(60, curve_z=30, effects={"x": (first, 0.1)}),
        "square_x square_z": Model(90, effects={"x": (both, 0.1)}),
    }


@cases(
    ("script", "are_small", "together"),
    {
        "neither matters": (two_curves(1, 1), [True, True], f"change {NOTHING}"),
        "the first matters": (
            two_curves(2, 2),
            [False, True],
            "change the answer: the average effect on E[y] goes from 1.0 to 2.0 for x.",
        ),
        "they cancel": (two_curves(2, 1), [False, False], f"change {NOTHING}"),
        "they matter only together": (
            two_curves(1.09, 1.18),
            [True, True],
            "change the answer: the average effect on E[y] goes from 1.0 to 1.2 for x.",
        ),
    },
)
def test_each_repair_is_judged_by_its_step_and_all_by_their_sum(script, are_small, together):
    findings, (lead, _) = concluded(script)
    assert [finding.small for finding in findings] == are_small
    assert (
        lead.partition(" That is the first of 2 faults that were found. ")[2]
        == f"The 2 repairs together {together}"
    )


def test_the_repairs_beside_a_far_row_are_judged_without_it():
    script = {
        "": Model(influence=30, far=[7], effects={"x": (3, 0.1)}),
        "square_x": Model(50, effects={"x": (9, 0.1)}),
        "-7": Model(slope=30, curve_x=40),
        "-7 square_x": Model(40),
    }
    findings, (lead, middle, _) = concluded(script)
    assert [finding.small for finding in findings] == [False, True]
    assert lead.endswith(
        "this row: without it the average effect on E[y] goes from 3.0 to 1.0 for x."
    )
    assert middle == f"Without the rows that are named, the repair changes {NOTHING}"


def test_effects_of_no_use_get_no_verdict():
    script = {"": Model(groups=50), "random": Model(50, effects=UNUSABLE)}
    (finding,), _ = concluded(script)
    assert finding.impact.startswith("This repair alone gives no usable effects.")
    assert not finding.small


def test_effects_of_no_use_get_no_verdict_for_all_repairs_together():
    script = {
        "": Model(groups=50, serial=20),
        "random": Model(50, serial=20),
        "random blocks": Model(50, effects=UNUSABLE),
    }
    findings, paragraphs = concluded(script)
    assert [finding.cause for finding in findings] == ["groups", "serial"]
    assert "together" not in " ".join(paragraphs)


def after_dependence(repair, effects, final_effects):
    """Return a script in which a repair of the dependence is followed by a square."""
    return {
        "": Model(groups=50, curve_x=40),
        "square_x": Model(40, groups=50),
        repair: Model(curve_x=40, effects=effects),
        f"{repair} square_x": Model(40, effects=final_effects),
    }


def test_a_repair_after_one_of_no_use_is_compared_with_the_last_usable_fit():
    (_, curve), _ = concluded(after_dependence("random", UNUSABLE, {"x": (1, 0.1)}))
    assert (curve.impact, curve.small) == (HARMLESS, True)


def test_repairs_together_are_not_harmless_if_dependence_widens_the_errors():
    wider = {"x": (1, 0.2)}
    _, (lead, _) = concluded(after_dependence("clusters", wider, wider))
    assert lead.endswith(
        "The 2 repairs together leave the average effects much as they were, but their "
        "standard errors grow by a factor of up to 2.0."
    )


def after_a_square(**statistics):
    return {"": Model(curve_x=50, form=30), "square_x": Model(50, **statistics)}


NO_BETTER = "and no other repair that was tried fits clearly better."


@cases(
    ("script", "ending"),
    {
        "nothing fails": (after_a_square(), "no check fails."),
        "one check fails": (
            after_a_square(form=12),
            f"the test for a wrong functional form still fails, {NO_BETTER}",
        ),
        "two fail, the worst first": (
            after_a_square(form=12, normality=20),
            f"2 tests, among them that for a wrong distribution, still fail, {NO_BETTER}",
        ),
        "cut short": (
            additive({f"square_{name}": 90 - 15 * k for k, name in enumerate("xzuvw")}),
            "the test for a curve in w still fails. The search stops at 4 repairs: diagnose that "
            "fit to go "
            "on.",
        ),
        "a check passes, but alone would fail at 1%": (
            after_a_square(form=chi2(0.0099)),
            "no check fails. With the repairs, the test for a wrong functional form no longer "
            "fails, but only because of the allowance for many tests: alone, its p-value is "
            "below 0.01.",
        ),
        "it would pass alone too": (after_a_square(form=chi2(0.0101)), "no check fails."),
        "it never failed": (after_a_square(normality=chi2(0.0099)), "no check fails."),
        "a row is accounted for": (
            {
                "": Model(outliers=30, far=[7], curve_x=50),
                "square_x": Model(50),
                "-7": Model(curve_x=40),
                "-7 square_x": Model(40),
            },
            "no check fails. The repairs account for row 7, which stood out before.",
        ),
    },
)
def test_what_is_left_after_the_search(script, ending):
    _, paragraphs = concluded(script)
    assert paragraphs[-1].partition("After the last repair ")[2] == f"{ending} {IGNORES}"


def test_a_check_that_no_refit_confirms_is_mentioned_but_is_no_finding():
    findings, paragraphs = concluded({"": Model(product=12), "product": Model(1)})
    assert findings == ()
    assert paragraphs[0].startswith("No fault was detected at the 5% level")
    assert (
        paragraphs[1]
        == "A refit did not confirm what the test for an interaction of x and z suggested."
    )


@pytest.mark.parametrize(
    ("refits", "advice"),
    [({}, "Advice."), ({"square_x": Model(1)}, "No repair that was tried removes it. Advice.")],
)
def test_a_fault_without_a_repair_says_whether_one_was_tried(refits, advice):
    _, paragraphs = concluded({"": Model(curve_x=12)} | refits)
    count = "1 finding at the 5% level, allowing for the 20 checks made."
    assert paragraphs == (f"nonlinearity. {advice}", count)
