"""All the ridges of one block of columns, from the brightest to the faintest."""

from typing import NamedTuple

import numpy as np

from .._kernels.ridges.evidence import LEAST, STRENGTHS
from .._kernels.ridges.fit import SPAN, Limits, Scene, fit
from .canvas import Canvas
from .links import relinked
from .ridge import Ridge
from .robust import Floats
from .search import BRIGHT, proposals, segment

_NARROWEST = 0.35  # rows: a ridge that lies in one pixel
_WIDER = 1.1  # than usual, while others are sought; or a ridge would take in one that comes near
_SWELLING = 4.0  # times its mean width, the most in one fit once they have been found
_STEEPEST = 4.0  # rows a column, up to which ridges are sought if the user sets no limit
_SLOPE_ERROR = 0.1  # by which a fitted ridge may exceed the user's limit
_STEPS = 4  # of Gauss-Newton; half as many serve for a ridge that has only been linked anew


class Settings(NamedTuple):
    """In the grid's rows and columns."""

    width: float
    is_width_given: bool
    max_slope: float | None
    resolution: float
    sensitivity: float


def explained(image: Floats, settings: Settings) -> Canvas:
    """The canvas with all its ridges.

    Bright ridges are found at the usual width, and the background is learned again without them.
    Then their widths are set free, and the faint ones are sought in what is left.
    """
    canvas = Canvas(image, settings.width, settings.resolution, settings.sensitivity)
    for levels, may_swell in ((range(BRIGHT - 1), False), ([BRIGHT - 1], True)):
        for level in levels:
            _search(canvas, canvas.scene, level, settings)
        if canvas.ridges:
            _settle(canvas, settings, _STEPS if may_swell else _STEPS // 2, may_swell=may_swell)
            canvas.learn()
    for level in range(BRIGHT, len(STRENGTHS)):
        is_last = level == len(STRENGTHS) - 1
        scene = canvas.scene._replace(looks=canvas.scene.looks / canvas.texture(segment(level)))
        if _search(canvas, scene, level, settings) or is_last:
            _settle(canvas, settings, _STEPS if is_last else _STEPS // 2, may_swell=True)
    return canvas


def _search(canvas: Canvas, scene: Scene, level: int, settings: Settings) -> bool:
    """Add the ridges of about `STRENGTHS[level]`, and say whether there were any."""
    steepest = _STEEPEST if settings.max_slope is None else settings.max_slope
    before = len(canvas.ridges)
    for ridge in proposals(canvas, scene, level, steepest):
        _place(canvas, scene, ridge, _limits(canvas, settings, ridge, may_swell=False), _STEPS)
    return len(canvas.ridges) > before


def _settle(canvas: Canvas, settings: Settings, steps: int, *, may_swell: bool) -> None:
    """Link the ridges anew, and fit each to what the others now leave."""
    canvas.restart(relinked(canvas))
    for ridge in canvas.ridges:
        canvas.remove(ridge)
        limits = _limits(canvas, settings, ridge, may_swell=may_swell)
        _place(canvas, canvas.scene, ridge, limits, steps)
    if ridges := canvas.ridges:
        canvas.width = float(np.median(np.concatenate([ridge.widths for ridge in ridges])))


def _limits(canvas: Canvas, settings: Settings, ridge: Ridge, *, may_swell: bool) -> Limits:
    widths = _NARROWEST, max(_WIDER * canvas.width, ridge.width) * (_SWELLING if may_swell else 1)
    if settings.is_width_given:
        widths = settings.width, settings.width
    steepest = np.inf if settings.max_slope is None else settings.max_slope + _SLOPE_ERROR
    return Limits(canvas.width, *widths, may_swell, steepest)


def _place(canvas: Canvas, scene: Scene, ridge: Ridge, limits: Limits, steps: int) -> None:
    """Fit a ridge, and add it to the canvas if there is enough evidence for it."""
    start, curves, evidence = fit(scene, ridge.start, ridge.curves, limits, steps)
    if evidence >= LEAST:
        canvas.add(Ridge(start, curves))
    # It was cut back to its best stretch, but the rest may be another ridge.
    for rest in ridge.part(0, start), ridge.part(start + curves.shape[1], ridge.stop):
        if 2 * SPAN <= len(rest) < len(ridge):
            _place(canvas, scene, rest, limits, steps)
