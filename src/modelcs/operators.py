"""Measurement operators.

Each has ``shape``, ``A @ v`` and ``A.H @ u``, and computes on the backend and in the precision of
the vector. ``numpy.asarray(A)`` gives the matrix. A seed gives the same operator on every backend.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _checks
from ._backend import ArrayLike, as_numbers, backend_of, move
from ._checks import Seed
from ._operators.dense import Dense, PerColumn
from ._operators.public import Operator
from ._operators.sparse import SparseMatrix
from ._operators.transform import Transform
from ._resources import require_memory

__all__ = ["expander", "gaussian", "per_column", "rademacher", "random_dct", "random_fourier"]

_FLOATS = ("float32", "float64", "complex64", "complex128")


def _dense(m: int, n: int, dtype: DTypeLike, draw: Callable[[int], NDArray[Any]]) -> Operator:
    m, n = _checks.whole("m", m, 1), _checks.whole("n", n, 1)
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    dtype = np.dtype(_checks.one_of("dtype", name, _FLOATS))
    alternative = "operators.random_dct recovers as well and stores no matrix"
    require_memory(m * n * dtype.itemsize, f"a dense {m} x {n} operator", alternative)
    matrix = np.empty((m, n), dtype)
    parts = matrix.reshape(-1).view(np.finfo(dtype).dtype)
    for at in range(0, len(parts), 2**20):  # in pieces, to need no second copy
        piece = parts[at : at + 2**20]
        piece[:] = draw(len(piece)) / math.sqrt(len(parts) / n)
    matrix.flags.writeable = False
    return Operator(Dense(matrix))


def gaussian(m: int, n: int, rng: Seed = None, dtype: DTypeLike = np.float64) -> Operator:
    """A dense matrix of independent normal entries with variance ``1 / m``.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns.
    rng : int or numpy.random.Generator, optional
    dtype : float32, float64, complex64 or complex128

    Returns
    -------
    operator of shape (m, n)

    Examples
    --------
    >>> A = gaussian(3, 5, rng=0)
    >>> (A @ np.ones(5)).shape, (A.H @ np.ones(3)).shape
    ((3,), (5,))
    """
    return _dense(m, n, dtype, _checks.generator(rng).standard_normal)


def rademacher(m: int, n: int, rng: Seed = None, dtype: DTypeLike = np.float64) -> Operator:
    """A dense matrix of random signs, with columns of unit norm.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns.
    rng : int or numpy.random.Generator, optional
    dtype : float32, float64, complex64 or complex128
        Complex entries have a random sign in each part.

    Returns
    -------
    operator of shape (m, n)
    """
    generator = _checks.generator(rng)
    return _dense(m, n, dtype, lambda size: 2.0 * generator.integers(2, size=size) - 1)


def expander(m: int, n: int, degree: int | None = None, rng: Seed = None) -> Operator:
    """The 0/1 adjacency matrix of a random bipartite graph, for RIP-1 recovery.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns.
    degree : int, optional
        The number of ones in each column: by default 7, or `m` if that is less.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    operator of shape (m, n)

    Examples
    --------
    >>> np.asarray(expander(6, 4, degree=3, rng=0)).sum(axis=0)
    array([3., 3., 3., 3.])
    """
    from scipy.sparse import csc_array

    m, n, rng = _checks.whole("m", m, 1, 2**40), _checks.whole("n", n, 1), _checks.generator(rng)
    degree = _checks.whole("degree", min(7, m) if degree is None else degree, 1, m, "m")
    require_memory(48 * n * degree + 8 * m, f"an expander with {n} columns", "lower the degree")
    rows = np.empty((n, degree), np.int64)
    for at, top in enumerate(range(m - degree, m)):  # Floyd's sampling, for all columns at once
        drawn = rng.integers(top + 1, size=n)
        rows[:, at] = np.where((rows[:, :at] == drawn[:, None]).any(axis=1), top, drawn)
    matrix = csc_array((np.ones(rows.size), rows.ravel(), degree * np.arange(n + 1)), (m, n))
    return Operator(SparseMatrix(matrix.tocsr(), any_precision=True))


def _transform(cosine: bool, m: int, n: int, rng: Seed) -> Operator:
    n, rng = _checks.whole("n", n, 1), _checks.generator(rng)
    m = _checks.whole("m", m, 1, n, "n")
    require_memory(80 * n, f"a transform of length {n}", "cut the signal into parts")
    signs, places = rng.choice([-1.0, 1.0], n), rng.permutation(n)
    rows = np.sort(rng.choice(n, m, replace=False))
    return Operator(Transform(cosine, signs, places, rows, math.sqrt(n / m)))


def random_dct(m: int, n: int, rng: Seed = None) -> Operator:
    """Random signs, a random permutation, the orthonormal DCT-II, and `m` random rows of it.

    It is scaled by ``sqrt(n / m)`` for columns of about unit norm, takes O(n log n) time, and is
    never stored as a matrix.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns, with ``m <= n``.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    operator of shape (m, n)
    """
    return _transform(True, m, n, rng)


def random_fourier(m: int, n: int, rng: Seed = None) -> Operator:
    """Like `random_dct` with the Fourier transform, so that measurements are complex.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns, with ``m <= n``.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    operator of shape (m, n)
    """
    return _transform(False, m, n, rng)


def per_column(blocks: ArrayLike) -> Operator:
    """An operator that measures each column of an h x w signal on its own.

    Parameters
    ----------
    blocks : array of shape (w, rows, h), or w matrices of shape (rows, h)
        ``blocks[j]`` measures column j.

    Returns
    -------
    operator of shape (w * rows, h * w)
        Its measurements start with those of column 0.

    Examples
    --------
    >>> per_column([[[1, 1]], [[1, -1]]]) @ np.array([[1, 2], [3, 4]]).ravel()
    array([ 4., -2.])
    """
    if isinstance(blocks, list | tuple) and len(blocks):
        each = [as_numbers(f"blocks[{j}]", block)[0] for j, block in enumerate(blocks)]
        if len(shapes := {tuple(block.shape) for block in each}) > 1:
            raise ValueError(f"blocks must all have one shape (rows, h), got {sorted(shapes)}")
        backend = backend_of(each[0])
        blocks = backend.xp.stack([move(block, backend) for block in each])
    stack, _ = as_numbers("blocks", blocks)
    if stack.ndim != 3:
        raise ValueError(f"blocks must have shape (w, rows, h), got {tuple(stack.shape)}")
    with backend_of(stack).scope():
        stack = backend_of(stack).xp.asarray(stack, copy=True)
    return Operator(PerColumn(stack) if stack.shape[0] > 1 else Dense(stack[0, ...]))
