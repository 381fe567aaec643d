"""The compiled twin of `Backend.filtered`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import vector_kernel


@vector_kernel
def _filter(
    padded: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]
) -> None:
    """`out[f, i, j]` becomes the sum over s of `weights[f, s] * padded[(i, j) + offsets[s]]`."""
    count, height, width = out.shape
    for f in range(count):
        used = np.flatnonzero(weights[f])
        for i in range(height):
            for j in range(width):
                out[f, i, j] = 0
            for at in range(0, len(used), 2):  # two at a time, for half the stores
                s, t = used[at], used[min(at + 1, len(used) - 1)]
                first, second = weights[f, s], weights[f, t] if s != t else padded.dtype.type(0)
                row, left = i + offsets[s, 0], np.uint64(offsets[s, 1])
                other, right = i + offsets[t, 0], np.uint64(offsets[t, 1])
                for j in range(np.uint64(width)):
                    out[f, i, j] += (
                        first * padded[row, left + j] + second * padded[other, right + j]
                    )


@vector_kernel
def filter_images(
    padded: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]
) -> None:
    """`_filter` for each image."""
    for at in range(len(padded)):
        _filter(padded[at], offsets, weights, out[at])
