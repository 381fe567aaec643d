"""Banded designs, and the message passing that follows their fronts."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import modelcs as mc
from modelcs._operators.banded import Banded
from tests.problems import error

MODEL = mc.CEMD((48, 96), 3, 288)


def problem(ratio, seed=0, snr_db=None, model=MODEL):
    rng = np.random.default_rng(seed)
    A, x = mc.operators.banded(int(ratio * model.k), model.shape, rng=rng), model.sample(rng)
    return A, x, mc.measure(A, x, snr_db, rng)


@pytest.mark.parametrize(("m", "width"), [(40, 3), (5, 1), (3, 9), (200, None)])
def test_rows_see_windows_and_products_are_the_matrix(m, width):
    A, rng = mc.operators.banded(m, (7, 9), width, rng=0), np.random.default_rng(1)
    matrix = np.asarray(pickle.loads(pickle.dumps(A)))
    for row in matrix.reshape(m, 7, 9):
        seen = np.flatnonzero(row.all(axis=0))
        assert 1 <= len(seen) == np.ptp(seen) + 1 == row.any(axis=0).sum() <= (width or 4)
    x, u = rng.standard_normal((63, 2)) * 1j, rng.standard_normal(m)
    np.testing.assert_allclose(A @ x, matrix @ x, atol=1e-12)
    np.testing.assert_allclose(A.H @ u, u @ matrix, atol=1e-12)
    inner, weights, index = A._map, rng.random((2, m)), np.array([[5, 62, 0]])
    np.testing.assert_allclose(inner.weighted_norms(weights, u) ** 2, weights @ matrix**2)
    np.testing.assert_allclose(inner.columns(index, u)[0], matrix[:, index[0]].T)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((9, 50), "rows, columns"), ((9, (4, 5, 6)), "rows, columns"), ((9, (4, 5), 6), "columns")],
)
def test_bad_shapes_and_widths(arguments, message):
    with pytest.raises(ValueError, match=message):
        mc.operators.banded(*arguments)


def test_a_band_is_exact_where_a_dense_matrix_is_not():
    A, x, y = problem(1.55)
    result = mc.recover(A, y, MODEL)
    assert result.success
    assert error(result.x, x) < 1e-8
    dense = mc.operators.random_dct(*A.shape, rng=0)
    with pytest.warns(UserWarning, match="far off"):
        assert error(mc.recover(dense, mc.measure(dense, x), MODEL).x, x) > 0.3


@pytest.mark.parametrize("form", ["csr", "dense", "F"])
def test_a_users_own_band_is_recognised(form):
    A, x, y = problem(1.6)
    shuffled = np.random.default_rng(0).permutation(len(y))
    matrix = np.asarray(A)[shuffled]
    if form == "F":
        matrix = matrix.reshape(-1, *x.shape).mT.reshape(A.shape)
    matrix = matrix if form == "dense" else scipy.sparse.csr_array(matrix)
    result = mc.recover(matrix, y[shuffled], MODEL, order="F" if form == "F" else "C")
    assert error(result.x, x) < 1e-8


def test_a_band_with_a_mean_is_left_to_the_exact_step():
    model = mc.CEMD((32, 48), 1, 48)
    A, x, _ = problem(6, model=model)
    matrix = np.asarray(A)
    matrix = matrix + 0.25 * np.abs(matrix)
    assert error(mc.recover(matrix, matrix @ x.ravel(), model, "message-passing").x, x) < 1e-6


def test_noise_weights_an_offset_and_a_batch():
    A, x, y = problem(1.85, snr_db=40)
    other = MODEL.sample(5)
    Y, weights = np.stack([y, mc.measure(A, other, 40, 1)], axis=1) + 3, np.ones(len(y))
    Y[200], weights[200] = 100, 0
    for result, truth in zip(
        mc.recover_batch(A, Y, MODEL, offset=True, weights=weights), (x, other), strict=True
    ):
        assert error(result.x, truth) < 0.025
        assert result.noise == pytest.approx(0.01 * np.linalg.norm(y), rel=0.3)


def test_without_a_model_and_with_complex_amplitudes():
    A, x, y = problem(1.9)
    assert error(mc.recover(A, y).x, x) < 1e-6
    x = x * np.exp(2j * np.pi * np.random.default_rng(0).random(x.shape))
    assert error(mc.recover(A, mc.measure(A, x), MODEL).x, x) < 1e-6


def test_outliers_are_set_aside():
    A, x, y = problem(2.2, snr_db=50)
    is_bad = np.arange(len(y)) % 150 == 60
    result = mc.recover(A, y + 8 * y.std() * is_bad, MODEL)
    assert result.outliers[is_bad].all()
    assert error(result.x, x) < 0.01


def test_with_a_converter():
    A, x, y = problem(1.9)
    limit = np.quantile(np.abs(y), 0.9)
    clipped = mc.likelihoods.Clipped(-limit, limit)
    assert error(mc.recover(A, y.clip(-limit, limit), MODEL, likelihood=clipped).x, x) < 1e-3


def test_a_hopeless_run_ends_soon_and_says_so():
    A, _, y = problem(1.1)
    with pytest.warns(UserWarning, match="far off"):
        result = mc.recover(A, y, MODEL)
    assert not result.success
    assert result.iterations < 300


def test_only_the_columns_near_the_fronts_are_updated(monkeypatch):
    model, widths, times = mc.CEMD((32, 600), 2, 1200), [], Banded._times

    def counted(self, x):
        widths.append(self.signal_shape[1])
        return times(self, x)

    A, x = mc.operators.banded(int(1.55 * model.k), model.shape, 24, rng=0), model.sample(0)
    monkeypatch.setattr(Banded, "_times", counted)
    assert error(mc.recover(A, mc.measure(A, x), model).x, x) < 1e-6
    assert np.median(widths) < 300
