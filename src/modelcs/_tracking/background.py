"""The background and the noise under the ridges, which vary by column and slowly by row."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .statistics import Floats, moments, shrunk

_TILE = 32  # columns, and the least rows
# Overlapping frames make noise last for some columns. What lasts longer than this is a ridge.
_MOST_LASTING = 6.0


class Background(NamedTuple):
    """Each is given for every pixel."""

    level: Floats
    noise: Floats
    """The deviation of the white noise that would mislead a sum along a ridge as much."""


def bell(width: float, shift: float = 0.0) -> Floats:
    """A ridge's cross-section."""
    reach = math.ceil(3.5 * width)
    return np.exp(-(((np.arange(-reach, reach + 1) - shift) / width) ** 2) / 2)


class _Tiles:
    """An even grid of tiles over an image."""

    def __init__(self, shape: tuple[int, ...], rows: float) -> None:
        self._counts = max(1, round(shape[0] / _TILE)), max(1, round(shape[1] / rows))
        self._shape = shape

    def cut(self, image: Floats) -> Floats:
        """(tiles, pixels)."""
        (across, down), (w, h) = self._counts, self._shape
        padded = np.pad(image, ((0, -w % across), (0, -h % down)), constant_values=np.nan)
        tiles = padded.reshape(across, -1, down, padded.shape[1] // down)
        return tiles.swapaxes(1, 2).reshape(across * down, -1)

    def spread(self, values: Floats) -> Floats:
        """Linear interpolation between the tiles' centres."""

        def weights(count: int, size: int) -> Floats:
            place = np.clip((np.arange(size) + 0.5) / -(-size // count) - 0.5, 0, count - 1)
            return np.maximum(1 - np.abs(place[:, None] - np.arange(count)), 0)

        across, down = map(weights, self._counts, self._shape)
        return across @ values.reshape(self._counts) @ down.T


def _typical(values: Floats, size: Floats) -> float:
    return float(np.median(values[size >= size.max() / 2]))


def _means(parts: Floats, repeats: float) -> Floats:
    """`repeats` pixels count as one, here and below."""
    mean, deviation, size = moments(parts)
    usual = _typical(mean, size)
    errors = repeats * deviation**2 / np.maximum(size, 1)
    return shrunk(np.where(size > 4, mean, usual), errors, usual)


def _log_deviations(parts: Floats, repeats: float, floor: float) -> Floats:
    _, deviation, size = moments(parts)
    usual = _typical(logs := np.log(deviation + floor), size)
    return shrunk(np.where(size > 8, logs, usual), 0.8 * repeats / np.maximum(size, 1), usual)


def background(image: Floats, width: float, floor: float) -> Background:
    """From an image with NaN for missing pixels. The noise is at least `floor`."""
    tiles, taps = _Tiles(image.shape, max(_TILE, 14 * width)), bell(width)
    level = _means(image, 1.0)[:, None]
    level = level + tiles.spread(_means(tiles.cut(image - level), 2.0))
    noise = np.exp(_log_deviations(image - level, 1.0, floor))[:, None]

    # What counts is the noise that passes a ridge's matched filter, and how long it lasts.
    is_known, standard = image == image, (image - level) / noise
    weight = ndimage.convolve1d(is_known * 1.0, taps**2, mode="constant")
    passed = ndimage.convolve1d(np.where(is_known, standard, 0), taps, mode="constant")
    passed = np.where(is_known, passed / np.sqrt(weight + 1e-9), np.nan)
    local = np.exp(tiles.spread(_log_deviations(tiles.cut(passed), 3 * width, 1e-3)))
    return Background(level, np.maximum(noise * local * _persistence(passed / local), floor))


def _persistence(passed: Floats) -> float:
    """How much faster a sum over columns grows than it would if they were independent."""
    steps = (passed[1:] - passed[:-1]).reshape(1, -1)
    if np.count_nonzero(steps == steps) < 100:
        return 1.0
    fresh = min(float(moments(steps).deviation[0]) ** 2 / 2, 1.0)
    if fresh > 0.9:
        return 1.0
    # For a correlation that falls like a Gaussian, and is 1 - fresh at the next column.
    lasting = 1 + 2 * sum((1 - fresh) ** (lag * lag) for lag in range(1, 9))
    return math.sqrt(min(lasting, _MOST_LASTING) * min(1.0, fresh / 0.08))
