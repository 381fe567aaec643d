"""The linear map behind every operator.

Inside the library signals are the rows of a 2-D array, so that one signal is a batch of one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import HOST, Array, Backend, backend_of, timed
from .._resources import require_memory

ALL = slice(None)

_WIDEST = 0.6  # of the columns; beyond this, one variance serves them all
_FEWEST_ROWS = 20  # for each entry; with fewer, their sums are far from Gaussian


class Restriction(NamedTuple):
    """An operator on a few chosen columns for each signal."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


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


class LinearMap:
    """Computes on the backend, and in the precision, of its input.

    A kind of map needs `shape`, `dtype`, `_times`, `_adjoint_times` and `column_norms`.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    home: Backend = HOST
    """Where the user put it."""
    signal_shape: tuple[int, ...] | None = None
    """The shape of the signals that it was built for, if it knows. It reads them in C order."""
    usual_shape: tuple[int, ...] | None = None
    """A shape that it suggests for signals, but does not insist on."""
    output_shape: tuple[int, ...] | None = None
    """The shape in which its measurements are naturally arranged, if they have one."""
    blocks = 1
    """Into how many equal groups the rows fall, each of which sees one column of the signal."""
    orthogonal = False
    """Whether the rows are known to be orthogonal and of one norm."""
    incoherent = False
    """Whether it is random, so that no few columns are dependent or nearly parallel."""
    knows_norms = True
    """Whether `column_norms` is exact."""
    foreign = False
    """Whether it calls a user's code, whose adjoint may be wrong."""
    complex_linear = True
    """Whether `A(ix) = iAx`. If not, it has a complex `dtype`, and is linear over the reals."""
    stored = False
    """Whether `matrices` works, and `columns` only copies."""
    scaled_whole = False
    """Whether its columns share one scale, even if their norms differ."""
    any_precision = False
    """Whether `dtype` says nothing about the precision in which to work."""

    def __getstate__(self) -> dict[str, Any]:
        """Backends belong to one process."""
        return {key: value for key, value in vars(self).items() if key != "home"}

    @property
    def eps(self) -> float:
        """The rounding error of the entries."""
        return 0.0 if self.any_precision else float(np.finfo(self.dtype).eps)

    def real_if_possible(self) -> "LinearMap":
        """The real operator that this is, if its imaginary part is zero."""
        return self

    def _times(self, x: Array) -> Array:
        """The product with rows that are complex exactly if the operator is."""
        raise NotImplementedError

    def _adjoint_times(self, u: Array) -> Array:
        raise NotImplementedError

    def forward(self, x: Array) -> Array:
        with timed("products"):
            return by_parts(self._times, x, self.dtype.kind == "c")

    def adjoint(self, u: Array) -> Array:
        with timed("products"):
            return by_parts(self._adjoint_times, u, self.dtype.kind == "c")

    def restrict(self, index: Array, like: Array) -> Restriction:
        """The operator on the columns `index`, (signals, chosen), for arrays like `like`."""
        backend = backend_of(like)
        return Restriction(
            lambda values: self.forward(backend.scatter(values, index, self.shape[1])),
            lambda u: backend.gather(self.adjoint(u), index),
        )

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        """A stored map's entries beside `like`: (1 or signals, blocks, rows, columns)."""
        raise NotImplementedError

    def with_matrices(self, matrices: Array) -> "LinearMap":
        """A stored map of this kind, with other `matrices`."""
        raise NotImplementedError

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        """The norm of each column, or one number if they are alike. Refuses NaN and infinity."""
        raise NotImplementedError

    def weighted_norms(self, weights: NDArray[Any], like: Array) -> NDArray[np.float64] | None:
        """`sqrt(weights @ |A|^2)`, from (signals, m) to (signals, n or 1), if it has a formula."""
        return None

    def settle(self, like: Array) -> None:
        """Get ready for arrays like `like`. Only after this is `dtype` certain."""

    def through_pixels(self) -> tuple["LinearMap", "LinearMap"] | None:
        """If this measures a picture's coefficients: the map from pixels, and the 2-D basis."""
        return None

    def flat_output(self, y: Array) -> Array:
        """Measurements of shape (signals, *output_shape) as rows."""
        return backend_of(y).xp.reshape(y, (y.shape[0], -1))

    def zero_rows(self, like: Array) -> NDArray[np.bool_]:
        """Which measurements see nothing, (1 or signals, m)."""
        if self.orthogonal or self.blocks > 1:
            return np.zeros((1, self.shape[0]), bool)
        backend, probe = backend_of(like), np.random.default_rng(0).uniform(1, 2, self.shape[1])
        image = self.forward(backend.upload(probe[None], backend.dtype(like)))
        return backend.download(image) == 0

    def column_cost(self) -> int:
        """How many numbers `columns` has to work out for each column."""
        return max(self.shape)

    def columns(self, index: Array, like: Array) -> Array:
        """The columns `index`, (groups, chosen), as rows: (groups, chosen, m)."""
        backend, (m, n) = backend_of(like), self.shape
        xp, places = backend.xp, backend.xp.reshape(index, (-1, 1))
        count, step = places.shape[0], max(1, backend.portion(2**20) // max(m, n))
        spans = (places[at : min(at + step, count), :] for at in range(0, count, step))
        units = (
            backend.scatter(backend.full(s.shape, 1, backend.dtype(like)), s, n) for s in spans
        )
        return xp.reshape(xp.concat([self.forward(unit) for unit in units]), (*index.shape, m))

    def sparse_columns(self) -> Callable[[NDArray[Any]], Any] | None:
        """A function from indices to those columns as a SciPy CSC array, if they are sparse."""
        return None

    def overlaps(self, like: Array) -> NDArray[np.bool_] | None:
        """For each difference of indices, whether such columns overlap; if only a few do."""
        return None

    def profile(self, places: NDArray[Any]) -> Any:
        """The energy of each row in each column of a signal, as a SciPy CSR array.

        `places` has the signal's shape, and holds each entry's index. The answer is None unless
        each row keeps to a part of the columns, and many rows see each entry.
        """
        return None

    def stretch(self, places: NDArray[Any], like: Array) -> "LinearMap":
        """A map that has a `profile`, for a signal of only some columns of those `places`."""
        raise NotImplementedError

    def sparse(self, like: Array) -> Any:
        """The entries as a SciPy CSR array, or None if most of them are not zero."""
        from scipy.sparse import csr_array

        if self.orthogonal:
            return None
        matrix = backend_of(like).download(self.written_out(like))
        return None if np.count_nonzero(matrix) > 0.75 * matrix.size > 12 else csr_array(matrix)

    def written_out(self, like: Array) -> Array:
        """The matrix, built by products with the adjoint."""
        backend, (m, n) = backend_of(like), self.shape
        size = 2 * m * n * np.result_type(backend.dtype(like), self.dtype).itemsize
        require_memory(size, f"a {m} x {n} matrix", "use the operator's products")
        step, real = max(1, 2**22 // max(m, n)), np.finfo(backend.dtype(like)).dtype
        units = (np.eye(min(step, m - at), m, at, real) for at in range(0, m, step))
        return backend.conj(backend.xp.concat([self.adjoint(backend.upload(u)) for u in units]))

    def on_host(self) -> NDArray[Any]:
        """The matrix as a NumPy array, for reading only."""
        return np.asarray(self.written_out(np.zeros(1, self.dtype)))


def is_column_major(order: str, A: LinearMap, shape: tuple[int, ...]) -> bool:
    """Whether `A` reads a signal of that shape column by column.

    One that knows the shape has its own order. One that suggests it reads C order, which is the F
    order of the transposed signal.
    """
    is_asked, usual = _checks.one_of("order", order, ("C", "F")) == "F", A.usual_shape or ()
    own, given = ([size for size in each if size > 1] for each in (usual, shape))
    if own != given and sorted(own) == sorted(given) and not (is_asked and own == given[::-1]):
        raise ValueError(
            f"A has dims {usual}, but the signal has the shape {shape}; transpose the signal and "
            "its model"
        )
    return is_asked and A.signal_shape is None and own != given


def if_banded(energies: Any, rows_for_each_entry: float) -> Any:
    """A sparse table of energies, (rows, columns), if `LinearMap.profile` is to give it."""
    sums = energies.sum(axis=1)
    widths = sums[sums > 0] ** 2 / (energies**2).sum(axis=1)[sums > 0]
    is_narrow = len(widths) and 2 <= np.median(widths) <= _WIDEST * energies.shape[1]
    return energies if is_narrow and rows_for_each_entry >= _FEWEST_ROWS else None
