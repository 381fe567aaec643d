"""The system that needs only products, on which the other kinds improve."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of, timed
from .._operators.base import LinearMap
from .._operators.combs import responses
from . import lmmse
from .coherence import INCOHERENT, coherence
from .least_squares import least_squares
from .protocol import Coherence, Observation, System
from .spectrum import (
    MOST_ROWS,
    Spectrum,
    diagonal_spectrum,
    exact_spectrum,
    flat_spectrum,
    lanczos_spectrum,
)
from .views import Whitened

T = TypeVar("T")

CORRELATED = 1.12  # mean squared overlap of columns, relative to that of independent entries
_SAMPLED_COLUMNS = 6  # for the coherence; each costs two products
_MOST_SAMPLED = 600  # columns for the rank, whose eigenvalues then take some tens of milliseconds


def sampled_places(columns: NDArray[Any]) -> NDArray[Any]:
    """Those of some columns by which coherence is judged."""
    return np.random.default_rng(0).choice(columns, _SAMPLED_COLUMNS)


class MatrixFree:
    """A `System` with one variance for all entries. `like` is an array of the working type."""

    _rescales = True

    def __init__(self, A: LinearMap, like: Array, may_whiten: bool, energies: Resident) -> None:
        self.energies = energies
        self.A, self._like, self._may_whiten = A, like, may_whiten
        self._backend, self._lock = backend_of(like), threading.RLock()
        self._known: dict[str, Any] = {}

    def suits(self) -> bool:
        """Whether this kind of system can serve its operator."""
        return True

    def _once(self, name: str, compute: Callable[[], T]) -> T:
        with self._lock:
            if name not in self._known:
                self._known[name] = compute()
            return self._known[name]

    # The rows

    @functools.cached_property
    def _probes(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """`<u, Gu>` and `<Gu, Gu>` for `G = A A^H`: for a constant u, then for random ones."""
        backend, m = self._backend, self.A.shape[0]
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (3, m)) / np.sqrt(m)
        probes[0] = 1 / np.sqrt(m)
        back = self.A.adjoint(backend.upload(probes, backend.dtype(self._like)))
        energies = [backend.row_energy(back), backend.row_energy(self.A.forward(back))]
        first, second = backend.download(backend.xp.concat(energies, axis=1)).astype(float).T
        return first, second

    def _overlap(self) -> float:
        """About 1 for independent entries, and larger the fewer directions the rows span."""
        (first, second), (m, n) = self._probes, self.A.shape
        mean = first[1:].mean() or 1e-100
        return max(second[1:].mean() / mean**2 / (1 + m / n), first[0] / mean / 3)

    @property
    def _spectrum(self) -> Spectrum:
        return self._once("spectrum", self._find_spectrum)

    def _find_spectrum(self) -> Spectrum:
        backend, A, (m, n) = self._backend, self.A, self.A.shape
        if m > MOST_ROWS or m * n > 2**26:
            return lanczos_spectrum(A, self._like)
        with timed("products"):
            step, dtype = max(1, 2**22 // max(m, n)), backend.dtype(self._like)
            units = (np.eye(min(step, m - at), m, at, dtype) for at in range(0, m, step))
            gram = backend.xp.concat([A.forward(A.adjoint(backend.upload(u))) for u in units])
        return exact_spectrum(gram.T[None, ...], self._like)

    @property
    def gain(self) -> float:
        return float((self._spectrum.values * self._spectrum.counts).sum()) / self.A.shape[0]

    @property
    def whitened(self) -> System:
        def whiten() -> System | None:  # never `self`, which would keep its arrays alive
            if not self._may_whiten or not self._overlap() > CORRELATED:
                return None
            return type(self)(
                Whitened(self.A, self._spectrum, self._like), self._like, False, self.energies
            )

        return self._once("whitened", whiten) or self

    def whiten(self, y: Array) -> Array:
        return self.A.whiten(y) if isinstance(self.A, Whitened) else y

    def colour(self, u: Array) -> Array:
        return self.A.colour(u) if isinstance(self.A, Whitened) else u

    def ranks(self, exact: bool = False) -> NDArray[np.float64]:
        if not exact and self.whitened is self:
            return np.full(self.A.blocks, min(self.A.shape) / self.A.blocks)
        return (self._spectrum.counts * (self._spectrum.values > 0)).sum(axis=1)

    def shows_rank(self, rank: int) -> bool:
        backend, wanted = self._backend, int(1.25 * rank) + 8
        if not self._known.get("coherence", INCOHERENT).closest or self.A.blocks > 1:
            return False  # the spectrum is at hand, or not needed
        seen, count = self._seen(), min(wanted, _MOST_SAMPLED)
        if wanted > len(seen) or (count < wanted and not self.coherence.is_local):
            return False
        # Where columns are local, one stretch speaks for all.
        index = np.random.default_rng(0).choice(seen[: len(seen) * count // wanted], count, False)
        gram = backend.download(self.A.gram(backend.upload(index[None, None]), self._like))[0, 0]
        values = np.linalg.eigvalsh(np.nan_to_num(gram))
        found = np.count_nonzero(values > np.finfo(gram.dtype).eps ** 0.6 * values[-1])
        return bool(found * wanted >= rank * count)

    # The columns

    @property
    def coherence(self) -> Coherence:
        return INCOHERENT if self.A.incoherent else self._once("coherence", self._find_coherence)

    def _seen(self) -> NDArray[Any]:
        return np.flatnonzero(np.broadcast_to(self.energies.values, self.A.shape[1]))

    def _find_coherence(self) -> Coherence:
        if not len(seen := self._seen()):  # unnormalised columns whose squares underflow
            return INCOHERENT
        places = sampled_places(seen)
        return coherence(responses(self.A, places, self._like), places)

    # Supports

    def workspace(self, k: int) -> int:
        return min(6 * k * self.A.column_cost(), 2**26) if self._backend.batches else 0

    def apply(self, x: Array, support: Array) -> Array:
        return self.A.forward(x)

    def least_squares(
        self, y: Array, support: Array, start: Array, slack: Array, steps: int
    ) -> tuple[Array, Array]:
        return least_squares(self.A, y, support, start, slack, steps)

    # The LMMSE step

    def pooled(self, variances: Array) -> Array:
        return self._backend.row_mean(variances)

    def lmmse_step(
        self, mean: Array, variance: Array, noise: Array, residual: Array
    ) -> Observation:
        xp, eps = self._backend.xp, float(np.finfo(self._backend.dtype(residual)).eps)
        noise = xp.maximum(noise, eps**0.6 * self.gain * self._backend.row_mean(variance))
        solved = self._solve(variance, noise, residual)
        return lmmse.observation(solved, mean, variance, noise, self.A.shape[0], self._rescales)

    def hidden_error(self, y: Array, residual: Array) -> Any:
        return 0.0

    def _filter(self, u: Array, gains: Array) -> Array:
        return self._spectrum.filter(u, gains[None, ...])

    def _solve(self, variance: Array, noise: Array, residual: Array) -> lmmse.Solved:
        backend, spectrum = self._backend, self._spectrum
        tables = self._once(
            "tables", lambda: (Resident(spectrum.values), Resident(spectrum.counts))
        )
        values, counts = (table.like(residual) for table in tables)
        inverse = 1 / (variance * values + noise)
        if spectrum.vectors is None:
            q = residual * inverse
        elif spectrum.complete:
            q = self._filter(residual, inverse)
        else:
            q = lmmse.conjugate_gradients(self.A, variance, noise, residual)
        trace = backend.xp.sum(counts * inverse, axis=1, keepdims=True)
        g = backend.xp.sum(counts * values * inverse, axis=1, keepdims=True) / self.A.shape[1]
        return lmmse.Solved(self.A.adjoint(q), g, backend.row_energy(q) / trace, trace)


class Orthogonal(MatrixFree):
    """Orthogonal rows of one norm, for which the LMMSE step is one product."""

    def suits(self) -> bool:
        if self.A.orthogonal:
            return True
        first, second = self._probes
        is_flat = np.allclose(second, first**2, rtol=1e-4, atol=0)
        return bool(is_flat and np.ptp(first) <= 1e-4 * first[0])

    def _overlap(self) -> float:
        return 1.0

    def _find_spectrum(self) -> Spectrum:
        return flat_spectrum(self.A, self._probes[0].mean())


class WeightedOrthogonal(MatrixFree):
    """Orthogonal rows of different norms, for which the LMMSE step is one product too."""

    def suits(self) -> bool:
        return self.A.row_gains is not None

    def _find_spectrum(self) -> Spectrum:
        shares = np.square(np.asarray(self.A.row_gains))
        trace = self.A.shape[1] * float(np.mean(self.energies.values))
        return diagonal_spectrum(shares * (trace / shares.sum()))
