"""Models with instruments: references, identities, derivatives and refusals."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS

import simresid as sr
from simresid.estimation.two_step import scales
from tests.calibration.staged import iv_sample
from tests.likelihoods.test_contract import assert_same, jacobian, seed_free
from tests.references import PUBLISHED

JUST, OVER = (PUBLISHED[f"mroz_iv_probit_{kind}_identified"] for kind in ("just", "over"))
FITTERS = {"probit": sr.iv_probit, "tobit": sr.iv_tobit, "linear": sr.iv_linear}


def sample(model, count=2, n=600):
    rng = np.random.default_rng(0)
    formula, data = iv_sample(model, count, n, rng)
    return formula, data.assign(
        z=data.z0,
        kind=rng.choice(list("abc"), n),
        count=rng.integers(1, 4, n),
        group=rng.integers(40, size=n),
    )


@cache
def fitted(model, method="2scml"):
    return FITTERS[model](*sample(model), method=method)


@pytest.mark.parametrize("entry", [JUST, OVER])
def test_the_references(entry, mroz):
    fit, liml = (sr.iv_probit(entry["formula"], mroz, method=m) for m in ("2scml", "liml"))
    found = fit.params.rename({"nwifeinc_residual": "v"})
    assert_allclose(
        found[list(entry["two_stage_params"])], list(entry["two_stage_params"].values()), rtol=1e-5
    )
    tests = fit.exogeneity_tests()
    assert tests.index.tolist() == [
        "modified_wald",
        "conditional_lr",
        "conditional_score",
        "hausman",
    ]
    assert_allclose(
        tests["statistic"].iloc[:3], [entry[name] for name in tests.index[:3]], rtol=1e-6
    )
    assert_allclose(
        [liml.llf, liml.params["nwifeinc"]], [entry["liml_llf"], entry["liml_nwifeinc"]], rtol=1e-6
    )


@pytest.mark.parametrize("cov_type", ["observed", "expected", "robust"])
def test_just_identified_estimators_coincide(mroz, cov_type):
    two_stage, liml, ivp, g2sp = (
        sr.iv_probit(JUST["formula"], mroz, method=method, cov_type=cov_type)
        for method in ("2scml", "liml", "ivp", "g2sp")
    )
    for first, second in ((two_stage, liml), (ivp, g2sp)):
        assert_allclose(first.params, second.params, rtol=1e-7)
        assert_allclose(first.cov_params(), second.cov_params(), rtol=1e-6, atol=1e-12)
    assert two_stage.specification_tests()["note"].str.startswith("Does not apply. F = 0").all()
    assert "F = 0" in two_stage.check(bootstrap=0)["note"]["overidentification"]
    with pytest.raises(sr.NotApplicableError, match="F = 0"):
        two_stage.overidentification_test()


def linear_matrices():
    data = sample("linear")[1].assign(one=1.0)
    return (
        data.y.to_numpy(),
        data[["one", "x", "d0", "d1"]].to_numpy(),
        data[["one", "x", "z0", "z1", "z2", "z3"]].to_numpy(),
    )


def test_the_control_function_is_2sls():
    (y, design, instruments), fit = linear_matrices(), fitted("linear")
    expected, n = IV2SLS(y, design, instruments).fit(), len(y)
    assert_allclose(fit.params.iloc[:4], expected.params, rtol=1e-10)
    assert_allclose(fit.bse.iloc[:4], expected.bse, rtol=1e-8)
    assert_allclose(fit.on_scale("structural").params["sigma"], expected.resid.std(), rtol=1e-8)
    assert_allclose(fit.predict(structural=True), expected.fittedvalues, atol=1e-9)
    project = instruments @ np.linalg.pinv(instruments)
    sargan = n * (expected.resid @ project @ expected.resid) / (expected.resid @ expected.resid)
    assert_allclose(fit.overidentification_test().statistic, sargan, rtol=1e-8)
    rows = np.linalg.pinv(project @ design) * expected.resid
    robust = sr.iv_linear(*sample("linear"), cov_type="robust")
    assert_allclose(robust.cov_params().iloc[:4, :4], rows @ rows.T * n / (n - 4), 1e-7, 1e-12)
    assert fit.efficiency().attrs == {"rank_F": 2, "rank_G": 0}


def k_class_liml(y, design, instruments, exogenous):
    """Anderson and Rubin's estimator, from the smallest variance ratio."""
    both = np.column_stack([y, design[:, exogenous:]])
    narrow, wide = (
        both - m @ np.linalg.pinv(m) @ both for m in (design[:, :exogenous], instruments)
    )
    ratio = np.linalg.eigvals(np.linalg.solve(wide.T @ wide, narrow.T @ narrow)).real.min()
    tilted = design - ratio * (design - instruments @ np.linalg.pinv(instruments) @ design)
    return np.linalg.solve(tilted.T @ design, tilted.T @ y)


def test_linear_liml_is_the_k_class_estimator():
    assert_allclose(
        fitted("linear", "liml").params.iloc[:4], k_class_liml(*linear_matrices(), 2), rtol=1e-8
    )


def test_first_stage_strength_matches_direct_regressions():
    _, design, instruments = linear_matrices()

    def squares(y, columns):
        return ((y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]) ** 2).sum()

    def ratio(y):
        return squares(y, design[:, :2]) / squares(y, instruments) - 1

    row, others = fitted("linear").first_stage().loc["d0"], design[:, [0, 1, 3]]
    net = IV2SLS(design[:, 2], others, instruments).fit().resid
    expected = [
        1 - 1 / (1 + ratio(design[:, 2])),
        ratio(design[:, 2]) * 594 / 4,
        ratio(net) * 594 / 3,
    ]
    assert_allclose(row[["partial_rsquared", "f_statistic", "conditional_f"]], expected)


@pytest.mark.parametrize("model", FITTERS)
def test_both_factors_match_numerical_derivatives(model):
    stages = fitted(model)._function.stages
    theta = stages.theta + 0.03 * np.cos(np.arange(len(stages.theta)))
    for factor, point in ((stages.first, theta[stages.second_size :]), (stages.second, theta)):
        _, gradient, information = factor.evaluate(point)
        assert_allclose(gradient, jacobian(lambda t, f=factor: f.evaluate(t)[0], point), atol=1e-5)
        assert_allclose(
            -information, jacobian(lambda t, f=factor: f.evaluate(t)[1], point), atol=1e-4
        )
        assert_allclose(factor.scores(point).sum(axis=0), gradient, atol=1e-8)


def test_the_tobit_likelihood_and_the_scales_match_their_definitions():
    formula, data = sample("tobit", 1)
    fit = sr.iv_tobit(formula, data, method="liml")
    b, v = fit.params, fit.view.sample.rows.frame["d0_residual"]
    distribution = stats.norm(
        b["Intercept"] + b["x"] * data.x + b["d0"] * data.d0 + b["d0_residual"] * v, b["sigma"]
    )
    rows = np.where(data.y > 0, distribution.logpdf(data.y), distribution.logcdf(0)) + stats.norm(
        0, np.sqrt((v**2).mean())
    ).logpdf(v)
    assert_allclose(fit.llf, rows.sum())
    assert fit.llf > sr.iv_tobit(formula, data).llf
    for scale, effect in (
        ("structural", b["d0_residual"]),
        ("reduced", b["d0_residual"] + b["d0"]),
    ):
        assert_allclose(
            fit.on_scale(scale).params["sigma"] ** 2, b["sigma"] ** 2 + effect**2 * (v**2).mean()
        )


@pytest.mark.parametrize("scale", scales.SCALES)
@pytest.mark.parametrize("model", ["probit", "tobit"])
def test_the_delta_method_matches_numerical_derivatives(model, scale):
    function = fitted(model)._function
    stages, first = function.stages, function.first

    def values(theta):
        b = function.plain.regression.transform @ theta[: stages.second_size]
        variance = first.root @ np.tensordot(theta[-3:], first.units, 1) @ first.root.T
        effect = (scale != "conditional") * b[4:6] + (scale == "reduced") * b[2:4]
        if model == "probit":
            return b / np.sqrt(1 + effect @ variance @ effect)
        return np.append(b[:-1], np.sqrt(b[-1] ** 2 + effect @ variance @ effect))

    slopes, found = jacobian(values, stages.theta).T, fitted(model).on_scale(scale)
    assert_allclose(found.params, values(stages.theta))
    assert_allclose(
        found.cov_params(), slopes @ stages.covariance @ slopes.T, rtol=1e-6, atol=1e-11
    )
    assert found.summary().facts["Scale"].startswith(scale)


def test_the_four_estimators_agree_on_a_common_scale_and_the_chart_shows_them():
    fit = fitted("probit", "g2sp")
    table = sr.tables.iv_methods(fit, scale="reduced")
    assert (fit.scale, fitted("probit").scale) == ("reduced", "conditional")
    assert_allclose(table.xs("G2SP", level="method")["estimate"], fit.params)
    assert (table.loc["d0", "estimate"].std() < 0.3 * table.loc["d0", "std_error"]).all()
    assert (fit.bse <= fitted("probit", "ivp").bse).all()
    (line,) = (
        line
        for line in sr.plot.iv_methods(fit, scale="reduced").lines
        if line.get_label() == "2SCML"
    )
    own = table.xs("2SCML", level="method").loc[["d0", "d1", "Intercept", "x"]]
    assert_allclose(line.get_xdata(), own["estimate"] / own["std_error"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method"), [("probit", "liml"), ("probit", "ivp"), ("tobit", "2scml")]
)
@pytest.mark.parametrize("options", [{}, {"cluster": "group"}])
def test_weights_row_order_and_units_change_nothing(model, method, options):
    formula, data = sample(model)
    expanded = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    expanded = expanded.assign(d1=1e6 * expanded.d1, z2=expanded.z2 + 1990)
    fits = [
        FITTERS[model](formula, table, method=method, freq_weights=weights, **options)
        for table, weights in ((data, "count"), (expanded, None))
    ]
    assert_allclose(*(fit.tvalues for fit in fits), rtol=1e-6)
    for name in ("exogeneity_tests", "first_stage", "specification_tests"):
        assert_same(*([getattr(fit, name)()] for fit in fits))
    for bootstrap in (0, 19):
        assert_same(*(seed_free(fit, bootstrap) for fit in fits))


def test_the_gradient_test_is_the_check_and_draws_allow_for_the_first_stage():
    fit = fitted("probit")
    statistics = (
        fit.specification_tests()["statistic"]["G1"],
        fit.check(bootstrap=0)["statistic"]["overidentification"],
    )
    assert_allclose(statistics, fit.overidentification_test().statistic, rtol=1e-6)
    sim = fit.simulate(0, 400)
    assert_allclose(sim.bse, sr.iv_probit(*sample("probit"), cov_type="expected").bse, rtol=2e-3)
    assert_allclose(sim.params, fit.params, atol=0.02)


@pytest.mark.parametrize("model", FITTERS)
@pytest.mark.parametrize("structural", [False, True])
def test_predictions_for_new_rows(model, structural):
    fit, new = pickle.loads(pickle.dumps(fitted(model, "liml"))), sample(model)[1]
    new = new[["x", "d0", "d1"]] if structural else new
    expected = fit.predict(kind="observed", structural=structural)
    assert_allclose(fit.predict(new, "observed", structural=structural), expected, atol=1e-10)
    with pytest.warns(sr.SimresidWarning, match="No prediction for 1 row"):
        assert fit.predict(new.assign(d0=new.d0.shift()), structural=structural).isna().sum() == 1


def test_the_structural_probability_averages_over_the_residuals():
    fit, new = fitted("probit"), pd.DataFrame({"x": [0.3], "d0": [1.0], "d1": [-0.5]})
    first_stage_effect = (
        fit.view.sample.rows.frame[["d0_residual", "d1_residual"]] @ fit.params.iloc[4:]
    )
    average = stats.norm.cdf(fit.params.iloc[:4] @ [1, 0.3, 1, -0.5] + first_stage_effect).mean()
    assert_allclose(fit.predict(new, "probability", structural=True), average, atol=0.003)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + [d0 + d1 ~ z0]", {}, "too few instruments: 1 for 2"),
        ("y ~ x + [d0 ~ x]", {}, "too few instruments: 0 for 1"),
        (
            "y ~ x + [d0 ~ I(2 * x + 1)]",
            {},
            r"instrument 'I\(2 \* x \+ 1\)' is collinear with 'Intercept', 'x'",
        ),
        ("y ~ x + [I(1 * (d0 > 0)) ~ z0]", {}, "is binary"),
        ("y ~ x + [z ~ z0]", {}, "no first-stage error"),
        ("y ~ x + I(d0**2) + [d0 ~ z0]", {}, "inside the brackets"),
        ("y ~ x + d0", {}, "one pair of brackets"),
        ("y ~ x:[d0 ~ z0]", {}, "one pair of brackets"),
        ("y ~ [d0 ~ z0] + [d1 ~ z1]", {}, "one pair of brackets"),
        ("y ~ x + [d0 ~ y]", {}, "outcome 'y' is also"),
        ("y ~ x + [d0 ~ zz0]", {}, "Did you mean 'z0'"),
        ("y ~ x + [d0 ~ z0]", {"method": "gmm"}, "method must be"),
        ("y ~ x + [d0 ~ z0]", {"method": "ivp", "offset": "w"}, "offset"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(sr.SimresidError, match=message):
        sr.iv_probit(formula, sample("probit")[1], **options)


def test_warnings_and_formulas():
    data = sample("linear")[1]
    with pytest.warns(sr.SimresidWarning, match="weak for 'd0'"):
        sr.iv_linear("y ~ x + [d0 ~ w]", data)
    with pytest.warns(sr.SimresidWarning, match="binary. The coefficients are valid"):
        sr.iv_linear("y ~ x + [d0 ~ z0]", data.assign(d0=data.d0 > 0))
    with pytest.warns(sr.SimresidWarning, match=r"Dropped 1 row .*z0: 1"):
        fit = sr.iv_linear(
            "y ~ [d0 + d0:x ~ z0 + z0:x] + x + C(kind, levels=['c', 'a', 'b'])",
            data.assign(z0=data.z0.where(data.index > 0)),
        )
    assert fit.first_stage().index.tolist() == ["d0", "d0:x"]
    moved = sr.iv_linear(sample("linear")[0], data, offset="2 * x")
    assert_allclose(moved.params["x"], fitted("linear").params["x"] - 2)


@pytest.mark.thorough
def test_the_report_shows_the_tests_and_finds_an_invalid_instrument(tmp_path):
    formula, data = sample("linear", 1)
    report = sr.diagnose(
        sr.iv_probit(formula, data.assign(y=data.y + data.z2 > 0), method="ivp"), bootstrap=0
    )
    assert report.findings[0].title == "The instruments disagree with each other"
    page = report.save(tmp_path / "iv.html").read_text(encoding="utf-8")
    assert all(
        words in page for words in ("modified_wald", "conditional_f", "Estimators.", "reduced (")
    )
    stored = json.loads(report.save(tmp_path / "iv.json").read_text())["fit"]
    assert (stored["model"], stored["scale"], list(stored["params"])) == (
        "iv_probit",
        "reduced",
        ["Intercept", "x", "d0"],
    )
