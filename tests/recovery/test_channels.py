"""Signals that share a support: with a model, outliers, and a matrix or weights for each."""

import numpy as np
import pytest

import modelcs as mc
from tests.instruments import blur, on_true_support, spikes
from tests.problems import error

MODEL = mc.CEMD((100, 10), 2, 20)


def jointly(A, Y, model=None, **options):
    results = mc.recover_batch(A, Y, model, joint=True, **options)
    return np.stack([result.x.ravel() for result in results], axis=1), results


def paths(m, seed):
    rng = np.random.default_rng(seed)
    X = (MODEL.sample(rng).ravel() != 0)[:, None] * rng.standard_normal((1000, 2))
    A = rng.standard_normal((m, 1000))
    return A, A @ X + 0.01 * rng.standard_normal((m, 2)), X


@pytest.mark.parametrize("solver", ["auto", "message-passing"])
def test_the_model_is_used(solver):
    A, Y, X = paths(52, 0)
    assert error(jointly(A, Y, MODEL, solver=solver)[0], X) < 0.02


def test_each_channel_has_its_own_outliers():
    A, Y, X = paths(80, 1)
    is_bad = np.zeros(Y.shape, bool)
    is_bad[[3, 40, 41, 77], [0, 1, 0, 1]] = True
    found, results = jointly(A, Y + 3 * Y.std() * is_bad, MODEL)
    assert error(found, X) < 0.01
    np.testing.assert_array_equal([result.outliers for result in results], is_bad.T)


def test_a_matrix_for_each_frequency():
    """Six sensors cannot place three sources at one frequency."""
    rng, sines = np.random.default_rng(0), np.sin(np.radians(np.arange(-60, 61, 3)))
    A = np.exp(1j * np.pi * np.linspace(0.5, 1, 8)[:, None, None] * np.arange(6)[:, None] * sines)
    X = np.isin(np.arange(41), [8, 19, 33])[:, None] * np.exp(2j * np.pi * rng.random((41, 8)))
    Y = np.stack([mc.measure(a, x, 25, rng) for a, x in zip(A, X.T, strict=True)], axis=1)
    best = np.stack([on_true_support(*each) for each in zip(A, Y.T, X.T, strict=True)], axis=1)
    found, results = jointly(A, Y)
    assert error(found, X) < 1.05 * error(best, X)
    assert all(result.success for result in results)


@pytest.mark.where(lambda p: p.place != "jax")
@pytest.mark.parametrize("kind", ["stack", "masks", "dct", "blur"])
def test_matrices_and_weights_of_their_own_on_every_backend(place, kind):
    rng = np.random.default_rng(0)
    X = (spikes(200, 8, 10, rng) != 0)[:, None] * rng.uniform(0.5, 1.5, (200, 3))
    A = {
        "stack": rng.standard_normal((3, 60, 200)),
        "masks": 1.0 * (rng.random((3, 60, 200)) < 0.5),
        "dct": mc.operators.random_dct(60, 200, 0),
        "blur": blur(200, 2),
    }[kind]
    matrices = np.broadcast_to(np.asarray(A), (3, *A.shape[-2:]))
    Y = np.einsum("tmn,nt->mt", matrices, X)
    root = rng.choice([0, 0.1, 1], Y.shape, p=[0.1, 0.3, 0.6])
    Y += 0.003 * Y.std() * rng.standard_normal(Y.shape) / (root + 1e-6)
    results = mc.recover_batch(A, place(Y), weights=root**2, joint=True)
    for result, a, y, x, r in zip(results, matrices, Y.T, X.T, root.T, strict=True):
        best = on_true_support(a * r[:, None], y * r, x)
        assert error(place.get(result.x), x) < 1.3 * error(best, x)
