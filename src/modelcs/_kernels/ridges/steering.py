"""The change from column to column along an image's local slope. Images are [column, row]."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

_HANDICAP = 2.0  # by which a shift must lessen the squares; the best of several does less by chance


@kernel
def destroy_plane_waves(
    before: NDArray[Any], after: NDArray[Any], gradients: NDArray[Any], length: int
) -> NDArray[Any]:
    """What is left of `after - before`, once each run of `length` columns has been aligned.

    `after` has as many more rows on each side as it may be shifted. The best whole shift is found
    by block matching, and the fraction by least squares on the vertical `gradients` of both, which
    have the shape of `after` (plane-wave destruction; Claerbout 1992). NaN marks missing pixels.
    """
    (columns, rows), left = before.shape, np.empty_like(before)
    most, runs = (after.shape[1] - rows) // 2, max(columns // length, 1)
    for run in range(runs):
        start, stop, least = run * columns // runs, (run + 1) * columns // runs, np.inf
        for shift in range(2 * most + 1):
            squares = products = steepness = 0.0
            for j in range(start, stop):
                for i in range(rows):
                    change = after[j, i + shift] - before[j, i]
                    gradient = gradients[0, j, i + most] + gradients[1, j, i + shift]
                    if change == change:
                        squares += change * change
                        products += change * gradient
                        steepness += gradient * gradient
            fraction = products / steepness if steepness else 0.0
            squares = (squares - fraction * products) * (1 if shift == most else _HANDICAP)
            if squares < least:
                least = squares
                for j in range(start, stop):
                    for i in range(rows):
                        gradient = gradients[0, j, i + most] + gradients[1, j, i + shift]
                        left[j, i] = after[j, i + shift] - before[j, i] - fraction * gradient
    return left
