"""A factor that is kept as codes gives the results of its dummies in full."""

import pickle
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from simresid.data.formulas import encoding
from simresid.estimation.fixed_effects.factor_predictor import FactorPredictor
from simresid.estimation.solving.maximum_likelihood import fit_one
from simresid.repairs.state import SearchState
from simresid.report.findings.conclusion import detectable
from tests.calibration import effects
from tests.calibration.study import rates

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")


@cache
def panel(rows=1_500, levels=24):
    rng = np.random.default_rng(5)
    g = rng.permutation(np.arange(rows) % levels)
    data = pd.DataFrame({"g": pd.Categorical(g), "x": rng.normal(size=rows) + g % 3 / 3})
    data["year"], data["d"] = 2000 + rng.integers(8, size=rows), rng.integers(2, size=rows)
    data["region"], data["wave"] = g // 2, rng.integers(12, size=rows)
    # Only some levels lie in one of these, and one regressor is the dummy of one.
    data["mixed"] = np.where(g < 6, g, 6 + data["wave"])
    data["last"], data["fixed"] = 1 * (data["wave"] == 11), np.sin(g)
    mean = 0.5 * data["x"] + 0.3 * data["d"] + 0.3 * rng.normal(size=levels)[g] - 0.3
    latent = mean + rng.normal(size=rows)
    return data.assign(
        y=1 * (latent > 0),
        latent=latent,
        hours=1000 * latent.clip(lower=0),
        grade=np.digitize(latent, [-0.7, 0, 0.8]),
        count=rng.poisson(np.exp(mean) * rng.gamma(2, 0.5, rows)),
        even=rng.binomial(4, 0.4, rows),
        w=rng.integers(1, 4, rows),
        trials=5,
        t=data.groupby("g", observed=True).cumcount(),
    )


TERMS = "x + year + g + d"
CALLS = {
    "probit": (sr.probit, f"y ~ {TERMS}", {}),
    "tobit": (sr.tobit, f"hours ~ {TERMS}", {}),
    "nested clusters": (sr.tobit, f"hours ~ {TERMS}", {"cluster": "region"}),
    "crossed clusters": (sr.probit, f"y ~ {TERMS} + last", {"cluster": "wave"}),
    "mixed clusters": (sr.logit, f"y ~ {TERMS} + last", {"cluster": "mixed"}),
    "two-way": (sr.probit, f"y ~ {TERMS}", {"cluster": ["region", "wave"]}),
    "robust": (sr.poisson, f"count ~ {TERMS}", {"cov_type": "robust", "exposure": "w"}),
    "opg": (sr.probit, f"y ~ {TERMS}", {"cov_type": "opg"}),
    "frequencies": (sr.logit, f"y ~ {TERMS}", {"freq_weights": "w", "cov_type": "expected"}),
    "survey": (sr.tobit, f"hours ~ {TERMS}", {"sampling_weights": "w", "strata": "wave"}),
    "trials": (sr.probit, f"even ~ {TERMS}", {"trials": "trials"}),
    "spread": (sr.probit, f"y ~ {TERMS}", {"spread": "x"}),
    "shape": (sr.tobit, f"hours ~ {TERMS}", {"spread": "d", "distribution": "sinh_arcsinh"}),
    "ordered": (sr.ordered_probit, f"grade ~ {TERMS}", {}),
    "nominal": (sr.ordered_logit, f"grade ~ {TERMS}", {"nominal": "d"}),
    "negative binomial": (sr.negative_binomial, f"count ~ {TERMS}", {}),
    "alpha at zero": (sr.negative_binomial, f"even ~ {TERMS}", {}),
    "linear": (sr.linear, "latent ~ 0 + g + x * C(d)", {}),
    "other base": (sr.probit, "y ~ x + C(g, contr.treatment(base=7))", {}),
    "effects alone": (sr.probit, "y ~ g", {}),
}


def quick_first(names, quick):
    return [n if n in quick else pytest.param(n, marks=pytest.mark.costly) for n in names]


def coding(patch, levels):
    patch.setattr(encoding, "FEWEST_CODED", levels)
    patch.setattr(encoding, "FEWEST_ENTRIES", 0)


@cache
def both(name):
    constructor, formula, options = CALLS[name]
    with pytest.MonkeyPatch.context() as patch:
        coding(patch, 99)
        full = constructor(formula, panel(), **options)
        coding(patch, 20)
        coded = constructor(formula, panel(), **options)
    assert isinstance(coded.view.mean, FactorPredictor)
    assert not isinstance(full.view.mean, FactorPredictor)
    return coded, full


def assert_alike(name, function, rtol=1e-5):
    found, expected = (pd.DataFrame(function(fit)) for fit in both(name))
    assert expected.size
    pd.testing.assert_frame_equal(found, expected, rtol=rtol, atol=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize("name", CALLS)
def test_estimates_are_those_of_full_dummies(name):
    # An end of an interval can lie next to zero, so its distance from the estimate is compared.
    assert_alike(
        name, lambda fit: sr.tidy(fit).eval("lower = lower - estimate\nupper = upper - estimate")
    )
    assert_alike(name, lambda fit: fit.cov_params(), 1e-4)
    coded, full = both(name)
    assert_allclose(coded.llf, full.llf, rtol=1e-11)
    assert coded.to_dict()["details"] == full.to_dict()["details"]
    assert coded.notes == full.notes


@pytest.mark.thorough
@pytest.mark.parametrize("name", quick_first(CALLS, ["tobit", "nested clusters", "ordered"]))
def test_checks_and_predictions_are_those_of_full_dummies(name, monkeypatch):
    coding(monkeypatch, 20)
    found, expected = (fit.check("I(x**3)", bootstrap=0) for fit in both(name))
    # Beside a spread, the size of a joint departure depends a little on the basis of the columns.
    assert_allclose(found.pop("effect"), expected.pop("effect"), 5e-3, 1e-7)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-7)
    assert_alike(name, lambda fit: fit.marginal_effects())
    assert_alike(name, lambda fit: fit.predict(panel().iloc[:40], interval="confidence"))


@pytest.mark.parametrize("name", quick_first(CALLS, ["tobit", "mixed clusters"]))
def test_tests_draws_and_bands_are_those_of_full_dummies(name, monkeypatch):
    coding(monkeypatch, 20)
    assert_alike(name, lambda fit: [fit.wald_test(f"{fit.params.index[2]} = 0.1").statistic])
    assert_alike(name, lambda fit: [fit.score_test("I(x**2)").statistic])
    assert_alike(name, lambda fit: fit.simulate(rng=0).summary().table)
    assert_alike(name, lambda fit: fit.simulate(rng=0).t_test(add="I(x**2)").bounds)
    assert_alike(name, sr.tables.influence)
    assert_alike(name, lambda fit: fit.check(bootstrap=0, time="t", group="g")["pvalue"], 1e-4)
    assert_alike(name, lambda fit: [fit.refit(add="I(x**2)").lr_test(fit).pvalue])
    assert_alike(name, lambda fit: sr.tables.trend(fit, "w", bootstrap=0), 1e-4)


@pytest.mark.parametrize("name", ["frequencies", "negative binomial"])
def test_effects_come_back_from_where_the_likelihood_is_straight(name):
    estimate = both(name)[0].view.estimate
    start = estimate.theta + 12.0 * (np.arange(len(estimate.theta)) < 3)
    optimum, _ = fit_one(estimate.regression, start, 50)
    assert optimum.converged[0]
    assert_allclose(optimum.point[0], estimate.theta, atol=1e-8)


def test_a_pickle_holds_no_full_matrix():
    coded, _ = both("tobit")
    np.asarray(coded.view.mean.design)
    copy = pickle.loads(pickle.dumps(coded))
    assert "full" not in vars(copy.view.mean.design)
    pd.testing.assert_series_equal(copy.bse, coded.bse)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("fixed", "'fixed' is constant within each level of 'g'"),
        ("I(2 * x + fixed)", "is a linear combination of 'x', 'g'"),
        ("np.log(d)", r"'np.log\(d\)'"),
    ],
)
def test_a_bad_term_is_named(term, message, monkeypatch):
    coding(monkeypatch, 20)
    with pytest.raises(sr.SimresidError, match=message):
        sr.probit(f"y ~ x + g + {term}", panel())


@pytest.mark.parametrize("change", ["(g != 3) * (g != 0) * y", "y * (1 - last)"])
def test_separation_is_that_of_full_dummies(change, monkeypatch):
    data = panel().astype({"g": int})
    data, found = data.assign(y=data.eval(change) * 1), []
    for levels in (20, 99):
        coding(monkeypatch, levels)
        with pytest.raises(sr.SeparationError) as error:
            sr.probit("y ~ x + last + C(g)", data)
        fit = sr.probit("y ~ x + last + C(g)", data, separation="drop")
        assert isinstance(fit.view.mean, FactorPredictor) == (levels == 20)
        found.append((str(error.value), fit.notes, fit.params.round(6).to_dict()))
    assert found[0] == found[1]


@cache
def many_levels():
    rng, levels = np.random.default_rng(2), 6_000
    g = np.repeat(np.arange(levels), 5)
    x = rng.normal(size=len(g)) + g % 2
    return pd.DataFrame({"g": g, "x": x, "y": x + g % 7 + rng.normal(size=len(g))})


@pytest.mark.thorough
@pytest.mark.parametrize("cluster", [None, "g"])
def test_thousands_of_levels_need_no_full_matrix(cluster):
    data = many_levels()
    tracemalloc.start()
    try:
        fit = sr.linear("y ~ x + C(g)", data, cluster=cluster)
        error, checks, slopes = fit.bse["x"], fit.check(), fit.marginal_effects()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 6_000**2 / 2
    # The within estimator and its error
    x, y = (data[name] - data.groupby("g")[name].transform("mean") for name in "xy")
    slope = x @ y / (x @ x)
    scores = (x * (y - slope * x)).groupby(data["g"]).sum()
    middle = scores @ scores * 6_000 / 5_999 if cluster else ((y - slope * x) ** 2).mean() * (x @ x)
    middle *= (len(x) - 1) / (len(x) - 2) if cluster else len(x) / (len(x) - 6_001)
    assert_allclose([fit.params["x"], error], [slope, np.sqrt(middle) / (x @ x)], rtol=1e-7)
    assert_allclose(slopes["std_error"], error, rtol=1e-5)
    assert "'g'" in slopes.attrs["notes"][0]
    assert checks["pvalue"][["functional_form", "nonlinearity:x", "influence"]].notna().all()
    assert "Does not apply" in checks.loc["heteroscedasticity:g", "note"]
    with pytest.raises(sr.LimitError, match="full matrix of 6,002 by"):
        fit.cov_params()


@pytest.mark.slow
def test_a_report_of_thousands_of_levels_repairs_the_fault_and_lists_no_effects(tmp_path):
    data = many_levels()
    data = data.assign(y=(data["y"] + data["x"] ** 2 / 2).clip(lower=-1))
    report = sr.diagnose(sr.tobit("y ~ x + C(g)", data, left=-1, separation="drop"))
    assert report.findings[0].repair.fit.formula == "y ~ x + C(g) + I(x**2)"
    assert list(report.tests.index) == ["Intercept", "x"]
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The 5,999 coefficients of C(g) are not listed." in page
    assert "[T.77]" not in page
    assert "The bands are wider to allow for that" in page


def test_an_identifier_is_refused():
    data = many_levels().assign(row=np.arange(30_000))
    with pytest.raises(sr.LimitError, match="30,000 levels"):
        sr.linear("y ~ x + C(row)", data)


@pytest.mark.thorough
@pytest.mark.parametrize("cell", [("poisson", 4_000, 5), ("negative binomial", 100, 5)])
def test_the_effects_of_counts_set_off_no_check(cell):
    found = rates(effects.large_factor, cell, 8)
    assert found[["dispersion", "zeros", "influence", "any of them, adjusted"]].max() <= 25


def test_least_squares_keeps_its_power_among_many_effects():
    data = many_levels()
    fit = sr.linear("y ~ x + C(g)", data.assign(y=data["y"] + data["x"] ** 2 / 25))
    assert fit.view.estimate.effects.bias_checks
    assert fit.check().loc["nonlinearity:x", "adjusted_pvalue"] < 0.001


def test_the_fault_that_a_report_says_it_would_find_allows_for_the_effects():
    data = many_levels()
    noise = np.random.default_rng(3).normal(size=len(data))

    def fitted(ratio):
        spread = ratio ** (data["x"] / np.ptp(data["x"].quantile([0.05, 0.95])))
        return sr.linear("y ~ x + C(g)", data.assign(y=data["x"] + spread * noise))

    ratio = detectable(SearchState(fitted(1.0)), 0.05)["ratio"]
    pvalues = [fitted(ratio**k).check().loc["heteroscedasticity:x", "pvalue"] for k in (0.5, 2)]
    assert pvalues[0] > 0.05 > pvalues[1]
