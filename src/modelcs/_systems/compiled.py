"""A design as the kernels take it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, read_only
from .._operators.stacked import Stacked
from .design import Design


def _entries(A: Design, like: Array) -> Any:
    return A.base.stack if isinstance(A.base, Stacked) else A.base.matrices(like)[0, ...]


def is_plain(A: Design, like: Array) -> bool:
    """Whether kernels can read it in place: stored on the host, with only gains and a scale."""
    if not (backend_of(like).on_host and A.base.stored and A.base.blocks == 1):
        return False
    if A.offsets is not None or A.whitening is not None or A.base.dtype != like.dtype:
        return False
    entries = _entries(A, like)
    return bool(entries.flags.c_contiguous or entries.mT.flags.c_contiguous)


def operands(A: Design, like: Array) -> Any:
    """The `design` of `_kernels.inference.least_squares`, for one that `is_plain`."""
    (m, n), entries, real = A.shape, _entries(A, like), np.finfo(like.dtype).dtype
    which = A.base.which if isinstance(A.base, Stacked) else np.zeros(1, int)
    is_transposed = not entries.flags.c_contiguous

    def rows(factors: Any, length: int) -> NDArray[Any]:
        if factors is None or factors.shape[2] < length:
            factors = np.full((1, 1, length), 1, real) * (1 if factors is None else factors)
        return read_only(factors[:, 0])

    stored = read_only(entries.mT if is_transposed else entries)
    return stored, read_only(which), is_transposed, rows(A.gains, m), rows(A.scale, n)
