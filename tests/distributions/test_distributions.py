"""Every distribution against mpmath, from its distribution function alone."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from simresid.distributions import registry
from simresid.numerics import normal


def _t_below(df):
    def below(e):
        tail = mp.betainc(mp.mpf(df) / 2, 0.5, 0, df / (df + e * e), regularized=True) / 2
        return tail if e < 0 else 1 - tail

    return below, lambda e: below(-e)


def _sinh_arcsinh(skew, weight):
    def score(e):
        return mp.sinh(weight * mp.asinh(e) - skew)

    return lambda e: mp.ncdf(score(e)), lambda e: mp.ncdf(-score(e))


# The lower and the upper tail of each, and how far out each is tried
TAILS = {
    "normal": (mp.ncdf, lambda e: mp.ncdf(-e), -300, 300),
    "logistic": (lambda e: 1 / (1 + mp.exp(-e)), lambda e: 1 / (1 + mp.exp(e)), -5e3, 5e3),
    "gumbel_min": (lambda e: -mp.expm1(-mp.exp(e)), lambda e: mp.exp(-mp.exp(e)), -5e3, 10),
    "gumbel_max": (lambda e: mp.exp(-mp.exp(-e)), lambda e: -mp.expm1(-mp.exp(-e)), -10, 5e3),
    "t(0.7)": (*_t_below(0.7), -1e40, 1e40),
    "t(4)": (*_t_below(4), -1e90, 1e90),
    "t(300)": (*_t_below(300), -1e4, 1e4),
    "sinh_arcsinh(0.5, 0.6)": (*_sinh_arcsinh(0.5, 0.6), -3e3, 3e3),
    "sinh_arcsinh(-1, 1.5)": (*_sinh_arcsinh(-1, 1.5), -30, 20),
}


@pytest.fixture(params=TAILS)
def case(request):
    below, above, low, high = TAILS[request.param]
    far = np.r_[-np.geomspace(-low, 0.01, 12), np.geomspace(0.01, high, 12)]
    with mp.workdps(60):
        yield registry.named(request.param), below, above, far


def floats(function, *points):
    return [float(function(*map(mp.mpf, point))) for point in zip(*points, strict=True)]


def log_density(below, above):
    def at(e):
        h = abs(e) * mp.mpf(10) ** -25
        rise = below(e + h) - below(e - h) if e < 0 else above(e - h) - above(e + h)
        return mp.log(rise / (2 * h))

    return at


def test_every_distribution_has_a_case():
    assert {name.partition("(")[0] for name in TAILS} == set(registry.available())


def test_tails_and_density(case):
    own, below, above, far = case
    for found, near, other in zip(own.log_tails(far), (below, above), (above, below), strict=True):
        expected = floats(
            lambda e, p=near, q=other: mp.log(p(e)) if p(e) < 0.5 else mp.log1p(-q(e)), far
        )
        assert_allclose(found, expected, rtol=1e-10, atol=1e-300)
    assert_allclose(own.log_density(far), floats(log_density(below, above), far), rtol=1e-11)


def test_normal_scores_keep_the_nearer_tail_and_invert(case):
    own, below, above, far = case
    scores = own.to_normal(far)
    expected = floats(lambda e: mp.log(min(below(e), above(e))), far)
    assert_allclose(normal.log_cdf(-np.abs(scores)), expected, rtol=1e-9)
    assert (np.diff(scores) > 0).all()
    assert_allclose(own.from_normal(scores), far, rtol=1e-7)


@pytest.mark.thorough
def test_the_likelihood_of_an_interval_and_its_derivatives(case):
    own, below, above, _ = case
    scores = np.array([[-np.inf, -30], [-9, -8], [-1, 0.4], [0.1, 0.102], [8, 9], [30, np.inf]])
    lower, upper = np.where(np.isinf(scores), scores, own.from_normal(scores.clip(-30, 30))).T
    usable = (np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)) < 1e9).all(axis=0)
    lower, upper = lower[usable], upper[usable]

    def loglike(a, b, mean, scale):
        tail, ends = (below, (b, a)) if b < 1 else (above, (a, b))
        near, far = (tail((e - mean) / scale) if mp.isfinite(e) else 0 for e in ends)
        return mp.log(near - far)

    def expected(*orders):
        return floats(lambda a, b: mp.diff(partial(loglike, a, b), (0, 1), orders), lower, upper)

    found = own.terms(lower, upper, True)
    assert usable.sum() >= 2
    assert_allclose(found.loglike, expected(0, 0), rtol=1e-9)
    assert_allclose(found.scores, [expected(1, 0), expected(0, 1)], rtol=1e-7, atol=1e-9)
    second = [*found.curvature[0], *found.curvature[1]]
    assert_allclose(
        np.negative(second), [expected(2, 0), expected(1, 1), expected(0, 2)], rtol=1e-5, atol=1e-7
    )


def test_the_short_way_for_two_outcomes_agrees_with_the_general_one(case):
    own, _, _, far = case
    far = far[np.abs(far) < 1e4]
    for happened, ends in ((True, (far, np.inf + far)), (False, (far - np.inf, far))):
        short, general = (
            own.binary_terms(-far, np.full(len(far), happened)),
            own.terms(*ends, False),
        )
        assert_allclose(short.loglike, general.loglike, rtol=1e-9, atol=1e-15)
        assert_allclose(short.scores, general.scores, rtol=1e-8, atol=1e-15)
        assert_allclose(short.curvature, general.curvature, rtol=1e-5, atol=1e-9)


def test_draws_from_a_remote_interval_have_its_quantiles(case):
    own, _, above, _ = case
    start, levels = own.from_normal(np.array([12.0])), np.array([0.01, 0.5, 0.99])
    draws = own.truncated_quantile(start, np.array([np.inf]), levels)
    assert_allclose(
        floats(lambda e: 1 - above(e) / above(mp.mpf(start[0])), draws), levels, rtol=1e-7
    )


def test_the_conditional_mean(case):
    own, ends = case[0], (np.array([-1.0]), np.array([2.0]))
    assert_allclose(own.conditional_mean(*ends), own.partial_mean(*ends) / own.probability(*ends))


def test_a_truncated_mean_is_finite_where_the_probability_underflows():
    rows = {"x": np.arange(50.0), "y": 1 + np.arange(50) + np.random.default_rng(0).random(50)}
    mean = sr.truncated("y ~ x", rows).predict({"x": [-1_000]}, kind="observed")
    assert 0 < mean.item() < 1e-3


def test_the_partial_mean(case):
    own, below, _, _ = case
    with mp.workdps(20):
        expected = 2 * below(mp.mpf(2)) + below(mp.mpf(-1)) - mp.quad(below, [-1, 0, 2])
    assert_allclose(own.partial_mean(np.array([-1.0]), np.array([2.0])), float(expected), rtol=1e-7)
