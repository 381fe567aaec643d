"""Least squares on a support, for any number of columns and any rank."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, take
from .._operators.base import LinearMap, Restriction, from_columns

_MOST_DIRECT = 640  # columns; beyond this, products are cheaper than forming the normal equations
_MOST_DIRECT_ON_GPU = 1024
_IN_CACHE = 2**17  # numbers
_CHECKS = {6 << power for power in range(24)}  # the steps at which a device is asked if it is done


def least_squares(
    A: LinearMap, y: Array, support: Array, start: Array, slack: Array, steps: int
) -> tuple[Array, Array]:
    """The minimiser of `|y - Ax|` on each signal's support, and its residual.

    Small stored systems are solved directly. Others get at most `steps` conjugate gradients from
    `start`, and stop once the gradient is `slack` times what a random residual would give.
    """
    backend = backend_of(y)
    xp = backend.xp
    counts = backend.download(xp.count_nonzero(support, axis=1))
    m, n = A.shape
    if backend.batches:  # where conjugate gradients would be all launches
        room = 2**25 if A.stored else 2**23
        direct = (counts <= _MOST_DIRECT_ON_GPU) & (
            counts * (m if A.stored else A.column_cost()) <= room
        )
    else:
        direct = A.stored & (np.minimum(counts, m) <= _MOST_DIRECT) & (counts * m <= 2**25)
    labels = _host_groups(counts, direct, m) if backend.on_host else direct
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    parts = []
    for group in groups:
        pick = _picker(group, len(counts), y)
        mask, target = pick(support), pick(y)
        index = backend.positions(mask, max(1, int(counts[group].max())))
        valid, columns = backend.gather(mask, index), restrict(pick(A), index, y)
        if direct[group[0]] and not A.stored:
            columns = from_columns(A.columns(index, y))
        if direct[group[0]] and columns.columns is not None:
            values = direct_solution(columns.columns, valid, target, counts[group])
            residual = target - columns.forward(values)
        else:
            guess = backend.keep(backend.gather(pick(start), index), valid)
            values, residual = _conjugate_gradients(
                columns, valid, target, guess, pick(slack), steps
            )
        parts.append((backend.scatter(values, index, n), residual))
    if len(parts) == 1:
        return parts[0]
    pick = _picker(np.argsort(np.concatenate(groups)), len(counts), y)
    return pick(xp.concat([x for x, _ in parts])), pick(xp.concat([r for _, r in parts]))


def _host_groups(counts: NDArray[Any], direct: NDArray[Any], m: int) -> NDArray[Any]:
    """Labels for signals that go together: as many of one size as fit in cache.

    Padding to one size would make a signal's rounding depend on the others.
    """
    together = np.where(direct, np.maximum(_IN_CACHE // (m * counts + 1), 1), 1)
    return 2 * counts * len(counts) + 2 * (np.arange(len(counts)) // together) + direct


def restrict(A: LinearMap, index: Array, like: Array) -> Restriction:
    """`A` on some columns, which are copied out unless they are much of a large matrix."""
    if index.shape[1] * A.shape[0] > 2**25 and 8 * index.shape[1] > A.shape[1]:
        return LinearMap.restrict(A, index, like)
    return A.restrict(index, like)


def _picker(rows: NDArray[Any], count: int, like: Array) -> Any:
    is_whole = len(rows) == count and (rows == np.arange(count)).all()
    return lambda x: x if is_whole else take(x, rows, backend_of(like))


def direct_solution(columns: Array, valid: Array, y: Array, counts: NDArray[Any]) -> Array:
    """The solution of least norm, by normal equations with a tiny ridge and refinement."""
    backend, (width, m) = backend_of(y), columns.shape[1:]
    xp, eps = backend.xp, float(np.finfo(backend.dtype(y)).eps)
    if counts.min() < width:
        columns = backend.keep(columns, valid[:, :, None])
    adjoint, matrix, target = backend.conj(columns), columns.mT, y[:, :, None]
    passes = 3 if eps > 1e-10 else 1 if 2 * width <= m else 2

    def refined(gram: Array, wide: bool) -> Array:
        size = xp.max(xp.abs(xp.linalg.diagonal(gram)), axis=1)[:, None, None]
        ridge = xp.where(size > 0, 32 * eps * size, xp.ones_like(size))
        gram = gram + ridge * xp.eye(gram.shape[1], dtype=ridge.dtype, device=backend.device)
        values: Any = 0
        residual = target
        for done in range(1, passes + 1):
            if wide:
                values = values + adjoint @ backend.solve(gram, residual)
            else:
                values = values + backend.solve(gram, adjoint @ residual)
            if done < passes:
                residual = target - (values.mT @ columns).mT
        return values[:, :, 0]

    if width <= m:
        return refined(backend.matmul(adjoint, matrix), wide=False)
    wide = refined(matrix @ adjoint, wide=True)
    if counts.min() > m:
        return wide
    return xp.where(
        backend.upload(counts[:, None] > m), wide, refined(adjoint @ matrix, wide=False)
    )


def _conjugate_gradients(
    A: Restriction, valid: Array, y: Array, values: Array, slack: Array, steps: int
) -> tuple[Array, Array]:
    """CGLS. A finished signal takes steps of zero, so a device need seldom be waited for."""
    backend = backend_of(y)
    xp, real = backend.xp, np.finfo(backend.dtype(y))
    share = xp.sum(backend.cast(valid, real.dtype), axis=1, keepdims=True) / y.shape[1]
    floor = max(8 * float(real.eps), 1e-13) ** 2 * backend.row_energy(y)
    residual = y - A.forward(values)
    direction = gain = None
    previous = floor
    for step in range(steps):
        gradient = backend.keep(A.adjoint(residual), valid)
        size, left = backend.row_energy(gradient), backend.row_energy(residual)
        if direction is None:
            direction, active = gradient, size > 0
        else:
            direction = gradient + backend.divide(size, previous) * direction
            active = active & (size > gain * (slack**2 * share * left + floor)) & (left > floor)
        if (backend.on_host or step in _CHECKS) and not backend.download(xp.any(active)):
            break
        image = A.forward(direction)
        curvature = backend.row_energy(image)
        if gain is None:  # the squared norm of a column, roughly
            gain = backend.divide(curvature, size)
        # An exact line search, which lowers the residual even if the adjoint is a little off.
        length = backend.keep(backend.divide(backend.dot(image, residual), curvature), active)
        values, residual, previous = values + length * direction, residual - length * image, size
        direction = backend.keep(direction, active)
    return values, residual
