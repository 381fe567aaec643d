"""What `track` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend import UsersArray, to_host

_FIELDS = ("track", "column", "row", "amplitude", "measured")


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """The ridges of an image, strongest first. ``len(tracks)`` is their number.

    Attributes
    ----------
    rows : array of shape (count, columns)
        Each track's row, to a fraction of a pixel; NaN before it starts and after it stops.
    amplitudes : array of shape (count, columns)
        Its height above the background, or NaN. For decibels, this is in magnitudes.
    scores : array of shape (count,)
        Its strength: the 2-norm of its amplitudes.
    measured : array of shape (count, columns)
        The row that each column shows by itself, unsmoothed; NaN also where the track was only
        bridged. Use it for statistics of the motion, such as a diffusion constant.
    """

    rows: UsersArray
    amplitudes: UsersArray
    scores: UsersArray
    measured: UsersArray = None

    def __len__(self) -> int:
        return self.rows.shape[0]

    def __repr__(self) -> str:
        return f"Tracks(count={len(self)}, columns={self.rows.shape[1]})"

    def to_records(self) -> list[dict[str, Any]]:
        """One dict for each point, with ``track``, ``column``, ``row``, ``amplitude`` and
        ``measured``.

        ``pandas.DataFrame`` takes the list as it is.
        """
        rows, amplitudes = to_host(self.rows), to_host(self.amplitudes)
        measured = rows if self.measured is None else to_host(self.measured)
        at = np.nonzero(np.isfinite(rows))
        fields = (each.tolist() for each in (*at, rows[at], amplitudes[at], measured[at]))
        return [dict(zip(_FIELDS, point, strict=True)) for point in zip(*fields, strict=True)]
