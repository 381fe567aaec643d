"""The best chains of straight segments through a map of scores, which is indexed [column, row].

A chain may start and stop anywhere, and pays for each change of slope. A segment is `span` columns
long, and its slope is the whole number of rows that it climbs.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, kernel, vector_kernel
from .evidence import LEAST

_CLAIMED = -0.1  # the score of a ridge that has been found: others may cross it, but not follow it


@vector_kernel
def advance(
    scores: NDArray[Any], bends: NDArray[Any], before: NDArray[Any], after: NDArray[Any]
) -> None:
    """From the best totals before one segment's columns to those after, each [slope, last row].

    `scores` has as many rows of padding on each side as the steepest segment climbs.
    """
    (slopes, height), span = before.shape, len(scores)
    most = slopes // 2
    entry = np.zeros(height + 2 * most, np.float32)
    inner = entry[most:]
    for slope in range(slopes):
        for i in range(height):
            inner[i] = 0
        for other in range(max(0, slope - len(bends) + 1), min(slopes, slope + len(bends))):
            source, cost = before[other], bends[abs(other - slope)]
            for i in range(height):
                inner[i] = max(inner[i], source[i] - cost)
        total, source = after[slope], entry[2 * most - slope :]
        for i in range(height):
            total[i] = source[i]
        for j in range(span):
            source = scores[j, most - round((slope - most) * (span - 1 - j) / span) :]
            for i in range(height):
                total[i] += source[i]


@kernel
def claim_next(
    scores: NDArray[Any],
    bends: NDArray[Any],
    totals: NDArray[Any],
    ends: NDArray[Any],
    at: int,
    reach: int,
) -> tuple[int, int, NDArray[Any]]:
    """The first of the chains from `ends[at]` on that still scores enough, once others have claimed
    their ridges: its index, or `len(ends)`; its first column; and its rows."""
    rows = np.empty(len(scores))
    for index in range(at, len(ends)):
        start, stop, score = _claim(scores, bends, totals, ends[index], reach, rows)
        if score >= LEAST:
            return index, start, rows[start:stop]
    return len(ends), 0, rows


@helper
def _claim(
    scores: NDArray[Any],
    bends: NDArray[Any],
    totals: NDArray[Any],
    end: NDArray[Any],
    reach: int,
    rows: NDArray[Any],
) -> tuple[int, int, float]:
    """Follow the chain back from `end`, a (segment, slope, row), and write it into `rows`.

    Returns the start, stop and score of its best stretch. If that scores `LEAST` or more, then
    `scores` is lowered within `reach` rows of it, so that no later chain counts the same ridge.
    """
    (segment, slope, row), (segments, slopes, height) = end, totals.shape
    span, most = len(scores) // segments, slopes // 2
    start = stop = 0
    best, running, last = 0.0, 0.0, (segment + 1) * span
    while slope >= 0:
        for back in range(span):
            j = (segment + 1) * span - 1 - back
            rows[j] = row - (slope - most) * back / span
            running += scores[j, most + round(rows[j])]
            if running <= 0:
                running, last = 0.0, j
            elif running > best:
                best, start, stop = running, j, last
        segment, row, chosen, top = segment - 1, row - (slope - most), -1, 0.0
        if segment >= 0 and 0 <= row < height:
            for other in range(max(0, slope - len(bends) + 1), min(slopes, slope + len(bends))):
                total = totals[segment, other, row] - bends[abs(other - slope)]
                if total > top:
                    chosen, top = other, total
            if chosen >= 0:
                running -= bends[abs(chosen - slope)]
        slope = chosen
    if best >= LEAST:
        for j in range(start, stop):
            middle = most + round(rows[j])
            for i in range(max(0, middle - reach), min(scores.shape[1], middle + reach + 1)):
                scores[j, i] = min(scores[j, i], _CLAIMED)
    return start, stop, best
