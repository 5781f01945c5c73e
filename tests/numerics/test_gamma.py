import mpmath
import numpy as np
from numpy.testing import assert_allclose

from simresid.numerics import gamma


def test_the_second_derivative_of_stirlings_error_matches_mpmath():
    points = np.array([1e-6, 0.03, 1.0, 2.5, 14.99, 15.0, 400.0])
    with mpmath.workdps(40):
        expected = [mpmath.psi(1, x) - 1 / x - 0.5 / x**2 for x in map(mpmath.mpf, points)]
    assert_allclose(gamma.stirling_error(points, 2), np.array(expected, float), rtol=1e-11)
