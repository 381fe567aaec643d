"""Min-cost flow on the CEMD grid network, by local repairs.

The network has a rail of nodes before, between and after the columns. Neighbours on a rail are
joined both ways at cost `unit` (free on the first and last rail), and each entry is an arc of
capacity 1 to the next rail. Sending s units across picks the s paths of least cost.

Idea: do not grow s paths across the whole array. Start with every arc of negative cost in use, and
route each node's surplus to the nearest node that lacks flow. Where paths stand out from the noise
these searches stay small, so the work follows the size of the array and not s times that.

Invariant: `cost + potential[tail] - potential[head] >= 0` on every residual arc. So the flow is
optimal once no surplus is left. Costs are integers and each augmentation removes a unit of surplus,
so this ends on every input.

Arrays are indexed [column, row]. Each rail has a wall node at either end, whose distance is so
low that no search enters it. The upper walls of the outer rails hold the supply and the demand.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, lean_kernel, variable
from .heap import drop_first, push

FAR = 2**62
FIRST_REACH, FURTHER = 32, 8
"""Short searches go first: a long one leaves a plateau that others would cross again."""
DOWN, UP, FORWARD, BACK = range(4)
INNER, FIRST, LAST = range(3)

# 32 bytes, so that all a search needs of a node lies in one cache line.
NODE = np.dtype(
    [
        ("potential", "i8"),
        ("distance", "i8"),
        ("cost", "i8"),  # of the entry that leaves this node
        ("down", "i4"),  # net flow to the node below
        ("leaving", "i1"),  # flow on the entry that leaves this node
        ("entering", "i1"),
        ("move", "i1"),  # how the search came here
        ("rail", "i1"),
    ]
)


@helper
def clipped_gain(weight: float, level: float, price: float, height: int) -> float:
    """A weight above its column's s-th largest, in units of the price of a step.

    Swapping two entries of a column changes the EMD by less than 2 * height, so entries further
    than that from the level are always in or always out, and clipping them changes no optimum.
    That is what fits weights of any range into integers.
    """
    return min(max((weight - level) / price, -2.0 * height), 2.0 * height)


@lean_kernel
def seat(
    nodes: NDArray[Any],
    weights: NDArray[Any],
    level: NDArray[Any],
    price: float,
    threshold: NDArray[Any],
    unit: int,
    paths: int,
    sources: NDArray[Any],
) -> int:
    """Use every entry whose gain exceeds its column's threshold; list the nodes with a surplus."""
    width, height = weights.shape
    count = 0
    for j in range(width + 1):
        rail = nodes[j]
        kind = FIRST if j == 0 else LAST if j == width else INNER
        rail[0].distance = rail[height + 1].distance = -FAR
        rail[0].potential = rail[height + 1].potential = 0
        rail[0].down = paths if kind == FIRST else -paths if kind == LAST else 0
        offset = variable(threshold[j] * unit) if j < width else 0
        for i in range(1, height + 1):
            node = rail[i]
            node.potential, node.distance, node.down, node.rail = 0, FAR, 0, kind
            node.cost = 0
            if j < width:
                gain = clipped_gain(weights[j, i - 1], level[j], price, height)
                node.cost = offset - int(gain * unit)
            node.leaving = node.cost < 0
            node.entering = nodes[j - 1, i].leaving if j else 0
            if node.entering + rail[i - 1].down > node.leaving:
                sources[count] = j * (height + 2) + i
                count += 1
    return count


@helper
def _surplus(nodes: NDArray[Any], v: int) -> int:
    node = nodes[np.uint64(v)]
    return node.entering - node.leaving + nodes[np.uint64(v - 1)].down - node.down


@lean_kernel
def route(
    nodes: NDArray[Any],
    stride: int,
    unit: int,
    sources: NDArray[Any],
    reach: int,
    allowance: int,
    scratch: NDArray[Any],
) -> tuple[int, int]:
    """Route each source's surplus by Dijkstra's search, giving up on it after `reach` nodes.

    Sources that are rid of their surplus become -1. Returns once `allowance` nodes are visited:
    how many sources were dealt with, and the visits.
    """
    settled, keys, items = scratch[0], scratch[1], scratch[2]
    work = 0
    for done, source in enumerate(sources):
        found = True
        while found and _surplus(nodes, source) > 0:
            if work >= allowance:
                return done, work
            nodes[source].distance, settled[0] = 0, source
            count, visited, size, radius, v, found = 1, 0, variable(0), 0, source, False
            while visited < reach:
                while visited == count:  # nodes at the current radius skip the heap
                    radius, v = keys[0], items[0]
                    drop_first(keys, items, size)
                    size -= 1
                    if nodes[v].distance == radius:
                        settled[count] = v
                        count += 1
                v = settled[visited]
                visited += 1
                if _surplus(nodes, v) < 0:
                    found = True
                    break
                node = nodes[np.uint64(v)]
                step = unit if node.rail == INNER else 0
                for move in range(4):
                    if move == DOWN:
                        to, cost = v + 1, -step if node.down < 0 else step
                    elif move == UP:
                        to, cost = v - 1, -step if nodes[np.uint64(v - 1)].down > 0 else step
                    elif move == FORWARD and not node.leaving and node.rail != LAST:
                        to, cost = v + stride, node.cost
                    elif move == BACK and node.entering:
                        to, cost = v - stride, -nodes[np.uint64(v - stride)].cost
                    else:
                        continue
                    other = nodes[np.uint64(to)]
                    distance = radius + cost + node.potential - other.potential
                    if distance < other.distance:
                        other.distance, other.move = distance, move
                        if distance == radius:
                            settled[count] = to
                            count += 1
                        else:
                            push(keys, items, size, distance, to)
                            size += 1
            work += visited
            for at in range(count):
                node = nodes[settled[at]]
                node.potential += node.distance - radius
                node.distance = FAR
            for at in range(size):
                nodes[items[at]].distance = FAR
            if found:
                _augment(nodes, stride, source, v)
        if found:
            sources[done] = -1
    return len(sources), work


@helper
def _augment(nodes: NDArray[Any], stride: int, source: int, v: int) -> None:
    while v != source:
        move = nodes[v].move
        if move == DOWN:
            v -= 1
            nodes[v].down += 1
        elif move == UP:
            nodes[v].down -= 1
            v += 1
        elif move == FORWARD:
            nodes[v].entering = nodes[v - stride].leaving = 1
            v -= stride
        else:
            nodes[v].leaving = nodes[v + stride].entering = 0
            v += stride


@lean_kernel
def used_rows(nodes: NDArray[Any], rows: NDArray[Any]) -> None:
    """Write the rows that a finished flow uses in each column, from the top."""
    for j in range(len(rows)):
        count = 0
        for i in range(1, nodes.shape[1] - 1):
            if nodes[j, i].leaving:
                rows[j, count] = i - 1
                count += 1
