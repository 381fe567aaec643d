"""The noise of a complete section, from the wavenumbers that its events leave empty.

Noise that is independent from trace to trace has the same power at every wavenumber. The quietest
third are chosen by their power at other frequencies, so the power that is then read there is not
biased low. The slope model cannot find this level itself, as enough waves explain any noise.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

from .._backend import HOST
from .coupling import gaussian_matrix
from .frames import Frames

_PATCHES, _MOST_TRACES = 12, 512
_LONGEST_SIDE = 64  # traces; over more, events curve into all wavenumbers
_CHOOSING, _SMOOTHING = 4.0, 2.5  # deviations, in frequencies
_QUIET = 1 / 3
_MOST = 7.0  # times the median: noise hardly ever has more, but an event that was missed has


def patches(grid: NDArray[Any]) -> list[NDArray[Any]]:
    """Some parts of a 2-D grid, which overlap by half at most."""
    side = (
        _LONGEST_SIDE
        if min(grid.shape) * _LONGEST_SIDE <= _MOST_TRACES
        else math.isqrt(_MOST_TRACES)
    )
    spans = []
    for length in grid.shape:
        size = min(length, side)
        starts = np.linspace(0, length - size, 1 + -(-2 * (length - size) // size)).astype(int)
        spans.append([slice(start, start + size) for start in starts])
    found = list(itertools.product(*spans))
    return [grid[each] for each in found[:: -(-len(found) // _PATCHES)]]


def noise_floor(patch: NDArray[Any], frames: Frames) -> NDArray[Any]:
    """Its variance in the spectra, (frequencies, windows), for traces (x, y, samples)."""
    count, (*lateral, samples) = len(frames.frequencies), patch.shape
    y = np.asarray(frames.analyse(HOST.upload(patch.reshape(1, -1, samples), np.float32)))
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in lateral)).astype(np.float32)
    spectra = scipy.fft.fft2(y.reshape(count, -1, *lateral) * (taper / np.linalg.norm(taper)))
    power = np.abs(spectra) ** 2
    # Adjacent frequencies share their noise, through the taper in time.
    is_apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) > 1
    shapes = power / (power.mean(axis=(2, 3), keepdims=True) + 1e-30)
    around = np.tensordot(gaussian_matrix(count, _CHOOSING) * is_apart, shapes, 1)
    around = scipy.ndimage.gaussian_filter(around, 1.5, mode="wrap", axes=(2, 3))
    power, around = (each.reshape(count, -1, taper.size) for each in (power, around))
    quiet = np.take_along_axis(power, np.argsort(around)[..., : math.ceil(_QUIET * taper.size)], 2)
    typical = scipy.ndimage.uniform_filter1d(np.median(quiet, axis=2, keepdims=True), 3, axis=0)
    return gaussian_matrix(count, _SMOOTHING) @ np.minimum(quiet, _MOST * typical).mean(axis=2)
