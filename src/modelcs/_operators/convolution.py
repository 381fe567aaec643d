"""Convolution with zeros beyond the edges, by FFTs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, Array, ArrayLike, Resident, as_numbers, backend_of, to_host
from .probed import Probed

_MOST_TAPS = 2000  # beyond this, products are cheaper than writing columns down


def checked_kernel(name: str, kernel: ArrayLike, ndim: int) -> NDArray[Any]:
    """A user's kernel on the host, in double precision, with as many axes as the signal."""
    values = to_host(as_numbers(name, kernel)[0])
    if values.ndim > ndim:
        raise ValueError(f"{name} may have at most {ndim} dimension(s), got shape {values.shape}")
    if not values.any():
        raise ValueError(f"{name} is all zeros, so nothing is measured; check how it is built")
    values = values.astype(np.complex128) if values.imag.any() else values.real.astype(np.float64)
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))


class Convolution(Probed):
    """Entry j of the signal adds `kernel[t]` to measurement `j + t - size // 2`, on each axis."""

    any_precision = knows_norms = True

    def __init__(self, kernel: NDArray[Any], shape: tuple[int, ...]) -> None:
        import scipy.fft

        self.kernel, self._dims, self.dtype = kernel, shape, kernel.dtype
        self.signal_shape = self.output_shape = shape
        self.shape = (math.prod(shape),) * 2
        taps = np.nonzero(kernel)
        offsets = np.array(taps).T - np.array(kernel.shape) // 2
        reaches = (np.abs(offsets) < shape).all(axis=1)
        self._offsets, self._taps = offsets[reaches], kernel[taps][reaches]

        # A circular convolution is the same, if it is longer by the kernel's reach.
        reach, is_real = np.abs(self._offsets).max(axis=0, initial=0), kernel.dtype.kind != "c"
        axes = [int(axis) for axis in np.flatnonzero(reach)] or [0]
        self._axes = tuple(axis + 1 for axis in axes)
        self._sizes = tuple(scipy.fft.next_fast_len(shape[a] + reach[a], True) for a in axes)
        sizes = dict(zip(axes, self._sizes, strict=True))
        wrapped = np.zeros([sizes.get(axis, 1) for axis in range(len(shape))], kernel.dtype)
        wrapped[tuple(self._offsets.T)] = self._taps
        self._kinds = ("rfft", "irfft") if is_real else ("fft", "ifft")
        response = (scipy.fft.rfftn if is_real else scipy.fft.fftn)(wrapped, axes=axes)
        self._response, self._conjugate = Resident(response), Resident(response.conj())

    def _filter(self, x: Array, response: Resident) -> Array:
        backend, count = backend_of(x), x.shape[0]
        signals = backend.xp.reshape(x, (count, *self._dims))
        spectra = backend.fftn(self._kinds[0], signals, self._sizes, self._axes)
        padded = backend.fftn(self._kinds[1], spectra * response.like(x), self._sizes, self._axes)
        return backend.xp.reshape(padded[(slice(None), *map(slice, self._dims))], (count, -1))

    def _times(self, x: Array) -> Array:
        return self._filter(x, self._response)

    def _adjoint_times(self, u: Array) -> Array:
        return self._filter(u, self._conjugate)

    def zero_rows(self, like: Array) -> NDArray[np.bool_]:
        return np.zeros((1, self.shape[0]), bool)  # a few at an edge are not worth looking for

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        """Along each axis, only the taps that land inside count."""
        peak = np.abs(self.kernel).max()
        energy = (np.abs(self.kernel).astype(float) / peak) ** 2
        for length, size in zip(self._dims, self.kernel.shape, strict=True):
            places = np.arange(length)
            first, last = np.maximum(size // 2 - places, 0), size // 2 + length - places
            spans, which = np.unique([first, np.minimum(last, size)], axis=1, return_inverse=True)
            sums = np.stack([energy[low:high].sum(axis=0) for low, high in spans.T], axis=-1)
            energy = sums[..., which.ravel()]
        return peak * np.sqrt(energy).ravel()

    def weighted_norms(self, weights: NDArray[Any], like: Array) -> NDArray[np.float64]:
        peak = np.abs(self.kernel).max()
        squared = Convolution(np.abs(self.kernel / peak) ** 2, self._dims)
        energy = to_host(squared.adjoint(HOST.upload(weights)))
        return peak * np.sqrt(np.where(energy > 1e-13 * energy.max(1, keepdims=True), energy, 0))

    def sparse_columns(self) -> Callable[[NDArray[Any]], Any] | None:
        return self._sparse_columns if len(self._taps) <= _MOST_TAPS else None

    def _sparse_columns(self, chosen: NDArray[Any]) -> Any:
        from scipy.sparse import csc_array

        rows, inside = np.zeros((1, 1), int), np.ones((1, 1), bool)
        places = np.unravel_index(chosen, self._dims)
        for place, offset, length in zip(places, self._offsets.T, self._dims, strict=True):
            landing = place[:, None] + offset
            rows, inside = rows * length + landing, inside & (landing >= 0) & (landing < length)
        starts = np.append(0, np.cumsum(inside.sum(axis=1)))
        values = np.broadcast_to(self._taps, inside.shape)[inside]
        return csc_array((values, rows[inside], starts), (self.shape[0], len(chosen)))
