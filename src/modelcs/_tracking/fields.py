"""Quantities that vary slowly over an image, such as its background, estimated in tiles.

Each tile's estimate is made four times, from its quarters. What does not follow from a trend across
the tile shows the estimates' errors, whatever the noise's distribution and correlation. Every tile
is then shrunk towards the others, as far as its departure may be such an error (empirical Bayes).
So an even background comes out as a constant. Only what the upper and lower halves share counts as
a departure, so a ridge that lies in one of them is not absorbed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.ridges.fit import OUTLIER
from .._kernels.ridges.shape import REACH
from . import robust
from .robust import TINY, Floats

_COLUMNS = 8
_ROWS = 4 * REACH  # in widths, so that a ridge fits into half of a tile
_BANDS = 4  # of rows, in which the background may differ however wide the ridges are


class Tile(NamedTuple):
    """The size that tiles have at least, where the image is large enough."""

    columns: int
    rows: float


def fine_tile(width: float, height: int) -> Tile:
    """The smallest that are used, among ridges of that width in an image of that height."""
    return Tile(_COLUMNS, max(_ROWS, min(_ROWS * width, height / _BANDS)))


def field(
    values: Floats, tile: Tile, statistic: Callable[[Floats], Floats], has_trend: bool = False
) -> Floats:
    """A statistic of the `values` around each pixel. It is taken along an array's last axis.

    If it `has_trend`, it goes on rising or falling beyond the centres of the outer tiles.
    """
    length, height = values.shape
    across, down = max(1, int(length / tile.columns)), max(1, int(height / tile.rows))
    parts = values[_spans(length, across)][..., _spans(height, 2 * down)]
    halves = parts.swapaxes(1, 2).reshape(across * down, 2, -1)
    size = -(-halves.shape[-1] // 2)
    tiles = _shrunk(statistic(np.stack([halves[..., :size], halves[..., -size:]])))
    tiles = tiles.reshape(across, down)
    return _interpolated(_interpolated(tiles.T, height, has_trend).T, length, has_trend)


def _spans(size: int, count: int) -> Floats:
    """The indices of so many runs of one length that cover `range(size)`."""
    length = -(-size // count)
    return np.linspace(0, size - length, count).round().astype(int)[:, None] + np.arange(length)


def _shrunk(quarters: Floats) -> Floats:
    """From (left or right, tiles, upper or lower), with NaN where a quarter is empty."""
    halves, tiles = robust.mean(quarters.T), robust.median(np.hstack(list(quarters)))
    usual = np.nan_to_num(robust.median(tiles))
    upper, lower = halves - robust.median(halves)[:, None]
    offsets, interactions = tiles - usual, np.diff(quarters[0] - quarters[1]).ravel() / 2
    parts = np.stack([offsets, (upper - lower) / 2, interactions / 2])
    spread, disagreement, error = np.nan_to_num(robust.scale(parts)) ** 2
    # A few tiles may differ where most agree, if both of their halves say so.
    variance = np.fmax(max(spread - disagreement, 0), upper * lower - OUTLIER**2 * error)
    return usual + np.nan_to_num(offsets) * variance / (variance + error + TINY)


def _interpolated(tiles: Floats, size: int, has_trend: bool) -> Floats:
    """Straight lines between the tiles' centres along the first axis."""
    places = (np.arange(size) + 0.5) * len(tiles) / size - 0.5
    places = places if has_trend else places.clip(0, len(tiles) - 1)
    left = np.floor(places).clip(0, max(len(tiles) - 2, 0)).astype(int)
    steps = np.diff(tiles, axis=0, append=tiles[-1:])
    return tiles[left] + (places - left)[:, None] * steps[left]
