"""Where tracks end although their ridges seem to go on: at silences, and at common jumps.

At a new note, all harmonics of a voice jump at once. One of them then often lands on the row that
another has left, and would pass for it. Nothing in the image tells which is which.
"""

import math

import numpy as np
from scipy import ndimage

from .._kernels.ridges.evidence import STRENGTHS
from .._kernels.ridges.fit import FAINT, OUTLIER, SHORTEST
from . import robust
from .canvas import Canvas
from .ridge import Ridge, without_blinks
from .robust import QUIET, Floats

_HUSH = FAINT**2  # of the usual loudness: 28 dB down
_FEWEST, _SHARE = 3, 1 / 3  # of the ridges in a column, that make a jump a common one


def tracks_of(canvas: Canvas) -> list[Ridge]:
    """Its ridges, cut at both kinds of break."""
    columns, pairs = len(canvas.scene.pixels), _with_sounding(canvas)
    parts = [part for ridge, each in pairs for part in ridge.parts(without_blinks(each))]
    parts = [part for each in parts for part in each.parts(~_is_hook(each))]
    # A silence that is too short to end one track may still hide a jump of all.
    notes = [part for ridge, each in pairs for part in ridge.parts(each)]
    if min(len(parts), len(notes)) < _FEWEST:
        return parts
    jumps = _common_jumps(notes, columns, 1 + math.ceil(np.median(canvas.tau)))
    heights = np.zeros((len(parts), columns))
    for part, each in zip(parts, heights, strict=True):
        each[part.columns] = part.heights
    # One that towers over all others cannot be taken for any of them.
    is_confusable = FAINT * heights < np.partition(heights, -2, axis=0)[-2]
    tracks = []
    for part, may_switch in zip(parts, is_confusable, strict=True):
        start = part.start
        for column in jumps:
            if start + SHORTEST <= column <= part.stop - SHORTEST and may_switch[column]:
                tracks.append(part.part(start, column))
                start = column
        tracks.append(part.part(start, part.stop))
    return tracks


def _with_sounding(canvas: Canvas) -> list[tuple[Ridge, Floats]]:
    """Each ridge, and its columns that are not silent.

    In a fade only the ridge falls. In silence the noise around it does too; and either the ridge
    is gone, or nothing is loud there and the ridge has fallen or never was plain.
    """
    noise, loudness = canvas.scene.noise, canvas.scene.model.max(axis=1)
    shares, pairs = noise / robust.quantile(noise.T, 1 - QUIET), []
    is_hushed = loudness < _HUSH * np.quantile(loudness, 1 - QUIET)
    for ridge in canvas.ridges:
        share, has_fallen = ridge.under(shares), ridge.heights < FAINT * ridge.heights.max()
        is_gone = has_fallen & ~canvas.is_lit(ridge) & (share < FAINT)
        is_doubtful = has_fallen | (canvas.strengths(ridge).mean() < STRENGTHS[0])
        is_gone |= is_hushed[ridge.columns] & is_doubtful & (share < 1 / 2)
        pairs.append((ridge, ~is_gone))
    return pairs


def _is_hook(ridge: Ridge) -> Floats:
    """Where a faint end leaps away, having caught on something such as the click of an onset."""
    moves = np.abs(np.gradient(ridge.rows))
    found = moves > ridge.widths + OUTLIER * np.sort(moves)[len(moves) // 2]
    found[SHORTEST:-SHORTEST] = False
    return found & (ridge.heights < FAINT * ridge.heights.max())


def _common_jumps(ridges: list[Ridge], columns: int, span: int) -> list[int]:
    """The first columns after them. A jump may take `span` columns on each side."""
    rows = np.full((len(ridges), span + columns + span), np.nan)
    for at, ridge in enumerate(ridges):
        rows[at, span:][ridge.columns] = ridge.rows
    moves = _own_moves(rows[:, :columns], rows[:, 2 * span - 1 : -1])
    widths = np.array([ridge.width for ridge in ridges])
    leaps = np.sum(widths + OUTLIER * robust.scale(moves) < moves.T, axis=1)

    # A ridge that jumps too far to be followed stops, and starts again elsewhere.
    ends = np.zeros((2, columns + 1))
    for ridge in ridges:
        ends[(0, 1), (ridge.start, ridge.stop)] += 1
    ends[:, (0, -1)] = 0
    lost = ndimage.convolve1d(ends[:, :-1], np.ones(2 * span - 1), mode="constant").min(axis=0)
    jumps, present = leaps + lost, np.isfinite(moves).sum(axis=0) + lost
    labels, count = ndimage.label(jumps >= np.maximum(_FEWEST, _SHARE * present))
    return [
        round(middle) for (middle,) in ndimage.center_of_mass(jumps, labels, range(1, count + 1))
    ]


def _own_moves(before: Floats, after: Floats) -> Floats:
    """How far each ridge (rows) moves in each column, beyond its usual slope and beyond the shift
    and stretch that all share there, as they do in a glide or a vibrato."""
    moves = after - before
    moves -= robust.median(moves)[:, None]
    # One ridge that strays must not make the others seem to.
    misses = _off_line(before, moves, np.isfinite(moves))
    return _off_line(before, moves, misses < np.fmax.reduce(misses))


def _off_line(rows: Floats, moves: Floats, is_trusted: Floats) -> Floats:
    """The distances of `moves` from each column's least-squares line through the trusted ones."""

    def mean(values: Floats) -> Floats:
        return robust.mean(np.where(is_trusted, values, np.nan).T)

    rows, moves = rows - mean(rows), moves - mean(moves)
    return np.abs(moves - rows * np.nan_to_num(mean(rows * moves) / mean(rows**2)))
