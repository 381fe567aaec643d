"""The demos of `interpolate`, `denoise` and `deconvolve`."""

import argparse
import time
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

from .. import plot
from .._sections.deconvolve import deconvolve
from .._sections.denoise import denoise
from .._sections.interpolate import interpolate
from .files import load

Numbers: TypeAlias = NDArray[Any]


def _ricker(time: Numbers) -> Numbers:
    phase = (0.35 * time) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def _noisy(clean: Numbers, share: float) -> Numbers:
    return np.random.default_rng(round(100 * share)).normal(clean, share * clean.std())


def _error(found: Numbers, true: Numbers) -> float:
    peak = np.abs(true).max() or 1.0
    return float(np.linalg.norm((found - true) / peak) / (np.linalg.norm(true / peak) or 1.0))


def _gather() -> Numbers:
    """Hyperbolas that cross."""
    time, trace = np.ogrid[:256, :96]
    events = (30, 1.9, 1.0), (70, 1.3, -0.7), (110, 2.0, 0.6), (170, 0.8, 0.8)
    parts = [size * _ricker(time - np.hypot(top, slope * trace)) for top, slope, size in events]
    return _noisy(np.sum(parts, axis=0), 0.03)


def _linear(data: Numbers, lost: Numbers) -> Numbers:
    known, traces = np.flatnonzero(~lost), np.arange(len(lost))
    return np.array([np.interp(traces, known, row[known]) for row in data])


def fill(args: argparse.Namespace) -> Callable[[], Any]:
    """Print how `interpolate` went, and return what draws it."""
    data = _gather() if args.file is None else load(args.file, 2, 3, finite=False)
    lost = np.asarray(np.isnan(data).all(axis=0) | (data == data[0]).all(axis=0))
    if is_whole := not (lost.any() or np.isnan(data).any()):
        lost = np.random.default_rng(0).permutation(lost.size).reshape(lost.shape) < lost.size // 2
        print(f"No trace is missing, so {lost.sum()} of {lost.size} are hidden")
    holed, start = np.where(lost, np.nan, data), time.perf_counter()
    estimate = interpolate(holed, lost, progress=data.size > 10**6)
    print(f"Filled {lost.sum()} of {lost.size} traces in {time.perf_counter() - start:.2f} s")
    if is_whole:
        found = {"interpolate": estimate.x} | (
            {"linear": _linear(data, lost)} if data.ndim == 2 else {}
        )
        for name, x in found.items() if lost.any() else ():
            print(f"{name:<15} error {_error(x[:, lost], data[:, lost]):.3g}")
    return lambda: plot.section(estimate, holed)


def _reflectivity() -> Numbers:
    """Folded layers, two of them closer than the wavelet is long."""
    x, trace = np.zeros((128, 96)), np.arange(96)
    for depth, dip, size in (20, 0.1, 1), (50, 0.15, -0.7), (59, 0.1, 0.6), (105, -0.2, 0.8):
        x[np.rint(depth + dip * trace + 3 * np.sin(trace / 12)).astype(int), trace] = size
    return x


def sharpen(args: argparse.Namespace) -> Callable[[], Any]:
    """Print how `deconvolve` went, and return what draws it."""

    def blurred(x: Numbers, wavelet: Numbers) -> Numbers:
        return scipy.ndimage.convolve1d(x, wavelet, axis=0, mode="constant")

    given = None if args.wavelet is None else load(args.wavelet, 1)
    truth = _reflectivity() if args.file is None else None
    if truth is None:
        data = load(args.file, 1, 2, 3)
    else:
        true = _ricker(np.arange(-15, 16)) if given is None else given
        data = _noisy(blurred(truth, true), 0.3)
    if given is None:
        print("Without --wavelet, it is estimated from the data")
    start = time.perf_counter()
    estimate = deconvolve(data, given, progress=data.size > 10**5)
    print(f"Deconvolved {data[0].size} traces in {time.perf_counter() - start:.2f} s")
    fitted = blurred(estimate.x, np.asarray(estimate.wavelet))
    left = _error(fitted - fitted.mean(), data - data.mean())
    print(f"The residual is {left:.3g} of the data")
    if truth is not None:  # an estimated wavelet has unit norm
        scale = np.linalg.norm(true) if given is None else 1.0
        print(f"{'deconvolve':<15} error {_error(estimate.x / scale, truth):.3g}")
    return lambda: plot.section(estimate, data)


def clean(args: argparse.Namespace) -> Callable[[], Any]:
    """Print how `denoise` went, and return what draws it."""
    truth = _gather() if args.file is None else None
    data = load(args.file, 2, 3) if truth is None else _noisy(truth, 1.0)
    start = time.perf_counter()
    estimate = denoise(data, progress=data.size > 10**6)
    print(f"Denoised {data[0].size} traces in {time.perf_counter() - start:.2f} s")
    print(f"The noise is {estimate.noise / (np.linalg.norm(data) or 1):.3g} of the data")
    for name, x in {"denoise": estimate.x, "the data": data}.items() if truth is not None else ():
        print(f"{name:<15} error {_error(x, np.asarray(truth)):.3g}")
    return lambda: plot.section(estimate, data)
