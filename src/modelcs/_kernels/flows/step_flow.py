"""Min-cost flow for paths whose steps have arbitrary costs, by successive shortest paths.

Entry (j, i) is a pair of nodes, 2 * (j * height + i) going in and the next going out, joined by
an arc of capacity 1. Each out-node leads to the in-nodes within reach in the next column.
All costs are non-negative. Invariant: the potentials keep reduced costs non-negative; what
rounding breaks of that is clamped, and a node is settled once, so a search always ends.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from .heap import drop_first, push

FREE, END = -1, -2


@kernel
def add_path(
    costs: NDArray[Any],
    steps: NDArray[Any],
    potential: NDArray[Any],
    before: NDArray[Any],
    after: NDArray[Any],
    keys: NDArray[Any],
    items: NDArray[Any],
) -> None:
    """Send one more unit. `before` and `after` link each used entry to its neighbours."""
    width, height = costs.shape
    sink, reach = 2 * width * height, len(steps) - 1
    distance = np.full(sink + 1, np.inf)
    parent = np.full(sink + 1, END)
    settled = np.zeros(sink + 1, np.bool_)
    targets, prices = np.empty(2 * reach + 3, np.int64), np.empty(2 * reach + 3)
    size = 0
    for i in range(height):
        if before[i] == FREE:
            distance[2 * i] = max(-potential[2 * i], 0.0)
            push(keys, items, size, distance[2 * i], 2 * i)
            size += 1

    while not settled[sink]:
        v = items[0]
        drop_first(keys, items, size)
        size -= 1
        if settled[v] or v == sink:
            settled[v] = True
            continue
        settled[v] = True
        entry, count = v >> 1, 0
        j, i = divmod(entry, height)
        if v & 1 == 0:
            if before[entry] == FREE:
                targets[0], prices[0], count = v + 1, costs[j, i], 1
            elif before[entry] != END:
                back = before[entry]
                targets[0], prices[0], count = 2 * back + 1, -steps[abs(back + height - entry)], 1
        else:
            if before[entry] != FREE:
                targets[0], prices[0], count = v - 1, -costs[j, i], 1
            if j == width - 1:
                targets[count], prices[count] = sink, 0.0
                count += 1
            else:
                for row in range(max(0, i - reach), min(height, i + reach + 1)):
                    ahead = (j + 1) * height + row
                    if ahead != after[entry]:
                        targets[count], prices[count] = 2 * ahead, steps[abs(row - i)]
                        count += 1
        for at in range(count):
            to = targets[at]
            through = distance[v] + max(prices[at] + potential[v] - potential[to], 0.0)
            if through < distance[to] and not settled[to]:
                distance[to], parent[to] = through, v
                push(keys, items, size, through, to)
                size += 1

    for v in range(sink + 1):
        potential[v] += min(distance[v], distance[sink])
    v = sink
    while v != END:
        u = parent[v]
        if v == sink:
            after[u >> 1] = END
        elif u == END:
            before[v >> 1] = END
        elif v & 1 == 0 and u == v + 1:  # the entry is given up
            before[v >> 1] = after[v >> 1] = FREE
        elif v & 1 == 0:
            before[v >> 1], after[u >> 1] = u >> 1, v >> 1
        v = u
