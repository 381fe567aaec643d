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
    stored = read_only(entries.mT if is_transposed else entries)
    gains, scale = _rows(A.gains, m, real), _rows(A.scale, n, real)
    return stored, read_only(which), is_transposed, gains, scale


def _rows(factors: Any, length: int, real: np.dtype[Any]) -> NDArray[Any]:
    rows = np.array([[1]], real) if factors is None else factors[:, 0]
    return read_only(rows if rows.shape[1] == length else rows.repeat(length, axis=1))
