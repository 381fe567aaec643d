"""`recover_batch` with one matrix for each signal."""

import numpy as np
import pytest

import modelcs as mc
from modelcs._systems.lmmse import solve_exactly
from tests.problems import error

MODEL = mc.CEMD((24, 6), 2, 8)


def problems(kind, m, snr_db=None):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((5, m, MODEL.size))
    if kind == "complex":
        A = A + 1j * rng.standard_normal(A.shape)
    if kind == "mixed":  # plain, in need of whitening, with a dead column, and with a twin
        A[1], A[2, :, 7], A[3, :, 9] = A[1] > 0, 0, A[3, :, 8]
    X = np.stack([MODEL.sample(seed) for seed in range(5)])
    return A, np.stack([mc.measure(a, x, snr_db, 0) for a, x in zip(A, X, strict=True)], 1), X


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize(
    ("kind", "m", "snr_db", "options"),
    [
        ("plain", 32, None, {"model": MODEL}),
        ("plain", 60, 30, {"model": MODEL}),
        ("plain", 60, 30, {"shape": MODEL.shape}),
        ("plain", 70, None, {"model": MODEL, "solver": "am-cosamp", "offset": True}),
        ("mixed", 60, 30, {"model": MODEL}),
        ("mixed", 60, None, {"model": MODEL, "solver": "message-passing"}),
        ("complex", 30, 40, {"model": MODEL, "values": "real"}),
        ("complex", 50, None, {"model": MODEL, "solver": "htp"}),
    ],
)
def test_a_stack_equals_its_matrices_one_by_one(kind, m, snr_db, options):
    A, Y, _ = problems(kind, m, snr_db)
    for a, y, found in zip(A, Y.T, mc.recover_batch(A, Y, **options), strict=True):
        alone = mc.recover(a, y, **options)
        assert error(found.x, alone.x) < 2e-3 * bool(snr_db) + 1e-8
        assert found.success == alone.success


@pytest.mark.where(lambda given: given.place != "jax")
@pytest.mark.parametrize(("kind", "m"), [("plain", 36), ("mixed", 60)])
def test_a_stack_on_a_device(kind, m, place):
    A, Y, X = problems(kind, m)
    results = mc.recover_batch(place(A), place(Y), MODEL)
    assert error(np.stack([place.get(result.x) for result in results]), X) < place.tolerance


def test_a_stack_must_suit_the_signals():
    A, Y, _ = problems("plain", 40)
    with pytest.raises(ValueError, match="5"):
        mc.recover_batch(A, Y[:, :4], MODEL)
    with pytest.raises(ValueError, match="recover_batch"):
        mc.recover(A, Y[:, 0], MODEL)
    A[3, 2, 1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        mc.recover_batch(list(A), Y, MODEL)


@pytest.mark.parametrize(("m", "n"), [(1, 3), (6, 256), (13, 300)])
def test_the_compiled_lmmse_step_equals_its_formula(m, n):
    rng = np.random.default_rng(0)
    a, variance, residual = rng.normal(size=(m, n)), rng.random(n) ** 8, rng.normal(size=m)
    inverse = np.linalg.inv(a * variance @ a.T + 0.1 * np.eye(m))
    q, trace = inverse @ residual, np.trace(inverse)
    expected = np.r_[a.T @ q, np.diag(a.T @ inverse @ a), q @ q / trace, trace]
    expected = np.r_[expected, q, np.diag(inverse)]
    given = np.ones(m), variance, np.full(1, 0.1), residual
    found = solve_exactly(a[None, None], *(each[None, None] for each in given))
    np.testing.assert_allclose(np.dstack(found).ravel(), expected, rtol=1e-9)
