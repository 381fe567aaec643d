"""The operator that users hold. SciPy is slow to import, so import this only where it is used."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from .._backend import HOST, ArrayLike, UsersArray, as_numbers, backend_of
from .adapt import as_map, has_products
from .base import LinearMap
from .composed import Adjoint, Product


class Operator(LinearOperator):  # type: ignore[misc]
    """A linear map that computes on the backend, and in the precision, of its input.

    SciPy and PyLops compose their operators only with instances of SciPy's class.

    Attributes
    ----------
    shape : (int, int)
        The number of measurements m, and of unknowns n.
    dtype : numpy.dtype
    H : Operator
        The adjoint.
    """

    __array_ufunc__ = None  # or NumPy would answer `u @ A` by building the matrix

    def __init__(self, linear_map: LinearMap) -> None:
        super().__init__(linear_map.dtype, linear_map.shape)
        self._map = linear_map

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self._map,)

    def __matmul__(self, v: Any) -> UsersArray:
        """The product with a vector (n,) or with each column of one (n, t); or a composition."""
        return Operator(Product(self._map, as_map(v))) if has_products(v) else self.matvec(v)

    def __rmatmul__(self, left: Any) -> "Operator":
        """The composition with a matrix or an operator on the left."""
        if len(getattr(left, "shape", ())) != 2:
            return NotImplemented
        return Operator(Product(as_map(left), self._map))

    def matvec(self, v: ArrayLike) -> UsersArray:
        """``A @ v``, under the name that SciPy and PyLops look for."""
        v, n = as_numbers("v", v, finite=False)[0], self.shape[1]
        if v.ndim not in (1, 2) or v.shape[0] != n:
            raise ValueError(
                f"v must have shape ({n},) or ({n}, t), got {tuple(v.shape)}; "
                "measure(A, x) flattens a signal"
            )
        with backend_of(v).scope():
            self._map.settle(v)
            return self._map.forward(v[None, :])[0, :] if v.ndim == 1 else self._map.forward(v.T).T

    def rmatvec(self, u: ArrayLike) -> UsersArray:
        """``A.H @ u``, under the name that SciPy and PyLops look for."""
        return self._adjoint().matvec(u)

    _matvec = _matmat = matvec
    _rmatvec = _rmatmat = rmatvec

    def _adjoint(self) -> "Operator":
        inner = self._map
        return Operator(inner.factors[0] if isinstance(inner, Adjoint) else Adjoint(inner))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        self._map.settle(HOST.full((1,), 0, self.dtype))
        return np.array(self._map.on_host(), dtype, copy=copy)

    def __repr__(self) -> str:
        kind = type(self._map).__name__
        return f"<{self.shape[0]} x {self.shape[1]} {kind} operator of {self.dtype}>"
