"""Information criteria, and tests of a fit against restrictions and against other fits."""

import json
from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import simresid as sr
from tests import examples

DATA = examples.table()


def test_the_statistics_of_statsmodels(probit, mroz):
    theirs = smf.probit(probit.formula, mroz).fit(disp=0)
    found = [probit.aic, probit.bic, probit.llnull, probit.pseudo_rsquared]
    assert_allclose(found, [theirs.aic, theirs.bic, theirs.llnull, theirs.prsquared], rtol=1e-7)
    assert probit.summary().facts["LR, all slopes"] == f"chi2(7) = {theirs.llr:.2f}, p < 0.001"
    test, expected = (
        probit.wald_test(["age = 0", "educ = 2 * exper"]),
        theirs.wald_test("age = 0, educ = 2 * exper", scalar=True),
    )
    assert_allclose([test.statistic, test.pvalue], [expected.statistic, expected.pvalue], rtol=1e-6)
    assert probit.to_dict()["aic"] == probit.aic


def test_cutpoints_count_as_parameters():
    theirs = OrderedModel(DATA.grade, DATA[["x", "z"]], distr="logit").fit(method="bfgs", disp=0)
    fit = sr.ordered_logit("grade ~ x + z", DATA)
    assert_allclose(
        [fit.aic, fit.bic, fit.pseudo_rsquared],
        [theirs.aic, theirs.bic, theirs.prsquared],
        rtol=1e-6,
    )


def test_every_summary_has_the_criteria_and_a_test_of_the_slopes(fit):
    facts, is_joint = fit.summary().facts, bool(fit.equations) and "amount" not in fit.equations
    assert facts["AIC, BIC"] == f"{fit.aic:.2f}, {fit.bic:.2f}"
    assert ("Pseudo R-squared" in facts, "LR, all slopes" in facts, "LR, rho = 0" in facts) == (
        not is_joint,
        not is_joint,
        is_joint and "goods_demand" not in fit.equations,
    )
    assert is_joint or 0 < fit.pseudo_rsquared < 1
    first = examples.views(fit)[0]
    assert_allclose(fit.wald_test("x = 0").statistic, first.tvalues["x"] ** 2)


def test_the_null_model_keeps_the_offset_and_the_rows():
    data = DATA.assign(x=DATA.x.mask(DATA.z < 1))
    with pytest.warns(sr.SimresidWarning, match="Dropped"):
        fit = sr.tobit("y ~ x + offset(shift)", data, spread="u", cluster="group")
    assert_allclose(fit.llnull, sr.tobit("y ~ 1", data.dropna(subset="x"), offset="shift").llf)
    assert "Wald, slopes" in fit.summary().facts


def test_the_test_of_rho_sets_the_fit_against_separate_ones():
    fit = examples.standard("heckman")
    apart = (
        sr.probit("chosen ~ x + u", DATA).llf
        + sr.linear(f"pay ~ {examples.TERMS}", DATA.dropna(subset="pay")).llf
    )
    assert_allclose(
        fit.to_dict()["overall_tests"]["LR, rho = 0"]["statistic"], 2 * (fit.llf - apart), rtol=1e-7
    )
    market = examples.standard("disequilibrium")
    expected = market.lr_test(market.refit(correlated=False)).statistic
    assert_allclose(market.to_dict()["overall_tests"]["LR, rho = 0"]["statistic"], expected)
    robust = fit.refit(cov_type="robust")
    assert_allclose(
        robust.to_dict()["overall_tests"]["Wald, rho = 0"]["statistic"],
        robust.tvalues.iloc[-1] ** 2,
    )


@pytest.mark.parametrize("method", ["2scml", "liml", "g2sp"])
def test_a_wald_test_with_instruments_uses_the_estimates_shown(method):
    fit = sr.iv_probit("d ~ z + [traded ~ u + w]", DATA, method=method)
    assert_allclose(fit.wald_test(drop="traded").statistic, fit.tvalues["traded"] ** 2)
    assert fit.summary().facts["Wald, slopes"].startswith("chi2(2)")
    assert_allclose(fit.aic, 2 * (4 + 4 + 1) - 2 * fit.llf)
    with pytest.raises(sr.NotApplicableError, match="includes a first stage"):
        fit.refit(add="x").lr_test(fit)


def test_dropping_a_term_is_tested_in_every_model(fit):
    smaller = fit.refit(drop="kind")
    test = fit.lr_test(smaller)
    assert test == smaller.lr_test(fit)
    assert_allclose(test.statistic, gain := 2 * (fit.llf - smaller.llf))
    if counted := fit.view.estimate.least_squares:
        ratio = np.expm1(gain / counted.nobs) * counted.df / 2
        assert_allclose(test.pvalue, stats.f.sf(ratio, 2, counted.df), rtol=1e-6)
    else:
        assert_allclose(test.pvalue, stats.chi2.sf(gain, 2))


TOBIT = partial(sr.tobit, "y ~ x + z", DATA)
NESTED = [
    (TOBIT, {"formula": "y ~ x + bs(z, df=4)"}, 3),
    (TOBIT, {"spread": "kind"}, 2),
    (TOBIT, {"distribution": "sinh_arcsinh"}, 2),
    (partial(sr.tobit, "y ~ z", DATA, offset="2 * x"), {"add": "x", "offset": None}, 1),
    (
        partial(sr.tobit, "heavy ~ x", DATA, left=-0.5, distribution="t(5)"),
        {"distribution": "t"},
        1,
    ),
    (partial(sr.probit, "uneven ~ x + z", DATA, spread="u"), {"spread": "center(u) + w"}, 1),
    (partial(sr.ordered_logit, "step ~ x + z", DATA), {"nominal": "z"}, 2),
]


@pytest.mark.parametrize(("call", "changes", "df"), NESTED)
def test_nesting_is_recognised(call, changes, df):
    fit = call()
    assert fit.refit(**changes).lr_test(fit).df == df
    with pytest.raises(sr.NotApplicableError, match="Use lr_test"):
        fit.refit(**changes).vuong_test(fit)


def test_craggs_model_nests_the_tobit(tobit, mroz):
    test = sr.two_part(tobit.formula, mroz).lr_test(tobit)
    assert_allclose([test.statistic, test.df], [54.29, 8], atol=0.005)
    for options in ({"link": "logit"}, {"amount": "lognormal"}, {"participation": "educ"}):
        with pytest.raises(sr.NotApplicableError, match="not nested"):
            sr.two_part(tobit.formula, mroz, **options).lr_test(tobit)


def test_the_normal_is_at_the_boundary_of_t(tobit):
    test = tobit.refit(distribution="t").lr_test(tobit)
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2)


def test_with_a_sandwich_the_lr_test_agrees_with_the_wald_test_in_a_large_sample():
    data = examples.table(20_000)
    data["y"] = data.x + data.u * np.exp(np.abs(data.w) / 2)
    fit = sr.linear("y ~ x + w", data, cov_type="robust")
    test = fit.lr_test(fit.refit(drop="w"))
    assert test.weights[0] > 2
    assert_allclose(test.pvalue, fit.wald_test("w = 0").pvalue, rtol=0.02)


def test_a_large_limit_does_not_hide_a_term_that_the_participation_lacks():
    data = DATA.assign(y=1e8 + 1e7 * DATA.spent)
    tobit = sr.tobit("y ~ x + u", data, left=1e8)
    cragg = sr.two_part("y ~ x + u", data, left=1e8, participation="x + w")
    with pytest.raises(sr.NotApplicableError, match="each part must have all the terms"):
        cragg.lr_test(tobit)


def test_clusters_of_one_row_give_the_lr_weights_of_a_robust_covariance():
    data = DATA.assign(row=range(len(DATA)))
    robust, clustered = (
        sr.tobit("y ~ x + w", data, **options).lr_test(sr.tobit("y ~ 1", data, **options)).weights
        for options in ({"cov_type": "robust"}, {"cluster": "row"})
    )
    assert_allclose(clustered, robust, rtol=2 / len(data))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: sr.tobit("y ~ x", DATA[1:]), "different rows"),
        (lambda: sr.tobit("y ~ x", DATA[::-1]), "another order"),
        (lambda: sr.tobit("I(2 * y) ~ x", DATA), "different outcomes"),
        (lambda: sr.tobit("y ~ x", DATA.assign(y=DATA.y / 2)), "different outcomes"),
        (lambda: sr.linear("y ~ x", DATA), "different rows for censored"),
        (lambda: sr.tobit("y ~ x", DATA, freq_weights="count"), "different weights"),
        (lambda: sr.tobit("y ~ x", DATA, cluster="group"), "same clusters"),
        (lambda: sr.tobit("y ~ w", DATA), "lacks a term"),
        (lambda: sr.tobit("y ~ x", DATA, offset="shift"), "lacks a term"),
        (lambda: sr.tobit("y ~ x", DATA, distribution="logistic"), "distributions differ"),
        (lambda: sr.tobit("y ~ 1", DATA, spread="u"), "does not let sigma vary"),
        (lambda: sr.tobit("y ~ x + w", DATA), "as many parameters"),
        (lambda: "y ~ x", "Expected another fit"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(other, message):
    with pytest.raises(sr.SimresidError, match=message):
        TOBIT().lr_test(other())


@pytest.mark.parametrize(
    ("correction", "penalty"), [("none", 0), ("aic", 1), ("bic", np.log(400) / 2)]
)
def test_vuongs_statistic(correction, penalty):
    fits = sr.probit("d ~ x + z", DATA), sr.logit("d ~ x", DATA)
    first, second = (
        stats.bernoulli.logpmf(DATA.d, fit.predict(kind="probability")) for fit in fits
    )
    expected = ((first - second).sum() - penalty) / np.std(first - second) / 20
    test = fits[0].vuong_test(fits[1], correction)
    assert_allclose([test.statistic, test.pvalue], [expected, 2 * stats.norm.sf(abs(expected))])
    assert_allclose(fits[1].vuong_test(fits[0], correction).statistic, -expected)


@pytest.mark.slow
def test_a_comparison_shows_the_tests_and_the_effects(tmp_path):
    tobit, cragg = sr.tobit("spent ~ x + u", DATA), sr.two_part("spent ~ x + u", DATA)
    fits = {
        "Tobit": tobit,
        "Cragg": cragg,
        "log": cragg.refit(amount="lognormal"),
        "other": TOBIT(),
    }
    found = sr.compare(fits, bootstrap=0)
    assert found.tests["test"].tolist() == ["LR test", "Vuong test", ""]
    assert found.tests["pvalue"]["Cragg"] == cragg.lr_test(tobit).pvalue
    assert "different outcomes" in found.tests["note"]["other"]
    assert_allclose(
        found.marginal_effects["Cragg"][["x", "u"]], cragg.marginal_effects()["estimate"]
    )
    assert found.statistics["log"]["bic"] == fits["log"].bic
    assert all(words in repr(found) for words in ("AIC", "effect, u", "p, Vuong test"))
    plain = json.loads(found.save(tmp_path / "fits.json").read_text())
    assert plain["tests"]["other"]["pvalue"] is None
    assert plain["fits"]["Tobit"]["marginal_effects"]["effects"][0]["variable"] == "x"
