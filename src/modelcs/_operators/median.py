"""The paper's median operator, which replaces the adjoint for expanders."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of, timed
from .base import LinearMap
from .sparse import neighbours

_NO_EXPANDER = (
    "RIP-1 recovery needs A to be an expander, in which every column holds the same small number "
    "of equal entries; use operators.expander, or another solver"
)


def _columns(A: LinearMap, like: Array) -> Any:
    """As the rows of a CSR matrix."""
    if (matrix := A.sparse(like)) is None:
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
    if np.ptp(np.diff((columns := _columns(A, like)).indptr)):  # before a table is padded for them
        raise ValueError(_NO_EXPANDER)
    values = neighbours(columns).values.values
    if not np.allclose(values, values[:, :1], rtol=1e-5, atol=0):
        raise ValueError(_NO_EXPANDER)


class Median:
    """For each entry, the median of the measurements that it is in, in the signal's units.

    Their number differs between entries once some measurements are kept back.
    """

    def __init__(self, A: LinearMap, like: Array) -> None:
        self._table = neighbours(_columns(A, like))
        values = self._table.values.values
        counts, entry = np.count_nonzero(values, axis=1), values[:, 0]
        self._padding = Resident(np.where(values == 0, np.inf, 0))  # which sorts last
        self._middle = Resident(np.stack([np.maximum(counts - 1, 0) // 2, counts // 2], axis=1))
        self._inverse = Resident(np.divide(1, entry, out=np.zeros(len(entry)), where=entry != 0))

    def __call__(self, u: Array) -> Array:
        backend = backend_of(u)
        xp, middle, inverse = backend.xp, self._middle.like(u), self._inverse.like(u)
        with timed("products"):
            ordered = xp.sort(self._table.gather(u) + self._padding.like(u), axis=-1)
            pair = xp.take_along_axis(
                ordered, xp.broadcast_to(middle, (u.shape[0], *middle.shape)), axis=-1
            )
            return backend.keep(xp.mean(pair, axis=-1), inverse != 0) * inverse
