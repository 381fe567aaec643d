"""The obvious ridge: a crest that is the brightest of its column across much of an image.

Such a ridge can be so wide, and the image so short, that too little is left to learn the noise
from. Dispersion images are like that. But the maximum of noise moves to another crest with every
look, so it is evidence enough that it stays on one. From there the crest is followed both ways.
"""

import numpy as np
from scipy import ndimage

from .._kernels.ridges.fit import FAINT, SHORTEST
from .._kernels.ridges.shape import best_stretch
from . import robust
from .ridge import Ridge
from .robust import QUIET, Floats

_STEADY = 1 / 3  # the share of the columns in which the maximum must stay on one crest
_STEP = 1 / 3  # widths, by which that crest may move from column to column, beyond one row
_SMOOTHING = 0.1  # widths; more would shift the crest of a skewed ridge


def with_dominant(
    tracks: list[Ridge], image: Floats, width: float, max_slope: float | None
) -> list[Ridge]:
    """The tracks; and if they miss the dominant ridge, that in place of their parts of it."""
    heights = np.nan_to_num(image - robust.quantile(image, QUIET)[:, None])
    heights = ndimage.gaussian_filter1d(heights, _SMOOTHING * width, mode="nearest")
    tops = heights.argmax(axis=1)
    steepest = np.inf if max_slope is None else max_slope
    step = min(1 + _STEP * width, steepest)
    is_steady = (np.abs(np.diff(tops)) <= step) & (tops[1:] % (image.shape[1] - 1) > 0)
    start, last, _ = best_stretch(np.where(is_steady, 1.0, -len(tops)))
    if last - start < max(_STEADY * len(tops), SHORTEST / _STEADY):
        return tracks

    core = tops[start + 1 : last + 1].tolist()
    least = FAINT * float(np.median(heights[start:last].max(axis=1)))
    before = _followed(heights[start::-1], core[0], least, steepest)
    pixels = np.array(
        before[::-1] + core + _followed(heights[last + 1 :], core[-1], least, steepest)
    )
    columns = start + 1 - len(before) + np.arange(len(pixels))
    below, top, above = (heights[columns, pixels + each] for each in (-1, 0, 1))
    rows = pixels + np.nan_to_num((above - below) / (2 * (2 * top - below - above)))
    ridge = Ridge.guessed(int(columns[0]), rows, top, width)
    own = np.full(len(image), np.nan)
    own[columns] = rows
    pairs = [(track, np.abs(track.rows - own[track.columns])) for track in tracks]
    covered = sum(np.count_nonzero(apart <= 2 + _SMOOTHING * width) for _, apart in pairs)
    if covered >= (1 - QUIET) * len(core):
        return tracks
    others = [
        track for track, apart in pairs if np.mean(apart < np.maximum(width, track.widths)) < 1 / 2
    ]
    return [ridge, *others]


def _followed(heights: Floats, row: int, least: float, steepest: float) -> list[int]:
    """The crest uphill in each column, until it leaves the image, fades or is too steep."""
    rows = []
    for column in heights:
        last = row
        while 0 < row < len(column) - 1 and (move := int(column[row - 1 : row + 2].argmax()) - 1):
            row += move
        if not 0 < row < len(column) - 1 or column[row] < least or abs(row - last) > steepest:
            break
        rows.append(row)
    return rows
