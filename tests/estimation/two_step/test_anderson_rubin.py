"""The Anderson–Rubin test and set, against the regressions that define them."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import simresid as sr

pytestmark = pytest.mark.filterwarnings("ignore:.*weak:simresid.SimresidWarning")


def sample(strength, seed=0, n=500):
    x, a, b, c, v, w, error = np.random.default_rng(seed).normal(size=(7, n))
    d, f = 0.3 * x + strength * (a + b) + v, strength * (c - b) + w
    y = 0.5 * x + 0.5 * d - 0.8 * v + error
    columns = {"y": y, "x": x, "a": a, "b": b, "c": c, "d": d, "f": f}
    return pd.DataFrame(columns).assign(up=y > 0, above=y.clip(min=0), group=np.arange(n) % 40)


@pytest.mark.parametrize("value", [0.0, 0.5, -3.0])
def test_a_linear_model_gives_the_f_test_of_the_instruments(value):
    data = sample(0.06)
    found = sr.iv_linear("y ~ x + [d ~ a + b + c]", data).anderson_rubin_test(value)
    direct = smf.ols("rest ~ x + a + b + c", data.assign(rest=data.y - value * data.d)).fit()
    assert found.df == 3
    assert_allclose(found.statistic, 3 * direct.f_test("a = 0, b = 0, c = 0").fvalue)


def test_a_probit_without_an_effect_gives_the_wald_test_of_the_instruments():
    data = sample(0.06)
    data["v"] = (stage := smf.ols("d ~ x + a + b", data).fit()).resid
    wide = smf.probit("up ~ x + a + b + v", data.assign(up=1 * data.up)).fit(disp=0, tol=1e-12)
    names, slope = ["a", "b"], wide.params["v"]
    variance = wide.cov_params().loc[names, names] + slope**2 * stage.cov_params().loc[names, names]
    expected = wide.params[names] @ np.linalg.solve(variance, wide.params[names])
    found = sr.iv_probit("up ~ x + [d ~ a + b]", data).anderson_rubin_test()
    assert_allclose(found.statistic, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("model", "y", "options"),
    [("linear", "y", {"cluster": "group"}), ("probit", "up", {}), ("tobit", "above", {})],
)
def test_the_set_holds_just_the_values_that_pass(model, y, options):
    shapes, values = set(), np.tan(np.linspace(-1.56, 1.56, 41))
    for seed, strength in enumerate([0.0, 0.03, 0.05, 0.05, 0.07, 0.07, 0.3]):
        fit = getattr(sr, f"iv_{model}")(
            f"{y} ~ x + [d ~ a + b]", sample(strength, seed), **options
        )
        ends = fit.anderson_rubin_set(0.1).to_numpy()
        inside = ((ends[:, :1] <= values) & (values <= ends[:, 1:])).any(axis=0)
        assert inside.tolist() == [fit.anderson_rubin_test(v).pvalue > 0.1 for v in values]
        for end in ends[np.isfinite(ends)]:
            assert_allclose(fit.anderson_rubin_test(end).pvalue, 0.1)
        shapes.add((len(ends), int(np.isinf(ends).sum())))
    assert shapes >= {(1, 0), (1, 2), (2, 2)}


def test_an_invalid_instrument_leaves_the_set_empty():
    data = sample(0.3)
    fit = sr.iv_linear("y ~ x + [d ~ a + b]", data.assign(y=data.y + data.a - data.b))
    assert fit.anderson_rubin_set().isna().all(axis=None)


def test_with_two_regressors_each_set_is_a_projection():
    fit = sr.iv_linear("y ~ x + [d + f ~ a + b + c]", sample(0.3))
    for end in fit.anderson_rubin_set().loc["d"]:
        others = np.linspace(-1, 1, 201)
        best = max(fit.anderson_rubin_test({"d": end, "f": own}).pvalue for own in others)
        assert_allclose(best, 0.05, atol=1e-4)
    with pytest.raises(sr.OptionError, match="one for each of"):
        fit.anderson_rubin_test({"d": 0.0})


@pytest.mark.parametrize(("strength", "is_weak"), [(0.05, True), (0.5, False)])
def test_it_is_shown_whenever_the_first_stage_is_weak(strength, is_weak):
    fit = sr.iv_probit("up ~ x + [d ~ a + b]", sample(strength))
    assert ("Anderson-Rubin 95% set" in str(fit.summary())) == is_weak
    stored = json.loads(json.dumps(fit.to_dict(), allow_nan=False))["anderson_rubin"]
    assert (stored is not None) == is_weak
