"""The user's A and y in the form that all solvers take, which is linear over their numbers.

Complex measurements of a real signal are split into their real and imaginary parts, so a reading
may have two rows. Weights are (1 or signals, readings), on the host.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of
from .._operators import real_parts
from .._operators.base import LinearMap
from .._systems.design import Design
from .._systems.norms import rough_norms
from .._systems.system import System

_UNSEEN = 0.1  # a column that keeps less than this share of its energy no longer sees its entry


@dataclass(frozen=True)
class Readings(Batch):
    """`y = A x + offset + noise`, in the user's units."""

    A: LinearMap
    y: Array
    """(signals, channels, rows)."""
    parts: int
    """How many rows a reading has."""
    is_paired: bool
    """Whether the unknown is the real part of the signal, followed by the imaginary part."""
    has_offset: bool
    noise: NDArray[np.float64]
    """For each signal: the stated deviation of a reading of weight 1, or 0."""

    def for_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """From one value for each reading to one for each row."""
        blocks = values.reshape(len(values), self.A.blocks, 1, -1)
        return np.repeat(blocks, self.parts, axis=2).reshape(len(values), -1)

    def on_host(self, rows: Array) -> NDArray[Any]:
        """From an array like y to (signals, channels, readings)."""
        values = backend_of(rows).download(rows)
        if self.parts == 1:
            return values
        parts = values.reshape(*values.shape[:2], self.A.blocks, 2, -1)
        return (parts[..., 0, :] + 1j * parts[..., 1, :]).reshape(*values.shape[:2], -1)

    def inward(self, x: Array) -> Array:
        """Flat signals as rows of the unknown."""
        if self.is_paired:
            return real_parts.split(x)
        return backend_of(x).xp.real(x) if self.parts == 2 else x

    def outward(self, rows: Array, dtype: Any) -> Array:
        """From rows of the unknown to flat signals; also for supports, or their probabilities."""
        if not self.is_paired:
            return rows
        xp, half = backend_of(rows).xp, rows.shape[1] // 2
        if (kind := np.dtype(dtype).kind) == "c":
            return real_parts.join(rows)
        return (xp.logical_or if kind == "b" else xp.maximum)(rows[:, :half], rows[:, half:])

    def _weighted(self, weights: NDArray[Any]) -> Design:
        """With gains of at most 1."""
        backend, real = backend_of(self.y), np.finfo(backend_of(self.y).dtype(self.y)).dtype
        is_even = (weights == 1).all()
        return Design(self.A, None if is_even else backend.upload(np.sqrt(weights)[:, None], real))

    def system(self, weights: NDArray[Any], normalize: bool) -> tuple[System, Array]:
        """The system under weights of at most 1, and the weighted readings that see nothing."""
        backend, like, weights = backend_of(self.y), self.y[:1, :1, :], self.for_rows(weights)
        real, groups = np.finfo(backend.dtype(like)).dtype, self.A.blocks * self.parts
        unseen = backend.full((1, 1, 1), 0, real)
        if not self.has_offset and (is_blind := self.A.zero_rows(like)).any():
            is_blind = is_blind & ~(is_blind | (weights == 0)).all(axis=1, keepdims=True)
            unseen = self.y * backend.upload(np.sqrt(weights * is_blind)[:, None], real)
            weights = weights * ~is_blind
        A, counts = self._weighted(weights), (weights > 0).sum(axis=1)
        if self.has_offset:
            shares = weights.reshape(len(weights), 1, groups, -1)
            units = np.sqrt(shares / np.maximum(shares.sum(axis=3, keepdims=True), 1e-300))
            base = _less_a_row(self.A, shares, like)
            A = A.replace(base=base, offsets=backend.upload(units, real))
            counts = np.maximum(counts - groups, 1)
        counts = counts[:1] if (counts == counts[0]).all() else counts
        return System(A, counts.astype(float), like, normalize), unseen

    def residual(self, x: Array, weights: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """`y - A x - c` for each reading, and the best offsets c of each block, on the host."""
        left = self.on_host(self.y - Design(self.A).forward(x))
        blocks = left.reshape(*left.shape[:2], self.A.blocks, -1)
        if not self.has_offset:
            return left, np.zeros(blocks.shape[:3], left.dtype)
        weights = (weights / weights.max(axis=1, keepdims=True)).reshape(-1, 1, *blocks.shape[2:])
        offsets = (weights * blocks).sum(axis=3) / np.maximum(weights.sum(axis=3), 1e-300)
        return (blocks - offsets[..., None]).reshape(left.shape), offsets

    def irreplaceable(self, weights: NDArray[Any], before: NDArray[Any]) -> NDArray[np.bool_]:
        """The readings of the entries that `weights`, in place of `before`, would leave unseen."""
        A, like, backend = self.A, self.y[:1, :1, :], backend_of(self.y)
        if A.incoherent and A.blocks == 1:
            return np.zeros(weights.shape, bool)
        top = before.max(axis=1, keepdims=True)
        designs = (self._weighted(self.for_rows(each / top)) for each in (weights, before))
        now, then = (rough_norms(design, like) for design in designs)
        if not (is_unseen := now < np.sqrt(_UNSEEN) * then).any():
            return np.zeros(weights.shape, bool)
        probe = np.random.default_rng(0).uniform(1, 2, A.shape[1])
        probe = is_unseen * probe / np.where(is_unseen, then, 1)
        image = Design(A).forward(backend.upload(probe[:, None], backend.dtype(like)))
        sizes = np.abs(self.on_host(image)[:, 0]) * np.sqrt(before)
        return sizes > _UNSEEN * sizes.max(axis=1, keepdims=True)


def _less_a_row(A: LinearMap, shares: NDArray[Any], like: Array) -> LinearMap:
    """A stored map less one row of each group, which an offset absorbs.

    A constant column then becomes exactly zero, and a large mean costs no digits.
    """
    if not A.stored:
        return A
    A.column_norms(like)  # to refuse a NaN where it is, before it spreads
    backend, matrices = backend_of(like), A.matrices(like)
    xp, (groups, rows) = backend.xp, shares.shape[2:]
    heaviest = np.argmax(shares.sum(axis=(0, 1)), axis=1) + rows * np.arange(groups)
    flat = xp.reshape(matrices, (matrices.shape[0], groups * rows, -1))
    chosen = xp.take(flat, backend.upload(heaviest), axis=1)[:, :, None, :]
    parts = xp.reshape(flat, (matrices.shape[0], groups, rows, -1)) - chosen
    return A.with_matrices(xp.reshape(parts, matrices.shape))
