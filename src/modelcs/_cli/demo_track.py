"""The demo of `track`."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import plot
from .._tracking.api import track
from .files import load

_LISTED = 10


def _image() -> NDArray[np.float64]:
    """Four ridges that start, stop and cross. The faintest is hardly above the noise."""
    row, column = np.ogrid[:128, :256]
    image = np.random.default_rng(0).standard_normal((128, 256))
    for start, stop, height, path in (
        (0, 256, 5.0, 20 + 0.3 * column),
        (30, 220, 3.0, 100 - 0.35 * column),
        (0, 150, 2.0, 110 + 6 * np.sin(column / 16)),
        (100, 256, 1.2, 12 + 4 * np.sin(column / 30)),
    ):
        image += height * np.exp(-((row - path) ** 2) / 4) * ((start <= column) & (column < stop))
    return image


def run(args: argparse.Namespace) -> Callable[[], Any]:
    """Print the strongest tracks, and return what draws them all."""
    image = _image() if args.file is None else load(args.file, 2, finite=False)
    start = time.perf_counter()
    tracks = track(image, progress=image.size > 10**6)
    print(f"Tracks found: {len(tracks)}, in {time.perf_counter() - start:.2f} s")
    for rows, amplitudes in zip(tracks.rows[:_LISTED], tracks.amplitudes, strict=False):
        first, last = np.flatnonzero(np.isfinite(rows))[[0, -1]]
        print(
            f"  columns {first:>4} to {last:<4}  rows {rows[first]:>6.1f} to {rows[last]:<6.1f}"
            f"  amplitude {np.nanmedian(amplitudes):.3g}"
        )
    if len(tracks) > _LISTED:
        print(f"  and {len(tracks) - _LISTED} weaker ones")
    return lambda: plot.tracks(tracks, image)
