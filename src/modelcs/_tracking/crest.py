"""Where a ridge's crest lies in each column of the image itself.

A fitted ridge is smooth, and has a Gaussian cross-section. Its crest needs neither assumption: it
is the nearest maximum of the column, less the other ridges, after as much smoothing as the noise
calls for. The track then follows the crest as far as the crest is the better known.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._kernels import ridge_fit
from .fit import smoothest
from .ridge import Ridge, energy
from .statistics import Floats

_PRECISE = 0.03  # of a width: the error of a crest, below which less smoothing serves better
_LEAST_SMOOTHING = 0.5  # rows, with which a parabola fits a crest
_NEARBY = 41  # columns
_REACH = 1.0  # widths, within which the crest is sought
_FADED = 0.3  # of the height nearby
_CLEAR = 4.0  # deviations, from which one column shows whether the ridge is there
_WANDERING = {0.003: 0.0, 0.02: 3.0, 0.1: 3.0, 0.5: 3.0}  # widths a column, and their prices


class Track(NamedTuple):
    """A ridge with its heights in the image's units, and the row that each column shows."""

    ridge: Ridge
    measured: Floats


def followed(rest: Floats, ridge: Ridge, roughness: Floats) -> Track:
    """`rest` is the image less all ridges. `roughness` is the deviation, in each of the ridge's
    columns, of the noise that differs from row to row."""
    width = ridge.width
    reach = int((_REACH + 2.5) * ridge.widths.max()) + 2
    centres = np.round(ridge.rows)
    offsets = np.arange(-reach, reach + 1) + (centres - ridge.rows)[:, None]
    strip = ridge_fit.profile(rest[ridge.columns], np.ones(len(centres)), ridge.rows, reach).T
    is_known = np.isfinite(strip[:, reach])
    gaps = np.isnan(strip)
    if gaps.any():  # beyond the image and in missing pixels, the nearest value stands in
        nearest = ndimage.distance_transform_edt(gaps, (1e3, 1), False, True)
        strip = np.nan_to_num(strip[tuple(nearest)])
    strip = strip + ridge.heights[:, None] * np.exp(-((offsets / ridge.widths[:, None]) ** 2) / 2)

    # The error of a crest under the matched filter; it grows as the filter's width to the -1.5.
    errors = 1.06 * np.sqrt(ridge.widths) * roughness / (ridge.heights + 1e-300)
    share = float(np.clip((np.median(errors) / (_PRECISE * width)) ** (2 / 3), 0.05, 1))
    limits = (_REACH * ridge.widths + 1).astype(int)
    sharp, broad = (
        ridge_fit.climb(ndimage.gaussian_filter1d(strip, size, axis=1, mode="nearest"), limits)
        for size in (max(share * width, _LEAST_SMOOTHING), max(width, _LEAST_SMOOTHING))
    )
    # On a flat top, as saturation makes, the sharp crest is anywhere.
    scatters = [_scatter(centres + shifts, is_top) for shifts, is_top in (sharp, broad)]
    shifts, is_crest = sharp if scatters[0] < 3 * scatters[1] + _PRECISE * width else broad
    measured = centres + shifts

    taps = np.exp(
        -(((offsets - (measured - ridge.rows)[:, None]) / ridge.widths[:, None]) ** 2) / 2
    )
    taps -= taps.mean(axis=1, keepdims=True)
    own = np.vecdot(taps, strip) / np.vecdot(taps, taps)
    usual = ndimage.percentile_filter(ridge.heights, 75, min(_NEARBY, len(own)), mode="nearest")
    is_clear = usual * np.sqrt(energy(ridge.widths)) > _CLEAR / (1 - _FADED) * roughness
    is_there = is_known & (np.where(is_clear, own, ridge.heights) > _FADED * usual)

    weights = (is_there & is_crest) / (errors**2 + (_PRECISE * ridge.widths) ** 2)
    departure = smoothest(measured - ridge.rows, weights, _WANDERING, width, 1)[0]
    rows = ridge.rows + departure * np.mean(is_clear)
    return Track(replace(ridge, rows=rows), np.where(is_there, measured, np.nan))


def _scatter(rows: Floats, is_known: Floats) -> float:
    return float(np.median(np.where(is_known[1:-1], np.abs(np.diff(rows, 2)), np.inf)))
