"""Fits of pyfixest keep their estimates and their errors."""

from functools import cache

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from simresid.models.adapters.registry import adapted

pytestmark = pytest.mark.filterwarnings("ignore")


@cache
def table():
    rng, n = np.random.default_rng(1), 600
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "e"])
    data = data.assign(unit=np.arange(n) // 20, year=2000 + np.arange(n) % 4)
    data = data.assign(treated=data["unit"] % 2, kind=rng.choice(["a", "b c", "d"], n))
    index = 0.4 * data["x"] + np.sin(data["unit"]) / 3
    return data.assign(
        y=index + data["e"],
        d=data["z"] + data["e"] / 2 + rng.normal(size=n),
        count=rng.poisson(np.exp(index)),
        event=1 * (index + data["e"] > 0),
        w=rng.integers(1, 4, n),
        x=data["x"].mask(data.index == 7),
    )


BY_UNIT = {"vcov": {"CRV1": "unit"}}
CALLS = {
    "plain": (pf.feols, "y ~ x + C(kind)", {}),
    "effects": (pf.feols, "y ~ x + I(x**2) + treated | unit + kind^year", BY_UNIT),
    "event study": (pf.feols, "y ~ i(year, treated, ref=2001) | unit + year", BY_UNIT),
    "levels": (pf.feols, "y ~ x + i(kind, ref='d') | unit", {"vcov": "hetero"}),
    "weights": (pf.feols, "y ~ x | unit + year", {"weights": "w", **BY_UNIT}),
    "frequencies": (pf.feols, "y ~ x | unit", {"weights": "w", "weights_type": "fweights"}),
    "instruments": (pf.feols, "y ~ x | unit + year | d ~ z", BY_UNIT),
    "instruments alone": (pf.feols, "y ~ x | d ~ z", {}),
    "poisson": (pf.fepois, "count ~ x | unit + year", {"offset": "treated", **BY_UNIT}),
    "amounts": (pf.fepois, "I(count / 3) ~ x | unit", {"vcov": "hetero"}),
    "logit": (pf.feglm, "event ~ x | unit + year", {"family": "logit", **BY_UNIT}),
    "probit": (pf.feglm, "event ~ x | year", {"family": "probit"}),
}


@pytest.mark.parametrize("name", CALLS)
def test_estimates_and_errors_carry_over(name):
    function, formula, options = CALLS[name]
    fit = adapted(result := function(formula, table(), **options))
    ours = sr.tidy(result).query("term not in ('sigma', 'd_residual')").sort_values("estimate")
    theirs = result.tidy().sort_values("Estimate")
    assert_allclose(ours["estimate"], theirs["Estimate"], 1e-4)
    assert_allclose(ours["std_error"], theirs["Std. Error"], 2e-4)
    assert fit.nobs == result._N
    again = eval(fit.record.specification.code, {"sr": sr, "data": table()})
    assert_allclose(again.params, fit.params)


def test_other_errors_get_a_note_or_are_refused():
    result = pf.feols("y ~ x | unit", table(), weights="w")
    assert "those of pyfixest. Under sampling weights" in adapted(result).notes[-1]
    for result, message in (
        (pf.feols("y ~ x", table(), vcov="HC3"), "'HC3' cannot be carried over"),
        (pf.feols("y ~ x", table(), lean=True), "kept no data"),
        (pf.feols("y ~ sw(x, z)", table()), "fetch_model"),
    ):
        with pytest.raises(sr.OptionError, match=message):
            sr.diagnose(result)


@pytest.mark.thorough
def test_a_repair_keeps_the_effects_and_the_clusters():
    data = table().assign(y=lambda t: t["y"] + t["x"] ** 2 / 2)
    (finding,) = sr.diagnose(pf.feols("y ~ x | unit + year", data, **BY_UNIT), bootstrap=0).findings
    assert finding.repair.code == "sr.linear('y ~ x + I(x**2) | unit + year', data, cluster='unit')"
