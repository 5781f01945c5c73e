"""The call that a refusal prints runs. Stand-ins have the attributes of other packages' models."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray
from numpy.testing import assert_allclose
from scipy import special, stats

import simresid as sr

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore")]
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=1_100), "g": np.arange(1_100) // 10})
DATA["count"], DATA["time"] = RNG.poisson(np.exp(DATA["x"] / 2)), RNG.weibull(2, 1_100)
DATA["seen"] = 1 * (RNG.random(1_100) < special.expit(1 + DATA["x"]))


def printed(model, /, **names):
    with pytest.raises(sr.OptionError) as error:
        sr.diagnose(model)
    (call,) = re.findall(r"`(sr\..*)`", str(error.value))
    return eval(call, {"sr": sr, "np": np, "pd": pd, "stats": stats, "data": DATA, **names})


def stand_in(module, name, **attributes):
    model = type(name, (), {"__module__": module})()
    vars(model).update(attributes)
    return model


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("count", sm.families.Poisson()),
        ("seen", sm.families.Binomial()),
        ("time", sm.families.Gaussian()),
        ("time", sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_a_gee_with_independent_rows_is_the_call_that_is_offered(outcome, family):
    result = smf.gee(f"{outcome} ~ x", "g", DATA, family=family).fit()
    fit = printed(result).fit
    assert_allclose(fit.params[:2], result.params, 1e-5)
    assert_allclose(fit.bse[:2], result.bse, 0.06)


def test_a_gee_of_shares_is_offered_no_call_with_another_link():
    def fitted(link):
        family = sm.families.Binomial(link)
        return smf.gee("I(count / (1 + count)) ~ x", "g", DATA, family=family).fit()

    result = fitted(sm.families.links.Probit())
    assert_allclose(printed(result).fit.params, result.params, 1e-5)
    with pytest.raises(sr.OptionError, match=r"CLogLog link.*sr\.from_simulations"):
        sr.diagnose(fitted(sm.families.links.CLogLog()))


def test_a_classifier_and_a_regressor_of_scikit_learn():
    chance, names = special.expit(1 + DATA["x"].to_numpy()), {"X": DATA[["x"]]}
    models = {
        "seen": {"classes_": [0, 1], "predict_proba": lambda _: np.c_[1 - chance, chance]},
        "count": {"predict": lambda table: np.exp(table["x"].to_numpy() / 2)},
    }
    for (outcome, attributes), name in zip(
        models.items(), ["SVC", "PoissonRegressor"], strict=True
    ):
        model = stand_in("sklearn.svm", name, **attributes)
        assert not printed(model, model=model, y=DATA[outcome], **names).findings
    pipeline = stand_in("sklearn.pipeline", "Pipeline", steps=[("last", model)], **attributes)
    assert not printed(pipeline, model=pipeline, y=DATA["count"], **names).findings
    model = stand_in("sklearn.tree", "Tree", **models["count"])
    assert printed(model, model=model, y=DATA["count"], **names).findings


@pytest.mark.parametrize("name", ["WeibullAFTFitter", "CoxPHFitter"])
def test_durations_of_lifelines(name):
    regressors = SimpleNamespace(mappings={"lambda_": ["x", "Intercept"], "rho_": ["g"]})
    model = stand_in(
        "lifelines.fitters", name, duration_col="time", event_col="seen", regressors=regressors
    )
    fit = printed(model).fit
    assert fit.view.likelihood.is_hidden(0).sum() == (DATA["seen"] == 0).sum()
    assert fit.record.specification["distribution"] == "gumbel_min"
    assert "log_sigma[g]" in fit.params


def test_the_posterior_predictive_of_pymc():
    draws = RNG.poisson(np.exp(DATA["x"] / 2), (2, 100, len(DATA)))
    groups = {
        "posterior_predictive": xarray.Dataset({"count": (("chain", "draw", "row"), draws)}),
        "observed_data": xarray.Dataset({"count": ("row", DATA["count"].to_numpy())}),
    }
    idata = xarray.DataTree.from_dict(groups)
    assert printed(idata, idata=idata).predictive.draws == 200
