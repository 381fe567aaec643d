"""All the ridges of one block of columns, from the brightest to the faintest."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .canvas import Canvas
from .fit import Limits, fitted
from .links import relinked, runs
from .ridge import SILENT, Ridge
from .search import Level, proposals
from .statistics import Floats

_BRIGHT = Level(strength=5.0, span=4, turn=0.25, least=30.0)
_LEVELS = (
    _BRIGHT,
    Level(strength=2.5, span=4, turn=0.15, least=18.0),
    Level(strength=1.4, span=8, turn=0.12, least=14.0),
    Level(strength=0.85, span=12, turn=0.12, least=12.0),
)
_LEAST_EVIDENCE = 12.0
_MOST_TEXTURE = 1.25  # beyond it, the faintest ridges would be patterns of the background
_BRIGHTER = 1000.0, 250.0, 60.0, 15.0  # strengths that are tried first, if the image reaches them
_WIDTHS = 0.35, 5.0  # the least, in rows; and the most, in usual widths
_ROUNDS = 4  # of proposals, and of steps in fitting each
_MANY = 20  # so many ridges tell how steep the others can be
_STEEPEST = 4.0  # rows a column, where the user sets no limit


class Settings(NamedTuple):
    """In the grid's rows and columns."""

    width: float
    is_width_given: bool
    max_slope: float | None
    sensitivity: float


def explained(image: Floats, settings: Settings) -> tuple[Canvas, list[Ridge]]:
    """The canvas with all its ridges, and those that are tracks."""
    width, is_width_given, max_slope, sensitivity = settings
    canvas, steepest = (
        Canvas(image, width, sensitivity),
        _STEEPEST if max_slope is None else max_slope,
    )
    limits = Limits(
        *((width, width) if is_width_given else (_WIDTHS[0], _WIDTHS[1] * width)),
        np.inf if max_slope is None else max_slope + 0.1,
    )

    def place(ridge: Ridge, steps: int) -> bool:
        found = fitted(canvas, ridge, limits, steps)
        if not found or found.evidence < _LEAST_EVIDENCE:
            return False
        if not canvas.shows(found) and not _is_border(found, image.shape[1]):
            return False
        canvas.add(found)
        return True

    def search(level: Level) -> bool:
        barred, before = [], len(canvas.ridges)
        for _ in range(_ROUNDS):  # the best chain hides others, which would all branch off it
            if not (rough := list(proposals(canvas, level, steepest))):
                break
            for ridge in rough:
                if not place(ridge, _ROUNDS):
                    canvas.bar(ridge)
                    barred.append(ridge)
        for ridge in barred:
            canvas.bar(ridge, -1)
        return len(canvas.ridges) > before

    def settle() -> None:
        ridges = relinked(canvas)
        canvas.remove(*canvas.ridges)
        canvas.add(*ridges)
        for ridge in canvas.ridges:
            canvas.remove(ridge)
            place(ridge, _ROUNDS if limits.may_swell else 2)

    top = float(np.quantile(canvas.matched(1)[0], 0.998))
    brighter = [_BRIGHT._replace(strength=s) for s in _BRIGHTER if s < top]
    for level in (*brighter, *_LEVELS):
        if level.strength < 1 and canvas.texture() > _MOST_TEXTURE:
            break
        if not search(level):
            continue
        settle()
        if ridges := canvas.ridges:
            widths = np.concatenate([ridge.widths for ridge in ridges])
            canvas.width = float(np.median(widths))
        if len(ridges) >= _MANY and max_slope is None:
            slopes = np.concatenate([np.abs(np.diff(ridge.rows)) for ridge in ridges])
            steepest = float(np.clip(3 * np.quantile(slopes, 0.8), 1, _STEEPEST))
        if level.strength > 2:  # fainter ridges hardly disturb the background
            canvas.relearn()
    limits = limits._replace(may_swell=True)
    settle()
    parts = [part for ridge in canvas.ridges for part in _sounding(canvas, ridge)]
    return canvas, [ridge for ridge in parts if not _is_border(ridge, image.shape[1])]


def _sounding(canvas: Canvas, ridge: Ridge) -> list[Ridge]:
    """Its parts between silences. In a fade only the ridge falls; in silence its background too."""
    is_silent = np.ones(len(ridge.rows), bool)
    for values in (canvas.heights(ridge), ridge.under(canvas.noise)):
        is_silent &= values < SILENT * np.quantile(values, 0.75)
    is_silent = ndimage.binary_opening(np.pad(is_silent, 2, constant_values=True), np.ones(3))[2:-2]
    return [ridge.part(*run) for run in runs(~is_silent, ridge.start)]


def _is_border(ridge: Ridge, rows: int) -> bool:
    """A bright first or last row, such as a spectrogram's mean, has only one flank."""
    return bool(np.mean((ridge.rows < 0.6) | (ridge.rows > rows - 1.6)) > 0.6)
