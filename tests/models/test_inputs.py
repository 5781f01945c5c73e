"""Rows stay paired, codings agree, and nothing is ignored in silence."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import simresid as sr
from tests import examples


@pytest.fixture
def data():
    return examples.table()


def test_a_dropped_row_leaves_outside_columns_paired(data):
    holed = data.assign(d=data.d.mask(data.index == "r3"))
    with pytest.warns(
        sr.SimresidWarning, match=r"Dropped 1 row of 400 for missing values \(d: 1\)"
    ):
        fit = examples.fitted("probit", holed)
    clean = examples.fitted("probit", data.drop("r3"))
    assert (fit.nobs, fit.rows_dropped) == (399, 1)
    assert "399 used, 1 dropped" in repr(fit.summary())
    for given in ("w", data.w, data.w.to_numpy(), data.w[::-1], data.w.drop("r3").to_numpy()):
        assert_allclose(fit.score_test(given).statistic, clean.score_test("w").statistic)
        assert sr.tables.residuals(fit, given)["x"].tolist() == data.w.drop("r3").tolist()


def test_gaps_in_an_added_column_are_an_error(probit):
    for call in (probit.score_test, probit.check, lambda add: probit.simulate(0).lr_test(add=add)):
        for add in ("wage", "city + np.log(wage)"):
            with pytest.raises(sr.DataError, match=r"'wage' is missing in 325 rows.*row 428"):
                call(add)


def test_repeated_labels_are_kept_by_position():
    data = pd.DataFrame({"x": [1, None, 2, 4], "y": [1.0, 9, 3, 4]}, index=[0, 0, 1, 1])
    with pytest.warns(sr.SimresidWarning, match="Dropped 1 row"):
        fit = sr.tobit("y ~ x", data, left=-50)
    assert fit.simulate(0).latent.to_dict() == {0: 1.0, 1: 4.0}
    assert fit.simulate(0).latent.tolist() == [1, 3, 4]


@pytest.mark.parametrize("holed", ["x", "group", "count", "shift", "floor"])
@pytest.mark.parametrize("as_values", [False, True])
def test_side_columns_are_trimmed_alike(data, holed, as_values):
    def fit(table):
        sides = {"cluster": "group", "freq_weights": "count", "offset": "shift", "left": "floor"}
        sides = {
            role: table[name].to_numpy() if as_values else name for role, name in sides.items()
        }
        return sr.tobit("both ~ x", table, right=1.2, **sides)

    with pytest.warns(sr.SimresidWarning, match="Dropped 2 rows"):
        found = fit(data.assign(**{holed: data[holed].mask(data.index.isin(["r0", "r77"]))}))
    assert_allclose(found.cov_params(), fit(data.drop(["r0", "r77"])).cov_params())


@pytest.mark.parametrize(
    ("recode", "event"),
    [
        (lambda d: d == 1, "True"),
        (lambda d: d + 1, "2"),
        (lambda d: d.astype("Int64"), "1"),
        (lambda d: (d == 1).astype("boolean"), "True"),
        (lambda d: d.astype(str), "1"),
        (lambda d: d.map({0: "no", 1: "yes"}), "yes"),
        (lambda d: pd.Categorical.from_codes(d, ["out", "in"]), "in"),
    ],
)
def test_every_coding_of_the_outcome_gives_one_fit(data, recode, event):
    fit = sr.probit("d ~ x", data.assign(d=recode(data.d)))
    assert_allclose(fit.params, sr.probit("d ~ x", data).params)
    assert f"d = {event} in {data.d.sum()} observations" in repr(fit.summary())


def test_the_event_can_be_chosen(data):
    assert_allclose(sr.probit("d ~ x", data, event=0).params, -sr.probit("d ~ x", data).params)


@pytest.mark.parametrize("gap", [None, ".", "NA", ""])
def test_numbers_as_text_are_numbers_with_a_gap(data, gap):
    text = data.x.map(repr).astype(object)
    text["r5"] = gap
    with pytest.warns(sr.SimresidWarning, match="Dropped 1 row"):
        fit = sr.probit("d ~ x", data.assign(x=text))
    pd.testing.assert_series_equal(fit.params, sr.probit("d ~ x", data.drop("r5")).params)


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: pl.from_pandas(data),
        lambda data: pl.from_pandas(data).with_columns(
            pl.col("kind").cast(pl.Enum(["a", "b", "c"]))
        ),
        lambda data: pl.from_pandas(data).with_columns(pl.col("kind").cast(pl.Categorical)),
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.assign(kind=pd.Categorical(data.kind, ["a", "unused", "b", "c"])),
        lambda data: data.to_dict("list"),
    ],
)
def test_other_tables_give_the_same_fit(data, convert):
    data.loc["r1", "x"], data.loc["r2", "kind"] = np.nan, None
    with pytest.warns(sr.SimresidWarning, match="Dropped 2 rows"):
        fits = [examples.fitted("tobit", table) for table in (data, convert(data))]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


def test_arrays_give_the_same_fit_as_a_formula(data):
    matrix = np.column_stack([np.ones(400), data.x, data.z])
    fit, expected = sr.tobit(data.y.to_numpy(), matrix), sr.tobit("y ~ x + z", data)
    assert list(fit.params.index) == ["Intercept", "x1", "x2", "sigma"]
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.predict(matrix[:3]), expected.predict()[:3])
    assert_allclose(fit.check(bootstrap=0)["statistic"], expected.check(bootstrap=0)["statistic"])
    assert "none was added" in sr.probit(data.d, data[["x"]]).notes[0]


def test_an_offset_equals_a_known_coefficient(data):
    free = sr.tobit("y ~ x + z", data, cov_type="expected")
    fixed = sr.tobit("y ~ x", data, offset=free.params["z"] * data.z)
    assert_allclose(fixed.params, free.params.drop("z"))
    assert_allclose(fixed.simulate(0).latent, free.simulate(0).latent, atol=1e-8)
    assert_allclose(fixed.predict(data, offset=free.params["z"] * data.z), free.predict())
    assert fixed.score_test("z").statistic < 1e-12


def test_a_right_limit_mirrors_a_left_one(data):
    left, right = sr.tobit("y ~ x", data), sr.tobit("I(-y) ~ x", data, left=None, right=0)
    assert_allclose(right.params * [-1, -1, 1], left.params)
    assert_allclose(right.check(bootstrap=0)["statistic"], left.check(bootstrap=0)["statistic"])


def test_predictions_use_the_fitted_encoding_and_the_new_limits(data):
    fit = sr.tobit("both ~ center(x) + bs(z, df=4) + kind", data, left="floor", right=1.2)
    new = data.iloc[[7, 3]]
    assert_allclose(fit.predict(new), fit.predict().iloc[[7, 3]])
    distribution = stats.norm(fit.predict(new).iloc[0], fit.params["sigma"])
    ends = new.floor.iloc[0], 1.2
    mean = integrate.quad(lambda t: np.clip(t, *ends) * distribution.pdf(t), -12, 12, points=ends)[
        0
    ]
    assert_allclose(fit.predict(new, kind="observed").iloc[0], mean)
    with pytest.raises(sr.DataError, match="never saw: 'd'"):
        fit.predict(new.assign(kind="d"))
    with pytest.warns(sr.SimresidWarning, match="No prediction for 1 row"):
        assert fit.predict(new.assign(x=[None, 1.0])).isna().tolist() == [True, False]


def test_supplied_estimates_are_used_as_given(probit, mroz):
    rounded = probit.params.map(lambda value: float(f"{value:.6g}")).rename({"Intercept": "_cons"})
    fit = sr.probit(probit.formula, mroz, params=rounded[::-1].to_dict())
    assert_allclose(fit.params, rounded, rtol=1e-10)
    assert_allclose(
        fit.score_test("huswage").statistic, probit.score_test("huswage").statistic, rtol=1e-4
    )
    with pytest.warns(sr.SimresidWarning, match="not at the maximum.*'educ'"):
        sr.probit(
            probit.formula, mroz, params=probit.params + 0.01 * (probit.params.index == "educ")
        )


def test_the_summary_shows_the_estimates_in_a_terminal_and_a_notebook(tobit):
    summary = tobit.summary()
    line = next(line for line in repr(summary).splitlines() if line.startswith("educ"))
    assert line.split() == ["educ", "80.65", "21.58", "3.736", "<0.001", "38.34", "122.9"]
    assert "325 at 0" in summary._repr_html_()
    assert "naive_std_error" in repr(tobit.simulate(0).summary())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ kin", {}, "no column 'kin'. Did you mean 'kind'"),
        ("y ~ np.log(kinds)", {}, "Did you mean 'kind'"),
        ("y ~ np.log(d)", {}, r"'np.log\(d\)' is -inf in row 'r\d+'"),
        ("y ~ stray", {}, "'stray' looks numeric, but row 'r9' holds 'about 3'"),
        ("y ~ x + x^2", {}, r"Write I\(x\*\*2\)"),
        ("y ~ x +", {}, "cannot be read"),
        ("x + z", {}, "needs an outcome"),
        ("y ~ x | kind | z", {}, "after one bar"),
        ("y ~ x + y", {}, "also on the right"),
        ("kind ~ x", {}, "must hold numbers"),
        ("y ~ x", {"cov_type": "HC3"}, "cov_type must be one of"),
        ("y ~ x", {"cov_type": "cluster"}, "needs cluster="),
        ("y ~ x", {"cov_type": "robust", "cluster": "group"}, "would ignore the clusters"),
        ("y ~ x", {"cluster": np.ones(400)}, "one cluster"),
        ("y ~ x", {"freq_weights": "z"}, "whole numbers"),
        ("y ~ x", {"offset": [1, 2]}, "2 values"),
        ("y ~ x", {"offset": pd.Series(np.zeros(400))}, "row labels"),
        ("y ~ x", {"left": 2, "right": 1}, "not below the right limit"),
        ("y ~ x", {"params": [1, 2]}, "3 finite numbers"),
        ("y ~ x", {"params": {"Intercept": 0, "x": 1}}, "Missing: 'sigma'"),
        ("y ~ x", {"params": [1, 2, -1]}, "sigma must be positive"),
    ],
)
def test_mistakes_name_their_cause(data, formula, options, message):
    data["stray"] = data.x.astype(object).mask(data.index == "r9", "about 3")
    with pytest.raises(sr.SimresidError, match=message):
        sr.tobit(formula, data, **options)


def test_nothing_in_a_table_is_evaluated(data, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    table = data[["d", "x", "kind"]].rename(columns={"x": code}).replace({"a": code})
    fit = sr.probit("d ~ .", table)
    assert f"nonlinearity:{code}" in fit.check(bootstrap=0).index
    assert len(sr.trend(fit, code, bootstrap=0)) > 10
    assert not (tmp_path / "ran").exists()
