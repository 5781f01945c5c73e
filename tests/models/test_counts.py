"""Poisson, negative binomial and hurdle models: references, checks, findings and refusals."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from tests import examples
from tests.calibration import counts
from tests.references import COUNTS

FORMULA = "exper ~ educ + kidsge6 + nwifeinc"
DATA = examples.table()


@pytest.fixture
def women(mroz):
    return mroz.assign(span=mroz.age - mroz.educ)


@pytest.mark.parametrize("name", COUNTS)
def test_estimates_and_errors_are_those_of_mass_and_pscl(women, name):
    if name.startswith("hurdle"):
        options = {"amount": name[7:], "participation": "educ + age", "link": "logit"}
        fit = sr.two_part(FORMULA, women, exposure="span", **options)
    else:  # MASS uses the expected information.
        fit = getattr(sr, name)(FORMULA, women, exposure="span", cov_type="expected")
    is_alpha = fit.params.index.get_level_values(-1) == "alpha"
    assert_allclose(fit.params[~is_alpha], COUNTS[name]["params"], rtol=2e-4)
    assert_allclose(fit.params[is_alpha], COUNTS[name].get("alpha", []), rtol=1e-5)
    # pscl differentiates numerically.
    assert_allclose(fit.bse[~is_alpha], COUNTS[name]["bse"], rtol=2e-3 if fit.equations else 1e-6)
    assert_allclose(fit.llf, COUNTS[name]["llf"], rtol=1e-9)
    assert_allclose(fit.predict(women.head(6), "observed"), COUNTS[name]["mean"], rtol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
def test_marginal_effects_are_those_of_statsmodels(women, name):
    fit = getattr(sr, name)(FORMULA, women)
    model = getattr(smf, name.replace("_", ""))(FORMULA, women)
    expected = model.fit(fit.params.to_numpy(), disp=0, method="newton").get_margeff()
    found = fit.marginal_effects().loc[["educ", "kidsge6", "nwifeinc"]]
    assert_allclose(found["estimate"], expected.margeff, rtol=1e-5)
    assert_allclose(found["std_error"], expected.margeff_se, rtol=1e-4)


def test_the_checks_of_a_poisson_fit_are_the_textbooks_score_tests():
    fit, y = examples.standard("poisson"), DATA.visits.to_numpy()
    mean, table = fit.predict(kind="observed").to_numpy(), fit.check(bootstrap=0)
    dean_lawless = ((y - mean) ** 2 - y).sum() ** 2 / (2 * mean @ mean)
    assert_allclose(table["statistic"]["dispersion"], dean_lawless, rtol=1e-3)
    design, zero = smf.ols(f"visits ~ {examples.TERMS}", DATA).exog, np.exp(-mean)
    cross = design.T @ (mean * zero)
    variance = zero @ (1 - zero) - cross @ np.linalg.solve(design.T * mean @ design, cross)
    assert_allclose(table["statistic"]["zeros"], ((y == 0) - zero).sum() ** 2 / variance, rtol=1e-3)


def test_a_residual_is_a_randomised_quantile_residual():
    fit = examples.standard("negative_binomial")
    mean, alpha = fit.predict(kind="observed"), fit.params["alpha"]
    law = stats.nbinom(1 / alpha, 1 / (1 + alpha * mean))
    levels = stats.norm.cdf(sr.tables.qq(fit, rng=1)["error"][DATA.index])
    within = (levels - law.cdf(DATA.claims - 1)) / law.pmf(DATA.claims)
    assert 0 <= within.min() <= within.max() <= 1
    assert stats.kstest(within, "uniform").pvalue > 1e-3


def test_the_rootogram_adds_up_the_rows_probabilities():
    fit = examples.standard("poisson")
    table, law = sr.tables.rootogram(fit, bootstrap=0), stats.poisson(fit.predict(kind="observed"))
    for row in table.to_dict("records"):
        assert row["observed"] == DATA.visits.between(row["from"], row["to"]).sum()
        assert_allclose(row["expected"], (law.sf(row["from"] - 1) - law.sf(row["to"])).sum())
    ax = sr.plot.rootogram(fit, bootstrap=0)
    assert_allclose([bar.get_height() for bar in ax.patches], table["observed"])
    assert_allclose(np.delete(ax.lines[0].get_ydata(), -2), table["expected"])
    with pytest.raises(sr.NotApplicableError, match="for counts"):
        sr.tables.rootogram(examples.standard("tobit"))


@pytest.mark.thorough
@pytest.mark.parametrize("fault", counts.FAULTS)
def test_a_planted_fault_is_named_and_its_printed_repair_is_the_fitted_one(fault):
    data = counts.sample("poisson", "small", 2_000, np.random.default_rng(0), fault)
    first = sr.diagnose(counts.fitted("poisson", data)).findings[0]
    assert (first.cause, frozenset(first.variables)) == counts.FAULTS[fault]
    again = eval(first.repair.code, {"sr": sr, "np": np, "data": data})
    assert_allclose(again.llf, first.repair.fit.llf)
    assert sr.tables.finding(first, bootstrap=0)["outside"].fillna(False).astype(bool).any()


@pytest.mark.thorough
def test_overdispersion_is_not_taken_for_influence_but_a_wild_count_is():
    data = counts.sample("poisson", "large", 1_000, np.random.default_rng(0), "overdispersion", 5)
    causes = [own.cause for own in sr.diagnose(counts.fitted("poisson", data)).findings]
    assert causes[0] == "dispersion"
    assert "influence" not in causes
    data = counts.sample("poisson", "small", 2_000, np.random.default_rng(0))
    data.loc[7, ["y", "x"]] = 900, 2.0
    assert sr.diagnose(counts.fitted("poisson", data)).findings[0].rows == (7,)


def test_a_robust_poisson_fit_is_judged_by_its_mean_alone():
    data = counts.sample("negative_binomial", "small", 2_000, np.random.default_rng(0))
    report = sr.diagnose(counts.fitted("poisson", data, cov_type="robust"), alpha=0.001)
    assert report.checks["pvalue"]["dispersion"] < 1e-9
    assert not report.findings
    assert "only the mean of a Poisson model needs to be right" in report.conclusion
    plain, robust = (sr.trend(fit, "x") for fit in (counts.fitted("poisson", data), report.fit))
    assert (robust["upper"] > 1.2 * plain["upper"]).all()


def test_a_tobit_on_small_whole_numbers_is_told_of_count_models(mroz):
    report = sr.diagnose(sr.tobit("kidsge6 ~ age", mroz), repair=False, bootstrap=0)
    assert "sr.poisson" in report.conclusion
    assert "sr.poisson" not in " ".join(examples.standard("tobit").notes)


def test_counts_without_overdispersion_get_the_poisson_fit():
    data = DATA.assign(y=np.random.default_rng(0).binomial(6, stats.norm.cdf(DATA.x / 3)))
    with pytest.warns(sr.SimresidWarning, match="alpha is 0"):
        fit = sr.negative_binomial("y ~ x", data)
    assert_allclose(fit.params, [*sr.poisson("y ~ x", data).params, 0])
    assert np.isnan(fit.bse["alpha"])


def test_the_lr_test_of_alpha_allows_for_its_boundary():
    data = counts.sample("poisson", "small", 300, np.random.default_rng(0), "overdispersion", 0.5)
    small, large = (counts.fitted(name, data) for name in counts.ALPHAS)
    test = large.lr_test(small)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (large.llf - small.llf), 1) / 2)


@pytest.mark.parametrize("mean", [1e6, 1e-8])
def test_extreme_means_are_fitted_and_checked(mean):
    rng = np.random.default_rng(0)
    span = np.where(np.arange(400) % 2, mean, max(mean, 3.0))
    data = DATA.assign(span=span, y=rng.poisson(span * np.exp(0.3 * DATA.x)))
    fit = sr.poisson("y ~ x", data, exposure="span")
    assert abs(fit.params["x"] - 0.3) < 4 * fit.bse["x"]
    assert fit.check(bootstrap=0)["adjusted_pvalue"].min() > 1e-3
    assert abs(fit.simulate(0).residuals.std() - 1) < 0.15


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"visits": DATA.visits - 1}, {}, "-1.0 in row .* whole number"),
        ({"visits": DATA.visits / 3}, {}, "denominator as exposure"),
        ({"visits": 0}, {}, "0 in every row"),
        ({"span": np.log(DATA.span / 2)}, {"exposure": "span"}, "not its log"),
        ({"visits": DATA.visits * (DATA.kind != "c")}, {}, "separation"),
    ],
)
@pytest.mark.parametrize("constructor", [sr.poisson, sr.negative_binomial])
def test_bad_counts_name_their_cause(constructor, changes, options, message):
    with pytest.raises(sr.SimresidError, match=message):
        constructor("visits ~ x + kind", DATA.assign(**changes), **options)
