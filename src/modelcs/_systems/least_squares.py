"""Least squares on a support, for any number of columns and any rank.

Supports are (signals, 1, n), and y is (signals, channels, m).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of, gather, merge, read_only, scatter, take, timed
from .._operators.base import Restriction
from .._resources import in_shares
from .compiled import is_plain, operands
from .conjugate_gradients import conjugate_gradients
from .design import Design
from .direct import Solution, direct_solution
from .working_set import WorkingSet

_MOST_DIRECT = 640  # columns; beyond this, products are cheaper than forming the normal equations
_MOST_DIRECT_ON_GPU = 1024  # where conjugate gradients would be all launches
_MOST_COPIED = 2**25  # entries of a support's columns
_MOST_COMPILED = 64  # columns; beyond this, BLAS is the faster
_WORTH_COMPILING = 8  # signals
_IN_CACHE = 2**17  # numbers
_ITERATIVE, _COMPILED = -1, -2  # labels for signals that go together; direct solves get 0 or more


@dataclass(frozen=True)
class Effort(Batch):
    """What an iterative solve needs to know."""

    start: Array
    slack: Callable[[], Array | float]
    """It stops once the gradient is this share of what a random residual would give."""
    steps: int
    energy: float
    """That of a typical column."""


def least_squares(
    A: Design, y: Array, support: Array, effort: Effort, last: WorkingSet
) -> Solution:
    """Small systems are solved directly, and others by conjugate gradients."""
    backend, m = backend_of(y), A.shape[0]
    if y.shape[0] == 1 and not A.is_stack:
        wanted = backend.download(support)[0, 0]
        counts = np.array([np.count_nonzero(wanted)])
        is_dear = counts[0] ** 2 * m > _IN_CACHE or (counts[0] and not A.base.stored)
        if is_dear and _is_direct(A, counts, y)[0]:
            return last.solve(A, wanted, y)
    else:
        counts = backend.download(backend.count(support))[:, 0, 0]
    labels, parts = _labels(A, counts, y), []
    slack = effort.slack() if (labels == _ITERATIVE).any() else None
    for label in np.unique(labels) if len(labels) > 1 else labels:
        rows = np.flatnonzero(labels == label)
        given: Any = (A, y, support, effort, slack)
        if len(rows) < len(labels):
            given = [take(each, rows) for each in given]
        if label == _COMPILED:
            x, residual = _compiled(int(counts[rows].max()), *given[:3])
        else:
            x, residual = _by_arrays(counts[rows], label != _ITERATIVE, *given)
        parts.append((rows, Solution(x, residual)))
    return merge(parts)


def _is_direct(A: Design, counts: NDArray[Any], like: Array) -> NDArray[np.bool_]:
    base, m, counts = A.base, A.shape[0], counts.astype(np.int64)
    if backend_of(like).batches:
        cost = m if base.stored else 4 * base.column_cost()
        return (counts <= _MOST_DIRECT_ON_GPU) & (counts * cost <= _MOST_COPIED)
    if not base.stored:
        return counts * base.column_cost() <= _IN_CACHE
    return (np.minimum(counts, m) <= _MOST_DIRECT) & (counts * m <= _MOST_COPIED)


def _labels(A: Design, counts: NDArray[Any], like: Array) -> NDArray[Any]:
    """Signals of one label are solved together; on the host, as many as fit in cache."""
    is_direct, m = _is_direct(A, counts, like), A.shape[0]
    if not backend_of(like).on_host or (len(counts) == 1 and not A.is_stack):
        return np.where(is_direct, 0, _ITERATIVE)
    labels = np.cumsum(counts * is_direct, dtype=np.int64) * m // _IN_CACHE
    if A.is_stack:  # padding to one size would make a signal's rounding depend on the others
        labels = np.where(is_direct, labels * (m + A.shape[1]) + counts, 0)
    if (A.is_stack or len(counts) >= _WORTH_COMPILING) and is_plain(A, like):
        labels[counts <= min(m // 2, _MOST_COMPILED)] = _COMPILED
    return np.where(is_direct, labels, _ITERATIVE)


def _by_arrays(
    counts: NDArray[Any],
    is_direct: bool,
    A: Design,
    y: Array,
    support: Array,
    effort: Effort,
    slack: Any,
) -> tuple[Array, Array]:
    backend, (m, n), width = backend_of(y), A.shape, max(1, int(counts.max()))
    index = backend.positions(support[:, 0, :], width)
    valid = gather(support, index)
    if is_direct:
        values, residual = direct_solution(A.columns(index, y), valid, y, counts)
        return scatter(values, index, n), residual

    # Stored columns are copied out, unless they are much of a large matrix.
    is_copied = A.base.stored and (width * m <= _MOST_COPIED or 8 * width <= n)
    inner = _of_columns(A.columns(index, y)) if is_copied else A.restrict(index, y)
    chosen = Restriction(inner.forward, lambda u: backend.keep(inner.adjoint(u), valid))
    values, real = backend.keep(gather(effort.start, index), valid), np.finfo(backend.dtype(y))
    floor = max(8 * float(real.eps), 1e-13) ** 2 * backend.row_energy(y)
    share = slack**2 * backend.upload(counts[:, None, None] / m, real.dtype)

    def is_done(gradient: Array, residual: Array) -> Array:
        left = backend.row_energy(residual)
        return (gradient <= effort.energy * (share * left + floor)) | (left <= floor)

    residual = y - chosen.forward(values)
    values, residual = conjugate_gradients(chosen, values, residual, effort.steps, is_done=is_done)
    return scatter(values, index, n), residual


def _of_columns(columns: Array) -> Restriction:
    conj = backend_of(columns).conj
    return Restriction(lambda values: values @ columns, lambda u: conj(columns @ conj(u).mT).mT)


def _compiled(width: int, A: Design, y: Any, support: Any) -> tuple[Any, Any]:
    """The compiled twin of `direct_solution`, which also fetches the columns."""
    from .._kernels.inference.least_squares import solve

    design, y, support = operands(A, y), read_only(y), read_only(support)
    x, residual = np.zeros((*y.shape[:2], A.shape[1]), y.dtype), y.copy()
    eps = float(np.finfo(y.dtype).eps)

    def work(part: slice) -> None:
        solve(design, y, support, width, eps, part.start, min(part.stop, len(y)), x, residual)

    with timed("products"):
        in_shares(work, len(y), 1 + width**2 * A.shape[0] // 2**11)
    return x, residual
