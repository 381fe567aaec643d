"""All the ridges of one block of columns, from the brightest to the faintest."""

from dataclasses import replace

import numpy as np

from .canvas import Canvas, Ridge
from .fit import Limits, fitted
from .links import relinked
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
_STEEPEST = 4.0  # rows a column, where the user sets no limit


def find(
    image: Floats, width: float, is_width_given: bool, max_slope: float | None, floor: float
) -> list[Ridge]:
    """The ridges, with heights in the image's units."""
    canvas, steepest = Canvas(image, width, floor), _STEEPEST if max_slope is None else max_slope
    limits = Limits(
        *((width, width) if is_width_given else (0.35, 5 * width)),
        np.inf if max_slope is None else max_slope + 0.1,
    )

    def place(ridge: Ridge, steps: int) -> bool:
        if (found := fitted(canvas, ridge, limits, steps)) and found.evidence >= _LEAST_EVIDENCE:
            canvas.add(found)
            return True
        return False

    def settle() -> None:
        ridges = relinked(canvas)
        canvas.remove(*canvas.ridges)
        canvas.add(*ridges)
        for ridge in canvas.ridges:
            canvas.remove(ridge)
            place(ridge, 2)

    top = float(np.quantile(canvas.matched(1)[0], 0.998))
    brighter = [_BRIGHT._replace(strength=s) for s in (1000.0, 250.0, 60.0, 15.0) if s < top]
    for level in (*brighter, *_LEVELS):
        for _ in range(3):
            if not sum(place(ridge, 4) for ridge in proposals(canvas, level, steepest)):
                break
        settle()
        if ridges := canvas.ridges:
            widths = np.repeat([r.width for r in ridges], [len(r.rows) for r in ridges])
            canvas.width = float(np.median(widths))
        if level is not _LEVELS[-1]:
            canvas.relearn()
    settle()
    return [replace(r, heights=r.heights * r.under(canvas.noise)) for r in canvas.ridges]
