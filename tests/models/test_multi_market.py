"""Two markets, against separate fits and a simulation that revises plans until they settle."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from simresid.likelihoods.joint.several_equations import part_of
from tests import examples
from tests.calibration.several import MARKETS, RHO, SPILLOVERS, errors, markets
from tests.likelihoods import test_contract as contract

SEPARATE = markets(400, np.random.default_rng(0), linked=False)


@pytest.fixture(scope="module")
def linked():
    """Hours are in other units than goods, as the spillovers must allow for."""
    data = markets(3_000, np.random.default_rng(0), linked=True)
    return sr.multi_market(MARKETS, data.assign(h=10 * data.h), correlated=True, spillovers=True)


@pytest.mark.slow
def test_independent_markets_are_two_separate_fits():
    fit = sr.multi_market(MARKETS, SEPARATE)
    apart = {name: sr.disequilibrium(*own, SEPARATE) for name, own in MARKETS.items()}
    assert_allclose(fit.llf, sum(own.llf for own in apart.values()))
    checks, short = fit.check(bootstrap=0)["statistic"], fit.regime_probabilities(by_market=True)
    for market, own in apart.items():
        for side in ("demand", "supply"):
            name = f"{market}_{side}"
            assert_allclose(fit.params[name], own.params[side], rtol=1e-6)
            assert_allclose(fit.bse[name], own.bse[side], rtol=1e-6)
            assert_allclose(checks[name], own.check(bootstrap=0)["statistic"][side], atol=0.02)
            assert_allclose(short[name], own.regime_probabilities()[side], atol=1e-7)


@pytest.mark.slow
def test_correlated_markets_keep_the_contract():
    fit = examples.fitted("markets", correlated=True)
    contract.test_gradient_and_hessian_match_numerical_ones(fit)
    samples = contract.fresh_samples(truth := fit.view.estimate, 100)
    contract.test_expected_information_is_the_mean_observed_information(samples, truth)
    contract.test_expected_products_of_residuals_match_fresh_samples(fit, samples, truth)
    contract.test_many_draws_average_to_the_generalized_residuals_and_the_conditional_cdf(fit)


@pytest.mark.thorough
def test_a_large_sample_recovers_the_truth(linked):
    sides = zip([1, 1, 10, 10], [1, 0.8, 1.2, 1], SPILLOVERS, strict=True)
    truth = [[0, 1.5 * unit, sigma * unit, own * unit**2 / 10] for unit, sigma, own in sides]
    truth = pd.Series([*np.ravel(truth), *[RHO] * 6], linked.params.index)
    assert (np.abs(linked.params - truth) < 3.5 * linked.bse).all()
    assert (linked.tvalues.xs("spillover", level=1) < -4).all()


def test_the_density_integrates_to_one_and_is_that_of_revised_plans(linked):
    estimate, b = linked.view.estimate, linked.params
    means = linked.predict().to_numpy()[0]
    noise = np.linalg.cholesky(linked.correlations) @ errors(
        4, 200_000, np.random.default_rng(0), 0
    )
    plans = means[:, None] + b.xs("sigma", level=1).to_numpy()[:, None] * noise
    traded = examples.traded(plans, b.xs("spillover", level=1))
    centre, spread = traded.mean(axis=1)[:, None], traded.std(axis=1)[:, None]
    steps = (np.arange(-26, 26) + 0.5) / 4
    grid = centre + spread * np.array(np.meshgrid(steps, steps)).reshape(2, -1)
    model, at = replace(estimate.likelihood, quantities=tuple(grid)), part_of(estimate.at, slice(1))
    at = replace(at, index=tuple(np.repeat(own, grid.shape[1]) for own in at.index))
    mass = np.exp(model.derivatives(at).loglike) * spread.prod() / 16
    assert_allclose(mass.sum(), 1, atol=1e-6)
    for cut in (centre, centre - spread, centre + [[1], [-0.5]] * spread):
        assert_allclose(
            mass @ (grid < cut).all(axis=0), (traded < cut).all(axis=0).mean(), atol=0.004
        )
    assert_allclose(linked.predict(kind="observed").iloc[0], centre[:, 0], atol=0.01 * spread.max())


def test_the_regimes_have_the_shares_of_the_draws():
    fit = examples.standard("markets")
    chances, latent = fit.regime_probabilities(), fit.simulate(0, 200).stage.latent
    spillovers = fit.params.xs("spillover", level=1).to_numpy()
    plans = notional = latent.reshape(4, -1)
    traded = examples.traded(notional, spillovers)
    assert_allclose(traded, np.tile(examples.table()[["sold", "hired"]].T, 200), atol=1e-8)
    for _ in range(50):
        plans = notional + spillovers[:, None] * (plans - traded.repeat(2, axis=0))[::-1]
    both = ((plans[0] < plans[1]) & (plans[2] > plans[3])).reshape(200, -1).mean(axis=0)
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(chances["demand", "supply"], both, atol=0.15)
    assert_allclose(chances["demand", "supply"].mean(), both.mean(), atol=0.004)


@pytest.mark.slow
def test_spillovers_are_named_and_repaired():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 4)), columns=[*"xuzv"])
    plans = 1.5 * data.to_numpy().T + errors(4, len(data), rng, 0)
    data["q"], data["h"] = examples.traded(plans, [-0.5] * 4)
    (found,) = sr.diagnose(sr.multi_market(MARKETS, data)).findings
    assert found.cause == "spillover"
    assert_allclose(found.repair.fit.params.xs("spillover", level=1), -0.5, atol=0.2)


def test_incoherent_spillovers_are_refused_with_their_jacobians():
    fit = examples.standard("markets")
    values = fit.params.copy()
    values["goods_demand", "spillover"] = values["labour_supply", "spillover"] = -1.5
    with pytest.raises(sr.OptionError, match=r"incoherent.*Jacobians"):
        examples.fitted("markets", params=values)


@pytest.mark.slow
def test_a_market_with_one_side_is_refused_as_degenerate():
    data = SEPARATE.head(60).assign(h=lambda rows: rows.z + np.sin(np.arange(60)) / 5)
    with pytest.raises(sr.SimresidError, match="labour_"):
        sr.multi_market(MARKETS, data)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"goods": MARKETS["goods"]}, {}, "use disequilibrium"),
        (MARKETS | {"labour": ("h ~ z", "w ~ v")}, {}, "not 'h' and 'w'"),
        (MARKETS | {"labour": ("q ~ z", "q ~ v")}, {}, "Each needs its own"),
        (MARKETS | {"labour": ("h ~ z", "h ~ z")}, {}, "nothing tells them apart"),
        (MARKETS, {"spillovers": "no"}, "spillovers"),
    ],
)
def test_refusals_name_their_cause(given, options, message):
    with pytest.raises(sr.SimresidError, match=message):
        sr.multi_market(given, SEPARATE, **options)


def test_there_is_no_moment_test():
    with pytest.raises(sr.NotApplicableError, match="Use score_test or check"):
        examples.standard("markets").moment_test(lambda e, data: e**3)
