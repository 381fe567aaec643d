"""Between traces and their spectra in windows that overlap by half."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of


class Frames:
    """Windows of an even `length` under a sine taper, whose squares add up to 1."""

    def __init__(self, length: int, samples: int) -> None:
        self.length, self._hop, self._samples = length, length // 2, samples
        self.count = -(-samples // self._hop) + 1
        self.frequencies = np.arange(length // 2 + 1) / length
        self._taper: NDArray[Any] = np.sin(np.pi * (np.arange(length) + 0.5) / length)
        held = np.zeros((self.count + 1) * self._hop)
        held[self._hop : self._hop + samples] = 1
        windows = np.lib.stride_tricks.sliding_window_view(held, length)[:: self._hop]
        self._filled = np.maximum(windows @ self._taper**2 / length, 0.02)

    def analyse(self, traces: Array) -> Array:
        """From (tiles, traces, samples) to (tiles, frequencies, windows, traces)."""
        backend, batch = backend_of(traces), traces.shape[:2]
        xp, after = backend.xp, self.count * self._hop - self._samples
        edges = [backend.full((*batch, size), 0, np.float32) for size in (self._hop, after)]
        halves = xp.reshape(
            xp.concat([edges[0], traces, edges[1]], axis=2), (*batch, -1, self._hop)
        )
        windows = xp.concat([halves[:, :, :-1, :], halves[:, :, 1:, :]], axis=3)
        spectra = backend.fft(
            "rfft", windows * backend.upload(self._taper, np.float32), self.length
        )
        return xp.permute_dims(spectra, (0, 3, 2, 1))

    def _join(self, windows: Array, taper: NDArray[Any]) -> Array:
        backend = backend_of(windows)
        windows = windows * backend.upload(taper, np.float32)
        halves = windows[:, :, :-1, self._hop :] + windows[:, :, 1:, : self._hop]
        return backend.xp.reshape(halves, (*windows.shape[:2], -1))[:, :, : self._samples]

    def synthesise(self, spectra: Array) -> Array:
        """The inverse of `analyse`."""
        backend = backend_of(spectra)
        xp, spectra = backend.xp, backend.xp.permute_dims(spectra, (0, 3, 2, 1))
        # cuFFT does not promise to ignore the imaginary parts of the first and last bins.
        is_inner = backend.upload(self.frequencies % 0.5 > 0)
        spectra = xp.where(is_inner, spectra, backend.cast(xp.real(spectra), np.complex64))
        return self._join(backend.fft("irfft", spectra, self.length), self._taper)

    def variances(self, spectral: Array) -> Array:
        """Those of the samples, from those of spectra. Each is taken as even within a window."""
        xp = backend_of(spectral).xp
        means = xp.mean(spectral, axis=1).mT[..., None]
        return self._join(means, self._taper**2 / self._filled[:, None])
