"""Traces at one frequency, as a sum of plane waves.

A wave of slope p gives traces a lag d apart the covariance `exp(-2 pi i f p d)`. Each column of the
dictionary is a band of such slopes, so a system's covariance is the variances times a table.
Arrays are (tiles, frequencies, windows, ...).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Backend, backend_of
from .coupling import Evidence

_FADING = 0.005  # of a wave's coherence for each trace: real events curve, and change in strength
_RESOLUTION, _FARTHEST = 2.0**-8, 2.0**20  # of lags, within which they count as equal
_ROUGH = 10.0  # traces over which the one column without a slope stays correlated


class Dictionary:
    """Bands of slopes between `edges`, which each lateral axis has, and one rough column."""

    def __init__(self, edges: list[NDArray[Any]], frequencies: NDArray[Any]) -> None:
        self._edges, self._frequencies = edges, frequencies[:, None, None]

    def table(self, lags: NDArray[Any], backend: Backend) -> Array:
        """From (count, axes) to covariances in parts, (frequencies, columns, 2 * count)."""
        xp, waves = backend.xp, None
        for lag, edges in zip(lags.T, self._edges, strict=True):
            slopes, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
            unique, which = np.unique(lag, return_inverse=True)
            turns = self._frequencies * unique
            table = np.exp(-2j * np.pi * turns * slopes[:, None] - _FADING * np.abs(unique))
            table = backend.upload(table * np.sinc(turns * widths[:, None]), np.complex64)
            axis = xp.take(table, backend.upload(which), axis=2)
            waves = axis if waves is None else waves[:, :, None, :] * axis[:, None, :, :]
        waves = xp.reshape(waves, (len(self._frequencies), -1, len(lags)))
        rough = backend.upload(np.exp(-np.linalg.norm(lags, axis=1) / _ROUGH), np.complex64)
        rough = xp.broadcast_to(rough, (waves.shape[0], 1, len(lags)))
        return backend.parts(xp.concat([waves, rough], axis=1))


class _Covariances:
    """The map from variances to the covariances at each tile's `lags`, (tiles, count, axes).

    Tiles have most lags in common, and opposite lags are conjugate, so one small table serves all.
    """

    def __init__(self, dictionary: Dictionary, lags: NDArray[Any], backend: Backend) -> None:
        steps = np.rint(lags.clip(-_FARTHEST, _FARTHEST) / _RESOLUTION).astype(np.int64)
        key = steps[..., 0] * (2 * np.abs(steps).max() + 1) + steps[..., -1]
        sign = np.where(key < 0, -1, 1)
        _, first, which = np.unique(np.abs(key), return_index=True, return_inverse=True)
        unique = (lags * sign[..., None]).reshape(key.size, -1)[first]
        self._xp, self._table = backend.xp, dictionary.table(unique, backend)
        picker = np.zeros((len(lags), 2, len(first), 2, lags.shape[1]), np.float32)
        tile, slot = np.indices(key.shape)
        which = which.reshape(key.shape)
        picker[tile, 0, which, 0, slot], picker[tile, 1, which, 1, slot] = 1, sign
        self._picker = backend.upload(picker.reshape(len(lags), 2 * len(first), -1))

    def _by_frequency(self, values: Array, table: Array) -> Array:
        xp, (tiles, frequencies, windows, _) = self._xp, values.shape
        rows = xp.reshape(xp.permute_dims(values, (1, 0, 2, 3)), (frequencies, tiles * windows, -1))
        product = xp.reshape(rows @ table, (frequencies, tiles, windows, -1))
        return xp.permute_dims(product, (1, 0, 2, 3))

    def _by_tile(self, values: Array, picker: Array) -> Array:
        rows = self._xp.reshape(values, (values.shape[0], -1, values.shape[3]))
        return self._xp.reshape(rows @ picker, (*values.shape[:3], -1))

    def forward(self, variance: Array) -> Array:
        return self._by_tile(self._by_frequency(variance, self._table), self._picker)

    def adjoint(self, parts: Array) -> Array:
        return self._by_frequency(self._by_tile(parts, self._picker.mT), self._table.mT)


class Slopes:
    """The system of traces `y` at `places`, which is (tiles, traces, axes)."""

    def __init__(self, dictionary: Dictionary, places: NDArray[Any], y: Array) -> None:
        backend = self._backend = backend_of(y)
        self._dictionary, self._places, self._y = dictionary, places, backend.parts(y)
        self._size, (i, j) = places.shape[1], np.tril_indices(places.shape[1])
        self._covariances = _Covariances(dictionary, places[:, i] - places[:, j], backend)
        self._pairs = backend.upload(i), backend.upload(j)
        self._diagonal = backend.upload(np.flatnonzero(i == j))
        placing = (np.arange(self._size)[:, None] == i) & (i == j)
        self._placing = backend.upload(np.pad(placing, ((0, 0), (0, len(i)))), np.float32)
        self._both_triangles = backend.upload(2 - np.append(i == j, 0 * i), np.float32)

    def solve(self, variance: Array, noise: Array) -> None:
        """Find the posterior. `noise` has a variance for each trace."""
        self._variance = variance
        covariance = self._covariances.forward(variance)
        xp = self._backend.xp
        covariance += xp.reshape(
            xp.reshape(noise, (-1, self._size)) @ self._placing, covariance.shape
        )
        self._inverse, self._solution = self._backend.solve_packed(covariance, self._y, self._size)

    def evidence(self, variance: Array, noise: Array) -> Evidence:
        self.solve(variance, noise)
        backend, weights = self._backend, self._weights()
        left, right = (backend.xp.take(weights, index, axis=-1) for index in self._pairs)
        both = backend.parts(left * backend.conj(right)), self._inverse
        quality, sparsity = (
            self._covariances.adjoint(each * self._both_triangles) for each in both
        )
        return Evidence(backend.at_least(quality, 0), backend.at_least(sparsity, 1e-6))

    def _weights(self) -> Array:
        return self._backend.combine(
            self._solution[..., : self._size], self._solution[..., self._size :]
        )

    def _precisions(self) -> Array:
        return self._backend.xp.take(self._inverse, self._diagonal, axis=-1)

    def noise_evidence(self) -> Evidence:
        """The same for the noise, as if it were one more column."""
        trace = self._backend.xp.sum(self._precisions(), axis=-1, keepdims=True)
        return Evidence(self._backend.row_energy(self._solution), trace)

    def white_level(self) -> Array:
        """`|S^-1 y|^2 / trace(S^-2)`: the variance of white noise, if S holds all else."""
        squares = self._inverse**2 * self._both_triangles
        return self._backend.row_energy(self._solution) / self._backend.xp.sum(
            squares, axis=-1, keepdims=True
        )

    def left_out(self) -> tuple[Array, Array]:
        """The error with which each trace is predicted from the others, and its variance."""
        variances = 1 / self._backend.at_least(self._precisions(), 1e-20)
        return self._weights() * variances, variances

    def predict(self, targets: NDArray[Any]) -> tuple[Array, Array]:
        """The mean and variance of the waves at `targets`, (tiles, count, axes)."""
        backend, (tiles, count, axes) = self._backend, targets.shape
        xp = backend.xp
        lags = (targets[:, :, None] - self._places[:, None]).reshape(tiles, -1, axes)
        parts = _Covariances(self._dictionary, lags, backend).forward(self._variance)
        cross = backend.combine(parts[..., : lags.shape[1]], parts[..., lags.shape[1] :])
        cross = xp.reshape(cross, (*cross.shape[:3], count, self._size))
        known = backend.dot(cross, cross @ backend.unpack(self._inverse, self._size))[..., 0]
        unknown = backend.at_least(xp.sum(self._variance, axis=-1, keepdims=True) - known, 0)
        return (cross @ self._weights()[..., None])[..., 0], unknown
