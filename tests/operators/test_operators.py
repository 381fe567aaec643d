"""Every operator on every backend, against its matrix."""

import pickle

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

import modelcs as mc
from modelcs import operators

BLOCKS = np.random.default_rng(0).standard_normal((5, 3, 8))
OPERATORS = {
    "gaussian": lambda: operators.gaussian(15, 40, 0),
    "complex": lambda: operators.gaussian(15, 40, 0, np.complex128),
    "rademacher": lambda: operators.rademacher(15, 40, 0, np.float32),
    "expander": lambda: operators.expander(15, 40, 3, 0),
    "dct": lambda: operators.random_dct(15, 40, 0),
    "fourier": lambda: operators.random_fourier(15, 40, 0),
    "per_column": lambda: operators.per_column(BLOCKS * (1 + 2j)),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_products_follow_their_input(name, place):
    A, rng = OPERATORS[name](), np.random.default_rng(1)
    matrix = np.asarray(A)
    for operator, dense in ((A, matrix), (A.H, matrix.conj().T)):
        real = rng.standard_normal(dense.shape[1])
        for v in (real.astype(np.float32), np.outer(real, [1, 1j])):
            product = operator @ place(v)
            assert place.holds(product)
            assert place.get(product).real.dtype == place.get(place(v)).real.dtype
            np.testing.assert_allclose(place.get(product), dense @ v, atol=2e-5)
    np.testing.assert_array_equal(np.asarray(pickle.loads(pickle.dumps(A))), matrix)


@pytest.mark.parametrize("n", [1, 7, 16, 2**16, 3**11])
@pytest.mark.parametrize("cosine", [True, False])
def test_transforms_equal_scipys(n, cosine):
    m, rng = min(n, 900), np.random.default_rng(3)
    A = (operators.random_dct if cosine else operators.random_fourier)(m, n, 3)
    signs, places = rng.choice([-1.0, 1.0], n), rng.permutation(n)
    rows = np.sort(rng.choice(n, m, replace=False))
    v, u, shuffled = rng.standard_normal(n), rng.standard_normal(m), np.empty(n)
    shuffled[places] = signs * v
    expected = (scipy.fft.dct if cosine else scipy.fft.fft)(shuffled, norm="ortho")[rows]
    np.testing.assert_allclose(A @ v, expected * np.sqrt(n / m), atol=1e-8)
    assert np.vdot(u, A @ v) == pytest.approx(np.vdot(A.H @ u, v))


def test_per_column_is_block_diagonal():
    x = np.random.default_rng(1).standard_normal((8, 5))
    expected = scipy.linalg.block_diag(*BLOCKS) @ x.ravel(order="F")
    np.testing.assert_allclose(mc.measure(operators.per_column(list(BLOCKS)), x), expected)


def test_column_norms_and_degrees():
    for make in (operators.gaussian, operators.rademacher, operators.random_dct):
        np.testing.assert_allclose(np.linalg.norm(make(400, 500, 0), axis=0), 1, atol=0.15)
    matrix = np.asarray(operators.expander(9, 3000, 5, 0))
    assert set(matrix.ravel()) == {0, 1}
    assert (matrix.sum(axis=0) == 5).all()
    np.testing.assert_allclose(matrix.mean(axis=1), 5 / 9, atol=0.04)


@pytest.mark.parametrize("unit", [1, 1j])
def test_noise_has_its_level_and_is_the_same_everywhere(place, unit):
    A, x = operators.random_dct(2000, 2048, 0), unit * np.ones((64, 32))
    clean, noisy = mc.measure(A, x), mc.measure(A, x, 20, rng=1)
    assert np.linalg.norm(noisy - clean) / np.linalg.norm(clean) == pytest.approx(0.1, rel=0.06)
    np.testing.assert_allclose(place.get(mc.measure(A, place(x), 20, rng=1)), noisy, atol=1e-4)
