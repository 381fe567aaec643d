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
_BAND = 8  # rows
_LENGTHS = np.geomspace(0.3, 300, 60)  # of Gaussian correlations


def by_variogram(standard: Floats) -> float:
    """Tau in a typical band of rows, from how far the noise moves over each lag."""
    bands = _bands(standard)
    variances, total, before = moments(bands.reshape(len(bands), -1)).deviation ** 2, 0.0, 1.0
    for earlier, lag in zip(_LAGS, _LAGS[1:][_LAGS[1:] < len(standard) / 4], strict=False):
        steps = (bands[:, lag:] - bands[:, :-lag]).reshape(len(bands), -1) ** 2 / 2
        steps = np.minimum(steps / (variances[:, None] + 1e-300), 6.0)
        means = np.nansum(steps, axis=1) / np.maximum(np.count_nonzero(steps == steps, axis=1), 1)
        rho = 1 - float(np.quantile(means, _Q)) / 0.975
        total += (before + max(rho, 0) * (rho > _NEGLIGIBLE)) * (lag - earlier)
        if (before := rho) < _NEGLIGIBLE:
            break
    return max(total, 1.0)


_Q = 0.6


def by_smoothness(standard: Floats) -> Floats:
    """Tau for each row, from second differences over first ones, which the fastest noise sets.

    Under the correlation `exp(-k^2 / 2 l^2)` their variances have a ratio that depends on l alone.
    """
    bands = _bands(standard)
    if len(standard) < 8:
        return np.ones(standard.shape[1])
    first, second = (
        quantiles(np.abs(np.diff(bands, order, axis=1)).reshape(len(bands), -1), 0.5)[0]
        for order in (1, 2)
    )
    rho = np.exp(-(np.arange(1, 1000)[:, None] ** 2) / (2 * _LENGTHS**2))
    ratios = (3 - 4 * rho[0] + rho[1]) / (1 - rho[0])
    found = np.where(first > 0, (second / (first + 1e-300)) ** 2, 3)
    taus = np.interp(-found, -ratios, 1 + 2 * rho.sum(axis=0))
    logs = ndimage.median_filter(np.log(taus), 3, mode="nearest")
    centres = (np.arange(len(bands)) + 0.5) * bands.shape[2] - 0.5
    return np.exp(np.interp(np.arange(standard.shape[1]), centres, logs))


def _bands(image: Floats) -> Floats:
    """(bands, columns, rows)."""
    rows = min(_BAND, image.shape[1])
    return image[:, : image.shape[1] // rows * rows].reshape(len(image), -1, rows).swapaxes(0, 1)
