"""Random designs."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _checks
from .._checks import Seed
from .._operators.banded import chosen_width, drawn
from .._operators.dense import Dense, empty_matrix
from .._operators.sparse import SparseMatrix
from .._operators.transform import Transform
from .._resources import require_memory
from ._handed import public

if TYPE_CHECKING:
    from .._operators.public import Operator

_FLOATS = ("float32", "float64", "complex64", "complex128")


def _dense(
    m: int, n: int, dtype: DTypeLike, draw: Callable[[int], NDArray[Any]], incoherent: bool = False
) -> "Operator":
    m, n = _checks.whole("m", m, 1), _checks.whole("n", n, 1)
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    matrix = empty_matrix(m, n, np.dtype(_checks.one_of("dtype", name, _FLOATS)))
    parts = matrix.reshape(-1).view(np.finfo(matrix.dtype).dtype)
    for at in range(0, len(parts), 2**20):  # in pieces, to need no second copy
        piece = parts[at : at + 2**20]
        np.divide(draw(len(piece)), math.sqrt(len(parts) / n), out=piece)
    matrix.flags.writeable = False
    return public(Dense(matrix, incoherent))


def gaussian(m: int, n: int, rng: Seed = None, dtype: DTypeLike = np.float64) -> "Operator":
    """A dense matrix of independent normal entries with variance ``1 / m``.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.
    dtype : float32, float64, complex64 or complex128
        The type of the entries.

    Returns
    -------
    operator of shape (m, n)

    Examples
    --------
    >>> A = gaussian(3, 5, rng=0)
    >>> (A @ np.ones(5)).shape, (A.H @ np.ones(3)).shape
    ((3,), (5,))
    """
    return _dense(m, n, dtype, _checks.generator(rng).standard_normal, incoherent=True)


def rademacher(m: int, n: int, rng: Seed = None, dtype: DTypeLike = np.float64) -> "Operator":
    """A dense matrix of random signs, with columns of unit norm.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.
    dtype : float32, float64, complex64 or complex128
        Complex entries have a random sign in each part.

    Returns
    -------
    operator of shape (m, n)
    """
    generator = _checks.generator(rng)
    return _dense(m, n, dtype, lambda size: 2.0 * generator.integers(2, size=size) - 1)


def expander(m: int, n: int, degree: int | None = None, rng: Seed = None) -> "Operator":
    """The 0/1 adjacency matrix of a random bipartite graph, for RIP-1 recovery.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns.
    degree : int, optional
        The number of ones in each column: by default 7, or `m` if that is less.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.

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
    return public(SparseMatrix(matrix.tocsr(), any_precision=True))


def _transform(cosine: bool, m: int, n: int, rng: Seed) -> "Operator":
    n, rng = _checks.whole("n", n, 1), _checks.generator(rng)
    m = _checks.whole("m", m, 1, n, "n")
    require_memory(80 * n, f"a transform of length {n}", "cut the signal into parts")
    signs, places = rng.choice([-1.0, 1.0], n), rng.permutation(n)
    rows = np.sort(rng.choice(n, m, replace=False))
    return public(Transform(cosine, signs, places, rows, math.sqrt(n / m)))


def random_dct(m: int, n: int, rng: Seed = None) -> "Operator":
    """Random signs, a random permutation, the orthonormal DCT-II, and `m` random rows of it.

    It is scaled by ``sqrt(n / m)`` for columns of about unit norm, takes O(n log n) time, and is
    never stored as a matrix.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns, with ``m <= n``.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.

    Returns
    -------
    operator of shape (m, n)
    """
    return _transform(True, m, n, rng)


def random_fourier(m: int, n: int, rng: Seed = None) -> "Operator":
    """Like `random_dct` with the Fourier transform, so that measurements are complex.

    Parameters
    ----------
    m, n : int
        The number of measurements and of unknowns, with ``m <= n``.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.

    Returns
    -------
    operator of shape (m, n)
    """
    return _transform(False, m, n, rng)


def banded(m: int, shape: Sequence[int], width: int | None = None, rng: Seed = None) -> "Operator":
    """Gaussian rows that each see a window of neighbouring columns of a 2-D signal.

    The ends are measured more densely and are solved first, and two fronts then move inward. For
    a wide signal that keeps to its model, this needs fewer readings than a dense matrix does. It
    stores about ``m * width * shape[0]`` numbers.

    Parameters
    ----------
    m : int
        The number of measurements.
    shape : (int, int)
        The signal's.
    width : int, optional
        The columns in a window. By default it is chosen from `m` and the shape.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.

    Returns
    -------
    operator of shape (m, shape[0] * shape[1])

    Examples
    --------
    >>> (np.asarray(banded(4, (1, 5), width=2, rng=0)) != 0) * 1
    array([[1, 0, 0, 0, 0],
           [0, 1, 1, 0, 0],
           [0, 0, 1, 1, 0],
           [0, 0, 0, 0, 1]])
    """
    m, sides = _checks.whole("m", m, 1, 2**40), _checks.dimensions("shape", shape)
    if len(sides) != 2:
        raise ValueError(
            f"a banded design needs a signal of shape (rows, columns), got {sides}; "
            "fold a 1-D signal so that consecutive stretches are its columns"
        )
    width = chosen_width(m, sides[1]) if width is None else width
    width = _checks.whole("width", width, 1, sides[1], "the signal's columns")
    return public(drawn(m, sides, width, _checks.generator(rng)))
