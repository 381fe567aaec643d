"""The eigenvalues of `A A^H`: exact for a few thousand rows, and by Lanczos' method beyond."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of, timed
from .._operators.base import LinearMap

MOST_ROWS = 3300
"""Up to here the whole eigendecomposition takes a few seconds at most."""
_LANCZOS_STEPS = 32  # enough for the bulk of a spectrum and a few outliers


@dataclass(frozen=True)
class Spectrum(Batch):
    """Eigenvalues with their multiplicities, and eigenvectors where they are known.

    In a stack of matrices, each signal is a block.
    """

    values: NDArray[np.float64]
    """(blocks, c). Those lost in rounding are zero."""
    counts: NDArray[np.float64]
    """(blocks, c), summing to the number of rows."""
    vectors: Array | None
    """(blocks, rows, c); or None for orthogonal rows, whose vectors are the identity."""
    complete: bool
    """Whether the vectors are a basis, as opposed to Ritz vectors."""

    def filter(self, u: Array, gains: Array, rest: float = 0.0) -> Array:
        """Scale rows `u` by `rest + gains` along each vector, and by `rest` across them all.

        `gains` has shape (blocks, 1 or signals, c).
        """
        backend, count, vectors = backend_of(u), u.shape[0], self.vectors
        if vectors is None:
            return u * gains[0, ...]
        xp = backend.xp
        with timed("products"):
            parts = xp.permute_dims(xp.reshape(u, (count, vectors.shape[0], -1)), (1, 0, 2))
            along = backend.conj(backend.matmul(backend.conj(parts), vectors)) * gains
            scaled = xp.reshape(
                xp.permute_dims(backend.matmul(along, vectors.mT), (1, 0, 2)), u.shape
            )
            return scaled + rest * u if rest else scaled


def flat_spectrum(A: LinearMap, value: float) -> Spectrum:
    """That of orthogonal rows."""
    return Spectrum(np.full((1, 1), value), np.full((1, 1), float(A.shape[0])), None, False)


def diagonal_spectrum(values: NDArray[np.float64]) -> Spectrum:
    """That of orthogonal rows with the squared norms `values`."""
    return Spectrum(values[None], np.ones((1, len(values))), None, True)


def exact_spectrum(gram: Array, like: Array) -> Spectrum:
    """From the matrices `A A^H`, (blocks, rows, rows)."""
    backend = backend_of(gram)
    # Without normalisation the products may have overflowed; solvers then end as diverged.
    values, vectors = backend.eigh(backend.keep(gram, backend.xp.isfinite(gram)))
    values = backend.download(values).astype(np.float64)
    floor = 8 * np.finfo(backend.dtype(gram)).eps * values[:, -1:]
    values[values <= floor] = 0
    return Spectrum(values, np.ones_like(values), backend.cast(vectors, backend.dtype(like)), True)


def lanczos_spectrum(A: LinearMap, like: Array) -> Spectrum:
    """Ritz values, weighted as a quadrature rule. Outliers and their vectors are accurate."""
    backend, m = backend_of(like), A.shape[0]
    xp = backend.xp
    start = np.random.default_rng(0).choice([-1.0, 1.0], (1, m)) / np.sqrt(m)
    basis, images = backend.upload(start, backend.dtype(like)), []
    while True:
        images.append(image := A.forward(A.adjoint(basis[-1:, :])))
        size = backend.row_energy(image)
        for _ in range(2):
            image = image - (image @ backend.conj(basis).T) @ basis
        left: Any = backend.row_energy(image)
        if len(images) == min(m, _LANCZOS_STEPS) or backend.download(left <= 1e-9 * size).all():
            break
        basis = xp.concat([basis, image / xp.sqrt(left)])
    projected = backend.download(backend.conj(basis) @ xp.concat(images).T)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(projected), projected, 0))
    values = np.where(values > 1e-7 * values[-1], values, 0).astype(np.float64)
    ritz = basis.T @ backend.upload(vectors, backend.dtype(like))
    return Spectrum(
        values[None], m * np.abs(vectors[:1]).astype(float) ** 2, ritz[None, ...], False
    )
