"""Bad input gets an error that names the cause."""

import types

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import modelcs as mc
from tests.problems import easy

A, X, MODEL = easy()
y = A @ X.ravel()


def spoiled(array, *places):
    array = array.copy()
    for place, value in zip(places, (np.nan, np.inf), strict=False):
        array[place] = value
    return array


def recover(A=A, y=y, model=MODEL, *args, **options):
    return lambda: mc.recover(A, y, model, *args, **options)


def with_head(head):
    return recover(solver=mc.AMIHT(head=head))


class NoProjection(mc.Model):
    shape, k = X.shape, 12


CASES = [
    (recover(y=spoiled(y, 7, 9)), "y has 2 NaN or infinite entries, the first at index 7"),
    (recover(A=spoiled(A, (3, 4))), r"A has 1 NaN .* \(3, 4\)"),
    (recover(A=scipy.sparse.csc_array(spoiled(A, (3, 4), (5, 0)))), r"A has 2 NaN .* \(3, 4\)"),
    (recover(y=np.ma.masked_all(y.shape)), "too few readings are left"),
    (recover(y=np.where(y > 0, np.nan, y)), "NaN .* mask them"),
    (recover(weights=-np.ones(y.shape)), "weights must be real and not negative"),
    (recover(weights=np.full(y.shape, np.inf)), r"weights has \d+ NaN or infinite"),
    (recover(weights=np.ones(3)), "weights must have one value for each reading"),
    (recover(weights=np.zeros(y.shape)), "too few readings are left"),
    (recover(y=[]), "y is empty"),
    (recover(y=["a"] * 96), "y must be an array of numbers"),
    (recover(A=A.T), "A looks transposed.* pass its transpose"),
    (recover(A=A[:, :-1]), "needs 192 columns"),
    (recover(A=0 * A), "A is all zeros"),
    (recover(A="A.npy"), "A must be a matrix"),
    (recover(y=y[:-1]), r"y must have shape \(96,\)"),
    (recover(y=np.c_[y, y]), "several signals.*recover_batch"),
    (lambda: mc.recover_batch(A, [y, y], MODEL), r"Y must have shape \(96, t\).*transpose"),
    (recover(x0=X.T), "x0 must have the model's shape"),
    (recover(A=LinearOperator(A.shape, A.dot)), "no rmatvec"),
    (recover(A=types.SimpleNamespace(shape=A.shape, matvec=A.dot)), "no rmatvec"),
    (recover(A=LinearOperator(A.shape, A.dot, (1.1 * A.T).dot)), "not the adjoint.* 1.1 times"),
    (recover(A=LinearOperator(A.shape, (1j * A).dot, (1j * A.T).dot)), "not the adjoint"),
    (recover(A=LinearOperator(A.shape, A.dot, (0 * A.T).dot)), "not the adjoint"),
    (recover(A=LinearOperator(A.shape, A.dot, (A.T / 96).dot)), "but 0.01042 times it"),
    (recover(A=LinearOperator(A.shape, A.dot, A[::-1].T.dot)), r"not the adjoint.* differ by"),
    (recover(solver="am-iht-rip1"), "expander"),
    (recover(solver="am-iht-rip1", offset=True), "cannot honour offset=True"),
    (recover(values="positive"), "values must be one of 'real', 'nonnegative'"),
    (recover(offset=2.5), "offset must be True, False or a matrix"),
    (recover(A=mc.operators.convolution([1], (6, 32))), r"built for signals of shape \(6, 32\)"),
    (lambda: mc.operators.convolution([0, 0], 5), "kernel is all zeros"),
    (lambda: mc.operators.convolution([[1]], 5), "kernel may have at most 1"),
    (lambda: mc.operators.fourier([3, 5]), "mask must be a boolean array"),
    (lambda: mc.operators.fourier([False]), "chooses no frequency"),
    (lambda: mc.operators.hadamard([0], 12), "power of two, got 12"),
    (lambda: mc.operators.hadamard([8], 8), "rows must be whole numbers from 0 to 7, got 8"),
    (lambda: A @ mc.operators.hadamard([0], 8), "cannot be composed"),
    (recover(A=A > 0, solver="am-iht-rip1"), "expander"),
    (recover(y=1j * y, solver="am-iht-rip1"), "RIP-1 recovery is real"),
    (with_head(lambda x: x), "must return a boolean array .* got one of float64"),
    (with_head(lambda x: (x > 0).ravel()), r"of shape \(32, 6\), got shape \(192,\)"),
    (with_head(lambda x: None), "got NoneType"),
    (lambda: mc.AMIHT(head=3), "head must be a callable"),
    (recover(model=NoProjection()), "NoProjection lacks the method project"),
    (recover(model=types.SimpleNamespace(shape=X.shape)), "lacks k and project"),
    (recover(solver="omp"), "solver must be one of 'auto', 'am-iht'.*got 'omp'"),
    (recover(backend="gpu"), "backend must be one of 'numpy', 'cupy', 'auto'"),
    (recover(order="K"), "order must be one of 'C', 'F'"),
    (recover(holdout=0.999), "leaves none"),
    (recover(noise=-1), "noise must be a finite number, at least 0"),
    (recover(A=1e-200 * A, y=1e200 * y), "overflows"),
    (lambda: mc.CEMD((4, 4), 5, 1), "per_column must be a whole number from 1 to 4"),
    (lambda: mc.CEMD((4, 4), 1, -1), "budget must be a whole number of at least 0"),
    (lambda: mc.CEMD((4, 4), 1.5, 1), "per_column .* got 1.5"),
    (lambda: mc.CEMD(16, 1, 1), "shape must have 2 dimensions"),
    (lambda: mc.Blocks((4, 6), (2, 4), 1), "block_shape must divide"),
    (lambda: mc.Separated(10, 4, 4), "k must be .* 1 to 3 .*gap=4"),
    (lambda: mc.Clusters(10, 3, 4), "clusters must be"),
    (lambda: mc.Tree((2, 2, 2), 1), "1 or 2 dimensions"),
    (lambda: mc.GeneralizedCEMD((4, 4), 1, 1, [1, 0]), "step_costs must start"),
    (lambda: MODEL.project(X.T), "x must have the model's shape"),
    (lambda: MODEL.project(X, p=0.5), "p must be a finite number, at least 1"),
    (lambda: MODEL.contains(X), "pass x != 0"),
    (lambda: MODEL + mc.Sparse(3, 1), "one shape"),
    (lambda: mc.operators.random_dct(5, 4), "m must be a whole number from 1 to 4"),
    (lambda: mc.operators.gaussian(10**6, 10**7), "80,000.0 GB.*random_dct"),
    (
        lambda: mc.CEMD((10**6, 3), 1, 10**6).head_oracle(method="greedy")(np.ones((10**6, 3))),
        'table.* GB.*method="auto"',
    ),
    (lambda: mc.theory.noise_factor("am-iht-rip1", 1, 1, 0), "tau0 is needed"),
    (lambda: mc.simulate.sweep(MODEL, []), "measurements is empty"),
]


@pytest.mark.parametrize(("call", "message"), CASES, ids=[message for _, message in CASES])
def test_message(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
