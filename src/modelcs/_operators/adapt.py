"""Where users' operators enter."""

from typing import Any

import numpy as np

from .._backend import as_numbers, as_sparse, is_array, sparse_home
from .._resources import require_memory
from .base import LinearMap
from .composed import Product
from .dense import Dense
from .foreign import Foreign
from .sparse import SparseMatrix
from .stacked import Stacked

_STACK_HINT = (
    "; for one block a column, use operators.per_column, and for one matrix a signal, recover_batch"
)


def is_ours(A: Any) -> bool:
    """Whether `A` comes from `modelcs.operators`."""
    return isinstance(getattr(A, "_map", None), LinearMap)


def has_products(A: Any) -> bool:
    """Whether `A` is an operator and not an array."""
    return not is_array(A) and hasattr(A, "matvec") and hasattr(A, "shape")


def _is_scipy_product(A: Any) -> bool:
    """Whether `A` is what SciPy makes of `left @ right`, which keeps the two as its `args`."""
    return type(A).__name__ == "_ProductLinearOperator" and len(getattr(A, "args", ())) == 2


def _holds_ours(A: Any) -> bool:
    return is_ours(A) or (_is_scipy_product(A) and any(map(_holds_ours, A.args)))


def require_room(shape: tuple[int, ...], vectors: int = 2) -> None:
    """Refuse an operator if so many of its signals and measurements cannot fit in memory."""
    size = 8 * vectors * sum(map(int, shape))
    require_memory(size, f"work with an operator of shape {shape}", "cut the signal into parts")


def as_map(A: Any, may_be_stack: bool = False) -> LinearMap:
    """Wrap any kind of `A`. Entries are checked later, in the pass that finds column norms."""
    if isinstance(A, LinearMap):
        return A
    if may_be_stack and isinstance(A, list | tuple) and A and len(getattr(A[0], "shape", ())) == 2:
        return _as_stack([as_map(each) for each in A])
    if is_ours(A):
        return A._map  # noqa: SLF001
    if isinstance(A, np.ndarray) and A.dtype == object and A.size == 1 and A.ndim:  # a MATLAB cell
        return as_map(A.item())
    if (sparse := as_sparse(A)) is not None:
        require_room(sparse.shape)
        operator: LinearMap = SparseMatrix(_as_csr(sparse), sparse.dtype.kind not in "fc")
        operator.home = sparse_home(A)
        return operator
    if _is_scipy_product(A) and any(map(_holds_ours, A.args)):
        return Product(*map(as_map, A.args))
    if has_products(A):
        require_room((operator := Foreign(A)).shape)
        return operator
    if not (is_array(A) or hasattr(A, "__array__") or isinstance(A, list | tuple)):
        raise TypeError(
            "A must be a matrix, dense or sparse, or have shape, matvec and rmatvec; "
            f"got {type(A).__name__}"
        )
    matrix, _ = as_numbers("A", A, finite=False)
    if matrix.ndim == 3 and may_be_stack:
        return Stacked(matrix)
    if matrix.ndim != 2:
        hint = _STACK_HINT if matrix.ndim == 3 else ""
        raise ValueError(f"A must have shape (m, n), got {tuple(matrix.shape)}{hint}")
    if isinstance(matrix, np.ndarray) and not (matrix.flags.forc and matrix.flags.aligned):
        matrix = np.array(matrix, order="C")  # BLAS cannot read other layouts
    return Dense(matrix)


def _as_stack(members: list[LinearMap]) -> Stacked:
    dense = [each for each in members if isinstance(each, Dense)]
    if len(dense) < len(members) or len({(each.shape, each.home) for each in dense}) > 1:
        raise ValueError(
            "a stack A must hold dense matrices of one shape, on one device; recover the signals "
            "of other operators one at a time"
        )
    home, dtype = dense[0].home, np.result_type(*(each.dtype for each in dense))
    with home.scope():
        matrices = [home.cast(each.entries, dtype) for each in dense]
        return Stacked(home.xp.stack(matrices), all(each.incoherent for each in dense))


def _as_csr(matrix: Any) -> Any:
    from scipy.sparse import csr_array

    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"A must have shape (m, n) and not be empty, got {matrix.shape}")
    dtype = as_numbers("A", np.ones(1, matrix.dtype))[0].dtype
    csr = csr_array(matrix.astype(dtype, copy=False))
    if not (csr.has_canonical_format and csr.data.all()):
        csr = csr.copy()  # the user's must not change
        csr.sum_duplicates()
        csr.eliminate_zeros()
    if len(bad := np.flatnonzero(~np.isfinite(csr.data))):
        row = int(np.searchsorted(csr.indptr, bad[0], side="right")) - 1
        raise ValueError(
            f"A has {len(bad)} NaN or infinite entries, the first at index "
            f"{(row, int(csr.indices[bad[0]]))}; replace or remove them"
        )
    return csr
