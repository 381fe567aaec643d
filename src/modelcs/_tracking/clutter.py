"""Learning how often noise looks like a ridge, as `_kernels.ridges.evidence` needs to know."""

import numpy as np
from scipy import ndimage, optimize

from .._kernels.ridges.evidence import STRENGTHS
from .._kernels.ridges.fit import OUTLIER
from .robust import Floats

_PRECISION = 0.1  # of the log of a share
_LOOKS = 3  # on each side, which must show no ridge; one that blinks is lit in some of them


def clutter(response: Floats, coverage: Floats, tau: Floats, reach: int) -> Floats:
    """Its share for each of `STRENGTHS`, from the pixels with no ridge before or after them.

    Looks are independent, so that choice leaves out the ridges and does not bias the noise. A ridge
    covers `reach` rows on each side, and may move by one more in each column.
    """
    lags = np.round(tau).astype(int)
    is_bright = ndimage.maximum_filter1d(response > OUTLIER, 2 * (reach + int(np.median(lags))) + 1)
    is_calm = np.ones_like(is_bright)
    for lag in np.unique(lags):
        rows = is_bright[:, lags == lag]
        others = [np.roll(rows, look * lag, axis=0) for look in range(-_LOOKS, _LOOKS + 1) if look]
        is_calm[:, lags == lag] = ~np.any(others, axis=0)
    response, coverage = np.minimum(response[is_calm], STRENGTHS[0]), coverage[is_calm]
    excesses = (np.expm1(s * (response - s * coverage / 2)) for s in STRENGTHS)
    return np.array([_most_likely(each, 1 / (is_calm.size + 1)) for each in excesses])


def _most_likely(excesses: Floats, least: float) -> float:
    """The share e, from `least` to a half, with the greatest sum of log(1 + e (R - 1))."""

    def slope(log_share: float) -> float:
        return float(np.sum(excesses / (1 + np.exp(log_share) * excesses)))

    ends = np.log([least, 1 / 2])
    if slope(ends[0]) <= 0:
        return least
    if slope(ends[1]) >= 0:
        return 1 / 2
    return float(np.exp(optimize.brentq(slope, *ends, xtol=_PRECISION)))
