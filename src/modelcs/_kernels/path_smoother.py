"""Belief propagation over paths that may not share an entry.

Each path is a Markov chain over rows. It sees an entry's likelihood ratio divided by one plus the
odds that another path is there, and sends back its own odds of being there with that entry's
evidence left out. Forward-backward gives those odds exactly for one path. Arrays are indexed
[column, row].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import vector_kernel

_JUMP = 1e-12  # the chance of a step to anywhere, which keeps every message positive


@vector_kernel
def _spread(mass: NDArray[Any], decay: float, taps: NDArray[Any], out: NDArray[Any]) -> None:
    """One step of the chain: `decay ** |d|` by two recursions, or else `taps[|d|]`."""
    height = len(mass)
    scale = 0.0
    for i in range(height):
        scale += mass[i]
    scale = 1.0 / scale
    for i in range(height):
        out[i] = _JUMP
    if len(taps) == 0:
        down = up = 0.0
        for i in range(height):
            mirror = np.uint64(height - 1 - i)
            down = down * decay + mass[i] * scale
            out[i] += down
            out[mirror] += up * decay
            up = up * decay + mass[mirror] * scale
        return
    for d in range(1 - len(taps), len(taps)):
        source, target, tap = mass[max(-d, 0) :], out[max(d, 0) :], taps[abs(d)] * scale
        for i in range(height - abs(d)):
            target[i] += tap * source[i]


@vector_kernel
def update_path(
    ratio: NDArray[Any],
    odds: NDArray[Any],
    path: int,
    decay: float,
    taps: NDArray[Any],
    forward: NDArray[Any],
) -> None:
    """Recompute `odds[path]`, given the likelihood ratios and the other paths' odds."""
    paths, width, height = odds.shape
    seen = np.empty((width, height))
    mass, backward = np.empty(height), np.ones(height)
    for i in range(height):
        forward[0, i] = 1.0
    for j in range(width):
        evidence, given, ahead = seen[j], ratio[j], forward[j]
        for i in range(height):
            mass[i] = 0.0
        for other in range(paths):
            if other != path:
                claim = odds[other, j]
                for i in range(height):
                    mass[i] += claim[i]
        for i in range(height):
            evidence[i] = given[i] / (1.0 + given[i] * mass[i])
            mass[i] = ahead[i] * evidence[i]
        if j + 1 < width:
            _spread(mass, decay, taps, forward[j + 1])

    for j in range(width - 1, -1, -1):
        evidence, ahead, claim = seen[j], forward[j], odds[path, j]
        total = 0.0
        for i in range(height):
            total += ahead[i] * backward[i] * evidence[i]
        for i in range(height):
            prior = ahead[i] * backward[i]
            claim[i] = min(prior / max(total - prior * evidence[i], 1e-12 * total), 1e12)
            mass[i] = backward[i] * evidence[i]
        _spread(mass, decay, taps, backward)
