"""Filters along the eigenvectors of `A A^H`, and the one that makes the rows uncorrelated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of, rearranged, timed

_OUTLIER = 3  # an eigenvalue this many times the top of the bulk
_BULK = 0.9  # the share of the eigenvalues that lie below its top


def times_blocks(u: Array, matrices: Array) -> Array:
    """From rows (signals, channels, blocks * r) to (signals, channels, blocks * q).

    `matrices` is (1 or signals, blocks, r, q). If it serves all signals, this is one product.
    """
    (signals, channels, _), (count, blocks, size, _) = u.shape, matrices.shape
    axes = (1, 0, 2) if count == 1 else (0, 2, 1, 3)
    with timed("products"):
        if count == 1:
            parts = rearranged(u, (-1, blocks, size), axes)
            product = backend_of(u).matmul(parts, matrices[0, ...])
        else:
            product = rearranged(u, (signals, channels, blocks, size), axes) @ matrices
        return rearranged(product, product.shape, axes, (max(signals, count), channels, -1))


@dataclass(frozen=True)
class Spectrum(Batch):
    """Eigenvalues of `A A^H` with their multiplicities, and eigenvectors where they are known."""

    values: NDArray[np.float64]
    """(signals, blocks, c). Those lost in rounding are zero."""
    counts: NDArray[np.float64]
    """Likewise. They add up to the number of readings, or for a tall matrix to its columns."""
    vectors: Array | None
    """(signals, blocks, rows, c); or None for orthogonal rows, whose vectors are the identity."""
    complete: bool
    """Whether the vectors span the range of A, as opposed to being a few Ritz vectors."""

    @property
    def ranks(self) -> NDArray[np.float64]:
        """(signals, blocks)."""
        return (self.counts * (self.values > 0)).sum(axis=2)

    def along(self, u: Array) -> Array:
        """The coordinates of u along the vectors."""
        conj = backend_of(u).conj
        return u if self.vectors is None else conj(times_blocks(conj(u), self.vectors))

    def combined(self, coordinates: Array) -> Array:
        """The sum of the vectors in these amounts."""
        return coordinates if self.vectors is None else times_blocks(coordinates, self.vectors.mT)


@dataclass(frozen=True)
class Whitening(Batch):
    """A Hermitian W that evens out a spectrum, and keeps the columns near unit norm."""

    spectrum: Spectrum
    factors: Array
    """(signals, 1, blocks * c): the inverse of W along each vector, or 0 outside the range."""
    rest: Array | None
    """(signals, 1, 1): the same across all vectors, unless they are complete."""

    @classmethod
    def of(cls, spectrum: Spectrum, width: int, like: Array) -> "Whitening":
        """For blocks of `width` columns."""
        backend, values, counts = backend_of(like), spectrum.values, spectrum.counts
        real, rest = np.finfo(backend.dtype(like)).dtype, None
        if spectrum.complete:
            factors = np.sqrt(values * spectrum.ranks[..., None] / width)
        else:  # only outliers can be told apart from the bulk, and brought down to it
            below = np.cumsum(counts, axis=2) < _BULK * counts.sum(axis=2, keepdims=True)
            bulk = np.take_along_axis(values, below.sum(axis=2, keepdims=True), axis=2)
            bulk = np.where(bulk > 0, bulk, values.max(axis=2, keepdims=True))
            excess = np.where(values > _OUTLIER * bulk, values / bulk, 1)
            level = np.sqrt((values / excess * counts).sum(axis=2, keepdims=True) / width)
            factors, rest = level * np.sqrt(excess), backend.upload(level, real)
        return cls(spectrum, backend.upload(factors.reshape(len(factors), 1, -1), real), rest)

    def whiten(self, u: Array) -> Array:
        """W u."""
        backend = backend_of(u)
        inverse = backend.divide(backend.xp.ones_like(self.factors), self.factors)
        return self._filtered(u, inverse, None if self.rest is None else 1 / self.rest)

    def colour(self, u: Array) -> Array:
        """The inverse of `whiten`, on the range of the operator."""
        return self._filtered(u, self.factors, self.rest)

    def _filtered(self, u: Array, gains: Array, rest: Array | None) -> Array:
        along = self.spectrum.along(u)
        if rest is None:
            return self.spectrum.combined(along * gains)
        return self.spectrum.combined(along * (gains - rest)) + rest * u
