"""The smoother against enumeration."""

import itertools

import numpy as np
import pytest

from modelcs._kernels.inference.path_smoother import update_path


@pytest.mark.parametrize("taps", [np.empty(0), 0.4 ** np.arange(5)])
@pytest.mark.parametrize("height", [4, 5])
def test_smoother_equals_a_sum_over_all_paths(taps, height):
    ratio = np.random.default_rng(0).lognormal(size=(5, height))
    marginal = np.zeros_like(ratio)
    for path in itertools.product(range(height), repeat=5):
        marginal[range(5), path] += (
            ratio[range(5), path].prod() * 0.4 ** np.abs(np.diff(path)).sum()
        )
    marginal /= marginal[0].sum()
    odds = np.zeros_like(ratio)
    update_path(ratio, odds, odds.copy(), 0.4, taps, np.empty((2, *ratio.shape)))
    np.testing.assert_allclose(odds * ratio, marginal / (1 - marginal), rtol=1e-8)
