"""The operator that users hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, ArrayLike, UsersArray, as_numbers, backend_of
from .base import LinearMap


class Adjoint(LinearMap):
    """The conjugate transpose of a map."""

    def __init__(self, inner: LinearMap) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape[::-1], inner.dtype

    def forward(self, x: Array) -> Array:
        return self.inner.adjoint(x)

    def adjoint(self, u: Array) -> Array:
        return self.inner.forward(u)


@dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """A linear map that computes on the backend, and in the precision, of its input."""

    _map: LinearMap

    __array_ufunc__ = None  # or NumPy would answer `u @ A` by building the matrix

    @property
    def shape(self) -> tuple[int, int]:
        """The number of measurements m, and of unknowns n."""
        return self._map.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self._map.dtype

    @property
    def H(self) -> "Operator":
        """The adjoint, of shape (n, m)."""
        return Operator(self._map.inner if isinstance(self._map, Adjoint) else Adjoint(self._map))

    def __matmul__(self, v: ArrayLike) -> UsersArray:
        """The product with a vector of shape (n,), or with each column of one of shape (n, t)."""
        v, n = as_numbers("v", v, finite=False)[0], self.shape[1]
        if v.ndim not in (1, 2) or v.shape[0] != n:
            raise ValueError(
                f"v must have shape ({n},) or ({n}, t), got {tuple(v.shape)}; "
                "measure(A, x) flattens a signal"
            )
        with backend_of(v).scope():
            return self._map.forward(v[None, :])[0, :] if v.ndim == 1 else self._map.forward(v.T).T

    def matvec(self, v: ArrayLike) -> UsersArray:
        """``A @ v``, under the name that SciPy and PyLops look for."""
        return self @ v

    def rmatvec(self, u: ArrayLike) -> UsersArray:
        """``A.H @ u``, under the name that SciPy and PyLops look for."""
        return self.H @ u

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._map.on_host(), dtype, copy=copy)

    def __repr__(self) -> str:
        kind = type(self._map).__name__
        return f"<{self.shape[0]} x {self.shape[1]} {kind} operator of {self.dtype}>"
