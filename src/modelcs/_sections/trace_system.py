"""Traces that are all convolved with one wavelet.

Long traces are cut into overlapping windows, and each sample takes its posterior from the window
that it is most central in. A window's data is reduced to the band that the wavelet passes. All
windows then share one small matrix, so their covariances are one product with a table.
Arrays are (samples, traces).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Backend
from .coupling import Evidence

_BAND = 0.015  # of the largest singular value; below it, even clean data adds under 1%
_WINDOW = 128
COLOURS = 17  # bands of frequencies, in each of which the noise has one level
_MOST_TABULATED = 2**23  # numbers; a long wavelet of wide band needs a product for each trace
_AT_ONCE = 2**21  # numbers of covariance


class Noise(NamedTuple):
    """Its variance is the product of these."""

    level: Array
    """(samples, 1)."""
    scales: Array
    """(1, traces)."""
    colour: Array
    """One factor for each vector of the band's basis."""


def _bands(basis: NDArray[Any]) -> NDArray[Any]:
    """The share of each basis vector's energy in each band: (vectors, bands)."""
    power = np.abs(np.fft.rfft(basis, axis=0)) ** 2
    places = np.linspace(0, COLOURS - 1, len(power))
    hats = np.maximum(1 - np.abs(places[:, None] - np.arange(COLOURS)), 0)
    return (power / power.sum(axis=0)).T @ hats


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
        is_seen = (place >= 0) & (place < len(offsets))
        is_inside = (entries >= 0) & (entries < samples)
        self.is_seen, self.is_inside, self.basis, self.columns = (
            backend.upload(a, dtype) for a in (is_seen[:, None], is_inside[:, None], basis, columns)
        )
        self.wavelet, self.dtype, self.bands = wavelet, dtype, backend.upload(_bands(basis), dtype)
        self.count, self.table, (i, j) = count, None, np.tril_indices(self.rank)
        self.diagonal = backend.upload(np.flatnonzero(i == j))
        self.lower = backend.upload(i * self.rank + j)
        if len(i) * len(offsets) <= _MOST_TABULATED:
            table = (columns[i] * columns[j]).T
            self.table = (
                backend.upload(table, dtype),
                backend.upload((table * (2 - (i == j))).T, dtype),
            )


class Traces:
    """The system of `data`."""

    mean: Array
    """The posterior's."""
    freedom: Array
    """For each vector of the band's basis, the share of its noise that the fit leaves."""

    def __init__(self, windows: Windows, backend: Backend, data: Array) -> None:
        self._windows, self._backend, self.data = windows, backend, data

    def _cut(self, x: Array, index: Array) -> Array:
        """(windows, traces, samples)."""
        xp = self._backend.xp
        return xp.reshape(xp.take(x, index, axis=0), (self._windows.count, -1, x.shape[1])).mT

    def in_band(self, residual: Array) -> tuple[Array, Array]:
        """A residual's mean energy along each vector of the band's basis, and in a sample."""
        xp, parts = self._backend.xp, self._cut(residual, self._windows.rows)
        return xp.mean((parts @ self._windows.basis) ** 2, axis=(0, 1)), xp.mean(parts**2)

    def evidence(self, variance: Array, noise: Noise) -> Evidence:
        """For a variance for each entry. The system keeps its posterior."""
        xp, windows, traces = self._backend.xp, self._windows, self.data.shape[1]
        y = self._cut(self.data, windows.rows) @ windows.basis
        levels = self._cut(noise.level, windows.rows)
        variances = self._cut(variance, windows.entries) * windows.is_inside
        step = max(1, self._backend.portion(_AT_ONCE) // (traces * windows.lower.shape[0]))
        coloured, found = windows.basis * xp.sqrt(noise.colour), []
        for first in range(0, windows.count, step):
            part = (slice(first, min(first + step, windows.count)), ...)
            covariance = (coloured.T * levels[part]) @ coloured
            z, sparsity, precisions = self._solve(
                variances[part], covariance, noise.scales, y[part]
            )
            own = xp.linalg.diagonal(covariance)[:, None, :] * noise.scales.T
            found.append((z, sparsity, xp.mean(precisions * own, axis=1)))
        z, sparsity, freedom = (xp.concat(each) for each in zip(*found, strict=True))
        z, sparsity = (
            xp.take(xp.reshape(each.mT, (-1, traces)), windows.owned, axis=0) * windows.is_seen
            for each in (z, sparsity)
        )
        self.mean, self.freedom = variance * z, xp.mean(freedom, axis=0)
        return Evidence(z * z, self._backend.at_least(sparsity, 0))

    def _solve(self, variances: Array, noise: Array, scales: Array, y: Array) -> tuple[Array, ...]:
        """With S the data's covariance: `a^T S^-1 y` and `a^T S^-1 a` for each column, and the
        diagonal of `S^-1`."""
        backend, windows = self._backend, self._windows
        xp, columns = backend.xp, windows.columns
        if windows.table is None:
            found = []
            for at in range(y.shape[1]):
                signal = (columns * variances[:, at : at + 1, :]) @ columns.T
                inverse = backend.inv(signal + scales[0, at] * noise)
                solved = inverse @ columns
                z = y[:, at : at + 1, :] @ solved
                sparsity = xp.sum(columns * solved, axis=1, keepdims=True)
                found.append((z, sparsity, xp.linalg.diagonal(inverse)[:, None, :]))
            return tuple(xp.concat(each, axis=1) for each in zip(*found, strict=True))
        noise = xp.take(xp.reshape(noise, (y.shape[0], 1, -1)), windows.lower, axis=2)
        flat = xp.reshape(variances, (-1, variances.shape[2]))
        covariance = xp.reshape(flat @ windows.table[0], (*y.shape[:2], -1)) + noise * scales.T
        inverse, solution = backend.solve_packed(covariance, y, windows.rank)
        sparsity = xp.reshape(inverse, (flat.shape[0], -1)) @ windows.table[1]
        precisions = xp.take(inverse, windows.diagonal, axis=2)
        return solution @ columns, xp.reshape(sparsity, variances.shape), precisions
