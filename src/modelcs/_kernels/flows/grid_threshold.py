"""Where a flow on the CEMD grid starts: the gain in each column above which an entry is in use.

Any threshold gives the same optimum. A flow is quickest from one at which s paths pay their way and
one more would not; the last greedy path and one further path bracket that. Arrays are indexed
[column, row], and `ranked` holds each column's weights from the largest down.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, lean_kernel
from .grid_flow import NODE, clipped_gain
from .viterbi import fill_gains, take_best_path

PRICE, RANK, OFFSET = range(3)
"""A start: at that price, the threshold is each column's entry of that rank, plus the offset."""
_NEAR = 0.95, 1.2  # the factors on a start's price within which it still serves


class Workspace(NamedTuple):
    """What flows on one grid work in. Only the pages that a search touches become real."""

    nodes: NDArray[Any]
    sources: NDArray[Any]
    scratch: NDArray[Any]
    flat: NDArray[Any]
    """A view of `nodes`."""
    threshold: NDArray[Any]
    greedy: NDArray[Any]
    """The rows of s + 1 greedy paths."""
    tables: NDArray[Any]

    @classmethod
    def of(cls, height: int, width: int, paths: int) -> "Workspace":
        """For a signal of that shape."""
        nodes = np.empty((width + 1, height + 2), NODE)
        shapes = nodes.size, (3, 4 * nodes.size), (paths + 1, width)
        sources, scratch, greedy = (np.empty(shape, np.int64) for shape in shapes)
        tables = np.empty((2 * width + 2, height), np.int32)
        return cls(nodes, sources, scratch, nodes.ravel(), np.empty(width), greedy, tables)


@helper
def greedy_paths(
    weights: NDArray[Any],
    level: NDArray[Any],
    price: float,
    rows: NDArray[Any],
    tables: NDArray[Any],
) -> tuple[float, float]:
    """Fill `rows` with the best path, the best of what is left, and so on.

    Returns the gains a column of the last two.
    """
    width, height = weights.shape
    unit, before, last = max(1, 2**27 // height), 0.0, 0.0
    gains, table = tables[:width], tables[width:]
    fill_gains(weights, level, price, unit, gains)
    for path in range(len(rows)):
        before, last = last, take_best_path(gains, unit, table, rows[path]) / unit / width
    return before, last


@lean_kernel
def threshold(
    weights: NDArray[Any],
    ranked: NDArray[Any],
    level: NDArray[Any],
    price: float,
    start: NDArray[Any],
    space: Workspace,
) -> None:
    """Fill `space.threshold` for a price. `start` is renewed if it is too far off, as zeros are."""
    (width, height), paths, found = weights.shape, len(space.greedy) - 1, space.threshold
    if not _NEAR[0] * start[PRICE] <= price <= _NEAR[1] * start[PRICE]:
        last, further = greedy_paths(weights, level, price, space.greedy, space.tables)
        target = further + min(0.15 * (last - further), 1.0) + 0.1  # too low costs far more
        start[PRICE], start[OFFSET], rank = price, np.inf, paths
        # Following one rank through the columns lets the threshold follow their loudness.
        while rank < min(height, 256 * paths):
            miss = target
            for j in range(width):
                miss -= clipped_gain(ranked[j, rank], level[j], price, height) / width
            if abs(miss) < abs(start[OFFSET]):
                start[RANK], start[OFFSET] = rank, miss
            rank *= 2
    for j in range(width):
        found[j] = clipped_gain(ranked[j, int(start[RANK])], level[j], price, height)
        found[j] += start[OFFSET] * (start[PRICE] / price)
