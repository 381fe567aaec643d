"""A stack of matrices: one for each signal of a batch.

On the host each matrix is visited in turn, so that it stays in cache, is never copied, and gives
the same bits whatever else is in the batch. A device gets batched products.
"""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, PerSignal, backend_of, move, take, timed
from .base import LinearMap, Restriction, from_columns
from .dense import Dense


class Stacked(LinearMap, PerSignal):
    """Row i of a product is that of `matrices[i] @ diag(scale[i])`. Arrays must be of one type."""

    stored = True

    def __init__(self, matrices: Any, incoherent: bool = False, scale: Array | None = None) -> None:
        """`matrices` is an array (signals, m, n), or on the host a list."""
        first = matrices[0] if isinstance(matrices, list) else matrices[0, ...]
        self.home, self.shape = backend_of(first), (first.shape[0], first.shape[1])
        self._matrices: Any = list(matrices) if self.home.on_host else matrices
        self.count = len(matrices) if self.home.on_host else matrices.shape[0]
        self.dtype, self.incoherent, self.scale = self.home.dtype(first), incoherent, scale

    def member(self, signal: int) -> Dense:
        """One signal's matrix, unscaled."""
        matrices = self._matrices
        return Dense(
            matrices[signal] if self.home.on_host else matrices[signal, ...], self.incoherent
        )

    def taken(self, rows: NDArray[Any]) -> Self:
        matrices, scale = (take(each, rows, self.home) for each in (self._matrices, self.scale))
        return type(self)(matrices, self.incoherent, scale)

    def scaled(self, scale: Array) -> "Stacked":
        """The same with a `scale`, (signals, n)."""
        return Stacked(self._matrices, self.incoherent, scale)

    def beside(self, like: Array) -> "Stacked":
        """The same on the backend, and in the type, of `like`."""
        backend, dtype, matrices = backend_of(like), backend_of(like).dtype(like), self._matrices
        if not self.home.on_host:
            moved = Stacked(move(matrices, backend, dtype), self.incoherent)
            return moved.beside(like) if backend.on_host else moved
        if backend.on_host:
            return Stacked([_read_only(a, dtype) for a in matrices], self.incoherent)
        return Stacked(backend.upload(matrices, dtype), self.incoherent)

    def mapped(self, function: Callable[..., Array], *arrays: Array) -> "Stacked":
        """The stack that `each` would give."""
        with self.home.scope():
            return Stacked(self._apply(function, arrays), self.incoherent)

    def each(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """`function(matrix, *rows of arrays)`, stacked. It must also work on whole stacks."""
        with timed("products"):
            found = self._apply(function, arrays)
            return np.array(found) if self.home.on_host else found

    def _apply(self, function: Callable[..., Array], arrays: tuple[Any, ...]) -> Any:
        if not self.home.on_host:
            return function(self._matrices, *arrays)
        return [function(*each) for each in zip(self._matrices, *arrays, strict=True)]

    def real_if_possible(self) -> LinearMap:
        xp = self.home.xp
        if self.dtype.kind != "c":
            return self
        with self.home.scope():
            if self.home.download(self.each(lambda a: xp.any(xp.imag(a) != 0))).any():
                return self
        return self.mapped(xp.real)

    def _by_signal(self, rows: Array) -> Array:
        """From rounds of one row for each signal to (signals, rounds, length)."""
        xp = self.home.xp
        return xp.permute_dims(xp.reshape(rows, (-1, self.count, rows.shape[1])), (1, 0, 2))

    def _by_round(self, parts: Array) -> Array:
        xp = self.home.xp
        return xp.reshape(xp.permute_dims(parts, (1, 0, 2)), (-1, parts.shape[2]))

    def _times_scale(self, parts: Array) -> Array:
        return parts if self.scale is None else parts * self.scale[:, None, :]

    def forward(self, x: Array) -> Array:
        parts = self._times_scale(self._by_signal(x))
        return self._by_round(self.each(lambda a, v: a @ v.mT, parts).mT)

    def adjoint(self, u: Array) -> Array:
        return self._by_round(self.adjoint_of_many(self._by_signal(u)))

    def adjoint_of_many(self, parts: Array) -> Array:
        """From (signals, any, m) to (signals, any, n)."""
        conj = self.home.conj
        return self._times_scale(conj(self.each(lambda a, u: u @ a, conj(parts))))

    def restrict(self, index: Array, like: Array) -> Restriction:
        backend, xp = self.home, self.home.xp
        index = xp.broadcast_to(index, (self.count, index.shape[1]))
        columns = self.each(functools.partial(_columns, backend.on_host), index)
        if self.scale is not None:
            columns *= backend.gather(self.scale, index)[:, :, None]
        return from_columns(columns)

    def column_energies(self) -> NDArray[np.float64]:
        """The squared norms of the unscaled columns, (signals, n)."""
        backend = self.home
        if backend.on_host:
            return backend.download(self.each(backend.column_energy)).astype(float)
        return backend.download(backend.xp.sum(backend.energy(self._matrices), axis=1)).astype(
            float
        )


def _read_only(matrix: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Kernels are compiled anew for each layout, and for matrices that may be written to."""
    view = np.ascontiguousarray(matrix, dtype).view()
    view.flags.writeable = False
    return view


def _columns(on_host: bool, a: Array, index: Array) -> Array:
    if on_host:
        return a.T[index]
    xp = backend_of(a).xp
    index = xp.broadcast_to(index[:, :, None], (*index.shape, a.shape[1]))
    return xp.take_along_axis(a.mT, index, axis=1)


def members(A: LinearMap) -> list[LinearMap]:
    """The matrices of a stack, or else the one map."""
    return [A.member(signal) for signal in range(A.count)] if isinstance(A, Stacked) else [A]
