"""Systems of every kind against dense linear algebra."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from modelcs import operators
from modelcs._operators.adapt import as_map
from modelcs._operators.stacked import Stacked
from modelcs._problem.offsets import Offsets
from modelcs._problem.readings import Readings
from modelcs._systems import least_squares, lmmse
from modelcs._systems.gram import gram
from modelcs._systems.working_set import WorkingSet

RNG = np.random.default_rng(0)
MAPS = {
    "blocks": operators.per_column(RNG.standard_normal((4, 9, 16))),
    "small": operators.gaussian(30, 64, 0),
    "tall": operators.gaussian(90, 24, 0),
    "dense": operators.gaussian(200, 450, 0),
    "complex": operators.gaussian(30, 64, 0, complex),
    "orthogonal": operators.random_dct(30, 64, 0),
    "matrix-free": aslinearoperator(np.asarray(operators.rademacher(30, 64, 0))),
    "blur": operators.convolution([1.0, 3, 1], 64),
    "stack": RNG.standard_normal((9, 30, 64)),
}
SIGNALS = 9


def pair(kind, readings="plain"):
    """A system, and each signal's matrix."""
    A = MAPS[kind]
    own = Stacked(A) if kind == "stack" else as_map(A)
    (m, n), rng = own.shape, np.random.default_rng(5)
    matrices = np.broadcast_to(A if kind == "stack" else A @ np.eye(n), (SIGNALS, m, n))
    weights = np.ones((1, m))
    if readings != "plain":
        weights = rng.uniform(0.2, 1, (SIGNALS, m)) * (rng.random((SIGNALS, m)) > 0.05)
    matrices = np.sqrt(weights)[:, :, None] * matrices
    if readings == "offset":
        parts = matrices.reshape(SIGNALS, own.blocks, -1, n)
        unit = np.sqrt(weights).reshape(SIGNALS, own.blocks, -1, 1)
        unit /= np.linalg.norm(unit, axis=2, keepdims=True)
        matrices = (parts - unit @ (unit.mT @ parts)).reshape(matrices.shape)
    y = np.zeros((SIGNALS, 1, m), matrices.dtype)
    offsets = Offsets.constant(m, own.blocks) if readings == "offset" else None
    given = Readings(own, y, 1, False, offsets, np.zeros(1), None)
    return given.system(weights[:, None], normalize=False)[0], matrices


def drawn(shape, like, seed):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return real + 1j * imaginary if np.iscomplexobj(like) else real


def solved(system, y, support):
    start, last = np.zeros((*y.shape[:2], support.shape[2]), y.dtype), least_squares.WorkingSet()
    return system.least_squares(y, support, start, lambda: 0.0, 200, last)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("readings", ["plain", "weighted", "offset"])
@pytest.mark.parametrize("kind", MAPS)
def test_least_squares(kind, readings, channels):
    system, A = pair(kind, readings)
    y = drawn((SIGNALS, channels, A.shape[1]), A, 1)
    support = np.random.default_rng(1).random((SIGNALS, 1, A.shape[2])) < 0.12
    found = solved(system, y, support)
    for matrix, x, sides, (used,) in zip(A, found.x, y, support, strict=True):
        expected = np.linalg.lstsq(matrix[:, used], sides.T)[0].T
        np.testing.assert_allclose(x[:, used], expected, atol=1e-7)
        assert not x[:, ~used].any()
    np.testing.assert_allclose(found.residual, y - found.x @ A.mT, atol=1e-8)
    np.testing.assert_allclose(
        system.apply(found.x, support, WorkingSet()), found.x @ A.mT, atol=1e-11
    )


@pytest.mark.parametrize("kind", ["small", "complex", "stack"])
def test_the_compiled_least_squares_equals_the_array_body(kind, monkeypatch):
    system, A = pair(kind, "weighted")
    y, support = (
        drawn((SIGNALS, 2, 30), A, 2),
        np.random.default_rng(2).random((SIGNALS, 1, 64)) < 0.1,
    )
    compiled = solved(system, y, support).x
    monkeypatch.setattr(least_squares, "_MOST_COMPILED", -1)
    assert 0 < np.abs(compiled - solved(system, y, support).x).max() < 1e-11


def test_a_working_set_follows_its_support():
    (system, A), last = pair("dense"), least_squares.WorkingSet()
    y, rng = drawn((1, 1, 200), A, 3), np.random.default_rng(3)
    support = rng.random((1, 1, 450)) < 0.2
    for _ in range(5):
        support = support & (rng.random(450) < 0.8) | (rng.random(450) < 0.03)
        x = system.least_squares(y, support, 0.0 * support, lambda: 0.0, 0, last).x
        expected = np.linalg.lstsq(A[0][:, support[0, 0]], y[0, 0])[0]
        np.testing.assert_allclose(x[support], expected, atol=1e-9)


@pytest.mark.parametrize("readings", ["plain", "weighted", "offset"])
@pytest.mark.parametrize("kind", MAPS)
def test_inner_products_of_columns(kind, readings):
    system, A = pair(kind, readings)
    index = np.random.default_rng(4).permuted(np.tile(np.arange(24), (SIGNALS, 1)), axis=1)
    columns = np.take_along_axis(A, index[:, None], axis=2).mT.reshape(SIGNALS, 2, 12, -1)
    found = gram(system.A, index.reshape(SIGNALS, 2, 12), drawn((SIGNALS, 1, A.shape[1]), A, 0))
    np.testing.assert_allclose(found, columns.conj() @ columns.mT, atol=1e-8)


def observed(system, mean, variance, noise, residual):
    found = system.solve_lmmse(variance, noise, residual)
    return lmmse.observation(found, mean, variance, noise, system.readings[:, None, None], False)


@pytest.mark.parametrize("readings", ["plain", "weighted"])
@pytest.mark.parametrize("kind", [kind for kind in MAPS if kind != "blur"])
def test_lmmse_step_gives_the_posterior_mean(kind, readings):
    system, A = pair(kind, readings)
    (m, n), noise = A.shape[1:], np.full((SIGNALS, 1, 1), 0.1)
    mean, y = drawn((SIGNALS, 1, n), A, 1), drawn((SIGNALS, 1, m), A, 2)
    variance = system.pooled(np.random.default_rng(2).uniform(0.5, 2, mean.shape))
    residual = (y - mean @ A.mT) * A.any(axis=2)[:, None]
    seen, *_ = observed(system, mean, variance, noise, residual)

    inverse = np.linalg.inv((A * variance) @ A.conj().mT + 0.1 * np.eye(m))
    posterior = mean + variance * (residual @ inverse.mT @ A.conj())
    learned = variance * system.pooled(
        np.einsum("sij,sij->sj", A.conj(), inverse @ A).real[:, None]
    )
    np.testing.assert_allclose(mean + learned * (seen - mean), posterior, atol=1e-7)


@pytest.mark.parametrize("kind", MAPS)
def test_lmmse_steps_learn_the_noise(kind):
    system, A = pair(kind)
    residual, noise = 3 * drawn((SIGNALS, 1, A.shape[1]), A, 3), np.ones((SIGNALS, 1, 1))
    zero = np.zeros((SIGNALS, 1, A.shape[2]))
    for _ in range(20):
        noise = observed(system, zero, system.pooled(zero + 1e-6), noise, residual)[2]
    assert noise.mean() == pytest.approx(np.mean(np.abs(residual) ** 2), rel=0.2)
