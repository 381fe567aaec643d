"""Which ridge goes on as which, after a crossing or a fade.

Ridges are cut wherever they meet or fade. One assignment then joins the pieces that continue
each other's row, slope and height.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from .._kernels import ridge_fit
from .canvas import Canvas
from .fit import scores
from .ridge import Ridge, joined
from .statistics import Floats

_LONGEST_FADE = 20  # columns
_MOST_DRIFT = 13.0  # rows; across a gap where a ridge may drift more, a link would be a guess
_BREAK = 13.0  # minus the log of the chance that one ridge stops and another starts near it
_BLINK = 2  # dark columns in a row that are no fade
_NEARBY = 40  # columns at an end
_STRAIGHT, _STRAIGHT_BEND = 0.15, 0.002  # rows off a line, within which an end hardly bends
_BASELINE = 0.1  # the bend, times the columns over which a slope is taken
_SHORTEST = 5  # columns
_NEAR = 0.2  # of a ridge's height; others that add less do not disturb it
_LEAST_BENDS = (0.008, 0.05)  # a ridge that has been straight may stay so, or begin to wave


class _Piece(NamedTuple):
    """A stretch of a ridge that no other comes near."""

    core: Ridge
    whole: Ridge
    """With the ridge's own ends, if nothing but a meeting lies between."""


def _is_seen(ridge: Ridge) -> Floats:
    """False where it has faded."""
    strengths = ndimage.grey_closing(ridge.strengths, _BLINK + 1)
    return strengths > min(0.25 * float(np.sort(strengths)[4 * len(strengths) // 5]), 1.5)


def _crowd(canvas: Canvas, ridges: list[Ridge]) -> Floats:
    """The ridges, drawn a little wider and longer than they are."""
    crowd = np.zeros_like(canvas.known)
    for ridge in ridges:
        start, stop = max(ridge.start - 4, 0), min(ridge.stop + 4, len(crowd))
        at = (np.arange(start, stop) - ridge.start).clip(0, len(ridge.rows) - 1)
        heights = canvas.heights(ridge) * _is_seen(ridge)
        ridge_fit.draw(crowd[start:stop], ridge.rows[at], heights[at], 1.35 * ridge.widths[at])
    return crowd


def runs(mask: Floats, start: int) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)) + start
    return [run for run in edges.reshape(-1, 2).tolist() if run[1] - run[0] >= _SHORTEST]


def _pieces(canvas: Canvas, ridge: Ridge, crowd: Floats) -> Iterator[_Piece]:
    is_alone = ridge.under(crowd) < (1 + _NEAR) * canvas.heights(ridge)
    for start, stop in runs(_is_seen(ridge), ridge.start):
        alone = runs(is_alone[start - ridge.start : stop - ridge.start], start)
        for at, (a, b) in enumerate(alone):
            whole = ridge.part(a if at else start, b if at < len(alone) - 1 else stop)
            yield _Piece(ridge.part(a, b), whole)


def _is_straight(rows: Floats) -> bool:
    steps = np.arange(len(rows)) - (len(rows) - 1) / 2
    return bool(np.std(rows - steps * (steps @ rows) / (steps @ steps)) < _STRAIGHT)


def _end(ridge: Ridge, side: int, least_bend: float = _LEAST_BENDS[-1]) -> list[float]:
    """Column, row, slope and log height at the first (1) or last (-1) column, and 4 variances."""
    rows, heights = ridge.rows[::side], ridge.heights[::side][:_NEARBY]
    height, count = float(np.sort(heights)[len(heights) // 2]), len(rows)
    noise, bend = 1.13 * ridge.width / height**2 + 0.05 * ridge.width, max(ridge.bend, least_bend)
    if least_bend < _LEAST_BENDS[1] and count >= 2 * _NEARBY and _is_straight(rows[: 2 * _NEARBY]):
        bend = _STRAIGHT_BEND
    back = min(count - 1, max(4, round(_BASELINE / bend)))
    return [
        ridge.start if side > 0 else ridge.stop - 1,
        rows[0],
        side * (rows[back] - rows[0]) / back,
        math.log(height),
        # What a Kalman filter would be left with, or a line through a short piece.
        max(1.4 * bend**0.5 * noise**0.75, 4 * noise / count),
        max(1.4 * bend**1.5 * noise**0.25, 12 * noise / count**3),
        bend**2,
        0.005 + float(np.var(heights) + 1 / len(heights)) / height**2,
    ]


def _costs(pieces: list[_Piece], least_bend: float) -> Floats:
    """Minus the log likelihood that the piece of each column continues that of each row."""
    last = np.array([_end(piece.core, -1, least_bend) for piece in pieces]).T[:, :, None]
    first = np.array([_end(piece.core, 1, least_bend) for piece in pieces]).T[:, None, :]
    (gap, rise, turn, step), (row, slope, bend, height) = (first - last)[:4], (first + last)[4:]
    miss = rise - gap * (first[2] + last[2]) / 2
    span = np.maximum(gap, 1)
    row, slope = row + span**2 * slope / 4 + span**3 * bend / 24, slope + span * bend / 2
    cost = (miss**2 / row + turn**2 / slope + np.log(row * slope / 0.01).clip(-3)) / 2
    cost += 2 * np.log1p(step**2 / (3 * height))
    return np.where((gap > 0) & (row <= _MOST_DRIFT**2), cost, np.inf)


def _bridge(left: Ridge, right: Ridge) -> Ridge:
    """The columns between two pieces, on the cubic that leaves both at their slopes."""
    (_, row, slope, height, *_), (_, to, aim, goal, *_) = _end(left, -1), _end(right, 1)
    gap = right.start - left.stop + 1
    t = np.arange(1, gap) / gap
    rows = row + (to - row) * t * t * (3 - 2 * t) + gap * t * (1 - t) * (slope * (1 - t) - aim * t)
    widths = left.widths[-1] + (right.widths[0] - left.widths[-1]) * t
    return Ridge(left.stop, rows, np.exp(height + (goal - height) * t), widths, left.bend)


def _gap_cost(canvas: Canvas, crowd: Floats, bridge: Ridge) -> float:
    """What it costs that no ridge is seen in the open between two pieces."""
    if not len(bridge.rows):
        return 0.0
    if bridge.rows.min() < -1 or bridge.rows.max() > crowd.shape[1]:
        return math.inf
    is_open = (bridge.under(crowd) < _NEAR * canvas.heights(bridge)) & (
        bridge.under(canvas.known) > 0
    )
    lost = max(-float(scores(canvas, bridge) @ is_open), 0.0)
    if is_open.sum() + 4 <= _LONGEST_FADE:
        lost = min(lost, 0.15 * is_open.sum())
    return lost + 0.02 * len(is_open)


def chains(costs: Floats, most: float) -> list[list[int]]:
    """The sequences whose links save most, where each saves what it costs less than `most`."""
    links = zip(*linear_sum_assignment(np.minimum(costs - most, 0)), strict=True)
    after = {int(a): int(b) for a, b in links if costs[a, b] < most}
    found = [[first] for first in sorted(set(range(len(costs))) - set(after.values()))]
    for chain in found:
        while chain[-1] in after:
            chain.append(after[chain[-1]])
    return found


def _merged(ridges: list[Ridge]) -> list[Ridge]:
    """Where one ridge's end lies on another's start, they are one."""
    found: list[Ridge] = []
    for right in sorted(ridges, key=lambda ridge: ridge.start):
        for at, left in enumerate(found):
            if not right.start + _SHORTEST <= left.stop < right.stop:
                continue
            a, b = left.part(right.start, left.stop), right.part(right.start, left.stop)
            if np.abs(a.rows - b.rows).mean() < max(left.width, right.width):
                heights = a.heights + b.heights
                rows = (a.heights * a.rows + b.heights * b.rows) / heights
                both = replace(a, rows=rows, heights=heights)
                found[at] = joined([left.part(0, a.start), both, right.part(a.stop, right.stop)])
                break
        else:
            found.append(right)
    return found


def relinked(canvas: Canvas) -> list[Ridge]:
    """The canvas's ridges, joined anew."""
    crowd = _crowd(canvas, ridges := _merged(canvas.ridges))
    pieces = [piece for ridge in ridges for piece in _pieces(canvas, ridge, crowd)]
    if not pieces:
        return canvas.ridges[:1]
    # Where pieces are many, it is less of a coincidence that one starts where another stops.
    most = _BREAK - 2 * math.log(max(1.0, len(pieces) / max(crowd.size / 1500, 30)))
    costs = np.minimum(*(_costs(pieces, bend) for bend in _LEAST_BENDS))
    bridges: dict[tuple[int, int], Ridge] = {}
    while True:  # looking into a gap is dear, so it is done only for links that would be taken
        best = chains(costs, most)
        if not (new := {link for c in best for link in itertools.pairwise(c)} - set(bridges)):
            break
        for a, b in new:
            bridges[a, b] = _bridge(pieces[a].core, pieces[b].core)
            costs[a, b] += _gap_cost(canvas, crowd, bridges[a, b])
    found = []
    for chain in best:
        first, last = pieces[chain[0]], pieces[chain[-1]]
        parts = [first.whole.part(0, first.core.start), first.core]
        for a, b in itertools.pairwise(chain):
            parts += [bridges[a, b], pieces[b].core]
        found.append(joined([*parts, last.whole.part(last.core.stop, last.whole.stop)]))
    return found
