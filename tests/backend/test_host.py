"""NumPy's shortcuts give what the array API's routes do."""

import numpy as np
import pytest

from modelcs._backend import HOST, Backend


@pytest.mark.parametrize("length", [40, 3000])
@pytest.mark.parametrize("count", [1, 7, 40, np.array([9]), np.array([1, 30, 12])], ids=str)
def test_the_largest_values_among_zeros_and_ties(length, count):
    rng = np.random.default_rng(0)
    values = rng.integers(1, 6, (3, length)) * (rng.random((3, length)) < 20 / length) * 0.5
    given = values.copy()
    assert np.array_equal(HOST.largest(given, count), Backend.largest(HOST, values, count))
    assert np.array_equal(given, values)
