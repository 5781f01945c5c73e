"""The dispersion of events among trials: its check, its finding, its repair and its picture."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import simresid as sr
from simresid.diagnostics.dependence import NeighbourCorrelation
from simresid.diagnostics.trials import TrialCounts
from tests.calibration import study, trials

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")


def sample(design="plain", **fault):
    return trials.sample(design, np.random.default_rng(0), **fault)


WIDE, NARROW = sample(rho=0.15), sample(rho=-1)
SMALL = WIDE.head(60)


def row(fit):
    return fit.check(bootstrap=0).loc["dispersion"]


def findings(fit, **options):
    return sr.diagnose(fit, bootstrap=0, **options).findings


def glm(data, link="Logit", **options):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    return smf.glm("k + I(n - k) ~ x", data, family=family).fit(tol=1e-13, **options)


@pytest.mark.parametrize(("model", "link"), [(sr.logit, "Logit"), (sr.probit, "Probit")])
def test_the_effect_is_pearsons_statistic_over_its_degrees_of_freedom(model, link):
    result, check = glm(WIDE, link), row(model("k ~ x", WIDE, trials="n"))
    assert_allclose(check["effect"], result.pearson_chi2 / result.df_resid, rtol=1e-6)
    assert f"{result.pearson_chi2:.0f} on 198 degrees" in check["note"]
    assert_allclose(row(sr.from_statsmodels(result))["statistic"], check["statistic"], rtol=1e-5)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_statistic_is_that_of_a_quadratic_form_in_the_single_trials(is_weighted):
    data = sample("12 rows", rho=0.05).assign(w=np.linspace(2, 1, 12) if is_weighted else 1.0)
    fit = trials.fitted(data, "k ~ x", sampling_weights="w" if is_weighted else None)
    owner = np.repeat(np.arange(12), data.n)
    y = np.concatenate([np.arange(n) < k for k, n in zip(data.k, data.n, strict=True)])
    p, w = fit.predict(kind="probability").to_numpy()[owner], data.w.to_numpy()[owner]
    sd = np.sqrt(p * (1 - p))
    slopes = sd[:, None] * np.column_stack([np.ones(len(p)), data.x.to_numpy()[owner]])
    rest = np.eye(len(p)) - slopes @ np.linalg.solve(slopes.T * w @ slopes, slopes.T * w)
    pairs = w * ((owner[:, None] == owner) - np.eye(len(p)))
    form, errors, skew = pairs @ rest @ rest.T, (y - p) / sd, (1 - 2 * p) / sd
    variance = 2 * np.trace(form @ form)
    third = 8 * np.trace(form @ form @ form) + 4 * skew @ pairs**3 @ skew
    terms = np.bincount(owner, errors * (pairs @ errors)) / data.w
    expected = np.average(data.w, weights=data.w * data.n * (data.n - 1))
    factor = max(1, np.average(data.w, weights=data.w * terms**2) / expected)
    excess, spread = errors @ pairs @ errors - np.trace(form), np.sqrt(factor * variance)
    test = NeighbourCorrelation(excess, spread, third / variance**1.5, np.zeros(0))
    assert_allclose(row(fit)["statistic"], test.deviate**2, rtol=1e-6)


@pytest.mark.slow
def test_frequencies_count_as_repeated_rows_and_their_advice_works():
    data = SMALL.assign(f=np.arange(60) % 3 + 1)
    fit, each = trials.fitted(data, freq_weights="f"), data.loc[data.index.repeat(data.f)]
    numbers = ["statistic", "effect"]
    assert_allclose(*(list(row(one)[numbers]) for one in (fit, trials.fitted(each))), rtol=1e-6)
    first = findings(fit)[0]
    assert (first.cause, first.repair) == ("dispersion", None)
    assert "data.index.repeat" in first.advice
    assert findings(trials.fitted(each))[0].repair.fit.nobs == fit.nobs


@pytest.mark.slow
@pytest.mark.parametrize("design", ["12 rows", "rare", "steep", "frequencies"])
def test_the_level(design):
    assert 1.5 <= study.rates(trials.level, (design,), 400)["dispersion"] <= 8


@pytest.mark.slow
@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, dict])
@pytest.mark.parametrize(
    ("data", "side", "option"), [(SMALL, "over", "random="), (NARROW, "under", "cluster=")]
)
def test_the_repair_has_a_unit_for_each_row_and_its_code_runs(table, data, side, option):
    data = data.assign(x=data.x.mask(data.index == 3)).rename(columns={"k": "the k"})
    numbers = {option[:-1]: np.arange(len(data))}
    data = table({name: column.to_numpy() for name, column in data.items()})
    first = findings(trials.fitted(data, "`the k` ~ x"))[0]
    assert (first.cause, first.check) == ("dispersion", "dispersion")
    assert first.title == f"The counts of events are {side}dispersed"
    assert option in first.repair.code
    for same in (
        eval(first.repair.code, {"sr": sr, "data": data}),
        trials.fitted(data, "`the k` ~ x", **numbers),
    ):
        assert_allclose([same.params, same.bse], [first.repair.fit.params, first.repair.fit.bse])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fit", "advice"),
    [
        (lambda: trials.fitted(SMALL, cov_type="robust"), "Give each row a random"),
        (lambda: trials.fitted(SMALL, sampling_weights=1 + SMALL.kind), "errors by row"),
        (lambda: trials.fitted(SMALL.assign(k=SMALL.k * 99, n=SMALL.n * 99)), "errors by row"),
        (lambda: trials.fitted(sample(rho=0.15, shared=0.7), random="g"), "errors by g"),
        (lambda: sr.logit(SMALL.k, SMALL[["x"]].assign(one=1), trials=SMALL.n), "Give each row"),
        (lambda: sr.from_statsmodels(glm(SMALL)), "Give each row a random"),
    ],
)
def test_each_design_gets_a_repair_that_clears_the_check(fit, advice):
    first = findings(fit := fit())[0]
    assert first.cause == "dispersion"
    assert advice in first.advice
    assert ("Robust ones take each trial" in first.size) == (fit.cov_type == "robust")
    assert np.isnan(row(first.repair.fit)["adjusted_pvalue"])
    assert first.repair.fit.bse["x"] > 1.2 * fit.bse["x"]
    assert findings(fit, repair=False)[0].cause == "dispersion"


@pytest.mark.slow
def test_under_a_random_intercept_a_correct_model_has_a_standard_normal_deviate():
    def deviate(seed):
        data = trials.sample("plain", np.random.default_rng(seed), shared=0.5).iloc[::2]
        view = trials.fitted(data, random="g").view
        return TrialCounts.of(view.estimate, view.sample).dispersion().deviate

    deviates = np.array([deviate(seed) for seed in range(150)])
    assert abs(deviates.mean()) < 0.25
    assert 0.8 < deviates.std() < 1.2


def test_clusters_hold_the_rows():
    for fit in (trials.fitted(WIDE, cluster="g"), sr.from_statsmodels(glm(WIDE, cov_type="HC0"))):
        check = row(fit)
        assert check["pvalue"] < 1e-6
        assert np.isnan(check["adjusted_pvalue"])
        assert "clusters hold whole rows" in check["note"]


def test_where_it_does_not_apply():
    single = WIDE.assign(k=WIDE.k % 2, n=1)
    assert "dispersion" not in sr.logit("k ~ x", single).check(bootstrap=0).index
    assert "more than one trial" in row(trials.fitted(single))["note"]
    saturated = pd.DataFrame({"k": [3, 8, 5], "n": 12, "kind": range(3)})
    assert "no freedom" in row(trials.fitted(saturated, "k ~ C(kind)"))["note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [({"rho": 0.3}, "dispersion"), ({"shared": 0.7}, "groups"), ({"square": 0.4}, "curve")],
)
def test_it_is_told_from_a_group_effect_and_from_a_curve(fault, cause):
    fit = trials.fitted(sample(**fault))
    assert row(fit)["adjusted_pvalue"] < 0.05
    assert findings(fit, group="g")[0].cause == cause


@pytest.mark.thorough
def test_the_picture_has_each_rows_studentised_residual():
    first = findings(trials.fitted(SMALL, "k ~ x"), repair=False)[0]
    table, result = sr.tables.finding(first), glm(SMALL)
    leverages = result.get_hat_matrix_diag(observed=False)
    assert_allclose(table["estimate"], result.resid_pearson / np.sqrt(1 - leverages), atol=1e-6)
    assert_allclose(table["x"], special.expit(result.model.exog @ result.params), rtol=1e-6)
    assert_allclose(table["reach"], 2 * np.sqrt(result.pearson_chi2 / 58), rtol=1e-6)
    assert sr.plot.finding(first).get_xlabel() == "Fitted probability"


@pytest.mark.parametrize(("data", "words"), [(WIDE, "vary more"), (NARROW, "vary less")])
def test_outside_simulations_of_trials(data, words):
    law = stats.binom(data.n, trials.fitted(data).predict(kind="probability"))
    report = sr.diagnose(sr.from_cdf("k", law, data, variables="x", draws=199), group="g")
    assert report.findings[0].cause == "dispersion"
    assert words in report.findings[0].title
    assert ("held-out rows" in report.findings[0].advice) == (data is NARROW)
    assert "so it is no finding" not in report.conclusion


@pytest.mark.thorough
@pytest.mark.parametrize("mean", [1, 30, 10_000])
@pytest.mark.parametrize("fault", ["overdispersed", "underdispersed"])
def test_outside_simulations_of_counts(fault, mean):
    rates = study.rates(trials.counts_outside, (fault, mean), 5)
    assert rates["first"] == 100
    assert rates["only"] >= 60


@pytest.mark.slow
def test_intercepts_that_were_kept_are_not_taken_for_underdispersion():
    assert study.rates(trials.correct_outside, ("intercepts kept",), 40)["any finding"] <= 10


@pytest.mark.thorough
@pytest.mark.parametrize("mean", [3, 30, 10_000])
def test_added_zeros_are_not_taken_for_the_dispersion_that_they_cause(mean):
    rng = np.random.default_rng(0)
    y = rng.poisson(mean, 400) * (rng.random(400) > 0.15)
    report = sr.diagnose(sr.from_cdf(y, stats.poisson(y.mean()), draws=199))
    assert report.findings[0].cause == "zeros"
    assert "dispersion" in report.findings[0].symptoms
