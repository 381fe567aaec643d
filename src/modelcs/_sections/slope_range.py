"""Fitting the slope model to a section: the length of its windows, and its bands of slopes.

A slant stack of the cross-spectra of neighbouring traces peaks at the slope of their strongest
event. It sums over all frequencies, so aliasing does not mislead it. The bands are quantiles of a
broad density mixed with that of those peaks: they reach as far as the section's slopes do, and are
narrow where its slopes are common.
"""

from typing import Any

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

from .._backend import HOST
from .frames import Frames
from .screening import median_period
from .waves import Waves

_WINDOW, _PERIODS, _MOST_STRETCH = 96, 8, 8.0  # samples, or that many periods if they are longer
_BANDS = {1: 35, 2: 15}  # on each axis, by the number of axes
_RUNS, _PAIRS = 12, 6  # places that are looked at, and the pairs of traces at each
# Slopes are in samples for each unit of position, in a window that is not stretched.
_SLOPES = 0.5 * np.sinh(np.linspace(-4.6, 4.6, 185))  # those that are tried, up to 25
_EVEN, _STEEP = 1.5, 6.0  # the broad density is even up to the first, and ends at the second
_COHERENT = 0.6  # the normalised stack from which a peak is an event's
_LEARNED = 0.25  # the share of the peaks in the bands and in the prior, if all are events'
_SPREAD = 1.5  # of each peak, in tried slopes
_HELD = 3.0  # the slope at which an event stays in a window for most of a tile


def fitted_waves(traces: NDArray[Any], places: NDArray[Any]) -> Waves:
    """The model for traces of even amplitude at `places`, (traces, axes)."""
    samples, axes = traces.shape[1], places.shape[1]
    stretch = float(np.clip(_PERIODS * median_period(traces) / _WINDOW, 1, _MOST_STRETCH))
    length = max(2, min(round(_WINDOW * stretch / 2), samples))
    widths, wide = np.gradient(_SLOPES), Frames(2 * min(2 * length, max(2, samples)), samples)
    broad = (np.abs(_SLOPES) <= _STEEP) * widths / np.hypot(_EVEN, _SLOPES)
    # Gentle slopes are likelier, which decides between aliases where nothing else does.
    gentle = (broad > 0) * widths * (np.exp(-2 * np.abs(_SLOPES)) + 0.003)
    refinement = 1.0
    edges, priors, borders = [], [], np.append(_SLOPES - widths / 2, _SLOPES[-1] + widths[-1] / 2)
    for axis in range(axes):
        peaks = _LEARNED * _peak_density(traces, places, axis, wide, stretch * _SLOPES)
        if peaks.sum() > _LEARNED / 4:
            steep = np.quantile(np.abs(_SLOPES), 0.75, weights=peaks, method="inverted_cdf")
            refinement = max(refinement, float(steep) / _HELD)
        density, prior = (
            np.cumsum(np.append(0, peaks + (1 - peaks.sum()) * each / each.sum()))
            for each in (broad, gentle)
        )
        found = np.interp(np.linspace(1e-3, 1 - 1e-3, _BANDS[axes] + 1), density, borders)
        edges.append(stretch * found)
        priors.append(np.diff(np.interp(found, borders, prior)))
    longer = min(round(length * min(refinement, _MOST_STRETCH / stretch)), max(2, samples))
    return Waves(Frames(2 * longer, samples), edges, priors, longer / length)


def _peak_density(
    traces: NDArray[Any], places: NDArray[Any], axis: int, frames: Frames, slopes: NDArray[Any]
) -> NDArray[Any]:
    """For each slope along an axis, the share of the amplitude in events that have about it."""
    order, count = np.lexsort(np.roll(places, -axis, axis=1).T), len(places)
    found, total = np.zeros(len(slopes)), 1e-30
    for first in np.linspace(0, count - 1 - _PAIRS, min(_RUNS, count // _PAIRS)).astype(int):
        run = order[max(first, 0) :][: _PAIRS + 1]
        steps = np.diff(places[run], axis=0)
        is_inline = ~np.delete(steps, axis, axis=1).any(axis=1)
        y = np.asarray(frames.analyse(HOST.upload(traces[run][None], np.float32)))[0]
        y = y / (np.linalg.norm(y, axis=(0, 1)) + 1e-30)  # so that a loud trace has no more say
        cross, sizes = (
            each[..., 1:] * each[..., :-1].conj() * is_inline
            for each in (y, np.linalg.norm(y, axis=0))
        )
        turns = np.outer(frames.frequencies, steps[:, axis]).astype("f4").reshape(-1, 1)
        angles = turns * (2 * np.pi * slopes).astype("f4")
        cross = cross.transpose(1, 0, 2).reshape(frames.count, -1)
        stack, most = cross.real @ np.cos(angles) - cross.imag @ np.sin(angles), sizes.sum(axis=1)
        is_event = stack.max(axis=1) > _COHERENT * most
        found += np.bincount(stack.argmax(axis=1), np.sqrt(most) * is_event, len(slopes))
        total += np.sqrt(most).sum()
    return scipy.ndimage.gaussian_filter1d(found / total, _SPREAD)
