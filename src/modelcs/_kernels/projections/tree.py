"""Kernels for rooted subtrees.

Nodes are numbered in preorder, so the subtree of v is the range from v to `end[v]`, and a rooted
subtree is a walk that at each node either takes it and goes to v + 1, or skips to `end[v]`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, vector_kernel


@kernel
def preorder(parent: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each node's place in preorder and the size of its subtree. Parents precede children."""
    count = len(parent)
    size, place, free = np.ones(count, np.int64), np.zeros(count, np.int64), np.ones_like(parent)
    for v in range(count - 1, 0, -1):
        size[parent[v]] += size[v]
    for v in range(1, count):
        place[v] = free[parent[v]]
        free[parent[v]] += size[v]
        free[v] = place[v] + 1
    return place, size


@vector_kernel
def knapsack(
    weights: NDArray[Any],
    depth: NDArray[Any],
    best: NDArray[Any],
    slot: NDArray[Any],
    take: NDArray[Any],
) -> None:
    """Extend the table of best walks backwards over some nodes, recording each choice.

    The best weight from node v on, with c nodes to spend, is that of taking v or of skipping its
    subtree. Skipping lands on the next node that is no deeper than v, so one row of the table for
    each depth is enough: `best[slot[d]]` belongs to the next node of depth at most d.
    """
    size, levels = best.shape[1], len(slot)
    fresh = np.zeros(size)
    for v in range(len(weights) - 1, -1, -1):
        taken, skipped, choice = best[slot[levels - 1]], best[slot[depth[v]], 1:], take[v, 1:]
        weight, target = weights[v], fresh[1:]
        for c in range(size - 1):
            choice[c] = taken[c] + weight >= skipped[c]
            target[c] = max(taken[c] + weight, skipped[c])
        row = best[depth[v]]
        for c in range(size):
            row[c] = fresh[c]
        slot[depth[v] :] = depth[v]


@kernel
def best_subtrees(
    weights: NDArray[Any],
    order: NDArray[Any],
    size: NDArray[Any],
    depth: NDArray[Any],
    k: int,
    supports: NDArray[Any],
) -> None:
    """Mark each row's heaviest subtree of k nodes. `order` has the flat indices in preorder."""
    count, levels = len(order), depth.max() + 1
    take, ordered = np.zeros((count, k + 1), np.bool_), np.empty(count)
    for signal in range(len(weights)):
        for v in range(count):
            ordered[v] = weights[signal, order[v]]
        knapsack(ordered, depth, np.zeros((levels + 1, k + 1)), np.full(levels, levels), take)
        v, left = 0, k
        while left and v < count:
            is_taken = take[v, left]
            supports[signal, order[v]] = is_taken
            v, left = v + (1 if is_taken else size[v]), left - is_taken


@kernel
def profitable(
    weights: NDArray[Any], parent: NDArray[Any], price: float, keep: NDArray[Any]
) -> int:
    """Mark the smallest subtree that maximises its weight less `price` a node; count it."""
    gain = weights - price
    for v in range(len(gain) - 1, 0, -1):
        gain[parent[v]] += max(gain[v], 0.0)
    keep[0] = gain[0] > 0
    count = int(keep[0])
    for v in range(1, len(gain)):
        keep[v] = keep[parent[v]] & (gain[v] > 0)
        count += keep[v]
    return count


@kernel
def reduced_costs(
    weights: NDArray[Any], parent: NDArray[Any], price: float
) -> tuple[float, NDArray[Any]]:
    """The greatest profit of a subtree at `price` a node, and what each node would change.

    That is the loss from forcing the node in, or minus the loss from forcing it out.
    """
    gain = weights - price
    for v in range(len(gain) - 1, 0, -1):
        gain[parent[v]] += max(gain[v], 0.0)
    costs = -gain
    for v in range(1, len(gain)):
        above = costs[parent[v]]
        costs[v] = max(above, 0.0) + costs[v] if costs[v] > 0 else max(above, costs[v])
    return max(gain[0], 0.0), costs
