"""Supports that are whole tiles.

log odds of entry i = logit(k / n) + the log likelihood ratios of the rest of its tile
"""

import math
from dataclasses import dataclass

from .._backend import Array, backend_of
from .._models.layout import Layout
from .._models.sparse import Blocks
from .protocol import MOST_EVIDENCE, STRAYS, SupportPrior


@dataclass(frozen=True)
class Tiles(SupportPrior):
    """Tiles are independent, and an entry shares the fate of the others in its tile."""

    model: Blocks
    layout: Layout

    @classmethod
    def of(cls, model: Blocks, layout: Layout, signals: int, exact: bool) -> "Tiles":
        """The model's number of tiles is expected."""
        return cls(model, layout)

    def _others(self, values: Array) -> Array:
        """The sum over the rest of each entry's tile."""
        xp = backend_of(values).xp
        pairs = zip(self.model.shape, self.model.block_shape, strict=True)
        split = (values.shape[0], *(part for size, side in pairs for part in (size // side, side)))
        tiles = xp.reshape(self.layout.shaped(values), split)
        rest = xp.sum(tiles, axis=tuple(range(2, len(split), 2)), keepdims=True) - tiles
        return self.layout.flat(xp.reshape(rest, (-1, *self.model.shape)))

    def log_odds(self, evidence: Array) -> Array:
        backend, share = backend_of(evidence), self.model.k / self.model.size
        evidence = backend.at_least(backend.at_most(evidence, MOST_EVIDENCE), -MOST_EVIDENCE)
        odds = self._others(evidence) + math.log(share / max(1 - share, 1e-6))
        return backend.at_least(backend.at_most(odds, MOST_EVIDENCE), math.log(STRAYS * share))

    def relatives(self, energy: Array) -> list[Array]:
        return [self._others(energy) / max(1, math.prod(self.model.block_shape) - 1)]
