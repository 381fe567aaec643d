"""Finding the eigenvalues of `A A^H`: exactly on the smaller side of A, or by Lanczos' method."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, timed
from .design import Design
from .whitening import Spectrum

MOST_ROWS = 3300
"""Up to here a whole eigendecomposition takes a few seconds at most."""
_AT_ONCE = 2**22  # entries of a design that are written down at a time
_MOST_WRITTEN = 2**26  # entries of a design that is not stored, or of a tall one's eigenvectors
_LANCZOS_STEPS = 32  # enough for the bulk of a spectrum and a few outliers


def find_spectrum(A: Design, readings: NDArray[Any], like: Array) -> Spectrum:
    """For a design with so many `readings` of positive weight."""
    (m, n), base = A.shape, A.base
    is_affordable = m * n <= _MOST_WRITTEN or (base.stored and m <= n)
    if base.blocks == 1 and not (is_affordable and min(m, n) <= MOST_ROWS):
        return _lanczos(A, readings, like)
    if m > n and base.blocks == 1:
        return _by_columns(A, like)
    values, vectors = _decomposed(_row_gram(A, like))
    # Readings of weight zero add zeros, which must not pass for directions that hold only noise.
    zeros = np.count_nonzero(values == 0, axis=(1, 2))
    share = np.clip(1 - (m - readings) / np.maximum(zeros, 1), 0, 1)
    return Spectrum(values, np.where(values > 0, 1.0, share[:, None, None]), vectors, True)


def _row_gram(A: Design, like: Array) -> Array:
    """`A A^H`, (signals, blocks, rows, rows)."""
    backend, (m, n), xp = backend_of(like), A.shape, backend_of(like).xp
    with timed("products"):
        if not A.base.stored:
            step, dtype = max(1, _AT_ONCE // (A.count * max(m, n))), backend.dtype(like)
            units = (np.eye(min(step, m - at), m, at, dtype)[None] for at in range(0, m, step))
            images = [A.forward(A.adjoint(backend.upload(u))) for u in units]
            return xp.concat(images, axis=1).mT[:, None, ...]
        width, rows, step = n // A.base.blocks, m // A.base.blocks, max(1, _AT_ONCE // m)
        spans = (slice(at, min(at + step, width)) for at in range(0, width, step))
        parts = (xp.reshape(A.matrices(like, s), (-1, rows, s.stop - s.start)) for s in spans)
        gram = functools.reduce(xp.add, (backend.matmul(p, backend.conj(p).mT) for p in parts))
        return xp.reshape(gram, (-1, A.base.blocks, rows, rows))


def _decomposed(gram: Array) -> tuple[NDArray[np.float64], Array]:
    backend, size = backend_of(gram), gram.shape[-1]
    xp = backend.xp
    # Without normalisation the products may have overflowed; solvers then end as diverged.
    finite = backend.keep(gram, xp.isfinite(gram))
    values, vectors = backend.eigh(xp.reshape(finite, (-1, size, size)))
    found = backend.download(values).astype(np.float64).reshape(gram.shape[:-1])
    found[found <= 8 * np.finfo(backend.dtype(gram)).eps * found[..., -1:]] = 0
    return found, xp.reshape(vectors, gram.shape)


def _by_columns(A: Design, like: Array) -> Spectrum:
    """With `A^H A = V diag(values) V^H`, the vectors are `A V / sqrt(values)`."""
    backend = backend_of(like)
    columns = A.columns(backend.upload(np.arange(A.shape[1])[None]), like)
    with timed("products"):
        gram = backend.matmul(backend.conj(columns), columns.mT)
        values, right = _decomposed(gram[:, None, ...])
        roots = backend.upload(np.sqrt(values), np.finfo(backend.dtype(like)).dtype)
        vectors = backend.matmul(columns.mT, backend.divide(right[:, 0, ...], roots))
    return Spectrum(values, (values > 0).astype(float), vectors[:, None, ...], True)


def _lanczos(A: Design, readings: NDArray[Any], like: Array) -> Spectrum:
    """Ritz values, weighted as a quadrature rule. Outliers and their vectors are accurate."""
    backend, m, dtype = backend_of(like), A.shape[0], backend_of(like).dtype(like)
    xp, signs = backend.xp, np.random.default_rng(0).choice([-1.0, 1.0], (1, 1, m))
    start = backend.upload(np.broadcast_to(signs, (A.count, 1, m)), dtype)
    start = A.visible(start)
    basis, images = start / xp.sqrt(backend.row_energy(start)), []
    while True:
        images.append(image := A.forward(A.adjoint(basis[:, -1:, :])))
        size = backend.row_energy(image)
        for _ in range(2):
            image = image - backend.matmul(backend.matmul(image, backend.conj(basis).mT), basis)
        left = backend.keep(left := backend.row_energy(image), left > 1e-9 * size)
        if len(images) == min(m, _LANCZOS_STEPS) or not backend.download(left).any():
            break
        basis = xp.concat([basis, backend.divide(image, xp.sqrt(left))], axis=1)
    projected = backend.download(backend.conj(basis) @ xp.concat(images, axis=1).mT)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(projected), projected, 0))
    values = np.where(values > 1e-7 * values[:, -1:], values, 0).astype(np.float64)
    counts = readings[:, None, None] * np.abs(vectors[:, :1]).astype(float) ** 2
    ritz = basis.mT @ backend.upload(vectors, dtype)
    return Spectrum(values[:, None], counts, ritz[:, None, ...], False)
