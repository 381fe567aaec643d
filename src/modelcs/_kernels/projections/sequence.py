"""Dynamic programs along a line: separated spikes, and entries in a few runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, vector_kernel


@kernel
def add_spike(best: NDArray[Any], weights: NDArray[Any], placed: NDArray[Any]) -> None:
    """Place one more spike, whose earliest position is `weights[0]`.

    A spike's slack is how far it lies beyond its earliest position. Spikes are separated exactly
    when their slacks never fall, so `best[u]`, the largest weight with slacks up to u, is a running
    maximum. `placed[u]` records whether the new spike has slack u in it.
    """
    running = -1.0
    for u in range(len(best)):
        value = best[u] + weights[u]
        placed[u] = value > running
        running = max(running, value)
        best[u] = running


@vector_kernel
def advance_runs(
    inside: NDArray[Any], anywhere: NDArray[Any], weights: NDArray[Any], choices: NDArray[Any]
) -> None:
    """Advance the tables over `weights`, in place.

    `anywhere[c, q]` is the best weight so far with at most q entries in at most c runs, and
    `inside[c, q]` the best whose last run is still open. Bit 0 of `choices[i, c, q]` says that
    entry i continues a run in `inside`, and bit 1 that `anywhere` takes entry i.
    """
    runs, size = inside.shape
    fresh = np.empty(size - 1)
    for i, weight in enumerate(weights):
        for c in range(runs - 1, 0, -1):
            continued, opened, choice = inside[c], anywhere[c - 1], choices[i, c, 1:]
            best, target = anywhere[c, 1:], inside[c, 1:]
            for q in range(size - 1):
                fresh[q] = max(continued[q], opened[q]) + weight
                choice[q] = (continued[q] > opened[q]) + 2 * (fresh[q] > best[q])
            for q in range(size - 1):
                target[q] = fresh[q]
                best[q] = max(best[q], fresh[q])
