"""Block sparsity."""

import math
from dataclasses import dataclass

from .. import _checks
from .._backend import Array, backend_of
from .base import Model, SortingModel, Sparse, log_binomial

__all__ = ["Blocks", "Sparse"]  # pickles look for both here


@dataclass(frozen=True)
class Blocks(SortingModel):
    """A number of whole tiles.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape.
    block_shape : int or tuple of int
        The shape of a tile, which must divide `shape`. ``(1, columns)`` gives joint sparsity.
    blocks : int
        How many tiles may be nonzero.

    Examples
    --------
    >>> Blocks(6, block_shape=2, blocks=1).project([3, 0, 2, 2.5, 0, 1]).x
    array([0. , 0. , 2. , 2.5, 0. , 0. ])
    """

    shape: tuple[int, ...]
    block_shape: tuple[int, ...]
    blocks: int

    def __post_init__(self) -> None:
        shape = _checks.dimensions("shape", self.shape, range(1, 9))
        tile = _checks.dimensions("block_shape", self.block_shape, [len(shape)])
        if any(size % side for size, side in zip(shape, tile, strict=True)):
            raise ValueError(f"block_shape must divide shape {shape} on every axis, got {tile}")
        _checks.store(self, shape=shape, block_shape=tile)
        blocks = _checks.whole("blocks", self.blocks, 1, self._tiles, "the number of tiles")
        _checks.store(self, blocks=blocks, k=blocks * math.prod(tile))

    @property
    def _tiles(self) -> int:
        return self.size // math.prod(self.block_shape)

    @property
    def log_size(self) -> float:
        """The natural logarithm of the number of supports."""
        return log_binomial(self._tiles, self.blocks)

    def _plus(self, other: Model) -> Model | None:
        if not isinstance(other, Blocks) or other.block_shape != self.block_shape:
            return None
        return Blocks(self.shape, self.block_shape, min(self._tiles, self.blocks + other.blocks))

    def _largest(self, signals: Array, p: float) -> Array:
        backend, count = backend_of(signals), signals.shape[0]
        xp, pairs = backend.xp, zip(self.shape, self.block_shape, strict=True)
        split = (count, *(part for size, side in pairs for part in (size // side, side)))
        within = tuple(range(2, len(split), 2))
        sizes = xp.reshape(xp.abs(signals), split)
        peak = xp.max(sizes, axis=within, keepdims=True)  # so that no tile's norm underflows
        sums = xp.sum(backend.divide(sizes, peak) ** p, axis=within, keepdims=True)
        norms = peak * (sums / math.prod(self.block_shape)) ** (1 / p)
        chosen = xp.reshape(
            backend.largest(xp.reshape(norms, (count, -1)), self.blocks), peak.shape
        )
        return xp.reshape(chosen & backend.full(split, True, bool), signals.shape)
