"""Measurements less their weighted mean, in which an unknown offset plays no part.

Rows fall into equal groups with an offset each. In a group whose rows were scaled by `gains`, the
offset lies along the unit vector `gains / |gains|`, which is projected out.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .base import LinearMap
from .dense import from_matrices
from .probed import Probed


def directions(gains: NDArray[Any], groups: int) -> Resident:
    """Those unit vectors, (groups, rows)."""
    gains = gains.reshape(groups, -1)
    return Resident(gains / np.maximum(np.linalg.norm(gains, axis=1, keepdims=True), 1e-300))


def centre(u: Array, offsets: Resident) -> Array:
    """Rows of `u` without their parts along the `directions`."""
    xp, units = backend_of(u).xp, offsets.like(u)
    parts = xp.reshape(u, (u.shape[0], *units.shape))
    return xp.reshape(parts - units * xp.sum(units * parts, axis=2, keepdims=True), u.shape)


class Centred(Probed):
    """`centre(A x, offsets)`."""

    def __init__(self, inner: LinearMap, offsets: Resident, like: Array) -> None:
        self._inner, self._offsets, backend = inner, offsets, backend_of(like)
        self.shape, self.dtype, self.knows_norms = inner.shape, inner.dtype, inner.knows_norms
        groups = len(offsets.values)
        units = (np.eye(groups)[:, :, None] * offsets.values).reshape(groups, -1)
        self._means = inner.adjoint(backend.upload(units, backend.dtype(like)))

    def forward(self, x: Array) -> Array:
        return centre(self._inner.forward(x), self._offsets)

    def adjoint(self, u: Array) -> Array:
        return self._inner.adjoint(centre(u, self._offsets))

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        if not self.knows_norms:
            return super().column_norms(like)
        backend, norms = backend_of(like), np.asarray(self._inner.column_norms(like))
        lost = (np.abs(backend.download(self._means)) / np.where(norms > 0, norms, 1)) ** 2
        left = 1 - lost.sum(axis=0)
        return norms * np.sqrt(np.where(left > 16 * np.finfo(backend.dtype(like)).eps, left, 0))

    def has_cheap_gram(self, like: Array) -> bool:
        return self._inner.has_cheap_gram(like)

    def gram(self, index: Array, like: Array) -> Array:
        backend = backend_of(like)
        xp = backend.xp
        means = xp.take(self._means.T, xp.reshape(index, (-1,)), axis=0)
        means = xp.reshape(means, (*index.shape, self._means.shape[0]))
        return self._inner.gram(index, like) - means @ backend.conj(means).mT


def centred(A: LinearMap, offsets: Resident, like: Array) -> LinearMap:
    """The map that gives `centre(A x, offsets)`. A stored one is copied."""
    if not A.stored:
        return Centred(A, offsets, like)
    xp, matrices = backend_of(like).xp, A.matrices(like)
    units = offsets.like(matrices)[:, :, None]
    parts = xp.reshape(matrices, (*units.shape[:2], -1))
    if not np.ptp(offsets.values):
        parts = parts - parts[:, :1, :]  # so that a constant column becomes exactly zero
    parts = parts - units * xp.sum(units * parts, axis=1, keepdims=True)
    return from_matrices(xp.reshape(parts, matrices.shape))
