"""Measuring and drawing one ridge, whose cross-section is a Gaussian. Images are [column, row]."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel


@kernel
def measure(
    image: NDArray[Any],
    known: NDArray[Any],
    misfit: NDArray[Any],
    noise: NDArray[Any],
    rows: NDArray[Any],
    widths: NDArray[Any],
) -> NDArray[Any]:
    """Weighted inner products in each column, (3, 3, columns).

    The first axis is the cross-section, its derivative by the row, and that by the log of the
    width. The second is what it is multiplied with: the image, itself, and the cross-section.
    The image counts in units of the noise at the ridge's centre, so that its shape is kept.
    """
    sums = np.zeros((3, 3, len(rows)))
    for j, row in enumerate(rows):
        width = widths[j]
        first = max(0, math.ceil(row - 3.5 * width))
        unit = 1 / noise[j, min(max(round(row), 0), image.shape[1] - 1)]
        for i in range(first, min(image.shape[1], int(row + 3.5 * width) + 1)):
            offset = (i - row) / width
            gaussian = math.exp(-offset * offset / 2)
            weight = known[j, i] / (1 + misfit[j, i] * unit * unit)
            for part, shape in enumerate(
                (gaussian, gaussian * offset / width, gaussian * offset * offset)
            ):
                sums[part, 0, j] += weight * shape * image[j, i] * unit
                sums[part, 1, j] += weight * shape * shape
                sums[part, 2, j] += weight * shape * gaussian
    return sums


@kernel
def draw(
    image: NDArray[Any], rows: NDArray[Any], heights: NDArray[Any], widths: NDArray[Any]
) -> None:
    """Add a ridge to an image."""
    for j, row in enumerate(rows):
        width = widths[j]
        first = max(0, math.ceil(row - 6 * width))
        for i in range(first, min(image.shape[1], int(row + 6 * width) + 1)):
            image[j, i] += heights[j] * math.exp(-(((i - row) / width) ** 2) / 2)


@kernel
def stamp(
    image: NDArray[Any], rows: NDArray[Any], heights: NDArray[Any], profile: NDArray[Any]
) -> None:
    """Add a ridge whose cross-section is tabulated at whole rows."""
    for j, row in enumerate(rows):
        first = round(row) - len(profile) // 2
        for i in range(max(0, first), min(image.shape[1], first + len(profile))):
            image[j, i] += heights[j] * profile[i - first]


@kernel
def smooth(
    values: NDArray[Any], weights: NDArray[Any], stiffness: float, order: int
) -> tuple[NDArray[Any], float]:
    """The curve that minimises its weighted misfit plus `stiffness` times its squared differences.

    `order` is 1 or 2. Also returns the log of the price of its freedom: the integral over all
    curves is the likelihood of this one, times `exp(-price)`.
    """
    count = len(values)
    taps = (-1.0, 1.0, 0.0) if order == 1 else (1.0, -2.0, 1.0)
    band, curve = np.zeros((count + 2, 3)), np.zeros(count + 2)
    for j in range(count):
        band[j, 0] += weights[j] + 1e-6
        curve[j] = (weights[j] + 1e-6) * values[j]
        if j + order < count:
            for a in range(3):
                for b in range(a, 3):
                    band[j + a, b - a] += stiffness * taps[a] * taps[b]
    price = -max(count - order, 0) * math.log(stiffness)
    for j in range(count):
        pivot = band[j, 0] = max(band[j, 0], 1e-9)
        price += math.log(pivot)
        for a in (1, 2):
            curve[j + a] -= band[j, a] / pivot * curve[j]
            for b in range(a, 3):
                band[j + a, b - a] -= band[j, a] / pivot * band[j, b]
    for j in range(count - 1, -1, -1):
        curve[j] = (curve[j] - band[j, 1] * curve[j + 1] - band[j, 2] * curve[j + 2]) / band[j, 0]
    for j in range(count - order):
        bend = taps[0] * curve[j] + taps[1] * curve[j + 1] + taps[2] * curve[j + 2]
        price += stiffness * bend * bend
    return curve[:count], price / 2


@kernel
def best_stretch(scores: NDArray[Any]) -> tuple[int, int, float]:
    """The start, stop and sum of the run whose sum is greatest."""
    start = stop = first = 0
    best = running = 0.0
    for j, score in enumerate(scores):
        running += score
        if running <= 0:
            running, first = 0.0, j + 1
        elif running > best:
            best, start, stop = running, first, j + 1
    return start, stop, best


@kernel
def profile(
    image: NDArray[Any], units: NDArray[Any], rows: NDArray[Any], reach: int
) -> NDArray[Any]:
    """The pixels within `reach` rows of a ridge in each column's unit, (rows, columns), or NaN."""
    found = np.full((2 * reach + 1, len(rows)), np.nan)
    for j, row in enumerate(rows):
        first = round(row) - reach
        for i in range(max(0, first), min(image.shape[1], first + len(found))):
            found[i - first, j] = image[j, i] / units[j]
    return found


@kernel
def climb(strip: NDArray[Any], limits: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """From the middle of each row of `strip` uphill, by at most its limit.

    Returns how far the top is, by a parabola, and whether one was reached.
    """
    middle, shifts, is_top = (
        strip.shape[1] // 2,
        np.zeros(len(strip)),
        np.zeros(len(strip), np.bool_),
    )
    for j, values in enumerate(strip):
        at, step = middle, 1 if values[middle + 1] > values[middle - 1] else -1
        while values[at + step] > values[at] and abs(at - middle) < limits[j]:
            at += step
        before, top, after = values[at - 1], values[at], values[at + 1]
        is_top[j] = top >= max(before, after) and top > min(before, after)
        shifts[j] = at - middle
        if is_top[j]:
            shifts[j] += (after - before) / (2 * (2 * top - before - after))
    return shifts, is_top
