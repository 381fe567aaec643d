"""Exact belief propagation on a tree and along a line.

Each function takes every entry's likelihood ratio of being in the support, and returns its odds
of being there with its own evidence left out. Arrays have a row for each signal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel


@kernel
def tree_odds(
    ratios: NDArray[Any], parent: NDArray[Any], follows: float, strays: float
) -> NDArray[Any]:
    """A node is in with the chance `follows` if its parent is, and else `strays`.

    Parents precede their children. `below[v]` is the likelihood ratio of all that is under v.
    """
    found = np.empty(ratios.shape)
    for signal in range(len(ratios)):
        ratio, odds = ratios[signal], found[signal]
        count = len(ratio)
        below, sent = np.ones(count), np.ones(count)
        for v in range(count - 1, 0, -1):
            whole = ratio[v] * below[v]
            sent[v] = (1 - follows + follows * whole) / (1 - strays + strays * whole)
            below[parent[v]] *= sent[v]
        odds[0] = below[0] * follows / (1 - follows)
        for v in range(1, count):
            above = odds[parent[v]] * ratio[parent[v]] / sent[v]
            odds[v] = below[v] * (above * follows + strays) / (above * (1 - follows) + 1 - strays)
    return found


@kernel
def run_odds(ratios: NDArray[Any], starts: float, stays: float) -> NDArray[Any]:
    """An entry is in with the chance `stays` if the one before it is, and else `starts`."""
    found = np.empty(ratios.shape)
    for signal in range(len(ratios)):
        ratio, odds = ratios[signal], found[signal]
        ahead = starts / (1 - stays)
        for i in range(len(ratio)):
            odds[i] = ahead
            seen = ahead * ratio[i]
            ahead = (seen * stays + starts) / (seen * (1 - stays) + 1 - starts)
        behind = 1.0
        for i in range(len(ratio) - 1, -1, -1):
            odds[i] *= behind
            seen = behind * ratio[i]
            behind = (1 - stays + stays * seen) / (1 - starts + starts * seen)
    return found


@kernel
def separated_odds(ratios: NDArray[Any], gap: int, rate: float) -> NDArray[Any]:
    """A support weighs `rate` for each entry, and nothing if two are less than `gap` apart.

    `before[i]` is the log of the total weight of the entries before i, and `after[i]` from i on.
    """
    found = np.empty(ratios.shape)
    for signal in range(len(ratios)):
        ratio, odds = ratios[signal], found[signal]
        count = len(ratio)
        before, after = np.zeros(count + 1), np.zeros(count + 1)
        for i in range(count):
            j = count - 1 - i
            left = np.exp(before[max(i + 1 - gap, 0)] - before[i])
            before[i + 1] = before[i] + np.log1p(rate * ratio[i] * left)
            right = np.exp(after[min(j + gap, count)] - after[j + 1])
            after[j] = after[j + 1] + np.log1p(rate * ratio[j] * right)
        for i in range(count):
            around = before[max(i + 1 - gap, 0)] + after[min(i + gap, count)]
            room = rate * np.exp(around - after[0])
            odds[i] = room / max(1 - room * ratio[i], 1e-10)
    return found
