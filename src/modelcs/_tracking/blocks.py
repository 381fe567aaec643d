"""From an image to its tracks: at which resolution they are sought, and in which blocks of columns.

Ridges are sought on a grid that is about as fine as the image's detail: a wide ridge is a few rows
across there, and the noise lasts for a few columns. They are then measured on the image itself.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backend import HOST, in_chunks
from .._kernels.ridge_fit import MEASURED, SHORTEST
from . import pixels
from .background import column_sizes
from .breaks import tracks_of
from .correlation import correlation_time
from .decibels import looks_like_decibels
from .dominant import with_dominant
from .explain import Settings, explained
from .links import chains
from .positions import positions
from .ridge import Ridge, joined
from .robust import Floats

_BLOCK, _MARGIN = 512, 40  # columns of the grid
_GRID_WIDTH, _GRID_TAU = 4.0, 3.2  # rows across a ridge, and columns to a look, that it aims at
_FEWEST_COLUMNS = 48  # that it keeps
_SAME = 1.5  # widths, within which two blocks have found one ridge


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
        width = wishes.width or pixels.likely_width(standard)
        down = max(1, int(width / _GRID_WIDTH))
        some = pixels.reduced(self._sample, 1, down)
        tau = correlation_time(
            some, column_sizes(some, self._resolution), width / down, self._resolution
        )
        across = max(1, min(int(tau.min() / _GRID_TAU), length // _FEWEST_COLUMNS))
        slope = None if wishes.max_slope is None else wishes.max_slope * across / down
        is_given = wishes.width is not None
        settings = Settings(width / down, is_given, slope, self._resolution, wishes.sensitivity)

        def block(span: tuple[int, int]) -> list[Ridge]:
            first = max(span[0] - _MARGIN * across, 0)
            part = self._linear(self._values[first : span[1] + _MARGIN * across])
            found = with_dominant(
                _measured(part, across, down, settings), part, width, wishes.max_slope
            )
            found = [replace(ridge, start=ridge.start + first) for ridge in found]
            return [ridge for ridge in found if ridge.start < span[1] and ridge.stop > span[0]]

        borders = np.linspace(0, length, 1 + -(-length // (_BLOCK * across))).astype(int).tolist()
        found = in_chunks(block, list(itertools.pairwise(borders)), HOST, "tracking", progress)
        return _stitched(found, borders)


def _finite(part: Floats) -> Floats:
    return np.where(np.isfinite(part), part, np.nan).astype(float, order="C")


def _measured(image: Floats, across: int, down: int, settings: Settings) -> list[Ridge]:
    """Find the ridges on the grid, and measure their rows in each column of the image."""
    canvas = explained(pixels.reduced(image, across, down), settings)
    model = (
        canvas.scene.level.repeat(across, 0).repeat(down, 1)[: len(image), : image.shape[1]].copy()
    )
    ridges = []
    for each in tracks_of(canvas):
        columns = np.arange(each.start * across, min(each.stop * across, len(image)))
        places, own = (columns + 0.5) / across - 0.5, np.arange(each.start, each.stop)
        rows, heights, widths, *_ = (np.interp(places, own, curve) for curve in each.curves)
        ridge = Ridge.guessed(int(columns[0]), (rows + 0.5) * down - 0.5, heights, widths * down)
        ridge.curves[MEASURED, ~canvas.is_lit(each).repeat(across)[: len(ridge)]] = np.nan
        ridge.draw(model)
        ridges.append(ridge)
    for ridge in ridges:
        ridge.curves[MEASURED] += positions(ridge, image, model) - ridge.rows
    return ridges


def _distance(left: Ridge, right: Ridge, border: int) -> float:
    """The mean distance of two blocks' ridges around their border, in widths."""
    start = max(left.start, right.start, border - _MARGIN // 2)
    stop = min(left.stop, right.stop, border + _MARGIN // 2)
    if not start < border < stop:
        return np.inf
    apart = np.abs(left.part(start, stop).rows - right.part(start, stop).rows)
    return float(apart.mean()) / max(left.width, 1)


def _stitched(blocks: list[list[Ridge]], borders: list[int]) -> list[Ridge]:
    tracks = [[track.part(0, borders[1])] for track in blocks[0]]
    ends = list(tracks)
    for (before, after), (border, stop) in zip(
        itertools.pairwise(blocks), itertools.pairwise(borders[1:]), strict=True
    ):
        old, costs = len(before), np.full((len(before) + len(after),) * 2, np.inf)
        crossing = [at for at, track in enumerate(before) if track.stop > border]
        for a, b in itertools.product(crossing, range(len(after))):
            costs[a, old + b] = _distance(before[a], after[b], border)
        continued = {chain[1] - old: ends[chain[0]] for chain in chains(costs, _SAME) if chain[1:]}
        ends = [continued.get(at, []) for at in range(len(after))]
        tracks += [parts for parts in ends if not parts]
        for parts, track in zip(ends, after, strict=True):
            parts.append(track.part(border, stop))
    return [track for track in map(joined, tracks) if len(track) >= SHORTEST]
