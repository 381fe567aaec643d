"""The background under the ridges: a level, and noise of some size and correlation.

Both change from column to column, and slowly from row to row. The noise's local size comes from
second differences down the rows, to which ridges add little. What then counts is how much of it
passes a ridge's matched filter, which takes in its correlation along the rows, and for how many
columns it lasts.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import looks
from .ridge import cross_section
from .statistics import Floats, moments, quantiles, shrunk

# Tiles have so many columns, and at least so many rows or widths of a ridge.
_WIDE, _FINE = (32, 32, 20), (8, 12, 10)
_FINE_RISE = 0.4  # deviations: a ridge fills much of a fine tile, so no less counts as background
_REPEATS = 2.0, 5.0  # pixels that count as one, in an image and in its differences along both axes
_FEWEST_PIXELS = 8
_TROUGH = 3.2  # deviations, which Gaussian noise does not fall below in one pixel of a hundred
_CALM, _BRIGHT = 2.0, 6.0  # deviations: of a mean along a row without a ridge, and of clutter
_SKEW_OF_MAGNITUDES = 0.7  # at most; powers have more, and a much longer tail


class Background(NamedTuple):
    """The first two are given for every pixel."""

    level: Floats
    noise: Floats
    """The deviation of the white noise that would mislead a sum along a ridge as much."""
    clutter: float
    """The share of the pixels that are bright in their own column only."""


class _Tiles:
    """An even grid of tiles over an image."""

    def __init__(self, shape: tuple[int, ...], columns: float, rows: float) -> None:
        self._counts = max(1, round(shape[0] / columns)), max(1, round(shape[1] / rows))
        self._shape = shape

    def cut(self, image: Floats) -> Floats:
        """(tiles, pixels)."""
        (across, down), (w, h) = self._counts, self._shape
        padded = np.pad(image, ((0, -w % across), (0, -h % down)), constant_values=np.nan)
        tiles = padded.reshape(across, -1, down, padded.shape[1] // down)
        return tiles.swapaxes(1, 2).reshape(across * down, -1)

    def spread(self, values: Floats, beyond: float = 0.0) -> Floats:
        """Linear interpolation between the tiles' centres, and so many tiles `beyond` them."""

        def weights(count: int, size: int) -> Floats:
            edges = np.minimum(np.arange(count + 1) * -(-size // count), size)
            middles = (edges[1:] + edges[:-1]) / 2
            place = np.interp(
                np.arange(size) + 0.5,
                [0, *middles, size],
                [-beyond, *range(count), count - 1 + beyond],
            )
            left = np.floor(place).clip(0, max(count - 2, 0))[:, None]
            share, at = (place[:, None] - left) * (count > 1), np.arange(count)
            return (at == left) * (1 - share) + (at == left + 1) * share

        across, down = map(weights, self._counts, self._shape)
        return across @ values.reshape(self._counts) @ down.T


def _typical(values: Floats, size: Floats) -> float:
    return float(np.median(values[size >= size.max() / 2]))


def _means(parts: Floats, repeats: float, least: float = 0.0) -> Floats:
    """`repeats` pixels count as one, here and below. No mean is known better than `least`."""
    mean, deviation, size = moments(parts)
    usual = _typical(mean, size)
    errors = repeats * deviation**2 / np.maximum(size, 1) + least**2
    return shrunk(np.where(size > _FEWEST_PIXELS / 2, mean, usual), errors, usual)


def _log_deviations(parts: Floats, repeats: float) -> Floats:
    _, deviation, size = moments(parts)
    usual = _typical(logs := np.log(deviation + 1e-12), size)
    errors = 0.8 * repeats / np.maximum(size, 1)  # a half, if nothing were clipped
    return shrunk(np.where(size > _FEWEST_PIXELS, logs, usual), errors, usual)


def _roughness(image: Floats, grids: list[_Tiles]) -> Floats:
    """The noise's local size."""
    rough = np.diff(image, 2, prepend=np.nan, append=np.nan) / math.sqrt(6)
    noise = np.exp(_log_deviations(rough, _REPEATS[0]))[:, None]
    rough, local = np.diff(rough / noise, axis=0, append=np.nan), np.ones_like(image)
    for tiles in grids:
        local *= np.exp(tiles.spread(_log_deviations(tiles.cut(rough / local), _REPEATS[1])))
    return noise * local / np.median(local[::4, ::4])


def _level(image: Floats, noise: Floats, wide: _Tiles, fine: _Tiles) -> Floats:
    """Zero if troughs lie around a median of zero, as in a section: they would pull it down."""
    level, by_column = _means(image, 1.0)[:, None], noise.mean(axis=1, keepdims=True)
    for tiles, least, unit in ((wide, 0, by_column), (wide, 0, noise), (fine, _FINE_RISE, noise)):
        means = _means(tiles.cut((image - level) / unit), _REPEATS[0], least)
        level = level + unit * tiles.spread(means, beyond=0.5 * (tiles is wide))
    depth, median = (
        quantiles(each[::3].reshape(1, -1), share).item()
        for each, share in (((image - level) / noise, 0.01), (image / noise, 0.5))
    )
    return np.zeros_like(level) if depth < -_TROUGH and abs(median) < 0.5 else level


def background(image: Floats, width: float) -> Background:
    """From an image with NaN for missing pixels, whose ridges have about that width."""
    wide, fine = (_Tiles(image.shape, a, max(b, c * width)) for a, b, c in (_WIDE, _FINE))
    noise = _roughness(image, [wide, fine])
    level = _level(image, noise, wide, fine)

    is_known, standard, taps = image == image, (image - level) / noise, cross_section(width)
    weight = ndimage.convolve1d(is_known * 1.0, taps**2, mode="constant")
    passed = ndimage.convolve1d(np.where(is_known, standard, 0), taps, mode="constant")
    passed = np.where(is_known, passed / np.sqrt(weight + 1e-9), np.nan)
    _, deviations, sizes = moments(wide.cut(passed))
    passed /= (gain := _typical(deviations, sizes) + 1e-3)
    bias, tail = _skew(standard, passed)
    noise_along = noise * (gain * tail) * np.sqrt(looks.tau(passed, image))
    return Background(level + bias * noise, noise_along, _clutter(passed))


def _skew(standard: Floats, passed: Floats) -> tuple[float, float]:
    """What a long upper tail, as magnitudes and counts have, adds to the mean and the deviation."""
    calm = np.abs(ndimage.uniform_filter1d(np.nan_to_num(passed), 7, axis=0)) < _CALM
    calm &= np.abs(passed) < _BRIGHT
    if np.count_nonzero(calm) < _FEWEST_PIXELS**2:
        return 0.0, 1.0
    offsets = passed[calm] - passed[calm].mean()
    variance = float(np.mean(offsets**2)) + 1e-9
    skew = max(float(np.mean(offsets**2 * offsets)) / variance**1.5, 0.0)
    tail = 1 + skew / 4 + max(skew - _SKEW_OF_MAGNITUDES, 0)
    return float(standard[calm].mean()), max(math.sqrt(variance), 1.0) * tail


def _clutter(passed: Floats) -> float:
    near = ndimage.maximum_filter1d(np.nan_to_num(passed).clip(0), 3, axis=1)
    is_alone = passed[1:-1] > _BRIGHT + 3 * np.maximum(near[2:], near[:-2])
    return np.count_nonzero(is_alone & (passed[1:-1] > 0.8 * near[1:-1])) / passed.size
