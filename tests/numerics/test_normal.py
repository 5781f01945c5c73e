import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from simresid.numerics import normal

INF = np.inf
PLACES = [-40.0, -12.0, -3.0, -0.4, 0.2, 1.7, 6.0, 25.0, 40.0]
INTERVALS = [
    *((-INF, end) for end in PLACES[:-1]),
    *((end, INF) for end in PLACES[1:]),
    *((end, end + width) for end in PLACES for width in (1e-6, 1e-3, 0.02, 0.3, 1.1, 7.0)),
]


def exact_mass(a, b):
    return mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > -b else mpmath.ncdf(b) - mpmath.ncdf(a)


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_truncated_moments_match_mpmath(lower, upper):
    log_mass, moments = normal.truncated_moments(np.array([lower]), np.array([upper]), 4)
    with mpmath.workdps(250):
        a, b = mpmath.mpf(lower), mpmath.mpf(upper)
        mass, raw = exact_mass(a, b), [0, 1]
        for j in range(1, 5):
            ends = [0 if mpmath.isinf(t) else t ** (j - 1) * mpmath.npdf(t) for t in (a, b)]
            raw.append((j - 1) * raw[-2] + (ends[0] - ends[1]) / mass)
        m1, m2, m3, m4 = raw[2:]
        expected = [mpmath.log(mass), m1, m2 - 1, m3 - 3 * m1, m4 - 6 * m2 + 3]
    assert_allclose(np.ravel([log_mass, *moments]), [float(v) for v in expected], rtol=1e-8)


def test_a_value_seen_exactly_has_its_density_and_its_own_polynomials():
    log_mass, moments = normal.truncated_moments(np.array([2.0]), np.array([2.0]), 4)
    assert_allclose(np.ravel([log_mass, *moments]), [stats.norm.logpdf(2), 2, 3, 2, -5])


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_quantiles_invert_the_truncated_law(lower, upper):
    levels = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
    values = normal.truncated_quantile(np.array(lower), np.array(upper), levels)
    with mpmath.workdps(60):
        a, b = mpmath.mpf(lower), mpmath.mpf(upper)
        found = [float(exact_mass(a, mpmath.mpf(v)) / exact_mass(a, b)) for v in values]
    assert_allclose(found, levels, atol=1e-7)


@pytest.mark.parametrize("ends", [(-INF, -40), (40, INF), (-1, 2), (-INF, 0.3), (8, 8.5)])
def test_draws_follow_the_truncated_law(ends):
    uniforms = normal.uniforms(np.random.default_rng(0), (20_000,))
    draws = normal.truncated_quantile(*np.array(ends, dtype=float), uniforms)
    assert stats.kstest(draws, stats.truncnorm(*ends).cdf).pvalue > 0.001


@given(
    st.floats(-1e4, 1e4),
    st.floats(0, 100) | st.just(INF),
    st.booleans(),
    st.floats(2**-53, 1 - 2**-53),
)
def test_draws_are_finite_and_inside_their_interval(start, width, mirrored, level):
    lower, upper = (-start - width, -start) if mirrored else (start, start + width)
    value = normal.truncated_quantile(np.array(lower), np.array(upper), np.array(level))
    assert np.isfinite(value)
    assert lower <= value <= upper
