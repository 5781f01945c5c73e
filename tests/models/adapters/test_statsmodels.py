import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import simresid as sr
from tests import examples

FORMULA = "d ~ x + np.log(z) + kind"
GROUPED = "d + I(count - d) ~ x + z + kind"
PROBIT = sm.families.Binomial(sm.families.links.Probit())


@pytest.fixture
def data():
    table = examples.table().dropna(axis=1).set_axis(np.arange(400) // 2)
    table["x"] = table.x.mask(np.isin(np.arange(400), [3, 10]))
    return table


def linked(name):
    return sm.families.Binomial(getattr(sm.families.links, name)())


def regressors(data):
    return sm.add_constant(data[["x", "z"]])


def clustered(data, **keywords):
    return {
        "cov_type": "cluster",
        "cov_kwds": {"groups": data.dropna().group.to_numpy(), **keywords},
    }


CASES = {
    "formula": lambda d: smf.probit(FORMULA, d).fit(disp=0),
    "frames": lambda d: sm.Probit(d.d, regressors(d), missing="drop").fit(disp=0),
    "arrays": lambda d: sm.Probit(d.d.to_numpy(), regressors(d).to_numpy(), missing="drop").fit(
        disp=0
    ),
    "offset": lambda d: smf.probit(FORMULA, d.dropna(), offset=d.dropna()["shift"]).fit(disp=0),
    "robust": lambda d: smf.probit(FORMULA, d).fit(disp=0, cov_type="HC1"),
    "cluster": lambda d: smf.probit(FORMULA, d).fit(disp=0, **clustered(d)),
    "plain cluster": lambda d: smf.probit(FORMULA, d).fit(
        disp=0, **clustered(d, use_correction=False)
    ),
    "glm": lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(tol=1e-13),
    "logit": lambda d: smf.logit(FORMULA, d).fit(disp=0),
    "logit cluster": lambda d: smf.logit(FORMULA, d).fit(disp=0, **clustered(d)),
    "glm logit": lambda d: smf.glm(FORMULA, d, family=sm.families.Binomial()).fit(tol=1e-13),
    "glm cloglog": lambda d: smf.glm(FORMULA, d, family=linked("CLogLog")).fit(tol=1e-13),
    "glm loglog": lambda d: smf.glm(FORMULA, d, family=linked("LogLog")).fit(method="newton"),
    "glm newton": lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(method="newton"),
    "glm eim": lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(tol=1e-13, cov_type="eim"),
    "glm newton eim": lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(
        method="newton", cov_type="eim"
    ),
    "glm robust": lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(tol=1e-13, cov_type="HC0"),
    "glm cluster": lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(tol=1e-13, **clustered(d)),
    "glm labels": lambda d: smf.glm(
        "d ~ x", d.assign(d=d.d.map({0: "no", 1: "yes"})), family=PROBIT
    ).fit(tol=1e-13),
    "glm sides": lambda d: smf.glm(
        FORMULA, d, family=PROBIT, freq_weights=d["count"], offset=d["shift"]
    ).fit(tol=1e-13),
    "trials": lambda d: smf.glm(GROUPED, d, family=linked("Probit")).fit(tol=1e-13),
    "trials robust": lambda d: smf.glm(GROUPED, d, family=linked("Probit")).fit(
        tol=1e-13, cov_type="HC0"
    ),
    "zero weights": lambda d: smf.glm(FORMULA, d, family=PROBIT, freq_weights=d["count"] - 1).fit(
        tol=1e-13
    ),
}


@pytest.mark.thorough
@pytest.mark.parametrize("case", CASES)
def test_an_imported_fit_keeps_its_estimates_and_errors(data, case):
    result = CASES[case](data)
    fit = sr.from_statsmodels(result)
    assert list(fit.params.index) == result.model.exog_names
    assert_allclose(fit.params, result.params, rtol=1e-5)
    assert_allclose(fit.bse, result.bse, rtol=1e-5)
    # The likelihood of single trials lacks the binomial coefficients.
    ways = np.log(special.comb(*data.dropna()[["count", "d"]].to_numpy().T)).sum()
    assert_allclose(fit.llf + ways * case.startswith("trials"), result.llf)
    assert fit.rows_dropped == {
        "offset": 0,
        "zero weights": 400 - (data.dropna()["count"] > 1).sum(),
    }.get(case, 2)


@pytest.mark.thorough
@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize(
    ("terms", "dropped"),
    [
        ("x + w + z", ["w"]),
        ("x + kind * z", ["kind[T.b]", "kind[T.c]:z"]),
        ("x + I(z - z.mean()) + np.log(z / z.max())", None),
    ],
)
def test_new_rows_get_the_columns_and_statistics_of_the_fit(engine, terms, dropped, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    data = examples.table()
    result = smf.probit(f"d ~ {terms}", data, drop_cols=dropped).fit(disp=0)
    found = sr.from_statsmodels(result).predict(data.head(3), "probability")
    assert_allclose(found, result.predict()[:3])


@pytest.mark.thorough
@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_an_imported_formula_behaves_like_our_own(data, engine, monkeypatch):
    if hasattr(statsmodels.formula, "options"):  # Earlier versions have only patsy.
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    data = data.reset_index(drop=True)
    result = CASES["formula"](data)
    with pytest.warns(sr.SimresidWarning, match="Dropped 2 rows"):
        own = sr.probit(FORMULA, data)
    fit = sr.from_statsmodels(result)
    # statsmodels puts factors first, and with them their place in the name of an interaction.
    checks = (
        f.check("w", bootstrap=19)[["statistic", "pvalue"]]
        .rename(lambda name: ":".join(sorted(name.split(":"))))
        .sort_index()
        for f in (fit, own)
    )
    pd.testing.assert_frame_equal(*checks)
    pd.testing.assert_frame_equal(sr.trend(result, "w"), sr.trend(own, "w"))
    assert_allclose(fit.predict(data.iloc[20:23]), own.predict(data.iloc[20:23]))
    assert fit.simulate(0).wald_test(drop="kind").df == 2
    assert sr.diagnose(result, bootstrap=0).to_dict()["fit"]["rows_dropped"] == 2
    assert sr.plot.component(result, "z").get_xlabel() == "z"


def test_full_length_values_pair_with_an_array_fit(data):
    fits = [sr.from_statsmodels(CASES["arrays"](data)), sr.probit("d ~ x + z", data.dropna())]
    assert_allclose(
        fits[0].score_test(data.w.to_numpy()).statistic, fits[1].score_test("w").statistic
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_an_imported_fit_is_refitted_on_its_own_rows(data, case):
    fit = sr.from_statsmodels(CASES[case](data))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.SimresidWarning)
        same, wider = fit.refit(), fit.refit(spread="x2" if case == "arrays" else "z")
    assert_allclose(same.params.sort_index(), fit.params.sort_index())
    assert (wider.nobs, wider.cov_type) == (fit.nobs, fit.cov_type)
    assert len(wider.params) == len(fit.params) + 1
    assert 0 < wider.llf - fit.llf < 8


def test_an_imported_formula_that_means_something_else_here_is_not_refitted(data):
    fit = sr.from_statsmodels(smf.probit("d ~ x + w + z", data, drop_cols=["w"]).fit(disp=0))
    with pytest.raises(sr.OptionError, match="cannot repeat the statsmodels fit"):
        fit.refit(spread="z")


@pytest.mark.thorough
@pytest.mark.parametrize("distr", ["probit", "logit", stats.gumbel_l])
@pytest.mark.parametrize("from_formula", [True, False])
def test_an_ordered_model_is_imported(data, from_formula, distr):
    data["grade"] = pd.Categorical.from_codes(data.grade, list("edcba"), ordered=True)
    complete = data.dropna(subset="x")
    model = (
        OrderedModel.from_formula("grade ~ x + kind", data, distr=distr)
        if from_formula
        else OrderedModel(complete.grade, complete[["x", "z"]], distr=distr)
    )
    result = model.fit(method="bfgs", disp=0, gtol=1e-7)
    fit = sr.from_statsmodels(result)
    assert_allclose(fit.params, result.params[fit.params.index], atol=1e-5)
    assert_allclose(fit.bse, result.bse[fit.params.index], rtol=1e-4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.SimresidWarning)
        assert_allclose(fit.refit().thresholds, fit.thresholds)
    assert_allclose(
        fit.thresholds, model.transform_threshold_params(result.params)[1:-1], atol=1e-5
    )
    assert list(fit.thresholds.index) == ["e|d", "d|c", "c|b", "b|a"]
    assert_allclose(fit.predict(complete, kind="probability"), result.predict(), atol=1e-5)


COUNTS, LINEAR, POISSON = (
    "claims ~ x + np.log(z) + kind",
    "earned ~ x + kind",
    sm.families.Poisson(),
)
PRECISELY = {"disp": 0, "gtol": 1e-9, "maxiter": 500}
OTHERS = {
    "ols": lambda d: smf.ols(LINEAR, d).fit(),
    "ols arrays": lambda d: sm.OLS(d.earned, regressors(d), missing="drop").fit(),
    "ols HC0": lambda d: smf.ols(LINEAR, d).fit(cov_type="HC0"),
    "ols HC1": lambda d: smf.ols(LINEAR, d).fit(cov_type="HC1"),
    "ols cluster": lambda d: smf.ols(LINEAR, d).fit(**clustered(d)),
    "gaussian": lambda d: smf.glm(LINEAR, d, offset=d["shift"], freq_weights=d["count"]).fit(),
    "gaussian robust": lambda d: smf.glm(LINEAR, d).fit(cov_type="HC1"),
    "poisson": lambda d: smf.poisson(COUNTS, d, exposure=d.span).fit(disp=0),
    "poisson cluster": lambda d: smf.poisson(COUNTS, d).fit(disp=0, **clustered(d)),
    "poisson glm": lambda d: smf.glm(
        COUNTS, d, family=POISSON, exposure=d["count"] * 2.0, offset=d["shift"]
    ).fit(tol=1e-13),
    "poisson glm robust": lambda d: smf.glm(COUNTS, d, family=POISSON).fit(
        tol=1e-13, cov_type="HC0"
    ),
    "nb2": lambda d: smf.negativebinomial(COUNTS, d, exposure=d.span).fit(**PRECISELY),
    "nb2 robust": lambda d: smf.negativebinomial(COUNTS, d).fit(**PRECISELY, cov_type="HC0"),
    "nbp": lambda d: sm.NegativeBinomialP.from_formula(COUNTS, d).fit(disp=0, method="newton"),
}


@pytest.mark.thorough
@pytest.mark.parametrize("case", OTHERS)
def test_linear_and_count_models_keep_their_estimates_and_errors(data, case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = OTHERS[case](data)
        fit = sr.from_statsmodels(result)
        again = fit.refit()
    names = result.params.index
    assert_allclose(fit.params[names], result.params, rtol=1e-5)
    assert_allclose(fit.bse[names], result.bse, rtol=1e-4)
    assert_allclose(fit.llf, result.llf)
    assert_allclose(again.params.sort_index(), fit.params.sort_index())
    assert fit.rows_dropped == 2


@pytest.mark.slow
def test_a_result_goes_to_every_entry_point_as_it_is(data):
    data = data.dropna().reset_index(drop=True)
    result = smf.poisson(COUNTS, data, exposure=data.span).fit(disp=0)
    report = sr.diagnose(result, bootstrap=0)
    assert report.findings[0].cause == "dispersion"
    code = f"sr.negative_binomial({COUNTS!r}, data, exposure='span'"
    assert report.findings[0].alternative.code.startswith(code)
    own = sr.poisson(COUNTS, data, exposure="span")
    pd.testing.assert_frame_equal(sr.trend(result, "x"), sr.trend(own, "x"))
    assert sr.plot.rootogram(result).get_xlabel() == "claims"
    table = sr.compare({"Poisson": result, "NB": report.repaired}, bootstrap=0).params
    assert_allclose(table["Poisson"]["x"], result.params["x"])


def reordered(data):
    result = smf.probit(FORMULA, data).fit(disp=0)
    data.sort_values("z", inplace=True, ignore_index=True)
    return result


REFUSALS = [
    (
        lambda d: smf.glm(FORMULA, d, family=linked("Cauchy"), freq_weights=d["count"]).fit(),
        "Cauchy link",
    ),
    (lambda d: smf.rlm(FORMULA, d).fit(), "RLM"),
    (lambda d: smf.ols(FORMULA, d).fit(cov_type="HC3"), "HC3"),
    (lambda d: smf.ols(FORMULA, d).fit_regularized(alpha=0.1), "penalised"),
    (lambda d: smf.glm(FORMULA, d).fit(scale=3.0), "scale other than that of its residuals"),
    (lambda d: smf.poisson(COUNTS, d).fit_regularized(alpha=1, disp=0), "penalised"),
    (lambda d: smf.negativebinomial(COUNTS, d).fit(disp=0, maxiter=2), "did not converge"),
    (lambda d: smf.gee(FORMULA, "group", d.dropna(), family=PROBIT).fit(), "GEE"),
    (lambda d: smf.probit(FORMULA, d).fit_regularized(alpha=1, disp=0), "penalised"),
    (lambda d: smf.glm(FORMULA, d, family=PROBIT).fit_regularized(alpha=0.01), "penalised"),
    (lambda d: smf.glm(FORMULA, d, family=PROBIT).fit_constrained("x = 1"), "constrained"),
    (lambda d: smf.probit(FORMULA, d).fit(disp=0, maxiter=1), "did not converge"),
    (lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(maxiter=1), "did not converge"),
    (lambda d: smf.glm(FORMULA, d, family=PROBIT, var_weights=d["count"]).fit(), "var_weights"),
    (lambda d: smf.glm(FORMULA, d, family=PROBIT).fit(scale="X2"), "scale"),
    (
        lambda d: smf.glm(
            "I(z / 4) ~ x", d, family=sm.families.Binomial(sm.families.links.CLogLog())
        ).fit(),
        "not binary",
    ),
    (lambda d: smf.probit(FORMULA, d).fit(disp=0, cov_type="HAC", cov_kwds={"maxlags": 2}), "HAC"),
    (
        lambda d: smf.probit(FORMULA, d).fit(
            disp=0,
            cov_type="cluster",
            cov_kwds={"groups": d.dropna()[["group", "count"]].to_numpy()},
        ),
        "Two-way",
    ),
    (
        lambda d: smf.glm(FORMULA, d.assign(d=d.d | (d.kind == "c")), family=PROBIT).fit(),
        r"separation by 'kind\[T.c\]'",
    ),
    (lambda d: smf.probit(FORMULA, d), r"\.fit\(\)"),
    (
        lambda d: OrderedModel(d.grade, d[["z"]], distr=stats.laplace).fit(disp=0),
        "laplace distribution",
    ),
    (
        lambda d: OrderedModel(d.grade, d[["z"]], distr="probit").fit(disp=0, maxiter=3),
        "did not converge",
    ),
    (reordered, "changed or reordered"),
]


@pytest.mark.thorough
@pytest.mark.parametrize(("make", "message"), REFUSALS)
def test_what_cannot_be_honoured_is_refused(data, make, message):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = make(data)
    with pytest.raises(sr.SimresidError, match=message):
        sr.from_statsmodels(result)
