"""Least squares on many small supports: the compiled twin of `_systems.least_squares`.

A signal's columns are copied to a table that stays in the first cache, and the normal equations are
solved by Cholesky's method.

A `design` is the tuple that `_systems.compiled.operands` makes: a stack of matrices, which of them
each signal has, whether they are stored transposed, the rows' gains, and the columns' scale. The
ridge and the passes of iterative refinement are those of `direct_solution`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, inlined, vector_kernel

Design = tuple[NDArray[Any], NDArray[Any], bool, NDArray[Any], NDArray[Any]]
Room = tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]


@helper
def dot(u: NDArray[Any], v: NDArray[Any], size: int) -> Any:
    """The inner product of the first entries."""
    total = u.dtype.type(0)
    for i in range(size):
        total += np.conj(u[i]) * v[i]
    return total


@inlined
def room(y: NDArray[Any], width: int, n: int) -> Room:
    """For so many columns: their indices, entries, Cholesky factor and coefficients."""
    columns, lower = np.empty((width, y.shape[2]), y.dtype), np.empty((width, width), y.dtype)
    return np.empty(n + 1, np.int64), columns, lower, np.empty(width, y.dtype)


@helper
def fetch(design: Design, signal: int, j: int, column: NDArray[Any]) -> None:
    """Copy a signal's column j."""
    matrices, which, is_transposed, gains, scale = design
    matrix, row_gains = matrices[which[signal % len(which)]], gains[signal % len(gains)]
    factor = scale[signal % len(scale), j]
    if is_transposed:
        source = matrix[j]
        for i in range(len(column)):
            column[i] = source[i] * (factor * row_gains[i])
    else:
        for i in range(len(column)):
            column[i] = matrix[i, j] * (factor * row_gains[i])


@helper
def factorise(design: Design, signal: int, used: NDArray[Any], eps: float, work: Room) -> int:
    """Fetch the columns in use, factor their Gram matrix, and count them; -1 if they are too many.

    The factor's diagonal is kept inverted.
    """
    index, columns, lower, _ = work
    count, m, largest = 0, columns.shape[1], 0.0
    for j in range(len(used)):
        index[count] = j
        count += used[j]
    if count > len(columns):
        return -1
    for i in range(count):
        fetch(design, signal, index[i], columns[i])
        for j in range(i + 1):
            lower[i, j] = dot(columns[i], columns[j], m)
        largest = max(largest, lower[i, i].real)
    ridge = 32 * eps * largest if largest > 0 else 1.0
    for i in range(count):
        for j in range(i):
            lower[i, j] = (lower[i, j] - dot(lower[j], lower[i], j)) * lower[j, j].real
        lower[i, i] = 1 / np.sqrt(max((lower[i, i] - dot(lower[i], lower[i], i)).real, 0) + ridge)
    return count


@helper
def is_independent(count: int, work: Room) -> bool:
    """Whether each factorised unit column has a tenth outside the span of the earlier ones."""
    largest = 0.0
    for at in range(count):
        largest = max(largest, work[2][at, at].real)
    return largest < 10


@helper
def fit(count: int, eps: float, work: Room, x: NDArray[Any], left: NDArray[Any]) -> None:
    """Move what the factorised columns explain of `left` from it into x."""
    index, columns, lower, change = work
    m = len(left)
    for _ in range(3 if eps > 1e-10 else 1 if 2 * count <= m else 2):
        for at in range(count):
            known = dot(columns[at], left, m)
            for j in range(at):
                known -= lower[at, j] * change[j]
            change[at] = known * lower[at, at].real
        for at in range(count - 1, -1, -1):
            value, column = change[at] * lower[at, at].real, columns[at]
            for j in range(at):
                change[j] -= np.conj(lower[at, j]) * value
            x[index[at]] += value
            for i in range(m):
                left[i] -= value * column[i]


@vector_kernel
def solve(
    design: Design,
    y: NDArray[Any],
    support: NDArray[Any],
    width: int,
    eps: float,
    first: int,
    stop: int,
    x: NDArray[Any],
    residual: NDArray[Any],
) -> None:
    """For the signals from `first` to `stop`. x comes as zeros, and the residual as a copy of y."""
    work = room(y, width, x.shape[2])
    for signal in range(first, stop):
        count = factorise(design, signal, support[signal, 0], eps, work)
        for channel in range(y.shape[1]):
            fit(count, eps, work, x[signal, channel], residual[signal, channel])
