"""The obvious ridge: a crest that is the brightest of its column across most of an image.

Such a ridge can be so wide, and the image so small, that too little is left to learn a background
from. Dispersion images are like that. But noise that has several independent looks hardly ever
keeps its maximum on one crest, so the ranks within the columns are evidence enough.
"""

import itertools

import numpy as np
from scipy import ndimage

from .._kernels import ridge_fit
from .crest import Track
from .ridge import SILENT, Ridge
from .statistics import Floats, quantiles

_STEP = 0.25  # widths, by which its crest may move from column to column, beyond one row
_STEADY = 0.4  # the share of all columns in which the maximum must do that
_FOUND = 0.9  # the share of them on other tracks, from which it needs none of its own
_FEWEST_COLUMNS = 24
_FINEST = 4.0  # rows; beyond this, a wider ridge does not hide its crest any more
_PRICE = 1.0  # of a step of one width, where a column's maximum counts 1
_BRIGHT = 0.3  # of the way from a column's least value to its greatest


def with_dominant(
    tracks: list[Track], image: Floats, width: float, max_slope: float | None
) -> list[Track]:
    """The tracks; and if they miss the dominant ridge, that in place of their parts of it."""
    low, high = (each(image, axis=1, keepdims=True) for each in (np.fmin.reduce, np.fmax.reduce))
    spans = np.nan_to_num(high - low)
    relative = np.nan_to_num((image - low) / spans) * (spans > SILENT * np.quantile(spans, 0.75))
    relative = ndimage.gaussian_filter1d(relative, min(width, _FINEST) / 2, axis=1, mode="nearest")
    tops, step = relative.argmax(axis=1), 1 + _STEP * width
    step = step if max_slope is None else min(step, max_slope)
    is_inner = (tops > 0) & (tops < image.shape[1] - 1)
    is_steady = np.append(np.abs(np.diff(tops)) <= step, False) & is_inner
    if len(image) < _FEWEST_COLUMNS or is_steady.mean() < _STEADY:
        return tracks
    if _share_near(tracks, np.where(is_steady, tops, np.nan), 1 + min(width, _FINEST)) > _FOUND:
        return tracks

    path = _best_path(relative**2, _PRICE / width)
    columns = np.arange(len(image))
    crests = np.cumsum(np.abs(np.diff(path, prepend=path[0])) > 2 * step)
    if np.bincount(crests, is_steady & (np.abs(path - tops) <= step)).max() < _STEADY * len(path):
        return tracks
    start, stop, _ = ridge_fit.best_stretch(relative[columns, path] - _BRIGHT)
    reach = int(width) + 2
    strip = ridge_fit.profile(relative, np.ones(len(path)), path * 1.0, reach).T
    rows = (
        path
        + ridge_fit.climb(
            np.ascontiguousarray(np.nan_to_num(strip)), np.full(len(path), reach - 1)
        )[0]
    )
    heights = np.nan_to_num(image[columns, path] - quantiles(image, 0.5)[0]).clip(0)
    ridge = Ridge(0, rows, heights, np.full(len(rows), width)).part(start, stop)
    own = np.where((columns >= start) & (columns < stop), rows, np.nan)
    others = [
        each
        for each in tracks
        if np.mean(np.abs(each.ridge.rows - own[each.ridge.columns]) < width) < 0.5
    ]
    return [Track(ridge, ridge.rows), *others]


def _share_near(tracks: list[Track], rows: Floats, within: float) -> float:
    is_near = np.zeros(len(rows), bool)
    for ridge, _ in tracks:
        is_near[ridge.columns] |= np.abs(ridge.rows - rows[ridge.columns]) <= within
    return float(is_near[rows == rows].mean())


def _best_path(gains: Floats, price: float) -> Floats:
    """The rows with the greatest sum of gains, less a `price` for each row that they move."""
    totals, costs = gains.copy(), price * np.arange(gains.shape[1])
    for before, after in itertools.pairwise(totals):
        rising = np.maximum.accumulate(before + costs) - costs
        after += np.maximum(rising, np.maximum.accumulate((before - costs)[::-1])[::-1] + costs)
    path = [int(totals[-1].argmax())]
    for before in totals[-2::-1]:
        path.append(int(np.argmax(before - np.abs(costs - costs[path[-1]]))))
    return np.array(path[::-1])
