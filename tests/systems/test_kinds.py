"""Every kind of system against dense linear algebra."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from modelcs import operators
from modelcs._operators.adapt import as_map
from modelcs._systems import prepare

MAPS = {
    "BlockDiagonal": operators.per_column(np.random.default_rng(0).standard_normal((4, 9, 16))),
    "SmallDense": operators.gaussian(30, 64, 0),
    "Dense": operators.gaussian(200, 450, 0),
    "Orthogonal": operators.random_dct(30, 64, 0),
    "MatrixFree": aslinearoperator(np.asarray(operators.rademacher(30, 64, 0))),
}


@pytest.fixture(params=MAPS)
def pair(request):
    A = MAPS[request.param]
    system = prepare(as_map(A), np.zeros((1, 1)), normalize=False).system
    assert type(system).__name__ == request.param
    return system, A @ np.eye(A.shape[1])


def test_least_squares(pair):
    (system, A), rng = pair, np.random.default_rng(1)
    y, support = rng.standard_normal((2, len(A))), rng.random((2, A.shape[1])) < 0.15
    x, residual = system.least_squares(y, support, 0.0 * support, np.zeros((2, 1)), 200)
    for row in range(2):
        expected = np.linalg.lstsq(A[:, support[row]], y[row])[0]
        np.testing.assert_allclose(x[row, support[row]], expected, atol=1e-8)
    np.testing.assert_allclose(residual, y - x @ A.T, atol=1e-8)
    np.testing.assert_allclose(system.apply(x, support), x @ A.T, atol=1e-12)


def test_lmmse_step_gives_the_posterior_mean(pair):
    (system, A), rng = pair, np.random.default_rng(2)
    mean, y = rng.standard_normal((1, A.shape[1])), rng.standard_normal((1, len(A)))
    variance = system.pooled(rng.uniform(0.5, 2, mean.shape))
    seen = system.lmmse_step(mean, variance, np.full((1, 1), 0.1), y - mean @ A.T)

    inverse = np.linalg.inv((A * variance) @ A.T + 0.1 * np.eye(len(A)))
    posterior = mean + variance * ((y - mean @ A.T) @ inverse @ A)
    learned = variance * system.pooled(np.diag(A.T @ inverse @ A)[None])
    np.testing.assert_allclose(mean + learned * (seen.value - mean), posterior, atol=1e-7)


def test_lmmse_steps_learn_the_noise(pair):
    (system, A), rng = pair, np.random.default_rng(3)
    residual, noise = 3 * rng.standard_normal((1, len(A))), np.ones((1, 1))
    zero = np.zeros((1, A.shape[1]))
    for _ in range(20):
        noise = system.lmmse_step(zero, system.pooled(zero + 1e-6), noise, residual).noise
    assert noise.item() == pytest.approx(np.mean(residual**2), rel=0.4)
