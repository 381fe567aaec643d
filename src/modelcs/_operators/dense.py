"""Operators that store every entry: one matrix, or one for each column of the signal."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of, move, require_finite, timed
from .._resources import require_memory
from .base import ALL, LinearMap, if_banded

_CHEAP_TO_COPY = 2**25  # entries


def column_norms(
    matrices: Array, name: str = "A", squares: Array | None = None
) -> NDArray[np.float64]:
    """Of one matrix or of a stack. Unless they are extreme, they are the roots of `squares`."""
    backend = backend_of(matrices)
    xp, limits = backend.xp, np.finfo(backend.dtype(matrices))
    squares = backend.column_energy(matrices) if squares is None else squares
    energy = backend.download(squares).astype(np.float64)
    norms, is_safe = np.sqrt(energy), (energy > limits.tiny / limits.eps) & (energy < limits.max)
    if is_safe.all():
        return norms
    if not np.isfinite(energy).all():
        require_finite(name, matrices)
    doubtful = np.flatnonzero(~is_safe.reshape(-1, is_safe.shape[-1]).all(axis=0))
    step = max(1, 2**22 * matrices.shape[-1] // math.prod(matrices.shape))
    for at in range(0, len(doubtful), step):
        index = backend.upload(some := doubtful[at : at + step])
        if matrices.ndim == 2:
            sizes = xp.abs(backend.columns(matrices, index[None, :]))
        else:
            sizes = xp.abs(xp.take(matrices, index, axis=2)).mT
        peak = xp.max(sizes, axis=-1, keepdims=True)
        parts = xp.concat([peak, backend.row_energy(backend.divide(sizes, peak))], axis=-1)
        found = backend.download(parts).astype(np.float64)
        exact = (found[..., 0] * np.sqrt(found[..., 1])).reshape(norms[..., some].shape)
        norms[..., some] = np.where(is_safe[..., some], norms[..., some], exact)
    return norms


class _Stored(LinearMap):
    stored = True

    def __init__(self, entries: Array) -> None:
        self._entries, self.home = Resident(entries), backend_of(entries)
        self.dtype = self.home.dtype(entries)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._entries.values,)

    def real_if_possible(self) -> LinearMap:
        xp, entries = self.home.xp, self._entries.values
        parts = (entries[:1, ...], entries) if self.dtype.kind == "c" else ()  # the first is quick
        with self.home.scope():
            if not parts or any(self.home.download(xp.any(xp.imag(part) != 0)) for part in parts):
                return self
            return type(self)(xp.asarray(xp.real(entries), copy=True))


class Dense(_Stored):
    """A matrix of any backend, which is not copied if it is large."""

    def __init__(self, matrix: Array, incoherent: bool = False) -> None:
        super().__init__(matrix)
        self.shape, self.incoherent = (matrix.shape[0], matrix.shape[1]), incoherent

    def __reduce__(self) -> tuple[Any, ...]:
        return Dense, (self._entries.values, self.incoherent)

    @property
    def entries(self) -> Array:
        """The matrix, where the user put it."""
        return self._entries.values

    def _matrix(self, like: Array) -> Array:
        """The matrix beside `like`: raised to its precision if small, and never lowered."""
        backend = backend_of(like)
        dtype = backend.dtype(like)
        is_coarser = dtype != self.dtype and np.finfo(self.dtype).bits < np.finfo(dtype).bits
        if is_coarser and self.shape[0] * self.shape[1] <= _CHEAP_TO_COPY:
            return self._entries.like(like)
        return self._entries.on(backend)

    def _product(self, rows: Array, transposed: bool) -> Array:
        backend, matrix = backend_of(rows), self._matrix(rows)
        matrix = matrix.T if transposed else matrix
        product = backend.matmul(backend.cast(rows, backend.dtype(matrix)), matrix)
        return backend.cast(product, backend.dtype(rows))

    def _times(self, x: Array) -> Array:
        return self._product(x, transposed=True)

    def _adjoint_times(self, u: Array) -> Array:
        conj = backend_of(u).conj
        return conj(self._product(conj(u), transposed=False))

    def columns(self, index: Array, like: Array) -> Array:
        backend = backend_of(like)
        with timed("products"):
            columns = backend.columns(self._entries.on(backend), index)
            return backend.cast(columns, backend.dtype(like))

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        return self._matrix(like)[None, None, :, columns]

    def with_matrices(self, matrices: Array) -> LinearMap:
        return Dense(matrices[0, 0, ...], self.incoherent)

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        with timed("products"):
            return column_norms(self._entries.on(backend_of(like)))

    def norms_and_adjoint(self, u: Array) -> tuple[NDArray[np.float64], Array]:
        """`column_norms`, and the adjoint's product with one vector of the matrix's own type."""
        backend = backend_of(u)
        with timed("products"):
            squares, product = backend.survey(matrix := self._entries.on(backend), backend.conj(u))
            return column_norms(matrix, squares=squares), backend.conj(product)

    def zero_rows(self, like: Array) -> NDArray[np.bool_]:
        with self.home.scope():
            suspects = self.home.download(self._entries.values[None, :, 0] == 0)
        return suspects & super().zero_rows(like) if suspects.any() else suspects

    def profile(self, places: NDArray[Any]) -> Any:
        from scipy.sparse import csr_array

        if self.incoherent:
            return None
        home, (m, n), step = self.home, self.shape, max(1, 2**22 // self.shape[1])

        def sizes(rows: slice) -> NDArray[np.float64]:
            return np.abs(home.download(self.entries[rows, :])).astype(float)

        def table(some: NDArray[np.float64]) -> NDArray[np.float64]:
            return ((some / peak)[:, places] ** 2).sum(axis=1)

        with home.scope():
            sample = sizes(slice(0, m, max(1, m // 8)))
            peak = max(float(sample.max()), 1e-300)
            if if_banded(csr_array(table(sample)), m) is None:
                return None
            spans = (slice(at, min(at + step, m)) for at in range(0, m, step))
            found = np.vstack([table(sizes(span)) for span in spans])
            first = home.download(self.entries[:, : n : max(1, n // 16)])
        return if_banded(csr_array(found), np.count_nonzero(first) / first.shape[1])

    def stretch(self, places: NDArray[Any], like: Array) -> LinearMap:
        backend = backend_of(like)
        return Dense(backend.xp.take(self._matrix(like), backend.upload(places.ravel()), axis=1))

    def written_out(self, like: Array) -> Array:
        return self._matrix(like)

    def on_host(self) -> NDArray[Any]:
        return self.home.download(self._entries.values)


class PerColumn(_Stored):
    """`blocks[j]`, of shape (rows, h), measures column j of an h x w signal."""

    def __init__(self, blocks: Array) -> None:
        super().__init__(blocks)
        self.blocks, rows, height = blocks.shape
        self.shape = (self.blocks * rows, self.blocks * height)
        self.signal_shape = (height, self.blocks)
        self.output_shape = (rows, self.blocks)

    def flat_output(self, y: Array) -> Array:
        return super().flat_output(y.mT)

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        return self._entries.like(like)[None, :, :, columns]

    def with_matrices(self, matrices: Array) -> LinearMap:
        return PerColumn(matrices[0, ...])

    def _times(self, x: Array) -> Array:
        xp, count = backend_of(x).xp, x.shape[0]
        columns = xp.permute_dims(xp.reshape(x, (count, -1, self.blocks)), (2, 1, 0))
        return xp.reshape(xp.permute_dims(self._entries.like(x) @ columns, (2, 0, 1)), (count, -1))

    def _adjoint_times(self, u: Array) -> Array:
        backend, count = backend_of(u), u.shape[0]
        xp = backend.xp
        parts = xp.permute_dims(xp.reshape(backend.conj(u), (count, self.blocks, -1)), (1, 0, 2))
        columns = backend.conj(parts @ self._entries.like(u))
        return xp.reshape(xp.permute_dims(columns, (1, 2, 0)), (count, -1))

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        xp = backend_of(like).xp
        side_by_side = xp.permute_dims(move(self._entries.values, backend_of(like)), (1, 2, 0))
        return column_norms(xp.reshape(side_by_side, (-1, self.shape[1])))


def empty_matrix(m: int, n: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Room for a random design, or a clear error."""
    alternative = "operators.random_dct recovers as well and stores no matrix"
    require_memory(m * n * dtype.itemsize, f"a dense {m} x {n} operator", alternative)
    return np.empty((m, n), dtype)
