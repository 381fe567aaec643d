"""Other people's solvers, with their default options wherever those solve the problem."""

import logging
from typing import Any

import numpy as np
import pylops
import scipy.fft
import spgl1
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import orthogonal_mp

logging.getLogger("spgl1").setLevel(logging.CRITICAL)


def omp(A: np.ndarray, y: np.ndarray, k: int) -> np.ndarray:
    """scikit-learn's orthogonal matching pursuit."""
    return orthogonal_mp(A, y, n_nonzero_coefs=k)


def basis_pursuit(A: Any, y: np.ndarray, k: int = 0) -> np.ndarray:
    """spgl1's."""
    return spgl1.spg_bp(A, y, iter_lim=1000, iscomplex=np.iscomplexobj(y))[0]


def bpdn(A: Any, y: np.ndarray, noise: float) -> np.ndarray:
    """spgl1's basis pursuit denoising."""
    return spgl1.spg_bpdn(A, y, noise, iter_lim=3000)[0]


def pylops_omp(A: np.ndarray, y: np.ndarray, k: int) -> np.ndarray:
    """PyLops' orthogonal matching pursuit."""
    return pylops.optimization.sparsity.omp(pylops.MatrixMult(A), y, niter_outer=k, sigma=1e-6)[0]


def pylops_fista(A: np.ndarray, y: np.ndarray, k: int) -> np.ndarray:
    """PyLops' FISTA, with enough iterations for an error of about 0.01."""
    return pylops.optimization.sparsity.fista(pylops.MatrixMult(A), y, niter=250, eps=0.01)[0]


def l1_in_basis(A: Any, y: np.ndarray, shape: tuple[int, int], axes: tuple[int, ...]) -> np.ndarray:
    """Basis pursuit on the signal's DCT along `axes`."""

    def synthesise(c: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(c.reshape(shape), axes=axes, norm="ortho")

    def analyse(u: np.ndarray) -> np.ndarray:
        return scipy.fft.dctn((A.H @ u).reshape(shape), axes=axes, norm="ortho").ravel()

    operator = LinearOperator(A.shape, lambda c: A @ synthesise(c).ravel(), analyse, dtype=y.dtype)
    return synthesise(basis_pursuit(operator, y))
