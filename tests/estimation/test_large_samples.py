"""What the work on large samples and on many workers must leave unchanged."""

import pickle

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import simresid as sr
from simresid.diagnostics import smoothing
from simresid.diagnostics.moments import Weighted, constant, moment_sums
from simresid.diagnostics.sampler import BootstrapSampler
from simresid.estimation.design.regression import Regression
from simresid.likelihoods.point import Point
from simresid.likelihoods.residuals import Event, Hermite, Score
from simresid.likelihoods.single.binary import Binary
from simresid.likelihoods.single.censored_moments import CensoredMoments
from simresid.likelihoods.tabulated import TabulatedStack
from simresid.numerics import blocks, interpolation
from simresid.repairs import refits
from tests import examples
from tests.benchmarks import samples
from tests.calibration import measures
from tests.calibration.staged import iv_sample
from tests.calibration.study import rates

DESIGN, LATENT = samples.regression(60_000)


def test_the_number_of_threads_changes_nothing():
    def results(threads):
        with threadpool_limits(threads):
            before = threadpool_info()
            fit = sr.tobit(np.maximum(LATENT, 0), DESIGN[:, :4])
            found = fit.params, fit.bse, fit.simulate(0).latent, fit.check()["statistic"]
            assert threadpool_info() == before
        return np.concatenate(found)

    assert_allclose(results(1), results(3), rtol=1e-12, atol=1e-13)


def test_an_error_in_a_block_reaches_the_caller_with_numpys_settings():
    with threadpool_limits(2), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        blocks.each(lambda rows: 1 / np.zeros(1), 3 * blocks.ROWS)


@pytest.mark.parametrize("order", [np.argsort(LATENT), np.argsort(DESIGN[:, 1])])
def test_sorted_rows_do_not_defeat_the_warm_start(order, monkeypatch):
    sizes, evaluate = [], Regression.evaluate
    monkeypatch.setattr(
        Regression,
        "evaluate",
        lambda own, theta: sizes.append(len(own.weights)) or evaluate(own, theta),
    )
    warm = sr.probit(LATENT[order] > 0, DESIGN[order])
    assert sizes.count(len(order)) <= 4
    monkeypatch.setattr(blocks, "ROWS", 10**6)
    cold = sr.probit(LATENT > 0, DESIGN)
    assert_allclose([warm.params, warm.bse], [cold.params, cold.bse], rtol=1e-8)


def test_a_large_sample_with_a_rare_dummy_or_nearly_dependent_columns():
    rare, year = np.isin(np.arange(60_000), [5, 6, 7, 8]), np.round(2000 + 3 * DESIGN[:, 1])
    y = np.where(rare, np.arange(60_000) % 2, LATENT > 0)
    raw, centred = (
        sr.probit(y, np.column_stack([DESIGN[:, 0], rare, t, t**2])) for t in (year, year - 2000)
    )
    assert_allclose(raw.llf, centred.llf, rtol=1e-12)
    assert_allclose(raw.tvalues.iloc[[1, 3]], centred.tvalues.iloc[[1, 3]], rtol=1e-7)
    with pytest.raises(sr.SeparationError):
        sr.probit(y | rare, np.column_stack([DESIGN[:, 0], rare]))


def test_a_later_edit_of_an_array_does_not_reach_the_fit():
    y, design = LATENT[:500] > 0, np.asfortranarray(DESIGN[:500])
    fit, expected = sr.probit(y, design), sr.probit(y.copy(), design.copy()).check(bootstrap=0)
    y[:], design[:] = False, 0
    assert fit.check(bootstrap=0).equals(expected)


def test_a_probits_closed_form_is_the_sum_over_its_outcomes():
    index = np.r_[np.linspace(-30, 30, 241), 0.0]
    model, at = Binary.of(np.arange(242) % 2 == 0), Point((index,), (), (np.ones(1),))
    fast, general = model.moments(at), CensoredMoments(model, at)
    assert type(fast) is not type(general)
    residuals = [Score(0), Event(), *map(Hermite, range(1, 5))]
    for first in residuals:
        assert_allclose(fast.value(first), general.value(first), rtol=1e-12)
        for second in residuals:
            found, expected = (own.covariance(first, second) for own in (fast, general))
            assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("name", ["heckman", "treatment", "disequilibrium"])
def test_tables_of_expected_products_change_no_bootstrap(name, monkeypatch):
    def statistics(nodes):
        monkeypatch.setattr(interpolation, "node_count", lambda *_: nodes)
        fits = BootstrapSampler.of(examples.standard(name).view.estimate).refit(
            np.random.default_rng(0), 6
        )
        assert isinstance(fits.likelihood.expected_products(fits.at), TabulatedStack) == (not nodes)
        moments = [Weighted((Hermite(3, k), Hermite(4, k)), constant) for k in (0, 1)]
        return [own.statistic for own in moment_sums(fits, moments)]

    assert_allclose(statistics(0), statistics(np.inf), rtol=1e-5)


@pytest.mark.slow
def test_dask_gives_the_serial_results():
    def work(n_jobs):
        fit = examples.fitted("tobit")
        return (
            fit.check("w", bootstrap=199, n_jobs=n_jobs),
            sr.trend(fit, bootstrap=199, n_jobs=n_jobs),
            sr.diagnose(fit.refit(drop="x"), add="x", bootstrap=0, n_jobs=n_jobs).impact.round(9),
            rates(measures.corrected_tests, ("probit", "paper", 100), 4, n_jobs),
        )

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, parallel_config(backend="dask"):
        spread = work(-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    assert all(first.equals(second) for first, second in zip(spread, work(None), strict=True))


@pytest.mark.slow
def test_repairs_on_workers_are_the_serial_ones(mroz, monkeypatch):
    fit, ahead = sr.tobit("hours ~ educ + exper + age + kidslt6", mroz), []
    expected, attempted = sr.diagnose(fit, bootstrap=0), refits._attempted

    def in_a_copy(work):
        ahead.append(work)
        return pickle.loads(pickle.dumps(attempted(pickle.loads(pickle.dumps(work)))))

    monkeypatch.setattr(refits, "_attempted", in_a_copy)
    with parallel_config(backend="threading"):
        found = sr.diagnose(fit, bootstrap=0, n_jobs=3)
    assert (str(found), found.skipped) == (str(expected), expected.skipped)
    pd.testing.assert_frame_equal(found.impact, expected.impact, rtol=1e-10)
    assert len(ahead) >= 3
    assert expected.findings


def test_summing_within_cells_first_changes_no_band():
    estimate = sr.iv_tobit(*iv_sample("tobit", 1, 3_000, np.random.default_rng(0))).view.estimate
    values = np.where(np.arange(3_000) < 9, np.nan, estimate.at.index[0])
    moment = smoothing.local(estimate, 0, values).curve(Hermite(2)).moment
    pooled, direct = moment_sums(estimate, [moment, Weighted(moment.residuals, moment.columns)])
    assert_allclose(pooled.total, direct.total, atol=1e-13)
    assert_allclose(pooled.independent, direct.independent, atol=1e-13)
