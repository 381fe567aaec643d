"""The norms of a design's columns, (1 or signals, n or 1), on the host."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, rearranged
from .._operators.base import LinearMap
from .._operators.dense import Dense
from .._operators.probed import is_small, probed_norms
from .design import Design
from .whitening import times_blocks

_EVEN = 0.27  # the logarithms of estimates of equal norms spread by about 0.21
_MANY_PROBES = 256  # give each norm to about 5%
_AT_ONCE = 2**20  # entries whose squares are held at a time


def column_norms(A: Design, like: Array) -> tuple[Design, NDArray[np.float64]]:
    """The design to use in place of A, which may be written out, and its norms."""
    if (norms := _by_formula(A, like)) is not None:
        return A, norms
    norms = probed_norms(A.base, A.adjoint, like)
    relative = norms / np.maximum(norms.max(axis=1, keepdims=True), 1e-300)
    is_even = relative.min(axis=1) > 1e-3 * np.median(relative, axis=1)
    is_even &= np.log(np.maximum(relative, 1e-300)).std(axis=1) < _EVEN
    if A.base.scaled_whole or is_even.all() or not norms.any():
        return A, _root_mean_square(norms)
    if is_small(A.base):  # the norms differ, and only this finds them exactly
        return column_norms(A.replace(base=Dense(A.base.written_out(like))), like)
    return A, probed_norms(A.base, A.adjoint, like, _MANY_PROBES)


def rough_norms(A: Design, like: Array) -> NDArray[np.float64]:
    """From a few products at most."""
    norms = _by_formula(A, like)
    return probed_norms(A.base, A.adjoint, like) if norms is None else norms


def mean_norm(A: Design, like: Array) -> NDArray[np.float64]:
    """One for all columns, from as few products as can be."""
    norms = _by_formula(A, like) if A.base.stored else None
    return _root_mean_square(probed_norms(A.base, A.adjoint, like, 4) if norms is None else norms)


def _root_mean_square(norms: NDArray[np.float64]) -> NDArray[np.float64]:
    peak = np.maximum(norms.max(axis=1, keepdims=True), 1e-300)
    return peak * np.sqrt(np.mean(np.square(norms / peak), axis=1, keepdims=True))


def _by_formula(A: Design, like: Array) -> NDArray[np.float64] | None:
    base, backend = A.base, backend_of(like)
    if not base.knows_norms:
        return None
    norms: Any = np.atleast_2d(base.column_norms(like))  # which refuses a NaN, even if unread
    if A.gains is not None and base.stored:
        norms = _weighted(base, A.gains, norms, like)
    elif A.gains is not None:
        norms = base.weighted_norms(backend.download(A.gains)[:, 0].astype(float) ** 2, like)
    if norms is None or A.offsets is None:
        return norms
    lost = np.abs(backend.download(offset_parts(A, like))) / np.where(norms > 0, norms, 1)[:, None]
    left = 1 - np.sum(lost**2, axis=1)
    return norms * np.sqrt(np.where(left > 64 * np.finfo(backend.dtype(like)).eps, left, 0))


def _weighted(A: LinearMap, gains: Array, norms: NDArray[Any], like: Array) -> NDArray[np.float64]:
    """Squares are taken in units of the plain `norms`, so that they stay in range."""
    backend, (m, n), blocks = backend_of(like), A.shape, A.blocks
    xp, width, step = backend.xp, n // blocks, max(1, backend.portion(_AT_ONCE) // (m * len(norms)))
    units = backend.upload(norms.reshape(-1, 1, width, blocks), backend.dtype(gains))
    units = xp.permute_dims(units, (0, 3, 1, 2))
    sums = []
    for span in (slice(at, min(at + step, width)) for at in range(0, width, step)):
        sizes = backend.cast(xp.abs(A.matrices(like, span)), backend.dtype(gains))
        found = times_blocks(gains**2, backend.divide(sizes, units[..., span]) ** 2)
        sums.append(xp.reshape(found, (found.shape[0], blocks, -1)).mT)
    return norms * np.sqrt(backend.download(xp.concat(sums, axis=1)).reshape(-1, n).astype(float))


def offset_parts(A: Design, like: Array) -> Array:
    """What P takes from each column: its coordinates along the offsets, (signals, p, n).

    Blocks see different columns, so one product serves them all.
    """
    assert A.offsets is not None
    count, *_, p = A.offsets.shape
    units = rearranged(A.offsets, (count, -1, p), (0, 2, 1))
    return A.replace(offsets=None).adjoint(units)


def seen_norms(norms: NDArray[np.float64], eps: float, like: Array) -> NDArray[np.float64]:
    """The norms, with zeros for the columns that see nothing. Refuses those beyond the range.

    Columns that should be zero are about `eps` times the largest, and unlike columns in other
    units, far from the rest. Scaling would make real ones of them.
    """
    limits, largest = np.finfo(backend_of(like).dtype(like)), norms.max(axis=1, keepdims=True)
    if not largest.all():
        raise ValueError(
            "A is all zeros, so y says nothing about the signal; check how it is built"
        )
    if largest.max() > limits.max or largest.min() < limits.tiny:
        raise ValueError(f"A's column norms are beyond the range of {limits.dtype}; rescale A")
    level = max(eps, limits.eps) * largest
    if (is_small := norms < 64 * level).any():
        top = np.where(is_small, norms, 0).max(axis=1, keepdims=True)
        gap = np.where(is_small, np.inf, norms).min(axis=1, keepdims=True) / 100
        norms = np.where(is_small & (1e-5 * level < top) & (top < gap), 0, norms)
    return np.where(norms > limits.tiny, norms, 0)
