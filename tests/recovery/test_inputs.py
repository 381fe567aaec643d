"""Inputs as users have them give the answer of the clean problem."""

import io
import types

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.io
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import modelcs as mc
from tests.problems import SOLVERS, easy, error

A, X, MODEL = easy(m=110)
x = X.ravel()
y = A @ x
DECADES = np.logspace(-3, 3, x.size)[np.random.default_rng(0).permutation(x.size)]
WHOLE = np.round(30 * A)


def measured(matrix, given=None):
    return (matrix if given is None else given), matrix @ x, X


def from_matlab(**arrays):
    scipy.io.savemat(file := io.BytesIO(), arrays)
    return [scipy.io.loadmat(io.BytesIO(file.getvalue()))[name] for name in arrays]


def cell(array):
    box = np.empty((1, 1), object)
    box[0, 0] = array
    return box


class VectorsOnly:
    shape = A.shape

    def matvec(self, v):
        assert v.ndim == 1
        return A @ v

    def rmatvec(self, u):
        assert u.ndim == 1
        return A.T @ u


def correlated():
    mixed = A.copy()
    for i in range(1, len(A)):
        mixed[i] = 0.99 * mixed[i - 1] + 0.14 * A[i]
    return mixed


CASES = {
    "tiny y": lambda: (A, 1e-150 * y, 1e-150 * X),
    "huge y": lambda: (A, 1e150 * y, 1e150 * X),
    "tiny A": lambda: (1e-150 * A, 1e150 * y, 1e300 * X),
    "huge A": lambda: (1e150 * A, y, 1e-150 * X),
    "tiny columns": lambda: measured(1e-150 * A * DECADES),
    "scaled columns": lambda: (A * DECADES, y, X / DECADES.reshape(X.shape)),
    "scaled sparse": lambda: measured(scipy.sparse.csr_array(1e150 * A * DECADES)),
    "tiny operator": lambda: measured(aslinearoperator(1e-150 * A)),
    "huge operator": lambda: measured(aslinearoperator(1e150 * A)),
    "operator with scaled columns": lambda: measured(aslinearoperator(A * DECADES)),
    "uint8 masks": lambda: measured((A > 0).astype(np.uint8)),
    "boolean masks": lambda: measured(A > 0),
    "sparse masks": lambda: measured(A > 0, scipy.sparse.csr_array(A > 0)),
    "matrix-free masks": lambda: measured(aslinearoperator(1.0 * (A > 0))),
    "large mean": lambda: measured(A + 10),
    "repeated rows": lambda: measured(np.vstack([A, *[A[:5]] * 20])),
    "correlated rows": lambda: measured(correlated()),
    "zero rows": lambda: measured(np.vstack([A, 0 * A])),
    "zero columns": lambda: measured(A * ((x != 0) | (DECADES > 0.01))),
    "lists": lambda: (A.tolist(), y.tolist(), X),
    "pandas": lambda: (pd.DataFrame(A), pd.Series(y, index=range(5, 115)), X),
    "column": lambda: (A, y[:, None], X),
    "row": lambda: (A, y[None, :], X),
    "integers": lambda: (WHOLE.astype(np.int8), (WHOLE @ np.sign(x)).astype(int), np.sign(X)),
    "float16": lambda: measured(WHOLE, WHOLE.astype(np.float16)),
    "big-endian": lambda: (A.astype(">f8"), y.astype(">f8"), X),
    "fortran": lambda: (np.asfortranarray(A), y, X),
    "strided": lambda: (np.repeat(A, 2, axis=1)[::-1, ::2], np.repeat(y, 3)[::-3], X),
    "read-only": lambda: (np.broadcast_to(A, A.shape), np.broadcast_to(y, y.shape), X),
    "np.matrix": lambda: (A.view(np.matrix), y[:, None].view(np.matrix), X),
    "loadmat": lambda: (*from_matlab(A=A, y=y), X),
    "loadmat sparse": lambda: (*from_matlab(A=scipy.sparse.csc_array(A), y=cell(y)), X),
    "pylops": lambda: (pylops.MatrixMult(A), y, X),
    "vectors only": lambda: (VectorsOnly(), y, X),
    "complex y": lambda: (A, (1 - 2j) * y, (1 - 2j) * X),
    "complex y, real operator": lambda: (LinearOperator(A.shape, A.dot, A.T.dot), 1j * y, 1j * X),
    "zero imaginary parts": lambda: (A + 0j, y + 0j, X),
    "float32 A": lambda: measured(A.astype(np.float32)),
    "sparser signal": lambda: (A, A @ (x * (x > 0)), X * (X > 0)),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_same_answer(case, solver):
    matrix, measurements, truth = CASES[case]()
    result = mc.recover(matrix, measurements, MODEL, solver)
    assert error(result.x, truth) < 1e-5
    assert result.converged


@pytest.mark.parametrize("kind", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
@pytest.mark.parametrize("family", ["array", "matrix"])
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_sparse_formats(kind, family):
    dense = np.asarray(mc.operators.expander(150, x.size, 7, 0)).astype(int)
    matrix = getattr(scipy.sparse, f"{kind}_{family}")(dense)
    for solver in ("htp", "am-iht-rip1"):
        assert error(mc.recover(matrix, 1e-9 * (dense @ x) + 0j, MODEL, solver).x, 1e-9 * X) < 1e-8


def test_memory_maps_are_read_and_nothing_is_modified(tmp_path):
    np.save(tmp_path / "A.npy", A)
    mapped, given, start = np.load(tmp_path / "A.npy", mmap_mode="r+"), y.copy(), np.ones(X.shape)
    assert error(mc.recover(mapped, given, MODEL, x0=start).x, X) < 1e-9
    assert (mapped == A).all()
    assert (given == y).all()
    assert (start == 1).all()


@pytest.mark.parametrize(
    ("dtype", "out"), [("f2", "f4"), ("f4", "f4"), ("c8", "c8"), ("c16", "c16")]
)
def test_results_have_the_precision_of_y(dtype, out):
    result = mc.recover(A, y.astype(dtype), MODEL)
    assert (result.x.dtype, result.converged) == (np.dtype(out), True)
    assert error(result.x, X) < 20 * max(np.finfo(dtype).eps, 1e-14)


@pytest.mark.parametrize("solver", ["htp", "auto"])
def test_noisy_results_do_not_depend_on_scale(solver):
    noisy = mc.measure(A, X, 15, 0)
    plain, scaled = (mc.recover(a, noisy, MODEL, solver).x for a in (A, A * DECADES))
    assert error(scaled * DECADES.reshape(X.shape), plain) < 1e-6


def test_a_mean_in_an_operator_too_large_to_decompose(monkeypatch):
    monkeypatch.setattr("modelcs._systems.spectrum.MOST_ROWS", 0)
    for solver in ("am-iht", "message-passing"):
        assert error(mc.recover(A > 0, (A > 0) @ x, MODEL, solver).x, X) < 1e-8


def test_per_column_measurements_as_an_array():
    blocks = A[:96, :32].reshape(6, 16, 32)
    Y = np.einsum("jrh,hj->rj", blocks, X)
    assert error(mc.recover(mc.operators.per_column(blocks), Y, MODEL).x, X) < 1e-9


@pytest.mark.parametrize("solver", SOLVERS)
def test_column_major_operators(solver):
    measurements = A @ X.ravel(order="F")
    np.testing.assert_allclose(mc.measure(A, X, order="F"), measurements)
    assert error(mc.recover(A, measurements, MODEL, solver, order="F").x, X) < 1e-8
    (result,) = mc.recover_batch(A, measurements[:, None], MODEL, solver, order="F", x0=X)
    assert error(result.x, X) < 1e-8
    assert mc.select_cemd(A, measurements, X.shape, order="F").contains(X != 0)


def test_parameters_of_any_numeric_type():
    assert mc.CEMD(np.array([32, 6]), np.int8(2), 8.0) == MODEL
    assert mc.CEMD([32.0, 6], *from_matlab(s=2, B=8)) == MODEL
    assert error(mc.recover(A, y, mc.CEMD(X.shape, 2, 10**30), max_iter=50.0).x, X) < 1e-9


def hidden(values, kind):
    """With its second row masked, and garbage under the mask."""
    array = np.ma.array(values, copy=True)
    array[1] = 1e6
    array[1] = np.ma.masked
    if kind == "rows":
        return list(array)
    dask = pytest.importorskip("dask.array")
    if kind == "dask":
        return dask.from_array(array, 2, asarray=False)
    return dask.from_array(array, 2, asarray=False, meta=np.ndarray)  # which hides that it masks


@pytest.mark.parametrize("kind", ["rows", "dask", "undeclared"])
def test_no_job_drops_a_mask(kind):
    A, x, model = easy()
    A, y = np.asarray(A), mc.measure(A, x)
    assert error(mc.recover(A, hidden(y, kind), model, "htp").x, x) < 1e-9
    image = np.add.outer(np.arange(8), np.sin(np.arange(32)))
    assert error(mc.interpolate(hidden(image, kind), axis=1).x, image) < 0.05
    for job in (lambda a: mc.recover(a, y, model), lambda a: mc.Sparse(A.shape, 1).project(a)):
        with pytest.raises(ValueError, match="masked"):
            job(hidden(A, kind))


def test_a_lazy_array_that_cannot_fit_is_refused():
    huge = pytest.importorskip("dask.array").ones((10**7, 10**6), chunks=10**6)
    for job in (mc.interpolate, mc.track, lambda A: mc.recover(A, [1.0])):
        with pytest.raises(ValueError, match="GB of memory"):
            job(huge)


def test_mlx_is_refused():
    mlx = pytest.importorskip("mlx.core", reason="MLX is installed by .ci/devices")
    for job in (mc.interpolate, mc.track, lambda A: mc.recover(A, np.ones(8))):
        with pytest.raises(TypeError, match="mlx are not supported"):
            job(mlx.ones((8, 8)))


def test_arrays_that_follow_only_a_part_of_the_standard_are_refused():
    class Partial:
        def __array_namespace__(self, api_version=None):
            return types.ModuleType("mlx.core")

    with pytest.raises(TypeError, match="mlx are not supported"):
        mc.recover(np.eye(2), Partial())
