"""Random rows of a cosine or Fourier transform, after random signs and a permutation.

The n shuffled samples are laid out as `strands` interleaved subsequences. Short FFTs of these stay
in cache and run side by side; the last stage of the long transform is then needed only for the m
chosen frequencies, which makes it a sparse matrix. The cosine transform is the real part of a
Fourier transform of reordered samples (Makhoul), and that order is part of the permutation.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of, timed
from .base import LinearMap, Restriction, by_parts
from .sparse import SparseProduct


class Transform(LinearMap):
    """Entry i of the signal is multiplied by `signs[i]` and becomes sample `places[i]`."""

    orthogonal = incoherent = True
    any_precision = True

    def __init__(
        self,
        cosine: bool,
        signs: NDArray[Any],
        places: NDArray[Any],
        rows: NDArray[Any],
        gain: float,
    ) -> None:
        from scipy.sparse import csr_array

        self._recipe = cosine, signs, places, rows, gain
        m, n = self.shape = len(rows), len(signs)
        self.dtype = np.dtype("float64" if cosine else "complex128")
        self._kinds = ("rfft", "irfft") if cosine else ("fft", "ifft")
        most = min(16, n // m) if n >= 2**16 else 1
        self._strands = strands = max(count for count in range(1, most + 1) if n % count == 0)
        self._length = length = n // strands
        self._rows = Resident(rows.astype(np.int64))
        self._times_of = Resident(
            2 * places.astype(np.int64) + 1 if cosine else 4 * places.astype(np.int64)
        )
        self._heights = Resident(gain * np.sqrt((1 + cosine * (rows > 0)) / n))
        if cosine:
            places = np.where(places % 2, n - 1 - places // 2, places // 2)
        slots = places % strands * length + places // strands
        self._signs, self._slots = Resident(signs), Resident(slots)
        self._sources = Resident(np.argsort(slots))

        bins, count = rows % length, length
        weights = np.exp(-2j * np.pi / n * np.outer(rows, np.arange(strands))) * gain / strands**0.5
        back = weights.conj()
        if cosine:
            shift = np.exp(-0.5j * np.pi / n * rows) * np.where(rows, np.sqrt(2), 1)
            weights = weights * shift[:, None]
            mirrored, is_real = (2 * bins > length)[:, None], (2 * bins % length == 0)[:, None]
            weights = np.where(is_real, weights.real, np.where(mirrored, weights.conj(), weights))
            back = weights.conj() / np.where(is_real, 1, 2)  # irfft counts the others twice
            bins, count = np.minimum(bins, length - bins), length // 2 + 1
        layout = (bins[:, None] + count * np.arange(strands)).ravel(), strands * np.arange(m + 1)
        finish, begin = (
            csr_array((w.ravel(), *layout), (m, strands * count)) for w in (weights, back)
        )
        # Stored by frequency, so that both products pass through the long spectrum in order.
        self._finish, self._begin = (
            SparseProduct(each, is_even=True) for each in (finish.tocsc(), begin.T.tocsr())
        )

    def _transform(self, samples: Array) -> Array:
        backend, count = backend_of(samples), samples.shape[0]
        strands = backend.xp.reshape(samples, (count, self._strands, -1))
        spectra = backend.fft(self._kinds[0], strands, self._length)
        y = self._finish(backend.xp.reshape(spectra, (count, -1)))
        return y if self.dtype.kind == "c" else backend.xp.real(y)

    def _inverse(self, u: Array) -> Array:
        backend, count = backend_of(u), u.shape[0]
        spectra = backend.xp.reshape(by_parts(self._begin, u, True), (count, self._strands, -1))
        return backend.xp.reshape(backend.fft(self._kinds[1], spectra, self._length), (count, -1))

    def _times(self, x: Array) -> Array:
        signed = x * self._signs.like(x)
        return self._transform(backend_of(x).gather(signed, self._sources.like(x)[None, :]))

    def _adjoint_times(self, u: Array) -> Array:
        samples = self._inverse(u)
        return backend_of(u).gather(samples, self._slots.like(u)[None, :]) * self._signs.like(u)

    def restrict(self, index: Array, like: Array) -> Restriction:
        """Shuffling only the chosen entries saves most of the memory traffic."""
        backend, is_complex = backend_of(like), self.dtype.kind == "c"
        slots, signs = (
            backend.xp.reshape(
                backend.xp.take(table.like(like), backend.xp.reshape(index, (-1,))), index.shape
            )
            for table in (self._slots, self._signs)
        )

        def forward(values: Array) -> Array:
            with timed("products"):
                samples = backend.scatter(values * signs, slots, self.shape[1])
                return by_parts(self._transform, samples, is_complex)

        def adjoint(u: Array) -> Array:
            with timed("products"):
                return backend.gather(by_parts(self._inverse, u, is_complex), slots) * signs

        return Restriction(forward, adjoint)

    def column_cost(self) -> int:
        return self.shape[0]

    def columns(self, index: Array, like: Array) -> Array:
        """By their formula, with the angles reduced exactly."""
        backend, (cosine, *_), n = backend_of(like), self._recipe, self.shape[1]
        if backend.supported(np.float64) != np.float64:  # nor then are there long integers
            return super().columns(index, like)
        xp, flat = backend.xp, backend.xp.reshape(index, (-1,))
        real = np.finfo(backend.dtype(like)).dtype
        times, signs = (
            xp.take(each.like(like), flat)[:, None] for each in (self._times_of, self._signs)
        )
        angles = backend.cast(times * self._rows.like(like) % (4 * n), real) * (np.pi / 2 / n)
        waves = xp.cos(angles) if cosine else backend.combine(xp.cos(angles), -xp.sin(angles))
        columns = xp.reshape(waves * signs * self._heights.like(like), (*index.shape, -1))
        return backend.cast(columns, np.result_type(backend.dtype(like), backend.dtype(columns)))

    def column_norms(self, like: Array) -> float:
        return float(self._recipe[-1] * np.sqrt(self.shape[0] / self.shape[1]))

    def weighted_norms(self, weights: NDArray[Any], like: Array) -> NDArray[np.float64]:
        return self.column_norms(like) * np.sqrt(weights.mean(axis=1, keepdims=True))
