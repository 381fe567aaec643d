"""The sums that projections maximise, kept within the floating-point range."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_FLOAT = np.finfo(np.float64)
_PEAK = 1e260


class Weights(NamedTuple):
    """`abs(x) ** p`, scaled to near the top of the floating-point range, and zero only where x is.

    That leaves 570 orders of magnitude below the largest weight, and room above it for sums.
    """

    values: NDArray[np.float64]
    p: float
    peak: float
    """The largest weight."""
    top: float
    """The largest `abs(x)`."""

    def unscaled(self, total: float) -> float:
        """A sum of weights in the signal's own units, rounded up."""
        rounding = 1 + 8 * _FLOAT.eps * min(self.p + 256, 1e12)
        with np.errstate(over="ignore", under="ignore"):
            share = max(total, 0.0) ** (1 / self.p) / self.peak ** (1 / self.p)
            return float(rounding * np.float64(share * self.top) ** self.p)


def weigh(x: NDArray[Any], p: float) -> Weights:
    """The weights of a signal's entries."""
    values, tops = _weighed(x[None], p)
    return Weights(values[0], p, (_PEAK ** (1 / p)) ** p, tops.item())


def weigh_each(signals: NDArray[Any], p: float) -> NDArray[np.float64]:
    """Their `values`, for a stack of signals."""
    return _weighed(signals, p)[0]


def _weighed(x: NDArray[Any], p: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    with np.errstate(all="ignore"):
        values = np.abs(x.astype(np.result_type(x, np.float64), copy=False), order="C")
        if not np.isfinite(values.max()):  # an iterate that has overflowed
            values = np.nan_to_num(values)
        tops = values.max(axis=tuple(range(1, x.ndim)), keepdims=True)
        values /= np.where(tops > 0, tops, 1.0)
        values *= _PEAK ** (1 / p)
        values **= p
        if values.min() < _FLOAT.tiny:
            np.maximum(values, _FLOAT.tiny, out=values, where=x != 0)
    return values, tops
