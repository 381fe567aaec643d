"""The paper's median operator, which replaces the adjoint for expanders."""

import numpy as np

from .._backend import Array, Resident, backend_of, timed
from .design import Design
from .sparse import SparseMatrix, neighbours


class Median:
    """For each entry, the median of the measurements that it is in, in the signal's units."""

    def __init__(self, design: Design) -> None:
        from scipy.sparse import csr_array

        backend, A = backend_of(design.like), design.original
        if backend.dtype(design.like).kind == "c":
            raise ValueError("RIP-1 recovery is real, but A or y is complex; use another solver")
        refusal = ValueError(
            "RIP-1 recovery needs A to be an expander, in which every column holds the same small "
            "number of equal entries; use operators.expander, or another solver"
        )
        if A._tight:
            raise refusal
        if isinstance(A, SparseMatrix):
            columns = A._csr.T.tocsr()
        else:
            whole = A._stored and A._blocks == 1
            matrix = A._matrices(design.like)[0, ...] if whole else A._written_out(design.like)
            if np.count_nonzero(matrix := backend.download(matrix)) > 0.75 * matrix.size > 12:
                raise refusal
            columns = csr_array(matrix.T)
        self._table = neighbours(columns)
        values = self._table.values.values
        if not np.allclose(values, values[:, :1], rtol=1e-5, atol=0):
            raise refusal
        entry = values[:, 0] * design.scale.values
        self._inverse = Resident(np.divide(1, entry, out=np.zeros(len(entry)), where=entry != 0))

    def __call__(self, u: Array) -> Array:
        with timed("products"):
            return backend_of(u).median(self._table.gather(u)) * self._inverse.like(u)
