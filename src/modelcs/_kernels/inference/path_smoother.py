"""Belief propagation over paths that may not share an entry.

Each path is a Markov chain over rows. It sees an entry's likelihood ratio divided by one plus the
odds that another path is there, and sends back its own odds of being there with that entry's
evidence left out. Forward-backward gives those odds exactly for one path. Arrays are indexed
[column, row].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, vector_kernel

_JUMP = 1e-12  # the chance of a step to anywhere, which keeps every message positive
_MOST_ODDS = 1e10  # so that one path's odds can be taken out of the sum again


@kernel
def _decay(mass: NDArray[Any], decay: float, down: NDArray[Any], up: NDArray[Any]) -> None:
    """The sums of `decay ** distance * mass` from above and from below.

    Two rows a step halve the chain of operations that wait for each other.
    """
    height, one, square = np.uint64(len(mass)), np.uint64(1), decay * decay
    above = below = 0.0
    for pair in range(np.uint64(len(mass) // 2)):
        i = pair + pair
        j = height - one - i
        down[i], up[j] = mass[i] + decay * above, mass[j] + decay * below
        above = (decay * mass[i] + mass[i + one]) + square * above
        below = (decay * mass[j] + mass[j - one]) + square * below
        down[i + one], up[j - one] = above, below
    if len(mass) % 2:
        down[-1], up[0] = mass[-1] + decay * above, mass[0] + decay * below


@vector_kernel
def _spread(
    mass: NDArray[Any], decay: float, taps: NDArray[Any], out: NDArray[Any], spare: NDArray[Any]
) -> None:
    """One step of the chain: `decay ** |d|` by two recursions, or else `taps[|d|]`."""
    height = len(mass)
    scale = 0.0
    for i in range(height):
        scale += mass[i]
    scale = 1.0 / scale
    if len(taps) == 0:
        _decay(mass, decay, out, spare)
        for i in range(height):
            out[i] = (out[i] + spare[i] - mass[i]) * scale + _JUMP
        return
    for i in range(height):
        out[i] = _JUMP
    for d in range(1 - len(taps), len(taps)):
        source, target, tap = mass[max(-d, 0) :], out[max(d, 0) :], taps[abs(d)] * scale
        for i in range(height - abs(d)):
            target[i] += tap * source[i]


@vector_kernel
def update_path(
    ratio: NDArray[Any],
    odds: NDArray[Any],
    claims: NDArray[Any],
    decay: float,
    taps: NDArray[Any],
    scratch: NDArray[Any],
) -> None:
    """Recompute one path's `odds` from the likelihood ratios, and `claims`, the sum of all odds.

    `scratch` has room for two arrays of their shape.
    """
    (width, height), seen, forward = odds.shape, scratch[0], scratch[1]
    mass, spare, backward = np.empty(height), np.empty(height), np.ones(height)
    for i in range(height):
        forward[0, i] = 1.0
    for j in range(width):
        for i in range(height):
            claims[j, i] = max(claims[j, i] - odds[j, i], 0.0)
        for i in range(height):
            seen[j, i] = ratio[j, i] / (1.0 + ratio[j, i] * claims[j, i])
        for i in range(height):
            mass[i] = forward[j, i] * seen[j, i]
        if j + 1 < width:
            _spread(mass, decay, taps, forward[j + 1], spare)

    for j in range(width - 1, -1, -1):
        total = 0.0
        for i in range(height):
            mass[i] = backward[i] * seen[j, i]
            total += forward[j, i] * mass[i]
        for i in range(height):
            others = max(total - forward[j, i] * mass[i], 1e-12 * total)
            odds[j, i] = min(forward[j, i] * backward[i] / others, _MOST_ODDS)
        for i in range(height):
            claims[j, i] += odds[j, i]
        _spread(mass, decay, taps, backward, spare)


@vector_kernel
def update_paths(
    ratios: NDArray[Any], odds: NDArray[Any], decay: float, taps: NDArray[Any], claims: NDArray[Any]
) -> None:
    """`update_path` for each path of each signal in turn. The first axis is over signals."""
    scratch = np.empty((2, ratios.shape[1], ratios.shape[2]))
    for at in range(len(ratios)):
        for path in range(odds.shape[1]):
            update_path(ratios[at], odds[at, path], claims[at], decay, taps, scratch)
