"""Work that can be counted: Python calls, passes over A, and memory."""

import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import modelcs as mc
from modelcs._operators.adapt import as_map
from modelcs._operators.dense import Dense
from modelcs._resources import core_share, keep_freed_memory
from tests.instruments import on_true_support
from tests.problems import error


def python_calls(work):
    calls = []
    work()
    with core_share(1):
        sys.setprofile(lambda frame, event, argument: calls.append(event))
        try:
            work()
        finally:
            sys.setprofile(None)
    return calls.count("call") + calls.count("c_call")


def peak_bytes(work):
    keep_freed_memory()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["plain", "no model", "paths", "tree", "stack", "own masks"])
def test_more_signals_take_hardly_more_python_calls(kind):
    rng, models = (
        np.random.default_rng(0),
        {"paths": mc.CEMD((16, 8), 1, 6), "tree": mc.Tree(128, 8)},
    )
    model = models.get(kind, mc.Sparse(128, 4))
    A = rng.standard_normal((*[40] * (kind == "stack"), 64, 128))
    X = np.stack([model.sample(rng).ravel() for _ in range(40)])
    Y = (A @ X[..., None])[..., 0].T + 0.05 * rng.standard_normal((64, 40))
    weights = 1.0 * (rng.random(Y.shape) < 0.9 if kind == "own masks" else Y == Y)

    def calls(copies):
        given = np.tile(A, (copies, 1, 1)) if A.ndim == 3 else A, np.tile(Y, copies)
        told, masks = None if kind == "no model" else model, np.tile(weights, copies)
        return python_calls(lambda: mc.recover_batch(*given, told, weights=masks))

    assert calls(11) - calls(1) < 20 * 400


def test_a_small_recovery_takes_few_python_calls():
    A = np.random.default_rng(0).standard_normal((150, 1000))
    y = mc.measure(A, mc.Sparse(1000, 20).sample(1), 30, 2)
    assert python_calls(lambda: mc.recover(A, y)) < 3500


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_a_large_matrix_is_read_a_few_times_and_never_copied(order, dtype, monkeypatch):
    rng, passes, product = np.random.default_rng(0), [], Dense._product
    A = np.array(mc.operators.gaussian(800, 6000, rng, dtype), order=order)
    x = mc.Sparse(6000, 30).sample(rng).astype(dtype)
    y = mc.measure(A, x, 30, rng)
    assert error(mc.recover(A, y).x, x) < 1.4 * error(on_true_support(A, y, x), x)
    monkeypatch.setattr(Dense, "_product", lambda *a, **k: passes.append(1) or product(*a, **k))
    assert peak_bytes(lambda: mc.recover(A, y)) < A.nbytes / 8
    assert 0 < len(passes) <= 7  # besides the one that finds the norms


def test_a_tall_matrix_with_a_mean_is_worked_on_from_its_smaller_side():
    A = np.random.default_rng(0).random((3000, 50))
    y = mc.measure(A, x := 1.0 * (np.arange(50) < 5), 40, 0)
    assert error(mc.recover(A, y).x, x) < 0.01
    assert peak_bytes(lambda: mc.recover(A, y)) < 8 * A.nbytes


def test_a_sparse_matrix_is_copied_only_to_be_tidied():
    A = scipy.sparse.csr_array(np.tri(60, 80))
    assert np.shares_memory(as_map(A).sparse(np.zeros(1)).data, A.data)
    A.data[3] = 0
    assert as_map(A).sparse(np.zeros(1)).nnz == A.nnz - 1 == 1829


def test_a_crowded_fit_that_leaves_little_needs_no_second_opinion():
    A, x = mc.operators.gaussian(256, 1024, 0), mc.Sparse(1024, 72).sample(2)
    result = mc.recover(A, y := mc.measure(A, x, 40, 2))
    assert error(result.x, x) < 1.2 * error(on_true_support(A, y, x), x)
    assert result.iterations < 25
