"""Statistics of the rows of an array, which ignore NaN and outliers."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]

_CLIP = 3.0  # deviations
_KEPT = 0.985  # the deviation of Gaussian noise that is left after clipping it there


def quantiles(values: Floats, *shares: float) -> Floats:
    """(shares, rows), with zeros for a row that has no values."""
    ordered = np.sort(values, axis=1)
    last = np.maximum(np.count_nonzero(values == values, axis=1) - 1, 0)
    found = ordered[np.arange(len(values)), np.round(np.outer(shares, last)).astype(int)]
    return np.where(found == found, found, 0)


class Moments(NamedTuple):
    """One of each for each row."""

    mean: Floats
    deviation: Floats
    size: Floats


def moments(values: Floats) -> Moments:
    """Those of the values near the median. Ridges lie above it, so the start is from below."""
    low, mean, high, top = quantiles(values, 0.16, 0.5, 0.84, 0.98)
    # Where most values are equal, as sparse counts are, the others show the spread.
    deviation = np.where(mean > low, mean - low, np.where(high > mean, high - mean, top - mean))
    for _ in range(2):
        offsets = values - mean[:, None]
        is_near = np.abs(offsets) <= _CLIP * deviation[:, None]
        offsets, size = np.where(is_near, offsets, 0), np.count_nonzero(is_near, axis=1)
        shift = offsets.sum(axis=1) / np.maximum(size, 1)
        variance = np.vecdot(offsets, offsets) / np.maximum(size, 1) - shift**2
        mean, deviation = mean + shift, np.sqrt(np.maximum(variance, 0)) / _KEPT
    return Moments(mean, deviation, size)


def shrunk(values: Floats, errors: Floats, towards: Floats | float) -> Floats:
    """Estimates with the variances `errors`, drawn in as far as their spread may be chance."""
    offsets = values - towards
    real = max(float(np.mean(offsets**2 - 1.5 * np.minimum(errors, 4 * np.median(errors)))), 0.0)
    real = np.maximum(real, offsets**2 - 9 * errors)
    return towards + offsets * real / (real + errors + 1e-300)
