"""An operator made ready for solvers, once for any number of signals.

Columns are scaled to unit norm. If the rows are far from independent (a large mean, repeats, strong
correlation) the greedy solvers also get them whitened. Neither step copies the matrix.
"""

import functools
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of, timed
from .base import Operator, Restriction, from_columns
from .dense import Dense
from .foreign import Foreign
from .spectrum import MOST_ROWS, Spectrum, exact_spectrum, flat_spectrum, lanczos_spectrum

_CORRELATED = 1.12  # mean squared overlap of columns, relative to that of independent entries
_WORTH_WRITING_OUT = 2**26  # entries


class _Scaled(Operator):
    """`A @ diag(scale)`."""

    def __init__(self, A: Operator, scale: Resident) -> None:
        self._inner, self._scale = A, scale
        self.shape, self.dtype, self._blocks, self._stored = A.shape, A.dtype, A._blocks, A._stored

    def _forward(self, x: Array) -> Array:
        return self._inner._forward(x * self._scale.like(x))

    def _adjoint(self, u: Array) -> Array:
        return self._inner._adjoint(u) * self._scale.like(u)

    def _restrict(self, index: Array, like: Array) -> Restriction:
        xp, inner = backend_of(like).xp, self._inner._restrict(index, like)
        scale = self._scale.like(like)[None, :]
        if scale.shape[1] > 1:
            scale = xp.reshape(xp.take(scale[0, :], xp.reshape(index, (-1,))), index.shape)
        if inner.columns is None:
            return Restriction(
                lambda v: inner.forward(v * scale), lambda u: inner.adjoint(u) * scale
            )
        columns = inner.columns
        columns *= scale[:, :, None]  # a fresh copy, so this may be done in place
        return from_columns(columns)

    def _matrices(self, like: Array, start: int = 0, stop: int | None = None) -> Array:
        backend, matrices = backend_of(like), self._inner._matrices(like)
        scale = backend.xp.broadcast_to(self._scale.like(like), (self.shape[1],))
        scale = backend.xp.reshape(scale, (-1, self._blocks)).T[:, None, :]
        return matrices[:, :, start:stop] * scale[:, :, start:stop]


class Whitened(Operator):
    """`W @ A`, for a Hermitian W that evens out the spectrum and keeps columns near unit norm."""

    def __init__(self, A: Operator, spectrum: Spectrum, like: Array) -> None:
        self._inner, self._spectrum = A, spectrum
        self.shape, self.dtype, self._blocks, self._stored = A.shape, A.dtype, A._blocks, A._stored
        values, counts, width = spectrum.values, spectrum.counts, A.shape[1] / A._blocks
        if spectrum.complete:
            rank = np.count_nonzero(values, axis=1, keepdims=True)
            undo, rest = np.sqrt(values * rank / width), 0.0
        else:  # only outliers can be told apart from the bulk, and brought down to it
            bulk = values[0, np.searchsorted(np.cumsum(counts), 0.9 * counts.sum())] or values.max()
            kept = np.where(values > 3 * bulk, bulk, values)
            rest = float(np.sqrt((kept * counts).sum() / width))
            undo = rest * np.sqrt(np.where(values > 3 * bulk, values / bulk, 1))
        apply = np.divide(1, undo, out=np.zeros_like(undo), where=undo > 0)
        self._apply, self._undo = (
            (Resident((gains - other)[:, None, :]).like(like), other)
            for gains, other in ((apply, rest and 1 / rest), (undo, rest))
        )

    def whiten(self, u: Array) -> Array:
        """Measurements, as this operator would have made them."""
        return self._spectrum.filter(u, *self._apply)

    def colour(self, u: Array) -> Array:
        """The inverse of `whiten`, on the range of the operator."""
        return self._spectrum.filter(u, *self._undo)

    def _forward(self, x: Array) -> Array:
        return self.whiten(self._inner._forward(x))

    def _adjoint(self, u: Array) -> Array:
        return self._inner._adjoint(self.whiten(u))

    def _restrict(self, index: Array, like: Array) -> Restriction:
        xp, inner = backend_of(like).xp, self._inner._restrict(index, like)
        if inner.columns is None:
            return Restriction(
                lambda v: self.whiten(inner.forward(v)), lambda u: inner.adjoint(self.whiten(u))
            )
        columns = self.whiten(xp.reshape(inner.columns, (-1, self.shape[0])))
        return from_columns(xp.reshape(columns, inner.columns.shape))

    def _matrices(self, like: Array) -> Array:
        backend = backend_of(like)
        xp, matrices = backend.xp, backend.cast(self._inner._matrices(like), backend.dtype(like))
        columns = xp.reshape(xp.permute_dims(matrices, (2, 0, 1)), (matrices.shape[2], -1))
        columns = xp.reshape(self.whiten(columns), (-1, *matrices.shape[:2]))
        return xp.permute_dims(columns, (1, 2, 0))


class Design:
    """What is known about an operator. `like` is any array of the working backend and type."""

    def __init__(self, A: Operator, like: Array, normalize: bool) -> None:
        self.like, self.normalize = like, normalize
        self._lock = threading.RLock()
        self._known: dict[str, Any] = {}
        if isinstance(A, Foreign):
            A.require_adjoint(like)
        norms = A._column_norms(like)
        if (
            isinstance(A, Foreign)
            and np.ndim(norms)
            and A.shape[0] * A.shape[1] <= _WORTH_WRITING_OUT
        ):
            A = Dense(A._written_out(like))  # the norms differ, and only this finds them exactly
            norms = A._column_norms(like)
        limits = np.finfo(backend_of(like).dtype(like))
        if not np.any(norms):
            raise ValueError(
                "A is all zeros, so y says nothing about the signal; check how it is built"
            )
        if np.max(norms) > limits.max or np.max(norms) < limits.tiny:
            raise ValueError(f"A's column norms are beyond the range of {limits.dtype}; rescale A")
        self.original = A
        self.norms = np.asarray(norms if normalize else 1.0)
        """The solvers' unknown is the signal times this."""
        inverse = np.divide(
            1, self.norms, out=np.zeros_like(self.norms), where=self.norms > limits.tiny
        )
        self.scale = Resident(np.atleast_1d(inverse))
        self.A = _Scaled(A, self.scale)

    def _once(self, name: str, compute: Any) -> Any:
        with self._lock:
            if name not in self._known:
                self._known[name] = compute()
            return self._known[name]

    @property
    def spectrum(self) -> Spectrum:
        """That of `A`."""
        return self._once("spectrum", self._find_spectrum)

    @property
    def whitened(self) -> Operator:
        """`A`, whitened if it needs that."""

        def whiten() -> Operator:
            if self.normalize and self._overlap > _CORRELATED and self.spectrum.vectors is not None:
                return Whitened(self.A, self.spectrum, self.like)
            return self.A

        return self._once("whitened", whiten)

    def ranks(self, exact: bool = False) -> NDArray[np.float64]:
        """How many independent measurements each block makes; at least roughly, unless `exact`."""
        rows, columns = (size / self.A._blocks for size in self.A.shape)
        if not exact and not isinstance(self.whitened, Whitened):
            return np.full(self.A._blocks, min(rows, columns))
        return (self.spectrum.counts * (self.spectrum.values > 0)).sum(axis=1)

    @functools.cached_property
    def _probes(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """`<u, Gu>` and `<Gu, Gu>` for `G = A A^H`: for a constant u, then for random ones."""
        backend, m = backend_of(self.like), self.A.shape[0]
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (3, m)) / np.sqrt(m)
        probes[0] = 1 / np.sqrt(m)
        back = self.A._adjoint(backend.upload(probes, backend.dtype(self.like)))
        energies = [backend.row_energy(back), backend.row_energy(self.A._forward(back))]
        first, second = backend.download(backend.xp.concat(energies, axis=1)).astype(float).T
        return first, second

    @functools.cached_property
    def _overlap(self) -> float:
        """About 1 for independent entries, and larger the fewer directions the rows span."""
        backend, (m, n), blocks = backend_of(self.like), self.A.shape, self.A._blocks
        if self.original._tight:
            return 1.0
        if not self.A._stored:
            first, second = self._probes
            mean = first[1:].mean() or 1e-100
            return max(second[1:].mean() / mean**2 / (1 + m / n), first[0] / mean / 3)
        count = min(n // blocks, 96)
        if blocks > 1:
            columns = self.A._matrices(self.like, 0, count).mT
        else:
            index = np.random.default_rng(0).choice(n, (1, count), replace=False)
            columns = self.A._restrict(backend.upload(np.sort(index)), self.like).columns
        overlaps = backend.download(backend.energy(backend.conj(columns) @ columns.mT))
        own = np.trace(overlaps, axis1=1, axis2=2).sum()
        return float((overlaps.sum() - own) / max(own * (count - 1), 1e-30) * m / blocks)

    def _find_spectrum(self) -> Spectrum:
        backend, (m, n), blocks = backend_of(self.like), self.A.shape, self.A._blocks
        if not self.A._stored:
            first, second = self._probes
            if (
                np.allclose(second, first**2, rtol=1e-4, atol=0)
                and np.ptp(first) <= 1e-4 * first[0]
            ):
                return flat_spectrum(self.A, first.mean())
        if blocks == 1 and m > (MOST_ROWS if self.A._stored or m * n <= 2**26 else 0):
            return lanczos_spectrum(self.A, self.like)
        with timed("products"):
            if self.A._stored:
                width, step = n // blocks, max(1, 2**22 // m)
                parts = (
                    self.A._matrices(self.like, at, min(at + step, width))
                    for at in range(0, width, step)
                )
                gram = functools.reduce(backend.xp.add, (p @ backend.conj(p).mT for p in parts))
            else:
                step, dtype = max(1, 2**22 // max(m, n)), backend.dtype(self.like)
                units = (np.eye(min(step, m - at), m, at, dtype) for at in range(0, m, step))
                images = [self.A._forward(self.A._adjoint(backend.upload(u))) for u in units]
                gram = backend.xp.concat(images).T[None, ...]
        return exact_spectrum(gram, self.like)
