"""Dynamic programs along a line: separated spikes, and entries in a few runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, vector_kernel


@kernel
def add_spike(best: NDArray[Any], weights: NDArray[Any], first: int, placed: NDArray[Any]) -> None:
    """Place one more spike, whose earliest position is `first`, in each signal.

    A spike's slack is how far it lies beyond its earliest position. Spikes are separated exactly
    when their slacks never fall, so `best[u]`, the largest weight with slacks up to u, is a running
    maximum. `placed[u]` records whether the new spike has slack u in it.
    """
    for signal in range(len(best)):
        running = -1.0
        for u in range(best.shape[1]):
            value = best[signal, u] + weights[signal, first + u]
            placed[signal, u] = value > running
            running = max(running, value)
            best[signal, u] = running


@vector_kernel
def _advance(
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


@kernel
def advance_runs(tables: NDArray[Any], weights: NDArray[Any], choices: NDArray[Any]) -> None:
    """`_advance` for each signal, whose `tables` are `inside` and `anywhere`."""
    for signal in range(len(tables)):
        _advance(tables[signal, 0], tables[signal, 1], weights[signal], choices[signal])


@kernel
def retrace_runs(
    choices: NDArray[Any], start: int, stop: int, states: NDArray[Any], supports: NDArray[Any]
) -> None:
    """Follow the choices back from `stop` to `start`.

    A signal's state is the runs and the entries that it has left, and whether a run is open.
    """
    for signal in range(len(choices)):
        runs, left, inside = states[signal, 0], states[signal, 1], states[signal, 2]
        for i in range(stop - 1, start - 1, -1):
            choice = choices[signal, i - start, runs, left]
            if inside or choice & 2:
                supports[signal, i], inside = True, choice & 1
                runs, left = runs - 1 + inside, left - 1
        states[signal, 0], states[signal, 1], states[signal, 2] = runs, left, inside
