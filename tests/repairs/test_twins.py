"""A fit and its twin get the same findings, and a repair that cannot be made says why."""

from functools import cache

import numpy as np
import pytest

import simresid as sr
from simresid.data.table.names import quoted
from tests.calibration import twins
from tests.calibration.public import require_reproduced
from tests.repairs.samples import DATA, diagnosed

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
CAUSES = {"square": "curve", "two parts": "two_part", "log": "log_outcome"}
CELLS = [(model, fault) for model, faults in twins.FAULTS.items() for fault in faults]
EVERY = [twin for kind in twins.TWINS.values() for twin in kind]


@cache
def _findings(model, fault, twin):
    fit, data, plain = twins.twin_of(
        model, twin, *twins.sample(model, fault, np.random.default_rng(0))
    )
    require_reproduced(report := sr.diagnose(fit, bootstrap=0), data)
    return twins.named(report, plain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "fault", "twin"),
    [
        pytest.param(
            *cell, twin, marks=pytest.mark.slow if (j + k) % 12 or j % 3 else pytest.mark.thorough
        )
        for j, cell in enumerate(CELLS)
        for k, twin in enumerate(EVERY)
        # The repair that rewrites most of a call meets every twin. Elsewhere they take turns.
        if cell[1] == "two parts" or (j + k) % 12 == 0
    ],
)
def test_a_twin_has_the_same_findings(model, fault, twin):
    plain = _findings(model, fault, "plain")
    assert plain[0][0] == CAUSES.get(fault, fault)
    assert _findings(model, fault, twin) == plain


def test_the_measure_of_the_study():
    result = twins.twins("probit", "square", "names", np.random.default_rng(0))
    assert result == {"same findings": True, "a finding": True}


@pytest.mark.parametrize("name", ["a`b", "`", "`a`", "a`` b"])
def test_a_backtick_in_a_name_is_doubled(name):
    data, x = DATA.rename(columns={"z": name}), quoted(name)
    fit = sr.linear(f"whole ~ {x} + I({x}**2)", data, cluster=f"firm:{quoted('g')}")
    assert fit.params.index[1] == name
    assert fit.llf == sr.linear("whole ~ z + I(z**2)", DATA).llf


@pytest.mark.thorough
@pytest.mark.parametrize("terms", ["x + Q('a`b')", "."])
def test_a_log_replaces_a_column_however_it_was_written(terms):
    data = DATA[["log", "x", "z"]].rename(columns={"z": "a`b"})
    report = diagnosed(f'sr.tobit("log ~ {terms}", data)', data)
    assert report.repaired.llf == pytest.approx(sr.tobit("log ~ x + np.log(z)", DATA).llf)


@pytest.mark.thorough
@pytest.mark.parametrize(("d", "u"), [("np", "I"), ("[d ~ 1]", "u]"), ("d`", "my d` x")])
def test_an_endogenous_variable_with_an_odd_name_is_instrumented(d, u):
    data, formula = DATA.rename(columns={"d": d, "u": u}), f"bent ~ x + [{quoted(d)} ~ {quoted(u)}]"
    expected = sr.iv_probit("bent ~ x + [d + I(d**2) ~ u + I(u**2)]", DATA)
    assert diagnosed(f"sr.iv_probit({formula!r}, data)", data).repaired.llf == expected.llf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "repair"),
    [
        (
            "sr.tobit('hurdle ~ x', data, offset='u / 10')",
            "sr.two_part('hurdle ~ x', data, participation='x + I(u / 10)', "
            "offset={'amount': 'u / 10'})",
        ),
        (
            "sr.tobit('capped ~ x + offset(u / 10)', data, left=None, right=10)",
            "sr.two_part('I(10 - capped) ~ x', data, participation='x + I(u / 10)', "
            "offset={'amount': '-(u / 10)'})",
        ),
        (
            "sr.tobit('hurdle ~ x + offset(0.5 * x)', data)",
            "sr.two_part('hurdle ~ x', data, offset={'amount': '0.5 * x'})",
        ),
        (
            "sr.tobit('hurdle ~ x', data, left='0 * x', right=np.inf)",
            "sr.two_part('hurdle ~ x', data)",
        ),
        (
            "sr.tobit('positive ~ x', data, left='0 * u + 1.5', offset='u')",
            "sr.tobit('np.log(positive) ~ x + u', data, left='np.log(0 * u + 1.5)')",
        ),
    ],
)
def test_an_offset_or_a_limit_is_carried_into_another_model(call, repair):
    assert diagnosed(call).findings[0].repair.code == repair


def _line(b, table):
    return b["a"] + b["b"] * table["x"] + b["c"] * table["z"]


_FUNCTION = {"mean": _line, "start": {"a": 0.5, "b": 0, "c": 0}}
_NO_TERMS = "The search cannot change a mean= function"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "formula", "options", "cause", "reason"),
    [
        (sr.tobit, "hurdle ~ x", {"left": "z / 1000"}, "two_part", "differs between the rows."),
        (sr.iv_tobit, "hurdle ~ x + [d ~ u]", {}, "two_part", "takes no instruments."),
        (sr.tobit, "hurdle ~ x + z", _FUNCTION, "two_part", "takes no mean= function."),
        (sr.tobit, "square ~ x + z", _FUNCTION, "curve", _NO_TERMS),
        (sr.iv_tobit, "spread ~ x + [d ~ u]", {}, "spread", "This model takes no spread=."),
    ],
)
def test_a_cause_without_a_repair_is_named_with_the_reason(model, formula, options, cause, reason):
    report = sr.diagnose(model(formula, DATA, **options), bootstrap=0)
    assert reason in report.skipped[f"look for the cause {cause!r}"]
    assert cause in [finding.cause for finding in report.findings if not finding.repair]


@pytest.mark.thorough
def test_no_reason_is_given_for_a_cause_that_is_not_in_doubt():
    report = sr.diagnose(sr.tobit("lacks_w ~ x + z", DATA, left="z / 1e9"), bootstrap=0, add="w")
    assert report.findings[0].cause == "omitted"
    assert not report.skipped
