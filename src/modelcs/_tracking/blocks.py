"""From an image to its tracks: at which resolution they are sought, and in which blocks of columns.

Ridges are sought on a grid that is about as fine as the image's detail: a wide ridge is a few rows
across there, and the noise lasts for a few columns. They are then measured on the image itself.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backend import HOST, in_chunks
from .._kernels import ridge_fit
from . import looks, pixels
from .crest import Track, followed
from .dominant import with_dominant
from .explain import Settings, explained
from .links import chains
from .ridge import SHORTEST, Ridge, joined
from .statistics import Floats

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
        self.is_empty = low == high or values.shape[1] < 3
        some = pixels.sample(values)
        # Dark ridges in noise have the deep dips of decibels.
        is_open = wishes.scale == "auto" and not (wishes.dark or self.is_empty)
        self._is_db = wishes.scale == "db" or (
            is_open and pixels.looks_like_decibels(_finite(some))
        )
        self.unit = float(np.power(10, high / 20)) if self._is_db else max(high, -low) or 1.0
        self._sample = self._linear(some)
        self._dither = pixels.resolution(self._sample, self._is_db)

    def _linear(self, part: Floats) -> Floats:
        part = _finite(part)
        part = 10 ** ((part - self._high) / 20) if self._is_db else part / self.unit
        return -part if self._wishes.dark else part

    def _dithered(self, part: Floats, seed: int) -> Floats:
        """Seeded noise stands in for what lies below the resolution, so every image has some."""
        return part + np.random.default_rng(seed).normal(0, self._dither, part.shape)

    def tracks(self, progress: bool) -> list[Track]:
        """With heights in `unit`."""
        if self.is_empty:
            return []
        wishes, length = self._wishes, len(self._values)
        standard = pixels.standardised(some := self._dithered(self._sample, 0))
        self.looks_dark = not wishes.dark and pixels.has_dark_ridges(standard)
        width = wishes.width or pixels.likely_width(standard)
        tau = float(looks.tau(standard, some).min())
        across = max(1, min(int(tau / _GRID_TAU), length // _FEWEST_COLUMNS))
        down = max(1, int(width / _GRID_WIDTH))
        slope = None if wishes.max_slope is None else wishes.max_slope * across / down
        settings = Settings(width / down, wishes.width is not None, slope, wishes.sensitivity)

        def block(span: tuple[int, int]) -> list[Track]:
            first = max(span[0] - _MARGIN * across, 0)
            part = self._linear(self._values[first : span[1] + _MARGIN * across])
            grid = self._dithered(pixels.reduced(part, across, down), first)
            found = _measured(part, grid, across, down, settings)
            found = with_dominant(found, part, width, wishes.max_slope)
            found = [
                each._replace(ridge=replace(each.ridge, start=each.ridge.start + first))
                for each in found
            ]
            return [
                each for each in found if each.ridge.start < span[1] and each.ridge.stop > span[0]
            ]

        borders = np.linspace(0, length, 1 + -(-length // (_BLOCK * across))).astype(int).tolist()
        found = in_chunks(block, list(itertools.pairwise(borders)), HOST, "tracking", progress)
        return _stitched(found, borders)


def _finite(part: Floats) -> Floats:
    return np.where(np.isfinite(part), part, np.nan).astype(float, order="C")


def _measured(
    image: Floats, grid: Floats, across: int, down: int, settings: Settings
) -> list[Track]:
    """Find the ridges on the grid, and follow their crests in the image."""
    canvas, found = explained(grid, settings)
    ridges, noises = [], []
    for each in found:
        columns = np.arange(each.start * across, min(each.stop * across, len(image)))
        places = (columns + 0.5) / across - 0.5 - each.start
        rows, heights, widths, noise = (
            np.interp(places, np.arange(len(each.rows)), values)
            for values in (each.rows, canvas.heights(each), each.widths, each.under(canvas.noise))
        )
        ridges.append(Ridge(int(columns[0]), (rows + 0.5) * down - 0.5, heights, widths * down))
        noises.append(noise * (across * down) ** 0.5)
    rest = image.copy()
    if across == down == 1:
        rest[canvas.known == 0] = np.nan
    for ridge in ridges:
        ridge_fit.draw(rest[ridge.columns], ridge.rows, -ridge.heights, ridge.widths)
    rough = pixels.roughness(image)
    return [
        followed(rest, ridge, rough * noise) for ridge, noise in zip(ridges, noises, strict=True)
    ]


def _distance(left: Ridge, right: Ridge, border: int) -> float:
    """The mean distance of two blocks' ridges around their border, in widths."""
    start = max(left.start, right.start, border - _MARGIN // 2)
    stop = min(left.stop, right.stop, border + _MARGIN // 2)
    if not start < border < stop:
        return np.inf
    apart = np.abs(left.part(start, stop).rows - right.part(start, stop).rows)
    return float(apart.mean()) / max(left.width, 1)


def _part(track: Track, start: int, stop: int) -> Track:
    ridge = track.ridge.part(start, stop)
    first = ridge.start - track.ridge.start
    return Track(ridge, track.measured[first : first + len(ridge.rows)])


def _stitched(blocks: list[list[Track]], borders: list[int]) -> list[Track]:
    tracks = [[_part(track, 0, borders[1])] for track in blocks[0]]
    ends = list(tracks)
    for (before, after), (border, stop) in zip(
        itertools.pairwise(blocks), itertools.pairwise(borders[1:]), strict=True
    ):
        old, costs = len(before), np.full((len(before) + len(after),) * 2, np.inf)
        crossing = [at for at, track in enumerate(before) if track.ridge.stop > border]
        for a, b in itertools.product(crossing, range(len(after))):
            costs[a, old + b] = _distance(before[a].ridge, after[b].ridge, border)
        continued = {chain[1] - old: ends[chain[0]] for chain in chains(costs, _SAME) if chain[1:]}
        ends = [continued.get(at, []) for at in range(len(after))]
        tracks += [parts for parts in ends if not parts]
        for parts, track in zip(ends, after, strict=True):
            parts.append(_part(track, border, stop))
    whole = (
        Track(
            joined([each.ridge for each in parts]),
            np.concatenate([each.measured for each in parts]),
        )
        for parts in tracks
    )
    return [track for track in whole if len(track.measured) >= SHORTEST]
