"""Normal orthants, against one-factor models, whose integrals have a single dimension."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from simresid.numerics.orthant import Orthant, partials

FACTOR = np.linspace(-14, 14, 5_601)
LOADINGS = np.array([0.9, -0.6, 0.75, 0.3, -0.85, 0.5])
SIGNS = np.array([1.0, 1.0, -1.0, 1.0, -1.0, -1.0])


def orthant(means):
    size = len(means)
    matrix = np.outer(LOADINGS[:size], LOADINGS[:size])
    np.fill_diagonal(matrix, 1)
    return Orthant(list(np.asarray(means)[:, None]), list(SIGNS[:size, None]), matrix[None])


def log_terms(means):
    """Return the logs of each sign's chance given the factor, and of the factor's weight."""
    a, signs = LOADINGS[: len(means), None], SIGNS[: len(means), None]
    own = special.log_ndtr(signs * (np.asarray(means)[:, None] + a * FACTOR) / np.sqrt(1 - a**2))
    return own, stats.norm.logpdf(FACTOR) + np.log(FACTOR[1] - FACTOR[0])


def log_probability(means):
    own, weight = log_terms(means)
    return special.logsumexp(own.sum(axis=0) + weight)


@pytest.mark.parametrize("size", range(2, 7))
def test_probabilities_near_the_centre_and_far_out(size):
    for means in np.random.default_rng(size).normal(size=(5, size)):
        assert_allclose(orthant(means).probability, np.exp(log_probability(means)), atol=2e-10)
    far = -5.0 * SIGNS[:size]
    assert log_probability(far) < np.log(1e-15)
    assert_allclose(orthant(far).log_probability(), log_probability(far), atol=5e-4)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_each_derivative_is_the_slope_of_the_one_before(size):
    means, steps = np.cos(np.arange(size)), 1e-4 * np.eye(size)
    table = orthant(means).derivatives(4)
    for j, step in enumerate(steps):
        high, low = (orthant(means + own).derivatives(3) for own in (step, -step))
        for key in partials(size, 3):
            slope = (high[key] - low[key]) / 2e-4
            assert_allclose(table[tuple(sorted((*key, j)))], slope, atol=1e-7)


@pytest.mark.parametrize(("size", "depth"), [(3, 0.0), (3, 2.2), (6, 1.7)])
def test_draws_follow_the_distribution_however_improbable_the_orthant(size, depth):
    means = -depth * SIGNS[:size]
    assert depth == 0 or log_probability(means) < np.log(1e-10)
    draws = orthant(means).draw(np.random.default_rng(0), (4_000, 1))[..., 0]
    assert (draws * SIGNS[:size, None] > 0).all()
    # Exact draws by another road: the factor given the signs, and then each value given that.
    rng, (own, weight) = np.random.default_rng(1), log_terms(means)
    factor = rng.choice(FACTOR, 20_000, p=special.softmax(own.sum(axis=0) + weight))
    a, signs = LOADINGS[:size, None], SIGNS[:size, None]
    centre, root = signs * (means[:, None] + a * factor), np.sqrt(1 - a**2)
    other = signs * stats.truncnorm.rvs(-centre / root, np.inf, centre, root, random_state=rng)
    for direction in [*np.eye(size), SIGNS[:size], LOADINGS[:size]]:
        assert stats.ks_2samp(direction @ draws, direction @ other).pvalue > 1e-3
