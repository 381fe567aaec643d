"""Telling a picture from a sparse signal, before either is recovered.

A sparse signal's spectrum is flat, and a picture's falls steeply. So the share of `A^H y` that lies
at the lowest frequencies is compared with the share that a white signal would put there.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .._models.image import SMALLEST_SIDE
from .._models.layout import Layout
from .readings import Readings

_MODES = 6  # cosines along each axis. What is constant along one is left out, as layers are so too.
_STEEP = 5.0  # the factor between the odds of the two shares, which is 1 for a sparse signal
_WHITE_PROBES = 4
_DARK, _MOSTLY = 0.05, 0.7  # a pixel that is nearly zero, and their share in a sparse signal


def looks_like_picture(
    readings: Readings, layout: Layout, signal: int, weights: NDArray[Any]
) -> bool:
    """For one signal's readings, under their weights."""
    if len(layout.shape) != 2 or min(layout.shape) < SMALLEST_SIDE or readings.is_paired:
        return False
    backend, A, y = readings.backend, readings.A, readings.y[signal : signal + 1, :]
    white = np.random.default_rng(0).standard_normal((_WHITE_PROBES + 1, A.shape[1]), np.float32)
    white[0] = 1
    made = A.forward(backend.upload(white, backend.dtype(y)))
    rows = backend.download(backend.xp.concat([y, made])).astype(
        np.result_type(backend.dtype(y), float)
    )
    weights = readings.for_rows(weights / weights.max())
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    for level in (rows[1].copy(), np.ones(len(weights))):  # the picture's mean, and an offset
        rows -= np.outer(rows @ (weights * level.conj()), level) / (
            weights @ np.abs(level) ** 2 or 1
        )
    back = A.adjoint(backend.upload(np.delete(rows, 1, axis=0) * weights, backend.dtype(y)))
    back = backend.download(layout.shaped(back))
    back = back - back.mean(axis=1, keepdims=True)
    back = back - back.mean(axis=2, keepdims=True)
    down, across = (
        np.cos(np.pi / size * np.outer(np.arange(1, _MODES), np.arange(size) + 0.5))
        * (2 / size) ** 0.5
        for size in layout.shape
    )
    low, whole = (np.sum(np.abs(each) ** 2, axis=(1, 2)) for each in (down @ back @ across.T, back))
    odds = low / np.maximum(whole - low, 1e-300)
    return bool(odds[0] > _STEEP * odds[1:].mean())


def is_mostly_dark(x: Array) -> bool:
    """Whether a recovered picture, (1, n), is so nearly sparse that another model may do better."""
    sizes = np.abs(backend_of(x).download(x))
    return bool(np.mean(sizes < _DARK * sizes.max()) > _MOSTLY)
