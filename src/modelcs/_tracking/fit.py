"""Fitting one ridge to what the others leave: its rows, heights, widths and ends.

Each of the three curves is a penalised least-squares fit, whose stiffness is chosen from a few by
its marginal likelihood. A choice is the deviation of the curve's change from column to column, with
minus the log of its prior probability.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels import ridge_fit
from .canvas import Canvas
from .ridge import SHORTEST, Ridge, energy
from .statistics import Floats, quantiles

_BENDS = {0.008: 0.0, 0.03: 0.0, 0.1: 2.0, 0.35: 5.0}  # of the slope
_FLICKERS = {0.005: 0.0, 0.04: 2.0, 0.15: 5.0, 0.5: 8.0}  # of the height, relative to itself
_SWELLINGS = {0.0005: 0.0, 0.03: 30.0}  # of the log of the width
_USUAL_WIDTH = 8.0  # the precision with which a log width is known from the other ridges'
_MOST_SWELLING = 0.35  # in one step
_SHAPE_ERROR = 0.03  # of the height: a bright ridge is known no better than its cross-section
_GROWTH = 8  # columns that are tried beyond each end
_STRENGTHS = 0.6, 4.0  # the range that a ridge's evidence is judged in
_SURPRISE = 2.5  # deviations above a ridge's own strength, beyond which a pixel adds little
_COMMON_CLUTTER = 0.02  # a rate from which it adds even less
_DARK = 2.0, 3.0  # the most that a dark column may cost: at least, and within a fitted ridge
_LENGTH_PRICE = 0.02  # for each column


class Limits(NamedTuple):
    """What a ridge may be."""

    narrowest: float
    widest: float
    steepest: float
    may_swell: bool = False
    """Not while others are sought: a ridge would swell to take in one that comes near."""


def column_scores(response: Floats, coverage: Floats, strength: float, clutter: float) -> Floats:
    """The log likelihood ratios of a ridge that stands out by `strength` deviations.

    `response` and `coverage` are as `Canvas.matched` gives them. A bright pixel may be clutter, so
    it counts for little more than clutter is rare. A dark one may be a blink, and costs half that.
    """
    ratio = strength * response - strength**2 * coverage / 2
    most = min(strength * (strength / 2 + _SURPRISE), -math.log(clutter + 1e-12))
    above = np.log1p(np.maximum(ratio / most - 1, 0)) * (most / 3 / (1 + clutter / _COMMON_CLUTTER))
    return np.clip(ratio, -min(most, max(most / 2, _DARK[0])), most) + above


def scores(canvas: Canvas, ridge: Ridge, pedestal: float = 0.0) -> Floats:
    """For each column of a ridge that is not on the canvas, and stands on a `pedestal`."""
    response, coverage, _ = _measure(canvas, ridge)[0]
    response, full = response - math.sqrt(2) * pedestal * coverage, energy(ridge.widths)
    typical = np.sort(ridge.strengths)[3 * len(response) // 5]  # above a half, which may be dark
    strength = min(max(typical, _STRENGTHS[0]), _STRENGTHS[1])
    return column_scores(response / np.sqrt(full), coverage / full, strength, canvas.clutter)


def _measure(canvas: Canvas, ridge: Ridge) -> Floats:
    at = ridge.columns
    images = canvas.residual[at], canvas.known[at], canvas.misfit[at], canvas.noise[at]
    return ridge_fit.measure(*images, ridge.rows, ridge.widths)


def _pedestal(canvas: Canvas, ridge: Ridge) -> float:
    """The level that the higher flank falls to. A step or a slope of the background is no ridge."""
    reach, near = int(4 * ridge.width) + 2, int(1.5 * ridge.width) + 1
    levels = quantiles(canvas.around(ridge, reach), 0.5)[0]
    levels = (levels[1:] + levels[:-1]) / 2
    return max(float(levels[: reach - near].min()), float(levels[reach + near :].min()), 0.0)


def smoothest(
    values: Floats, weights: Floats, choices: dict[float, float], unit: float, order: int
) -> tuple[Floats, float, float]:
    """The curve whose smoothness makes the values most likely, its price, and that choice."""
    found = []
    for choice, unusual in choices.items():
        curve, price = ridge_fit.smooth(values, weights, (choice * unit) ** -2, order)
        found.append((weights @ (values - curve) ** 2 / 2 + price + unusual, curve, price, choice))
    _, curve, price, choice = min(found, key=lambda each: each[0])
    return curve, price + choices[choice], choice


def _improved(canvas: Canvas, ridge: Ridge, limits: Limits) -> Ridge:
    """One Gauss-Newton step. Its `evidence` is minus the price of its curve."""
    (response, coverage, _), by_row, by_width = _measure(canvas, ridge)
    coverage = coverage + 1e-9
    typical = max(response.sum() / coverage.sum(), 0.1)
    trust = 1 / (1 + (_SHAPE_ERROR * typical) ** 2)
    heights = smoothest(response / coverage, coverage * trust, _FLICKERS, typical, 1)[0]
    heights = np.maximum(heights, 1e-3 * typical)

    step = (by_row[0] - heights * by_row[2]) / (heights * by_row[1] + 1e-9)
    most = ridge.widths * (1 + 4 / typical)
    targets, weights = ridge.rows + step.clip(-most, most), heights**2 * by_row[1] * trust
    rows, price, bend = smoothest(targets, weights, _BENDS, 1.0, 2)

    # A change of width is judged by what a change of height cannot do as well.
    precision = heights**2 * (by_width[1] - by_width[2] ** 2 / coverage) * trust
    slope = heights * (by_width[0] - response * by_width[2] / coverage) * trust
    logs, weights = np.log(ridge.widths / canvas.width), precision + _USUAL_WIDTH / len(rows)
    swelling = (logs @ precision + slope.sum()) / weights.sum() - logs
    if limits.may_swell:
        targets = (logs * precision + slope) / weights
        swelling = smoothest(targets, weights, _SWELLINGS, 1.0, 1)[0] - logs
    widths = ridge.widths * np.exp(swelling.clip(-_MOST_SWELLING, _MOST_SWELLING))
    widths = widths.clip(limits.narrowest, limits.widest)
    return Ridge(ridge.start, rows, heights * np.sqrt(ridge.widths / widths), widths, bend, -price)


def _grown(ridge: Ridge, columns: int) -> Ridge:
    before, after = min(_GROWTH, ridge.start), min(_GROWTH, columns - ridge.stop)
    rows, at = ridge.rows, np.arange(-before, len(ridge.rows) + after)
    inside = at.clip(0, len(rows) - 1)
    slopes = np.where(at < 0, rows[1] - rows[0], rows[-1] - rows[-2])
    longer = ridge.at(inside, ridge.start - before)
    return replace(longer, rows=longer.rows + slopes * (at - inside))


def _trimmed(canvas: Canvas, ridge: Ridge, limits: Limits) -> Ridge:
    """The stretch that the image supports."""
    gains, steps = scores(canvas, ridge), np.abs(np.diff(ridge.rows, append=ridge.rows[-2]))
    gains[(ridge.rows < -0.5) | (ridge.rows > canvas.known.shape[1] - 0.5)] = -1
    gains[steps > limits.steepest] = -1
    start, stop, total = ridge_fit.best_stretch(np.maximum(gains, -_DARK[1]) - _LENGTH_PRICE)
    return replace(ridge.part(ridge.start + start, ridge.start + stop), evidence=total)


def fitted(canvas: Canvas, ridge: Ridge, limits: Limits, steps: int) -> Ridge | None:
    """The best ridge near one that is not on the canvas, unless too little of it is left."""
    for step in range(steps):
        if len(ridge.rows) < SHORTEST:
            return None
        ridge = _improved(canvas, ridge, limits)
        if step < steps - 1:
            ridge = _trimmed(canvas, _grown(ridge, len(canvas.known)), limits)
    gain = float(np.maximum(scores(canvas, ridge, _pedestal(canvas, ridge)), -_DARK[1]).sum())
    return replace(ridge, evidence=ridge.evidence + gain)
