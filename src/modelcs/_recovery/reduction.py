"""From weighted readings with an offset to a plain problem, `y = A x + white noise`.

Each row is scaled by the root of its weight; an offset is projected out; and rows of weight zero,
or that see nothing, are dropped.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .._operators.base import LinearMap
from .._operators.centred import centre, centred, directions
from .._operators.weighted import weighted
from .readings import Readings


class Plain(NamedTuple):
    """A plain problem."""

    A: LinearMap
    y: Array
    unseen: Array
    """The measurements that see nothing."""
    unit: float
    """The weighted measurements are y times this."""


def reduced(readings: Readings, y: Array, weights: NDArray[Any], has_offset: bool) -> Plain:
    """For some rows `y` of `readings.y`, which share their `weights`."""
    A, backend, unit = readings.A, backend_of(y), float(np.sqrt(weights.max()))
    gains = np.sqrt(readings.for_rows(weights)) / unit
    if A.stored and (has_offset or (gains != 1).any()):
        A.column_norms(y)  # to refuse a NaN where it is, before it is dropped or spread
    if (gains != 1).any():
        A, keep = weighted(A, gains, y)
        gains = gains[keep]
        y = backend.gather(y, backend.upload(keep[None])) * backend.upload(gains, backend.dtype(y))
    if has_offset:
        offsets = directions(gains, A.blocks * readings.parts)
        A, y = centred(A, offsets, y), centre(y, offsets)
    blind = A.zero_rows(y)
    if not blind.any() or blind.all():
        return Plain(A, y, y[:, :0], unit)
    keep, drop = np.flatnonzero(~blind), np.flatnonzero(blind)
    y, unseen = (backend.gather(y, backend.upload(rows[None])) for rows in (keep, drop))
    return Plain(A.rows(keep), y, unseen, unit)
