"""For how many columns the noise lasts.

Overlapping frames, repeated columns and narrow filters make neighbouring columns share their noise.
With the autocorrelation rho, a long sum then varies as if it held one independent look in every

    tau = 1 + 2 (rho(1) + rho(2) + ...)

columns. Rho follows from the variogram, gamma(k) = E (x[j + k] - x[j])^2 / 2, which grows with the
lag k until the noise has been renewed. Ridges make it grow again at longer lags, so the noise's
part ends at the first plateau.
"""

import numpy as np
from scipy import ndimage

from .._kernels.ridges.fit import OUTLIER
from . import robust
from .fields import Tile, field, fine_tile
from .ridge import reach
from .robust import QUIET, Floats

_PLATEAU = 1.5  # gamma(2 k) / gamma(k) below this begins it; white noise has 1, a random walk 2
_FLAT = 0.1  # of the resolution: a curvature that is none
_TIES = 17  # one column in so many counts its ties, so that a floor outvotes only stray pixels
_CHANCE = 0.02  # the mean vote that ridges and sampling give to white noise


def curvature(image: Floats, stride: int) -> Floats:
    """Second differences over so many rows, scaled to keep the size of white noise."""
    padded = np.pad(image, ((0, 0), (stride, stride)), mode="reflect")
    return (padded[:, : -2 * stride] - 2 * image + padded[:, 2 * stride :]) / np.sqrt(6)


def correlation_time(image: Floats, size: Floats, width: float, resolution: float) -> Floats:
    """Tau for each row, where the noise has about that `size` and the ridges that `width`.

    It is judged from the curvature in the valleys, to which ridges and the background add least.
    """
    stride, tile = max(1, round(width)), fine_tile(width, image.shape[1])
    lowest = ndimage.minimum_filter1d(np.nan_to_num(image, nan=np.inf), 2 * reach(width) + 1)
    values, is_valley = curvature(image, stride), image <= lowest
    values = np.where(np.abs(values) < _FLAT * resolution, 0, values / size)
    is_ridge = np.abs(values) > OUTLIER * np.fmax(robust.scale(values.ravel()), 1)
    values[ndimage.binary_dilation(is_ridge, [[1, 1, 1]], 2 * stride)] = np.nan

    lags, variogram = [0, 1], [np.zeros(image.shape[1]), np.ones(image.shape[1])]
    # It is followed for two octaves into the plateau, where slowly fading noise still adds to it.
    octaves_left, growth = np.full(image.shape[1], 2), np.full(image.shape[1], np.inf)
    while octaves_left.any() and 2 * (lag := lags[-1]) <= len(image) / 2:
        first, near, far = values[: -2 * lag], values[lag:-lag], values[2 * lag :]
        votes = np.sign(np.abs(far - first) - np.abs(near - first))
        is_tie = votes == 0
        is_tie[::_TIES] = False
        votes[is_tie | ~is_valley[: len(votes)]] = np.nan
        longer = tile._replace(columns=tile.columns * 2 * lag)
        growth = np.where(octaves_left, np.minimum(growth, _growth(votes, longer)), 1)
        octaves_left = np.where(growth > 1, octaves_left - (growth < _PLATEAU), 0)
        lags.append(2 * lag)
        variogram.append(variogram[-1] * growth)
    tau = 2 * np.trapezoid(1 - np.array(variogram) / variogram[-1], lags, axis=0)
    # The beating of a strong ridge, or chance, hides slow noise in some rows. Too short a tau gives
    # false tracks, so no row's may be far below those around it.
    around = ndimage.median_filter(tau, image.shape[1], mode="mirror")
    return np.maximum(np.maximum(tau, around), np.median(tau) / 2)


def _growth(votes: Floats, tile: Tile) -> Floats:
    """The ratio g = gamma(2 k) / gamma(k) for each row, in the columns where it is low.

    Each pixel votes on whether it changes more over 2 k columns than over k, so neither loudness
    nor distribution matters. For Gaussian noise, the mean vote v has

        sin(pi v / 2) = (g - 1) / sqrt(1 + 2 g).
    """
    excess = robust.quantile(field(votes, tile, robust.mean).T, QUIET) - _CHANCE
    sine = np.sin(np.pi / 2 * excess.clip(0, 1))
    return 1 + sine**2 + sine * np.sqrt(sine**2 + 3)
