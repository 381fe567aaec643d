"""From an image as the user gave it to its tracks."""

from typing import NamedTuple

import numpy as np

from .._kernels.ridges.fit import SHORTEST
from . import pixels
from .blocks import in_blocks
from .decibels import looks_like_decibels
from .dominant import with_dominant
from .explain import Settings, explained
from .grid import grid_for, likely_width
from .ridge import Ridge
from .robust import Floats


class Wishes(NamedTuple):
    """The arguments of `track`."""

    scale: str
    width: float | None
    max_slope: float | None
    dark: bool
    sensitivity: float


class Image:
    """An image with some finite pixels, as magnitudes of at most 1, in which ridges are bright."""

    def __init__(self, values: Floats, wishes: Wishes) -> None:
        self._values, self._wishes, is_finite = values, wishes, np.isfinite(values)
        low = float(values.min(where=is_finite, initial=np.inf))
        high = self._high = float(values.max(where=is_finite, initial=-np.inf))
        self.looks_dark = False
        """Whether `tracks` has seen dark ridges instead."""
        self.is_empty = low == high or values.shape[1] <= 2 or len(values) < SHORTEST
        some = pixels.sample(values)
        # Dark ridges in noise have the deep dips of decibels.
        is_open = wishes.scale == "auto" and not (wishes.dark or self.is_empty)
        self._is_db = wishes.scale == "db" or (is_open and looks_like_decibels(_finite(some)))
        self.unit = float(np.power(10, high / 20)) if self._is_db else max(high, -low) or 1.0
        self._sample = self._linear(some)
        self._resolution = pixels.resolution(self._sample, self._is_db)

    def _linear(self, part: Floats) -> Floats:
        part = _finite(part)
        part = 10 ** ((part - self._high) / 20) if self._is_db else part / self.unit
        return -part if self._wishes.dark else part

    def tracks(self, progress: bool) -> list[Ridge]:
        """With heights in `unit`."""
        if self.is_empty:
            return []
        wishes, length = self._wishes, len(self._values)
        standard = pixels.standardised(self._sample, self._resolution)
        self.looks_dark = not wishes.dark and pixels.has_dark_ridges(standard)
        width = wishes.width or likely_width(standard)
        grid = grid_for(self._sample, length, width, self._resolution)
        settings = Settings(
            width=width / grid.down,
            is_width_given=wishes.width is not None,
            max_slope=wishes.max_slope and wishes.max_slope * grid.across / grid.down,
            resolution=self._resolution,
            sensitivity=wishes.sensitivity,
        )

        def tracks_in(columns: slice) -> list[Ridge]:
            part = self._linear(self._values[columns])
            found = grid.tracks(explained(grid.reduced(part), settings), part)
            return with_dominant(found, part, width, wishes.max_slope)

        return in_blocks(tracks_in, length, grid.across, progress)


def _finite(part: Floats) -> Floats:
    return np.where(np.isfinite(part), part, np.nan).astype(float, order="C")
