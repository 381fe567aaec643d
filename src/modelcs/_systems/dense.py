"""Systems whose entries are stored."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, timed
from .._operators.base import LinearMap
from . import lmmse
from .coherence import coherence
from .least_squares import restrict
from .matrix_free import MatrixFree
from .protocol import Coherence
from .spectrum import MOST_ROWS, Spectrum, exact_spectrum, lanczos_spectrum

SAMPLED_COLUMNS = 96  # whose 4,560 pairs give the mean overlap to 2%
_SMALL = 2**24  # operations of an exact LMMSE step, which then takes about a millisecond


def is_small(A: LinearMap) -> bool:
    """Whether the LMMSE step can afford a variance for each entry."""
    return A.shape[0] ** 2 * A.shape[1] <= _SMALL


def overlap_sums(columns: Array) -> NDArray[Any]:
    """For groups of columns as rows: their squared inner products with themselves, and with all."""
    backend, xp = backend_of(columns), backend_of(columns).xp
    overlaps = backend.energy(backend.matmul(backend.conj(columns), columns.mT))
    own, total = xp.linalg.diagonal(overlaps), xp.sum(overlaps, axis=2)
    return backend.download(xp.sum(xp.stack([own, total]), axis=2)).astype(float)


def mean_overlap(own: Any, total: Any, count: int, rows: float) -> Any:
    """From those sums for `count` columns: 1 if their entries are independent."""
    return (total - own) / np.maximum(own * (count - 1), 1e-30) * rows


class Dense(MatrixFree):
    """A matrix, of which a support needs only its own columns."""

    def suits(self) -> bool:
        return self.A.stored

    def _some_columns(self, count: int) -> Array:
        """(blocks, count, rows)."""
        index = np.random.default_rng(0).choice(self.A.shape[1], (1, count), replace=False)
        columns = self.A.restrict(self._backend.upload(np.sort(index)), self._like).columns
        assert columns is not None
        return columns

    def _find_coherence(self) -> Coherence:
        backend, (m, n) = self._backend, self.A.shape
        if m * n < 2**22 or n < 2 * SAMPLED_COLUMNS or not 0.9 < self._overlap() < 1.1:
            return super()._find_coherence()
        # Columns far apart look independent. Looking at one stretch saves a pass over the matrix.
        stretch = backend.upload(n // 2 + np.arange(SAMPLED_COLUMNS)[None, None])
        places = np.arange(8, SAMPLED_COLUMNS, 16)
        return coherence(backend.download(self.A.gram(stretch, self._like))[0, 0, places], places)

    def _overlap(self) -> float:
        return self._once("overlap", self._sampled_overlap)

    def _sampled_overlap(self) -> float:
        (m, n), blocks = self.A.shape, self.A.blocks
        columns = self._some_columns(count := min(n // blocks, SAMPLED_COLUMNS))
        own, total = (each.sum() for each in overlap_sums(columns))
        return float(mean_overlap(own, total, count, m / blocks))

    def _find_spectrum(self) -> Spectrum:
        backend, A, like = self._backend, self.A, self._like
        if A.shape[0] > MOST_ROWS and A.blocks == 1:
            return lanczos_spectrum(A, like)
        width, step = A.shape[1] // A.blocks, max(1, 2**22 // A.shape[0])
        with timed("products"):
            spans = (slice(at, min(at + step, width)) for at in range(0, width, step))
            parts = (A.matrices(like, span) for span in spans)
            gram = functools.reduce(
                backend.xp.add, (backend.matmul(p, backend.conj(p).mT) for p in parts)
            )
        return exact_spectrum(gram, like)

    def workspace(self, k: int) -> int:
        return 3 * self.A.shape[0] * k

    def apply(self, x: Array, support: Array) -> Array:
        backend = self._backend
        width = int(backend.download(backend.xp.max(backend.xp.count_nonzero(support, axis=1))))
        if 8 * width * x.shape[0] > x.shape[1]:  # a cache line holds 8 entries
            return self.A.forward(x)
        index = backend.positions(support, max(1, width))
        return restrict(self.A, index, x).forward(backend.gather(x, index))


class SmallDense(Dense):
    """A matrix so small that the LMMSE step can keep a variance for each entry."""

    def suits(self) -> bool:
        return self.A.stored and is_small(self.A)

    @functools.cached_property
    def _matrices(self) -> Array:
        return self._backend.cast(self.A.matrices(self._like), self._backend.dtype(self._like))

    @functools.cached_property
    def _is_read(self) -> Array:
        backend = self._backend
        real = np.finfo(backend.dtype(self._like)).dtype
        return backend.cast(backend.xp.any(self._matrices != 0, axis=2), real)

    @functools.cached_property
    def gain(self) -> float:
        backend = self._backend
        energy = backend.xp.sum(backend.energy(self._matrices))
        return float(backend.download(energy)) / self.A.shape[0]

    def workspace(self, k: int) -> int:
        return 3 * self.A.shape[0] * self.A.shape[1] // self.A.blocks

    def pooled(self, variances: Array) -> Array:
        return self._backend.xp.broadcast_to(variances, (variances.shape[0], self.A.shape[1]))

    def _solve(self, variance: Array, noise: Array, residual: Array) -> lmmse.Solved:
        return lmmse.solve_blocks(self._matrices, self._is_read, variance, noise, residual)
