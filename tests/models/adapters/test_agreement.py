"""An imported fit proves that it has the rows, the estimates and the errors of the original."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

import simresid as sr
from simresid.models.adapters import agreement

N = 120
BINOMIAL = sm.families.Binomial


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": rng.uniform(1, 3, N), "x": rng.normal(size=N)})
    table["g"], table["w"] = np.arange(N) % 3, rng.integers(1, 4, N)
    table["y"], table["k"] = np.exp(table.x + rng.normal(size=N)), rng.binomial(3, 0.5, N)
    table["b"] = 1 * (table.y > 1)
    table["word"], table["id"] = np.where(table.b, "yes", "no"), np.arange(N) // 4
    table.loc[5, "t"] = np.nan
    return table


@pytest.fixture(params=["patsy", "formulaic"])
def _engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):  # Earlier versions have only patsy.
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)


def quietly(make, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make(*arguments)


TERMS = "np.log(t) + C(g) + I(x - x.mean())"
FITS = {
    "b": lambda d: smf.logit(f"b ~ {TERMS}", d).fit(disp=0),
    "y": lambda d: smf.ols(f"np.log(y) ~ {TERMS}", d).fit(),
    "word": lambda d: smf.glm(f"word ~ {TERMS}", d, family=BINOMIAL()).fit(),
    "k": lambda d: smf.glm(f"k + I(3 - k) ~ {TERMS}", d, family=BINOMIAL()).fit(),
}


def set_cell(data, column, value):
    data.loc[7, column] = value


EDITS = {
    "sorted": lambda d, _: d.sort_values("t", inplace=True, ignore_index=True),
    "sorted by another column": lambda d, _: d.sort_values("w", inplace=True, ignore_index=True),
    "sorted with its labels": lambda d, _: d.sort_values("w", inplace=True),
    "filtered": lambda d, _: d.query("w > 1", inplace=True),
    "renumbered": lambda d, _: d.dropna(inplace=True, ignore_index=True),
    "a cell": lambda d, _: set_cell(d, "t", 2.0),
    "a gap": lambda d, _: set_cell(d, "x", np.nan),
    "a new level": lambda d, _: set_cell(d, "g", 9),
    "the outcome": lambda d, name: set_cell(d, name, d[name][d[name] != d[name][7]].iloc[0]),
}


@pytest.mark.slow
@pytest.mark.usefixtures("_engine")
@pytest.mark.parametrize("outcome", FITS)
def test_a_table_that_was_changed_after_the_fit_is_refused(data, outcome):
    for edit in EDITS.values():
        result = FITS[outcome](table := data.copy())
        quietly(edit, table, outcome)
        with pytest.raises(sr.DataError, match="changed or reordered since statsmodels"):
            quietly(sr.from_statsmodels, result)


def test_the_refusal_names_the_term_and_the_row(data):
    result, was = FITS["b"](data), np.log(data.t[7])
    set_cell(data, "t", 1.0)
    with pytest.raises(
        sr.DataError, match=rf"'np.log\(t\)' differs in 1 row.* 7.* {was:.10g}, and"
    ):
        sr.from_statsmodels(result)


@pytest.mark.thorough
@pytest.mark.usefixtures("_engine")
@pytest.mark.parametrize("outcome", FITS)
def test_edits_that_leave_the_rows_of_the_fit_are_accepted(data, outcome):
    result = FITS[outcome](data)
    data["new"] = data.x**2
    data.loc[5, "t"] = 2.0
    data.loc[N] = data.loc[0]
    fit = sr.from_statsmodels(result)
    assert_allclose(fit.bse[result.params.index], result.bse, rtol=1e-3)
    assert not any("unseen" in note for note in fit.notes)


@pytest.mark.usefixtures("_engine")
def test_a_term_that_cannot_be_evaluated_is_named_and_the_others_still_count(data):
    result = FITS["b"](data)
    del data["x"]
    assert "x.mean())' could not be evaluated" in " ".join(sr.from_statsmodels(result).notes)
    set_cell(data, "t", 1.0)
    with pytest.raises(sr.DataError, match="differs in 1 row"):
        sr.from_statsmodels(result)


def test_arrays_and_clusters_that_were_changed_after_the_fit_are_refused(data):
    y, groups = data.y.to_numpy().copy(), data.id.to_numpy().copy()
    model = sm.OLS(y, sm.add_constant(data.x.to_numpy()))
    result = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
    groups[:] = np.arange(N) % 30
    with pytest.raises(sr.OptionError, match=r"standard error of .* clusters have been changed"):
        sr.from_statsmodels(result)
    result = model.fit()
    y.sort()
    with pytest.raises(sr.ConvergenceError, match="arrays have been changed"):
        sr.from_statsmodels(result)


@pytest.mark.parametrize(
    ("model", "formula", "keyword"),
    [
        (smf.logit, "b ~ x", "freq_weights"),
        (smf.probit, "b ~ x", "var_weights"),
        (smf.logit, "b ~ x", "exposure"),
        (smf.poisson, "k ~ x", "freq_weights"),
        (smf.ols, "y ~ x", "freq_weights"),
        (smf.ols, "y ~ x", "weights"),
        (smf.ols, "y ~ x", "offset"),
        (smf.glm, "y ~ x", "weights"),
    ],
)
def test_a_keyword_that_statsmodels_ignores_is_ignored_aloud(data, model, formula, keyword):
    result = quietly(lambda: model(formula, data, **{keyword: data.w}).fit(disp=0))
    assert_allclose(result.params, model(formula, data).fit(disp=0).params)
    with pytest.warns(sr.SimresidWarning, match=f"ignores '{keyword}'"):
        fit = sr.from_statsmodels(result)
    assert_allclose(fit.bse[:2], result.bse, rtol=1e-5)
    assert fit.nobs == N


def test_errors_that_statsmodels_gets_wrong_are_warned_of(data):
    robust = {"disp": 0, "cov_type": "HC0"}
    result = quietly(lambda: smf.logit("b ~ x", data, freq_weights=data.w).fit(**robust))
    with pytest.warns(sr.SimresidWarning) as caught:
        fit = sr.from_statsmodels(result)
    assert "divides its sandwich" in str(caught[-1].message)
    assert_allclose(fit.bse, smf.logit("b ~ x", data).fit(**robust).bse, rtol=1e-5)
    result = quietly(lambda: smf.logit("b ~ x", data).fit(method="bfgs", disp=0, skip_hessian=True))
    with pytest.warns(sr.SimresidWarning, match="could not compute its covariance"):
        sr.from_statsmodels(result)


@pytest.mark.thorough
def test_the_numerical_derivatives_of_an_ordered_model_are_no_ground_for_refusal():
    data = sr.datasets.mroz().sample(60, random_state=1).eval("kids = kidsge6.clip(0, 3)")
    model = OrderedModel.from_formula("kids ~ educ + age + faminc", data)
    result = quietly(lambda: model.fit(method="newton", disp=0, cov_type="HC0"))
    with pytest.warns(sr.SimresidWarning, match="'faminc'.*numerically"):
        fit = sr.from_statsmodels(result)
    scaled = OrderedModel.from_formula("kids ~ educ + age + I(faminc / 1e4)", data)
    exact = scaled.fit(method="newton", disp=0, cov_type="HC0").bse.iloc[2] / 1e4
    assert_allclose(fit.bse["faminc"], exact, rtol=1e-3)


@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_a_sandwich_with_frequencies_is_reproduced(data, cov_type):
    keywords = {"groups": data.id} if cov_type == "cluster" else None
    model = smf.glm("b ~ x", data, family=BINOMIAL(), freq_weights=data.w)
    result = quietly(lambda: model.fit(cov_type=cov_type, cov_kwds=keywords))
    assert_allclose(sr.from_statsmodels(result).bse, result.bse, rtol=1e-4)


def test_robust_errors_of_repeated_trials_are_refused_and_the_advice_works(data):
    formula = "k + I(3 - k) ~ x"
    result = smf.glm(formula, data, family=BINOMIAL(), freq_weights=data.w).fit(cov_type="HC0")
    with pytest.raises(sr.OptionError, match=r"data\.index\.repeat"):
        sr.from_statsmodels(result)
    repeated = smf.glm(formula, data.loc[data.index.repeat(data.w)], family=BINOMIAL())
    assert_allclose(sr.from_statsmodels(repeated.fit(cov_type="HC0")).bse, result.bse, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HC2"},
        {"cov_type": "fixed scale"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
        {"cov_type": "hac-panel", "cov_kwds": {"maxlags": 2, "groups": np.arange(N) // 4}},
        {"cov_type": "hac-groupsum", "cov_kwds": {"maxlags": 1, "time": np.arange(N) % 4}},
    ],
)
def test_a_covariance_that_we_lack_is_refused(data, options):
    with pytest.raises(sr.OptionError, match=r"cannot be carried over|scale other than"):
        sr.from_statsmodels(smf.ols("y ~ x", data).fit(**options))


def test_a_result_without_its_data_is_refused(data):
    (result := smf.logit("b ~ x", data).fit(disp=0)).remove_data()
    with pytest.raises(sr.OptionError, match="remove_data"):
        sr.from_statsmodels(result)


@pytest.mark.thorough
def test_least_squares_with_many_effects_keeps_its_errors(data):
    result = smf.ols("y ~ x + C(pair)", data.assign(pair=np.arange(N) // 2)).fit()
    assert_allclose(sr.from_statsmodels(result).bse["x"], result.bse["x"], rtol=1e-6)


def test_other_degrees_of_freedom_of_the_intervals_get_a_note(data):
    model = smf.logit("b ~ x", data.head(20))
    assert not sr.from_statsmodels(model.fit(disp=0)).notes
    fit = sr.from_statsmodels(model.fit(disp=0, use_t=True))
    assert "1.96 standard errors here, and 2.10 there" in fit.notes[0]  # t with 18
    assert fit.notes[0] in fit.to_dict()["notes"]


def test_plain_errors_may_differ_by_the_degrees_of_freedom_and_by_nothing_else():
    def compare(factors):
        return agreement.compare_errors("other", ["a", "b"], ours * factors, ours, 4)

    ours = np.array([1.0, 3.0])
    assert compare(1.005) == []
    assert "0.71 times those of other" in compare(2**0.5)[0]
    assert "1.41 times those of other" in compare(2**-0.5)[0]
    for factors in (2, [1, 2**0.5], [1, 1.05], [1, np.nan], [1, 0]):
        with pytest.raises(sr.OptionError, match="standard error of"):
            compare(np.array(factors))
