"""Maps of which nothing is known but their products."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, by_rows
from .base import LinearMap
from .dense import column_norms

PROBES = 12
_WORTH_WRITING_OUT = 2**26  # entries
_SAMPLES = 8  # columns that show at which offsets columns overlap
_MOST_OVERLAPS = 0.06  # their share, beyond which few columns could share a product


def is_small(A: LinearMap) -> bool:
    """Whether a map may be written out."""
    return A.shape[0] * A.shape[1] <= _WORTH_WRITING_OUT


def random_rows(A: LinearMap, count: int, length: int, like: Array, seed: int) -> Array:
    """Entries of modulus 1, with random phases if the map is complex."""
    backend, rng = backend_of(like), np.random.default_rng(seed)
    real = np.finfo(backend.dtype(like)).dtype
    if A.dtype.kind == "c":
        phases = np.exp(2j * np.pi * rng.random((count, length)))
        return backend.upload(phases, np.result_type(real, np.complex64))
    return backend.upload(rng.choice([-1.0, 1.0], (count, length)), real)


def probed_norms(
    A: LinearMap, adjoint: Callable[[Array], Array], like: Array, probes: int = PROBES
) -> NDArray[np.float64]:
    """The column norms of a view of A, (signals, n), each to about `1 / sqrt(2 * probes)`.

    The probes are fixed, so errors cancel in a ratio of two views.
    """
    norms: Any = 0.0
    for seed in range(0, probes, 4):
        rows = adjoint(random_rows(A, 4, A.shape[0], like, 3 + seed)[None, ...])
        norms = np.hypot(norms, column_norms(rows, "the result of A.rmatvec"))
    return norms / np.sqrt(probes)


class Probed(LinearMap):
    """Learns what a recovery must know from products with random vectors."""

    knows_norms = False
    _near: NDArray[np.bool_] | None = None

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        return probed_norms(self, lambda u: by_rows(self.adjoint, u), like)[0]

    def overlaps(self, like: Array) -> NDArray[np.bool_] | None:
        if self._near is None:
            backend, n = backend_of(like), self.shape[1]
            places, near = np.random.default_rng(0).integers(n, size=_SAMPLES), np.zeros(n, bool)
            columns = self.columns(backend.upload(places[None]), like)[0, ...]
            sizes = np.abs(backend.download(self.adjoint(columns)))
            floor = np.finfo(sizes.dtype).eps ** 0.7 * sizes[range(_SAMPLES), places, None]
            sample, other = np.nonzero(sizes > floor)
            near[np.abs(other - places[sample])] = near[0] = True
            self._near = near
        return self._near if self._near.mean() <= _MOST_OVERLAPS else None
