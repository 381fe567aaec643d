"""Every operator on every backend, against its matrix."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from modelcs import operators
from modelcs._operators.adapt import as_map
from modelcs._systems.design import Design
from modelcs._systems.gram import gram

BLOCKS = np.random.default_rng(0).standard_normal((5, 3, 8))
OPERATORS = {
    "gaussian": lambda: operators.gaussian(15, 40, 0),
    "complex": lambda: operators.gaussian(15, 40, 0, np.complex128),
    "rademacher": lambda: operators.rademacher(15, 40, 0, np.float32),
    "expander": lambda: operators.expander(15, 40, 3, 0),
    "dct": lambda: operators.random_dct(15, 40, 0),
    "fourier": lambda: operators.random_fourier(15, 40, 0),
    "per_column": lambda: operators.per_column(BLOCKS * (1 + 2j)),
    "convolution": lambda: operators.convolution(BLOCKS[0, :, :4], (8, 5)),
    "complex wavelet": lambda: operators.convolution([1, 2j, -1], (8, 5)),
    "spectrum": lambda: operators.fourier(BLOCKS[:, 0] > 0),
    "hadamard": lambda: operators.hadamard([5, 0, 63, 5, 17], 64),
    "composed": lambda: operators.random_dct(15, 40, 0) @ operators.convolution([1, 2], 40),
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


@pytest.mark.parametrize(
    ("size", "shape"),
    [
        ((1,), (4,)),
        ((4,), (9,)),
        ((5,), (6, 3)),
        ((2, 3), (6, 5)),
        ((12, 1), (4, 3)),
        ((3, 2), (4, 3, 2)),
    ],
)
@pytest.mark.parametrize("unit", [0, 1j])
def test_convolution_equals_scipys(size, shape, unit):
    rng = np.random.default_rng(0)
    kernel = rng.standard_normal(size) + unit * rng.standard_normal(size)
    whole = kernel.reshape(size + (1,) * (len(shape) - len(size)))
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    expected = np.array(
        [scipy.ndimage.convolve(e, whole, mode="constant").ravel() for e in units]
    ).T
    A = operators.convolution(kernel, shape)
    np.testing.assert_allclose(np.asarray(A), expected, atol=1e-12)
    np.testing.assert_allclose(as_map(A).column_norms(units), np.linalg.norm(expected, axis=0))


def test_fourier_and_hadamard_equal_their_definitions():
    x, mask = BLOCKS, BLOCKS[::-1] > 0.3
    expected = np.fft.fftn(x, norm="ortho")[mask]
    np.testing.assert_allclose(mc.measure(operators.fourier(mask), x), expected)
    for n in (1, 2, 64, 2048):
        rows = np.random.default_rng(n).integers(n, size=7)
        expected = scipy.linalg.hadamard(n)[rows] / np.sqrt(n)
        np.testing.assert_allclose(np.asarray(operators.hadamard(rows, n)), expected, atol=1e-12)


@pytest.mark.parametrize("wrap", [aslinearoperator, pylops.MatrixMult])
def test_composition_with_a_users_operator(wrap):
    M, A = np.random.default_rng(0).standard_normal((40, 40)), operators.convolution([1, 2], 40)
    on_the_left = (each @ A for each in (wrap(M), M))
    for product, matrix in [
        (A @ wrap(M), np.asarray(A) @ M),
        *((p, M @ np.asarray(A)) for p in on_the_left),
    ]:
        np.testing.assert_allclose(product @ M[0], matrix @ M[0])
        np.testing.assert_allclose(product.H @ M[0], matrix.T @ M[0])
        x = np.eye(40)[7]
        np.testing.assert_allclose(
            mc.recover(product, matrix @ x, mc.Sparse(40, 1)).x, x, atol=1e-9
        )


@pytest.mark.parametrize("name", [*OPERATORS, "user's blur"])
def test_inner_products_of_columns(name):
    blur = scipy.sparse.diags_array([1.0, 2, 3], offsets=[-1, 0, 2], shape=(300, 300))
    A = OPERATORS.get(name, lambda: aslinearoperator(blur))()
    matrix = A @ np.eye(A.shape[1])
    index = (
        np.random.default_rng(0).permutation(A.shape[1])[: A.shape[1] // 8 * 4].reshape(2, 2, -1)
    )
    expected = (matrix.conj().T @ matrix)[index[..., None], index[..., None, :]]
    np.testing.assert_allclose(
        gram(Design(as_map(A)), index, np.stack([matrix.T[:1]] * 2)), expected, atol=1e-6
    )


def test_measurements_in_the_shape_of_the_output():
    A, x = operators.convolution(BLOCKS[0], (9, 12)), np.eye(9, 12, 5)
    image, model = mc.measure(A, x).reshape(9, 12), mc.Sparse((9, 12), 7)
    (of_batch,) = mc.recover_batch(A, image[..., None], model)
    for result in (mc.recover(A, image, model), of_batch):
        np.testing.assert_allclose(result.x, x, atol=1e-9)
