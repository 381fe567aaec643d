"""Measurements less their mean, in which an unknown offset plays no part."""

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .base import LinearMap
from .dense import from_matrices
from .probed import Probed


def centre(u: Array, groups: int) -> Array:
    """Rows less their mean in each of some equal groups."""
    xp = backend_of(u).xp
    parts = xp.reshape(u, (u.shape[0], groups, -1))
    return xp.reshape(parts - xp.mean(parts, axis=2, keepdims=True), u.shape)


class Centred(Probed):
    """`centre(A x, groups)`."""

    def __init__(self, inner: LinearMap, groups: int, like: Array) -> None:
        self._inner, self._groups = inner, groups
        self.shape, self.dtype, self.knows_norms = inner.shape, inner.dtype, inner.knows_norms
        backend, rows = backend_of(like), inner.shape[0] // groups
        constants = np.repeat(np.eye(groups), rows, axis=1) / np.sqrt(rows)
        self._means = inner.adjoint(backend.upload(constants, backend.dtype(like)))

    def forward(self, x: Array) -> Array:
        return centre(self._inner.forward(x), self._groups)

    def adjoint(self, u: Array) -> Array:
        return self._inner.adjoint(centre(u, self._groups))

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        if not self.knows_norms:
            return super().column_norms(like)
        backend, norms = backend_of(like), np.asarray(self._inner.column_norms(like))
        lost = (np.abs(backend.download(self._means)) / np.where(norms > 0, norms, 1)) ** 2
        left = 1 - lost.sum(axis=0)
        return norms * np.sqrt(np.where(left > 16 * np.finfo(backend.dtype(like)).eps, left, 0))

    def gram(self, index: Array, like: Array) -> Array:
        backend = backend_of(like)
        xp = backend.xp
        means = xp.take(self._means.T, xp.reshape(index, (-1,)), axis=0)
        means = xp.reshape(means, (*index.shape, self._groups))
        return self._inner.gram(index, like) - means @ backend.conj(means).mT


def centred(A: LinearMap, groups: int, like: Array) -> LinearMap:
    """The map that gives `centre(A x, groups)`. A stored one is copied."""
    if not A.stored:
        return Centred(A, groups, like)
    backend, matrices = backend_of(like), A.matrices(like)
    xp = backend.xp
    parts = xp.reshape(matrices, (groups, -1, matrices.shape[2]))
    parts = parts - parts[:, :1, :]  # so that a constant column becomes exactly zero
    return from_matrices(xp.reshape(parts - xp.mean(parts, axis=1, keepdims=True), matrices.shape))
