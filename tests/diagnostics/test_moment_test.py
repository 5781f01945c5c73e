"""The user's moment test, whose quadrature is independent of the closed forms of the checks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from simresid.diagnostics.ecdf import TailShares
from simresid.diagnostics.moments import moment_sums
from tests import examples


@pytest.mark.slow
@pytest.mark.parametrize("model", [name for name in examples.SAMPLED if name != "markets"])
def test_quadrature_reproduces_the_closed_form_checks(model):
    rows = 400 if model == "disequilibrium" else 150  # A market's regimes need more.
    fit = examples.views(examples.fitted(model, examples.table(rows)))[0]
    expected = fit.check(bootstrap=0)["statistic"]

    def shape(e, data):
        u = examples.to_normal(fit, e)
        return np.column_stack([u**3 - 3 * u, u**4 - 6 * u**2])

    def spread(e, data):
        score = fit.view.likelihood.error_distribution(fit.view.estimate.at).score(e)
        return 1e6 + e * score * (data["z"] - data["z"].mean())

    functions = {"normality": shape, "heteroscedasticity:z": spread}
    for name, function in functions.items():
        assert_allclose(fit.moment_test(function).statistic, expected[name], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["probit", "two_limit_tobit", "ordered"])
def test_a_function_with_a_jump_matches_the_conditional_cdf(model):
    fit = examples.standard(model)
    shares = TailShares(np.array([0.8]), fit.nobs, 0)
    (exact,) = moment_sums(fit.view.estimate, [shares])
    found = fit.moment_test(lambda e, data: e > 0.8)
    assert_allclose(np.sqrt(found.statistic), np.sqrt(exact.statistic), atol=0.02)


@pytest.mark.parametrize("draws", [1, 5])
def test_on_the_draws_it_is_the_corrected_score_test(probit, mroz, draws):
    sim = probit.simulate(0, draws)
    matrix = np.column_stack([np.ones(753), mroz[list(probit.params.index[1:])]])
    net = mroz.huswage - matrix @ np.linalg.lstsq(matrix, mroz.huswage, rcond=None)[0]
    found = sim.moment_test(lambda e, data: e * net)
    assert_allclose(found.statistic, sim.score_test(add="huswage").statistic, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda e, data: e * data["inlf"], "cannot use the outcome"),
        (lambda e, data: e[:5], "must return 753 values"),
        (lambda e, data: e * data["wage"], "nan in row 428"),
        (lambda e, data: e * data["age"], "does not apply"),
        (lambda e, data: np.ones_like(e), "does not apply"),
        ("e * age", "Give a function"),
    ],
)
def test_unusable_functions_are_refused(probit, function, message):
    with pytest.raises(sr.SimresidError, match=message):
        probit.moment_test(function)
