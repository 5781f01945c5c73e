import numpy as np
import pytest
from numpy.testing import assert_array_equal

from simresid.numerics import weighted


@pytest.mark.parametrize("weight", [1.0, 2.0])
@pytest.mark.parametrize("levels", [[0.0, 1.0], [0.0, 0.4, 0.5, 1.0]])
def test_quantiles_run_from_the_least_value_to_the_greatest(weight, levels):
    values = np.array([3.0, 0.0, 4.0, 1.0, 2.0])
    result = weighted.quantiles(values, np.full(5, weight), np.array(levels))
    assert_array_equal(result, np.quantile(values, levels, method="inverted_cdf"))
