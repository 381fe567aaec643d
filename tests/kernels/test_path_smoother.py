"""The smoother against enumeration."""

import itertools

import numpy as np
import pytest

from modelcs._kernels.path_smoother import update_path


@pytest.mark.parametrize("taps", [np.empty(0), 0.4 ** np.arange(4)])
def test_smoother_equals_a_sum_over_all_paths(taps):
    ratio = np.random.default_rng(0).lognormal(size=(5, 4))
    marginal = np.zeros_like(ratio)
    for path in itertools.product(range(4), repeat=5):
        marginal[range(5), path] += (
            ratio[range(5), path].prod() * 0.4 ** np.abs(np.diff(path)).sum()
        )
    marginal /= marginal[0].sum()
    odds = np.zeros((1, 5, 4))
    update_path(ratio, odds, 0, 0.4, taps, np.empty_like(ratio))
    np.testing.assert_allclose(odds[0] * ratio, marginal / (1 - marginal), rtol=1e-8)
