"""Operators with nearly parallel columns, against least squares on the true support."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import modelcs as mc
from modelcs.operators import convolution
from tests.instruments import COHERENT, on_true_support, psf, ricker, rings, spikes
from tests.problems import error


def spiked(name, seed=0):
    build, shape, k, gap = COHERENT[name]
    A, x = build(), spikes(shape, k, gap, np.random.default_rng(seed))
    return A, mc.measure(A, x, 40, seed), x, mc.Sparse(shape, k)


@pytest.mark.parametrize("name", COHERENT)
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator, scipy.sparse.csr_array])
def test_the_default_finds_the_true_support(name, wrap):
    A, y, x, model = spiked(name)
    result = mc.recover(wrap(A), y, model)
    assert error(result.x, on_true_support(A, y, x)) < 1e-4
    assert result.solver == "sparse-bayes"
    assert result.iterations < 15
    assert "down to the noise" in result.status.message


@pytest.mark.parametrize("factor", [0.5, 3])
def test_a_model_of_the_wrong_size(factor):
    A, y, x, model = spiked("microscope")
    assert error(mc.recover(A, y, mc.Sparse(x.shape, factor * model.k)).x, x) < 0.03


def test_without_normalisation():
    A, y, x, model = spiked("seismic trace")
    assert error(mc.recover(50 * A, y, model, mc.SparseBayes(), normalize=False).x, x / 50) < 0.01


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_thin_rings_from_eight_views(seed):
    A, x, model = rings(seed)
    result = mc.recover(A, A @ x.ravel(), model)
    assert result.converged
    assert error(result.x, x) < 1e-9


@pytest.mark.parametrize("own", [True, False])
def test_a_working_set_in_many_groups(own):
    x = spikes((128, 160), 120, 4, np.random.default_rng(0), signs=[1])

    def blurred(v):
        return scipy.ndimage.gaussian_filter(v.reshape(x.shape), 1.5, mode="constant").ravel()

    A = convolution(psf(1.5), x.shape) if own else LinearOperator((x.size,) * 2, blurred, blurred)
    result = mc.recover(A, mc.measure(A, x, 30, 1), mc.Sparse(x.shape, 120))
    assert np.array_equal(result.x != 0, x != 0)
    assert error(result.x, x) < 0.005


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.where(lambda p: p.place != "jax")
def test_batches_on_every_backend(place, unit):
    A, model = convolution(ricker(np.arange(-20, 21), 25), 700), mc.Sparse(700, 40)
    X = unit * np.stack([spikes(700, 40, 8, np.random.default_rng(i)) for i in range(3)], axis=1)
    Y = np.stack([mc.measure(A, x, snr, 0) for x, snr in zip(X.T, (None, 40, 25), strict=True)], 1)
    results = mc.recover_batch(A, place(Y), model)
    for result, x, y in zip(results, X.T, Y.T, strict=True):
        assert place.holds(result.x)
        assert error(place.get(result.x), on_true_support(np.asarray(A), y, x)) < 1e-3
    assert [result.converged for result in results] == [True, False, False]


@pytest.mark.parametrize("per_column", [True, False])
@pytest.mark.filterwarnings("ignore:the result may")
def test_paths_help_through_a_wavelet(per_column):
    model, wavelet = mc.CEMD((96, 18), 4, 12), ricker(np.arange(-20, 21), 30)
    rows = np.array([[15], [35], [60], [80]]) + np.arange(18) // 6
    x = np.zeros(model.shape)
    x[rows, np.arange(18)] = [[1], [-0.7], [0.5], [0.8]]
    A = convolution(wavelet, x.shape)
    if per_column:
        A = mc.operators.per_column([np.asarray(convolution(wavelet, 96))] * 18)
    y = mc.measure(A, x, 5, 0)
    paths, plain = (mc.recover(A, y, each).x for each in (model, mc.Sparse(x.shape, model.k)))
    assert error(paths, x) < min(0.25, 0.9 * error(plain, x))
