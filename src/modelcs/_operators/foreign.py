"""A user's operator, of which we know only `shape`, `matvec` and `rmatvec`."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import HOST, Array, Backend, as_numbers, backend_of, move
from .base import Operator
from .dense import column_norms

_PROBES = 12


class Foreign(Operator):
    """Calls the user's products on one vector at a time, on the device if they work there."""

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        m, n = _checks.dimensions("A.shape", operator.shape, [2])
        self.shape, self._full_rows = (m, n), m
        self._keep: NDArray[Any] | None = None
        self._works_on: dict[Backend, Backend] = {HOST: HOST}
        self._any_precision = True
        declared = getattr(operator, "dtype", None)
        self.dtype = np.dtype("complex128" if "complex" in str(declared) else "float64")
        self._is_single = str(declared).endswith(("float32", "complex64"))

    @property
    def _eps(self) -> float:
        return float(np.finfo(np.float32).eps) if self._is_single else 0.0

    def settle(self, like: Array) -> None:
        """Try a product, to learn whether it runs beside `like` and whether it is complex."""
        backend = backend_of(like)
        real = np.finfo(backend.dtype(like)).dtype
        dtype = np.result_type(real, np.complex64) if self.dtype.kind == "c" else real
        probe = np.random.default_rng(0).standard_normal(self.shape[1]).astype(dtype)
        try:
            result = self._operator.matvec(backend.upload(probe))
            self._works_on[backend] = backend if backend_of(result) == backend else HOST
        except Exception:
            if backend.on_host:
                raise
            result, self._works_on[backend] = self._operator.matvec(probe), HOST
        _, dtype = as_numbers("the result of A.matvec", result)
        self._is_single |= dtype.kind in "fc" and np.finfo(dtype).bits < np.finfo(real).bits
        if dtype.kind == "c":
            self.dtype = np.dtype("complex128")

    def _each(self, method: str, rows: Array, length: int) -> Array:
        backend = backend_of(rows)
        dtype, place = backend.dtype(rows), self._works_on[backend]
        rows, results = move(rows, place), []
        for at in range(rows.shape[0]):
            result = getattr(self._operator, method)(place.xp.asarray(rows[at, :], copy=True))
            result, _ = as_numbers(f"the result of A.{method}", result, finite=False)
            result = place.xp.reshape(move(result, place, dtype), (-1,))
            if result.shape[0] != length:
                raise ValueError(
                    f"A.{method} returned {result.shape[0]} values, but A.shape calls for {length}"
                )
            results.append(place.xp.asarray(result, copy=True))  # it may reuse its buffer
        return move(place.xp.stack(results), backend)

    def _times(self, x: Array) -> Array:
        y, backend = self._each("matvec", x, self._full_rows), backend_of(x)
        return y if self._keep is None else backend.gather(y, backend.upload(self._keep[None]))

    def _adjoint_times(self, u: Array) -> Array:
        backend = backend_of(u)
        if self._keep is not None:
            u = backend.scatter(u, backend.upload(self._keep[None]), self._full_rows)
        try:
            if callable(getattr(self._operator, "rmatvec", None)):
                return self._each("rmatvec", u, self.shape[1])
        except NotImplementedError:
            pass
        raise TypeError(
            "A has no rmatvec, and recovery needs it: define rmatvec(u) as the product with the "
            "conjugate transpose"
        )

    def _rows(self, keep: NDArray[Any]) -> Operator:
        subset = copy.copy(self)
        subset._keep, subset.shape = keep, (len(keep), self.shape[1])
        return subset

    def _random_rows(self, count: int, length: int, like: Array, seed: int) -> Array:
        """Entries of modulus 1, with random phases if the operator is complex."""
        backend, rng = backend_of(like), np.random.default_rng(seed)
        real = np.finfo(backend.dtype(like)).dtype
        if self.dtype.kind == "c":
            phases = np.exp(2j * np.pi * rng.random((count, length)))
            return backend.upload(phases, np.result_type(real, np.complex64))
        return backend.upload(rng.choice([-1.0, 1.0], (count, length)), real)

    def require_adjoint(self, like: Array) -> None:
        """Check `<Av, u> = <v, A^H u>`, for a random v and for the telling `v = A^H u`."""
        backend, (m, n) = backend_of(like), self.shape
        u = self._random_rows(1, m, like, 1)
        back = as_numbers("the result of A.rmatvec", self._adjoint(u))[0]
        back = backend.download(back)[0].astype(np.complex128)
        size = np.abs(back).max() or 1.0
        along = back / size if self.dtype.kind == "c" else back.real / size
        v = self._random_rows(1, n, like, 2)
        v = backend.xp.concat([v, backend.upload(along[None], backend.dtype(v))])
        forth = backend.download(self._forward(v)).astype(np.complex128) / size
        left, right = forth @ backend.download(u)[0].conj(), backend.download(v) @ along.conj()
        scale = np.maximum(np.abs(right), np.linalg.norm(along))
        if not (np.abs(left - right) <= 2e-3 * scale).all():
            at = np.argmax(np.abs(left - right) / (scale + 1e-300))
            left, right = (np.real_if_close(side[at]) * size for side in (left, right))
            raise ValueError(
                f"A.rmatvec is not the adjoint of A.matvec: <Av, u> is {left:.4g} where "
                f"<v, A^H u> is {right:.4g}; it must apply the conjugate transpose"
            )

    def estimate_norms(self, like: Array, probes: int) -> NDArray[np.float64]:
        """Column norms from random products, each to about `1 / sqrt(2 * probes)`."""
        norms = np.zeros(self.shape[1])
        for seed in range(0, probes, 4):
            rows = self._adjoint(self._random_rows(4, self.shape[0], like, 3 + seed))
            norms = np.hypot(norms, column_norms(rows, "the result of A.rmatvec"))
        return norms / np.sqrt(probes)

    def _column_norms(self, like: Array) -> NDArray[np.float64] | float:
        norms = self.estimate_norms(like, _PROBES)
        if not norms.any():
            return 0.0
        relative = norms / norms.max()
        # Equal columns give estimates whose logarithms spread by about 0.21.
        if relative.min() > 1e-3 * np.median(relative) and np.log(relative).std() < 0.27:
            return float(norms.max() * np.sqrt(np.mean(relative**2)))
        return self.estimate_norms(like, 256)
