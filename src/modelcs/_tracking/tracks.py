"""What `track` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend import UsersArray, to_host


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
        """One dict for each point, with ``track``, ``column``, ``row`` and ``amplitude``.

        ``pandas.DataFrame`` takes the list as it is.
        """
        rows, amplitudes = to_host(self.rows), to_host(self.amplitudes)
        at = np.nonzero(np.isfinite(rows))
        points = zip(*(each.tolist() for each in (*at, rows[at], amplitudes[at])), strict=True)
        return [dict(zip(("track", "column", "row", "amplitude"), p, strict=True)) for p in points]
