"""The posterior over how many of a fit's entries are there; `_verdict.fewer` has the equations."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, lean_kernel

_TINY = 1e-300


@helper
def _coloured(
    shares: NDArray[Any], counts: NDArray[Any], tail: float, noise: float
) -> tuple[float, float]:
    """The log determinant that a tail adds to the noise, and the precision left to a column."""
    added = precision = 0.0
    for at in range(len(shares)):
        ratio = 1 + tail * shares[at] / max(counts[at], 1e-9) / noise
        added += counts[at] * math.log(ratio)
        precision += shares[at] / ratio / noise
    return added, precision


@lean_kernel
def doubtful_shares(
    energies: NDArray[Any],
    figures: NDArray[Any],
    spectra: NDArray[Any],
    n: float,
    half: float,
    found: NDArray[Any],
) -> None:
    """`energies` holds each signal's in turn, from the smallest. The rows of `figures` are their
    number, the readings, the energy left, how far apart the columns lie, and the cost of naming.
    `spectra` is (signals, 2, bins): shares of the trace, and counts. It may have no bins."""
    start = 0
    for signal in range(len(found)):
        count, m, left, apart, naming = figures[:, signal]
        size, whole, tail = int(count), 0.0, 0.0
        for at in range(start, start + size):
            whole += energies[at]
        top, total, mean, floor = -np.inf, 0.0, 0.0, left / max(m - size, 1) + _TINY
        for j in range(size, -1, -1):
            each = max(whole - tail, 0) / max(j, 1)
            # Each dropped entry gives back its energy outside the span of those that are kept.
            noise = (left + tail * apart * max(1 - j / m, 0)) / max(m - j, 1) + _TINY
            cost = m * math.log(noise) + j * math.log1p(each / noise)
            if spectra.shape[2]:
                added, precision = _coloured(spectra[signal, 0], spectra[signal, 1], tail, floor)
                cost = min(cost, m * math.log(floor) + added + j * math.log1p(each * precision))
            plain = math.lgamma(n + 1) - math.lgamma(j + 1) - math.lgamma(max(n - j, 0) + 1)
            log = -half * cost - min(plain, naming * (j + _TINY))
            if log > top:
                total, mean, top = total * math.exp(top - log), mean * math.exp(top - log), log
            total, mean = total + math.exp(log - top), mean + math.exp(log - top) * tail
            if j:
                tail += energies[start + size - j]
        found[signal] = mean / total / max(whole, _TINY)
        start += size
