"""What every model promises, against enumeration."""

import dataclasses
import math
import pickle

import numpy as np
import pytest

import modelcs as mc
from tests.problems import error

from .enumeration import awkward_signals, is_inside, least_left, most_held, supports

MODELS = [
    mc.Sparse((2, 4), 3),
    mc.Sparse(3, 3),
    mc.Blocks((4, 3), (1, 3), 2),
    mc.Blocks((4, 4), (2, 2), 1),
    mc.Tree(16, 5),
    mc.Tree(11, 3),
    mc.Tree((4, 4), 4),
    mc.Tree((3, 5), 1),
    mc.Separated(12, 3, 3),
    mc.Separated((2, 5), 4, 3),
    mc.Clusters(12, 5, 2),
    mc.Clusters((3, 3), 8, 4),
    mc.CEMD((5, 4), 2, 3),
    mc.CEMD((6, 5), 1, 3),
    mc.CEMD((7, 3), 3, 2),
    mc.CEMD((4, 4), 2, 0),
    mc.CEMD((3, 3), 3, 1),
    mc.CEMD((5, 1), 2, 4),
    mc.CEMD((1, 4), 1, 0),
    mc.CEMD((4, 3), 1, 10**9),
    mc.GeneralizedCEMD((5, 4), 2, 3, [0, 1, 1.25, 1.5]),
    mc.GeneralizedCEMD((6, 3), 2, 5, [0, 1, 4]),
    mc.GeneralizedCEMD((5, 4), 1, 0, [0, 0, 1]),
    mc.GeneralizedCEMD((4, 3), 2, 3.5, [0.5, 1]),
    mc.GeneralizedCEMD((4, 3), 2, 1, [0]),
]
pytestmark = pytest.mark.parametrize("model", MODELS, ids=str)
SLACK = 1 + 1e-9


@pytest.mark.parametrize("p", [1, 2, 3.5])
def test_projection(model, p):
    is_exact = not isinstance(model, mc.CEMD | mc.GeneralizedCEMD)
    for x in awkward_signals(model.shape, 6):
        projection, best = model.project(x, p), most_held(model, x, p)
        assert is_inside(model, projection.support)
        np.testing.assert_array_equal(projection.x, np.where(projection.support, x, 0))
        assert best <= projection.bound <= 2.5 * best * SLACK
        if is_exact:
            assert np.sum(np.abs(projection.x) ** p) == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("p", [1, 2])
def test_oracles_keep_their_factors(model, p):
    head, tail = model.head_oracle(p), model.tail_oracle(p)
    boosted = mc.oracles.boost(head, 2)
    assert head.p == tail.p == boosted.p == p
    assert boosted.factor**p == pytest.approx(1 - (1 - head.factor**p) ** 2)
    for x in awkward_signals(model.shape, 5, seed=1):
        weights = np.abs(x) ** p
        for oracle in (head, boosted):
            assert oracle.output.contains(support := oracle(x))
            assert weights[support].sum() * SLACK >= oracle.factor**p * most_held(model, x, p)
        assert tail.output.contains(support := tail(x))
        assert weights[~support].sum() <= tail.factor**p * least_left(model, x, p) * SLACK


def test_membership(model):
    rng = np.random.default_rng(2)
    for density in np.linspace(0, 1.3 * model.k / model.size, 80):
        mask = rng.random(model.shape) < density
        assert model.contains(mask) is is_inside(model, mask)


def test_counts(model):
    assert model.size == math.prod(model.shape)
    assert model.k == supports(model).sum(axis=1).max()
    assert model.log_size >= math.log(len(supports(model))) - 1e-9


def test_samples_are_in_the_model_and_come_back_whole(model):
    rng = np.random.default_rng(3)
    np.testing.assert_array_equal(model.sample(5), model.sample(np.random.default_rng(5)))
    for _ in range(15):
        x = model.sample(rng)
        assert np.count_nonzero(x) == model.k
        assert is_inside(model, x != 0)
        x *= 10.0 ** rng.integers(-100, 101, x.shape) * (rng.random(x.shape) < 0.8)
        assert model.tail_oracle()(x)[x != 0].all()
        np.testing.assert_array_equal(model.project(x).x, x)


def test_sums_contain_unions(model):
    rng, masks = np.random.default_rng(4), supports(model)
    for a, b in rng.integers(len(masks), size=(40, 2)):
        assert (model + model).contains((masks[a] | masks[b]).reshape(model.shape))
    union = masks[0].reshape(model.shape) | (mc.Sparse(model.shape, 1).sample(rng) != 0)
    assert (model + mc.Sparse(model.shape, 1)).contains(union)


def test_models_are_values(model):
    copy = pickle.loads(pickle.dumps(model))
    assert (copy, hash(copy)) == (model, hash(model))
    solver = mc.AMIHT(model.head_oracle(), model.tail_oracle())
    assert pickle.loads(pickle.dumps(solver)) == solver
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.shape = (1, 1)


def test_recovers_from_a_square_matrix(model):
    x, A = model.sample(0), mc.operators.gaussian(4 * model.size + 8, model.size, 1)
    assert error(mc.recover(A, mc.measure(A, x), model).x, x) < 1e-6
