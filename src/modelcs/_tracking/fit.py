"""Fitting one ridge to what the others leave: its rows, heights, width, smoothness and ends."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels import ridge_fit
from .canvas import Canvas
from .ridge import SHORTEST, Ridge, energy
from .statistics import Floats, quantiles

# Deviations of the change from column to column, each with the log of how unusual it is.
_BENDS = {0.008: 0.0, 0.03: 0.0, 0.1: 2.0, 0.35: 5.0}
_FLICKERS = {0.005: 0.0, 0.04: 2.0, 0.15: 5.0, 0.5: 8.0}  # relative to the height
_SWELLINGS = {0.0005: 0.0, 0.03: 8.0}  # of the log of the width
_GROWTH = 8  # columns that are tried beyond each end


class Limits(NamedTuple):
    """What a ridge may be."""

    narrowest: float
    widest: float
    steepest: float


def column_scores(pull: Floats, grip: Floats, strength: float, clutter: float) -> Floats:
    """The log likelihood ratios of a ridge that stands out by `strength` deviations.

    `pull` and `grip` are as `Canvas.matched` gives them. A bright pixel may be clutter, so it counts
    for no more than clutter is rare. A dark one may be a blink, and counts for less than that.
    """
    gain = strength * pull - strength**2 * grip / 2
    most = min(strength * (strength / 2 + 2.5), -math.log(clutter + _LEAST_CLUTTER))
    above = np.log1p(np.maximum(gain / most - 1, 0)) * (most / 3) * (clutter < _RARE)
    return np.clip(gain, -min(most, max(_BLINK * most, 3.0 * (clutter < _RARE))), most) + above


_LEAST_CLUTTER, _RARE, _BLINK = 1e-12, 1e-3, 0.5


def scores(canvas: Canvas, ridge: Ridge, pedestal: float = 0.0) -> Floats:
    """For each column of a ridge that is not on the canvas, and stands on a `pedestal`."""
    pull, grip, _ = _measure(canvas, ridge)[0]
    pull, full = pull - math.sqrt(2) * pedestal * grip, energy(ridge.widths)
    strength = min(max(np.sort(ridge.strengths)[3 * len(pull) // 5], 0.6), 4.0)
    return column_scores(pull / np.sqrt(full), grip / full, strength, canvas.clutter)


def _measure(canvas: Canvas, ridge: Ridge) -> Floats:
    at = ridge.columns
    images = canvas.residual[at], canvas.known[at], canvas.doubt[at], canvas.noise[at]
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
    """One step of Gauss and Newton. Its `evidence` is minus the price of its curve."""
    (pull, grip, _), shift, widen = _measure(canvas, ridge)
    typical = max(pull.sum() / (grip.sum() + 1e-9), 0.1)
    # A bright ridge is known no better than its cross-section is.
    trust = 1 / (1 + (0.03 * typical) ** 2)
    heights = smoothest(pull / (grip + 1e-9), grip * trust, _FLICKERS, typical, 1)[0]
    heights = np.maximum(heights, 1e-3 * typical)

    step = (shift[0] - heights * shift[2]) / (heights * shift[1] + 1e-9)
    most = ridge.widths * (1 + 4 / typical)
    targets, weights = ridge.rows + step.clip(-most, most), heights**2 * shift[1] * trust
    rows, price, bend = smoothest(targets, weights, _BENDS, 1.0, 2)

    # The width follows its own evidence, and where that is weak, the other ridges' width.
    stiffness = heights**2 * (widen[1] - widen[2] ** 2 / (grip + 1e-9)) * trust + 1e-9
    growth = heights * (widen[0] - pull * widen[2] / (grip + 1e-9)) * trust / stiffness
    logs, usual = np.log(ridge.widths / canvas.width), 8 / len(rows)
    targets = (logs + growth) * stiffness / (stiffness + usual)
    growth = smoothest(targets, stiffness + usual, _SWELLINGS, 1.0, 1)[0] - logs
    widths = (ridge.widths * np.exp(growth.clip(-0.35, 0.35))).clip(limits.narrowest, limits.widest)
    return Ridge(ridge.start, rows, heights * np.sqrt(ridge.widths / widths), widths, bend, -price)


def _grown(ridge: Ridge, columns: int) -> Ridge:
    before, after = min(_GROWTH, ridge.start), min(_GROWTH, columns - ridge.stop)
    rows, at = ridge.rows, np.arange(-before, len(ridge.rows) + after)
    inside = at.clip(0, len(rows) - 1)
    slopes = np.where(at < 0, rows[1] - rows[0], rows[-1] - rows[-2])
    return replace(ridge.at(inside, ridge.start - before), rows=rows[inside] + slopes * (at - inside))


def _trimmed(canvas: Canvas, ridge: Ridge, limits: Limits, gap: float) -> Ridge:
    """The stretch that the image supports. No dip inside it costs more than `gap` a column."""
    gains, steps = scores(canvas, ridge), np.abs(np.diff(ridge.rows, append=ridge.rows[-2]))
    gains[(ridge.rows < -0.5) | (ridge.rows > canvas.known.shape[1] - 0.5)] = -1
    gains[steps > limits.steepest] = -1
    gains = np.maximum(gains, -gap) - 0.02
    start, stop, total = ridge_fit.best_stretch(gains)
    return replace(ridge.part(ridge.start + start, ridge.start + stop), evidence=total)


def fitted(canvas: Canvas, ridge: Ridge, limits: Limits, steps: int) -> Ridge | None:
    """The best ridge near one that is not on the canvas, unless too little of it is left."""
    for step in range(steps):
        if len(ridge.rows) < SHORTEST:
            return None
        ridge = _improved(canvas, ridge, limits)
        if step < steps - 1:
            ridge = _trimmed(canvas, _grown(ridge, len(canvas.known)), limits, 3.0)
    gain = float(np.maximum(scores(canvas, ridge, _pedestal(canvas, ridge)), -3.0).sum())
    return replace(ridge, evidence=ridge.evidence + gain)
