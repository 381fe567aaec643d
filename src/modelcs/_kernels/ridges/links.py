"""How likely it is that one piece of a ridge goes on as another, across a gap.

A piece's row and slope are known at its end from `smoothest`. They are carried across the gap as a
Kalman filter would carry them, and compared with those of the other piece. So are the heights.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, kernel
from .fit import FAINT, HEIGHTS, MEASURED, PRECISIONS, ROWS, SPAN, WIDTHS
from .shape import nearest
from .smoothing import STEPS, smoothest

_NEARBY = 10 * SPAN  # the columns that tell how a piece ends
_ROW_ERROR = 0.3  # in widths: the least in one column, as other ridges disturb it
_HEIGHT_ERROR = 0.1  # the least of a piece's log height
_FREEDOM = 4.0  # of Student's t, which allows for a ridge that changes its course
_FADE = 4.0  # minus the log of the probability that a ridge fades for longer than a blink
_FADED = 0.3  # the same, that it stays so for one more column

END = np.dtype(
    [
        ("column", int),
        ("row", float),
        ("height", float),
        ("slope", float),  # outwards
        ("row_variance", float),
        ("covariance", float),
        ("slope_variance", float),
        ("bend_variance", float),  # that the slope gains in each column
        ("log_height", float),
        ("height_variance", float),
    ]
)
"""The state of a piece at one of its ends."""


@kernel
def describe_end(
    ends: NDArray[Any], at: int, column: int, curves: NDArray[Any], strengths: NDArray[Any]
) -> None:
    """Fill in `ends[at]` for the last of the columns of `curves`, which is the image's `column`."""
    count, end = min(len(strengths), _NEARBY), ends[at]
    rows, weights = np.empty(count), np.empty(count)
    for j in range(count):
        precision, width = curves[PRECISIONS, j - count], curves[WIDTHS, j - count]
        rows[j] = curves[MEASURED, j - count]
        weights[j] = precision / (1 + precision * (_ROW_ERROR * width) ** 2)
    rows, bend, _, covariance = smoothest(rows, weights, 2, len(STEPS))
    end.column, end.row, end.height = column, rows[-1], curves[HEIGHTS, -1]
    end.slope, end.bend_variance = rows[-1] - rows[-2], bend**2
    end.row_variance, end.covariance, end.slope_variance = covariance
    heights, strengths = curves[HEIGHTS, -_NEARBY // 2 :], strengths[-_NEARBY // 2 :]
    spread = heights.var() / heights.mean() ** 2 + 1 / (len(strengths) * strengths.mean() ** 2)
    end.log_height, end.height_variance = math.log(heights.mean()), _HEIGHT_ERROR**2 + spread


@kernel
def link_costs(
    lasts: NDArray[Any], firsts: NDArray[Any], crowd: NDArray[Any], most: float
) -> NDArray[Any]:
    """Minus the log density of each of `firsts` (columns), given each of `lasts` (rows).

    A ridge cannot be seen where `crowd`, the image of all ridges, is high. Elsewhere in the gap it
    must have faded. Costs above `most` are not exact.
    """
    costs = np.full((len(lasts), len(firsts)), np.inf)
    for a in range(len(lasts)):
        for b in range(len(firsts)):
            last, first = lasts[a], firsts[b]
            gap = first.column - last.column
            if gap <= 0:
                continue
            cost = costs[a, b] = _surprise(last, first, gap)
            faded = 0
            for j in range(1, gap):
                if costs[a, b] >= most:
                    break
                row = nearest(bridge_row(last, first, j / gap), crowd.shape[1])
                height = last.height + (first.height - last.height) * j / gap
                faded += crowd[last.column + j, row] < FAINT * height
                costs[a, b] = cost + min(faded, _FADE + _FADED * faded)
    return costs


@helper
def _surprise(last: Any, first: Any, gap: int) -> float:
    miss, turn = first.row - last.row - gap * last.slope, -first.slope - last.slope
    bend = max(last.bend_variance, first.bend_variance)
    slope = last.slope_variance + first.slope_variance + gap * bend
    both = last.covariance - first.covariance + gap * (last.slope_variance + gap * bend / 2)
    row = last.row_variance + first.row_variance + 2 * gap * last.covariance
    row += gap**2 * (last.slope_variance + gap * bend / 3)
    determinant = row * slope - both**2
    motion = (slope * miss**2 - 2 * both * miss * turn + row * turn**2) / determinant
    variance = last.height_variance + first.height_variance
    growth = (first.log_height - last.log_height) ** 2 / variance
    # Student's t in two dimensions for the motion, and a normal density for the height.
    tails = (_FREEDOM + 2) * math.log1p(motion / _FREEDOM) + growth
    cost = (tails + math.log((2 * math.pi) ** 3 * determinant * variance)) / 2
    return math.inf if math.isnan(cost) else cost


@helper
def bridge_row(last: Any, first: Any, t: float) -> float:
    """At a share t of the gap, on the cubic that leaves both ends at their slopes."""
    gap, rise = first.column - last.column, first.row - last.row
    bow = (gap * last.slope - rise) * (1 - t) + (gap * first.slope + rise) * t
    return last.row + t * (rise + (1 - t) * bow)


@kernel
def bridge(last: Any, first: Any, left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """The curves in the gap between two pieces' curves."""
    gap = first.column - last.column
    curves = np.zeros((len(left), gap - 1))
    for j in range(1, gap):
        curves[ROWS, j - 1] = curves[MEASURED, j - 1] = bridge_row(last, first, j / gap)
        for curve in (HEIGHTS, WIDTHS):
            curves[curve, j - 1] = left[curve, -1] + (right[curve, 0] - left[curve, -1]) * j / gap
    return curves
