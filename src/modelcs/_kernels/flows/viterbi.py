"""One best path at a time under a price per step: a quick estimate of the min-cost flow.

The best value with which a path can enter row i is the maximum over rows r of
`value[r] - unit * |i - r|`, which is one running maximum from above and one from below.
All values are integers, so the way back is found by equality. Arrays are indexed [column, row].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper
from .grid_flow import clipped_gain


@helper
def fill_gains(
    weights: NDArray[Any], level: NDArray[Any], price: float, unit: int, gains: NDArray[Any]
) -> None:
    """Turn weights into 32-bit gains. `unit * height` must not exceed 2**27."""
    width, height = weights.shape
    for j in range(width):
        source, target, middle = weights[j], gains[j], level[j]
        for i in range(height):
            target[i] = np.int32(clipped_gain(source[i], middle, price, height) * unit)


@helper
def take_best_path(gains: NDArray[Any], unit: int, table: NDArray[Any], path: NDArray[Any]) -> int:
    """Find the path of highest gain less movement, bar its entries, and return its value.

    `table` is scratch, with two more columns than `gains`.
    """
    width, height = gains.shape
    above, below = table[width], table[width + 1]
    for i in range(height):
        above[i] = below[i] = 0
    for j in range(width):
        value, gain, base = table[j], gains[j], max(above[0], below[0])
        path[j] = base  # for now: what is taken off each column, to stay within 32 bits
        for i in range(height):
            value[i] = max(above[i], below[i]) + np.int32(gain[i] - base)
        down = up = -(2**40)
        for i in range(height):
            mirror = np.uint64(height - 1 - i)
            down, up = max(down - unit, value[i]), max(up - unit, value[mirror])
            above[i], below[mirror] = down, up

    row = 0
    for i in range(height):
        if table[width - 1, i] > table[width - 1, row]:
            row = i
    total = np.int64(table[width - 1, row])
    for j in range(width - 1, -1, -1):
        shift, path[j] = path[j], row
        total += shift
        wanted = table[j, row] - gains[j, row] + shift
        gains[j, row] = -8 * height * unit
        for d in range(height if j else 0):
            if row >= d and table[j - 1, row - d] == wanted + d * unit:
                row -= d
                break
            if row + d < height and table[j - 1, row + d] == wanted + d * unit:
                row += d
                break
    return int(total)
