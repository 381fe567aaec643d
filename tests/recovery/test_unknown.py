"""Recovery without a model, with one of the wrong size, and of signals that share a support."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from modelcs import operators
from tests.instruments import blur, on_true_support, psf, spikes
from tests.problems import error, layers


def measured(model, m, snr_db, seed=0):
    x, A = model.sample(seed), operators.random_dct(m, model.size, seed)
    return A, mc.measure(A, x, snr_db, seed), x


@pytest.mark.parametrize(
    ("model", "m"),
    [
        (mc.Sparse(1024, 3), 128),
        (mc.Sparse(1024, 70), 256),
        (mc.Sparse((32, 32), 30), 200),
        (mc.CEMD((64, 32), 3, 60), 200),
        (mc.CEMD((64, 32), 3, 60), 320),
        (mc.CEMD((64, 32), 1, 10), 400),
    ],
)
def test_an_exact_signal_names_its_model(model, m):
    A, y, x = measured(model, m, None)
    result = mc.recover(A, y, shape=x.shape)
    assert (result.converged, result.success, type(result.model)) == (True, True, type(model))
    assert error(result.x, x) < 1e-9
    assert result.model.k == model.k
    assert result.model.contains(x != 0)
    assert mc.recover(A, y, result.model).converged


@pytest.mark.parametrize(
    ("model", "m"),
    [(mc.Sparse(1024, 30), 256), (mc.CEMD((64, 32), 3, 60), 300), (mc.Tree(1024, 60), 160)],
)
def test_noise_costs_little_more_than_with_the_model(model, m):
    A, y, x = measured(model, m, 30)
    unknown, told = mc.recover(A, y, shape=x.shape), mc.recover(A, y, model)
    assert error(unknown.x, x) < 1.3 * error(told.x, x)
    assert (unknown.success, told.model) == (True, model)
    assert unknown.model.k == pytest.approx(model.k, rel=0.15)


def test_smooth_layers():
    x, model = layers(), mc.CEMD((64, 48), 6, 60)
    y = mc.measure(A := operators.random_dct(600, x.size, 0), x)
    assert error(mc.recover(A, y, shape=x.shape).x, x) < 1.1 * error(mc.recover(A, y, model).x, x)


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("m", [1, 2, 5, 30])
def test_luck_is_not_called_converged(m):
    rng = np.random.default_rng(m)
    result = mc.recover(rng.standard_normal((m, 200)), rng.standard_normal(m), shape=(20, 10))
    assert (result.converged, result.success) == (False, False)


@pytest.mark.parametrize("solver", ["auto", "sparse-bayes"])
@pytest.mark.parametrize("k", [None, 5, 80])
def test_blurred_spikes_with_any_k_or_none(solver, k):
    A, x = blur(400, 2), spikes(400, 20, 8, np.random.default_rng(0))
    y, model = mc.measure(A, x, 30, 0), k and mc.Sparse(400, k)
    result = mc.recover(A, y, model, solver)
    assert error(result.x, x) < 1.2 * error(on_true_support(A, y, x), x)
    assert result.model == (model or mc.Sparse(400, 20))


@pytest.mark.parametrize("factor", [0.25, 4])
@pytest.mark.parametrize("m", [140, 256])
def test_a_model_of_the_wrong_size_costs_no_more_than_none(factor, m):
    A, y, x = measured(mc.Sparse(1024, 32), m, 30)
    wrong = mc.recover(A, y, mc.Sparse(1024, int(32 * factor)))
    assert error(wrong.x, x) < 1.2 * error(mc.recover(A, y).x, x)


def test_the_shape_is_the_operators_own():
    x = spikes((24, 20), 5, 4, np.random.default_rng(0))
    for A in (operators.convolution(psf(1), x.shape), pylops.Identity(x.shape)):
        assert error(mc.recover(A, mc.measure(A, x)).x, x) < 1e-6


def test_with_weights_outliers_and_an_offset():
    A, y, x = measured(mc.Sparse(512, 12), 160, 40)
    y[:4], y[9] = 1e9, 50
    result = mc.recover(A, y + 2, weights=np.arange(160) >= 4, offset=True)
    assert np.flatnonzero(result.outliers).tolist() == [9]
    assert error(result.x, x) < 0.005


@pytest.mark.where(lambda p: p.place != "jax")
@pytest.mark.parametrize("joint", [False, True])
def test_batches_on_every_backend(place, joint):
    x, rng = mc.CEMD((32, 8), 2, 8).sample(0), np.random.default_rng(0)
    X = (x != 0).reshape(-1, 1) * rng.uniform(0.5, 1.5, (x.size, 3)) * [1, -1, 1j]
    A = operators.gaussian(90, x.size, 0)
    results = mc.recover_batch(A, place(A @ X), shape=x.shape, joint=joint)
    assert error(np.stack([place.get(r.x).ravel() for r in results], axis=1), X) < 1e-4
    assert [(r.converged, r.model.per_column) for r in results] == [(True, 2)] * 3


def shared(n, k, t, rng):
    X = np.zeros((n, t))
    X[rng.choice(n, k, replace=False)] = rng.standard_normal((k, t))
    return X


@pytest.mark.parametrize("model", [None, mc.Sparse(200, 20), mc.Sparse(200, 10)])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_a_shared_support_needs_few_measurements(model, wrap):
    X, A = shared(200, 20, 12, rng := np.random.default_rng(0)), rng.standard_normal((32, 200))
    Y = A @ X + 0.1 * rng.standard_normal((32, 12))
    results = mc.recover_batch(wrap(A), Y, model, joint=True)
    oracle = np.stack([on_true_support(A, y, x) for y, x in zip(Y.T, X.T, strict=True)], axis=1)
    assert error(np.stack([r.x for r in results], axis=1), X) < 1.2 * error(oracle, X)
    assert all(np.array_equal(r.support, results[0].support) for r in results)


def test_a_shared_support_through_an_operator_too_large_to_store():
    X, A = shared(2**14, 100, 6, np.random.default_rng(0)), operators.random_dct(500, 2**14, 0)
    X[:, 0] = 0
    results = mc.recover_batch(A, A @ X, joint=True)
    assert error(np.stack([r.x for r in results], axis=1), X) < 1e-9


A, Y = np.eye(6, 12), np.ones((6, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.recover(A, Y[:, 0], solver="htp"), '"htp" needs a model'),
        (lambda: mc.recover(A, Y[:, 0], shape=(5, 2)), "10 entries, but A has 12 columns"),
        (lambda: mc.recover(A, Y[:, 0], mc.Sparse(12, 1), shape=(3, 4)), "but the model's is"),
        (lambda: mc.recover(operators.convolution([1], (2, 3)), Y[:, 0], shape=(3, 2)), "built"),
        (lambda: mc.recover(A, Y), "joint=True"),
        (lambda: mc.recover_batch(A, Y, mc.Sparse(12, 1), "htp", joint=True), "joint=True needs"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_tree_that_was_not_named_is_as_good_as_one_that_was():
    model, ratios = mc.Tree(1024, 60), []
    for rng in map(np.random.default_rng, range(5)):
        A, x = mc.operators.random_dct(140, 1024, rng), model.sample(rng)
        y = mc.measure(A, x, 30, rng)
        ratios.append(error(mc.recover(A, y).x, x) / error(mc.recover(A, y, model).x, x))
    assert np.median(ratios) < 1.1
