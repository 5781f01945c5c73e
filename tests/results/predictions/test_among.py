"""Effects among some rows, double differences, elasticities and average predictions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import simresid as sr
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")

DATA = examples.table().eval("after = 1 * (a > 0)\ntreated = 1 * (b > 0.3)")
FORMULA = "d ~ x + z + after * treated + x:treated"
FIT, PEER = sr.probit(FORMULA, DATA), smf.probit(FORMULA, DATA).fit(disp=0, tol=1e-12)
COLUMNS = ["estimate", "std_error"]


def by_hand(function):
    """Return a function of statsmodels' predictions, with its error by the delta method."""

    def at(params):
        def predicted(**values):
            rows = DATA.assign(**values)
            products = rows.after * rows.treated, rows.x * rows.treated
            rows["Intercept"], (rows["after:treated"], rows["x:treated"]) = 1, products
            return PEER.model.predict(params.to_numpy(), rows[params.index].to_numpy())

        return function(predicted)

    steps = 1e-5 * np.eye(len(PEER.params))
    gradient = np.array([at(PEER.params + s) - at(PEER.params - s) for s in steps]) / 2e-5
    return at(PEER.params), np.sqrt(gradient @ PEER.cov_params() @ gradient)


def slope(predicted, **values):
    return (predicted(x=DATA.x + 1e-4, **values) - predicted(x=DATA.x - 1e-4, **values)) / 2e-4


ON = (DATA.treated == 1).to_numpy()
CASES = {
    "among the treated": (
        {"variables": "treated", "among": "treated == 1"},
        lambda p: (p(treated=1) - p(treated=0))[ON].mean(),
    ),
    "a slope among them": ({"variables": "x", "among": ON}, lambda p: slope(p)[ON].mean()),
    "two dummies": (
        {"variables": "after:treated"},
        lambda p: sum(
            (-1) ** (a + t) * p(after=a, treated=t) for a in (0, 1) for t in (0, 1)
        ).mean(),
    ),
    "a dummy and a slope": (
        {"variables": "treated:x", "among": "treated == 1"},
        lambda p: (slope(p, treated=1) - slope(p, treated=0))[ON].mean(),
    ),
    "an elasticity": (
        {"variables": "x", "elasticity": True},
        lambda p: (slope(p) * DATA.x / p()).mean(),
    ),
    "a dummy in logs": (
        {"variables": "after", "elasticity": True},
        lambda p: np.log(p(after=1) / p(after=0)).mean(),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_is_what_the_predictions_of_statsmodels_give(case):
    options, function = CASES[case]
    assert_allclose(FIT.marginal_effects(**options)[COLUMNS].iloc[0], by_hand(function), rtol=2e-5)


def test_average_predictions_by_group_and_at_values():
    table = FIT.average_predictions(by="treated")
    assert_allclose(table.loc[1, COLUMNS], by_hand(lambda p: p()[ON].mean()), rtol=1e-5)
    table = FIT.average_predictions(at={"after": [0, 1]}, among="treated == 1")
    assert_allclose(table.loc[0, COLUMNS], by_hand(lambda p: p(after=0)[ON].mean()), rtol=1e-5)


def test_in_a_linear_model_and_in_logs_they_are_coefficients():
    fit = sr.linear("earned ~ after * kind + x", DATA, cluster="group")
    table = fit.marginal_effects(variables="after:kind")
    assert table.index.tolist() == ["after:kind[T.b]", "after:kind[T.c]"]
    assert_allclose(table[COLUMNS].T, [fit.params[table.index], fit.bse[table.index]], rtol=1e-6)
    fit = sr.poisson("visits ~ log(z) + x", DATA)
    for at in (None, "mean", {"z": 2}):
        row = fit.marginal_effects(at=at, variables="z", elasticity=True)[COLUMNS].iloc[0]
        assert_allclose(row, [fit.params["log(z)"], fit.bse["log(z)"]], rtol=1e-5)


@pytest.mark.costly
@pytest.mark.parametrize("model", examples.MODELS)
def test_in_every_model_among_is_one_group_of_by(model):
    fit = examples.standard(model)
    groups = fit.marginal_effects(variables="x", by="w > 0").xs(True, level="w > 0")
    assert_allclose(
        fit.marginal_effects(variables="x", among="w > 0"), groups, rtol=1e-6, atol=1e-12
    )


def test_among_keeps_the_weights_and_leaves_out_empty_groups():
    fit = FIT.refit(freq_weights="count")
    long = sr.probit(FORMULA, DATA.loc[DATA.index.repeat(DATA["count"])])
    options = {"at": "mean", "by": "kind", "among": "kind != 'a'", "variables": "x"}
    table = fit.marginal_effects(**options)
    assert table.index.get_level_values("kind").tolist() == ["b", "c"]
    assert_allclose(table, long.marginal_effects(**options), rtol=1e-5)


def test_a_row_without_a_derivative_does_no_harm_outside_among():
    fit = sr.probit("d ~ sqrt(y) + x", DATA.assign(y=DATA.z * (DATA.a > 0)))
    assert np.isnan(fit.marginal_effects()["estimate"]["y"])
    assert np.isfinite(fit.marginal_effects(among="y > 0")["estimate"]["y"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"among": "x > 99"}, "No row of the fit"),
        ({"among": "pay > 0"}, "among is missing in"),
        ({"among": "z"}, "Give a condition"),
        ({"variables": "x:z"}, "both variables are continuous"),
        ({"variables": "after:treated:x"}, "of two different variables"),
        ({"variables": "after:treatd"}, "Did you mean 'treated'"),
        ({"kind": "latent", "elasticity": True}, "is not positive"),
        ({"elasticity": "x"}, "elasticity"),
    ],
)
def test_what_is_not_defined_is_refused(options, message):
    with pytest.raises(sr.SimresidError, match=message):
        FIT.marginal_effects(**options)


def test_an_infinite_slope_among_some_rows_of_a_fit_that_dropped_a_term():
    data = sr.datasets.mroz()
    data["rare"] = data["inlf"] * (np.arange(len(data)) % 40 == 0)
    fit = sr.probit("inlf ~ educ + np.sqrt(exper) + rare", data, separation="drop")
    for among, is_known in (("city == 1", False), ("exper > 0", True)):
        effects = fit.marginal_effects(variables="exper", among=among)
        assert np.isfinite(effects["estimate"]["exper"]) == is_known
