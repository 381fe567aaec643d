"""A user's operator, of which we know only `shape`, `matvec` and `rmatvec`."""

import contextlib
import math
from typing import Any

import numpy as np

from .. import _checks
from .._backend import HOST, Array, Backend, as_numbers, backend_of, move, to_host
from .probed import Probed, random_rows


class _NoAdjointError(TypeError):
    pass


class Foreign(Probed):
    """Calls the user's products on one vector at a time, on the device if they work there."""

    foreign = any_precision = True

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        m, n = _checks.dimensions("A.shape", operator.shape, [2])
        self.shape = (m, n)
        if math.prod(dims := getattr(operator, "dimsd", (0,))) == m:  # PyLops
            self.output_shape = tuple(map(int, dims))
        if math.prod(dims := getattr(operator, "dims", (0,))) == n:
            self.usual_shape = tuple(map(int, dims))
        self._works_on: dict[Backend, Backend] = {}
        self._takes_real: set[str] = set()
        declared = getattr(operator, "dtype", None)
        self.dtype = np.dtype("complex128" if "complex" in str(declared) else "float64")
        self._is_single = str(declared).endswith(("float32", "complex64"))

    def __reduce__(self) -> tuple[Any, ...]:
        return Foreign, (self._operator,)

    @property
    def eps(self) -> float:
        return float(np.finfo(np.float32).eps) if self._is_single else 0.0

    def settle(self, like: Array) -> None:
        """Try products, to learn where they run, and over which numbers they are linear."""
        backend = backend_of(like)
        if backend in self._works_on:
            return
        real = np.finfo(backend.dtype(like)).dtype
        try:
            result = self._try("matvec", backend, real)
            is_there = backend_of(result) == backend and self._has_adjoint_on(backend, real)
            self._works_on[backend] = backend if is_there else HOST
        except Exception:
            if backend.on_host:
                raise
            result, self._works_on[backend] = self._try("matvec", HOST, real), HOST
        _, dtype = as_numbers("the result of A.matvec", result)
        self._is_single |= dtype.kind in "fc" and np.finfo(dtype).bits < np.finfo(real).bits
        if dtype.kind == "c":
            self.dtype = np.dtype("complex128")
        with contextlib.suppress(_NoAdjointError):  # which `measure` can do without
            self._find_field(self._works_on[backend], real, gives_real=dtype.kind != "c")

    def _has_adjoint_on(self, backend: Backend, real: np.dtype[Any]) -> bool:
        """NumPy's functions may take a device's arrays in one product, and not in the other."""
        if backend.on_host:
            return True
        try:
            return backend_of(self._try("rmatvec", backend, real)) == backend
        except Exception as error:
            return isinstance(error, _NoAdjointError)

    def _try(self, method: str, place: Backend, real: np.dtype[Any]) -> Any:
        """One product with a real vector, in the declared type unless that is refused."""
        length = self.shape[method == "matvec"]
        probe = np.random.default_rng(0).standard_normal(length).astype(real)
        if self.dtype.kind == "c" and method not in self._takes_real:
            with contextlib.suppress(TypeError):  # as from numpy.fft.rfft
                return self._call(method, place.upload(probe, np.result_type(real, np.complex64)))
        result = self._call(method, place.upload(probe))
        if self.dtype.kind == "c":
            self._takes_real.add(method)
        return result

    def _find_field(self, place: Backend, real: np.dtype[Any], gives_real: bool) -> None:
        """A product that is real says that the other takes only the real part of its input."""
        back = as_numbers("the result of A.rmatvec", self._try("rmatvec", place, real))[0]
        if self.dtype.kind != "c" and not to_host(back).imag.any():
            return
        self.dtype = np.dtype("complex128")
        self._works_on.setdefault(place, place)
        if gives_real and to_host(back).imag.any():
            self._takes_real.add("rmatvec")
        u = random_rows(self, 1, self.shape[0], place.full((1,), 0, real), 0)
        straight, turned = to_host(self.adjoint(place.xp.concat([u, 1j * u])))
        self.complex_linear = np.abs(1j * straight - turned).max() <= 1e-3 * np.abs(straight).max()
        if not self.complex_linear and not straight.imag.any():
            self._takes_real.add("matvec")

    def _call(self, method: str, v: Array) -> Any:
        if method == "matvec":
            return self._operator.matvec(v)
        try:
            if callable(getattr(self._operator, "rmatvec", None)):
                return self._operator.rmatvec(v)
        except NotImplementedError:
            pass
        raise _NoAdjointError(
            "A has no rmatvec, and recovery needs it: define rmatvec(u) as the product with the "
            "conjugate transpose"
        )

    def _each(self, method: str, rows: Array, length: int) -> Array:
        backend = backend_of(rows)
        dtype, place = backend.dtype(rows), self._works_on.get(backend, HOST)
        if method in self._takes_real:
            rows = backend.xp.real(rows)
        rows, results = move(rows, place), []
        for at in range(rows.shape[0]):
            result = self._call(method, place.xp.asarray(rows[at, :], copy=True))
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
        return self._each("rmatvec", u, self.shape[1])
