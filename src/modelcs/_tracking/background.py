"""The background under the ridges: a level, and noise of some size and correlation.

The level and the size may change from each column to the next, and slowly from row to row. They are
built up as fields, from whole columns and from tiles.

Even an image that is full of ridges shows its noise in how the valleys between them change along
their slope. So that is measured first, and the level is then sought from below in units of it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._kernels.ridges.steering import destroy_plane_waves
from . import robust
from .correlation import correlation_time, curvature
from .fields import Tile, field, fine_tile
from .ridge import reach
from .robust import MEDIAN_SIZE, QUIET, TINY, Floats

_UNEXPLAINED = 1 / 3  # of an image's change, that is left along its slope; of noise, 3/4 or more


class Background(NamedTuple):
    """The first two are given for every pixel."""

    level: Floats
    noise: Floats
    """The deviation of the white noise that would give a ridge's matched filter as much."""
    tau: Floats
    """The columns to an independent look, in each row."""


def background(
    image: Floats,
    width: float,
    resolution: float,
    is_centred: bool,
    longest: Floats | float = np.inf,
) -> Background:
    """From an image with NaN for missing pixels, whose ridges have about that width.

    No noise is taken to be smaller than the `resolution`. If it `is_centred`, the level is 0. Tau
    is at most `longest`.
    """
    column, coarse, fine = _tiles(image, width)
    size = column_sizes(image, resolution)
    tau = np.minimum(correlation_time(image, size, width, resolution), longest)
    offsets = field(image, column, lambda parts: robust.quantile(parts, QUIET))
    change, is_dark = _renewal(image - offsets, size, tau, width)
    if _only_moves(image, change * size, math.ceil(np.median(tau) / 2)):
        tau = np.ones_like(tau)
        change, is_dark = _renewal(image - offsets, size, tau, width)
    size *= _sizes(np.where(is_dark, change, np.nan), resolution / size, coarse, fine)
    level = np.zeros_like(image) if is_centred else _level(image, size, column, coarse)

    # What passes the matched filter takes in the noise's correlation between rows.
    change = _renewal(image - level, size, tau, width)[0]
    response, coverage = matched(change, np.isfinite(change) * 1.0, width)
    passed = np.where(np.isfinite(change), response / np.sqrt(coverage), np.nan)
    gain = robust.median(_sizes(passed, resolution / size, fine)[:: fine.columns].T)
    return Background(level, np.maximum(size * gain, resolution), tau)


def column_sizes(image: Floats, resolution: float) -> Floats:
    """For each pixel, the roughness of its column."""
    return _sizes(curvature(image, 1), resolution, Tile(1, image.shape[1]))


def is_centred(image: Floats, width: float) -> bool:
    """Whether it lies around zero everywhere. The troughs of such a section are not its level."""
    medians = field(image, _tiles(image, width)[1], robust.median)
    return bool(np.abs(medians).mean() < QUIET * robust.scale(image.ravel()))


def matched(values: Floats, weights: Floats, width: float) -> tuple[Floats, Floats]:
    """The response of a ridge's matched filter down each column, and its coverage.

    The coverage is the weighted share of the cross-section: 1 if all weights are, and the variance
    of the response to white noise. Pixels with a weight of 0 may be NaN.
    """
    taps = np.exp(-((np.arange(-reach(width), reach(width) + 1) / width) ** 2) / 2)
    taps /= np.linalg.norm(taps)
    response = ndimage.correlate1d(np.where(weights, weights * values, 0), taps, mode="constant")
    return response, ndimage.correlate1d(weights, taps**2, mode="constant") + TINY


def _tiles(image: Floats, width: float) -> tuple[Tile, Tile, Tile]:
    """Whole columns, coarse tiles and fine ones."""
    fine = fine_tile(width, image.shape[1])
    return Tile(1, image.shape[1]), Tile(4 * fine.columns, 2 * fine.rows), fine


def _sizes(values: Floats, least: Floats | float, *tiles: Tile) -> Floats:
    """The local deviation of values around zero."""
    sizes, found = np.maximum(np.abs(values), least * MEDIAN_SIZE), np.ones_like(values)
    for tile in tiles:
        found *= np.exp(field(sizes / found, tile, lambda parts: np.log(robust.deviation(parts))))
    return np.maximum(found, least)


def _level(image: Floats, size: Floats, column: Tile, coarse: Tile) -> Floats:
    """A profile over the rows, which shows where the noise is least; and smooth multiples of the
    noise's size, as magnitudes and counts rise with their noise. They are found by backfitting."""
    quietest = np.where(size <= robust.quantile(size.T, QUIET), image, np.nan)
    level = field(quietest, coarse._replace(columns=len(image)), robust.median, has_trend=True)
    for tile in (column, coarse, column):
        level += size * field((image - level) / size, tile, robust.location, has_trend=True)
    return level


def _only_moves(image: Floats, renewal: Floats, lag: int) -> bool:
    """Whether motion explains nearly all of its change. Then what lasts is ridges, not noise."""
    change = image[lag:] - image[:-lag]
    return bool(robust.scale(renewal.ravel()) < _UNEXPLAINED * robust.scale(change.ravel()))


def _renewal(image: Floats, size: Floats, tau: Floats, width: float) -> tuple[Floats, Floats]:
    """Samples of the noise in units of `size`, and which of them lie in valleys.

    They are the changes along the local slope, where ridges cancel, over half a look. By then,
    noise of every kind has been renewed about as far as one that fades at a steady rate. The
    valleys are those of the sum of both columns, which is independent of their difference.
    """
    (length, height), most, tile = image.shape, reach(width), fine_tile(width, image.shape[1])
    changes, sums = np.empty_like(image), np.empty_like(image)
    padded = np.pad(image, ((0, 0), (most, most)), mode="reflect")
    gradient = np.nan_to_num(np.gradient(padded, axis=1))
    for band in np.array_split(np.arange(height), max(1, int(height / tile.rows))):
        rows, wider = slice(band[0], band[-1] + 1), slice(band[0], band[-1] + 1 + 2 * most)
        lag = math.ceil((time := float(tau[band].mean())) / 2)
        first = np.minimum(np.arange(length), length - 1 - lag)
        both = np.stack([first, first + lag])
        left = destroy_plane_waves(
            image[first, rows],
            padded[first + lag, wider],
            gradient[both, wider],
            tile.columns * lag,
        )
        renewed = 1 - ((time - 1) / (time + 1)) ** lag
        changes[:, rows] = left / np.sqrt(renewed * np.sum(size[both, rows] ** 2, axis=0))
        sums[:, rows] = image[both, rows].sum(axis=0)
    return changes, sums <= ndimage.uniform_filter1d(np.nan_to_num(sums), 2 * most + 1)
