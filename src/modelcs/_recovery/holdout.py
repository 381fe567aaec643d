"""Judging a recovery by readings that it has not seen. Masks are shaped as weights are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._likelihoods.mixture import quantile
from .._likelihoods.sensor import Sensor
from .._problem.readings import Readings

_DOMINANT = 8.0  # median deviations: 5.4 standard ones, which no random measurement reaches
_WRONG = 0.01  # the share of a converter's readings that may be wrong


def held_back(
    readings: Readings, weights: NDArray[Any], share: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which readings to keep back, and whether they are a fair sample.

    The order is fixed, and each block gives up as many. Readings that nothing else can replace are
    passed over: those that dominate y, such as an image's lowest frequencies, and those without
    which an entry would go unseen.
    """
    y, blocks, each = readings.on_host(readings.y)[:, 0], readings.A.blocks, weights
    is_read = (weights := weights.mean(axis=1)) > 0  # channels keep back the same readings
    rows = is_read.sum(axis=1) // blocks
    if ((count := np.maximum(1, np.round(share * rows))) >= rows).any():
        raise ValueError(
            f"holdout={share} leaves none of the {is_read.sum(axis=1).min()} measurements to "
            "recover from; lower it"
        )
    sizes = np.abs(y - quantile(y.real, is_read, 0.5)) * np.sqrt(weights)
    is_dominant = (sizes > _DOMINANT * quantile(sizes, is_read, 0.5)) & (readings.sensor is None)
    order = np.random.default_rng(0).permuted(np.arange(y.shape[1]).reshape(blocks, -1), axis=1)
    is_free, held = (is_read & ~is_dominant)[:, order], np.zeros(y.shape, bool)
    held[:, order] = is_free & (np.cumsum(is_free, axis=2) <= count[:, None, None])
    held = held[:1] if (held == held[:1]).all() else held
    needed = held & readings.irreplaceable(each * ~held[:, None], each).any(axis=1)
    is_fair = np.sum((sizes * is_dominant) ** 2, axis=1) <= np.sum(sizes**2, axis=1) / 2
    return (held & ~needed)[:, None], is_fair & (2 * needed.sum(axis=1) < held.sum(axis=1))


def equivalent_errors(
    sensor: Sensor, made: tuple[Any, Any], held: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Errors of alternating sign, as large as those by which `A x + B c` misses a sensor's `held`
    readings. Their size is its posterior mean, under a prior that is flat in it.
    """
    unit = np.maximum(np.abs(made[0]).mean(axis=2, keepdims=True), 1e-300)
    sensor, mean, sizes = sensor.in_units(unit), sum(made) / unit, np.geomspace(1e-7, 10, 48)
    wrong = sensor.log_cauchy(made[1] / unit + 0 * mean, 3 + 0 * unit) + np.log(_WRONG)
    logs = [np.logaddexp(sensor.evidence(mean, size**2 + 0 * unit).log, wrong) for size in sizes]
    totals = np.where(held, logs, 0).sum(axis=3).transpose(1, 2, 0) + np.log(sizes)
    chances = np.exp(totals - totals.max(axis=2, keepdims=True))
    size = unit * (chances @ sizes / chances.sum(axis=2))[..., None]
    return size * held * (-1.0) ** np.cumsum(held, axis=2)


def estimated_error(
    y: NDArray[Any],
    residual: NDArray[Any],
    weights: NDArray[Any],
    held: NDArray[np.bool_],
    noise: NDArray[np.float64],
    free: NDArray[Any],
    orthogonal_in: int,
) -> NDArray[np.float64]:
    """The relative errors, (signals, channels), of signals that have so many `free` entries.

    A random row sees an error in the same proportion as it sees the signal. Noise in the rows looks
    like error, and is taken out if its norm is known. Rows may be `orthogonal_in` a dimension n.
    """
    held, free = held & (weights > 0), free[:, None]
    is_read, root = weights > 0, np.sqrt(weights)
    scale = np.abs(y * root).max(axis=2)
    y, residual = (each * root / scale[..., None] for each in (y, residual))
    unseen, used = held.sum(axis=2), (is_read & ~held).sum(axis=2)
    is_even = ((weights == weights.max(axis=2, keepdims=True)) | ~is_read).all(axis=2)
    is_orthogonal = is_even & (orthogonal_in > 0)
    # A mean in A adds the same to every measurement, and says little about the error.
    is_centred = ~is_orthogonal & (unseen >= 8)

    def energy(values: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[np.float64]:
        mean = np.sum(values * mask, axis=2) / mask.sum(axis=2) * is_centred
        return np.sum(np.abs(values - mean[..., None]) ** 2 * mask, axis=2)

    signal = energy(y, is_read) / (used + unseen)
    error = energy(residual, held) / (unseen - is_centred)
    variance = np.minimum((noise / scale) ** 2 / (used + unseen), signal / 2)
    # Least squares on the right support would leave this much, however the sample fell.
    error = np.maximum(error - variance, variance * free / np.maximum(used - free, free))
    # With orthogonal rows, the error is nearly orthogonal to those that were used.
    spread = (error * (orthogonal_in - used) + energy(residual, ~held)) / max(orthogonal_in, 1)
    found = np.sqrt(np.where(is_orthogonal, spread, error) / np.maximum(signal - variance, 1e-300))
    return np.where(scale > 0, np.where(found < np.inf, found, np.inf), 0.0)
