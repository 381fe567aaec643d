"""Which ridge goes on as which, after a crossing or a fade.

Ridges are cut wherever they meet. One assignment then joins the pieces that continue each other's
row, slope and height.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .canvas import Canvas, Ridge
from .fit import scores
from .statistics import Floats

_LONGEST_FADE, _LONGEST_GAP = 20, 120  # columns, in the open and beside another ridge
_BREAK = 13.0  # minus the log of the chance that one ridge stops and another starts near it
_SHORTEST = 5  # columns


class _Piece(NamedTuple):
    """A stretch of a ridge that no other comes near."""

    core: Ridge
    whole: Ridge
    """With the ridge's own ends, if nothing but a meeting lies between."""


def _crowd(shape: tuple[int, ...], ridges: list[Ridge]) -> Floats:
    """How many ridges are near each pixel. Their ends reach a little farther."""
    crowd = np.zeros(shape, np.int16)
    for ridge in ridges:
        reach = round(2.5 * ridge.width)
        columns = np.arange(max(ridge.start - 4, 0), min(ridge.stop + 4, shape[0]))
        middle = np.round(ridge.rows[(columns - ridge.start).clip(0, len(ridge.rows) - 1)])
        rows = middle.astype(int) + np.arange(-reach, reach + 1)[:, None]
        crowd[columns, rows.clip(0, shape[1] - 1)] += 1
    return crowd


def _pieces(ridge: Ridge, crowd: Floats) -> list[_Piece]:
    edges = np.flatnonzero(np.diff(ridge.under(crowd) < 2, prepend=False, append=False))
    runs = [(a, b) for a, b in (edges + ridge.start).reshape(-1, 2).tolist() if b - a >= _SHORTEST]
    return [
        _Piece(
            ridge.part(a, b),
            ridge.part(a if at else ridge.start, b if at < len(runs) - 1 else ridge.stop),
        )
        for at, (a, b) in enumerate(runs)
    ]


def _end(ridge: Ridge, side: int) -> list[float]:
    """Column, row, slope and log height at the first (1) or last (-1) column, and 4 variances."""
    rows, heights = ridge.rows[::side], ridge.heights[::side][:40]
    height, count = float(np.sort(heights)[len(heights) // 2]), len(rows)
    noise, bend = 1.13 * ridge.width / height**2 + 0.05 * ridge.width, max(ridge.bend, 0.05)
    back = min(count - 1, 4)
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


def _costs(pieces: list[_Piece]) -> Floats:
    """Minus the log likelihood that the piece of each column continues that of each row."""
    last = np.array([_end(piece.core, -1) for piece in pieces]).T[:, :, None]
    first = np.array([_end(piece.core, 1) for piece in pieces]).T[:, None, :]
    (gap, rise, turn, step), (row, slope, bend, height) = (first - last)[:4], (first + last)[4:]
    miss = rise - gap * (first[2] + last[2]) / 2
    span = np.maximum(gap, 1)
    row, slope = row + span**2 * slope / 4 + span**3 * bend / 24, slope + span * bend / 2
    cost = (miss**2 / row + turn**2 / slope + np.log(row * slope / 0.01).clip(0)) / 2
    cost += 2 * np.log1p(step**2 / (3 * height))
    return np.where((gap > 0) & (gap <= _LONGEST_GAP), cost, np.inf)


def _bridge(left: Ridge, right: Ridge) -> Ridge:
    """The columns between two pieces, on the cubic that leaves both at their slopes."""
    (_, row, slope, height, *_), (_, to, aim, goal, *_) = _end(left, -1), _end(right, 1)
    gap = right.start - left.stop + 1
    t = np.arange(1, gap) / gap
    rows = row + (to - row) * t * t * (3 - 2 * t) + gap * t * (1 - t) * (slope * (1 - t) - aim * t)
    return replace(left, start=left.stop, rows=rows, heights=np.exp(height + (goal - height) * t))


def _gap_cost(canvas: Canvas, crowd: Floats, bridge: Ridge) -> float:
    """What it costs that no ridge is seen in the open between two pieces."""
    if not len(bridge.rows):
        return 0.0
    is_open = (bridge.under(crowd) == 0) & (bridge.under(canvas.known) > 0)
    lost = max(-float(scores(canvas, bridge) @ is_open), 0.0)
    return lost if is_open.sum() + 8 > _LONGEST_FADE else min(lost, 0.15 * is_open.sum())


def joined(parts: list[Ridge]) -> Ridge:
    """One ridge from parts in consecutive columns."""
    return replace(
        max(parts, key=lambda part: len(part.rows)),
        start=parts[0].start,
        rows=np.concatenate([part.rows for part in parts]),
        heights=np.concatenate([part.heights for part in parts]),
    )


def chains(costs: Floats, most: float) -> list[list[int]]:
    """The sequences whose links save most, where each saves what it costs less than `most`."""
    links = zip(*linear_sum_assignment(np.minimum(costs - most, 0)), strict=True)
    after = {int(a): int(b) for a, b in links if costs[a, b] < most}
    found = [[first] for first in sorted(set(range(len(costs))) - set(after.values()))]
    for chain in found:
        while chain[-1] in after:
            chain.append(after[chain[-1]])
    return found


def relinked(canvas: Canvas) -> list[Ridge]:
    """The canvas's ridges, joined anew."""
    crowd = _crowd(canvas.known.shape, ridges := canvas.ridges)
    pieces = [piece for ridge in ridges for piece in _pieces(ridge, crowd)]
    if not pieces:
        return ridges[:1]
    costs, bridges = _costs(pieces), {}
    for a, b in np.argwhere(costs < _BREAK).tolist():
        bridges[a, b] = _bridge(pieces[a].core, pieces[b].core)
        costs[a, b] += _gap_cost(canvas, crowd, bridges[a, b])
    found = []
    for chain in chains(costs, _BREAK):
        first, last = pieces[chain[0]], pieces[chain[-1]]
        parts = [first.whole.part(0, first.core.start), first.core]
        for a, b in itertools.pairwise(chain):
            parts += [bridges[a, b], pieces[b].core]
        found.append(joined([*parts, last.whole.part(last.core.stop, last.whole.stop)]))
    return found
