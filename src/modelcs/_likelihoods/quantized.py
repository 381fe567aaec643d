"""An analogue-to-digital converter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import ArrayLike
from .instrument import Arrange, Described, real_array
from .sensor import Sensor, as_parts, from_parts


@dataclass(frozen=True, eq=False)
class Quantized(Described):
    """Each reading says only between which two thresholds ``A x + noise`` lies.

    y may hold any value in that cell; one that equals a threshold lies in the cell above it. The
    real and imaginary parts of a complex reading are converted apart. If nothing fixes the size of
    x, as with one threshold at 0, the result has unit norm.

    Parameters
    ----------
    thresholds : array of shape (levels,) or (m, levels)
        In increasing order: for all readings, or for each its own, as with dither. `measure`
        gives the middle of each cell, and half a mean step beyond the outer thresholds.

    Examples
    --------
    >>> import modelcs as mc
    >>> mc.measure([[1], [2], [-3]], [0.4], likelihood=Quantized([-1, 0, 1]))
    array([ 0.5,  0.5, -1.5])
    """

    thresholds: ArrayLike

    def __post_init__(self) -> None:
        values = real_array("thresholds", self.thresholds)
        if values.ndim not in (1, 2):
            raise ValueError(
                "thresholds must have shape (levels,), such as [0], or (m, levels); "
                f"got {values.shape}"
            )
        if (np.diff(values) <= 0).any():
            hint = "; one for each reading has shape (m, 1)" if values.ndim == 1 else ""
            raise ValueError(f"thresholds must increase strictly along their last axis{hint}")
        _checks.store(self, thresholds=values)

    def _limits(self, y: NDArray[Any], ends: Any) -> tuple[NDArray[Any], NDArray[Any]]:
        """Those of the cell of each part of y. The outer cells reach as far as `ends` beyond."""
        table, parts, m = np.atleast_2d(np.asarray(self.thresholds)), as_parts(y), y.shape[-1]
        if len(table) not in (1, m):
            raise ValueError(
                f"thresholds must have shape (levels,) or ({m}, levels), a row for each reading; "
                f"got {table.shape}"
            )
        if len(table) == 1:
            cells = np.searchsorted(table[0], parts, side="right")
        else:
            cells = np.count_nonzero(parts[..., None] >= table[:, None, :], axis=-1)
        table = np.hstack([table[:, :1] - ends, table, table[:, -1:] + ends])
        rows = np.arange(len(table))[:, None]
        return table[rows, cells], table[rows, cells + 1]

    def _sensor(self, y: NDArray[Any], is_read: NDArray[np.bool_], arrange: Arrange) -> Sensor:
        return Sensor(*self._limits(y, np.inf))

    def _read(self, z: NDArray[Any], rng: np.random.Generator, arrange: Arrange) -> NDArray[Any]:
        table = np.atleast_2d(np.asarray(self.thresholds))
        step = np.diff(table).mean() if table.shape[1] > 1 else max(2, np.abs(table).max())
        return from_parts(np.mean(self._limits(z, step), axis=0))
