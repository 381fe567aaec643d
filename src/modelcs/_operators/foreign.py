"""A user's operator, of which we know only `shape`, `matvec` and `rmatvec`."""

from typing import Any

import numpy as np

from .. import _checks
from .._backend import HOST, Array, Backend, as_numbers, backend_of, move
from .probed import Probed


class Foreign(Probed):
    """Calls the user's products on one vector at a time, on the device if they work there."""

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        m, n = _checks.dimensions("A.shape", operator.shape, [2])
        self.shape = (m, n)
        self._works_on: dict[Backend, Backend] = {HOST: HOST}
        self.any_precision = True
        declared = getattr(operator, "dtype", None)
        self.dtype = np.dtype("complex128" if "complex" in str(declared) else "float64")
        self._is_single = str(declared).endswith(("float32", "complex64"))

    @property
    def eps(self) -> float:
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
        return self._each("matvec", x, self.shape[0])

    def _adjoint_times(self, u: Array) -> Array:
        try:
            if callable(getattr(self._operator, "rmatvec", None)):
                return self._each("rmatvec", u, self.shape[1])
        except NotImplementedError:
            pass
        raise TypeError(
            "A has no rmatvec, and recovery needs it: define rmatvec(u) as the product with the "
            "conjugate transpose"
        )
