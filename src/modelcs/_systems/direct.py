"""Least squares by the normal equations, for many small systems side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of, gather, rearranged, scatter, timed
from .gram import block_columns


@dataclass(frozen=True)
class Solution(Batch):
    """The minimiser of `|y - A x|` on each signal's support."""

    x: Array
    residual: Array
    is_independent: Array | None = None
    """(signals, 1, 1): whether the columns have been seen to be far from dependent."""


def passes(eps: float, width: int, m: int) -> int:
    """Of iterative refinement. Normal equations lose digits if columns nearly fill the rows."""
    return 3 if eps > 1e-10 else 1 if 2 * width <= m else 2


def ridged(gram: Array) -> Array:
    """With a ridge at the level of rounding, so that dependent columns can be solved for."""
    backend = backend_of(gram)
    xp, eps = backend.xp, float(np.finfo(backend.dtype(gram)).eps)
    size = xp.max(xp.abs(xp.linalg.diagonal(gram)), axis=1)[:, None, None]
    ridge = xp.where(size > 0, 32 * eps * size, xp.ones_like(size))
    return gram + ridge * backend.eye(gram.shape[1], backend.dtype(ridge))


def direct_solution(
    columns: Array, valid: Array | None, y: Array, counts: NDArray[Any]
) -> tuple[Array, Array]:
    """The solution of least norm and its residual, by normal equations with a tiny ridge.

    Of the `columns`, (signals, width, m), only so many `counts` are `valid`.
    """
    backend, (width, m) = backend_of(y), columns.shape[1:]
    xp, eps = backend.xp, float(np.finfo(backend.dtype(y)).eps)
    if valid is not None and counts.min() < width:
        columns = backend.keep(columns, valid.mT)
    adjoint = backend.conj(columns)

    def refined(gram: Array, wide: bool) -> tuple[Array, Array]:
        gram, values, residual = ridged(gram), None, y
        for _ in range(passes(eps, width, m)):
            if wide:
                change = (adjoint @ backend.solve(gram, residual.mT)).mT
            else:
                change = backend.solve(gram, adjoint @ residual.mT).mT
            values = change if values is None else values + change
            residual = y - values @ columns
        assert values is not None
        return values, residual

    with timed("products"):
        if counts.min() <= m:
            narrow = refined(backend.matmul(adjoint, columns.mT), wide=False)
            if width <= m:
                return narrow
        wide = refined(columns.mT @ adjoint, wide=True)
    if counts.min() > m:
        return wide
    is_wide = backend.upload(counts[:, None, None] > m)
    return xp.where(is_wide, wide[0], narrow[0]), xp.where(is_wide, wide[1], narrow[1])


def block_positions(support: Array, blocks: int, width: int) -> Array:
    """`Backend.positions` in each column of the signal, as flat indices, block after block."""
    backend, signals = backend_of(support), support.shape[0]
    xp, height = backend.xp, support.shape[2] // blocks
    columns = rearranged(support, (signals, height, blocks), (0, 2, 1), (-1, height))
    index = backend.positions(columns, width)
    block = xp.arange(blocks, dtype=index.dtype, device=backend.device)[:, None]
    return xp.reshape(xp.reshape(index, (signals, blocks, width)) * blocks + block, (signals, -1))


def solve_blocks(matrices: Array, y: Array, support: Array, counts: NDArray[Any]) -> Solution:
    """For a design in which each column of the signal has its own block, all side by side.

    `counts` bound the entries of each column's support.
    """
    backend = backend_of(y)
    signals, channels, _ = y.shape
    _, blocks, rows, height = matrices.shape
    xp, counts, width = backend.xp, counts.ravel(), max(1, int(counts.max()))
    places = block_positions(support, blocks, width)
    columns = xp.reshape(block_columns(matrices, places), (-1, width, rows))
    sides = rearranged(y, (signals, channels, blocks, rows), (0, 2, 1, 3), (-1, channels, rows))
    valid = xp.reshape(gather(support, places), (-1, 1, width))
    values, residual = (
        rearranged(each, (signals, blocks, channels, -1), (0, 2, 1, 3), (signals, channels, -1))
        for each in direct_solution(columns, valid, sides, counts)
    )
    return Solution(scatter(values, places, blocks * height), residual)
