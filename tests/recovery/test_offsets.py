"""Unknown baselines, against least squares with their columns beside the true support's."""

import numpy as np
import pytest

import modelcs as mc
from tests.instruments import psf
from tests.problems import error

SHAPE = (24, 8)
RNG = np.random.default_rng(0)
X = np.zeros(SHAPE)
X[range(1, 24, 3), [0, 4, 1, 7, 3, 6, 2, 5]] = RNG.uniform(0.5, 1.5, 8)
KINDS = {
    "dense": RNG.standard_normal((120, X.size)),
    "dct": mc.operators.random_dct(120, X.size, 0),
    "fourier": mc.operators.random_fourier(120, X.size, 0),
    "per-column": mc.operators.per_column(RNG.standard_normal((8, 16, 24))),
    "blur": mc.operators.convolution(psf(1.0), SHAPE),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"values": "real"}, {"solver": "htp"}])
def test_drift_and_hum(kind, options):
    A, t = KINDS[kind], np.linspace(0, 1, KINDS[kind].shape[0])
    B, c = np.c_[np.vander(1e3 * t, 3), np.sin(40 * t)], np.array([1e-6, -2e-3, 5, 0.7])
    c = c * (1 + 1j) if kind == "fourier" else c
    result = mc.recover(A, mc.measure(A, X) + B @ c, mc.Sparse(SHAPE, 8), offset=B, **options)
    assert result.converged
    assert error(result.x, X) < 1e-8
    np.testing.assert_allclose(result.offset, c, rtol=1e-6)


def test_entries_that_are_known_to_be_present():
    A, (first, *_) = KINDS["dense"], np.flatnonzero(X)
    result = mc.recover(A, A @ X.ravel(), offset=A[:, [first]], shape=SHAPE)
    assert result.offset == pytest.approx([X.flat[first]])
    assert error(result.x.ravel(), X.ravel() * (np.arange(X.size) != first)) < 1e-9


def test_dependent_columns_still_give_the_baseline():
    A, B = KINDS["dense"], np.c_[np.ones(120), np.zeros(120), 2 * np.ones(120)]
    result = mc.recover(A, A @ X.ravel() + 3, offset=B)
    np.testing.assert_allclose(B @ result.offset, 3)


def test_columns_in_the_shape_of_y():
    A, plane = KINDS["blur"], np.moveaxis(np.indices(SHAPE), 0, 2)
    result = mc.recover(A, mc.measure(A, X).reshape(SHAPE) + plane @ [2, -1], offset=plane)
    assert result.offset == pytest.approx([2, -1])


def test_a_per_column_operator_has_an_offset_for_each_column():
    A, offsets = KINDS["per-column"], 10.0 * np.arange(8)
    result = mc.recover(A, mc.measure(A, X) + offsets.repeat(16), mc.Sparse(SHAPE, 8), offset=True)
    np.testing.assert_allclose(result.offset, offsets, atol=1e-9)
