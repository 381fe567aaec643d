"""The oracles inside a recovery, which serve a whole batch in one kernel."""

import numpy as np
import pytest

import modelcs as mc
from modelcs._models.base import projector
from modelcs._models.oracle import selector

SHAPE = (24, 6)


@pytest.mark.parametrize(
    "model",
    [
        mc.CEMD(SHAPE, 2, 7),
        mc.GeneralizedCEMD(SHAPE, 2, 7, [0, 1, 1.5, 1.7]),
        mc.GeneralizedCEMD(SHAPE, 3, 2.5, [0, 0, 1]),
        mc.Tree(SHAPE, 14),
        mc.Separated(SHAPE, 7, 11),
        mc.Clusters(SHAPE, 13, 3),
    ],
    ids=repr,
)
def test_a_batch_is_projected_as_well_as_each_signal(model):
    rng = np.random.default_rng(0)
    X = np.stack([model.sample(rng) for _ in range(60)])
    X[:10] *= rng.random((10, *SHAPE)) < 0.7  # these fill only a part of the model
    X[20:] += rng.choice([0.05, 0.5], (40, 1, 1)) * rng.standard_normal((40, *SHAPE))
    supports = selector("projection", projector(model))(X, {})

    assert all(model.contains(support) for support in supports)
    np.testing.assert_array_equal((X * supports)[:20], X[:20])
    held = np.sum((X * supports) ** 2, axis=(1, 2))
    assert (held > [0.97 * np.sum(model.project(x).x ** 2) for x in X]).all()
