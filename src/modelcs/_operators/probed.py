"""Maps of which nothing is known but their products."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .base import LinearMap
from .combs import Combs
from .dense import Dense, column_norms

_PROBES = 12
_WORTH_WRITING_OUT = 2**26  # entries


def is_small(A: LinearMap) -> bool:
    """Whether a map may be written out."""
    return A.shape[0] * A.shape[1] <= _WORTH_WRITING_OUT


def random_rows(
    A: LinearMap, count: int, length: int, like: Array, seed: int, sizes: Any = 1.0
) -> Array:
    """Entries of the given moduli, with random phases if the map is complex."""
    backend, rng = backend_of(like), np.random.default_rng(seed)
    real = np.finfo(backend.dtype(like)).dtype
    if A.dtype.kind == "c":
        phases = np.exp(2j * np.pi * rng.random((count, length)))
        return backend.upload(sizes * phases, np.result_type(real, np.complex64))
    return backend.upload(sizes * rng.choice([-1.0, 1.0], (count, length)), real)


class Probed(LinearMap):
    """Learns what a recovery must know from products with random vectors."""

    knows_norms = False

    def rows(self, keep: NDArray[Any]) -> LinearMap:
        return Rows(self, keep)

    def examined(self, like: Array) -> tuple[LinearMap, NDArray[np.float64] | float]:
        norms = self.column_norms(like)
        if np.ndim(norms) and not self.knows_norms and is_small(self):
            # The norms differ, and only this finds them exactly.
            return Dense(self.written_out(like)).examined(like)
        return self, norms

    @functools.cached_property
    def _combs(self) -> Combs:
        return Combs()

    def gram(self, index: Array, like: Array) -> Array:
        found = self._combs.gram(self, index, like)
        return super().gram(index, like) if found is None else found

    def has_cheap_gram(self, like: Array) -> bool:
        return self._combs.are_sparse(self, like)

    def _estimate_norms(self, like: Array, probes: int, gains: Any = 1.0) -> NDArray[np.float64]:
        """Column norms from random products, each to about `1 / sqrt(2 * probes)`."""
        norms = np.zeros(self.shape[1])
        for seed in range(0, probes, 4):
            rows = self.adjoint(random_rows(self, 4, self.shape[0], like, 3 + seed, gains))
            norms = np.hypot(norms, column_norms(rows, "the result of A.rmatvec"))
        return norms / np.sqrt(probes)

    def rough_norms(self, gains: NDArray[Any], like: Array) -> NDArray[np.float64] | float:
        """Those of `diag(gains) @ A`. The probes are fixed, so errors cancel in a ratio."""
        exact = self.weighted_norms(gains**2, like)
        return self._estimate_norms(like, _PROBES, gains) if exact is None else exact

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        norms = self._estimate_norms(like, _PROBES)
        if not norms.any():
            return 0.0
        relative = norms / norms.max()
        # Equal columns give estimates whose logarithms spread by about 0.21.
        if relative.min() > 1e-3 * np.median(relative) and np.log(relative).std() < 0.27:
            return float(norms.max() * np.sqrt(np.mean(relative**2)))
        return self._estimate_norms(like, 256)


class Rows(Probed):
    """Some of another map's measurements."""

    def __init__(self, inner: LinearMap, keep: NDArray[Any]) -> None:
        self._inner, self._keep = inner, Resident(keep[None])
        self.shape, self.dtype = (len(keep), inner.shape[1]), inner.dtype

    def weighted_norms(
        self, weights: NDArray[Any], like: Array
    ) -> NDArray[np.float64] | float | None:
        everywhere = np.bincount(self._keep.values[0], weights, self._inner.shape[0])
        return self._inner.weighted_norms(everywhere, like)

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        norms = self.weighted_norms(np.ones(self.shape[0]), like)
        self.knows_norms = norms is not None
        return super().column_norms(like) if norms is None else norms

    def forward(self, x: Array) -> Array:
        return backend_of(x).gather(self._inner.forward(x), self._keep.like(x))

    def adjoint(self, u: Array) -> Array:
        everywhere = backend_of(u).scatter(u, self._keep.like(u), self._inner.shape[0])
        return self._inner.adjoint(everywhere)
