"""Proposing ridges, by summing the matched filter along every smooth line."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._kernels import ridge_fit, ridge_search
from .canvas import Canvas
from .fit import column_scores
from .ridge import Ridge


class Level(NamedTuple):
    """One kind of ridge to look for. The fainter it is, the smoother it must be to be seen."""

    strength: float
    """By how many deviations it stands out in one column."""
    span: int
    """The columns over which it is straight."""
    turn: float
    """The change of slope between two such segments that costs one unit of log likelihood."""
    least: float
    """The log likelihood ratio that is worth a closer look."""


def proposals(canvas: Canvas, level: Level, steepest: float) -> Iterator[Ridge]:
    """Rough ridges in the residual, from the best."""
    steps, span = 2 if canvas.width < 1 else 1, level.span
    response, coverage = canvas.matched(steps)
    scale = min(1.0, 5 / level.strength)  # so that bends keep their weight
    scores = column_scores(response * scale, coverage, level.strength * scale, canvas.clutter)
    if ridge_fit.best_stretch(scores.max(axis=1).astype(float))[2] < level.least:
        return
    columns, height = scores.shape
    most = math.ceil(min(steepest * steps, height) * span)
    scores = np.pad(scores, ((0, -columns % span), (most, most)), constant_values=-0.5)
    bends = np.arange(2 * most + 1) / (span * steps * level.turn)
    bends = np.minimum(bends**2, 2 * bends + 1)[bends <= 3.2].astype(np.float32)

    totals = np.zeros((len(scores) // span, 2 * most + 1, height), np.float32)
    before = np.zeros_like(totals[0])
    for part, after in zip(scores.reshape(len(totals), span, -1), totals, strict=True):
        ridge_search.advance(part, bends, before, before := after)

    best = totals.max(axis=1)
    is_end = (best >= level.least) & (best == ndimage.maximum_filter1d(best, 4 * steps + 1))
    segments, ends = np.nonzero(is_end)
    slopes = totals[segments, :, ends].argmax(axis=1)
    rows, reach = np.empty(len(scores)), round(2.5 * canvas.width * steps)
    unit = math.sqrt(math.sqrt(math.pi) * canvas.width)
    for end in np.stack([segments, slopes, ends], axis=1)[np.argsort(-best[is_end])].tolist():
        start, stop, gain = ridge_search.claim(
            scores, bends, totals, tuple(end), level.least, reach, rows
        )
        if gain >= level.least and (stop := min(stop, columns)) > start:
            heights = np.full(stop - start, level.strength / unit)
            yield Ridge(
                start, rows[start:stop] / steps, heights, np.full(stop - start, canvas.width)
            )
