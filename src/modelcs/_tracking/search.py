"""Proposing ridges, by summing the evidence along every smooth line (dynamic programming).

A line is a chain of straight segments. The fainter a ridge is, the longer they must be to show it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .._kernels.ridges import search as ridge_search
from .._kernels.ridges.evidence import LEAST, STRENGTHS, log_ratios
from .._kernels.ridges.fit import SHORTEST, Scene
from .._kernels.ridges.shape import best_stretch
from . import robust
from .canvas import Canvas
from .ridge import Ridge, reach
from .robust import Floats

BRIGHT = 3
"""So many of `STRENGTHS` show in a few columns. Only such ridges disturb the background."""
_SEGMENT = 8.0  # its columns times the strength
# The price of a segment that climbs 0, 1, 2 or 3 rows more or less than the last.
_TURNS = np.arange(4, dtype=np.float32) ** 2
_ROUNDS = 4  # the best chain hides those that would branch off it, so the search is repeated


def segment(level: int) -> int:
    """The columns over which a ridge of `STRENGTHS[level]` is taken to be straight."""
    return max(SHORTEST, round(_SEGMENT / STRENGTHS[level]))


def proposals(canvas: Canvas, scene: Scene, level: int, steepest: float) -> list[Ridge]:
    """Rough ridges in the residual, of about `STRENGTHS[level]` or more, from the brightest."""
    (response, coverage), far = canvas.matched(), reach(canvas.width)
    if level < BRIGHT:  # a top-hat filter leaves the crests of bright areas
        response -= ndimage.grey_opening(response, (1, 2 * far + 1), mode="constant").clip(0)
    # Scores saturate. So the brightest crests are scaled down, or their flanks would score as well.
    response /= np.maximum(ndimage.maximum_filter1d(response, 2 * far + 1) / STRENGTHS[0], 1)
    scores = log_ratios(response, coverage, STRENGTHS[level], scene.clutter[level], scene.looks)

    (columns, height), span = scores.shape, segment(level)
    most = math.ceil(min(steepest, height) * span)
    scores = np.pad(scores, ((0, -columns % span), (most, most)), constant_values=-1)
    found: list[Ridge] = []
    for _ in range(_ROUNDS):
        if not (chains := list(_chains(scores, span, most, round(2 * canvas.width + 1 / 2)))):
            break
        found += [_sized(canvas, start, rows[: columns - start]) for start, rows in chains]
    return sorted(found, key=lambda ridge: -ridge.heights[0])


def _chains(scores: Floats, span: int, most: int, apart: int) -> Iterator[tuple[int, Floats]]:
    """The first column and the rows of each good chain, which uses up the `scores` near it.

    Segments are `span` columns long, and climb at `most` so many rows.
    """
    if best_stretch(scores.max(axis=1).astype(float))[2] < LEAST:
        return
    shape = len(scores) // span, 2 * most + 1, scores.shape[1] - 2 * most
    totals, before = np.zeros(shape, np.float32), np.zeros(shape[1:], np.float32)
    for part, after in zip(scores.reshape(len(totals), span, -1), totals, strict=True):
        ridge_search.advance(part, _TURNS, before, before := after)

    best = totals.max(axis=1)
    is_end = (best >= LEAST) & (best == ndimage.maximum_filter1d(best, 2 * apart - 1))
    segments, rows = np.nonzero(is_end)
    ends = np.stack([segments, totals[segments, :, rows].argmax(axis=1), rows], axis=1)
    ends, at = ends[np.argsort(-best[is_end])], -1
    while True:
        at, start, path = ridge_search.claim_next(scores, _TURNS, totals, ends, at + 1, apart)
        if at == len(ends):
            return
        yield start, path


def _sized(canvas: Canvas, start: int, rows: Floats) -> Ridge:
    """A ridge along a line. It is wider than usual if its mean cross-section is, on both sides."""
    line, far = Ridge.guessed(start, rows, 0.0, canvas.width), reach(reach(canvas.width))
    across = robust.mean(line.strip(canvas.scene.pixels, canvas.scene.level, far).T)
    is_high = np.minimum(across[far:], across[far::-1]) > across[far] * math.exp(-1 / 2)
    width = max(canvas.width, float(is_high.argmin()) - 1)
    return Ridge.guessed(start, rows, float(np.fmax(across[far], 0)), width)
