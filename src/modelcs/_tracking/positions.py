"""A ridge's row in each column by itself: the crest of that column, less the other ridges."""

import numpy as np

from .._kernels.ridges.shape import measure
from .ridge import Ridge, reach
from .robust import Floats

# Widths of the filter, relative to the ridge's. The first is matched to even noise. The second
# leans on the flanks, which is better where the noise grows with the light, as that of photons
# does.
_FILTERS = 1.0, 2**0.5
_STEPS = 4  # of Newton's method


def positions(ridge: Ridge, image: Floats, model: Floats) -> Floats:
    """`model` is the background and all ridges, with this one. NaN where its pixel is missing."""
    far, centres = reach(_FILTERS[-1] * ridge.widths.max()), ridge.rows.round()
    distances = np.arange(-far, far + 1) + (centres - ridge.rows)[:, None]
    own = ridge.heights[:, None] * np.exp(-((distances / ridge.widths[:, None]) ** 2) / 2)
    residual = ridge.strip(image, model, far)
    alone, weights = np.nan_to_num(residual) + own, np.ones_like(own)

    def crests(widths: Floats) -> Floats:
        rows = ridge.rows
        for _ in range(_STEPS):
            rise, steepness, _ = measure(alone, weights, rows - centres, widths)[1]
            rows = rows + rise / (ridge.heights * steepness)
            rows = rows.clip(ridge.rows - 2 * widths, ridge.rows + 2 * widths)
        return rows

    candidates = [crests(each * ridge.widths) for each in _FILTERS]
    best = min(candidates, key=lambda rows: np.abs(np.diff(rows, 2)).sum())
    return np.where(np.isnan(residual[:, far]), np.nan, best)
