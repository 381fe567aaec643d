"""The paper's median operator, which replaces the adjoint for expanders."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of, timed
from .base import LinearMap
from .sparse import neighbours
from .stacked import Stacked

_NO_EXPANDER = (
    "RIP-1 recovery needs A to be an expander, in which every column holds the same small number "
    "of equal entries; use operators.expander, or another solver"
)


def _columns(A: LinearMap, like: Array) -> Any:
    """As the rows of a CSR matrix; for a stack, one matrix's after another's."""
    from scipy.sparse import csr_array

    if isinstance(A, Stacked) and A.member(0).sparse(like) is not None:
        return csr_array(A.home.download(A.entries).mT.reshape(-1, A.shape[0]))
    if isinstance(A, Stacked) or (matrix := A.sparse(like)) is None:
        raise ValueError(_NO_EXPANDER)
    return matrix.T.tocsr()


def require_expander(A: LinearMap, like: Array, offset: bool, weights: NDArray[np.float64]) -> None:
    """Refuse an operator, data like `like`, an offset or weights that RIP-1 recovery cannot use."""
    if offset:
        raise ValueError(
            "RIP-1 recovery cannot honour offset=True, as an expander less its mean is none; "
            "use another solver"
        )
    if np.ptp(weights[weights > 0]):
        raise ValueError(
            "RIP-1 recovery needs rows of equal weight, though it can drop some; use another solver"
        )
    if backend_of(like).dtype(like).kind == "c":
        raise ValueError("RIP-1 recovery is real, but A or y is complex; use another solver")
    columns = _columns(A, like)
    if np.ptp(
        np.diff(columns.indptr).reshape(-1, A.shape[1]), axis=1
    ).any():  # before a table is padded
        raise ValueError(_NO_EXPANDER)
    values = neighbours(columns).values.values
    if not (np.isclose(values, values[:, :1], rtol=1e-5, atol=0) | (values == 0)).all():
        raise ValueError(_NO_EXPANDER)


@dataclass(frozen=True)
class Median(Batch):
    """For each entry, the median of the measurements that it is in, in the signal's units.

    Their number differs between entries once some measurements are kept back.
    """

    places: Array
    """The rows that see each entry: (signals, n * rows)."""
    padding: Array
    """(signals, n, rows): infinity, which sorts last, where a row does not count."""
    middle: Array
    inverse: Array

    @classmethod
    def of(cls, A: LinearMap, is_read: NDArray[np.bool_], like: Array) -> "Median":
        """`is_read` is (1 or signals, m)."""
        backend, table = backend_of(like), neighbours(_columns(A, like))
        values = table.values.values.reshape(-1, A.shape[1], table.values.values.shape[1])
        places, real = table.places.values.reshape(len(values), -1), backend.dtype(like)
        is_seen = np.take_along_axis(is_read, places, axis=1).reshape(-1, *values.shape[1:]) & (
            values != 0
        )
        counts = is_seen.sum(axis=2)
        return cls(
            backend.upload(places, np.int64),
            backend.upload(np.where(is_seen, 0, np.inf), real),
            backend.upload(np.stack([np.maximum(counts - 1, 0) // 2, counts // 2], axis=2)),
            backend.upload(np.where(counts > 0, 1 / values[:, :, 0], 0), real),
        )

    def __call__(self, u: Array) -> Array:
        backend, count = backend_of(u), u.shape[0]
        xp = backend.xp
        with timed("products"):
            seen = xp.reshape(backend.gather(u, self.places), (count, *self.padding.shape[1:]))
            middle = xp.broadcast_to(self.middle, (count, *self.middle.shape[1:]))
            pair = xp.take_along_axis(xp.sort(seen + self.padding, axis=-1), middle, axis=-1)
            return backend.keep(xp.mean(pair, axis=-1), self.inverse != 0) * self.inverse
