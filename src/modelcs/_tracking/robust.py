"""Statistics along the last axis of an array, which ignore NaN and outliers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._kernels.ridges.fit import OUTLIER

Floats: TypeAlias = NDArray[Any]

TINY = 1e-30
"""Guards a division by zero. Images are scaled to at most 1."""

QUIET = 0.2
"""The share of an image that is taken to be free of ridges, however many it has."""
MEDIAN_SIZE = float(special.ndtri(3 / 4))
"""The median of |x|, for a standard normal x."""


def mean(values: Floats) -> Floats:
    """NaN where there are no values."""
    is_known = values == values
    return np.where(is_known, values, 0).sum(axis=-1) / np.count_nonzero(is_known, axis=-1)


def quantile(values: Floats, share: float) -> Floats:
    """Between the two nearest values; NaN where there are none."""
    place = share * (np.count_nonzero(values == values, axis=-1) - 1)
    around = np.stack([np.floor(place), np.ceil(place)], axis=-1).astype(int)
    return np.take_along_axis(np.sort(values), around, axis=-1).mean(axis=-1)


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)


def location(values: Floats) -> Floats:
    """The mean of noise of deviation 1, which ridges only add to; so it is sought from below."""
    start = quantile(values, QUIET) - special.ndtri(QUIET)
    return mean(np.where(np.abs(values - start[..., None]) < OUTLIER, values, np.nan))


def scale(values: Floats) -> Floats:
    """The deviation of Gaussian noise around zero, from its median size."""
    return median(np.abs(values)) / MEDIAN_SIZE


def deviation(values: Floats) -> Floats:
    """Like `scale`, with half its variance: the root mean square of all but the outliers."""
    is_noise = np.abs(values) <= OUTLIER * scale(values)[..., None]
    return np.sqrt(mean(np.where(is_noise, values**2, np.nan)))
