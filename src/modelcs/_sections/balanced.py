"""Screened traces that all have unit amplitude, as `deconvolve` takes them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Backend
from .frames import Frames
from .noise_floor import noise_floor, patches
from .screening import Rows, screen
from .trace_system import COLOURS

_FEWEST_TRACES, _FRAME = 8, 96  # for a spectrum of wavenumbers; and its samples
_FAINTEST = 1e-6  # of the loudest trace; below it there is only rounding


class Block(NamedTuple):
    """Neighbouring traces on a backend. Arrays are (samples, traces), or have one row."""

    shape: tuple[int, ...]
    """(samples, x, y)."""
    data: Array
    is_recorded: Array
    """1, or else 0 in mutes, padding and dead traces."""
    roughness: Array
    incoherent: Array
    """In each band of frequencies, the power that neighbouring traces do not share, or 0."""
    offset: Array
    """What an offset that all traces share adds to each."""


class Balanced(NamedTuple):
    """The data is `size * gains * values`, apart from offsets. Arrays are (traces, samples)."""

    values: Rows
    size: float
    gains: Rows
    noises: Rows
    """Each trace's roughness, in the units of `values`."""
    is_unknown: Rows
    """Padding and dead traces."""
    is_muted: Rows
    rejected: Rows

    @classmethod
    def of(cls, rows: Rows, is_dead: Rows, wavelet: Rows | None) -> "Balanced":
        """Screen the traces that are not dead."""
        values, (gains, noises) = np.zeros_like(rows, order="C"), np.zeros((2, len(rows)))
        is_unknown, rejected = np.ones(rows.shape, bool), np.zeros(rows.shape, bool)
        is_muted = ~(np.logical_or.accumulate(rows != 0, axis=1))
        is_muted |= ~np.logical_or.accumulate(rows[:, ::-1] != 0, axis=1)[:, ::-1]
        if not (is_live := ~is_dead).any() or not (rows != rows[:, :1]).any():
            return cls(values, 0.0, gains, noises, is_unknown, is_muted, rejected)
        live = rows if is_live.all() else rows[is_live]
        clean = screen(live, np.zeros(live.shape, bool), wavelet)
        is_unknown[is_live], rejected[is_live] = clean.holes, clean.rejected
        rejected[is_dead] = True
        values[is_live], noises[is_live] = clean.values, clean.roughness
        counts = np.count_nonzero(~(is_unknown | is_muted), axis=1)
        gains = np.sqrt(np.vecdot(values, values) / np.maximum(counts, 1)).astype(float)
        gains = np.maximum(gains, _FAINTEST * gains.max() + 1e-30)
        gains[is_dead] = np.interp(np.flatnonzero(is_dead), np.flatnonzero(is_live), gains[is_live])
        values /= gains[:, None].astype(values.dtype)
        return cls(values, clean.unit, gains, noises / gains, is_unknown, is_muted, rejected)

    @property
    def roughness(self) -> float:
        """That of all traces together, in the data's units."""
        return self.size * float(np.linalg.norm(self.noises * self.gains))

    def shared_out(self, noise: float) -> Callable[[NDArray[Any]], NDArray[Any]]:
        """From the noise's 2-norm, a function that gives the variance in each of some traces."""
        shape = self.noises**2 + 1e-2 * np.median(self.noises**2) + 1e-30
        total = np.sum(shape * self.gains**2 * np.count_nonzero(~self.is_unknown, axis=1))
        variances = shape * (min(noise / self.size, 1e9) / math.sqrt(total)) ** 2
        return lambda numbers: variances[numbers.ravel()]

    def _incoherent(self, numbers: NDArray[Any], times: slice) -> Rows:
        patch = self.values[patches(numbers)[0], times]
        if numbers.size < _FEWEST_TRACES:
            return np.zeros(COLOURS)
        frames = Frames(_FRAME, patch.shape[-1])
        power = noise_floor(patch, frames).sum(axis=1) * _FRAME / patch.shape[-1]
        return np.interp(np.linspace(0, 0.5, COLOURS), frames.frequencies, power)

    def block(
        self, numbers: NDArray[Any], backend: Backend, dtype: Any, times: slice = slice(None)
    ) -> Block:
        """Those traces, whose `numbers` have the shape (x, y)."""
        rows = numbers.ravel(), times
        is_recorded = ~(self.is_unknown[rows] | self.is_muted[rows])
        arrays = (
            self.values[rows].T,
            is_recorded.T,
            self.noises[None, rows[0]],
            self._incoherent(numbers, times),
            (self.gains[rows[0]].min() / self.gains[None, rows[0]]),
        )
        shape = (len(arrays[0]), *numbers.shape)
        return Block(shape, *(backend.upload(np.ascontiguousarray(each), dtype) for each in arrays))
