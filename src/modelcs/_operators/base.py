"""The linear operator that the solvers see.

Inside the library signals are the rows of a 2-D array, so that one signal is a batch of one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, Array, Backend, as_numbers, backend_of, timed
from .._resources import require_memory


class Restriction(NamedTuple):
    """An operator on a few chosen columns for each signal."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    columns: Array | None = None
    """(signals, chosen, m), if the operator stores its entries."""


def by_parts(function: Callable[[Array], Array], x: Array, is_complex: bool) -> Array:
    """Apply a real or complex linear map to rows of either kind, without converting the map."""
    backend = backend_of(x)
    xp, dtype = backend.xp, backend.dtype(x)
    if is_complex:
        return function(backend.cast(x, np.result_type(dtype, np.complex64)))
    if dtype.kind != "c":
        return function(x)
    both = function(xp.concat([xp.real(x), xp.imag(x)]))
    return backend.combine(both[: x.shape[0], :], both[x.shape[0] :, :])


def from_columns(columns: Array) -> Restriction:
    """The restriction to stored columns, which are in the working type."""
    backend = backend_of(columns)

    def forward(values: Array) -> Array:
        with timed("products"):
            return (values[:, None, :] @ columns)[:, 0, :]

    def adjoint(u: Array) -> Array:
        with timed("products"):
            return backend.conj((columns @ backend.conj(u)[:, :, None])[:, :, 0])

    return Restriction(forward, adjoint, columns)


class Operator:
    """A linear map that computes on the backend, and in the precision, of its input.

    Attributes
    ----------
    shape : (int, int)
        The number of measurements m, and of unknowns n.
    dtype : numpy.dtype
    H : Operator
        The adjoint.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    __array_ufunc__ = None  # or NumPy would answer `u @ A` by building the matrix

    _home: Backend = HOST
    """Where the user put it."""
    _blocks = 1
    """How many columns of the signal are measured on their own, if they are."""
    _tight = False
    """Whether the rows are known to be orthogonal and of one norm."""
    _stored = False
    """Whether `_restrict` gives columns."""
    _any_precision = False
    """Whether `dtype` says nothing about the precision in which to work."""

    @property
    def _eps(self) -> float:
        """The rounding error of the entries."""
        return 0.0 if self._any_precision else float(np.finfo(self.dtype).eps)

    def _real_if_possible(self) -> "Operator":
        """The real operator that this is, if its imaginary part is zero."""
        return self

    def _times(self, x: Array) -> Array:
        """The product with rows that are complex exactly if the operator is."""
        raise NotImplementedError

    def _adjoint_times(self, u: Array) -> Array:
        raise NotImplementedError

    def _forward(self, x: Array) -> Array:
        with timed("products"):
            return by_parts(self._times, x, self.dtype.kind == "c")

    def _adjoint(self, u: Array) -> Array:
        with timed("products"):
            return by_parts(self._adjoint_times, u, self.dtype.kind == "c")

    def _restrict(self, index: Array, like: Array) -> Restriction:
        """The operator on the columns `index`, (signals, chosen), for arrays like `like`."""
        backend = backend_of(like)
        return Restriction(
            lambda values: self._forward(backend.scatter(values, index, self.shape[1])),
            lambda u: backend.gather(self._adjoint(u), index),
        )

    def _matrices(self, like: Array) -> Array:
        """The entries of a stored operator, (blocks, rows, columns), on the backend of `like`."""
        raise NotImplementedError

    def _rows(self, keep: NDArray[Any]) -> "Operator":
        """The operator that makes only the measurements `keep`."""
        raise NotImplementedError

    def _column_norms(self, like: Array) -> NDArray[np.float64] | float:
        """The norm of each column, or one number if they are alike. Refuses NaN and infinity."""
        raise NotImplementedError

    def __matmul__(self, v: Array) -> Array:
        """The product with a vector of shape (n,), or with each column of one of shape (n, t)."""
        v, _ = as_numbers("v", v, finite=False)
        if v.ndim not in (1, 2) or v.shape[0] != self.shape[1]:
            n = self.shape[1]
            raise ValueError(
                f"v must have shape ({n},) or ({n}, t), got {tuple(v.shape)}; "
                "measure(A, x) flattens a signal"
            )
        with backend_of(v).scope():
            return self._forward(v[None, :])[0, :] if v.ndim == 1 else self._forward(v.T).T

    def matvec(self, v: Array) -> Array:
        """``A @ v``, under the name that SciPy and PyLops look for."""
        return self @ v

    def rmatvec(self, u: Array) -> Array:
        """``A.H @ u``, under the name that SciPy and PyLops look for."""
        return self.H @ u

    @property
    def H(self) -> "Operator":
        """The adjoint, of shape (n, m)."""
        return _Adjoint(self)

    def _written_out(self, like: Array) -> Array:
        """The matrix, built by products with the adjoint."""
        backend, (m, n) = backend_of(like), self.shape
        size = 2 * m * n * np.result_type(backend.dtype(like), self.dtype).itemsize
        require_memory(size, f"a {m} x {n} matrix", "use the operator's products")
        step, real = max(1, 2**22 // max(m, n)), np.finfo(backend.dtype(like)).dtype
        units = (np.eye(min(step, m - at), m, at, real) for at in range(0, m, step))
        return backend.conj(backend.xp.concat([self._adjoint(backend.upload(u)) for u in units]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._written_out(np.zeros(1, self.dtype)), dtype)

    def __repr__(self) -> str:
        kind = type(self).__name__.strip("_")
        return f"<{self.shape[0]} x {self.shape[1]} {kind} operator of {self.dtype}>"


class _Adjoint(Operator):
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self.shape, self.dtype = operator.shape[::-1], operator.dtype

    def _forward(self, x: Array) -> Array:
        return self._operator._adjoint(x)

    def _adjoint(self, u: Array) -> Array:
        return self._operator._forward(u)

    @property
    def H(self) -> Operator:
        return self._operator
