"""Tracking a long image in overlapping blocks of columns, and joining their tracks."""

import itertools
from collections.abc import Callable

import numpy as np

from .._backend import HOST, in_chunks
from .._kernels.ridges.fit import SHORTEST
from .links import chains
from .ridge import Ridge, joined

_BLOCK, _MARGIN = 512, 40  # columns of the grid: in a block, and beyond it on each side
_SAME = 1.5  # widths, within which two blocks have found one ridge


def in_blocks(
    tracks_in: Callable[[slice], list[Ridge]], columns: int, across: int, progress: bool
) -> list[Ridge]:
    """`tracks_in` counts from its slice's start. A column of the grid is `across` of these."""

    def block(span: tuple[int, int]) -> list[Ridge]:
        first = max(span[0] - _MARGIN * across, 0)
        found = tracks_in(slice(first, span[1] + _MARGIN * across))
        found = [Ridge(ridge.start + first, ridge.curves) for ridge in found]
        return [ridge for ridge in found if ridge.start < span[1] and ridge.stop > span[0]]

    borders = np.linspace(0, columns, 1 + -(-columns // (_BLOCK * across))).astype(int).tolist()
    found = in_chunks(block, list(itertools.pairwise(borders)), HOST, "tracking", progress)
    return _stitched(found, borders)


def _distance(left: Ridge, right: Ridge, border: int) -> float:
    """The mean distance of two blocks' ridges around their border, in widths."""
    start = max(left.start, right.start, border - _MARGIN // 2)
    stop = min(left.stop, right.stop, border + _MARGIN // 2)
    if not start < border < stop:
        return np.inf
    apart = np.abs(left.part(start, stop).rows - right.part(start, stop).rows)
    return float(apart.mean()) / max(left.width, 1)


def _stitched(blocks: list[list[Ridge]], borders: list[int]) -> list[Ridge]:
    tracks = [[track.part(0, borders[1])] for track in blocks[0]]
    ends = list(tracks)
    for (before, after), (border, stop) in zip(
        itertools.pairwise(blocks), itertools.pairwise(borders[1:]), strict=True
    ):
        old, costs = len(before), np.full((len(before) + len(after),) * 2, np.inf)
        crossing = [at for at, track in enumerate(before) if track.stop > border]
        for a, b in itertools.product(crossing, range(len(after))):
            costs[a, old + b] = _distance(before[a], after[b], border)
        continued = {chain[1] - old: ends[chain[0]] for chain in chains(costs, _SAME) if chain[1:]}
        ends = [continued.get(at, []) for at in range(len(after))]
        tracks += [parts for parts in ends if not parts]
        for parts, track in zip(ends, after, strict=True):
            parts.append(track.part(border, stop))
    return [track for track in map(joined, tracks) if len(track) >= SHORTEST]
