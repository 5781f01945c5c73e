"""The two-stage engine, and the two-stage Tobit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from tests import examples
from tests.calibration.staged import (
    STARTS,
    conditional,
    iv_sample,
    marginal,
    normal_log_density,
    shared_slope,
)
from tests.likelihoods.test_contract import jacobian

DATA = examples.table()


def tobit_by_engine(data, **options):
    x, y = data["x"].to_numpy(), data["y"].to_numpy()

    def whether(b, _):
        return stats.norm.logcdf(np.where(y > 0, 1, -1) * (b["a"] + b["x"] * x))

    def how_much(b, _):
        index = b["a"] + b["x"] * x
        return (y > 0) * (
            normal_log_density(y - b["sigma"] * index, np.log(b["sigma"]))
            - stats.norm.logcdf(index)
        )

    return sr.two_stage(
        whether, how_much, data, first={"a": 0, "x": 0}, second={"sigma": 1}, **options
    )


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "group", "freq_weights": "count"}, {"cov_type": "opg"}]
)
def test_the_closed_form_tobit_equals_the_engine(options):
    closed, engine = sr.two_stage_tobit("y ~ x", DATA, **options), tobit_by_engine(DATA, **options)
    assert_allclose(closed.params["x"], engine.params["x"] * engine.params["sigma"], rtol=1e-7)
    assert_allclose(closed.llf, engine.llf)
    for name in ("params", "bse", "robust_bse", "naive_bse"):
        assert_allclose(getattr(closed, name)["sigma"], getattr(engine, name)["sigma"], rtol=1e-5)
    full = sr.tobit("y ~ x", DATA, **options)
    assert_allclose([closed.full_ml().llf, engine.full_ml().llf], full.llf)
    assert_allclose(closed.full_ml().cov_params(), full.cov_params(), rtol=1e-6)
    assert closed.efficiency().attrs == engine.efficiency().attrs == {"rank_F": 2, "rank_G": 1}


def test_the_amounts_factor_has_the_right_derivatives_and_expectation():
    stages = sr.two_stage_tobit("y ~ x + z", examples.table(20_000))._stages
    factor, theta = stages.second, stages.theta * 1.05
    assert_allclose(
        factor.evaluate(theta)[1], jacobian(lambda t: factor.evaluate(t)[0], theta), rtol=1e-6
    )
    assert_allclose(
        -factor.evaluate(theta)[2], jacobian(lambda t: factor.evaluate(t)[1], theta), rtol=1e-6
    )
    assert_allclose(stages.expected[1], stages.observed[1], atol=0.02 * stages.observed[1].max())


def test_the_check_of_a_tobit_is_the_gradient_test_at_the_maximum():
    fit = sr.tobit("y ~ x + z", DATA)
    stages = sr.two_stage_tobit("y ~ x + z", DATA)._full
    first, second = stages.expected
    unused = second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:]) / second[0, 0]
    gradient = stages.first.evaluate(stages.theta[1:])[1]
    variance = first - first @ np.linalg.inv(first + unused) @ first
    assert_allclose(
        fit.check(bootstrap=0)["statistic"]["one_index"],
        gradient @ np.linalg.solve(variance, gradient),
    )
    assert "one_index" not in examples.standard("two_limit_tobit").check(bootstrap=0).index


def test_a_hurdle_is_found():
    data = DATA.assign(y=(DATA.x + DATA.w > 0) * np.abs(2 + DATA.u - 0.5 * DATA.x))
    assert (sr.two_stage_tobit("y ~ x", data).specification_tests()["pvalue"].iloc[1:] < 1e-6).all()
    assert sr.diagnose(sr.tobit("y ~ x", data), bootstrap=0).findings[0].check == "one_index"


def test_other_limits_and_refusals():
    base = sr.two_stage_tobit("y ~ x", DATA)
    mirrored = sr.two_stage_tobit("y ~ x", DATA.assign(y=5 - DATA.y), left=None, right=5)
    assert_allclose(
        mirrored.params, [5 - base.params["Intercept"], -base.params["x"], base.params["sigma"]]
    )
    assert_allclose(mirrored.bse, base.bse)
    for formula, options, message in [
        ("y ~ x", {"right": 9}, "one limit"),
        ("y ~ x", {"left": "floor"}, "one limit"),
        ("y ~ x", {"left": -1e3}, "No row is censored"),
        ("I(y + 1) ~ 0 + x", {"left": 1}, "needs an intercept"),
    ]:
        with pytest.raises(sr.SimresidError, match=message):
            sr.two_stage_tobit(
                formula,
                DATA.assign(y=DATA.y + DATA.w**2) if "No row" in message else DATA,
                **options,
            )
    with pytest.raises(sr.OptionError, match="no residuals of its own"):
        sr.trend(base)


def test_covariance_f_and_g_match_their_closed_forms():
    data = shared_slope(500, np.random.default_rng(0))
    fit = sr.two_stage(marginal, conditional, data, **STARTS)
    first, second = np.exp(-2 * fit.params[["s2", "s1"]])
    errors = data.y1 - fit.params["c"] * data.y2 - fit.params["b"] * data.w
    own = second * np.array([[data.y2 @ data.y2, 0], [0, 2 * errors @ errors]])
    cross = second * np.array([data.y2 @ data.w, 2 * errors @ data.w])
    slope_variance, passed = 1 / (first * 500 * data.x.var(ddof=0)), np.linalg.solve(own, cross)
    assert_allclose(
        fit.cov_params().iloc[3:, 3:],
        np.linalg.inv(own) + slope_variance * np.outer(passed, passed),
        rtol=1e-4,
        atol=1e-9,
    )
    unused = second * data.w @ data.w - cross @ passed
    assert_allclose(fit.F, np.diag([0, unused, 0]), rtol=1e-5, atol=1e-4)
    loss = slope_variance - 1 / (1 / slope_variance + unused)
    assert_allclose(fit.G, loss * np.outer(cross, cross), rtol=1e-3)
    assert_allclose(fit.efficiency()["efficiency"]["b"], 1 - loss / slope_variance, rtol=1e-5)
    assert_allclose(fit.specification_tests()["df"], 1)


def test_the_engine_reproduces_iv_probit():
    formula, data = iv_sample("probit", 1, 500, np.random.default_rng(0))
    x, d, instruments = (
        data.x.to_numpy(),
        data.d0.to_numpy(),
        data.assign(one=1)[["one", "x", "z0", "z1", "z2"]].to_numpy(),
    )
    sign = 2 * data.y.to_numpy() - 1

    def residual(b):
        return d - instruments @ [b[f"p{j}"] for j in range(5)]

    fit, built_in = (
        sr.two_stage(
            lambda b, _: normal_log_density(residual(b), b["s"]),
            lambda b, _: stats.norm.logcdf(
                sign * (b["a"] + b["x"] * x + b["d"] * d + b["v"] * residual(b))
            ),
            data,
            first=dict.fromkeys(["p0", "p1", "p2", "p3", "p4", "s"], 0),
            second=dict.fromkeys("axdv", 0),
        ),
        sr.iv_probit(formula, data),
    )
    liml = sr.iv_probit(formula, data, method="liml")
    assert_allclose(fit.params.iloc[6:], built_in.params, rtol=1e-6)
    assert_allclose(fit.bse.iloc[6:], built_in.bse, rtol=0.02)
    assert_allclose(fit.full_ml().params.iloc[6:], liml.params, rtol=1e-6)
    assert_allclose(fit.full_ml().bse.iloc[6:], liml.bse, rtol=1e-5)
    assert fit.efficiency().attrs["rank_F"] == 2


@pytest.mark.parametrize("binary", [False, True])
def test_both_types_equal_full_ml_in_the_equivalence_example(binary):
    """The first equation has the regressors u and w, and the second only w."""
    rng = np.random.default_rng(0)
    u, w, first, second = rng.normal(size=(4, 300))
    y2 = 0.8 * w + second
    y1 = 0.7 * u - 0.4 * w + 0.5 * second + first
    extra = {} if binary else {"s1": 0}

    def outcome(index, b):
        return (
            stats.norm.logcdf(np.sign(y1) * index)
            if binary
            else normal_log_density(y1 - index, b["s1"])
        )

    def regression(b, _):
        return normal_log_density(y2 - b["b2"] * w, b["s2"])

    one = sr.two_stage(
        regression,
        lambda b, _: outcome(b["bu"] * u + b["bw"] * w + b["r"] * (y2 - b["b2"] * w), b),
        pd.DataFrame({"u": u}),
        first={"b2": 0, "s2": 0},
        second={"bu": 0, "bw": 0, "r": 0, **extra},
    )
    # Type II estimates c = bw − r b2 first, and the marginal factor then gives bw.
    two = sr.two_stage(
        lambda b, data: regression({"b2": (b["bw"] - b["c"]) / b["r"], "s2": b["s2"]}, data),
        lambda b, _: outcome(b["bu"] * u + b["c"] * w + b["r"] * y2, b),
        pd.DataFrame({"u": u}),
        first={"bu": 0, "c": 0, "r": 0, **extra},
        second={"bw": 0, "s2": 0},
        kind="II",
    )
    names = ["bu", "bw", "r", "s2", *extra]
    for other in (two, one.full_ml(), two.full_ml()):
        assert_allclose(other.params[names], one.params[names], atol=1e-7)
        assert_allclose(other.bse[names], one.bse[names], rtol=1e-5)
        assert_allclose(other.llf, one.llf)
    for fit in (one, two):
        assert not fit.F.to_numpy().any()
        assert fit.specification_tests()["note"].str.startswith("Does not apply. F = 0").all()


def test_the_units_of_the_parameters_do_not_matter():
    data = shared_slope(300, np.random.default_rng(0))
    fits = (
        sr.two_stage(
            marginal,
            conditional,
            table,
            first=dict.fromkeys(["a", "b", "s2"], 0),
            second={"c": 0, "s1": 0},
        )
        for table in (data, data.assign(x=1e6 * data.x, w=1e6 * data.w))
    )
    assert_allclose(
        *([*fit.tvalues, *fit.specification_tests()["statistic"]] for fit in fits), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "II"}, "conditional function failed with KeyError.*only the parameters in first"),
        ({"second": {"c": 0, "s1": 0, "idle": 1}}, "does not determine 'idle'"),
        ({"second": {"b": 0}}, "both first and second"),
        ({"second": [0, 0]}, "must be a dict"),
        ({"marginal": lambda b, data: marginal(b, data).sum()}, "one value for each of 50 rows"),
        ({"marginal": lambda b, data: np.log(data["x"])}, "at the start' is nan in row"),
        ({"marginal": "normal"}, "must be a function"),
        ({"cov_type": "expected"}, "unknown"),
        ({"maxiter": 1, "first": {"a": 9, "b": 9, "s2": 3}}, "did not reach a maximum"),
    ],
)
def test_refusals(options, message):
    data = shared_slope(50, np.random.default_rng(0))
    with pytest.raises(sr.SimresidError, match=message):
        sr.two_stage(
            **{"marginal": marginal, "conditional": conditional, "data": data, **STARTS, **options}
        )
