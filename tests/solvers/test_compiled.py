"""The compiled twins of the pursuit and the polish, held against the array code."""

import numpy as np
import pytest

import modelcs as mc
from modelcs._solvers import compiled
from tests.problems import error

MODEL = mc.Sparse(101, 6)  # no multiple of the four rows that the kernel takes at once


def draw(count, dtype=float, m=50, stack=False):
    rng = np.random.default_rng(count)

    def normal(*shape):
        values = rng.standard_normal((*shape, 2)) @ [1, 1j]
        return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)

    A = normal(*[count] * stack, m, 101) * rng.uniform(0.5, 2, 101).astype(np.finfo(dtype).dtype)
    X = np.stack([MODEL.sample(rng) != 0 for _ in range(count)]) * normal(count, 101)
    return A, (A @ X[..., None])[..., 0].T + 0.05 * normal(m, count), X


def assert_twins(A, Y, model, tolerance=1e-4, **options):
    """A callback needs every iterate, so it gets the array code."""
    fast = mc.recover_batch(A, Y, model, **options)
    slow = mc.recover_batch(A, Y, model, callback=lambda state: None, **options)
    for ours, reference in zip(fast, slow, strict=True):
        assert (ours.iterations, ours.success) == (reference.iterations, reference.success)
        assert error(ours.x, reference.x) < tolerance
        np.testing.assert_allclose(ours.residuals, reference.residuals, tolerance, 1e-12)
        np.testing.assert_allclose(ours.probability, reference.probability, atol=10 * tolerance)
    return fast


@pytest.fixture(autouse=True)
def kernels(monkeypatch):
    """Each test must have run a twin."""
    runs, in_shares = [], compiled.in_shares
    monkeypatch.setattr(compiled, "in_shares", lambda *given: runs.append(in_shares(*given)))
    yield
    assert runs


@pytest.mark.parametrize("model", [MODEL, None])
@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
@pytest.mark.parametrize("count", [3, 120])  # the more use the Gram matrix
def test_one_matrix(model, dtype, count):
    A, Y, X = draw(count, dtype)
    found = assert_twins(A, Y, model, 1e-4 if dtype is np.float64 else 1e-3)
    assert error(np.stack([each.x for each in found]), X) < 0.02


@pytest.mark.parametrize("stack", [False, True])
def test_weights_for_each_signal(stack):
    A, Y, _ = draw(8, stack=stack)
    weights = np.random.default_rng(1).uniform(-0.1, 1, Y.shape).clip(0) ** 0.1
    assert_twins(A, Y, None, weights=weights)


@pytest.mark.parametrize("order", "CF")
def test_a_matrix_that_is_read_where_it_lies(order):
    A, Y, _ = draw(2, m=703)
    assert_twins(np.asarray(A, order=order), Y, MODEL)


def test_without_noise():
    A, _, X = draw(8)
    found = assert_twins(A, A @ X.T, None)
    assert error(np.stack([each.x for each in found]), X) < 1e-12


def test_supports_that_outgrow_the_kernel(monkeypatch):
    monkeypatch.setattr(compiled, "_WIDEST", 6)
    A, Y, _ = draw(12)
    assert_twins(A, Y, None)
