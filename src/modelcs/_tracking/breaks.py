"""Where tracks end although their ridges seem to go on: at silences, and at common jumps.

At a new note, all harmonics of a voice jump at once. One of them then often lands on the row that
another has left, and would pass for it. Nothing in the image tells which is which.
"""

import math

import numpy as np
from scipy import ndimage

from .._kernels.ridge_fit import FAINT, OUTLIER, SHORTEST
from . import robust
from .canvas import Canvas
from .ridge import Ridge
from .robust import Floats

_FEWEST, _SHARE = 3, 1 / 3  # of the ridges in a column, that make a jump a common one


def tracks_of(canvas: Canvas) -> list[Ridge]:
    """Its ridges, cut at both kinds of break."""
    parts = [part for ridge in canvas.ridges for part in ridge.parts(~_is_silent(canvas, ridge))]
    if len(parts) < _FEWEST:
        return parts
    jumps = _common_jumps(parts, len(canvas.scene.pixels), 1 + math.ceil(np.median(canvas.tau)))
    tracks = []
    for part in parts:
        start = part.start
        for column in jumps:
            if start + SHORTEST <= column <= part.stop - SHORTEST:
                tracks.append(part.part(start, column))
                start = column
        tracks.append(part.part(start, part.stop))
    return tracks


def _is_silent(canvas: Canvas, ridge: Ridge) -> Floats:
    """In a fade only the ridge falls. In silence the noise does too, and either the ridge is gone,
    or all ridges are nearly. A faded ridge that leaps has caught on something else."""
    loudness = canvas.scene.model[ridge.columns].max(axis=1)
    values = np.stack([ridge.heights, ridge.under(canvas.scene.noise), loudness])
    height, noise, loudness = values / values.max(axis=1, keepdims=True)
    is_quiet = (noise < FAINT) & ((loudness < FAINT**2) | ~canvas.is_lit(ridge))
    moves = np.abs(np.diff(ridge.rows, append=ridge.rows[-2]))
    is_leaping = moves > ridge.widths + OUTLIER * np.sort(moves)[len(moves) // 2]
    return (height < FAINT) & (is_quiet | is_leaping)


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
    places = np.where(np.isnan(moves), np.nan, before)
    moves, places = moves - robust.mean(moves.T), places - robust.mean(places.T)
    moves -= places * np.nan_to_num(robust.mean((places * moves).T) / robust.mean((places**2).T))
    return np.abs(moves - robust.median(moves)[:, None])
