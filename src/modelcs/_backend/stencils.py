"""Small linear filters over images, applied many at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .array import Array


class Stencils:
    """Each maps offsets, as (rows, columns), to weights. Beyond an image's edges lie zeros."""

    def __init__(self, stencils: Sequence[Mapping[tuple[int, int], complex]]) -> None:
        offsets = sorted({offset for stencil in stencils for offset in stencil})
        self.offsets = np.array(offsets)
        self.weights = np.array([[each.get(at, 0.0) for at in offsets] for each in stencils])
        self._tables: dict[Any, tuple[Array, ...]] = {}

    def tables(self, backend: Any, height: int, width: int, dtype: Any) -> tuple[Array, ...]:
        """The parts of each offset's flat index that come from rows and columns, and the weights.

        An index beyond the edges is at least the number of pixels.
        """
        key = backend, height, width, dtype
        if key not in self._tables:
            rows = self.offsets[:, 0, None, None] + np.arange(height)[:, None]
            columns, beyond = self.offsets[:, 1, None, None] + np.arange(width), height * width
            self._tables[key] = (
                backend.upload(np.where((rows >= 0) & (rows < height), rows * width, beyond)),
                backend.upload(np.where((columns >= 0) & (columns < width), columns, beyond)),
                backend.upload(self.weights, dtype),
            )
        return self._tables[key]
