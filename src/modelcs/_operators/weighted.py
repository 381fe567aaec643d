"""A map whose rows are scaled, so that the noise of all measurements has one variance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .base import LinearMap
from .composed import Product
from .dense import from_matrices
from .probed import Probed
from .sparse import SparseMatrix


class Weighted(Probed):
    """`diag(gains) @ inner`."""

    def __init__(self, inner: LinearMap, gains: NDArray[np.float64], like: Array) -> None:
        self._inner, self._gains = inner, Resident(gains)
        self.shape, self.dtype, self.incoherent = inner.shape, inner.dtype, inner.incoherent
        self.row_gains = gains if inner.orthogonal else None
        self._norms = inner.weighted_norms(gains**2, like)
        self.knows_norms = self._norms is not None

    def forward(self, x: Array) -> Array:
        return self._inner.forward(x) * self._gains.like(x)

    def adjoint(self, u: Array) -> Array:
        return self._inner.adjoint(u * self._gains.like(u))

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        return super().column_norms(like) if self._norms is None else self._norms


def weighted(A: LinearMap, gains: NDArray[Any], like: Array) -> tuple[LinearMap, NDArray[Any]]:
    """`diag(gains) @ A` without its rows of zero gain, and the rows that it has.

    Blocks must stay of one size, so they keep such rows unless all have as many. Stored entries
    are copied.
    """
    counts = np.count_nonzero(gains.reshape(A.blocks, -1), axis=1)
    keep = np.arange(len(gains)) if np.ptp(counts) else np.flatnonzero(gains)
    if len(keep) < len(gains):
        A, gains = A.rows(keep), gains[keep]
    if (gains == 1).all():
        return A, keep
    if A.stored:
        matrices = A.matrices(like)
        backend, real = backend_of(matrices), np.finfo(backend_of(matrices).dtype(matrices)).dtype
        return from_matrices(matrices * backend.upload(gains.reshape(A.blocks, -1, 1), real)), keep
    if isinstance(A, Product) and A.factors[0].blocks == 1:
        return Product(weighted(A.factors[0], gains, like)[0], A.factors[1]), keep
    if isinstance(A, SparseMatrix):
        matrix = A.sparse(like).multiply(gains[:, None].astype(np.finfo(A.dtype).dtype))
        return SparseMatrix(matrix.tocsr(), A.any_precision), keep
    return Weighted(A, gains, like), keep


def weighted_norms(A: LinearMap, gains: NDArray[Any], like: Array) -> NDArray[np.float64] | float:
    """The column norms of `diag(gains) @ A`; only roughly, where that takes many products."""
    if isinstance(A, Probed):
        return A.rough_norms(gains, like)
    return weighted(A, gains, like)[0].column_norms(like)
