"""Fitting one ridge to what the others leave: its rows, heights, widths and ends.

Gauss-Newton steps alternate with moving the ends. In a step, each column measures a height, a row
and a width, and each of the three curves is smoothed as much as its marginal likelihood asks.

A ridge is its first column and its `curves`, an array of shape (5, columns).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from .evidence import LEAST, STRENGTHS, log_ratio
from .shape import REACH, best_stretch, flank_levels, measure, nearest, norm, strip, under
from .smoothing import STEPS, smoothest

ROWS, HEIGHTS, WIDTHS, MEASURED, PRECISIONS = range(5)
"""The curves. The last two are the row that each column shows by itself, and its precision."""
SHORTEST = 4
"""The columns that a ridge needs, to have a slope and a curvature."""
FAINT = 0.2
"""The share of a ridge's height that is nothing beside it."""
OUTLIER = 3.0
"""The deviations beyond which a value is not taken for noise."""
SHAPE_ERROR = 0.04
"""Relative to its height, how far a ridge differs from its Gaussian at least."""
SPAN = 8
"""The columns on each side over which a cross-section is averaged to judge it."""

_WIDTH_SPREAD = 0.35  # of a ridge's log width around the usual one; also its longest step
_ENDING = 0.02  # the probability that a ridge ends in any one column
_CHANCE = (2 * (2 * SPAN + 1)) ** -0.5  # the standard error of a flank's level, in deviations
_LOWEST = 0.01  # deviations; a height is kept above this
_TINY = 1e-9


class Scene(NamedTuple):
    """What a ridge is fitted to. The first five are images [column, row]."""

    pixels: NDArray[Any]
    level: NDArray[Any]
    """Of the background; NaN where a pixel is missing or hot."""
    model: NDArray[Any]
    """The sum of the other ridges."""
    misfit: NDArray[Any]
    """The variance of that model's error."""
    noise: NDArray[Any]
    """The deviation of the background."""
    looks: NDArray[Any]
    """In each row, the independent looks that a column is worth."""
    clutter: NDArray[Any]
    """Its share of the pixels, for each of `STRENGTHS`."""


class Limits(NamedTuple):
    """What a ridge may be."""

    usual_width: float
    narrowest: float
    widest: float
    may_swell: bool
    """Whether its width may change along it."""
    steepest: float


@kernel
def fit(
    scene: Scene, start: int, curves: NDArray[Any], limits: Limits, steps: int
) -> tuple[int, NDArray[Any], float]:
    """The best ridge near the given one, and the log of how much more likely it makes the image."""
    for step in range(steps):
        if step:
            start, curves = _with_new_ends(scene, start, curves, limits.steepest)
        if curves.shape[1] < SHORTEST:
            return start, curves, -math.inf
        curves = _improved(scene, start, curves, limits)
    return start, curves, _evidence(scene, start, curves)


@kernel
def _surroundings(
    scene: Scene, start: int, curves: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The noise and the looks at a ridge; the residual's `strip` and `measure`, in deviations."""
    rows, widths = curves[ROWS], curves[WIDTHS]
    reach, height = math.ceil(REACH * widths.max()) + 1, len(scene.looks)
    noise, looks = under(scene.noise[start:], rows), np.empty(len(rows))
    residual = strip(scene.pixels[start:], scene.level[start:], rows, reach)
    weights, offsets = np.empty_like(residual), np.empty(len(rows))
    for j, row in enumerate(rows):
        looks[j], offsets[j] = scene.looks[nearest(row, height)], row - round(row)
        for i in range(residual.shape[1]):
            at = start + j, nearest(row - offsets[j] - reach + i, height)
            residual[j, i] = (residual[j, i] - scene.model[at]) / noise[j]
            weights[j, i] = 1 / (1 + scene.misfit[at] / noise[j] ** 2)
    return noise, looks, residual, measure(residual, weights, offsets, widths)


@kernel
def _improved(scene: Scene, start: int, curves: NDArray[Any], limits: Limits) -> NDArray[Any]:
    """One Gauss-Newton step."""
    noise, looks, _, (by_height, by_row, by_width) = _surroundings(scene, start, curves)
    count, found = len(noise), np.empty_like(curves)
    heights = _heights(by_height[0], by_height[1], looks)
    logs, weights = np.empty(count), np.empty(count)
    for j, height in enumerate(heights):
        trust, width = looks[j] / (1 + (SHAPE_ERROR * height) ** 2), curves[WIDTHS, j]
        shift = (by_row[0, j] - height * by_row[2, j]) / (height * by_row[1, j] + _TINY)
        most = width * (
            1 + OUTLIER / height
        )  # beyond this, a shift is not linear, nor due to noise
        found[MEASURED, j] = curves[ROWS, j] + min(max(shift, -most), most)
        found[PRECISIONS, j] = trust * height**2 * by_row[1, j]

        # A change of width is judged by what a change of height cannot do as well.
        overlap = by_width[2, j] / (by_height[1, j] + _TINY)
        precision = trust * height**2 * (by_width[1, j] - overlap * by_width[2, j])
        gradient = trust * height * (by_width[0, j] - overlap * by_height[0, j])
        weights[j] = precision + 1 / (_WIDTH_SPREAD**2 * count)
        logs[j] = (precision * math.log(width / limits.usual_width) + gradient) / weights[j]

    rows = smoothest(found[MEASURED], found[PRECISIONS], 2, len(STEPS)).curve
    logs = smoothest(logs, weights, 1, len(STEPS) - 1 if limits.may_swell else 1).curve
    for j, width in enumerate(curves[WIDTHS]):
        swelling = logs[j] - math.log(width / limits.usual_width)
        swollen = width * math.exp(min(max(swelling, -_WIDTH_SPREAD), _WIDTH_SPREAD))
        found[ROWS, j], found[WIDTHS, j] = (
            rows[j],
            min(max(swollen, limits.narrowest), limits.widest),
        )
        found[HEIGHTS, j] = heights[j] * noise[j] * math.sqrt(width / found[WIDTHS, j])
    return found


@kernel
def _heights(response: NDArray[Any], coverage: NDArray[Any], looks: NDArray[Any]) -> NDArray[Any]:
    """In deviations. They are smoothed as asinh(c h) / c, for the shape error c: on that scale,
    the noise and the shape error together have one variance, however bright the ridge is."""
    values, weights, total = np.empty(len(looks)), np.empty(len(looks)), 0.0
    for j, seen in enumerate(coverage):
        values[j] = math.asinh(SHAPE_ERROR * response[j] / (seen + _TINY)) / SHAPE_ERROR
        total += seen * values[j]
    typical = max(total / (coverage.sum() + _TINY), _LOWEST)
    for j, seen in enumerate(coverage):
        values[j], weights[j] = values[j] / typical, seen * looks[j] * typical**2
    for j, share in enumerate(smoothest(values, weights, 1, len(STEPS)).curve):
        values[j] = max(math.sinh(SHAPE_ERROR * typical * share) / SHAPE_ERROR, _LOWEST)
    return values


@kernel
def _with_new_ends(
    scene: Scene, start: int, curves: NDArray[Any], steepest: float
) -> tuple[int, NDArray[Any]]:
    """The ridge is continued straight on at both ends, and cut to what the image supports."""
    count, (columns, height) = curves.shape[1], scene.pixels.shape
    first, stop = max(start - 2 * SPAN, 0), min(start + count + 2 * SPAN, columns)
    longer = np.empty((len(curves), stop - first))
    for j in range(stop - first):
        inside = min(max(first + j - start, 0), count - 1)
        for curve in range(len(curves)):
            longer[curve, j] = curves[curve, inside]
        slope = curves[ROWS, max(inside, 1)] - curves[ROWS, max(inside, 1) - 1]
        longer[ROWS, j] += slope * (first + j - start - inside)
    scores, rows = _scores(scene, first, longer)[0], longer[ROWS]
    for j, row in enumerate(rows):
        if not 0 <= round(row) < height or abs(row - rows[max(j - 1, 0)]) > steepest:
            scores[j] = -1
        scores[j] -= _ENDING
    begin, end, _ = best_stretch(scores)
    return first + begin, longer[:, begin:end].copy()


@kernel
def _scores(scene: Scene, start: int, curves: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """The log likelihood ratio in each column, and the greatest strength that clutter lets count.

    Only what rises above both flanks is the ridge's, as a step of the background is none. A column
    in which little of it can be seen says nothing.
    """
    noise, looks, residual, sums = _surroundings(scene, start, curves)
    scores, norms, strength = flank_levels(residual, SPAN), np.empty(len(noise)), 0.0
    for j, width in enumerate(curves[WIDTHS]):
        norms[j] = norm(width)
        strength += curves[HEIGHTS, j] / noise[j] * norms[j] / len(noise)
    strength, clutter = _nearest_strength(strength, scene.clutter)
    for j, pedestal in enumerate(scores):
        response = (
            sums[0, 0, j] - math.sqrt(2) * max(pedestal - _CHANCE, 0) * sums[0, 1, j]
        ) / norms[j]
        coverage = sums[0, 1, j] / norms[j] ** 2
        scores[j] = log_ratio(response, coverage, strength, clutter, looks[j]) * (coverage > FAINT)
    return scores, math.sqrt(-2 * math.log(clutter))


@kernel
def _nearest_strength(strength: float, clutter: NDArray[Any]) -> tuple[float, float]:
    """The nearest within the range of `STRENGTHS`, and the clutter for it."""
    strength, level = min(max(strength, STRENGTHS[-1]), STRENGTHS[0]), 1
    while STRENGTHS[level] > strength:
        level += 1
    share = (strength - STRENGTHS[level]) / (STRENGTHS[level - 1] - STRENGTHS[level])
    return strength, clutter[level] + share * (clutter[level - 1] - clutter[level])


@kernel
def _evidence(scene: Scene, start: int, curves: NDArray[Any]) -> float:
    """The sum of the scores where the ridge shows by itself, less the price of its course."""
    scores, strongest = _scores(scene, start, curves)
    noise = under(scene.noise[start:], curves[ROWS])
    total, precisions = 0.0, np.empty(len(noise))
    for j, shows in enumerate(_shows(scene, start, curves, noise)):
        total += scores[j] * shows
        # A course is priced only as finely as the scores could tell it from another.
        error = math.hypot(noise[j] / curves[HEIGHTS, j], SHAPE_ERROR)
        strength = norm(curves[WIDTHS, j]) / error
        precisions[j] = curves[PRECISIONS, j] * min(1, strongest / strength) ** 2
    # The fainter a ridge, the more places each of its ends could have, and all of them count.
    ends = 2 * math.log1p(len(noise) / max(total, LEAST))
    return total + ends - smoothest(curves[MEASURED], precisions, 2, len(STEPS)).price


@kernel
def _shows(scene: Scene, start: int, curves: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    """Where the ridge is a crest of the image itself, apart from other ridges.

    What is left of a ridge that is not quite Gaussian is a shoulder, or lies on top of it.
    """
    rows, widths, last = curves[ROWS], curves[WIDTHS], len(scene.looks) - 1
    reach, nothing = math.ceil(REACH * widths.max()) + 1, np.zeros((len(rows), last + 1))
    others = strip(scene.model[start:], nothing, rows, reach)
    others = measure(others, np.ones_like(others), np.zeros(len(rows)), widths)[0]
    across = strip(scene.pixels[start:], nothing, rows, reach)
    for j, column in enumerate(across):
        centre = column[reach]
        for i, value in enumerate(column):
            column[i] = (value - centre) / noise[j]
    found = np.empty(len(rows), np.bool_)
    for j, flank in enumerate(flank_levels(across, SPAN)):
        least = FAINT * curves[HEIGHTS, j] / noise[j]
        # It has the benefit of the doubt, unless the border hides one of its flanks.
        is_inside = min(rows[j], last - rows[j]) > 2 * widths[j]
        is_crest = flank < (1 - least if is_inside else -1)
        found[j] = is_crest and others[0, j] / others[1, j] / noise[j] < OUTLIER + least
    return found


@kernel
def jitter(scene: Scene, start: int, curves: NDArray[Any]) -> NDArray[Any]:
    """By how much the residual near a ridge changes from column to column, beyond its known errors.

    Noise alone changes by two of its deviations in some row of each column.
    """
    rows, reach = curves[ROWS], math.ceil(REACH * curves[WIDTHS].mean())
    residual = strip(scene.pixels[start:], scene.model[start:], rows, reach)
    found = np.zeros(len(rows))
    for j, row in enumerate(rows):
        before = min(j, len(rows) - 2)
        for i in range(residual.shape[1]):
            at = start + j, nearest(row - reach + i, len(scene.looks))
            known = math.sqrt(scene.noise[at] ** 2 + scene.misfit[at])
            excess = abs(residual[before + 1, i] - residual[before, i]) / math.sqrt(2) - 2 * known
            if excess > found[j]:
                found[j] = excess
    return found
