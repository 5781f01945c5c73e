import numpy as np
import pytest
from numpy.testing import assert_allclose

from simresid.numerics import linalg


@pytest.mark.parametrize(("size", "rank"), [(20, 17), (310, 310), (310, 250), (310, 0)])
def test_informative_directions_are_a_root_of_the_pseudo_inverse(size, rank):
    loadings = np.random.default_rng(0).normal(size=(size, rank + 40 * (rank == size)))
    covariance = loadings @ loadings.T / size
    directions = linalg.informative_directions(covariance, np.ones(size))
    assert directions.any(axis=0).sum() == rank
    expected = np.linalg.pinv(covariance, 1e-10, hermitian=True)
    assert_allclose(directions @ directions.T, expected, atol=1e-6)
