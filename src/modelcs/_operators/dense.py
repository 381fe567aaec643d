"""Operators that store every entry: one matrix, or one for each column of the signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of, move, require_finite, timed
from .._resources import require_memory
from .base import ALL, LinearMap, Restriction, from_columns

_CHEAP_TO_COPY = 2**25  # entries


def column_norms(matrix: Array, name: str = "A") -> NDArray[np.float64]:
    """The norms of a matrix's columns, in one pass unless their squares leave the float range."""
    backend = backend_of(matrix)
    limits = np.finfo(backend.dtype(matrix))
    energy = backend.download(backend.column_energy(matrix)).astype(np.float64)
    norms = np.sqrt(energy)
    if not np.isfinite(energy).all():
        require_finite(name, matrix)
    doubtful = np.flatnonzero(~((energy > limits.tiny / limits.eps) & (energy < limits.max)))
    step = max(1, 2**22 // matrix.shape[0])
    for at in range(0, len(doubtful), step):
        index = doubtful[at : at + step]
        sizes = backend.xp.abs(backend.columns(matrix, backend.upload(index[None]))[0, ...])
        peak = backend.xp.max(sizes, axis=1, keepdims=True)
        parts = backend.xp.concat([peak, backend.row_energy(backend.divide(sizes, peak))], axis=1)
        peaks, energies = backend.download(parts).astype(np.float64).T
        norms[index] = peaks * np.sqrt(energies)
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
        is_coarser = np.finfo(self.dtype).bits < np.finfo(backend.dtype(like)).bits
        if is_coarser and self.shape[0] * self.shape[1] <= _CHEAP_TO_COPY:
            return self._entries.like(like)
        return self._entries.on(backend)

    def _product(self, rows: Array, transposed: bool) -> Array:
        backend, matrix = backend_of(rows), self._matrix(rows)
        product = backend.cast(rows, backend.dtype(matrix)) @ (matrix.T if transposed else matrix)
        return backend.cast(product, backend.dtype(rows))

    def _times(self, x: Array) -> Array:
        return self._product(x, transposed=True)

    def _adjoint_times(self, u: Array) -> Array:
        conj = backend_of(u).conj
        return conj(self._product(conj(u), transposed=False))

    def restrict(self, index: Array, like: Array) -> Restriction:
        backend = backend_of(like)
        with timed("products"):
            columns = backend.columns(self._entries.on(backend), index)
            return from_columns(backend.cast(columns, backend.dtype(like)))

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        return self._matrix(like)[None, :, columns]

    def rows(self, keep: NDArray[Any]) -> LinearMap:
        with self.home.scope():
            rows = self.home.xp.take(self._entries.values, self.home.upload(keep), axis=0)
            return Dense(rows, self.incoherent)

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        with timed("products"):
            return column_norms(self._entries.on(backend_of(like)))

    def zero_rows(self, like: Array) -> NDArray[np.bool_]:
        with self.home.scope():
            suspects = self.home.download(self._entries.values[:, 0] == 0)
        return suspects & super().zero_rows(like) if suspects.any() else suspects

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
        return self._entries.like(like)[:, :, columns]

    def _times(self, x: Array) -> Array:
        xp, count = backend_of(x).xp, x.shape[0]
        columns = xp.permute_dims(xp.reshape(x, (count, -1, self.blocks)), (2, 1, 0))
        return xp.reshape(xp.permute_dims(self.matrices(x) @ columns, (2, 0, 1)), (count, -1))

    def _adjoint_times(self, u: Array) -> Array:
        backend, count = backend_of(u), u.shape[0]
        xp = backend.xp
        parts = xp.permute_dims(xp.reshape(backend.conj(u), (count, self.blocks, -1)), (1, 0, 2))
        columns = backend.conj(parts @ self.matrices(u))
        return xp.reshape(xp.permute_dims(columns, (1, 2, 0)), (count, -1))

    def gram(self, index: Array, like: Array) -> Array:
        backend, block = backend_of(like), index % self.blocks
        xp, rows = backend.xp, self.shape[0] // self.blocks
        table = xp.reshape(xp.permute_dims(self.matrices(like), (2, 0, 1)), (-1, rows))
        columns = xp.reshape(xp.take(table, xp.reshape(index, (-1,)), axis=0), (*index.shape, rows))
        gram = backend.cast(backend.conj(columns) @ columns.mT, backend.dtype(like))
        return backend.keep(gram, block[..., None] == block[..., None, :])

    def rows(self, keep: NDArray[Any]) -> LinearMap:
        """`keep` must take the same number of rows from each block."""
        xp, height = self.home.xp, self.shape[1] // self.blocks
        with self.home.scope():
            rows = xp.reshape(self._entries.values, (-1, height))
            rows = xp.take(rows, self.home.upload(keep), axis=0)
            return PerColumn(xp.reshape(rows, (self.blocks, -1, height)))

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        xp = backend_of(like).xp
        side_by_side = xp.permute_dims(move(self._entries.values, backend_of(like)), (1, 2, 0))
        return column_norms(xp.reshape(side_by_side, (-1, self.shape[1])))


def empty_matrix(m: int, n: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Room for a random design, or a clear error."""
    alternative = "operators.random_dct recovers as well and stores no matrix"
    require_memory(m * n * dtype.itemsize, f"a dense {m} x {n} operator", alternative)
    return np.empty((m, n), dtype)


def from_matrices(matrices: Array) -> LinearMap:
    """The stored map whose `matrices` these are."""
    return PerColumn(matrices) if matrices.shape[0] > 1 else Dense(matrices[0, ...])
