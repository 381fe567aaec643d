"""Sparse matrices: SciPy's products on the host, and tables of neighbours on any device."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .base import LinearMap, if_banded

_MOST_PADDED = 1.75  # times its entries, so that both directions stay within 4 times the CSR size


class Neighbours(NamedTuple):
    """The entries of each row of a sparse matrix, padded with zeros to one length."""

    places: Resident
    values: Resident

    def gather(self, x: Array) -> Array:
        """What each row sees of `x`: (signals, rows, neighbours)."""
        xp, index = backend_of(x).xp, self.places.like(x)
        return xp.reshape(xp.take(x, xp.reshape(index, (-1,)), axis=1), (x.shape[0], *index.shape))


def neighbours(matrix: Any) -> Neighbours:
    """The table of a CSR matrix."""
    counts = np.diff(matrix.indptr)
    real = np.arange(max(1, counts.max())) < counts[:, None]
    index = np.zeros(real.shape, np.int32 if matrix.shape[1] < 2**31 else np.int64)
    values = np.zeros(real.shape, matrix.dtype)
    index[real], values[real] = matrix.indices, matrix.data
    return Neighbours(Resident(index), Resident(values))


def _of_like_length(counts: NDArray[Any]) -> list[NDArray[Any]]:
    """Groups of rows, from the longest, each as large as `_MOST_PADDED` allows."""
    rows, groups = np.argsort(-counts, kind="stable"), []
    while len(rows):
        lengths = np.maximum(counts[rows], 1)
        fits = lengths[0] * np.arange(1, len(rows) + 1.0) <= _MOST_PADDED * np.cumsum(lengths)
        group, rows = np.split(rows, [np.count_nonzero(fits)])
        groups.append(np.sort(group))
    return groups


class SparseProduct:
    """Multiplies rows by the transpose of a SciPy CSR or CSC matrix, on their own backend."""

    def __init__(self, matrix: Any, is_even: bool = False) -> None:
        """If its rows are known to be about equally long, one table serves."""
        self.matrix, self._is_even = matrix, is_even

    @functools.cached_property
    def _tables(self) -> tuple[list[Neighbours], Resident]:
        """One for each group of rows, and where each row's sum then lies."""
        matrix = self.matrix.tocsr()
        counts = np.diff(matrix.indptr)
        groups = [np.arange(len(counts))] if self._is_even else _of_like_length(counts)
        order = np.argsort(np.concatenate(groups)).astype(matrix.indptr.dtype)
        return [neighbours(matrix[rows]) for rows in groups], Resident(order)

    def __call__(self, x: Array) -> Array:
        if not (backend := backend_of(x)).on_host:
            xp, (tables, order) = backend.xp, self._tables
            sums = [xp.sum(each.gather(x) * each.values.like(x), axis=-1) for each in tables]
            return xp.take(xp.concat(sums, axis=1), order.like(x), axis=1) if sums[1:] else sums[0]
        dtype = np.result_type(x, np.complex64 if self.matrix.dtype.kind == "c" else np.float32)
        return (self.matrix @ x.T).T.astype(dtype, copy=False)


class SparseMatrix(LinearMap):
    """A SciPy CSR array of floats, without duplicates or stored zeros."""

    def __init__(self, matrix: Any, any_precision: bool = False) -> None:
        self._csr, self.shape, self.dtype = matrix, matrix.shape, matrix.dtype
        self.any_precision = any_precision
        self._product = SparseProduct(matrix)
        self._adjoint_product = SparseProduct(matrix.T.conj(copy=False))

    def _times(self, x: Array) -> Array:
        return self._product(x)

    def _adjoint_times(self, u: Array) -> Array:
        return self._adjoint_product(u)

    def real_if_possible(self) -> LinearMap:
        is_real = self.dtype.kind == "c" and not self._csr.data.imag.any()
        return SparseMatrix(self._csr.real.copy()) if is_real else self

    def sparse(self, like: Array) -> Any:
        return self._csr

    @functools.cached_property
    def _csc(self) -> Any:
        return self._csr.tocsc()

    def sparse_columns(self) -> Callable[[NDArray[Any]], Any]:
        return lambda chosen: self._csc[:, chosen]

    def profile(self, places: NDArray[Any]) -> Any:
        from scipy.sparse import csr_array

        csr, (height, width) = self._csr, places.shape
        column, sizes = np.argsort(places.ravel()) % width, np.abs(csr.data).astype(float)
        parts = (sizes / sizes.max()) ** 2, column[csr.indices], csr.indptr.copy()
        energies = csr_array(parts, (csr.shape[0], width))
        energies.sum_duplicates()
        return if_banded(energies, csr.nnz / (height * width))

    def stretch(self, places: NDArray[Any], like: Array) -> LinearMap:
        return SparseMatrix(self._csc[:, places.ravel()])

    def weighted_norms(self, weights: NDArray[Any], like: Array) -> NDArray[np.float64]:
        norms, squares = self.column_norms(like), abs(self._csr).astype(np.float64)
        squares.data = (squares.data / norms[squares.indices]) ** 2
        return norms * np.sqrt(weights @ squares)

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        sizes, column = np.abs(self._csr.data).astype(np.float64), self._csr.indices
        peak = np.zeros(self.shape[1])
        np.maximum.at(peak, column, sizes)
        return peak * np.sqrt(np.bincount(column, (sizes / peak[column]) ** 2, self.shape[1]))
