"""The system in which each signal has its own dense matrix.

Strategies ask a system what kind it is, so all matrices of a stack must be of one kind.
`sort_stack` finds those of the two usual kinds; the signals of others are recovered one at a time.
"""

import functools
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, PerSignal, Resident, backend_of, take
from .._operators.stacked import Stacked
from . import lmmse
from .coherence import INCOHERENT, coherence
from .dense import SAMPLED_COLUMNS, is_small, mean_overlap, overlap_sums
from .matrix_free import CORRELATED, MatrixFree, sampled_places
from .protocol import Coherence, System
from .spectrum import MOST_ROWS, Spectrum, exact_spectrum

_ORDINARY = 1e-12, 1e12  # column energies whose products stay far from underflow and overflow
_MOST_COMPILED_ROWS = 128  # beyond this, BLAS is the faster
_UNEVEN = 1e8  # a ratio of such energies from which the smaller may be only rounding


class Stack(MatrixFree, PerSignal):
    """For matrices with incoherent columns of unit norm, and no row that sees nothing."""

    A: Stacked

    def __init__(
        self,
        A: Stacked,
        like: Array,
        white: "Stack | None" = None,
        filters: list[Array] | None = None,
    ) -> None:
        """`white` is the whitened system. That has the `filters` to whiten and to colour."""
        super().__init__(A, like, False, Resident(np.ones(1)))
        self._white, self._filters = white, filters

    def taken(self, rows: NDArray[Any]) -> Self:
        backend, spectrum = self._backend, self._known.get("spectrum")
        filters = self._filters and [take(each, rows, backend) for each in self._filters]
        some = type(self)(self.A.taken(rows), self._like, take(self._white, rows, backend), filters)
        if spectrum is not None:
            some._once("spectrum", lambda: take(spectrum, rows, backend))  # noqa: SLF001
        return some

    @property
    def gain(self) -> float:
        return self.A.shape[1] / self.A.shape[0]

    @property
    def coherence(self) -> Coherence:
        return INCOHERENT

    @property
    def whitened(self) -> System:
        return self._white or self

    def whiten(self, y: Array) -> Array:
        return (self._filters[0] @ y[:, :, None])[:, :, 0] if self._filters else y

    def colour(self, u: Array) -> Array:
        return (self._filters[1] @ u[:, :, None])[:, :, 0] if self._filters else u

    def ranks(self, exact: bool = False) -> NDArray[np.float64]:
        if not exact or self._white:  # which is only made of matrices of full rank
            return np.full(1, float(min(self.A.shape)))
        assert self.A.count == 1
        return super().ranks(exact)

    def _find_spectrum(self) -> Spectrum:
        return _spectrum(self.A, self._like)

    def workspace(self, k: int) -> int:
        m, n = self.A.shape
        return 6 * m * m + 3 * m * k + (0 if self._backend.on_host else 4 * m * n)

    def pooled(self, variances: Array) -> Array:
        if not is_small(self.A):
            return super().pooled(variances)
        return self._backend.xp.broadcast_to(variances, (variances.shape[0], self.A.shape[1]))

    def _filter(self, u: Array, gains: Array) -> Array:
        xp = self._backend.xp  # each signal is one block of the spectrum
        return xp.reshape(self._spectrum.filter(xp.reshape(u, (1, -1)), gains[:, None, :]), u.shape)

    def _solve(self, variance: Array, noise: Array, residual: Array) -> lmmse.Solved:
        if not is_small(self.A):
            return super()._solve(variance, noise, residual)
        backend, xp, A = self._backend, self._backend.xp, self.A
        assert A.scale is not None
        if backend.on_host and A.dtype == np.float64 and A.shape[0] <= _MOST_COMPILED_ROWS:
            from .._kernels.inference.small_lmmse import solve

            found = A.each(
                solve, variance * A.scale**2, noise[:, 0], np.ascontiguousarray(residual)
            )
            n, trace = A.shape[1], found[:, -1:]
            z, g = found[:, :n] * A.scale, found[:, n:-2] * A.scale**2
            return lmmse.Solved(z, g, found[:, -2:-1] / trace, trace)
        unit = xp.eye(A.shape[0], dtype=noise.dtype, device=backend.device)
        covariance = A.each(_gram, xp.sqrt(variance) * A.scale) + noise[..., None] * unit
        inverse = backend.inv(covariance)
        q = (inverse @ residual[:, :, None])[:, :, 0]
        trace = xp.sum(xp.real(xp.linalg.diagonal(inverse)), axis=1, keepdims=True)
        g = A.each(backend.quadratic_forms, inverse) * A.scale**2
        return lmmse.Solved(A.adjoint(q), g, backend.row_energy(q) / trace, trace)


def _gram(a: Array, scale: Array) -> Array:
    scaled = a * scale[..., None, :]
    return scaled @ backend_of(a).conj(scaled).mT


def _spectrum(A: Stacked, like: Array) -> Spectrum:
    assert A.scale is not None
    return exact_spectrum(A.each(_gram, A.scale), like)


class Sorted(NamedTuple):
    """Some signals of a stack, whose matrices are of one kind."""

    signals: NDArray[Any]
    system: Stack
    norms: NDArray[np.float64]
    """Those of their columns."""


def sort_stack(A: Stacked, like: Array) -> list[Sorted]:
    """The matrices whose rows are independent, and those whose rows need whitening."""
    backend, (m, n), A = backend_of(like), A.shape, A.beside(like)
    if m > MOST_ROWS:
        return []
    energies, probe = A.column_energies(), np.random.default_rng(0).uniform(1, 2, (1, n))
    least, most = energies.min(axis=1), energies.max(axis=1)
    is_usual = (least > _ORDINARY[0]) & (most < _ORDINARY[1]) & (most < _UNEVEN * least)
    norms = np.sqrt(np.where(is_usual[:, None], energies, 1))
    A = A.scaled(backend.upload(1 / norms, np.finfo(A.dtype).dtype))
    probe = backend.xp.broadcast_to(backend.upload(probe, A.dtype), norms.shape)
    is_usual &= backend.download(A.forward(probe)).all(axis=1)

    def columns(index: NDArray[Any]) -> Array:
        return A.columns(backend.upload(index[None]), like)

    is_correlated = np.zeros(A.count, bool)
    if not A.incoherent:
        places = sampled_places(np.arange(n))
        products = backend.download(A.adjoint_of_many(columns(places)))
        for at in np.flatnonzero(is_usual):
            is_usual[at] = not coherence(products[at], places).closest
        some = np.sort(np.random.default_rng(0).choice(n, min(n, SAMPLED_COLUMNS), False))
        own, total = overlap_sums(columns(some))
        is_correlated = mean_overlap(own, total, len(some), m) > CORRELATED
    kinds = (functools.partial(_plain, like=like), functools.partial(_whitened, like=like))
    found = []
    for make, is_kind in zip(kinds, (~is_correlated, is_correlated), strict=True):
        if len(signals := np.flatnonzero(is_usual & is_kind)):
            system, is_kept = make(A.taken(signals))
            if len(kept := np.flatnonzero(is_kept)):
                found.append(Sorted(signals[kept], system.taken(kept), norms[signals[kept]]))
    return found


def _plain(A: Stacked, like: Array) -> tuple[Stack, NDArray[np.bool_]]:
    return Stack(A, like), np.ones(A.count, bool)


def _whitened(A: Stacked, like: Array) -> tuple[Stack, NDArray[np.bool_]]:
    """With the filters of `views.Whitened`; and which matrices have the full rank for them."""
    backend, (m, n), spectrum = backend_of(like), A.shape, _spectrum(A, like)
    vectors, values = spectrum.vectors, spectrum.values[:, None, :]
    assert vectors is not None
    undo = np.sqrt(np.where(values > 0, values, 1) * (m / n))
    gains = (backend.upload(each, np.finfo(A.dtype).dtype) for each in (1 / undo, undo))
    filters = [(vectors * each) @ backend.conj(vectors).mT for each in gains]
    assert A.scale is not None
    white = Stack(A.mapped(lambda a, w: w @ a, filters[0]).scaled(A.scale), like, None, filters)
    return Stack(A, like, white), np.asarray(spectrum.values.all(axis=1))
