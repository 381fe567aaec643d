"""The noise of a complete section, from the wavenumbers that its events leave empty.

Noise that is independent from trace to trace has the same power at every wavenumber. The quietest
third are chosen by their power at other frequencies, so the power that is then read there is not
biased low. The slope model cannot find this level itself, as enough waves explain any noise.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST
from .._priors.smooth import gaussian_matrix
from .frames import Frames

_RUNS, _LONGEST_RUN = 16, 64  # of traces along a line
_CHOOSING, _SMOOTHING = 4.0, 2.5  # deviations, in frequencies
_QUIET = 1 / 3


def noise_floor(lines: NDArray[Any], frames: Frames) -> NDArray[Any]:
    """Its variance in the spectra, (frequencies, windows), for (lines, traces, samples)."""
    count, length, _ = lines.shape
    size, frequencies = min(length, _LONGEST_RUN), len(frames.frequencies)
    starts = np.linspace(0, length - size, 1 + -(-2 * (length - size) // size)).astype(int)
    runs = [(line, start) for line in range(count) for start in starts]
    taper = np.hanning(size + 2)[1:-1]
    # Adjacent frequencies share their noise, through the taper in time.
    is_apart = np.abs(np.subtract.outer(*2 * [np.arange(frequencies)])) > 1
    choosing, levels = gaussian_matrix(frequencies, _CHOOSING) * is_apart, []
    for line, start in runs[:: -(-len(runs) // _RUNS)]:
        y = np.asarray(frames.analyse(HOST.upload(lines[None, line, start : start + size], "f4")))[0]
        power = np.abs(np.fft.fft(y * taper)) ** 2 / np.sum(taper**2)
        shapes = power / (power.mean(axis=2, keepdims=True) + 1e-300)
        order = np.argsort(np.tensordot(choosing, shapes, 1))[..., : max(1, int(_QUIET * size))]
        levels.append(np.take_along_axis(power, order, axis=2).mean(axis=2))
    return gaussian_matrix(frequencies, _SMOOTHING) @ np.mean(levels, axis=0)
