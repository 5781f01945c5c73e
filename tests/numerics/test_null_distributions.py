import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import simresid as sr
from simresid.estimation.sampling.reference import Reference
from simresid.numerics.gaussian_maximum import level_and_pvalue
from tests.references import PUBLISHED


@pytest.mark.parametrize("case", PUBLISHED["weighted_chi2"]["cases"])
def test_weighted_chi2_matches_mpmath(case):
    assert_allclose(sr.weighted_chi2(case["weights"]).sf(case["x"]), case["sf"], rtol=1e-8)


@pytest.mark.parametrize("df", [1, 2, 7, 60])
def test_equal_weights_give_chi2_far_into_the_tail(df):
    x = stats.chi2.isf([0.999, 0.5, 0.05, 1e-6, 1e-30, 1e-200], df)
    assert_allclose(sr.weighted_chi2([2.5] * df).sf(2.5 * x), stats.chi2.sf(x, df), rtol=1e-7)


def test_paired_weights_give_a_mixture_of_exponentials():
    x = np.array([0.01, 1, 30, 900])
    expected = (5 * np.exp(-x / 10) - 0.01 * np.exp(-x / 0.02)) / 4.99
    assert_allclose(sr.weighted_chi2([5, 5, 0.01, 0.01]).sf(x), expected, rtol=1e-7)


def test_weighted_chi2_inverts_and_complements():
    distribution = sr.weighted_chi2([0.5, 1, 3])
    assert_allclose(
        [
            distribution.sf(distribution.isf(0.01)),
            distribution.cdf(4) + distribution.sf(4),
            distribution.sf(0),
        ],
        [0.01, 1, 1],
    )


@pytest.mark.parametrize("weights", [[], [-1, 2], [np.nan], [0]])
def test_weighted_chi2_refuses_bad_weights(weights):
    with pytest.raises(sr.OptionError, match="weights"):
        sr.weighted_chi2(weights)


def test_the_clustered_reference_is_hotellings_law():
    distribution = Reference(3, 20)
    assert_allclose(distribution.sf(9.0), stats.f.sf(9 * 17 / (3 * 19), 3, 17))
    assert_allclose(distribution.sf(distribution.critical(1e-9)), 1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("alpha", [0.2, 0.05, 1e-4])
@pytest.mark.parametrize("rho", [0.0, 0.5, 0.95])
def test_the_simultaneous_level_matches_the_equicorrelated_integral(rho, alpha):
    size = 25
    correlation = rho + (1 - rho) * np.eye(size)
    level = level_and_pvalue(correlation, alpha, 0.5)[0]
    assert level_and_pvalue(correlation, 0.5, level)[1] == pytest.approx(alpha, rel=0.01)
    limit = stats.norm.isf(level / 2)

    def some_beyond(common):
        distribution = stats.norm(np.sqrt(rho) * common, np.sqrt(1 - rho))
        return stats.norm.pdf(common) * (
            1 - (distribution.cdf(limit) - distribution.cdf(-limit)) ** size
        )

    assert_allclose(integrate.quad(some_beyond, -9, 9, points=[-4, 0, 4])[0], alpha, rtol=0.06)
