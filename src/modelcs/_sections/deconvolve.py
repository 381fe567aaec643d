"""`deconvolve`."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import (
    Array,
    ArrayLike,
    Backend,
    as_numbers,
    backend_of,
    choose,
    in_chunks,
    move,
    to_host,
)
from .._operators.convolution import checked_kernel
from .._systems.traces import Windows
from .estimate import Estimate, Level, by_parts
from .layers import Layers

_BLOCK = 2**16  # samples that are solved together, unless that is too few traces
_LEAST_TRACES = {1: 48, 2: 18}  # on each axis of a block, by the number of axes
_MARGIN = 2  # traces


def deconvolve(
    data: ArrayLike,
    wavelet: ArrayLike,
    *,
    noise: float | None = None,
    backend: str | None = None,
    progress: bool = False,
) -> Estimate:
    """Find the reflectivity whose convolution with a wavelet is the data.

    Reflectors are taken to continue from trace to trace. How sparse they are, the noise at each
    time, and a constant offset are learned.

    Parameters
    ----------
    data : array of shape (time,), (time, x) or (time, x, y)
        As ``operators.convolution(wavelet, data.shape)`` records it, plus noise.
    wavelet : real array of one dimension
        With time zero at index ``len(wavelet) // 2``.
    noise : float, optional
        The expected 2-norm of the noise in `data`. Give more to get sparser layers.
    backend : {None, "numpy", "cupy", "auto"}
        Where to work, as in `recover`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> wavelet = [-1, -2, 1, 4, 1, -2, -1]
    >>> trace = np.convolve(np.eye(60)[20] - 2 * np.eye(60)[23], wavelet, "same")
    >>> deconvolve(trace, wavelet).x[19:25].round(1) + 0
    array([ 0.,  1.,  0.,  0., -2.,  0.])
    """
    values, _ = as_numbers("data", data)
    if values.ndim not in (1, 2, 3):
        raise ValueError(
            f"data must have shape (time,), (time, x) or (time, x, y), got {tuple(values.shape)}"
        )
    taps = checked_kernel("wavelet", np.squeeze(to_host(as_numbers("wavelet", wavelet)[0])), 1)
    if taps.dtype.kind == "c":
        raise TypeError(
            "wavelet must be real; for a complex one, use recover with operators.convolution"
        )
    home = backend_of(values)
    work = choose(backend, home)
    if noise is not None:
        parts = 2 if home.dtype(values).kind == "c" else 1
        noise = _checks.real("noise", to_host(as_numbers("noise", noise)[0]), least=0) / math.sqrt(
            parts
        )
    with home.scope(), np.errstate(all="ignore"):
        return by_parts(lambda part: _sharpen(part, taps, noise, work, progress), values)


class _Span(NamedTuple):
    """Traces along one axis."""

    read: slice
    kept: slice
    """Within those that are read."""


def _spans(size: int, width: int) -> list[_Span]:
    borders = np.linspace(0, size, 1 + -(-size // width)).round().astype(int).tolist()
    spans = []
    for first, last in itertools.pairwise(borders):
        start = max(0, first - _MARGIN)
        spans.append(
            _Span(slice(start, min(size, last + _MARGIN)), slice(first - start, last - start))
        )
    return spans


def _sharpen(
    data: Array, taps: NDArray[Any], noise: float | None, work: Backend, progress: bool
) -> Estimate:
    home, shape = backend_of(data), (*data.shape, 1, 1)[:3]
    xp, volume = home.xp, home.xp.reshape(data, shape)
    level, dtype = Level.of(xp.reshape(data, (shape[0], -1))), work.supported(np.float64)
    if not level.peak:
        return Estimate(xp.zeros_like(data), xp.zeros_like(data), noise or 0.0)
    size = float(np.abs(taps).max() * np.linalg.norm(taps / np.abs(taps).max()))
    wavelet, unit = taps / size, level.peak / size
    with work.scope():
        windows = Windows(wavelet, shape[0], work, dtype)
    given = None if noise is None else min(noise / level.peak, 1e9) ** 2 / math.prod(shape)

    def solve(block: tuple[_Span, _Span]) -> tuple[Array, Array, float]:
        with home.scope():
            traces = volume[:, block[0].read, block[1].read]
        layers = Layers(windows, wavelet, level.inward(traces, work, dtype), given)
        mean, variance = (each[:, block[0].kept, block[1].kept] for each in layers.solve())
        energy = float(work.download(work.xp.sum(layers.noise))) * math.prod(mean.shape[1:])
        x, std = (move(each, home, home.dtype(data)) for each in (mean, work.xp.sqrt(variance)))
        return x, std, energy

    axes = 2 if min(shape[1:]) > 1 else 1
    width = max(_LEAST_TRACES[axes], int((_BLOCK / shape[0]) ** (1 / axes)))
    rows, columns = (_spans(size, width) for size in shape[1:])
    found = in_chunks(solve, list(itertools.product(rows, columns)), work, "deconvolving", progress)

    def joined(blocks: list[Array]) -> Array:
        strips = [blocks[at : at + len(columns)] for at in range(0, len(blocks), len(columns))]
        whole = xp.concat([xp.concat(strip, axis=2) for strip in strips], axis=1)
        return unit * xp.reshape(whole, data.shape)

    x, std = joined([each[0] for each in found]), joined([each[1] for each in found])
    if not home.download(xp.all(xp.isfinite(x))):
        raise ValueError(f"the reflectivity overflows {home.dtype(data)}; scale the wavelet up")
    learned = level.peak * math.sqrt(sum(each[2] for each in found))
    return Estimate(x, std, learned if noise is None else noise)
