"""Which ridge goes on as which, after a crossing or a fade.

Ridges are cut wherever they meet, fade or kink. One assignment then joins the pieces that continue
each other's row, slope and height, where that is more likely than that one stops and another
starts.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._kernels.ridges.fit import FAINT, SHORTEST
from .._kernels.ridges.links import END, bridge, describe_end, link_costs
from .._kernels.ridges.shape import draw
from .canvas import Canvas
from .ridge import Ridge, joined, without_blinks
from .robust import Floats

_TURN = 12  # the columns on each side over which a change of slope is measured
_KINK = 4.0  # times a ridge's usual change; more is where it has gone over to another ridge


class _Piece(NamedTuple):
    """A stretch of a ridge that no other comes near."""

    core: Ridge
    whole: Ridge
    """With the ridge's own ends, if nothing but a meeting lies between."""
    kink: Ridge | None
    """What joins it to the next piece, if only a kink parts them."""


def relinked(canvas: Canvas) -> list[Ridge]:
    """The canvas's ridges, joined anew."""
    ridges = canvas.ridges
    lit = [part for ridge in ridges for part in ridge.parts(without_blinks(canvas.is_lit(ridge)))]
    crowd = _crowd(canvas, lit)
    if not (pieces := [piece for ridge in lit for piece in _pieces(ridge, crowd)]):
        return ridges[:1]
    lasts, firsts = np.empty((2, len(pieces)), END)
    for at, (core, *_) in enumerate(pieces):
        strengths = canvas.strengths(core)
        describe_end(lasts, at, core.stop - 1, core.curves, strengths)
        describe_end(firsts, at, core.start, core.curves[:, ::-1].copy(), strengths[::-1].copy())

    # The other explanation: one ridge stops in that column, and another starts in that pixel.
    most = -math.log(len(ridges) / sum(map(len, ridges)) * len(ridges) / crowd.size)
    crowd[np.isnan(canvas.scene.level)] = np.inf
    costs = link_costs(lasts, firsts, crowd, most)
    # A kink was seen, so it stands unless its pieces have better partners.
    kinks = np.flatnonzero([piece.kink is not None for piece in pieces])
    costs[kinks, kinks + 1] = np.minimum(costs[kinks, kinks + 1], most - 1)
    found = []
    for chain in chains(costs, most):
        first, last = pieces[chain[0]], pieces[chain[-1]]
        parts = [first.whole.part(0, first.core.start), first.core]
        for a, b in itertools.pairwise(chain):
            left, right = pieces[a].core, pieces[b].core
            between = pieces[a].kink if b == a + 1 else None
            if between is None:
                between = Ridge(left.stop, bridge(lasts[a], firsts[b], left.curves, right.curves))
            parts += [between, right]
        found.append(joined([*parts, last.whole.part(last.core.stop, last.whole.stop)]))
    return found


def chains(costs: Floats, most: float) -> list[list[int]]:
    """The sequences whose links save most, where each saves what it costs less than `most`."""
    links = zip(*linear_sum_assignment(np.minimum(costs - most, 0)), strict=True)
    after = {int(a): int(b) for a, b in links if costs[a, b] < most}
    found = [[first] for first in sorted(set(range(len(costs))) - set(after.values()))]
    for chain in found:
        while chain[-1] in after:
            chain.append(after[chain[-1]])
    return found


def _crowd(canvas: Canvas, ridges: list[Ridge]) -> Floats:
    """The ridges, drawn a little longer than they are."""
    crowd = np.zeros_like(canvas.scene.model)
    for ridge in ridges:
        start, stop = max(ridge.start - SHORTEST, 0), min(ridge.stop + SHORTEST, len(crowd))
        at = np.arange(start, stop) - ridge.start
        rows, heights, widths, *_ = ridge.curves.take(at, axis=1, mode="clip")
        draw(crowd[start:stop], rows, heights, widths)
    return crowd


def _pieces(ridge: Ridge, crowd: Floats) -> Iterator[_Piece]:
    is_alone = ridge.under(crowd) < (1 + FAINT) * ridge.heights
    cores = ridge.parts(is_alone & ~_is_kinked(ridge))
    for at, core in enumerate(cores):
        start, stop, kink = core.start if at else ridge.start, ridge.stop, None
        if core is not cores[-1]:
            between, stop = ridge.part(core.stop, cores[at + 1].start), core.stop
            if is_alone[between.start - ridge.start :][: len(between)].all():
                kink = between
        yield _Piece(core, ridge.part(start, stop), kink)


def _is_kinked(ridge: Ridge) -> Floats:
    found, rows = np.zeros(len(ridge), bool), ridge.rows
    middle = rows[_TURN:-_TURN]
    if len(middle) > 2 * _TURN:  # or a kink would be the usual change
        turns = np.abs(rows[2 * _TURN :] - 2 * middle + rows[: -2 * _TURN])
        usual, wiggle = (np.sort(each)[len(each) // 2] for each in (turns, abs(np.diff(rows, 2))))
        found[_TURN:-_TURN] = turns > _KINK * usual + _TURN * wiggle + ridge.width / 2
    return found
