"""Drawing a ridge, and reading an image along it. Images are [column, row], and NaN is missing.

A ridge has the cross-section `height * exp(-((i - row) / width)^2 / 2)` in each column. The images
that are passed here hold just the ridge's columns.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, kernel

REACH = 3.5
"""The widths from its centre within which a ridge is measured."""


@helper
def nearest(row: float, height: int) -> int:
    """The pixel's row, in an image of that height."""
    return min(max(round(row), 0), height - 1)


@helper
def norm(width: float) -> float:
    """The 2-norm of a cross-section of height 1."""
    return math.sqrt(math.sqrt(math.pi) * width)


@kernel
def draw(
    image: NDArray[Any], rows: NDArray[Any], heights: NDArray[Any], widths: NDArray[Any]
) -> None:
    """Add a ridge to an image, out to where it is below 1e-10 of its height."""
    for j, row in enumerate(rows):
        reach = 2 * REACH * widths[j]
        for i in range(max(0, math.ceil(row - reach)), min(image.shape[1], int(row + reach) + 1)):
            image[j, i] += heights[j] * math.exp(-(((i - row) / widths[j]) ** 2) / 2)


@kernel
def under(image: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """The pixel that a ridge passes through in each column."""
    found = np.empty(len(rows))
    for j, row in enumerate(rows):
        found[j] = image[j, nearest(row, image.shape[1])]
    return found


@kernel
def strip(image: NDArray[Any], less: NDArray[Any], rows: NDArray[Any], reach: int) -> NDArray[Any]:
    """One image `less` another, within `reach` rows of a ridge; NaN beyond the border."""
    found = np.full((len(rows), 2 * reach + 1), np.nan)
    for j, row in enumerate(rows):
        first = round(row) - reach
        for i in range(max(0, first), min(image.shape[1], first + found.shape[1])):
            found[j, i - first] = image[j, i] - less[j, i]
    return found


@kernel
def measure(
    residual: NDArray[Any], weights: NDArray[Any], offsets: NDArray[Any], widths: NDArray[Any]
) -> NDArray[Any]:
    """Weighted inner products in each column of a `strip`, (3, 3, columns).

    The first axis is the cross-section, its derivative by the row, and that by the log of the
    width. The second is what it is multiplied with: the residual, itself, and the cross-section.
    The ridge lies `offsets` rows above the strip's middle.
    """
    sums = np.zeros((3, 3, len(widths)))
    for j, width in enumerate(widths):
        for i, value in enumerate(residual[j]):
            distance = (i - residual.shape[1] // 2 - offsets[j]) / width
            if abs(distance) > REACH or math.isnan(value):
                continue
            gaussian = math.exp(-distance * distance / 2)
            for part, factor in enumerate((1.0, distance / width, distance * distance)):
                weighted = weights[j, i] * gaussian * factor
                sums[part, 0, j] += weighted * value
                sums[part, 1, j] += weighted * gaussian * factor
                sums[part, 2, j] += weighted * gaussian
    return sums


@kernel
def flank_levels(across: NDArray[Any], span: int) -> NDArray[Any]:
    """In each column of a `strip`, the level that the higher of the two flanks falls to.

    Levels are means over two rows, and over `span` columns on each side. NaN counts as 0.
    """
    count, reach = len(across), across.shape[1] // 2
    sums = np.zeros((count + 1, 2 * reach))
    for j in range(count):
        for i in range(2 * reach):
            level = (across[j, i] + across[j, i + 1]) / 2
            sums[j + 1, i] = sums[j, i] + (0 if math.isnan(level) else level)
    found = np.empty(count)
    for j in range(count):
        start, stop, below, above = max(j - span, 0), min(j + span + 1, count), math.inf, math.inf
        for i in range(reach):
            below = min(below, sums[stop, i] - sums[start, i])
            above = min(above, sums[stop, reach + i] - sums[start, reach + i])
        found[j] = max(below, above) / (stop - start)
    return found


@kernel
def best_stretch(scores: NDArray[Any]) -> tuple[int, int, float]:
    """The start, stop and sum of the run whose sum is greatest (Kadane's algorithm)."""
    start = stop = first = 0
    best = running = 0.0
    for j, score in enumerate(scores):
        running += score
        if running <= 0:
            running, first = 0.0, j + 1
        elif running > best:
            best, start, stop = running, first, j + 1
    return start, stop, best
