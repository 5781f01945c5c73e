"""Any small data set gives finite results or a SimresidError."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simresid as sr

VALUES = st.one_of(
    st.integers(-2, 3).map(float),
    st.floats(-10, 10),
    st.floats(-10, 10),
    st.floats(-1e9, 1e9),
)
ODD = st.sampled_from([np.nan, np.inf, 1e300, 1e-300, 0.0])


@st.composite
def tables(draw):
    rows = draw(st.integers(1, 24))

    def column(values):
        return draw(st.lists(values, min_size=rows, max_size=rows))

    data = pd.DataFrame({name: column(VALUES) for name in ("y", "x", "w")})
    for _ in range(draw(st.integers(0, 1))):
        data.iloc[draw(st.integers(0, rows - 1)), draw(st.integers(0, 2))] = draw(ODD)
    return data.assign(g=column(st.sampled_from("abc")), n=column(st.integers(0, 3)))


def assert_finite(*values):
    for value in values:
        assert np.isfinite(np.asarray(value, dtype=float)).all()


def exercise(fit):
    assert_finite(fit.params, fit.bse, fit.llf, fit.generalized_residuals(4), fit.predict())
    with suppress(sr.SimresidError):
        sim = fit.simulate(0)
        assert_finite(sim.params, sim.bse, sim.residuals, sim.rsquared)
        assert_finite(sim.lr_test(add="w").pvalue, sim.score_test(drop="Intercept").pvalue)
    with suppress(sr.SimresidError):
        report = sr.diagnose(fit, bootstrap=0)
        silent = report.checks[~report.checks["note"].str.startswith("Does not apply")]
        assert_finite(silent[["statistic", "pvalue", "adjusted_pvalue", "effect"]])
        json.dumps(report.to_dict(), allow_nan=False)
    for table in (sr.trend, sr.tables.spread, sr.tables.worm, sr.tables.calibration):
        with suppress(sr.SimresidError):
            assert_finite(table(fit, bootstrap=0)["estimate"])
    with suppress(sr.SimresidError):
        assert_finite(
            fit.check(bootstrap=19)["pvalue"].dropna(),
            sr.trend(fit, bootstrap=19)[["lower", "upper"]],
        )
    with suppress(sr.SimresidError):
        assert_finite(sr.tables.influence(fit))


KINDS = {
    "probit": lambda terms, *rest, **k: sr.probit(f"I(y > 0) ~ {terms}", *rest, **k),
    "tobit": lambda terms, *rest, **k: sr.tobit(f"y ~ {terms}", *rest, **k),
    "two_limits": lambda terms, *rest, **k: sr.tobit(f"y ~ {terms}", *rest, right=3, **k),
    "interval": lambda terms, *rest, **k: sr.interval_regression(f"y + top ~ {terms}", *rest, **k),
    "ordered": lambda terms, *rest, **k: sr.ordered_probit(f"grade ~ {terms}", *rest, **k),
    "heckman": lambda terms, *rest, **k: sr.heckman(f"y ~ {terms}", "e ~ w", *rest, **k),
    "bivariate": lambda terms, *rest, **k: sr.bivariate_probit(f"d ~ {terms}", "e ~ w", *rest, **k),
    "iv_probit": lambda terms, *rest, **k: sr.iv_probit(f"d ~ {terms} + [n ~ w]", *rest, **k),
    "iv_tobit": lambda terms, *rest, **k: sr.iv_tobit(
        f"y ~ {terms} + [n ~ w + e]", *rest, method="liml", **k
    ),
    "disequilibrium": lambda terms, *rest, **k: sr.disequilibrium(
        f"y ~ {terms}", "y ~ w", *rest, maxiter=25, **k
    ),
}


@pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
@pytest.mark.parametrize("kind", KINDS)
@given(
    data=tables(),
    terms=st.sampled_from(["1", "x", "x", "x + g", "x + I(x**2)", "0 + x"]),
    options=st.sampled_from(
        [
            {},
            {},
            {"freq_weights": "n"},
            {"offset": "w"},
            {"cluster": "g"},
            {"cov_type": "opg"},
            {"cov_type": "robust"},
        ]
    ),
)
def test_small_data_give_finite_results_or_a_clear_error(kind, data, terms, options):
    data = data.assign(
        d=data.y > 0, top=data.y + data.n, grade=data.y.clip(-1, 2).round(), e=data.g != "a"
    )
    try:
        fit = KINDS[kind](terms, data, **options)
    except sr.SimresidError:
        return
    exercise(fit)


@pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
@given(
    data=tables(),
    options=st.sampled_from([{}, {"freq_weights": "n"}, {"cluster": "g"}]),
    covariance=st.sampled_from(["unrestricted", "diagonal", "ar1"]),
)
def test_small_systems_and_two_stage_tobits_do_so_too(data, options, covariance):
    with suppress(sr.SimresidError):
        fit = sr.sur(["y ~ x", "w ~ 1"], data, covariance=covariance, **options)
        assert_finite(fit.params, fit.bse, fit.naive_bse, fit.llf)
        json.dumps(sr.diagnose(fit, bootstrap=0).to_dict(), allow_nan=False)
        assert_finite(fit.lr_test("y.x = 0").pvalue)
    with suppress(sr.SimresidError):
        fit = sr.two_stage_tobit("y ~ x", data, **options)
        assert_finite(fit.params, fit.bse, fit.llf, fit.efficiency())
        json.dumps(fit.to_dict(), allow_nan=False)
