import itertools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from simresid.numerics import bivariate

CORNERS = [
    (0, 0),
    (0, 1.3),
    (2, -0.5),
    (-4, -3),
    (-5.2, 3),
    (-9, -9),
    (-30, 2),
    (-38, -25),
    (0.4, -0.6),
]
CASES = [(*corner, r) for corner, r in itertools.product(CORNERS, [-0.99, -0.5, 0.0, 0.6, 0.998])]


@pytest.mark.thorough
@pytest.mark.parametrize(("h", "k", "r"), CASES)
def test_the_log_probability_matches_mpmath(h, k, r):
    low, high, root = min(h, k), max(h, k), mpmath.sqrt(1 - mpmath.mpf(r) ** 2)

    def edge(t):
        return mpmath.npdf(t) * mpmath.ncdf((high - r * t) / root)

    breaks = [low - gap for gap in (12, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0)]
    expected = mpmath.log(
        edge(low) * mpmath.quad(lambda t: edge(t) / edge(low), breaks, method="gauss-legendre")
    )
    assert_allclose(
        bivariate.log_cdf(*np.array([[h], [k], [r]])), float(expected), rtol=1e-8, atol=1e-8
    )


@pytest.mark.parametrize("size", [0.0, 0.299, 0.749, 0.924, 0.99])
def test_many_rows_with_one_correlation_get_what_each_would_alone(size):
    h, k, signs = np.random.default_rng(0).normal(0, 3, (3, 2_000))
    k[:50], r = bivariate.UNBOUNDED, size * np.sign(signs)
    alone = [bivariate.cdf(*few) for few in np.split(np.array([h, k, r]), 10, axis=1)]
    assert_allclose(bivariate.cdf(h, k, r), np.concatenate(alone), rtol=0, atol=1e-15)


def test_quantiles_invert_the_conditional_law():
    h, k, r = np.array(CASES).T
    levels = np.array([1e-12, 0.01, 0.5, 0.97])[:, None]
    values = bivariate.quantile(h, k, r, levels)
    shares = np.exp(bivariate.log_cdf(values, k, r) - bivariate.log_cdf(h, k, r))
    assert (values <= h).all()
    assert_allclose(shares / levels, 1, rtol=1e-5)
