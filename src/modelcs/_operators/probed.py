"""Maps of which nothing is known but their products."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, as_numbers, backend_of
from .base import LinearMap
from .dense import Dense, column_norms

_PROBES = 12
_WORTH_WRITING_OUT = 2**26  # entries


class Probed(LinearMap):
    """Learns what a recovery must know from products with random vectors."""

    def rows(self, keep: NDArray[Any]) -> LinearMap:
        return Rows(self, keep)

    def _random_rows(self, count: int, length: int, like: Array, seed: int) -> Array:
        """Entries of modulus 1, with random phases if the operator is complex."""
        backend, rng = backend_of(like), np.random.default_rng(seed)
        real = np.finfo(backend.dtype(like)).dtype
        if self.dtype.kind == "c":
            phases = np.exp(2j * np.pi * rng.random((count, length)))
            return backend.upload(phases, np.result_type(real, np.complex64))
        return backend.upload(rng.choice([-1.0, 1.0], (count, length)), real)

    def examined(self, like: Array) -> tuple[LinearMap, NDArray[np.float64] | float]:
        self._require_adjoint(like)
        norms = self.column_norms(like)
        if np.ndim(norms) and self.shape[0] * self.shape[1] <= _WORTH_WRITING_OUT:
            # The norms differ, and only this finds them exactly.
            return Dense(self.written_out(like)).examined(like)
        return self, norms

    def _require_adjoint(self, like: Array) -> None:
        """Check `<Av, u> = <v, A^H u>`, for a random v and for the telling `v = A^H u`."""
        backend, (m, n) = backend_of(like), self.shape
        u = self._random_rows(1, m, like, 1)
        back = as_numbers("the result of A.rmatvec", self.adjoint(u))[0]
        back = backend.download(back)[0].astype(np.complex128)
        size = np.abs(back).max() or 1.0
        along = back / size if self.dtype.kind == "c" else back.real / size
        v = self._random_rows(1, n, like, 2)
        v = backend.xp.concat([v, backend.upload(along[None], backend.dtype(v))])
        forth = backend.download(self.forward(v)).astype(np.complex128) / size
        left, right = forth @ backend.download(u)[0].conj(), backend.download(v) @ along.conj()
        scale = np.maximum(np.abs(right), np.linalg.norm(along))
        if not (np.abs(left - right) <= 2e-3 * scale).all():
            at = np.argmax(np.abs(left - right) / (scale + 1e-300))
            left, right = (np.real_if_close(side[at]) * size for side in (left, right))
            raise ValueError(
                f"A.rmatvec is not the adjoint of A.matvec: <Av, u> is {left:.4g} where "
                f"<v, A^H u> is {right:.4g}; it must apply the conjugate transpose"
            )

    def _estimate_norms(self, like: Array, probes: int) -> NDArray[np.float64]:
        """Column norms from random products, each to about `1 / sqrt(2 * probes)`."""
        norms = np.zeros(self.shape[1])
        for seed in range(0, probes, 4):
            rows = self.adjoint(self._random_rows(4, self.shape[0], like, 3 + seed))
            norms = np.hypot(norms, column_norms(rows, "the result of A.rmatvec"))
        return norms / np.sqrt(probes)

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

    def forward(self, x: Array) -> Array:
        return backend_of(x).gather(self._inner.forward(x), self._keep.like(x))

    def adjoint(self, u: Array) -> Array:
        everywhere = backend_of(u).scatter(u, self._keep.like(u), self._inner.shape[0])
        return self._inner.adjoint(everywhere)
