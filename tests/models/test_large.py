"""The paths through the kernels that only long signals take."""

import numpy as np
import pytest

import modelcs as mc


@pytest.mark.parametrize("shape", [(2**13,), (128, 64)])
def test_tree_oracle_holds_as_much_as_the_exact_program(shape):
    model, rng = mc.Tree(shape, 300), np.random.default_rng(0)
    for x in (rng.standard_cauchy(shape), np.ones(shape), rng.random(shape) < 0.1):
        exact, support = model.project(x), model.head_oracle()(x)
        assert model.contains(exact.support)
        assert model.head_oracle().output.contains(support)
        assert np.sum(x[support] ** 2) >= np.sum(exact.x**2) * (1 - 1e-9)


def test_a_large_tree_is_recovered():
    model = mc.Tree((256, 128), 600)
    A, x = mc.operators.random_dct(3000, model.size, 1), model.sample(0)
    result = mc.recover(A, mc.measure(A, x), model, "htp")
    assert model.contains(result.support)
    np.testing.assert_allclose(result.x, x, atol=1e-8)


@pytest.mark.parametrize("model", [mc.Clusters(20_000, 400, 6), mc.Separated(20_000, 400, 20)])
def test_a_planted_support_is_found(model):
    planted = model.sample(0) != 0
    x = planted + 0.1 * np.random.default_rng(1).random(model.shape)
    np.testing.assert_array_equal(model.project(x).support, planted)


@pytest.mark.parametrize("shape", [(3000,), (64, 48)])
@pytest.mark.parametrize("kind", ["noise", "decay", "ties", "few"])
def test_deciding_nodes_by_their_reduced_costs_keeps_a_tree_exact(shape, kind, monkeypatch):
    rng, n = np.random.default_rng(0), np.prod(shape)
    x = {
        "noise": rng.standard_t(2, n),
        "decay": rng.standard_normal(n) / np.arange(1, n + 1),
        "ties": rng.integers(0, 3, n),
        "few": rng.random(n) * (rng.random(n) < 0.01),
    }[kind].reshape(shape)
    models = [mc.Tree(shape, k) for k in (1, 17, 100, 900)]
    whole = [np.sum(model.project(x).x ** 2) for model in models]
    monkeypatch.setattr("modelcs._models.tree._EXACT_STATES", 0)
    for model, weight in zip(models, whole, strict=True):
        found = model.project(x)
        assert np.sum(found.x**2) == pytest.approx(weight, rel=1e-12)
        assert model.contains(found.support)
