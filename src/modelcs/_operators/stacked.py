"""A stack of matrices: one for each signal of a batch."""

import functools
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, PerSignal, backend_of, move, read_only, take, timed
from .._resources import in_shares
from .base import ALL, LinearMap
from .dense import Dense, column_norms


class Stacked(LinearMap, PerSignal):
    """Its products take (signals, channels, entries), of its own type.

    On the host, a signal gets the same bits whatever else is in the batch.
    """

    stored = True

    def __init__(self, stack: Array, incoherent: bool = False, which: Any = None) -> None:
        """Of the `stack`, (count, m, n), the signals have the matrices `which`; by default, all."""
        self.stack, self.home, self.incoherent = stack, backend_of(stack), incoherent
        self.which: NDArray[Any] = np.arange(stack.shape[0]) if which is None else which
        self.count, self.shape = len(self.which), (stack.shape[1], stack.shape[2])
        self.dtype = self.home.dtype(stack)

    @functools.cached_property
    def entries(self) -> Array:
        """The signals' matrices. Unless they are consecutive, this is a copy."""
        return take(self.stack, self.which)

    def member(self, signal: int) -> Dense:
        """One signal's matrix."""
        return Dense(self.stack[int(self.which[signal]), ...], self.incoherent)

    def taken(self, rows: NDArray[Any]) -> Self:
        return (
            self if self.count == 1 else type(self)(self.stack, self.incoherent, self.which[rows])
        )

    def beside(self, like: Array) -> "Stacked":
        """The same on the backend, and in the type, of `like`."""
        backend = backend_of(like)
        return Stacked(
            backend.laid_out(move(self.entries, backend, backend.dtype(like)), "C"), self.incoherent
        )

    def real_if_possible(self) -> LinearMap:
        xp = self.home.xp
        with self.home.scope():
            if self.dtype.kind != "c" or self.home.download(xp.any(xp.imag(self.entries) != 0)):
                return self
            return Stacked(xp.real(self.entries), self.incoherent)

    def forward(self, x: Array) -> Array:
        with timed("products"):
            return self._compiled(x, False) if self.home.on_host else (self.entries @ x.mT).mT

    def adjoint(self, u: Array) -> Array:
        conj = self.home.conj
        with timed("products"):
            return self._compiled(u, True) if self.home.on_host else conj(conj(u) @ self.entries)

    def _compiled(self, rows: Any, adjoint: bool) -> Any:
        from .._kernels.inference.stacks import multiply

        stack, shape = read_only(self.stack), (self.count, rows.shape[1])
        given = read_only(np.broadcast_to(rows, (*shape, rows.shape[2])))
        out = np.zeros((*shape, self.shape[adjoint]), self.dtype)

        def work(part: slice) -> None:
            multiply(stack, self.which[part], given[part], adjoint, out[part])

        in_shares(work, self.count, 1 + self.shape[0] * self.shape[1] // 2**9)
        return out

    def columns(self, index: Array, like: Array) -> Array:
        with timed("products"):
            if isinstance(self.stack, np.ndarray):
                return self.stack.mT[self.which[:, None], self.home.download(index)]
            xp, shape = self.home.xp, (self.count, index.shape[1], self.shape[0])
            index = xp.broadcast_to(index[:, :, None], shape)
            return xp.take_along_axis(self.entries.mT, index, axis=1)

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        return self.entries[:, None, :, columns]

    def with_matrices(self, matrices: Array) -> LinearMap:
        return Stacked(matrices[:, 0, ...], self.incoherent)

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        with timed("products"):
            return column_norms(self.entries)

    def zero_rows(self, like: Array) -> NDArray[np.bool_]:
        suspects = self.home.download(self.entries[:, :, 0] == 0)
        if not suspects.any():
            return suspects
        return self.home.download(self.home.xp.all(self.entries == 0, axis=2))
