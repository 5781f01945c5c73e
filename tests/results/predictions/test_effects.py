"""Marginal effects against statsmodels, and against differences of `predict`."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from simresid.numerics import differences
from simresid.results.predictions.predictor import kinds
from simresid.results.predictions.rows import predict
from tests import examples

DATA = examples.table()
COLUMNS = ["estimate", "std_error", "pvalue", "lower", "upper"]


@pytest.mark.parametrize("model", ["probit", "logit"])
@pytest.mark.parametrize(
    ("at", "cov_type"), [(None, "nonrobust"), ("mean", "nonrobust"), (None, "HC0")]
)
def test_the_margins_of_statsmodels(mroz, model, at, cov_type):
    formula = "inlf ~ nwifeinc + educ + age + kidslt6 + city"
    result = getattr(smf, model)(formula, mroz).fit(disp=0, cov_type=cov_type)
    theirs = result.get_margeff(at=at or "overall", dummy=True)
    expected = np.column_stack(
        [theirs.margeff, theirs.margeff_se, theirs.pvalues, theirs.conf_int()]
    )
    found = sr.from_statsmodels(result).marginal_effects(at=at)
    assert found.columns.tolist() == COLUMNS
    assert found.attrs["prediction"] == "the probability of inlf = 1"
    assert_allclose(found, expected, rtol=2e-5)


def by_differences(predict, data, name, weights=None):
    """Return the average effect of a variable on each column of a prediction."""
    if name.startswith("kind"):
        low, high, width = data.assign(kind="a"), data.assign(kind=name[-2]), 1.0
    else:
        low, high, width = *(data.assign(**{name: data[name] + h}) for h in (-1e-4, 1e-4)), 2e-4
    gaps = pd.DataFrame(predict(high) - predict(low))
    return np.average(gaps, axis=0, weights=weights) / width


def assert_effects(found, name, expected, **tolerance):
    """Effects that are zero by construction are not listed."""
    expected = expected[np.abs(expected) > 1e-12]
    own = found[found.index.get_level_values(0) == name].to_numpy()
    assert_allclose(own, expected, **({"rtol": 1e-5, "atol": 1e-9} | tolerance))


@pytest.mark.costly
def test_every_kind_of_every_model_is_the_derivative_of_its_prediction(fit):
    for kind in kinds(fit.view):
        found = fit.marginal_effects(kind)["estimate"]
        for name in ("x", "z", "u", "kind[T.b]", "kind[T.c]"):
            assert_effects(found, name, by_differences(partial(fit.predict, kind=kind), DATA, name))


@pytest.mark.slow
def test_standard_errors_are_those_of_the_delta_method(model, fit):
    """The gradient is taken here from fits that are given other parameters."""
    found, estimate = fit.marginal_effects(), fit.view.estimate
    kind = found.attrs["kind"]

    def effects(theta):
        view = replace(fit.view, estimate=replace(estimate, theta=theta))
        return np.array(
            [
                by_differences(lambda new: predict(view, new, kind, {}), DATA, name)
                for name in ("x", "kind[T.b]")
            ]
        )

    gradient = differences.slopes(effects, estimate.theta, np.eye(len(estimate.theta)), 1e-4)
    errors = np.sqrt((gradient @ estimate.covariance * gradient).sum(axis=-1))
    for name, own in zip(("x", "kind[T.b]"), errors, strict=True):
        assert_effects(found["std_error"], name, own, rtol=1e-4)


FORMULAS = [
    "x * z + kind",
    "x + I(x**2) + np.log(z) + kind:x",
    "poly(x, 2) + cr(z, df=3) + C(kind, Sum)",
    "center(x):kind + np.sqrt(z) + offset(x / 2)",
]


@pytest.mark.thorough
@pytest.mark.parametrize("terms", FORMULAS)
def test_effects_go_through_any_formula_and_the_spread(terms):
    data = DATA.assign(z=DATA.z + 0.1)
    fit = sr.tobit(f"y ~ {terms}", data, spread="np.abs(x - 9) + kind", freq_weights="count")
    found = fit.marginal_effects()["estimate"]
    assert set(found.index) == {"x", "z", "kind[T.b]", "kind[T.c]"}
    for name in found.index:
        expected = by_differences(partial(fit.predict, kind="observed"), data, name, data["count"])
        assert_effects(found, name, expected)


def test_equal_models_have_equal_effects_and_errors():
    def mean(b, data):
        return b["a"] + np.exp(b["b"]) * data["x"] + b["c"] * data["z"] ** 2

    plain = sr.probit("d ~ x + I(z**2)", DATA).marginal_effects()
    own = sr.probit("d ~ x + z", DATA, mean=mean, start={"a": 0, "b": 0, "c": 0})
    assert_allclose(own.marginal_effects(), plain, rtol=1e-3)
    spline, cubic = (
        sr.probit(f"d ~ x + {z}", DATA) for z in ("bs(z, df=3)", "z + I(z**2) + I(z**3)")
    )
    assert_allclose(spline.marginal_effects(), cubic.marginal_effects(), rtol=1e-4)
    arrays = sr.ordered_probit(DATA.grade, DATA[["x", "z"]]).marginal_effects()
    assert_allclose(arrays, sr.ordered_probit("grade ~ x + z", DATA).marginal_effects())


def test_at_given_values_and_by_group():
    fit = sr.logit("logit ~ x * z + kind", DATA, cluster="group")
    found = fit.marginal_effects(at={"z": [1, 3], "kind": "b"}, by="count", variables="x")
    assert found.index.names == ["variable", "z", "count"]
    for (_, z, count), row in found.iterrows():
        data = DATA[DATA["count"] == count].assign(z=z, kind="b")
        assert_allclose(
            row["estimate"],
            by_differences(partial(fit.predict, kind="probability"), data, "x"),
            rtol=1e-6,
        )
        assert_allclose(row["upper"] - row["estimate"], stats.t.isf(0.025, 39) * row["std_error"])
    own = fit.marginal_effects(at={"x": 5.0}, variables=["x"])["estimate"]
    assert_allclose(
        own,
        by_differences(partial(fit.predict, kind="probability"), DATA.assign(x=5.0), "x"),
        rtol=1e-5,
    )


def test_a_factor_is_changed_from_its_own_base_and_a_dummy_from_its_lower_value():
    data = DATA.assign(sex=1 + (DATA.w > 0), old=DATA.u > 0)
    fit = sr.linear("traded ~ C(kind, Treatment('b')) + C(count) + sex + old", data)
    found = fit.marginal_effects()
    assert found.index.tolist() == [
        "kind[T.a]",
        "kind[T.c]",
        "count[T.2]",
        "count[T.3]",
        "sex",
        "old",
    ]
    assert_allclose(
        found[["estimate", "std_error"]].T, [fit.params[1:-1], fit.bse[1:-1]], rtol=1e-6
    )


@pytest.mark.parametrize("step", ["I(count > 2)", "I(count > 1)", "I(count == 2)"])
def test_a_jump_is_not_taken_for_a_slope(step):
    data = DATA.assign(count=DATA.group % 4 + 1)
    fit = sr.linear(f"traded ~ count + {step}", data)
    with pytest.warns(sr.SimresidWarning, match="leaves out the jumps of"):
        assert_allclose(fit.marginal_effects()["estimate"], fit.params["count"], rtol=1e-6)
    with pytest.warns(sr.SimresidWarning, match="only through steps"):
        found = sr.linear(f"traded ~ x + {step}", data).marginal_effects()
    assert found["estimate"].isna().tolist() == [False, True]


def test_a_column_that_is_a_square_of_another_is_pointed_out(probit):
    with pytest.warns(sr.SimresidWarning, match=r"'expersq' is I\(exper\*\*2\)"):
        probit.marginal_effects()


def test_a_change_into_an_empty_cell_has_no_estimate():
    data = DATA[(DATA.kind != "c") | (DATA["count"] != 3)]
    with pytest.warns(sr.SimresidWarning, match="cannot be estimated"):
        found = sr.tobit("y ~ x + kind * C(count)", data).marginal_effects()["estimate"]
    assert found[found.isna()].index.tolist() == ["kind[T.c]", "count[T.3]"]


@pytest.mark.parametrize(
    ("model", "y"), [(sr.iv_probit, "d"), (sr.iv_tobit, "y"), (sr.iv_linear, "x")]
)
def test_with_instruments_the_effect_is_on_the_structural_prediction(model, y):
    fit = model(f"{y} ~ z + [traded ~ u]", DATA, offset="shift")
    found = fit.marginal_effects()["estimate"]
    assert found.index.tolist() == ["z", "traded", "shift"]
    for name in found.index:
        assert_effects(
            found,
            name,
            by_differences(partial(fit.predict, kind="observed", structural=True), DATA, name),
        )
    plain = fit.refit(offset=None)
    latent, structural = plain.marginal_effects("latent"), plain.on_scale("structural")
    assert_allclose(
        latent[["estimate", "std_error"]].T,
        [structural.params[1:3], structural.bse[1:3]],
        rtol=1e-6,
    )


def test_rows_without_the_outcomes_regressors_count_only_for_selection():
    data = DATA.assign(z=DATA.z.where(DATA.chosen == 1))
    fit = sr.heckman("pay ~ x + np.log(z)", "chosen ~ x + u", data)
    for name, rows in (("outcome", data.dropna(subset="z")), ("selection", DATA)):
        own = fit.equation(name)
        assert_effects(
            own.marginal_effects()["estimate"],
            "x",
            by_differences(partial(own.predict, kind="observed"), rows, "x"),
        )


@pytest.mark.slow
def test_systems():
    fit = sr.sur({"a": "traded ~ x + I(x**2)", "b": "w ~ x + z"}, DATA)
    found = fit.marginal_effects()
    assert found.index.tolist() == [("x", "a"), ("x", "b"), ("z", "b")]
    assert_effects(found["estimate"], "x", by_differences(fit.predict, DATA, "x"))
    assert_allclose(found["std_error"]["z", "b"], fit.bse["b", "z"], rtol=1e-6)

    def mean(b, data):
        x = data["x"]
        return [b["a"] + b["b"] * x + b["c"] * x**2, b["d"] + b["e"] * x + b["f"] * data["z"]]

    own = sr.quasi_ml("traded + w ~ x + z", DATA, mean=mean, start=dict.fromkeys("abcdef", 0.1))
    assert_allclose(
        own.marginal_effects()[["estimate", "std_error"]],
        found[["estimate", "std_error"]],
        rtol=1e-3,
    )


def test_blocks_of_rows_change_nothing(monkeypatch):
    fit = sr.ordered_logit("rank ~ x * kind + z", DATA, spread="u", nominal="z")
    whole = fit.marginal_effects(by="count")
    monkeypatch.setattr("simresid.numerics.blocks.ROWS", 97)
    assert_allclose(fit.marginal_effects(by="count"), whole, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "mean"}, "kind must be"),
        ({"at": "median"}, "at is 'mean', or a dict"),
        ({"at": {"w": 1}}, "no variable 'w'"),
        ({"at": {"kind": "d"}}, "takes the levels"),
        ({"at": {"x": np.nan}}, "finite numbers"),
        ({"variables": "kinds"}, "Did you mean 'kind'"),
        ({"by": "x"}, "up to 100"),
        ({"by": "pay"}, "is missing in"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(sr.SimresidError, match=message):
        examples.standard("tobit").marginal_effects(**options)
