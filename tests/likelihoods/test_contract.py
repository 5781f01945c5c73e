"""What every model must satisfy."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from simresid.diagnostics.ecdf import TailShares
from simresid.diagnostics.sampler import BootstrapSampler
from simresid.diagnostics.simulated.latent import estimated_from_draws
from simresid.diagnostics.simulated.second_stage import SecondStage
from simresid.estimation.solving import maximum_likelihood
from simresid.estimation.solving.coordinates import OlsenCoordinates
from simresid.likelihoods.residuals import Cross, Event, Hermite
from simresid.numerics import normal
from tests import examples


def jacobian(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in steps])


def assert_derivatives(evaluate, point):
    _, gradient, information = evaluate(point)
    slopes = jacobian(lambda p: np.append(*evaluate(p)[:2]), point)
    assert_allclose(gradient, slopes[:, 0], rtol=1e-6, atol=1e-6)
    assert_allclose(-information, slopes[:, 1:], rtol=1e-6, atol=1e-5)


def nearby(estimate):
    return estimate.theta + 0.03 * np.cos(np.arange(len(estimate.theta)))


def assert_means(samples, expected, slack=1e-9):
    """Hold means over the first axis to five of their standard errors."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 5 * error + slack).all()


def fresh_samples(estimate, count):
    latent = BootstrapSampler.of(estimate).latent(np.random.default_rng(0), count)
    regression = estimate.regression.observing(estimate.theta, estimate.at, latent)
    return replace(estimate, regression=regression, theta=np.tile(estimate.theta, (count, 1)))


@pytest.fixture(scope="module")
def samples(sampled):
    return fresh_samples(sampled.view.estimate, 100 if examples.is_slow(sampled) else 600)


@pytest.fixture(scope="module")
def truth(sampled, samples):
    """Whose expectations the samples have. Those of a recursive model depend on the treatment."""
    estimate = sampled.view.estimate
    return estimate if estimate.regression.counterfactual is None else samples


@pytest.mark.costly
def test_every_model_passes_check_model(model, fit):
    table = sr.extend.check_model(fit)
    skipped = {"traits"} if len(fit.view.estimate.at.index) == 1 else set()
    if model not in examples.SAMPLED:
        skipped |= {"draws_fit_data", "fresh_samples", "rare_tails"}
    if model not in examples.SAMPLED or model == "markets":
        skipped |= {"probabilities", "mean_zero", "covariance", "event"}
    skipped |= {"errors"} if model == "markets" else set()
    assert set(table.index[table["status"] == "skipped"]) == skipped
    # The built-in models do better than a user's must. In a market, the event jumps between nodes.
    limits = {"scores": 1e-6, "curvature": 1e-5, "draws_fit_data": 1e-12}
    limits |= dict.fromkeys(["covariance", "event"], 0.01 if model == "disequilibrium" else 1e-3)
    assert [name for name, limit in limits.items() if table["discrepancy"][name] > limit] == []


def test_gradient_and_hessian_match_numerical_ones(fit):
    evaluate, theta = fit.view.estimate.regression.evaluate, nearby(fit.view.estimate)
    assert_derivatives(evaluate, theta)


def test_the_solvers_coordinates_follow_the_chain_rule(fit):
    regression = fit.view.estimate.regression
    coordinates = OlsenCoordinates(regression, fit.view.estimate.theta)

    def evaluate(point):
        loglike, *derivatives = regression.evaluate(coordinates.theta(point[None]))
        return loglike[0], *(value[0] for value in coordinates.pull_back(point[None], *derivatives))

    assert_derivatives(evaluate, coordinates.points(nearby(fit.view.estimate)[None])[0])


@pytest.mark.costly
def test_latent_score_and_information_match_numerical_ones(sampled):
    stage = sampled.simulate(0, 3).stage
    evaluate, theta = stage.latent_likelihood.evaluate, nearby(sampled.view.estimate)
    free = stage.latent_likelihood.free
    numerical = jacobian(lambda t: evaluate(t)[0], theta)
    assert_allclose(evaluate(theta)[1][free], numerical[free], rtol=1e-6, atol=1e-6)
    if not sampled.view.traits.has_latent_regression:
        return  # Its information is that of the fit, which the next test holds.
    if sampled.view.estimate.regression.counterfactual:
        return  # Its design changes with the sample, as tests/models/test_recursive.py allows for.
    theta = sampled.view.estimate.theta
    fresh = SecondStage(
        sampled.view.estimate,
        BootstrapSampler.of(sampled.view.estimate).latent(np.random.default_rng(0), 2_000),
    )
    fresh = fresh.latent_likelihood
    expected = fresh.information(theta)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected))) + 1e-9
    assert_allclose(
        -jacobian(lambda t: fresh.evaluate(t)[1], theta) / scale, expected / scale, atol=0.01
    )


@pytest.mark.costly
def test_expected_information_is_the_mean_observed_information(samples, truth):
    _, gradients, informations = samples.regression.evaluate(samples.theta)
    assert_means(gradients, 0)
    # The slack is for quadrature, in entries that are the same in every sample.
    assert_means(informations - truth.expected_information, 0, 1e-4)
    assert_means(gradients[:, :, None] * gradients[:, None, :] - truth.expected_information, 0)


@pytest.mark.slow
def test_expected_products_of_residuals_match_fresh_samples(sampled, samples, truth):
    estimate = sampled.view.estimate
    equations = range(len(estimate.at.index))
    kinds = [*(Hermite(j, k) for j in range(1, 5) for k in equations), *estimate.score_residuals]
    kinds += (
        [Cross(2, 1), Cross(2, 2), Cross(1, 3)]
        if len(equations) > 1 and estimate.likelihood.traits().has_joint_errors
        else []
    )
    values = {kind: samples.moments.value(kind) for kind in [*kinds, *map(Event, equations)]}
    for j, (first, own) in enumerate(values.items()):
        assert_means(own.sum(axis=1), 0)
        for second in [*kinds[:j], first]:
            gaps = own * values[second] - truth.moments.covariance(first, second)
            assert_means(gaps.sum(axis=1), 0)


@pytest.mark.slow
def test_expected_products_of_the_conditional_cdf_match_fresh_samples(sampled, samples, truth):
    for equation in range(len(truth.at.index)):
        shares = TailShares(np.array([-1.5, -0.2, 0.9]), sampled.nobs, equation)
        values, expected = (
            shares.values(samples, slice(None)),
            shares.expectations(truth, slice(None)),
        )
        assert_means(values.sum(axis=1), 0)
        assert_means(values.swapaxes(1, 2) @ values - expected.variance, 0)
        assert_means(values.swapaxes(1, 2) @ samples.scores - expected.cross, 0)


def test_many_draws_average_to_the_generalized_residuals_and_the_conditional_cdf(fit):
    sim, points = fit.simulate(0, 400), np.array([-1.0, 0.3])
    for equation, view in enumerate(examples.views(fit)):
        errors = sim.stage.normal_scores(equation, fit.view.estimate.theta)
        # The slack is for a regime too rare to be drawn, which leaves a row no spread at all.
        assert_means(errors, view.generalized_residuals(standardized=True).to_numpy(), 0.02)
        for order, values in enumerate(normal.hermite(errors, 4)[1:], 1):
            assert_means(
                values.sum(axis=1), view.generalized_residuals(order, standardized=True).sum()
            )
        below = fit.view.estimate.moments.cdf(points, equation).sum(axis=0)
        # For two markets it is a series in four moments, which smooths the sample's steps.
        assert_means((errors[..., None] <= points).sum(axis=1), below, 3 * examples.is_slow(fit))


@pytest.mark.costly
def test_the_mean_latent_score_is_the_observable_score(fit):
    estimate = replace(fit.view.estimate, theta=nearby(fit.view.estimate))
    shape = len(estimate.at.index), 600, fit.nobs
    latent = estimate.likelihood.draw(estimate.at, normal.uniforms(np.random.default_rng(0), shape))
    likelihoods = (SecondStage(estimate, latent[:, [j]]).latent_likelihood for j in range(shape[1]))
    scores = np.array([likelihood.evaluate(estimate.theta)[1] for likelihood in likelihoods])
    latent_has = estimated_from_draws(estimate.regression)
    assert_means(scores[:, latent_has], estimate.gradient[latent_has])


def test_draws_would_have_shown_the_data(sampled):
    estimate = sampled.view.estimate
    again = estimate.likelihood.observe(estimate.at, sampled.simulate(0, 20).stage.latent)
    expected = estimate.likelihood.derivatives(estimate.at).loglike
    assert_allclose(again.derivatives(estimate.at).loglike, np.tile(expected, (20, 1)))


def test_a_seed_or_a_generator_fixes_the_draws(fit):
    first = fit.simulate(rng=5).latent
    assert first.equals(fit.simulate(rng=np.random.default_rng(5)).latent)
    assert first.equals(fit.simulate(rng=6).latent) != examples.hides(fit)
    assert fit.simulate().latent.equals(fit.simulate().latent) != examples.hides(fit)
    assert first.index.equals(examples.table().index)
    assert fit.simulate(0, draws=3).residuals.shape == (fit.nobs, 3 * len(examples.views(fit)))


def test_a_stack_of_refits_equals_single_refits(sampled):
    sampler = BootstrapSampler.of(sampled.view.estimate)
    latent = sampler.latent(np.random.default_rng(0), 4)
    stacked = sampler.refit(np.random.default_rng(0), 4).theta
    single, _ = maximum_likelihood.fit_one(
        sampler._observed(latent[:, 2]), nearby(sampled.view.estimate), 100
    )
    assert_allclose(stacked[2], single.point[0], atol=1e-8)


def seed_free(fit, bootstrap):
    can_refit = fit.view.traits.knows_outcomes and not examples.is_slow(fit)
    band, last = {"bootstrap": bootstrap * can_refit}, examples.views(fit)[-1]
    checks = fit.check("w", **band)[["statistic", "df", "pvalue", "adjusted_pvalue", "effect"]]
    curves = [
        sr.trend(fit, "kind", **band),
        sr.trend(last, **band),
        sr.tables.spread(fit, "z", **band),
    ]
    if not bootstrap:
        curves += [sr.tables.worm(fit, **band)]
    if not bootstrap and fit.view.traits.knows_outcomes and examples.hides(fit):
        curves += [sr.tables.calibration(last, **band)]
    return [checks, *(curve[["estimate", "lower", "upper"]] for curve in curves)]


def assert_same(first, second):
    for left, right in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(left, right, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("bootstrap", "options"), [(0, {}), (19, {"cluster": "group"})])
def test_row_order_and_units_change_no_seed_free_result(model, bootstrap, options):
    data = examples.table()
    other = data.sample(frac=1, random_state=0).assign(
        x=lambda d: 1e7 * d.x, z=lambda d: d.z + 1990
    )
    other["w"] /= 1e5
    fits = (examples.fitted(model, table, **options) for table in (data, other))
    assert_same(*(seed_free(fit, bootstrap) for fit in fits))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bootstrap", "options"),
    [(19, {}), (0, {"cov_type": "robust"}), (0, {"cluster": "group"})],
)
def test_frequency_weights_equal_the_expanded_data(model, bootstrap, options):
    data = examples.table()
    weighted = examples.fitted(model, data, freq_weights="count", **options)
    expanded = examples.fitted(model, data.loc[data.index.repeat(data["count"])], **options)
    assert weighted.nobs == expanded.nobs
    assert_allclose(weighted.llf, expanded.llf)
    # The curvature in a shape is a second difference, whose rounding shows in the sixth digit.
    if weighted.view.estimate.regression.shapes:
        rtol, unit = 1e-5, np.outer(expanded.bse, expanded.bse)
        assert_allclose(weighted.cov_params() / unit, expanded.cov_params() / unit, 0, atol=rtol)
    else:
        rtol = 1e-7
        assert_allclose(weighted.cov_params(), expanded.cov_params(), rtol=rtol, atol=1e-12)
    assert_allclose(weighted.simulate(0).params, expanded.simulate(0).params, rtol=1e-7)
    assert_allclose(weighted.simulate(0).bse, expanded.simulate(0).bse, rtol=rtol)
    assert_same(seed_free(weighted, bootstrap), seed_free(expanded, bootstrap))


@pytest.mark.slow
def test_working_in_row_blocks_changes_nothing(model, monkeypatch):
    whole = seed_free(examples.fitted(model, cluster="group"), 0)
    monkeypatch.setattr("simresid.numerics.blocks.ROWS", 157)
    assert_same(whole, seed_free(examples.fitted(model, cluster="group"), 0))


def test_a_fit_survives_pickling(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.simulate(0).params.equals(fit.simulate(0).params)
    assert copy.predict(examples.table(20, 1)).equals(fit.predict(examples.table(20, 1)))


def test_a_later_edit_of_the_data_does_not_reach_the_fit(model):
    data = examples.table()
    fit = examples.fitted(model, data)
    before = fit.score_test("w").statistic
    data.loc[:, "w"] = data["w"].to_numpy()[::-1].copy()
    assert fit.score_test("w").statistic == before


@pytest.mark.costly
def test_the_estimates_recover_the_design(model):
    fit = examples.views(examples.fitted(model, examples.table(4_000)))[0]
    scale = fit.params.get("sigma", 1.0)
    assert_allclose(fit.params[["x", "z", "kind[T.b]"]] / scale, [0.7, -0.3, 0.5], atol=0.15)


@pytest.mark.costly
def test_supplied_estimates_and_offsets_reproduce_the_fit(model, fit):
    values = pd.concat([fit.params, fit.thresholds]) if hasattr(fit, "thresholds") else fit.params
    assert "are at the maximum" in examples.fitted(model, params=values).notes[-1]
    offset = {fit.equations[0]: "2 * x"} if fit.equations else "2 * x"
    moved = examples.fitted(model, offset=offset)
    assert_allclose(moved.llf, fit.llf)
    assert_allclose(examples.views(moved)[0].params["x"], examples.views(fit)[0].params["x"] - 2)
    assert_allclose(moved.predict(examples.table()), fit.predict(), atol=1e-7)


@pytest.mark.costly
def test_predicting_for_the_fitted_rows_as_new_ones_changes_nothing(fit):
    for kind in fit.view.likelihood.predictions(fit.view.estimate.at, 0):
        assert_allclose(fit.predict(examples.table(), kind), fit.predict(kind=kind), atol=1e-10)
