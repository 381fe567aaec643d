"""Whether an image is in decibels, from its floor or from its noise."""

import math

import numpy as np
from scipy import ndimage, stats

from .._kernels.ridges.fit import OUTLIER
from . import robust
from .robust import Floats

_MOST = 700  # decibels from the least value to the greatest; float64 holds little more
_ROUND, _ROUNDING = 5, 0.05  # a floor lies a multiple of this below the peak, to within so much
_LEAST = 20  # decibels from the floor to the peak
_FLOORED = 0.01  # the share of the pixels that lie on it, at least
_SPREAD = 2, 40  # of the noise's second differences: from long averages to single squares
_SKEW = 0.15  # theirs is above this even for means of several looks


def looks_like_decibels(image: Floats) -> bool:
    """Of an image [column, row] that has some finite pixels, and NaN elsewhere."""
    low, high = np.nanmin(image), np.nanmax(image)
    if high - low > _MOST or not (np.nan_to_num(image) % 1).any():  # counts, or a picture's greys
        return False
    return _has_floor(image, low, high) or _has_dips(image, low)


def _has_floor(image: Floats, low: float, high: float) -> bool:
    """One that lies a round number of decibels below the peak, as librosa's does."""
    is_round = abs(math.remainder(high - low, _ROUND)) < _ROUNDING and round(high - low) >= _LEAST
    return bool(is_round and low < 0 and np.mean(image == low) > _FLOORED)


def _has_dips(image: Floats, low: float) -> bool:
    """Noise in decibels has deep dips and no tall peaks, and a spread of a few units.

    Magnitudes have dips too where frames overlap, but theirs all end just above zero.
    """
    offsets = image - robust.median(image.ravel())
    is_ridge = offsets > OUTLIER * robust.scale(offsets.ravel())  # one that blinks would have dips
    noise = np.where(ndimage.binary_dilation(is_ridge, [[1, 1, 1]], 2), np.nan, image)
    # Overlapping frames show the noise's whole spread only at some lag.
    for lag in 2 ** np.arange(len(image).bit_length() - 2):
        bends = noise[2 * lag :] - 2 * noise[lag:-lag] + noise[: -2 * lag]
        bends = bends[np.isfinite(bends) & (bends != 0)]
        if bends.size and (spread := robust.scale(bends)) >= _SPREAD[0]:
            skew = stats.skew((bends / spread).clip(-2 * OUTLIER, 2 * OUTLIER))
            is_skewed = skew > max(_SKEW, OUTLIER * np.sqrt(6 / bends.size))
            return bool(is_skewed and spread < _SPREAD[1] and not 0 <= low < spread / 2)
    return False
