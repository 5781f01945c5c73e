"""Each cause is named, in each kind of model, with the repair that a textbook would give."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from tests.repairs.samples import DATA, diagnosed

LOWER = np.log(1.5).item()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("formula", "cause", "variables", "ending"),
    [
        ("square ~ x + z", "curve", ("z",), "z + I(z**2)', data)"),
        ("square ~ x + `my z`", "curve", ("my z",), "I(`my z`**2)', data)"),
        ("log ~ x + z", "curve", ("z",), "~ x + np.log(z)', data)"),
        ("levels ~ x + z + few", "curve", ("few",), "z + C(few)', data)"),
        ("spike ~ x + z + heaped", "curve", ("heaped",), "I(heaped == 0)', data)"),
        ("product ~ x + z", "interaction", ("x", "z"), "z + x:z', data)"),
        ("by_group ~ x + z + g", "interaction", ("x", "g"), "g + x:g', data)"),
        ("lacks_w ~ x + z", "omitted", ("w",), "z + w', data)"),
        ("spread ~ x + z", "spread", ("x",), "data, spread='x')"),
        ("tails ~ x + z", "distribution", (), "data, distribution='t')"),
        ("hurdle ~ x", "two_part", (), "sr.two_part('hurdle ~ x', data)"),
        ("spread ~ 0 + x + w", "intercept", (), "'spread ~ x + w', data)"),
    ],
)
def test_a_tobit_gets_the_true_cause_first(formula, cause, variables, ending):
    report = diagnosed(f"sr.tobit({formula!r}, data)", add=["w", "u"])
    first = report.findings[0]
    assert (first.cause, first.variables) == (cause, variables)
    assert first.repair.code.endswith(ending)
    assert first.repair.gain == pytest.approx(first.repair.fit.llf - report.fit.llf)
    assert len(report.findings) == 1 or cause == "intercept"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "equation"),
    [
        ("sr.logit('binary ~ x + z', data)", None),
        ("sr.probit('binary ~ x + z', data, cluster=data['firm'].to_numpy())", None),
        ("sr.linear('whole ~ x + z', data, cov_type='robust')", None),
        ("sr.tobit('square ~ z + offset(0.6 * x)', data)", None),
        ("sr.truncated('square ~ x + z', data[data['square'] > 0])", None),
        ("sr.ordered_probit('rating ~ x + z', data)", None),
        ("sr.interval_regression('lo + hi ~ x + z', data)", None),
        ("sr.iv_probit('binary ~ x + z + [d ~ u]', data)", None),
        ("sr.heckman('seen ~ x + z', 'selected ~ u', data)", "outcome"),
        ("sr.heckman('seen ~ x + z', 'selected ~ u', data).equation('outcome')", "outcome"),
        ("sr.bivariate_probit('selected ~ u', 'binary ~ x + z', data)", "binary"),
        ("sr.sur(['d ~ u', 'whole ~ x + z'], data)", "whole"),
    ],
)
def test_every_model_gets_its_curve_in_the_right_equation(call, equation):
    data = DATA[DATA["square"] > 0] if "truncated" in call else DATA
    report = diagnosed(call, data)
    first = report.findings[0]
    assert (first.cause, first.variables, first.equation) == ("curve", ("z",), equation)
    assert len(report.repaired.params) > len(report.fit.params)
    assert not any("nonlinearity:z" in name for name in report.remaining)


def test_a_curve_in_an_endogenous_variable_is_instrumented():
    (finding,) = diagnosed("sr.iv_probit('bent ~ x + [d ~ u]', data)").findings
    assert "[d + I(d**2) ~ u + I(u**2)]" in finding.repair.code


def test_lines_that_are_not_parallel():
    (finding,) = diagnosed("sr.ordered_probit('crossing ~ x + z', data)").findings
    assert (finding.cause, finding.variables) == ("parallel_lines", ("z",))
    assert finding.repair.code.endswith("nominal='z')")


def test_the_log_of_an_outcome_is_judged_with_its_jacobian():
    report = diagnosed("sr.linear('wage ~ x', data, distribution='logistic')")
    (finding,), logs = report.findings, smf.ols("np.log(wage) ~ x", DATA).fit()
    assert finding.cause == "log_outcome"
    expected = logs.llf - np.log(DATA["wage"]).sum() - report.fit.llf
    assert finding.repair.gain == pytest.approx(expected)
    mean = np.exp(logs.fittedvalues + logs.ssr / logs.nobs / 2).mean()
    assert report.impact["after"]["x"] == pytest.approx(logs.params["x"] * mean, rel=1e-6)


def test_in_a_tobit_the_limit_goes_into_logs_too():
    report = diagnosed("sr.tobit('positive ~ x', data, left=1.5)")
    (finding,), y = report.findings, DATA["positive"]
    assert finding.repair.code == f"sr.tobit('np.log(positive) ~ x', data, left={LOWER})"
    constant, slope, sigma = finding.repair.fit.params
    law = stats.lognorm(sigma, scale=np.exp(constant + slope * DATA["x"]))
    llf = np.where(y > 1.5, law.logpdf(y), law.logcdf(y)).sum()
    assert finding.repair.gain == pytest.approx(llf - report.fit.llf)
    assert report.impact["change"].isna().all()
    assert "only by sign and significance" in report.conclusion


def test_a_log_needs_a_positive_outcome():
    with pytest.raises(sr.DataError, match=r"'fine' has no log in \d+ rows"):
        sr.linear("fine ~ x", DATA, log=True)


def test_two_parts_below_an_upper_limit_mirror_those_above_a_lower_one():
    above = diagnosed("sr.tobit('hurdle ~ x', data)")
    below = diagnosed("sr.tobit('capped ~ x', data, left=None, right=10)")
    assert below.findings[0].repair.code == "sr.two_part('I(10 - capped) ~ x', data)"
    assert_allclose(below.impact[["before", "after"]], -above.impact[["before", "after"]], 1e-5)
    assert below.impact.attrs["prediction_after"] == "the mean of capped"


def test_a_term_that_is_there_is_not_proposed_again():
    data = DATA.assign(zsq=DATA["z"] ** 2, y=np.maximum(DATA["whole"] + (DATA["z"] - 1.5) ** 3, 0))
    report = diagnosed("sr.tobit('y ~ x + z + zsq', data)", data)
    assert report.findings[0].variables == ("z",)
    assert report.repaired.formula == "y ~ x + z + I(z**2) + I(z**3)"
    assert "write zsq as I(z**2)" in report.conclusion
    assert not report.skipped


def test_a_model_that_cannot_take_the_repair_names_one_that_can():
    data = DATA.assign(y=DATA["heavy"].where(DATA["selected"] == 1))
    report = diagnosed("sr.heckman('y ~ x + z', 'selected ~ u', data)", data)
    first = report.findings[0]
    assert (first.cause, first.equation, first.repair) == ("distribution", "outcome", None)
    assert "sr.linear does, but it ignores the selection" in first.advice
    assert set(first.symptoms) == {"joint.normality", "outliers"}


def test_a_mean_of_ones_own_is_not_given_terms():
    def mean(p, rows):
        return p["a"] + p["b"] * rows["x"] + p["c"] * rows["z"]

    fit = sr.tobit("square ~ x + z", DATA, mean=mean, start=dict.fromkeys("abc", 0.0))
    first = sr.diagnose(fit).findings[0]
    assert (first.cause, first.variables, first.repair) == ("curve", ("z",), None)
    assert "your mean function" in first.advice


def test_a_fit_from_arrays_or_from_statsmodels_has_code_that_runs():
    design = np.column_stack([np.ones(len(DATA)), DATA[["x", "z"]]])
    sources = sr.probit(DATA["binary"].to_numpy(), design), smf.probit("binary ~ x + z", DATA)
    expected = sr.probit("binary ~ x + z + I(z**2)", DATA).llf
    for source in (sources[0], sources[1].fit(disp=0)):
        repair = sr.diagnose(source).findings[0].repair
        assert eval(repair.code, {"sr": sr, "data": repair.data}).llf == pytest.approx(expected)


def test_a_spread_is_repaired_though_its_variable_has_no_effect_on_a_middle_level():
    latent = DATA["x"] + DATA["u"] * np.exp(0.4 * DATA["w"])
    data = DATA.assign(y=np.digitize(latent, [-1.2, -0.4, 0.4, 1.2]))
    (finding,) = diagnosed("sr.ordered_probit('y ~ x + w', data)", data).findings
    assert finding.repair.code.endswith("spread='w')")
