"""`deconvolve`."""

import itertools
import math
import warnings
from typing import Any, TypeAlias

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

from .._backend import ArrayLike, Backend, as_numbers, halves, in_chunks, to_host
from .._operators.convolution import checked_kernel
from .balanced import Balanced
from .estimate import Estimate
from .heavy_tails import noisy_traces
from .layers import Layers
from .screening import Rows
from .section import Found, Section, checked_noise
from .trace_system import Windows
from .wavelet import estimated_wavelet, misfit

_BLOCK = 2**16  # samples that the host solves together, unless that is too few traces
_NUMBERS_FOR_A_SAMPLE = 8  # of a device's portion
_LEAST_TRACES = {1: 48, 2: 18}  # on each axis of a block, by the number of axes
_MARGIN = 2  # traces
_DRIFT = 2  # samples by which a reflector may have moved, in a trace that does not show it

_Block: TypeAlias = tuple[range, range]


def deconvolve(
    data: ArrayLike,
    wavelet: ArrayLike | None = None,
    *,
    noise: float | None = None,
    axis: int = 0,
    backend: str | None = None,
    progress: bool = False,
) -> Estimate:
    """Find the reflectivity whose convolution with a wavelet is the data.

    Reflectors are taken to continue from trace to trace. How sparse they are is learned, with the
    noise at each time, frequency and trace, and each trace's offset and gain.

    Parameters
    ----------
    data : array of shape (time,), (time, x) or (time, x, y)
        As ``operators.convolution(wavelet, data.shape)`` records it, plus noise.
    wavelet : real array of one dimension, optional
        With time zero at index ``len(wavelet) // 2``. By default it is estimated, with a positive
        peak and unit norm; the reflectivity's sign, scale and shift in time are then arbitrary.
    noise : float, optional
        The expected 2-norm of the noise in `data`. Give more to get sparser layers.
    axis : int
        That of time.
    backend : {None, "numpy", "cupy", "auto"}
        Where to work, as in `recover`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Estimate

    Warns
    -----
    UserWarning
        If samples were set aside, or if another wavelet fits the data far better than `wavelet`.

    Examples
    --------
    >>> wavelet = [-1, -2, 1, 4, 1, -2, -1]
    >>> trace = np.convolve(np.eye(60)[20] - 2 * np.eye(60)[23], wavelet, "same")
    >>> deconvolve(trace, wavelet).x[19:25].round(1) + 0
    array([ 0.,  1.,  0.,  0., -2.,  0.])
    """
    section, noise = Section(data, axis, backend, (1, 2, 3)), checked_noise(noise)
    taps = None if wavelet is None else _checked_wavelet(wavelet)
    is_dead, lateral = section.constant_traces(), (*section.lateral, 1, 1)[:2]
    with np.errstate(all="ignore"):
        parts = [Balanced.of(rows, is_dead, taps) for rows in section.parts]
        strongest = max(parts, key=lambda part: part.size)
        if taps is None:
            taps = estimated_wavelet(strongest)
        elif reason := misfit(strongest, taps):
            warnings.warn(
                f"the wavelet does not fit the data: {reason}. Leave it out to have it estimated",
                stacklevel=2,
            )
        roughness = math.hypot(*(part.roughness for part in parts))
        found = []
        for part in parts:  # a given noise is shared as the parts' own is
            share = part.roughness / roughness if roughness else len(parts) ** -0.5
            given = None if noise is None else noise * share
            found.append(_sharpen(part, lateral, taps, given, section.work, progress))
    return section.estimate(found, taps)


def _checked_wavelet(wavelet: ArrayLike) -> NDArray[Any]:
    taps = checked_kernel("wavelet", np.squeeze(to_host(as_numbers("wavelet", wavelet)[0])), 1)
    if taps.dtype.kind == "c":
        raise TypeError(
            "wavelet must be real; for a complex one, use recover with operators.convolution"
        )
    return taps


def _blocks(lateral: tuple[int, ...], samples: int, work: Backend) -> list[_Block]:
    axes = 2 if min(lateral) > 1 else 1
    most = max(_BLOCK, work.portion(0) // _NUMBERS_FOR_A_SAMPLE)
    width, spans = max(_LEAST_TRACES[axes], int((most / samples) ** (1 / axes))), []
    for size in lateral:
        borders = np.linspace(0, size, 1 + -(-size // width)).round().astype(int).tolist()
        spans.append([range(*pair) for pair in itertools.pairwise(borders)])
    return list(itertools.product(spans[0], spans[1]))


def _halved(block: _Block) -> list[_Block]:
    if len(block[0]) >= len(block[1]):
        return [(half, block[1]) for half in halves(block[0])]
    return [(block[0], half) for half in halves(block[1])]


def _sharpen(
    part: Balanced,
    lateral: tuple[int, ...],
    taps: NDArray[Any],
    noise: float | None,
    work: Backend,
    progress: bool,
) -> Found:
    (count, samples), dtype = part.values.shape, part.values.dtype
    x, std = np.zeros((count, samples), dtype), np.zeros((count, samples), dtype)
    if not part.size:
        return Found(x, std, noise or 0.0, part.rejected)
    size = float(np.abs(taps).max() * np.linalg.norm(taps / np.abs(taps).max()))
    wavelet, numbers, energies = taps / size, np.arange(count).reshape(lateral), np.zeros(count)
    with work.scope():
        windows = Windows(wavelet, samples, work, work.supported(float if work.on_host else dtype))
    given = None if noise is None else part.shared_out(noise)

    def solve(block: _Block) -> None:
        read = numbers[tuple(slice(max(0, s.start - _MARGIN), s.stop + _MARGIN) for s in block)]
        is_kept = np.isin(read, numbers[np.ix_(*block)]).ravel()
        layers = Layers(windows, part.block(read, work, windows.dtype), given and given(read))
        kept = read.ravel()[is_kept]
        mean, variance = (work.download(each).T[is_kept] for each in layers.solve())
        x[kept], std[kept] = mean, np.sqrt(variance)
        energies[kept] = work.download(layers.noise.energies())[is_kept]

    in_chunks(solve, _blocks(lateral, samples, work), work, "deconvolving", progress, _halved)
    is_noisy, rejected = np.zeros(count, bool), part.rejected
    is_live = ~part.is_unknown.all(axis=1)
    is_noisy[is_live] = noisy_traces(energies[is_live], part.gains[is_live])
    _widen(std, x, part.is_unknown, lateral)
    for each in (x, std):
        each *= part.gains[:, None].astype(dtype)
        each *= np.float64(part.size / size)
    learned = part.size * math.sqrt(np.sum((energies * part.gains**2)[is_live & ~is_noisy]))
    return Found(x, std, learned if noise is None else noise, rejected | is_noisy[:, None])


def _widen(std: Rows, x: Rows, is_unknown: Rows, lateral: tuple[int, ...]) -> None:
    """Where nothing was recorded, a reflector may be as large as those in the traces around."""
    if len(blind := np.flatnonzero(is_unknown.any(axis=1))):
        is_blind = np.isin(np.arange(len(x)), blind).reshape(lateral)
        distance = np.zeros(len(x), int)
        nearest = np.arange(len(x))
        if not is_blind.all():
            found, places = scipy.ndimage.distance_transform_edt(is_blind, return_indices=True)
            distance, nearest = found.ravel(), np.ravel_multi_index(tuple(places), lateral).ravel()
        for trace in blind:
            sizes = np.hypot(x[nearest[trace]], std[nearest[trace]])
            near = scipy.ndimage.maximum_filter1d(sizes, 2 * int(_DRIFT + distance[trace] / 2) + 1)
            std[trace] = np.maximum(std[trace], near * is_unknown[trace])
