"""Greedy colouring of columns, so that those of one colour can share a product."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel


@kernel
def colour(places: NDArray[Any], near: NDArray[Any]) -> NDArray[Any]:
    """For each row of places, colours such that no place is `near` two of one colour."""
    signals, count = places.shape
    colours, around = np.zeros((signals, count), np.int64), np.empty(count + 1, np.int64)
    for signal in range(signals):
        reached = np.zeros((count, 16), np.bool_)  # which colours each place is near already
        for at in range(count):
            size = 0
            for other in range(count):
                around[size] = other
                size += near[abs(places[signal, other] - places[signal, at])]
            free = 0
            while free < reached.shape[1] and reached[:, free][around[:size]].any():
                free += 1
            if free == reached.shape[1]:
                reached = np.hstack((reached, np.zeros_like(reached)))
            colours[signal, at] = free
            for other in around[:size]:
                reached[other, free] = True
    return colours
