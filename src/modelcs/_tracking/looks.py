"""For how many columns the noise lasts.

Overlapping frames, repeated columns and narrow filters all make neighbouring columns share their
noise. With the autocorrelation rho, a sum over many columns then varies as if it held one
independent look in every

    tau = 1 + 2 (rho(1) + rho(2) + ...)

columns. Ridges last too, so tau is measured in two ways that they hardly disturb.
"""

import numpy as np
from scipy import ndimage

from .statistics import Floats, moments, quantiles

_LAGS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
_NEGLIGIBLE = 0.15  # a correlation that slow changes of the background give by themselves
_QUICKER = 0.6  # the quantile over the bands, some of which ridges slow down
# What outlasts the quickest detail by more, or is renewed by less in that time, is ridges.
_MOST_SLOWER, _LEAST_FRESH = 6.0, 0.08
_CLIP, _KEPT = 6.0, 0.975  # of a squared step; and the share of Gaussian variance within that
_MOST_SILL = 1.4  # the variogram at long lags, over the robust variance
_BETWEEN = 0.3  # a quantile of the differences that is low enough to lie between ridges
_RENEWED = 1.3  # times tau: the lag from which noise is no longer correlated
_TROUGH = 0.25  # a negative correlation along the rows
_BAND = 8  # rows
# Gaussian correlations of many lengths, and the variance of second differences over first ones.
_RHO = np.exp(-(np.arange(1, 1000)[:, None] ** 2) / (2 * np.geomspace(0.3, 300, 60) ** 2))
_RATIOS = (3 - 4 * _RHO[0] + _RHO[1]) / (1 - _RHO[0])


def tau(standard: Floats, image: Floats) -> Floats:
    """For each row of an image, whose noise has an even size in `standard`.

    Where ridges are dense, they set that size and tau may be below 1.
    """
    if len(image) < _BAND:
        return np.ones(image.shape[1])
    quickest, (lags, rho) = _by_smoothness(image), _correlations(standard)
    end = np.argmax(np.append(rho, 0) < _NEGLIGIBLE) + 1
    counted, fresh = np.where(rho < _NEGLIGIBLE, 0, rho)[:end], 1 - np.append(rho, 0)[1] + 1e-12
    # No noise lasts longer than one that forgets at a steady rate.
    slow = min(2 * float(np.trapezoid(counted, lags[:end])), 2 / fresh - 1)
    slow = np.clip(slow, quickest, _MOST_SLOWER * quickest)
    # What is still correlated when all noise has been renewed is ridges.
    is_late = lags >= _RENEWED * slow[:, None]
    ridges = np.max(np.abs(rho) * is_late, axis=1) * (fresh < 1 - _NEGLIGIBLE)
    share = np.clip((1 - ridges) / (1 - 2 * _NEGLIGIBLE), 0.1, 1)
    found = slow * share * np.minimum(1.0, fresh * quickest**2 / _LEAST_FRESH)
    if _oscillates(image):
        found = np.minimum(found, 1.0)
    # Whatever changes from one column to the next is noise.
    steps = moments(np.diff(standard, axis=0)[:: 1 + len(image) // 64].reshape(1, -1)).deviation
    return np.maximum(found, np.minimum(steps**2 / 2, 1.0))


def _oscillates(image: Floats) -> bool:
    """Whether crests have troughs beside them, as in a section, whose traces share only events."""
    rows = np.nan_to_num(image[:: 1 + len(image) // 64])
    low, high = np.quantile(rows, [0.05, 0.95])
    if not high / 2 < -low < 2 * high:
        return False
    rows = np.tanh(rows / (2 * np.median(np.abs(rows)) + 1e-300))
    lags = np.fft.irfft(np.mean(np.abs(np.fft.rfft(rows, 2 * rows.shape[1])) ** 2, axis=0))
    return bool(lags[: 1 + rows.shape[1] // 8].min() / (lags[0] + 1e-300) < -_TROUGH)


def _correlations(standard: Floats) -> tuple[Floats, Floats]:
    """Lags, and rho in a typical band of rows, from how far the values move over each."""
    bands, lags = _bands(standard), _LAGS[max(2, len(standard) / 4) > _LAGS]
    variances = moments(bands.reshape(len(bands), -1)).deviation[:, None] ** 2 + 1e-300

    def variogram(lag: int) -> float:
        steps = (bands[:, lag:] - bands[:, :-lag]).reshape(len(bands), -1) ** 2 / 2
        steps = np.minimum(steps / variances, _CLIP)
        means = np.nansum(steps, axis=1) / np.maximum(np.count_nonzero(steps == steps, axis=1), 1)
        return float(np.quantile(means, _QUICKER))

    # Skewed noise moves by more than its robust deviation says.
    sill = float(np.clip(variogram(lags[-1]), _KEPT, _MOST_SILL))
    rho = [1.0, 1 - variogram(1) / sill]
    rho += [1 - variogram(lag) / sill for lag in lags[2:]] if rho[1] > _NEGLIGIBLE else []
    return lags[: len(rho)], np.array(rho)


def _by_smoothness(image: Floats) -> Floats:
    """Tau for each row, from second differences over first ones, which the fastest noise sets.

    Under the correlation `exp(-k^2 / 2 l^2)` their variances have a ratio that depends on l alone.
    """
    bands = _bands(image)
    first, second = (
        quantiles(np.abs(np.diff(bands, order, axis=1)).reshape(len(bands), -1), _BETWEEN)[0]
        for order in (1, 2)
    )
    found = np.where(first > 0, (second / (first + 1e-300)) ** 2, 3)
    taus = np.interp(-found, -_RATIOS, 1 + 2 * _RHO.sum(axis=0))
    logs = ndimage.median_filter(np.log(taus), 3, mode="nearest")
    centres = (np.arange(len(bands)) + 0.5) * bands.shape[2] - 0.5
    return np.exp(np.interp(np.arange(image.shape[1]), centres, logs))


def _bands(image: Floats) -> Floats:
    """(bands, columns, rows)."""
    rows = min(_BAND, image.shape[1])
    return image[:, : image.shape[1] // rows * rows].reshape(len(image), -1, rows).swapaxes(0, 1)
