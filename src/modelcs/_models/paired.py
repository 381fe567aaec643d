"""A model of complex signals, for a solver that sees their real and imaginary parts apart."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .base import Model, projector
from .layout import Layout
from .oracle import Memory, Oracle, selector


@dataclass(frozen=True)
class _PairedOracle(Oracle):
    def _select(self, signals: Array, memory: Memory) -> Array:
        backend = backend_of(signals)
        select = selector("model", projector(self.model.inner, self.p))
        support = select(backend.combine(signals[:, 0, ...], signals[:, 1, ...]), memory)
        return backend.xp.stack([support, support], axis=1)


class Paired(Model):
    """Two arrays, along a first axis, that share a support of `inner`."""

    def __init__(self, inner: Model) -> None:
        self.inner, self.shape, self.k = inner, (2, *inner.shape), 2 * inner.k

    @property
    def log_size(self) -> float:
        return self.inner.log_size

    def _contains(self, mask: NDArray[np.bool_]) -> bool:
        return self.inner.contains(mask.any(axis=0))

    def _projector(self, p: float) -> Oracle:
        return _PairedOracle(self, p, 1.0, self)

    def _plus(self, other: Model) -> Model | None:
        return Paired(self.inner + other.inner) if isinstance(other, Paired) else None


@dataclass(frozen=True, kw_only=True)
class PairedLayout(Layout):
    """Rows that hold one signal in the layout `inner`, and then another."""

    inner: Layout

    def shaped(self, x: Array) -> Array:
        xp = backend_of(x).xp
        return xp.reshape(self.inner.shaped(xp.reshape(x, (2 * x.shape[0], -1))), (-1, *self.shape))

    def flat(self, signals: Array) -> Array:
        xp = backend_of(signals).xp
        rows = self.inner.flat(xp.reshape(signals, (-1, *self.inner.shape)))
        return xp.reshape(rows, (signals.shape[0], -1))
