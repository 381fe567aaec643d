"""Complex measurements, and complex signals, as twice as many real numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .base import LinearMap
from .probed import Probed


def split(u: Array, blocks: int = 1) -> Array:
    """Rows with each block's real parts followed by its imaginary parts."""
    backend = backend_of(u)
    xp = backend.xp
    u = xp.reshape(
        backend.cast(u, np.result_type(backend.dtype(u), np.complex64)), (u.shape[0], blocks, -1)
    )
    return xp.reshape(backend.parts(u), (u.shape[0], -1))


def join(u: Array) -> Array:
    """The inverse of `split` for one block."""
    half = u.shape[1] // 2
    return backend_of(u).combine(u[:, :half], u[:, half:])


class RealParts(Probed):
    """Gives `split` measurements; of a real signal, or if `paired` of a `split` complex one."""

    def __init__(self, inner: LinearMap, paired: bool) -> None:
        self._inner, self._paired, self.dtype = inner, paired, np.dtype("float64")
        self.shape = (2 * inner.shape[0], (1 + paired) * inner.shape[1])
        self.knows_norms = inner.knows_norms and inner.complex_linear

    def forward(self, x: Array) -> Array:
        return split(self._inner.forward(join(x) if self._paired else x))

    def adjoint(self, u: Array) -> Array:
        back = self._inner.adjoint(join(u))
        return split(back) if self._paired else backend_of(u).xp.real(back)

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        return self._inner.column_norms(like) if self.knows_norms else super().column_norms(like)

    def weighted_norms(self, weights: NDArray[Any], like: Array) -> NDArray[np.float64] | None:
        """The two parts of a measurement must have one weight."""
        half = weights[:, : weights.shape[1] // 2]
        return self._inner.weighted_norms(half, like) if self.knows_norms else None


def of_real_signals(A: LinearMap, like: Array) -> LinearMap:
    """The real map that gives `split(A x, A.blocks)`."""
    if not A.stored:
        return RealParts(A, paired=False)
    backend, matrices = backend_of(like), A.matrices(like)
    matrices = backend.cast(matrices, np.result_type(backend.dtype(matrices), np.complex64))
    parts = backend.xp.real(matrices), backend.xp.imag(matrices)
    return A.with_matrices(backend.xp.concat(parts, axis=2))
