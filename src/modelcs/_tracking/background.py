"""The background and the noise under the ridges, which vary by column and slowly by row."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import looks
from .ridge import cross_section
from .statistics import Floats, moments, quantiles, shrunk

_BRIGHT = 6.0
_DEBUG = 0


class Background(NamedTuple):
    """Each is given for every pixel."""

    level: Floats
    noise: Floats
    """The deviation of the white noise that would mislead a sum along a ridge as much."""
    clutter: float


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
    return shrunk(np.where(size > 4, mean, usual), errors, usual)


def _log_deviations(parts: Floats, repeats: float, floor: float) -> Floats:
    _, deviation, size = moments(parts)
    usual = _typical(logs := np.log(deviation + floor), size)
    return shrunk(np.where(size > 8, logs, usual), 0.8 * repeats / np.maximum(size, 1), usual)


def _roughness(image: Floats, grids: list[_Tiles], floor: float) -> Floats:
    """The noise's local size, from differences, to which ridges add little."""
    rough = np.diff(image, 2, prepend=np.nan, append=np.nan) / math.sqrt(6)
    noise = np.exp(_log_deviations(rough, 2.0, floor))[:, None]
    rough, local = np.diff(rough / noise, axis=0, append=np.nan), np.ones_like(image)
    for tiles in grids:
        local *= np.exp(tiles.spread(_log_deviations(tiles.cut(rough / local), 5.0, 1e-2)))
    noise = noise * local / np.median(local[::4, ::4])
    return np.maximum(noise, floor)


def background(image: Floats, width: float) -> Background:
    """From an image with NaN for missing pixels."""
    wide = _Tiles(image.shape, 32, max(32, 20 * width))
    fine = _Tiles(image.shape, 8, max(12, 10 * width))
    noise = _roughness(image, [wide, fine], 1e-12)
    level, by_column = _means(image, 1.0)[:, None], noise.mean(axis=1, keepdims=True)
    # A ridge fills much of a fine tile, so there only a large rise is taken for background.
    for tiles, least, scale in ((wide, 0.0, by_column), (wide, 0.0, noise), (fine, 0.4, noise)):
        means = _means(tiles.cut((image - level) / scale), 2.0, least)
        level = level + scale * tiles.spread(means, beyond=0.5 * (tiles is wide))

    if _oscillates(image, level, noise):
        level = np.zeros_like(level)

    # What counts is the noise that passes a ridge's matched filter, and how long it lasts.
    is_known, standard, taps = image == image, (image - level) / noise, cross_section(width)
    weight = ndimage.convolve1d(is_known * 1.0, taps**2, mode="constant")
    passed = ndimage.convolve1d(np.where(is_known, standard, 0), taps, mode="constant")
    passed = np.where(is_known, passed / np.sqrt(weight + 1e-9), np.nan)
    _, deviations, sizes = moments(wide.cut(passed))
    gain = _typical(deviations, sizes) + 1e-3
    bias, tail = _skew(standard, passed / gain)
    taus = np.maximum(looks.by_variogram(passed), looks.by_smoothness(passed))
    if _DEBUG: print(f"(g{gain:.1f} tl{tail:.1f} v{looks.by_variogram(passed):.1f} s{taus.min():.1f}-{taus.max():.1f} c{_clutter(passed / gain):.3f})", end="")
    return Background(level + bias * noise, noise * gain * tail * np.sqrt(taus), _clutter(passed / gain))


def _oscillates(image: Floats, level: Floats, noise: Floats) -> bool:
    """Whether there are troughs around a median of zero. They would pull the level down."""
    depth, median = (
        quantiles(each[::3].reshape(1, -1), share).item()
        for each, share in (((image - level) / noise, 0.01), (image / noise, 0.5))
    )
    return depth < -3.2 and abs(median) < 0.5


def _skew(standard: Floats, passed: Floats) -> tuple[float, float]:
    """What a long upper tail, as magnitudes and counts have, adds to the mean and the deviation."""
    calm = np.abs(ndimage.uniform_filter1d(np.nan_to_num(passed), 7, axis=0)) < 2
    calm &= np.abs(passed) < 6
    if np.count_nonzero(calm) < 100:
        return 0.0, 1.0
    offsets = passed[calm] - passed[calm].mean()
    variance = float(np.mean(offsets**2)) + 1e-9
    skew = max(float(np.mean(offsets**2 * offsets)) / variance**1.5, 0.0)
    # The skew of magnitudes stays below the bend, and that of powers does not.
    tail = 1 + 0.25 * skew + max(skew - 0.7, 0)
    return float(standard[calm].mean()), max(math.sqrt(variance), 1.0) * tail


def _clutter(passed: Floats) -> float:
    """The share of the pixels that are bright in their own column only."""
    near = ndimage.maximum_filter1d(np.nan_to_num(passed), 3, axis=1)
    return float(np.mean(passed[1:-1] > _BRIGHT + 3 * np.maximum(np.maximum(near[2:], near[:-2]), 0))) if len(passed) > 2 else 0.0
