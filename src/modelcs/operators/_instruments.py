"""Operators that describe an instrument or a basis."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from .._backend import ArrayLike, as_mask, as_numbers, backend_of, move, to_host
from .._operators.convolution import Convolution, checked_kernel
from .._operators.dense import Dense, PerColumn
from .._operators.subsampled import Fourier, Hadamard
from .._operators.wavelet import Wavelet, families
from .._resources import require_memory
from ._handed import public

if TYPE_CHECKING:
    from .._operators.public import Operator


def per_column(blocks: ArrayLike) -> "Operator":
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
        return public(PerColumn(stack) if stack.shape[0] > 1 else Dense(stack[0, ...]))


def convolution(kernel: ArrayLike, shape: int | Sequence[int]) -> "Operator":
    """A blur or a wavelet, as ``scipy.ndimage.convolve(x, kernel, mode="constant")`` applies it.

    Parameters
    ----------
    kernel : array
        Real or complex, with its centre at index ``size // 2``. If it has fewer dimensions than the
        signal it acts along the first ones, so a 1-D kernel acts down the rows.
    shape : int or tuple of int
        The signal's, which is also that of the measurements.

    Returns
    -------
    operator of shape (n, n)

    Examples
    --------
    >>> (convolution([1, 2, 3], 4) @ [0, 1, 0, 0]).round(9) + 0
    array([1., 2., 3., 0.])
    """
    dims = _checks.dimensions("shape", shape)
    require_memory(64 * math.prod(dims), f"a convolution of shape {dims}", "cut the signal up")
    linear_map = Convolution(checked_kernel("kernel", kernel, len(dims)), dims)
    linear_map.home = backend_of(kernel)
    return public(linear_map)


def fourier(mask: ArrayLike) -> "Operator":
    """Samples of the unitary DFT over all axes: ``numpy.fft.fftn(x, norm="ortho")[mask]``.

    Parameters
    ----------
    mask : boolean array of the signal's shape
        Which frequencies are measured, with frequency zero first, as `numpy.fft` has it.

    Returns
    -------
    operator of shape (m, n)

    Examples
    --------
    >>> fourier([[True, False], [False, False]]) @ np.ones(4)
    array([2.+0.j])
    """
    try:
        chosen = as_mask("mask", mask)
    except TypeError:
        raise TypeError(
            "mask must be a boolean array that is true where a frequency is measured"
        ) from None
    if not chosen.ndim or not chosen.any():
        raise ValueError(
            f"mask of shape {chosen.shape} chooses no frequency; set some entries true"
        )
    return public(Fourier(np.flatnonzero(chosen), chosen.shape))


def hadamard(rows: ArrayLike, n: int) -> "Operator":
    """Rows of the orthonormal Hadamard matrix: ``scipy.linalg.hadamard(n)[rows] / sqrt(n)``.

    Parameters
    ----------
    rows : array of m integers, or boolean array of shape (n,)
        From 0 to ``n - 1``, in Sylvester's order. They may repeat.
    n : int
        A power of two.

    Returns
    -------
    operator of shape (m, n)

    Examples
    --------
    >>> np.asarray(hadamard([1, 2], 4))
    array([[ 0.5, -0.5,  0.5, -0.5],
           [ 0.5,  0.5, -0.5, -0.5]])
    """
    if (n := _checks.whole("n", n, 1, 2**40)) & (n - 1):
        raise ValueError(
            f"n must be a power of two, got {n}; pad the signal to {2 ** n.bit_length()}"
        )
    require_memory(32 * n, f"a transform of length {n}", "cut the signal into parts")
    numbers, given = as_numbers("rows", rows)
    chosen = to_host(numbers)
    if given.kind == "b" and chosen.shape == (n,):
        chosen = np.flatnonzero(chosen)
    elif given.kind in "bc" or chosen.ndim != 1:
        raise ValueError(
            f"rows must be a list of integers or a mask of shape ({n},), "
            f"got {given} of shape {chosen.shape}"
        )
    if len(bad := chosen[(chosen < 0) | (chosen >= n) | (chosen % 1 != 0)]) or not len(chosen):
        got = f"{bad[0]:g}" if len(bad) else "none"
        raise ValueError(f"rows must be whole numbers from 0 to {n - 1}, got {got}")
    return public(Hadamard(chosen.astype(np.int64), n))


def wavelet(shape: int | Sequence[int], name: str = "db4", levels: int | None = None) -> "Operator":
    """Orthogonal wavelet synthesis: from coefficients in the layout of `Tree` to a signal.

    ``A @ wavelet(shape)`` measures the coefficients, and ``wavelet(shape).H`` finds them. Edges
    are periodic, as in PyWavelets' ``mode="periodization"``.

    Parameters
    ----------
    shape : int or (int, int)
        Each side must be a multiple of ``2 ** levels``.
    name : str
        "haar"; "db1" to "db38", for Daubechies' wavelets; or "sym2" to "sym20", for symlets.
    levels : int, optional
        By default as many as the sides allow.

    Returns
    -------
    operator of shape (n, n)

    Examples
    --------
    >>> wavelet(4, "haar") @ [2.0, 0, 0, 0]
    array([1., 1., 1., 1.])
    """
    sides = _checks.dimensions("shape", shape, (1, 2))
    if name not in families():
        raise ValueError(f'name must be "haar", "db1" to "db38" or "sym2" to "sym20", got {name!r}')
    most = min((side & -side).bit_length() - 1 for side in sides)
    if not most:
        raise ValueError(f"a wavelet needs sides that are even, got shape {sides}; pad the signal")
    reason = f"the times that shape {sides} can be halved"
    levels = most if levels is None else _checks.whole("levels", levels, 1, most, reason)
    return public(Wavelet(sides, name, levels))
