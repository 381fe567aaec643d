"""Judging a recovery by readings that it has not seen."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .readings import Readings

_DOMINANT = 8.0  # median deviations: 5.4 standard ones, which no random measurement reaches


def held_back(
    readings: Readings, y: NDArray[Any], weights: NDArray[Any], share: float
) -> tuple[NDArray[np.bool_], bool]:
    """Which of one signal's readings `y` to keep back, and whether they are a fair sample.

    The order is fixed, and each block gives up as many. Readings that nothing else can replace are
    passed over: those that dominate y, such as an image's lowest frequencies, and those without
    which an entry would go unseen.
    """
    blocks, is_read = readings.A.blocks, weights > 0
    rows = np.count_nonzero(is_read) // blocks
    if (count := max(1, round(share * rows))) >= rows:
        raise ValueError(
            f"holdout={share} leaves none of the {is_read.sum()} measurements to recover from; "
            "lower it"
        )
    sizes = np.abs(y - np.median(y.real[is_read])) * np.sqrt(weights)
    is_dominant = sizes > _DOMINANT * np.median(sizes[is_read])
    order = np.random.default_rng(0).permuted(np.arange(len(y)).reshape(blocks, -1), axis=1)
    is_free = (is_read & ~is_dominant)[order]
    held = np.zeros(len(y), bool)
    held[order[is_free & (np.cumsum(is_free, axis=1) <= count)]] = True
    needed = held & readings.irreplaceable(weights * ~held, weights)
    is_fair = (
        2 * needed.sum() < held.sum() and np.sum(sizes[is_dominant] ** 2) <= np.sum(sizes**2) / 2
    )
    return held & ~needed, bool(is_fair)


def estimated_error(
    measured: NDArray[Any],
    residual: NDArray[Any],
    held: NDArray[np.bool_],
    noise: float,
    free: int,
    orthogonal_in: int | None,
) -> float:
    """The relative error of a signal of `free` entries, from its weighted readings and residual.

    A random row sees an error in the same proportion as it sees the signal. Noise in the rows looks
    like error, and is taken out if its norm is known. Rows may be `orthogonal_in` a dimension n.
    """
    if not (scale := np.abs(measured).max()):
        return 0.0
    if not held.any():
        return math.inf
    measured, unseen, used = measured / scale, residual[held] / scale, residual[~held] / scale
    if orthogonal_in or len(unseen) < 8:
        signal, error = np.mean(np.abs(measured) ** 2), np.mean(np.abs(unseen) ** 2)
    else:  # a mean in A adds the same to every measurement, and says little about the error
        signal, error = np.var(measured), np.var(unseen, ddof=1)
    variance = min((noise / scale) ** 2 / len(measured), signal / 2)
    # Least squares on the right support would leave this much, however the sample fell.
    error = max(error - variance, variance * free / max(len(used) - free, free))
    if orthogonal_in:  # the error is nearly orthogonal to the rows that were used
        error = (error * (orthogonal_in - len(used)) + np.sum(np.abs(used) ** 2)) / orthogonal_in
    return math.sqrt(error / max(signal - variance, 1e-300)) if error < np.inf else math.inf
