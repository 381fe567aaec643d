"""Traces that are all convolved with one wavelet.

Long traces are cut into overlapping windows, and each sample takes its posterior from the window
that it is most central in. A window's data is reduced to the band that the wavelet passes. All
windows then share one small matrix, so their covariances are one product with a table.
Arrays are (samples, traces).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Backend
from .protocol import Batched, Evidence

_BAND = 0.015  # of the largest singular value; below it, even clean data adds under 1%
_WINDOW = 128
_MOST_TABULATED = 2**23  # numbers; a long wavelet of wide band needs a product for each trace
_AT_ONCE = 2**21  # numbers of covariance


class Windows:
    """What all traces of one length share. `wavelet` has unit norm."""

    def __init__(self, wavelet: NDArray[Any], samples: int, backend: Backend, dtype: Any) -> None:
        def extent(share: float) -> NDArray[Any]:
            return np.flatnonzero(np.abs(wavelet) > share * np.abs(wavelet).max())[[0, -1]]

        (first, last), margin = extent(1e-6), int(np.ptp(extent(0.03))) + 2
        length = min(samples, max(_WINDOW, 4 * margin))
        count = 1 + -(-(samples - length) // max(1, length - 2 * margin))
        starts = np.linspace(0, samples - length, count).round().astype(int)
        # A window's rows are reached by the entries at these offsets from its start.
        offsets = np.arange(len(wavelet) // 2 - last, length + len(wavelet) // 2 - first)
        taps = np.arange(length)[:, None] - offsets + len(wavelet) // 2
        matrix = np.where((taps >= first) & (taps <= last), wavelet[taps.clip(first, last)], 0)
        basis, values, _ = np.linalg.svd(matrix, full_matrices=False)
        basis = basis[:, values > _BAND * values[0]]
        columns, self.rank = basis.T @ matrix, basis.shape[1]

        entries = starts[:, None] + offsets
        delay = np.arange(len(wavelet)) @ wavelet**2 - len(wavelet) // 2
        borders = (starts[1:] + starts[:-1] + length) / 2
        owner = np.searchsorted(borders, np.arange(samples) + delay)
        place = np.arange(samples) - entries[owner, 0]
        self.rows, self.entries = (
            backend.upload(a.ravel())
            for a in (starts[:, None] + np.arange(length), entries.clip(0, samples - 1))
        )
        self.owned = backend.upload(owner * len(offsets) + place.clip(0, len(offsets) - 1))
        is_seen, is_inside = (
            (place >= 0) & (place < len(offsets)),
            (entries >= 0) & (entries < samples),
        )
        self.is_seen, self.is_inside, self.basis, self.columns = (
            backend.upload(a, dtype) for a in (is_seen[:, None], is_inside[:, None], basis, columns)
        )
        self.count, self.table, (i, j) = count, None, np.tril_indices(self.rank)
        self.lower = backend.upload(i * self.rank + j)
        if len(i) * len(offsets) <= _MOST_TABULATED:
            table = (columns[i] * columns[j]).T
            self.table = (
                backend.upload(table, dtype),
                backend.upload((table * (2 - (i == j))).T, dtype),
            )


class Traces(Batched):
    """The system of `data`. The noise has a variance for each sample, (samples, 1)."""

    mean: Array
    """The posterior's."""

    def __init__(self, windows: Windows, backend: Backend, data: Array) -> None:
        self._windows, self._backend, self.data = windows, backend, data

    def _cut(self, x: Array, index: Array) -> Array:
        """(windows, traces, samples)."""
        xp = self._backend.xp
        return xp.reshape(xp.take(x, index, axis=0), (self._windows.count, -1, x.shape[1])).mT

    def in_band(self, residual: Array) -> tuple[Array, Array]:
        """The energy of a residual in the wavelet's band, and in all, over all windows."""
        backend, parts = self._backend, self._cut(residual, self._windows.rows)
        both = parts @ self._windows.basis, parts
        return backend.xp.sum(backend.energy(both[0])), backend.xp.sum(backend.energy(both[1]))

    def evidence(self, variance: Array, noise: Array) -> Evidence:
        xp, windows, traces = self._backend.xp, self._windows, self.data.shape[1]
        y, levels = (
            self._cut(self.data, windows.rows) @ windows.basis,
            self._cut(noise, windows.rows),
        )
        variances = self._cut(variance, windows.entries) * windows.is_inside
        step, found = (
            max(1, self._backend.portion(_AT_ONCE) // (traces * windows.lower.shape[0])),
            [],
        )
        for first in range(0, windows.count, step):
            part = (slice(first, min(first + step, windows.count)), ...)
            covariance = (windows.basis.T * levels[part]) @ windows.basis
            found.append(self._solve(variances[part], covariance, y[part]))
        z, sparsity = (
            xp.take(xp.reshape(xp.concat(each).mT, (-1, traces)), windows.owned, axis=0)
            * windows.is_seen
            for each in zip(*found, strict=True)
        )
        self.mean = variance * z
        return Evidence(z * z, self._backend.at_least(sparsity, 0))

    def _solve(self, variances: Array, noise: Array, y: Array) -> tuple[Array, Array]:
        backend, windows = self._backend, self._windows
        xp, columns = backend.xp, windows.columns
        if windows.table is None:
            found = []
            for at in range(y.shape[1]):
                covariance = (columns * variances[:, at : at + 1, :]) @ columns.T + noise
                solved = backend.inv(covariance) @ columns
                found.append(
                    (y[:, at : at + 1, :] @ solved, xp.sum(columns * solved, axis=1, keepdims=True))
                )
            return xp.concat([z for z, _ in found], axis=1), xp.concat(
                [g for _, g in found], axis=1
            )
        noise = xp.take(xp.reshape(noise, (y.shape[0], 1, -1)), windows.lower, axis=2)
        flat = xp.reshape(variances, (-1, variances.shape[2]))
        covariance = xp.reshape(flat @ windows.table[0], (*y.shape[:2], -1)) + noise
        inverse, solution = backend.solve_packed(covariance, y, windows.rank)
        sparsity = xp.reshape(inverse, (flat.shape[0], -1)) @ windows.table[1]
        return solution @ columns, xp.reshape(sparsity, variances.shape)
