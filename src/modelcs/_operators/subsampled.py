"""Chosen rows of the Fourier and Hadamard transforms."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .probed import Probed
from .sparse import SparseProduct

_RADIX = 32  # the Hadamard transform multiplies by matrices of this size


class _Subsampled(Probed):
    """Rows of a unitary matrix whose entries have one size."""

    any_precision = knows_norms = True

    def __init__(self, rows: NDArray[Any], n: int) -> None:
        from scipy.sparse import csr_array

        self.shape = (len(rows), n)
        self.orthogonal = len(np.unique(rows)) == len(rows)
        picker = csr_array(
            (np.ones(len(rows), np.float32), rows, np.arange(len(rows) + 1)), self.shape
        )
        self._pick, self._spread = SparseProduct(picker), SparseProduct(picker.T)

    def _transform(self, x: Array, inverse: bool) -> Array:
        raise NotImplementedError

    def _times(self, x: Array) -> Array:
        return self._pick(self._transform(x, inverse=False))

    def _adjoint_times(self, u: Array) -> Array:
        return self._transform(self._spread(u), inverse=True)

    def column_norms(self, like: Array) -> float:
        return math.sqrt(self.shape[0] / self.shape[1])

    def weighted_norms(self, weights: NDArray[Any], like: Array) -> NDArray[np.float64]:
        return self.column_norms(like) * np.sqrt(weights.mean(axis=1, keepdims=True))


class Fourier(_Subsampled):
    """The DFT over all axes of a signal."""

    dtype = np.dtype("complex128")

    def __init__(self, rows: NDArray[Any], shape: tuple[int, ...]) -> None:
        super().__init__(rows, math.prod(shape))
        self._dims = self.signal_shape = shape

    def _transform(self, x: Array, inverse: bool) -> Array:
        backend, axes = backend_of(x), tuple(range(1, len(self._dims) + 1))
        signals = backend.xp.reshape(x, (-1, *self._dims))
        spectra = backend.fftn("ifft" if inverse else "fft", signals, self._dims, axes)
        return backend.xp.reshape(spectra, x.shape)


class Hadamard(_Subsampled):
    """Sylvester's matrix, which is a Kronecker product of smaller ones, and its own inverse."""

    dtype = np.dtype("float64")

    def __init__(self, rows: NDArray[Any], n: int) -> None:
        from scipy.linalg import hadamard

        super().__init__(rows, n)
        self._factors = []
        while n > 1:
            size = min(n, _RADIX)
            self._factors.append(Resident(hadamard(size) / math.sqrt(size)))
            n //= size

    def _transform(self, x: Array, inverse: bool) -> Array:
        xp, shape = backend_of(x).xp, x.shape
        for factor in self._factors:  # each acts on the last digit of the index, and moves it first
            matrix = factor.like(x)
            x = (xp.reshape(x, (shape[0], -1, matrix.shape[0])) @ matrix).mT
        return xp.reshape(x, shape)
