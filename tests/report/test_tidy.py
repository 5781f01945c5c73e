"""Results in the tables of other programs."""

import maketables
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import simresid as sr
from tests import examples

COLUMNS = ["equation", "term", "estimate", "std_error", "statistic", "pvalue", "lower", "upper"]


@pytest.mark.costly
def test_every_fit_is_tidy_and_fills_a_regression_table(fit):
    table, size = sr.tidy(fit, alpha=0.1), len(fit.params)
    assert list(table.columns) == COLUMNS
    assert_allclose(table["estimate"], [*fit.params, *getattr(fit, "thresholds", [])])
    assert_allclose(table[["lower", "upper"]][:size], fit.conf_int(0.1))
    assert_allclose(table["pvalue"], fit.summary().table["pvalue"])
    assert len(maketables.ETable([fit]).df.loc["coef"]) == len(table)


@pytest.mark.slow
def test_maketables_names_the_outcomes_and_stars_only_what_is_tested(mroz):
    mroz.attrs["variable_labels"] = {"educ": "Schooling"}
    tobit = sr.tobit("hours ~ educ", mroz, cluster="age")
    heckman = sr.heckman("lwage ~ educ", "inlf ~ educ + kidslt6", mroz)
    results = [tobit, heckman, tobit.simulate(0), sr.sur(["faminc ~ educ", "age ~ city"], mroz)]
    table = maketables.ETable(results, model_stats=["N", "ll", "se_type", "n_clusters"]).df
    outcomes = ["hours", "lwage, inlf", "hours", "faminc, age"]
    assert list(table.columns.get_level_values(0)) == outcomes
    first, second = (table.iloc[:, j].droplevel(0) for j in (0, 1))
    assert first["Schooling"].startswith(f"{tobit.params['educ']:.3f}***")
    assert "*" not in first["sigma"] + second["outcome.sigma"]
    assert second["selection.kidslt6"].endswith(f"({heckman.bse['selection', 'kidslt6']:.3f})")
    assert first.tolist()[-4:] == ["753", f"{tobit.llf:,.2f}", "by: age", "31"]


def test_tests_reports_tables_and_several_results_are_tidy(mroz, probit):
    test = probit.score_test("city")
    assert sr.tidy(test).loc[0, "pvalue"] == test.pvalue
    report = sr.diagnose(probit, bootstrap=0, repair=False)
    pd.testing.assert_frame_equal(sr.tidy(report).set_index("check"), report.checks)
    assert sr.tidy(examples.standard("probit").marginal_effects())["variable"][0] == "x"
    result = smf.ols("hours ~ educ", mroz).fit()
    both = sr.tidy({"probit": probit, "OLS": result}).set_index(["model", "term"])
    assert_allclose(both.loc[("OLS", "educ"), "std_error"], result.bse["educ"])
    assert len(both.loc["probit"]) == len(probit.params)
    with pytest.raises(sr.OptionError, match="has none"):
        sr.tidy(test, alpha=0.1)
    with pytest.raises(sr.OptionError, match="Expected a fit"):
        sr.tidy("probit")
